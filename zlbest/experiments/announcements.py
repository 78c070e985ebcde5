"""What people learn of in advance: known shocks, and guidance on the rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zlbest._warnings import warn
from zlbest.errors import InputError, SolutionError
from zlbest.experiments.guidance import Guidance
from zlbest.experiments.interventions import Intervention
from zlbest.experiments.sources import Course
from zlbest.model.episodes import LONGEST
from zlbest.model.planner.planned import PlannedModel
from zlbest.solvers.approximation import Foresighted
from zlbest.solvers.guidance.horizon import puzzle
from zlbest.solvers.guidance.plan import LONGEST_PROMISE, Futures, Plan
from zlbest.solvers.guidance.rate import default_rate, has_shock
from zlbest.solvers.guidance.step import Planned, PlannedSolution
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import run_paths
from zlbest.solvers.table import METHODS

_PREVIEWED = 256  # paths on which the warnings rest
_NOTICEABLE = 0.01  # of the rate's sd: less than this is within a global solution's error


@dataclass(frozen=True)
class Announce(Intervention):
    """Add shocks that are known and believed from the first quarter.

    Surprises come on top. It needs a first-order, piecewise-linear or global solution. To promise a
    path of the rate, use `Guidance`: announced easings may well raise the rate.

    Parameters
    ----------
    shock
        The shock's name in the model file.
    values
        One value for each quarter from the first, in standard deviations.
    """

    shock: str
    values: Sequence[float]

    def on_solution(self, solution: Solution) -> Solution:
        """Other solutions learn of it in `announce`."""
        if not isinstance(rules := solution.approximation, Foresighted):
            return solution
        told = rules.announce(self.row(solution), self.path(), self)
        return replace(solution, approximation=told)

    def row(self, solution: Solution) -> int:
        solution.model.check_name(self.shock, "shock", solution.model.shocks)
        return solution.model.shocks.index(self.shock)

    def path(self) -> np.ndarray:
        try:
            path = np.atleast_1d(np.asarray(self.values, float))
        except (TypeError, ValueError):
            path = np.empty(0)
        if path.ndim != 1 or not 1 <= len(path) <= LONGEST or not np.isfinite(path).all():
            raise InputError(f"an announcement is a list of 1 to {LONGEST} finite numbers")
        return path


def announce(
    solution: Solution, course: Course, side: Sequence[Intervention]
) -> tuple[Solution, Course]:
    """The solution and the course once people know what one side of an experiment announces.

    The side's changes to the solution must have been made, and none of those to the course.
    """
    news = [item for item in side if isinstance(item, Announce)]
    promises = [item for item in side if isinstance(item, Guidance)]
    if not (news or promises):
        return solution, course
    if solution.model.constraints:
        raise InputError("an announcement needs bounds that are a max or min, not OccBin regimes")
    if len(promises) > 1:
        raise InputError("an economy can be given one promise about the rate at a time")
    if promises and isinstance(solution.model, PlannedModel):
        raise InputError("guidance takes the place of a policy rule, and a planner has none")
    known = np.zeros((max([0, *(len(item.path()) for item in news)]), len(solution.model.shocks)))
    for item in news:
        known[: len(item.path()), item.row(solution)] += item.path()
    expected, states, told = course, course.states, solution
    for other in side:
        expected = other.on_course(solution, expected)
    untold = Futures(expected.states, expected.shocks, expected.regimes)
    rest = known
    if isinstance(rules := solution.approximation, Foresighted):
        for item in news:
            if (arrived := rules.at_announcement(states, item)) is None:
                raise InputError("list an announcement after whatever solves the model again")
            states = arrived
        rest = known[:0]
    if promises or len(rest):
        plan = _plan(solution, promises[0] if promises else None, rest)
        planned = _guided(solution, plan, untold)
        told, states = PlannedSolution.under(solution, planned), planned.at_announcement(states)
        _check_promise(told, planned, plan, untold._replace(states=states))
    if not promises:
        _check_easings(solution, told, known, untold, states)
    return told, replace(course, states=states)


def _plan(solution: Solution, promise: Guidance | None, known: np.ndarray) -> Plan:
    plan = promise.plan(solution) if promise else Plan(known, None, np.zeros(0))
    if not len(known):
        return plan
    if not plan.is_certain:
        raise InputError(
            f"with a {solution.method} solution, announced shocks go only with a promise that is "
            "dated and fully believed; the piecewise-linear method takes any"
        )
    if METHODS[solution.method].is_global and len(known) > LONGEST_PROMISE:
        cause = f"shocks up to {LONGEST_PROMISE} quarters ahead, not {len(known)}"
        raise InputError(f"a global solution can be told of {cause}")
    return replace(plan, shocks=np.pad(known, ((0, max(plan.quarters - len(known), 0)), (0, 0))))


def _guided(solution: Solution, plan: Plan, futures: Futures) -> Planned:
    own = METHODS[solution.method]
    if (guide := next((METHODS[n] for n in METHODS if METHODS[n].guides(own)), None)) is None:
        raise InputError(
            "an announcement needs a first-order, piecewise-linear or global solution, not a "
            f"{solution.method} one; for that, write news into the model file as a lagged shock"
        )
    try:
        return guide.guide(solution, plan, futures)
    except (SolutionError, np.linalg.LinAlgError) as failure:
        cause, reason = "the equations do not determine the economy", "singular"
        if isinstance(failure, SolutionError):
            cause, reason = str(failure), failure.reason
        if plan.rate:
            cause += "; a shorter, milder or less credible promise may have one"
        message = f"{solution.model.name}: no equilibrium was found under the announcement: {cause}"
        raise SolutionError(message, reason) from failure


def _preview(solution: Solution, futures: Futures, quarters: int) -> np.ndarray:
    """Outputs on the first paths, with no shock after the experiment's end."""
    states, shocks, regimes = (part[..., :_PREVIEWED] for part in futures)
    more = (0, max(quarters - len(shocks), 0))
    shocks = np.pad(shocks, (more, (0, 0), (0, 0)))
    regimes = np.pad(regimes, (more, (0, 0)), "edge")
    return run_paths(solution.step, states, shocks[:quarters], regimes[:quarters])


