"""Projection as a method: when it suits, and how it reaches the equilibrium."""

import math
from dataclasses import replace
from typing import cast

from zlbest._arrays import Arrays
from zlbest.errors import SolutionError
from zlbest.model import Model
from zlbest.solvers.branch import follow
from zlbest.solvers.economy import EQUILIBRIA, Economy, solving
from zlbest.solvers.method import (
    GRID_STATES,
    MOST_STATES,
    GlobalSize,
    Method,
    Suitability,
    require_few_states,
)
from zlbest.solvers.nonlinear.projection import starts
from zlbest.solvers.nonlinear.projection.fitting import Fit, settle, simulate
from zlbest.solvers.nonlinear.projection.residuals import Problem
from zlbest.solvers.nonlinear.projection.rules import rule_system
from zlbest.solvers.nonlinear.projection.sizes import MAX_COEFFICIENTS, choose_shape, require_small
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import Solution
from zlbest.solvers.steady.state import SteadyState

_DEFAULT_STATES = 10  # the most for which projection is the default


class Projection(Method):
    is_global = warm_starts = continues = True
    equilibria = EQUILIBRIA

    def check(self, model: Model, equilibrium: str) -> None:
        require_few_states(model)

    def is_default_for(self, model: Model, equilibrium: str) -> bool:
        if equilibrium != "targeted":
            return True
        if len(model.states) > MOST_STATES or (size := GlobalSize.of(model)).bounds > 1:
            return False
        # A linear model gains least from a grid, so it gives the grid up sooner.
        if size.coordinates > (GRID_STATES if model.linear else _DEFAULT_STATES):
            return False
        functions = size.rules * (1 + size.bounds)
        shape = choose_shape(size.coordinates, functions, Settings())
        # With no bound there is too little to gain for the time that sparse polynomials take.
        if not size.bounds and shape.rank < 3 * shape.order:
            return False
        return shape.products * functions <= MAX_COEFFICIENTS * 3 // 4

    def judge(self, model: Model, own: SteadyState) -> Suitability:
        system = rule_system(model, True)
        require_small(model.name, system.dimension, system.functions, Settings())
        return Suitability(True, f"global, in {system.dimension} dimension(s)")

    def approximate(self, economy: Economy, settings: Settings) -> Fit:
        problem = _problem(economy, settings)

        def attempt(size: float, start: Fit | None) -> Fit:
            scaled = replace(problem, size=size)
            if start is None:
                found = starts.FROM_REST[economy.equilibrium](scaled, economy, settings)
                return _below_target(found, economy)
            return settle(replace(start, problem=scaled), settings.order)

        with solving(economy):
            return follow(attempt, (math.inf, 0.25, 0.02)[settings.effort])

    def approximate_near(self, economy: Economy, settings: Settings, anchor: Solution) -> Fit:
        problem, near = _problem(economy, settings), cast(Fit, anchor.approximation)
        with solving(economy):
            return _below_target(starts.near(problem, economy, settings, near), economy)

    def from_arrays(self, economy: Economy, arrays: Arrays) -> Fit:
        return Fit.from_arrays(economy, arrays)


def _below_target(fit: Fit, economy: Economy) -> Fit:
    """Many equilibria are unstable, so the leading root does not single out the deflation one.

    Risk lifts its branch off the bound, but only until it meets the targeted one.
    """
    if not fit.problem.stable[0]:
        outputs, regimes, _ = simulate(fit)
        if outputs[fit.step.margin_row, regimes == 0].mean() >= economy.linear.margin[0]:
            raise SolutionError("the solver arrives at another equilibrium", "other equilibrium")
    return fit


def _problem(economy: Economy, settings: Settings) -> Problem:
    system = rule_system(economy.model, settings.piecewise)
    require_small(economy.model.name, system.dimension, system.functions, settings)
    return Problem.of(economy, settings.piecewise)


PROJECTION = Projection()
