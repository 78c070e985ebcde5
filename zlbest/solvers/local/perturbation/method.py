"""First- and second-order perturbation, as methods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zlbest._arrays import Arrays, PicklesFields, unflatten
from zlbest.model import Model
from zlbest.solvers.approximation import Approximation
from zlbest.solvers.economy import Economy
from zlbest.solvers.linear.first_order import Linear
from zlbest.solvers.local.perturbation.second_order import Quadratic, second_order
from zlbest.solvers.method import Method, Suitability
from zlbest.solvers.settings import Settings
from zlbest.solvers.steady.state import SteadyState
from zlbest.solvers.step import Start, Step


@dataclass(frozen=True)
class Tangent(PicklesFields, Approximation):
    """The first-order solution that every economy already has."""

    linear: Linear
    ignores_bound = True

    @cached_property
    def step(self) -> Step:
        return self.linear.step()

    @property
    def start(self) -> Start:
        return self.linear.start()

    def to_arrays(self) -> Arrays:
        return {}

    @property
    def exact_moments(self) -> tuple[np.ndarray, np.ndarray]:
        return self.linear.steady, self.linear.sd


class _Perturbation(Method):
    equilibria = ("targeted", "deflation")

    def judge(self, model: Model, own: SteadyState) -> Suitability:
        if model.bounds or model.constraints:
            return Suitability(False, "ignores the bound")
        note = "exact for a linear model" if model.linear else "accurate near the steady state"
        return Suitability(True, note)


class FirstOrder(_Perturbation):
    linear = linearised = True

    def is_default_for(self, model: Model, equilibrium: str) -> bool:
        # A file that Dynare estimates expects the Kalman filter.
        is_wanted = model.linear or model.estimation is not None
        return is_wanted and equilibrium != "sunspot" and not (model.bounds or model.constraints)

    def approximate(self, economy: Economy, settings: Settings) -> Tangent:
        return Tangent(economy.linear)

    def from_arrays(self, economy: Economy, arrays: Arrays) -> Tangent:
        return Tangent(economy.linear)


class SecondOrder(_Perturbation):
    def approximate(self, economy: Economy, settings: Settings) -> Quadratic:
        return second_order(economy.model, economy.point, economy.linear)

    def from_arrays(self, economy: Economy, arrays: Arrays) -> Quadratic:
        return unflatten(Quadratic, arrays, linear=economy.linear)


FIRST_ORDER, SECOND_ORDER = FirstOrder(), SecondOrder()
