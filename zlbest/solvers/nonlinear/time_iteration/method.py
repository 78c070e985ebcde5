"""Time iteration as a method."""

import math
from dataclasses import replace

from zlbest._arrays import Arrays, unflatten
from zlbest.errors import InputError, SolutionError
from zlbest.model import Model
from zlbest.solvers.branch import follow
from zlbest.solvers.economy import Economy, solving
from zlbest.solvers.method import Method, Suitability, require_few_states
from zlbest.solvers.nonlinear.time_iteration.box import count_points, quadrature
from zlbest.solvers.nonlinear.time_iteration.iteration import Splines, approximate
from zlbest.solvers.nonlinear.time_iteration.system import spline_system
from zlbest.solvers.settings import Settings
from zlbest.solvers.steady.state import SteadyState


class TimeIteration(Method):
    is_global = takes_chains = True

    def check(self, model: Model, equilibrium: str) -> None:
        require_few_states(model)
        if equilibrium == "deflation":
            raise InputError(
                "time iteration walks away from the deflation equilibrium; "
                "use the projection method"
            )

    def judge(self, model: Model, own: SteadyState) -> Suitability:
        system = spline_system(model)
        axes, shocks = system.in_use(own.constants)
        nodes = int(count_points(system, axes, Settings.order).prod())
        quadrature(model, shocks)
        return Suitability(True, f"global, on {nodes:,} nodes in {axes.sum()} dimension(s)")

    def approximate(self, economy: Economy, settings: Settings) -> Splines:
        """Iteration finds only stable fixed points, so smaller shocks serve to locate an end."""
        if not 1 <= settings.order <= 10:
            raise InputError(f"the order must be from 1 to 10, not {settings.order}")
        failures: list[SolutionError] = []

        def attempt(size: float, _start: Splines | None) -> Splines:
            if size < 1:
                return approximate(economy, replace(settings, order=min(settings.order, 2)), size)
            if not failures:
                try:
                    return approximate(economy, settings)
                except SolutionError as failure:
                    failures.append(failure)
            raise failures[0]

        with solving(economy):
            return follow(attempt, 0.03 if settings.effort == 2 else math.inf)

    def from_arrays(self, economy: Economy, arrays: Arrays) -> Splines:
        return unflatten(Splines, arrays, system=spline_system(economy.model))


TIME_ITERATION = TimeIteration()
