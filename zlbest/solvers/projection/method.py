"""Projection as a method: when it suits, where it starts, and which answers it accepts."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from zlbest._arrays import Arrays
from zlbest.errors import SolutionError
from zlbest.model import Model
from zlbest.solvers.economy import EQUILIBRIA, Economy
from zlbest.solvers.linear import Linear
from zlbest.solvers.method import (
    GRID_STATES,
    MOST_STATES,
    GlobalSize,
    Method,
    Suitability,
    require_accurate,
    require_few_states,
    solving,
)
from zlbest.solvers.projection import fitting
from zlbest.solvers.projection.fitting import Fit
from zlbest.solvers.projection.residuals import Problem
from zlbest.solvers.projection.rules import rule_system
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import Solution
from zlbest.solvers.steady_state import SteadyState

# The largest one-signed share of the residuals. Deflation regimes get more room because they have
# no exact solution in the far tails even at the published parameters.
_LARGEST_BIAS = {"targeted": 0.25, "deflation": 0.5, "sunspot": 0.5}


class Projection(Method):
    is_global = warm_starts = True
    equilibria = EQUILIBRIA

    def check(self, model: Model, equilibrium: str) -> None:
        require_few_states(model)

    def is_default_for(self, model: Model, equilibrium: str) -> bool:
        if equilibrium != "targeted" or not model.bounds:
            return True
        if len(model.states) > MOST_STATES or (size := GlobalSize.of(model)).bounds > 1:
            return False
        terms = math.comb(size.coordinates + Settings.order, Settings.order)
        # A linear model gains least from a grid, so it gives the grid up sooner.
        if model.linear and size.coordinates > GRID_STATES:
            return False
        return 2 * size.rules * terms <= fitting.MAX_COEFFICIENTS

    def judge(self, model: Model, own: SteadyState) -> Suitability:
        system = rule_system(model, True)
        fitting.require_small(system, Settings())
        return Suitability(True, f"global, in {system.dimension} dimension(s)")

    def approximate(self, economy: Economy, settings: Settings) -> Fit:
        problem, linear, trapped = _problem(economy, settings), economy.linear, economy.rest[0]
        with solving(economy):
            if economy.equilibrium == "targeted":
                return fitting.solve_targeted(problem, linear, settings)
            if economy.equilibrium == "deflation":
                return fitting.solve_deflation(problem, linear, trapped, settings)
            pure = replace(problem, transition=np.ones((1, 1)))
            return fitting.solve_sunspot(pure, economy.transition, linear, trapped, settings)

    def approximate_near(self, economy: Economy, settings: Settings, anchor: Solution) -> Fit:
        problem, near = _problem(economy, settings), cast(Fit, anchor.approximation)
        with solving(economy):
            return fitting.solve_near(problem, near, economy.linear, economy.rest, settings)

    def verify(self, solution: Solution) -> None:
        with solving(solution):
            _accept(solution, cast(Fit, solution.approximation))

    def from_arrays(self, economy: Economy, arrays: Arrays) -> Fit:
        return Fit.from_arrays(economy, arrays)


def _problem(economy: Economy, settings: Settings) -> Problem:
    system = rule_system(economy.model, settings.piecewise)
    fitting.require_small(system, settings)
    return Problem(system, economy.point.constants, economy.transition)


def _is_deflationary(fit: Fit, linear: Linear) -> bool:
    """Newton's method can land on another equilibrium, which also meets every condition.

    Regimes are placed on the line from the deflation steady state (0) to the targeted one (1).
    The likelier the targeted regime is to last five years, the further apart they must be.
    """
    rows = [*linear.rows, *fit.problem.system.rule_rows]
    scale, trapped = np.maximum(linear.sd[rows], 1e-12), fit.rest[0, rows]
    gap = (linear.steady[rows] - trapped) / scale
    places = [
        (np.append(states, fit.rules(fit.centre(k))[k, 0]) - trapped) / scale @ gap / (gap @ gap)
        for k, states in enumerate(fit.start.means)
    ]
    least_gap = 0.1 + 0.3 * fit.problem.transition[-1, -1] ** 20
    return places[0] < 0.75 and (len(places) == 1 or places[1] - places[0] > least_gap)


def _accept(solution: Solution, fit: Fit) -> None:
    if solution.equilibrium != "targeted" and not _is_deflationary(fit, solution.linear):
        raise SolutionError("the solver arrived at another equilibrium", "other equilibrium")
    error = require_accurate(solution)
    # Stopping Newton's method early leaves a bias of its own.
    allowed = _LARGEST_BIAS[solution.equilibrium] + fit.settings.tolerance**0.5
    if fit.bias > allowed and error > 1e-5:
        raise SolutionError(
            f"the best rules leave errors of {error:.1e} that mostly have one sign, as they do "
            "when shocks are too large or too persistent for an equilibrium to exist",
            "no equilibrium",
        )


PROJECTION = Projection()