def _check_promise(told: Solution, rules: Planned, plan: Plan, futures: Futures) -> None:
    if plan.rate is None:
        return
    name, quarters = told.model.name, len(plan.levels)
    if plan.until:
        outputs = _preview(told, futures, LONGEST_PROMISE if plan.is_open else quarters)
        if plan.is_open and np.isnan(outputs[0, 0]).all():
            raise SolutionError(
                f"{name}: people foresee no quarter within {LONGEST_PROMISE} in which the "
                "promise's condition holds; change it, or give a last date with `quarters`"
            )
        lengths = rules.duration(outputs)
        if not lengths.any():
            warn(f"{name}: the promise's condition holds at once, so it ends before it begins", 5)
        quarters = round(float(lengths.mean()))
    if notice := puzzle(told, plan.rate, quarters, plan.credibility):
        warn(f"{name}: {notice}", stacklevel=5)


def _check_easings(
    solution: Solution, told: Solution, known: np.ndarray, futures: Futures, states: np.ndarray
) -> None:
    """Later easings cause a boom now, and the rule's answer to it can outweigh them."""
    model = solution.model
    if (rate := default_rate(model)) is None:
        return
    rule, shock = model.equations[rate.equation].residual, model.find_role("policy_shock")
    rows = np.flatnonzero([name == shock or has_shock(model, rule, name) for name in model.shocks])
    if not (easings := known[:, rows] @ solution.linear.on_shocks[rate.row, rows] < 0).any():
        return
    sides = (told, futures._replace(states=states)), (solution, futures)
    moves = np.subtract(*(_preview(*own, len(known))[rate.row] for own in sides))
    moves = moves[:, np.isfinite(moves).all(axis=0)]
    rises = moves.sum(axis=1) / max(moves.shape[1], 1) * easings
    if rises.max() > _NOTICEABLE * np.nan_to_num(solution.linear.sd[rate.row]):
        warn(
            f"{model.name}: the announced easings raise {rate.variable}, by {rises.max():.2g} in "
            f"quarter {rises.argmax() + 1}, as the rule answers the boom that they cause. To "
            "promise the rate itself, use Guidance",
            stacklevel=5,
        )
