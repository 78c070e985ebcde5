"""What can be done to an economy. Each intervention starts in the experiment's first quarter.

Changes to shocks are surprises. A new rule, or the loss of the bound, is announced in the first
quarter and believed to last for ever.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from zlbest.choices import require_choice
from zlbest.errors import InputError, SolutionError
from zlbest.experiments.sources import Course
from zlbest.model import Model, edit_model
from zlbest.model.edits import REMOVE_BOUND, freeing
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import draw_regimes, run_paths

_SEARCH_STEP, _SEARCH_LIMIT = 0.25, 12.0  # standard deviations of the policy shock


class Intervention:
    """Each hook leaves its argument as it is unless a subclass says otherwise."""

    def on_solution(self, solution: Solution) -> Solution:
        return solution

    def on_arrival(self, old: Solution, new: Solution, course: Course) -> Course:
        """The course in the terms of `new`, which `on_solution` made from `old`."""
        return course

    def on_course(self, solution: Solution, course: Course) -> Course:
        return course

    def on_quarter(
        self,
        solution: Solution,
        t: int,
        states: np.ndarray,
        shocks: np.ndarray,
        regimes: np.ndarray,
    ) -> np.ndarray:
        """The shocks of quarter t, by (shock, path), once its states are known."""
        return shocks


def _shock_row(solution: Solution, name: str) -> int:
    solution.model.check_name(name, "shock", solution.model.shocks)
    return solution.model.shocks.index(name)


def _path(values: float | Sequence[float], course: Course, what: str) -> np.ndarray:
    path = np.atleast_1d(np.asarray(values, float))
    if path.ndim != 1 or not np.isfinite(path).all():
        raise InputError(f"{what} must be a finite number, or a list of them")
    _require_within(len(path), course, what)
    return path


def _require_within(quarters: int, course: Course, what: str) -> None:
    if not 1 <= quarters <= len(course.quarters):
        raise InputError(
            f"{what} lasts {quarters} quarters; the experiment allows 1 to {len(course.quarters)}"
        )


@dataclass(frozen=True)
class AddShock(Intervention):
    """Add to a shock, as a surprise.

    Parameters
    ----------
    shock
        The shock's name in the model file.
    size
        One value, or one for each quarter from the first, in standard deviations.
    variable
        If given, `size` is instead the shock's first-order impact on this variable.
    """

    shock: str
    size: float | Sequence[float] = 1.0
    variable: str | None = None

    def on_course(self, solution: Solution, course: Course) -> Course:
        row, path = _shock_row(solution, self.shock), _path(self.size, course, "the shock path")
        if self.variable is not None:
            solution.model.check_name(self.variable, "variable", solution.model.variables)
            impact = solution.linear.on_shocks[solution.model.variables.index(self.variable), row]
            if impact == 0:
                raise InputError(f"{self.shock} has no impact on {self.variable}")
            path = path / impact
        shocks = course.shocks.copy()
        shocks[: len(path), row] += path[:, None]
        return replace(course, shocks=shocks)


@dataclass(frozen=True)
class SetShock(Intervention):
    """Replace a shock, as a surprise.

    Parameters
    ----------
    shock
        The shock's name in the model file.
    values
        One value, or one for each quarter from the first, in standard deviations.
    """

    shock: str
    values: float | Sequence[float]

    def on_course(self, solution: Solution, course: Course) -> Course:
        shocks, path = course.shocks.copy(), _path(self.values, course, "the shock path")
        shocks[: len(path), _shock_row(solution, self.shock)] = path[:, None]
        return replace(course, shocks=shocks)


@dataclass(frozen=True)
class SwitchOff(Intervention):
    """Set a shock to zero. People still expect it.

    Parameters
    ----------
    shock
        The shock's name in the model file.
    quarters
        For how many quarters; by default throughout.
    """

    shock: str
    quarters: int | None = None

    def on_course(self, solution: Solution, course: Course) -> Course:
        count = len(course.quarters) if self.quarters is None else self.quarters
        _require_within(count, course, "switching the shock off")
        return SetShock(self.shock, [0.0] * count).on_course(solution, course)


@dataclass(frozen=True)
class ForceRegimes(Intervention):
    """Impose the regimes of a sunspot or a Markov chain, which then goes on from the last.

    Parameters
    ----------
    path
        One regime a quarter: names, or digits such as "0111", in which 0 is deflation.
    """

    path: str | Sequence[str]

    @property
    def names(self) -> tuple[str, ...]:
        """One regime a quarter, by name."""
        given = [self.path] if isinstance(self.path, str) and not self.path.isdigit() else self.path
        return tuple({"0": "deflation", "1": "targeted"}.get(name, name) for name in given)

    def on_course(self, solution: Solution, course: Course) -> Course:
        names = self.names
        _require_within(len(names), course, "the regime path")
        regimes = course.regimes.copy()
        for t, name in enumerate(names):
            require_choice(
                f"regime of the {solution.equilibrium} equilibrium", name, solution.regimes
            )
            regimes[t] = solution.regimes.index(name)
        if course.uniform is not None:
            at = len(names)
            regimes[at:] = draw_regimes(solution.transition, regimes[at - 1], course.uniform[at:])
        return replace(course, regimes=regimes)


@dataclass(frozen=True)
class HoldRate(Intervention):
    """Hold the rate down, by the smallest policy surprises that do it.

    Parameters
    ----------
    quarters
        For how many quarters.
    level
        A ceiling, in the rate's units: one value, or one a quarter. By default, the bound.
    max_cut
        How far the rate may fall below what it would be that quarter, in the rate's units.
    max_shock
        The largest added shock, in standard deviations.
    """

    quarters: int
    level: float | Sequence[float] | None = None
    max_cut: float | None = None
    max_shock: float | None = None

    def _rows(self, solution: Solution) -> tuple[int, int]:
        model = solution.model
        rate, shock = (
            model.role(role, "holding the rate") for role in ("interest_rate", "policy_shock")
        )
        return model.unknowns.index(rate), _shock_row(solution, shock)

    def on_course(self, solution: Solution, course: Course) -> Course:
        rate = self._rows(solution)[0]
        _require_within(self.quarters, course, "holding the rate")
        if not all(x is None or 0 <= x < np.inf for x in (self.max_cut, self.max_shock)):
            raise InputError("max_cut and max_shock must be zero or more, and finite")
        if self.level is None:
            if not (solution.model.bounds or solution.kinked):
                raise InputError("the model has no bound, so holding the rate needs a level")
            return course
        levels = _path(self.level, course, "the rate path")
        if len(levels) not in (1, self.quarters):
            raise InputError(f"the rate path has {len(levels)} values for {self.quarters} quarters")
        if solution.kinked:
            shocks, regimes = course.shocks[:1], course.regimes[:1]
            floor = np.nanmax(run_paths(solution.step, course.states, shocks, regimes, -1)[rate])
            if levels.min() < floor - 1e-9:
                raise InputError(
                    f"a rate of {levels.min():g} is below the lower bound of {floor:g}"
                )
        return course

    def on_quarter(
        self,
        solution: Solution,
        t: int,
        states: np.ndarray,
        shocks: np.ndarray,
        regimes: np.ndarray,
    ) -> np.ndarray:
        if t >= self.quarters:
            return shocks
        (rate, row), step = self._rows(solution), solution.step
        direction = np.eye(step.shocks)[:, [row]] * (
            -1 if solution.linear.on_shocks[rate, row] > 0 else 1
        )

        def outcome(size: np.ndarray) -> np.ndarray:
            return run_paths(step, states, (shocks + direction * size)[None], regimes)[:, 0]

        ceiling = -np.inf if self.level is None else np.resize(self.level, self.quarters)[t]
        low, high = np.zeros((2, len(regimes)))
        if self.max_cut is not None:
            ceiling = np.maximum(ceiling, outcome(low)[rate] - self.max_cut)
        stops_at_bound = solution.kinked or self.level is None

        def reached(size: np.ndarray) -> np.ndarray:
            outputs = outcome(size)
            is_lost = np.isnan(states).any(axis=0)  # in an earlier quarter, and counted there
            return (outputs[rate] <= ceiling) | (stops_at_bound & step.binds(outputs)) | is_lost

        # The rate need not fall steadily as the shock grows, so walk out to the first crossing.
        limit = _SEARCH_LIMIT if self.max_shock is None else self.max_shock
        while (short := ~reached(high) & (high < limit)).any():
            low[short], high[short] = high[short], np.minimum(high[short] + _SEARCH_STEP, limit)
        if self.max_shock is None and not (done := reached(high)).all():
            raise SolutionError(
                f"in quarter {t + 1} no policy shock within {limit:g} standard deviations holds "
                f"the rate down on {1 - done.mean():.1%} of the paths; set max_shock to allow that"
            )
        for _ in range(36):
            enough = reached(middle := (low + high) / 2)
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return shocks + direction * high


def _solve_again(solution: Solution, model: Model, changes: Mapping[str, float]) -> Solution:
    order, parameters = solution.settings.order, {**solution.changes, **changes}
    return solve(
        model, solution.equilibrium, method=solution.method, parameters=parameters, order=order
    )


@dataclass(frozen=True)
class ChangeParameters(Intervention):
    """Solve the model again with other values, such as a new rule or inflation target.

    Parameters
    ----------
    values
        The new values, by name. Parameters that the model derives from these change too.
    keep
        Derived parameters that are to keep their old values.
    """

    values: Mapping[str, float]
    keep: Sequence[str] = field(default_factory=tuple)

    def on_solution(self, solution: Solution) -> Solution:
        for name in self.keep:
            solution.model.check_name(name, "parameter", solution.model.parameter_names)
        kept = {name: solution.parameters[name] for name in self.keep}
        model = solution.model
        if derived := frozenset(kept) & model.derived:
            model = edit_model(model, freeing(derived))
        return _solve_again(solution, model, {**kept, **self.values})


@dataclass(frozen=True)
class NoBound(Intervention):
    """Solve the model again without its lower bound (its first max or min)."""

    def on_solution(self, solution: Solution) -> Solution:
        if not solution.model.bounds:
            raise InputError(f"{solution.model.name} has no bound to remove")
        if solution.equilibrium != "targeted":
            raise InputError(f"without the bound there is no {solution.equilibrium} equilibrium")
        return _solve_again(solution, edit_model(solution.model, REMOVE_BOUND), {})
