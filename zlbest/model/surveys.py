"""Expectations as data: observables that are forecasts, or the expected quarters until lift-off.

A forecast is an ordinary variable whose equation has leads. The quarters until lift-off are a
variable declared with `(expects='lift-off')`. Its equation only holds its place, and the solver
fills it in. A shock declared with `(guidance_chance='p', guidance_quarters='T')` is the draw that
decides what is announced; see `solvers/local/piecewise_linear/promises.py`.
"""

import functools
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from zlbest.errors import InputError
from zlbest.model.dynare.expressions import Scope
from zlbest.model.dynare.scanner import Statement
from zlbest.model.edits import add_edit
from zlbest.model.episodes import attribute_value
from zlbest.model.logarithms import in_logarithms
from zlbest.model.model import Equation, Interval, Model
from zlbest.model.planner.planned import PlannedModel
from zlbest.model.records import Script
from zlbest.model.source import Place
from zlbest.model.symbols import Bound, dating, symbol
from zlbest.model.timing import Shortener, resting_values

SURVEY_EDIT = "survey "
LONGEST_PROMISE = 40  # quarters; the piecewise-linear horizon has 60 to spare

_LIFT_OFF = re.compile(r"\s*lift[-_ ]?off\s*", re.IGNORECASE)
_SHOCK, _CHANCE, _QUARTERS = "e_guidance", "guidance_chance", "guidance_quarters"
# Stored texts rest on these defaults. A survey is rounded to quarters and its respondents disagree;
# calendar guidance has been revised about once a year, and has reached about three years ahead.
_DEFAULT_SD, _DEFAULT_CHANCE, _DEFAULT_QUARTERS = 1.0, 0.25, 12


class LiftOff(NamedTuple):
    """The variable that counts the expected quarters at the bound, and the shock that announces."""

    variable: str
    shock: str | None


@functools.lru_cache(maxsize=64)
def find_lift_off(model: Model) -> LiftOff | None:
    """What the model declares of lift-off, if anything."""
    marked = model.attributes.items()
    counts = [name for name, own in marked if "expects" in own]
    counts = [name for name in counts if _LIFT_OFF.fullmatch(model.attributes[name]["expects"])]
    draws = [name for name, own in marked if own.keys() & {_CHANCE, _QUARTERS}]
    if not counts and not draws:
        return None
    where = model.places.get((counts or draws)[0], model.name)
    if len(counts) != 1 or counts[0] not in model.variables:
        raise InputError(f"{where}: exactly one variable must be marked (expects='lift-off')")
    for name in draws:
        if (
            draws[1:]
            or name not in model.shocks
            or {_CHANCE, _QUARTERS} - {*model.attributes[name]}
        ):
            cause = f"guidance is one shock, with both `{_CHANCE}` and `{_QUARTERS}`"
            raise InputError(f"{model.places.get(name, where)}: {cause}")
    own = {*counts, *draws}
    uses = [{dating(item)[0] for item in e.residual.free_symbols} for e in model.equations]
    uses = [names for names in uses if names & own]
    if len(uses) != 1 or (uses[0] - own) & {*model.unknowns} or counts[0] in model.states:
        raise InputError(
            f"{where}: the solver fills in '{counts[0]}', so {' and '.join(counts + draws)} may "
            f"appear only in the equation `{counts[0]} = {draws[0] if draws else 0};`"
        )
    if model.constraints:
        raise InputError(f"{where}: lift-off needs a bound that is a max or min, not a regime")
    if model.in_logs:
        raise InputError(f"{where}: `loglinear` cannot take the log of the quarters to lift-off")
    return LiftOff(counts[0], draws[0] if draws else None)


def guidance_law(model: Model, shock: str, constants: np.ndarray) -> tuple[float, int]:
    """The chance of an announcement in a quarter at the bound, and the most that one promises."""
    marks = model.attributes[shock]
    chance, quarters = (attribute_value(model, marks[k], constants) for k in (_CHANCE, _QUARTERS))
    if not 0 <= chance < 1:  # a draw of zero must mean that nothing is announced
        raise InputError(f"{model.name}: {_CHANCE} must be in [0, 1), not {chance:g}")
    if not (1 <= quarters <= LONGEST_PROMISE and quarters == math.floor(quarters)):
        cause = f"a whole number from 1 to {LONGEST_PROMISE}, not {quarters:g}"
        raise InputError(f"{model.name}: {_QUARTERS} must be {cause}")
    if attribute_value(model, model.shock_sds[shock], constants) != 0:
        raise InputError(f"{model.name}: '{shock}' is guidance, so it takes no entry in `shocks`")
    return chance, int(quarters)


def survey_edit(name: object, meaning: object) -> str:
    """The edit that `apply_survey` carries out."""
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII)):
        raise InputError(
            f"a survey's name is made of letters, digits and underscores, not {name!r}; rename "
            "its column"
        )
    if not isinstance(meaning, str):
        raise InputError(f"the survey {name} must be text, such as 'pi(+4)' or 'lift-off'")
    return SURVEY_EDIT + json.dumps([name, " ".join(meaning.split())])


