"""Time iteration as a method."""

from zlbest._arrays import Arrays, unflatten
from zlbest.errors import InputError
from zlbest.model import Model
from zlbest.solvers.economy import Economy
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
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import Solution
from zlbest.solvers.steady_state import SteadyState
from zlbest.solvers.time_iteration.box import count_points, quadrature
from zlbest.solvers.time_iteration.iteration import Splines, approximate
from zlbest.solvers.time_iteration.system import spline_system


class TimeIteration(Method):
    is_global = takes_chains = True

    def check(self, model: Model, equilibrium: str) -> None:
        require_few_states(model)
        if equilibrium == "deflation":
            raise InputError(
                "time iteration walks away from the deflation equilibrium; "
                "use the projection method"
            )

    def is_default_for(self, model: Model, equilibrium: str) -> bool:
        if len(model.states) > MOST_STATES:
            return False
        size = GlobalSize.of(model)
        return size.bounds > 1 and size.coordinates <= GRID_STATES

    def judge(self, model: Model, own: SteadyState) -> Suitability:
        system = spline_system(model)
        axes, shocks = system.in_use(own.constants)
        nodes = int(count_points(system, axes, Settings.order).prod())
        quadrature(model, shocks)
        return Suitability(True, f"global, on {nodes:,} nodes in {axes.sum()} dimension(s)")

    def approximate(self, economy: Economy, settings: Settings) -> Splines:
        with solving(economy):
            return approximate(economy, settings.order)

    def verify(self, solution: Solution) -> None:
        with solving(solution):
            require_accurate(solution)

    def from_arrays(self, economy: Economy, arrays: Arrays) -> Splines:
        return unflatten(Splines, arrays, system=spline_system(economy.model))


TIME_ITERATION = TimeIteration()
