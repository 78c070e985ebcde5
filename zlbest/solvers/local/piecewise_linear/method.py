"""The piecewise-linear solution as a method."""

from dataclasses import replace

from zlbest._arrays import Arrays
from zlbest.errors import InputError
from zlbest.model import Model
from zlbest.model.structure.ordering import has_comparison
from zlbest.solvers.approximation import Approximation
from zlbest.solvers.economy import Economy, solving
from zlbest.solvers.guidance.plan import Futures, Plan
from zlbest.solvers.guidance.step import Planned
from zlbest.solvers.local.piecewise_linear.approximation import approximate
from zlbest.solvers.local.piecewise_linear.guidance import guide
from zlbest.solvers.local.piecewise_linear.promises import with_promises
from zlbest.solvers.local.piecewise_linear.regimes import require_plain_regimes, switching
from zlbest.solvers.method import Method, Suitability
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import Solution
from zlbest.solvers.steady.state import SteadyState


class PiecewiseLinearMethod(Method):
    linearised = takes_episodes = takes_lift_off = True

    def check(self, model: Model, equilibrium: str) -> None:
        require_plain_regimes(model)
        for equation in model.equations:
            if has_comparison(model, equation.residual):
                raise InputError(
                    f"{model.name}: {equation.label} has a comparison, which the piecewise-linear "
                    "method would freeze at the steady state; use projection, or write it as a "
                    "regime in occbin_constraints"
                )

    def is_default_for(self, model: Model, equilibrium: str) -> bool:
        return True

    def judge(self, model: Model, own: SteadyState) -> Suitability:
        if not (model.bounds or model.constraints):
            return Suitability(False, "with no bound, it is the first-order solution")
        if (own.expansion.margins <= 0).any():
            return Suitability(False, "needs a steady state that is off the bound")
        return Suitability(True, "keeps the bound, but not the risk of reaching it")

    def approximate(self, economy: Economy, settings: Settings) -> Approximation:
        with solving(economy):
            if economy.model.constraints:
                return switching(economy)
            return with_promises(approximate(economy), economy)

    def from_arrays(self, economy: Economy, arrays: Arrays) -> Approximation:
        if economy.model.constraints:
            return switching(economy)
        lift = float(arrays.get("lift", 0.0))
        rules = with_promises(approximate(economy), economy)
        return replace(rules, announced=arrays["announced"], lift=lift)

    def guides(self, method: Method) -> bool:
        return method.linearised

    def guide(self, solution: Solution, plan: Plan, futures: Futures) -> Planned:
        return guide(solution, plan)


PIECEWISE_LINEAR = PiecewiseLinearMethod()
