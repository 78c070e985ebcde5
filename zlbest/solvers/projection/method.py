"""Projection as a method: when it suits, and how it reaches the equilibrium."""

from dataclasses import replace
from typing import cast

from zlbest._arrays import Arrays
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
from zlbest.solvers.projection import starts
from zlbest.solvers.projection.fitting import Fit, settle
from zlbest.solvers.projection.residuals import Problem
from zlbest.solvers.projection.rules import rule_system
from zlbest.solvers.projection.sizes import MAX_COEFFICIENTS, choose_shape, require_small
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import Solution
from zlbest.solvers.steady_state import SteadyState

_DEFAULT_STATES = 10  # the most for which projection is the default


class Projection(Method):
    is_global = warm_starts = True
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
        terms = choose_shape(size.coordinates, functions, Settings()).products
        return terms * functions <= MAX_COEFFICIENTS * 3 // 4

    def judge(self, model: Model, own: SteadyState) -> Suitability:
        system = rule_system(model, True)
        require_small(model.name, system.dimension, system.functions, Settings())
        return Suitability(True, f"global, in {system.dimension} dimension(s)")

    def approximate(self, economy: Economy, settings: Settings) -> Fit:
        problem = _problem(economy, settings)

        def attempt(size: float, start: Fit | None) -> Fit:
            scaled = replace(problem, size=size)
            if start is None:
                return starts.FROM_REST[economy.equilibrium](scaled, economy, settings)
            return settle(replace(start, problem=scaled), settings.order)

        with solving(economy):
            return follow(attempt, 0.02 if settings.locate else 0.25)

    def approximate_near(self, economy: Economy, settings: Settings, anchor: Solution) -> Fit:
        problem, near = _problem(economy, settings), cast(Fit, anchor.approximation)
        with solving(economy):
            return starts.near(problem, economy, settings, near)

    def from_arrays(self, economy: Economy, arrays: Arrays) -> Fit:
        return Fit.from_arrays(economy, arrays)


def _problem(economy: Economy, settings: Settings) -> Problem:
    system = rule_system(economy.model, settings.piecewise)
    require_small(economy.model.name, system.dimension, system.functions, settings)
    return Problem.of(economy, settings.piecewise)


PROJECTION = Projection()
