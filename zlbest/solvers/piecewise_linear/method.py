"""The piecewise-linear solution as a method."""

from dataclasses import replace

from zlbest._arrays import Arrays
from zlbest.model import Model
from zlbest.solvers.economy import Economy
from zlbest.solvers.method import Method, Suitability, solving
from zlbest.solvers.piecewise_linear.approximation import PiecewiseLinear, approximate
from zlbest.solvers.settings import Settings
from zlbest.solvers.steady_state import SteadyState


class PiecewiseLinearMethod(Method):
    linearised = takes_episodes = True

    def is_default_for(self, model: Model, equilibrium: str) -> bool:
        return True

    def judge(self, model: Model, own: SteadyState) -> Suitability:
        if not model.bounds:
            return Suitability(False, "with no bound, it is the first-order solution")
        return Suitability(True, "keeps the bound, but not the risk of reaching it")

    def approximate(self, economy: Economy, settings: Settings) -> PiecewiseLinear:
        with solving(economy):
            return approximate(economy)

    def from_arrays(self, economy: Economy, arrays: Arrays) -> PiecewiseLinear:
        lift = float(arrays.get("lift", 0.0))
        return replace(approximate(economy), announced=arrays["announced"], lift=lift)


PIECEWISE_LINEAR = PiecewiseLinearMethod()
