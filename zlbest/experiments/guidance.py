"""Forward guidance: a promise about the policy rate, which people know of and believe."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from zlbest.errors import InputError
from zlbest.experiments.interventions import Intervention
from zlbest.model import Model
from zlbest.solvers.guidance.plan import LONGEST_PROMISE, Plan, Threshold
from zlbest.solvers.guidance.rate import PolicyRate, policy_rate
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import run_paths

_CONDITION = re.compile(r"\s*(\w+)\s*([<>])=?\s*(\S+)\s*")
_ROUNDING = 1e-8  # of the rate's sd or its level; a path that is so near the bound is on it


@dataclass(frozen=True)
class Guidance(Intervention):
    """Promise the policy rate, from the first quarter on.

    The promise takes the place of the policy rule whatever shocks come, and then the rule is back.
    It needs a first-order, piecewise-linear or global solution. With a global one people still
    face risk, during the promise and after it.

    Parameters
    ----------
    path
        The rate in each quarter, or one level. By default, the lower bound.
    quarters
        For how long one level is promised, up to 40. With `until`, for how long at most.
    until
        A condition such as "x > -0.25". The promise ends in the first quarter in which this holds
        with the rule back in force, so its own stimulus in that quarter does not count.
    credibility
        The chance that people give, each quarter, to the promise being kept in the next. Otherwise
        they expect the rule to be back for good. In the experiment the promise is kept.
    variable
        The rate in whose units `path` is: the one that the rule sets, or a definition such as
        `interest_rate = 400*log(R)`. By default the interest rate, or else the bounded variable.
    """

    path: float | Sequence[float] | None = None
    quarters: int | None = None
    until: str | None = None
    credibility: float = 1.0
    variable: str | None = None

    def plan(self, solution: Solution) -> Plan:
        """The promise in a solver's terms, or an InputError."""
        model = solution.model
        if not (isinstance(self.credibility, Real) and 0 <= self.credibility <= 1):
            raise InputError(f"credibility is a probability from 0 to 1, not {self.credibility!r}")
        rate, until = policy_rate(model, self.variable), self._threshold(model)
        floor, lowest = _floor(solution, rate)
        if self.path is None and math.isnan(floor):
            raise InputError(
                f"{model.name}: this {solution.method} solution keeps no fixed lower bound on "
                f"{rate.variable}, so guidance needs a `path`"
            )
        levels = self._levels(floor)
        room = _ROUNDING * max(abs(floor), np.nan_to_num(solution.linear.sd[rate.row]))
        if levels.min() < lowest - room:
            raise InputError(
                f"{model.name}: a promised {rate.variable} of {levels.min():g} is below the lower "
                f"bound of {lowest:g}"
            )
        levels[levels < floor + room] = floor
        shocks = np.zeros((len(levels), len(model.shocks)))
        is_open = until is not None and self.quarters is None and not np.ndim(self.path)  # type: ignore[arg-type]
        return Plan(shocks, rate, levels, floor, until, is_open, float(self.credibility))

    def _levels(self, floor: float) -> np.ndarray:
        try:
            path = np.array(floor if self.path is None else self.path, float)
        except (TypeError, ValueError):
            path = np.empty(0)
        if path.ndim > 1 or not path.size or not np.isfinite(path).all():
            raise InputError("a promised path is one finite number, or a list of them with no gaps")
        if self.quarters is None and not path.ndim and self.until is None:
            raise InputError("guidance needs an end: a path as a list, `quarters`, or `until`")
        count = path.size if self.quarters is None else self.quarters
        if not (isinstance(count, Integral) and 1 <= count <= LONGEST_PROMISE):
            raise InputError(f"a promise lasts 1 to {LONGEST_PROMISE} quarters, not {count!r}")
        if path.ndim and path.size != count:
            raise InputError(f"the promised path has {path.size} values for {count} quarters")
        if self.until is not None and np.ptp(path) > 0:
            raise InputError("a promise that ends on a condition has one level, not a path")
        return np.resize(path, count)

    def _threshold(self, model: Model) -> Threshold | None:
        if self.until is None:
            return None
        found = _CONDITION.fullmatch(self.until) if isinstance(self.until, str) else None
        try:
            level = float(found[3]) if found else math.nan
        except ValueError:
            level = math.nan
        if not (found and math.isfinite(level)):
            example = f"{model.variables[0]} > -0.25"
            raise InputError(
                f"`until` compares a variable with a number, as in '{example}', not {self.until!r}"
            )
        model.check_name(found[1], "variable", model.variables)
        return Threshold(model.variables.index(found[1]), 1.0 if found[2] == ">" else -1.0, level)


def _floor(solution: Solution, rate: PolicyRate) -> tuple[float, float]:
    """The rate's value at its bound, and the lowest that means the bound; NaN if it has none.

    They differ where a definition such as 400*log(R) has been linearised.
    """
    if 0 not in rate.bounds:
        return math.nan, math.nan
    step, start, rows = solution.step, solution.start, [rate.row, rate.instrument_row]
    nudges = 0.1 * np.random.default_rng(0).standard_normal((step.regime_row, 4))
    states = start.means[-1][:, None] + start.factor @ nudges[: step.states]
    regime = np.array(len(solution.regimes) - 1)
    outputs = run_paths(step, states, nudges[None, step.shock_rows], regime, -1)[:, 0]
    floors = outputs[rows]
    if not solution.kinked:  # its rules go on through the bound, in step with the margin
        margins = outputs[step.margin_row]
        moves = margins - margins.mean()
        floors = floors - np.outer(floors @ moves / (moves @ moves + 1e-300), margins)
    size = max(abs(floors[0, 0]), np.nan_to_num(solution.linear.sd[rate.row]))
    if not np.ptp(floors[0]) <= _ROUNDING * size:
        return math.nan, math.nan
    exact = rate.of_instrument(solution.point.constants, floors[1, :1])[0]
    floor, exact = (0.0 if abs(x) < _ROUNDING * size else float(x) for x in (floors[0, 0], exact))
    return floor, min(floor, exact)
