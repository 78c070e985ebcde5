"""A deterministic simulation in numbers: where the path starts and ends, and the shocks between."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from zlbest.errors import InputError
from zlbest.model.compiler.codegen import carry_out
from zlbest.model.model import Model
from zlbest.model.symbols import dating, resolve_bounds, symbol


@dataclass(frozen=True)
class Plan:
    """What the solver of a path needs. Vectors of variables follow `Model.unknowns`.

    Attributes
    ----------
    constants
        `Model.constants`, under which every shock has a standard deviation of one, no correlation,
        and its terminal value as its mean.
    initial, terminal
        The unknowns in period 0, and in the period after the last.
    shocks
        By (period, shock), from period 1, less their means.
    guess
        The unknowns by period, if there is a better start for the search than `terminal`.
    """

    constants: np.ndarray
    initial: np.ndarray
    terminal: np.ndarray
    shocks: np.ndarray
    guess: np.ndarray | None = None


@dataclass(frozen=True)
class Setup:
    """What `perfect_foresight_setup` leaves: Dynare's `oo_.endo_simul` and `oo_.exo_simul`.

    The rows of `values` and `levels` run from period 0 to the one after the last. `earlier` holds
    the variables and shocks before period 0, by name and period, and else they are `before`.
    `after` holds them beyond the last row.
    """

    values: np.ndarray
    levels: np.ndarray
    earlier: Mapping[tuple[str, int], float]
    before: Mapping[str, float]
    after: Mapping[str, float]

    @property
    def periods(self) -> int:
        return len(self.values) - 2

    def since(self, model: Model, period: int) -> "Setup":
        """The part that begins with `period`; what has gone before is its past."""
        names, table = model.variables + model.shocks, np.hstack([self.values, self.levels])
        earlier = {(name, at - period + 1): x for (name, at), x in self.earlier.items()}
        for row in range(max(period - 1 - _longest_lag(model), 0), period - 1):
            earlier |= {(n, row - period + 1): x for n, x in zip(names, table[row], strict=True)}
        values, levels = self.values[period - 1 :], self.levels[period - 1 :]
        return replace(self, values=values, levels=levels, earlier=earlier)

    def plan(self, model: Model, parameters: np.ndarray, steady: np.ndarray) -> Plan:
        """`steady` holds the variables that STEADY_STATE() stands for."""
        names, table = model.variables + model.shocks, np.hstack([self.values, self.levels])
        first, last = (dict(zip(names, row, strict=True)) for row in table[[0, -1]].tolist())
        given = dict(zip(model.parameter_names, parameters.tolist(), strict=True))
        means = [given.get(model.shock_means.get(name, ""), 0.0) for name in model.shocks]
        rest = dict(zip(names, [*steady.tolist(), *means], strict=True))

        def at_start(name: str, at: int) -> float:
            return first[name] if at >= 0 else self.earlier.get((name, at), self.before[name])

        def at_end(name: str, at: int) -> float:
            return last[name] if at <= 0 else self.after[name]

        resting = _unknowns(model, given, lambda name, _: rest[name], None)
        initial, terminal = (_unknowns(model, given, at, resting) for at in (at_start, at_end))
        for label, vector in (("initial", initial), ("terminal", terminal)):
            if not (finite := np.isfinite(vector[: len(model.variables)])).all():
                name = model.variables[int(finite.argmin())]
                raise InputError(f"{model.name}: the {label} value of '{name}' is not finite")
        guess, count = np.tile(terminal, (self.periods, 1)), len(model.variables)
        is_new = (self.values[1:-1] != terminal[:count]).any() and np.isfinite(self.values).all()
        guess[:, :count] = self.values[1:-1]
        constants, shocks = np.concatenate([parameters, resting]), self.levels[1:-1] - means
        return Plan(constants, initial, terminal, shocks, guess if is_new else None)


def _longest_lag(model: Model) -> int:
    """No lag is longer, since each further quarter of one takes an auxiliary variable."""
    return len(model.auxiliary) + 1


def _unknowns(
    model: Model,
    parameters: Mapping[str, float],
    level: Callable[[str, int], float],
    resting: np.ndarray | None,
) -> np.ndarray:
    """The unknowns in one period; `level(name, offset)` gives variables and shocks round it."""
    definitions = dict(zip(model.auxiliary, model.auxiliary_values, strict=True))
    known: dict[tuple[str, int], float] = {}

    def value(name: str, at: int) -> float:
        if name in parameters:
            return parameters[name]
        if (bare := name.removeprefix("steady ")) != name:
            is_known = resting is not None and bare in model.unknowns
            return resting[model.unknowns.index(bare)] if is_known else value(bare, 0)  # type: ignore[index]
        if name not in definitions:
            return level(name, at)
        if (name, at) not in known:
            known[name, at] = evaluate(resolve_bounds(definitions[name]), at)
        return known[name, at]

    def evaluate(expression: sp.Expr, at: int) -> float:
        dated = {item.name: dating(item) for item in expression.free_symbols}
        given = {key: value(inner, at + offset) for key, (inner, offset) in dated.items()}
        if expression.is_Symbol:
            return given[expression.name]
        return carry_out([(symbol("the value"), expression)], given)["the value"]

    return np.array([value(name, 0) for name in model.unknowns])