def apply_survey(model: Model, edit: str) -> Model:
    """The model with one more variable, which is observed."""
    name, meaning = json.loads(edit.removeprefix(SURVEY_EDIT))
    if isinstance(model, PlannedModel):
        raise InputError(
            f"{model.name} has a planner; declare the survey {name} in its file, or before the "
            "planner is added"
        )
    levels = model.in_levels or model
    found = (_lift_off if _LIFT_OFF.fullmatch(meaning) else _forecast)(levels, name, meaning)
    if model.in_logs:
        found = replace(found, estimation=model.estimation, defines=model.defines)
        found = replace(in_logarithms(found), notice=model.notice, remarks=model.remarks)
    found = replace(found, text=add_edit(model.text, edit))
    find_lift_off(found)
    return found


def _forecast(model: Model, name: str, text: str) -> Model:
    def lookup(word: str, offset: int) -> sp.Expr | None:
        return symbol(word, offset) if word in (*model.variables, *model.parameter_names) else None

    statement = Statement([Place(name, 1)], text)
    scope = Scope(statement, lookup, frozenset(model.variables))
    try:
        value = scope.build(statement.parse("value").children[0])  # type: ignore[arg-type]
        if value.has(Bound) or not any(map(scope.is_dated, value.free_symbols)):
            raise InputError("it needs a variable, and may hold no max or min")
        return _observing(model, name, value, f"survey of {text}", 0.0)
    except InputError as problem:
        cause = str(problem).removeprefix(f"{statement.place}: ").removeprefix(f"{model.name}: ")
        raise InputError(f"{model.name}: in the survey {name}, {cause}") from None


def _lift_off(model: Model, name: str, _text: str) -> Model:
    if not model.bounds:
        raise InputError(f"{model.name}: a survey of lift-off needs a bound that is a max or min")
    if (known := find_lift_off(model)) is not None:
        raise InputError(f"{model.name} has a survey of lift-off already, {known.variable}")
    _require_unused(model, _SHOCK)
    model = _with_parameters(
        replace(
            model,
            shocks=(*model.shocks, _SHOCK),
            shock_sds={**model.shock_sds, _SHOCK: f"stderr_{_SHOCK}"},
        ),
        {f"stderr_{_SHOCK}": 0.0, _CHANCE: _DEFAULT_CHANCE, _QUARTERS: _DEFAULT_QUARTERS},
    )
    model = _observing(model, name, sp.S.Zero, "expected quarters until lift-off", _DEFAULT_SD)
    # Only one method serves it, so the file's own choice of a method gives way.
    marks = {n: {k: v for k, v in x.items() if k != "method"} for n, x in model.attributes.items()}
    marks[name]["expects"] = "lift-off"
    marks[_SHOCK] = {"long_name": "guidance", _CHANCE: _CHANCE, _QUARTERS: _QUARTERS}
    ranges = {**model.ranges, _CHANCE: Interval(0.0, 1.0, "[0, 1)")}
    return replace(model, attributes=marks, ranges=ranges)


def _require_unused(model: Model, name: str) -> None:
    assigned = (target.name for target, _ in (*model.calibration, *model.steady_state_model))
    if name in {*model.unknowns, *model.shocks, *model.parameter_names, *assigned}:
        raise InputError(f"{model.name}: the name '{name}' is in use already; choose another")


def _with_parameters(model: Model, values: Mapping[str, float]) -> Model:
    for name in values:
        _require_unused(model, name)
    return replace(
        model,
        parameter_names=(*model.parameter_names, *values),
        calibration=(*model.calibration, *((symbol(n), sp.Float(x)) for n, x in values.items())),
        ranges={**model.ranges, **dict.fromkeys(values, Interval(0.0, math.inf, "[0, inf)"))},
    )


def _observing(model: Model, name: str, value: sp.Expr, label: str, sd: float) -> Model:
    _require_unused(model, name)
    model = _with_parameters(model, {f"stderr_{name}": sd})
    shortener = Shortener([*model.unknowns, name], list(model.shocks), len(model.auxiliary))
    equation = Equation(symbol(name) - value, frozenset([symbol(name)]), f"the survey {name}")
    equations = (shortener.shorten(equation), *shortener.equations)
    residuals = tuple(item.residual for item in equations) if model.regime_residuals else ()
    resting = resting_values({name: value, **shortener.values})
    return replace(
        model,
        variables=(*model.variables, name),
        observables=(*model.observables, name),
        surveys=(*model.surveys, name),
        auxiliary=(*model.auxiliary, *shortener.values),
        auxiliary_values=(*model.auxiliary_values, *shortener.values.values()),
        equations=(*model.equations, *equations),
        regime_residuals=(*model.regime_residuals, *residuals),
        steady_state_model=(*model.steady_state_model, *resting),
        attributes={**model.attributes, name: {"long_name": label}},
        shock_sds={**model.shock_sds, name: f"stderr_{name}"},
        script=model.script and _Padded(model.script, int(value == 0)),
    )


@dataclass(frozen=True)
class _Padded:
    """A steady-state file that knows nothing of the last variable, nor of some last shocks."""

    script: Script
    shocks: int

    @property
    def file(self) -> str:
        return self.script.file

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.script.parameters

    def __call__(
        self, parameters: np.ndarray, guess: np.ndarray, shocks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        found, values = self.script(parameters, guess[:-1], shocks[: len(shocks) - self.shocks])
        return found, np.append(values, 0.0)
