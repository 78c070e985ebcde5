"""Projection as a method: when it suits, and how it reaches the equilibrium."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from zlbest._arrays import Arrays
from zlbest.errors import InputError, SolutionError
from zlbest.model import Model
from zlbest.model.markov import find_chain
from zlbest.model.planner.planned import sways_of
from zlbest.solvers.approximation import Approximation
from zlbest.solvers.branch import BranchEnds, follow
from zlbest.solvers.economy import EQUILIBRIA, Economy, solving
from zlbest.solvers.guidance.plan import Futures, Plan
from zlbest.solvers.guidance.step import Planned
from zlbest.solvers.method import (
    Method,
    Suitability,
    has_few_states,
    require_few_states,
)
from zlbest.solvers.nonlinear.projection.approximation import (
    HIGHEST_ORDER,
    Projected,
    ergodic_start,
)
from zlbest.solvers.nonlinear.projection.format_1 import Chebyshev
from zlbest.solvers.nonlinear.projection.guidance.induction import guide
from zlbest.solvers.nonlinear.projection.problem import Problem
from zlbest.solvers.nonlinear.projection.rules import Rules
from zlbest.solvers.nonlinear.projection.solver import Equilibrium, converge
from zlbest.solvers.nonlinear.projection.verdict import require_branch, turning_point
from zlbest.solvers.nonlinear.system import equilibrium_system
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import Solution
from zlbest.solvers.steady.state import SteadyState

# With no bound, a perturbation is nearly as good, unless a model is small enough for every product
# of up to four coordinates to count. This is how many coefficients those may have.
_SMOOTH_COEFFICIENTS = 2250
# A larger linear model is piecewise linear by default, as its users' filters and announcements
# expect; sooner if the file declares it linear.
_LINEAR_STATES = {False: 10, True: 5}


class Projection(Method):
    is_global = takes_chains = takes_sways = warm_starts = continues = True
    equilibria = EQUILIBRIA

    def check(self, model: Model, equilibrium: str) -> None:
        require_few_states(model)

    def is_default_for(self, model: Model, equilibrium: str) -> bool:
        if equilibrium != "targeted" or find_chain(model) or sways_of(model):
            return True
        if not has_few_states(model):
            return False
        try:
            system = equilibrium_system(model)
        except InputError:
            return False
        if model.linear or system.is_linear:
            return system.dimension <= _LINEAR_STATES[model.linear]
        quartic = math.comb(system.dimension + 4, 4) * max(system.rules, 1)
        return bool(model.bounds) or quartic <= _SMOOTH_COEFFICIENTS

    def judge(self, model: Model, own: SteadyState) -> Suitability:
        return Suitability(True, f"global, in {equilibrium_system(model).dimension} dimension(s)")

    def approximate(self, economy: Economy, settings: Settings) -> Projected:
        problem = _problem(economy, settings)
        nowhere = np.zeros((problem.system.dimension, 0))
        is_stable = bool(problem.stable.all())
        leaps: list[Equilibrium] = []  # equilibria that were found, but not along the branch

        def attempt(size: float, start: Equilibrium | None) -> Equilibrium:
            scaled = replace(problem, size=size)
            rules = start.rules if start else Rules.at_rest(scaled)
            own = settings if size == 1 else replace(settings, nodes=settings.nodes // 2)
            found = require_branch(converge(scaled, rules, nowhere, own, start is None))
            if found.has_stalled and not is_stable:
                leaps.extend([found] * (size == 1))
                raise SolutionError("the solver lost the branch on its way")
            return found

        def result(found: Equilibrium, own: Settings) -> Projected:
            return Projected.of(found, problem, own, ergodic_start(economy), nowhere)

        with solving(economy):
            try:
                found = follow(attempt, (math.inf, 0.2, 0.04)[settings.effort], turning_point)
            except SolutionError as failure:
                if leaps:
                    return replace(result(leaps[0], settings), is_off_branch=True)
                for rules, own, doubt in _last_resorts(problem, settings, failure):
                    with contextlib.suppress(SolutionError, np.linalg.LinAlgError):
                        found = converge(problem, rules, nowhere, own, is_stable, True)
                        return replace(result(require_branch(found), own), **doubt)
                raise
        return result(found, settings)

    def approximate_near(self, economy: Economy, settings: Settings, anchor: Solution) -> Projected:
        if not isinstance(near := anchor.approximation, Projected):
            return self.approximate(economy, settings)
        problem = _problem(economy, settings)
        further = near.further + (problem.origins[-1] - near.problem.origins[-1])[:, None]
        with solving(economy):
            rules = near.rules.moved(near.problem, problem)
            found = converge(problem, rules, further, settings, False, True, not settings.effort)
            return Projected.of(
                require_branch(found, True), problem, settings, ergodic_start(economy), further
            )

    def from_arrays(self, economy: Economy, arrays: Arrays) -> Approximation:
        if "rules.basis.centre" in arrays:
            return Chebyshev.from_arrays(economy, arrays, self)
        return Projected.from_arrays(Problem.of(economy), arrays)

    def guides(self, method: Method) -> bool:
        return method.is_global

    def guide(self, solution: Solution, plan: Plan, futures: Futures) -> Planned:
        return guide(solution, plan, futures)


def _last_resorts(
    problem: Problem, settings: Settings, failure: SolutionError
) -> Iterator[tuple[Rules, Settings, dict[str, Any]]]:
    """Starts and settings for when the branch cannot be followed, with what they leave in doubt."""
    if settings.effort and problem.stable.all():
        # The equations may have no solution only at states that the economy hardly reaches.
        yield Rules.at_rest(problem), settings, {"is_cut": True}
        if not isinstance(failure, BranchEnds):
            yield Rules.at_rest(problem), replace(settings, reach=0), {"is_cut": True}
    if not problem.stable.any():
        # A deflation equilibrium that risk has brought near the targeted one has its shape.
        yield Rules.at_rest(problem, is_flat=False), settings, {"is_off_branch": True}


def _problem(economy: Economy, settings: Settings) -> Problem:
    if not 1 <= settings.order <= HIGHEST_ORDER:
        raise InputError(f"the order must be from 1 to {HIGHEST_ORDER}, not {settings.order}")
    return Problem.of(economy)


PROJECTION = Projection()
