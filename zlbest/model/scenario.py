"""A file's own scenario in numbers: where the path starts and ends, and the shocks between."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from zlbest.errors import InputError
from zlbest.model.compiler.codegen import carry_out, scalar_function
from zlbest.model.compiler.program import Program
from zlbest.model.model import Model
from zlbest.model.records import Scenario
from zlbest.model.symbols import dating, resolve_bounds, symbol

# (parameters, a guess of the unknowns) -> the unknowns in the steady state
Settle = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Plan:
    """What a deterministic simulation needs. Vectors of variables follow `Model.unknowns`.

    Attributes
    ----------
    changes
        The caller's parameter changes, and those that give every shock a standard deviation of
        one, no correlation, and its terminal value as its mean.
    constants
        `Model.constants` under `changes`, with `terminal` as the steady state.
    initial, terminal
        The unknowns in period 0, and in the period after the last.
    shocks
        By (period, shock), from period 1, in the units of `Model.equations` under `changes`.
    """

    changes: dict[str, float]
    constants: np.ndarray
    initial: np.ndarray
    terminal: np.ndarray
    shocks: np.ndarray


def plan_scenario(
    model: Model, changes: Mapping[str, float], settle: Settle, periods: int | None = None
) -> Plan:
    """Evaluate the file's scenario as Dynare does, over its own number of periods or `periods`."""
    scenario = model.scenario
    if scenario is None:
        raise InputError(
            f"{model.name}: the file has no scenario; give `periods` and `values` in a `shocks` "
            "block, or `endval` or `histval`"
        )
    if scenario.problem:
        raise InputError(scenario.problem)
    changes = {**changes, **model.unit_shocks}
    parameters, initval = model.calibrate(changes, closed_form=False)
    given = dict(zip(model.parameter_names, parameters.tolist(), strict=True))
    given |= model.held_values(changes)
    before = {name: given.get(model.shock_means.get(name, ""), 0.0) for name in model.shocks}
    parameters, guess = model.calibrate(changes)
    initial = settle(parameters, guess) if scenario.initial_steady or scenario.surprise else initval
    terminal, after = initial, before
    if scenario.terminal is not None:
        known = given | before | dict(zip(model.unknowns, initial.tolist(), strict=True))
        known = carry_out(scenario.terminal, known)
        after = {name: known[name] for name in model.shocks}
        changes |= {mean: after[name] for name, mean in model.shock_means.items()}
        parameters, guess = model.calibrate(changes)
        if not (model.steady_state_given and scenario.terminal_steady):
            guess = _unknowns(model, parameters, lambda name, _: known[name])
        terminal = settle(parameters, guess) if scenario.terminal_steady else guess

    past: dict[tuple[str, int], float] = {}
    if scenario.history is not None:
        past = dict(zip(scenario.history, _numbers(scenario.history.values(), given), strict=True))
        before = dict.fromkeys(model.variables + model.shocks, 0.0)
    else:
        before = before | dict(zip(model.variables, initial.tolist(), strict=False))
    groups = [(item, _numbers(item.values, given)) for item in scenario.shocks]
    length = scenario.periods if periods is None else periods
    levels = np.tile([after[name] for name in model.shocks], (_span(scenario, length) + 1, 1))
    means = levels[0].copy()
    levels[0] = [past.get((name, 0), before[name]) for name in model.shocks]
    for item, values in groups:
        if not np.isfinite(values).all():
            raise InputError(f"{item.where}: a value of '{item.shock}' is not a finite number")
        column = model.shocks.index(item.shock)
        rows = levels[item.first : item.last + 1, column]
        # OccBin's shocks are deviations from their steady state.
        offset = means[column] if scenario.surprise else 0.0
        rows[:] = rows * values if item.multiplies else np.add(values, offset)
    past |= {(name, 0): level for name, level in zip(model.shocks, levels[0], strict=True)}
    initial = _unknowns(model, parameters, lambda name, at: past.get((name, at), before[name]))
    for label, vector in (("initial", initial), ("terminal", terminal)):
        if not (finite := np.isfinite(vector[: len(model.variables)])).all():
            name = model.variables[int(finite.argmin())]
            raise InputError(f"{model.name}: the {label} value of '{name}' is not a finite number")
    constants = np.concatenate([parameters, terminal])
    return Plan(changes, constants, initial, terminal, levels[1 : length + 1] - means)


def _span(scenario: Scenario, length: int) -> int:
    """The periods that hold every shock. A surprise after the last period changes nothing."""
    for item in scenario.shocks:
        if item.last > length and not scenario.surprise:
            raise InputError(
                f"{item.where}: '{item.shock}' has a value in period {item.last}, but the "
                f"simulation has {length} periods"
            )
    return max([length, *(item.last for item in scenario.shocks)])


def _numbers(expressions: Iterable[sp.Expr], known: Mapping[str, float]) -> list[float]:
    function = scalar_function(Program(), [*map(symbol, known)], list(expressions))
    return function(np.array([*known.values()])).tolist()


def _unknowns(
    model: Model, parameters: np.ndarray, level: Callable[[str, int], float]
) -> np.ndarray:
    """The unknowns in period 0, where `level(name, period)` gives variables and shocks."""
    given = dict(zip(model.parameter_names, parameters.tolist(), strict=True))
    definitions = dict(zip(model.auxiliary, model.auxiliary_values, strict=True))

    def value(name: str, at: int) -> float:
        if name in given:
            return given[name]
        if name not in definitions:
            return level(name.removeprefix("steady "), at)
        expression = resolve_bounds(definitions[name])
        dated = {item.name: dating(item) for item in expression.free_symbols}
        known = {key: value(inner, at + offset) for key, (inner, offset) in dated.items()}
        return known[expression.name] if expression.is_Symbol else _numbers([expression], known)[0]

    return np.array([value(name, 0) for name in model.unknowns])
