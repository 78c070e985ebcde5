"""What a forecast is conditioned on, and which shocks may move to meet it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import sympy as sp

from zlbest.errors import InputError
from zlbest.filters.stages import find_floor
from zlbest.model import Model
from zlbest.model.structure.ordering import order_equations
from zlbest.model.symbols import resolve_bounds, symbol
from zlbest.solvers.solution import Solution

Entry: TypeAlias = float | tuple[float | None, float | None] | None
Conditions: TypeAlias = Mapping[str, float | Sequence[Entry]]
Using: TypeAlias = str | Sequence[str] | Mapping[str, str]
_MOST_CONDITIONS = 500  # each path solves a dense system with one equation for each
# Users type a bound to about six digits. This is a share of its distance from the steady state.
_ROUNDED = 1e-5


class Condition(NamedTuple):
    """The variable is between two limits, which may be equal. Quarters count from 0."""

    variable: str
    quarter: int
    low: float
    high: float


def read_conditions(conditions: Conditions, model: Model, quarters: int) -> list[Condition]:
    if not isinstance(conditions, Mapping | pd.DataFrame):
        raise InputError("conditions are a dictionary of lists, such as {'i': [0, 0, None, 0.25]}")
    found = []
    for name, path in conditions.items():
        model.check_name(name, "variable", model.variables)
        entries = list(path) if isinstance(path, Iterable) and not isinstance(path, str) else [path]
        own = [Condition(name, t, *_limits(x, name, t)) for t, x in enumerate(entries)]
        own = [item for item in own if (item.low, item.high) != (-math.inf, math.inf)]
        if own and own[-1].quarter >= quarters:
            raise InputError(
                f"the condition on {name} lasts {own[-1].quarter + 1} quarters, and the forecast "
                f"only {quarters}"
            )
        found += own
    if len(found) > _MOST_CONDITIONS:
        raise InputError(f"a forecast takes up to {_MOST_CONDITIONS} conditions, not {len(found)}")
    return sorted(found, key=lambda item: item.quarter)


def _limits(entry: Any, name: str, t: int) -> tuple[float, float]:
    where = f"the condition on {name} in quarter {t + 1}"
    try:
        ends = list(entry) if np.ndim(entry) else [entry, entry]
        low, high = (math.nan if end is None else float(end) for end in ends)
    except (TypeError, ValueError):
        raise InputError(f"{where} is not a number, a pair (low, high) or None") from None
    low, high = -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
    if low > high or low == math.inf or high == -math.inf:
        raise InputError(f"{where} holds no finite value: it runs from {low:g} to {high:g}")
    return low, high


def read_using(using: Using | None, model: Model, conditions: list[Condition]) -> np.ndarray | None:
    """Which shocks move, by (quarter, shock), up to the last condition; None if all do."""
    if using is None:
        return None
    names = [using] if isinstance(using, str) else list(using)
    if isinstance(using, Mapping):
        for name in names:
            model.check_name(name, "variable", model.variables)
        names = list(using.values())
    for name in names:
        model.check_name(name, "shock", model.shocks)
    free = np.zeros((conditions[-1].quarter + 1 if conditions else 0, len(model.shocks)), bool)
    if not isinstance(using, Mapping):
        free[:, [*map(model.shocks.index, names)]] = True
        return free
    for item in conditions:
        if item.variable not in using:
            raise InputError(f"`using` gives no shock for the condition on {item.variable}")
        free[item.quarter, model.shocks.index(using[item.variable])] = True
    return free


def stated_floor(solution: Solution, name: str) -> float:
    """The variable's level at the first bound by the model's own equations; NaN if not fixed."""
    model, structure = solution.model, order_equations(solution.model)
    known = dict(zip(model.constants, map(sp.Float, solution.point.constants), strict=True))
    binding, fixed = dict.fromkeys(model.bounds[:1], sp.S.Zero), set[sp.Symbol]()
    for target, value in structure.closed + structure.reported:
        if value.free_symbols & fixed or any(map(value.has, binding)):
            level = resolve_bounds(value, binding).xreplace(known)
            if level.is_number and level.is_real:
                known[target] = level
                fixed.add(target)
    return float(known[symbol(name)]) if symbol(name) in fixed else math.nan


@dataclass(frozen=True)
class Targets:
    """Conditions as limits on the step's outputs, with the exact ones first.

    A rate that the bound holds says only that the rule asks for less. So a condition on it is one
    on its shadow: the rate, plus `per_margin` times the margin by which the bound binds.
    """

    conditions: list[Condition]
    rows: np.ndarray
    quarters: np.ndarray
    low: np.ndarray
    high: np.ndarray
    per_margin: np.ndarray

    @classmethod
    def of(cls, solution: Solution, conditions: list[Condition], as_stated: bool) -> "Targets":
        """With `as_stated` the file's bound holds too, though the solution may ignore it."""
        model, limited = solution.model, []
        for name in dict.fromkeys(item.variable for item in conditions):
            row, own = model.unknowns.index(name), [x for x in conditions if x.variable == name]
            stated = stated_floor(solution, name) if as_stated else math.nan
            floor = find_floor(solution, np.array([row]))
            level, slope = (floor.level, _per_margin(solution, row)) if floor else (stated, 0.0)
            if math.isfinite(level):
                side = floor.side if floor else np.sign(solution.linear.steady[row] - level)
                room = np.append(
                    solution.linear.on_shocks[row], solution.linear.steady[row] - level
                )
                near = _ROUNDED * np.abs(room).max()
                own = [_bounded(x, (level, stated), side, near, bool(floor)) for x in own]
            limited += [(x, row, slope) for x in own if (x.low, x.high) != (-math.inf, math.inf)]
        limited.sort(key=lambda entry: (entry[0].low < entry[0].high, entry[0].quarter))
        table = np.reshape([(r, x.quarter, x.low, x.high, s) for x, r, s in limited], (-1, 5)).T
        return cls([entry[0] for entry in limited], *table[:2].astype(int), *table[2:])

    @property
    def exact(self) -> int:
        return int(np.count_nonzero(self.low == self.high))

    def values(self, outputs: np.ndarray, margin_row: int) -> np.ndarray:
        """By (path, condition), from outputs by (row, quarter, path)."""
        beyond = np.minimum(outputs[margin_row, self.quarters], 0)
        return np.asarray(outputs[self.rows, self.quarters].T + self.per_margin * beyond.T)


def _per_margin(solution: Solution, row: int) -> float:
    """At first order. Only its sign decides which paths meet a condition."""
    linear = solution.linear
    moves, margins = np.append(linear.on_states[row], linear.on_shocks[row]), linear.margin[1:]
    slope = moves @ margins / (margins @ margins or 1.0)
    return float(slope) or 1.0


def _bounded(
    item: Condition, levels: tuple[float, float], side: float, near: float, enforced: bool
) -> Condition:
    """The condition on the shadow value. `levels` are the solution's bound and the model's, which
    differ if the solution is linearised; `side` is -1 for an upper bound."""
    level = levels[0]
    inner, outer = sorted(
        0.0 if any(abs(end - own) <= near for own in levels) else side * (end - level)
        for end in (item.low, item.high)
    )
    if outer < 0:
        value, word = (item.high, "below the lower") if side > 0 else (item.low, "above the upper")
        raise InputError(
            f"the condition on {item.variable} in quarter {item.quarter + 1}, {value:g}, is {word} "
            f"bound of {0.0 if abs(level) <= near else level:g}"
        )
    if not enforced:
        return item
    low, high = sorted(level + side * end for end in (inner if inner > 0 else -math.inf, outer))
    return item._replace(low=low, high=high)
