"""The protocol of a solution method, and what the methods share."""

from dataclasses import dataclass
from typing import Protocol

from zlbest._arrays import Arrays
from zlbest.errors import InputError
from zlbest.model import Model
from zlbest.model.structure.coordinates import choose_coordinates
from zlbest.model.structure.ordering import order_equations
from zlbest.model.symbols import bounds_in, has_lead
from zlbest.solvers.approximation import Approximation
from zlbest.solvers.economy import Economy
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import Solution
from zlbest.solvers.steady.state import SteadyState, positive_variables

MOST_STATES = 40  # with more, even ordering the equations for a global method takes minutes
GRID_STATES = 5  # the most for which a grid is the default


@dataclass(frozen=True)
class Suitability:
    suitable: bool
    note: str


class Method(Protocol):
    """A subclass supplies `judge`, `approximate` and `from_arrays`, and the traits that it has."""

    is_global: bool = False  # fitted over many states; its approximations are `Refinable`
    linear: bool = False  # the step is `Economy.linear`
    linearised: bool = False  # every equation but the bounds is replaced by its tangent
    takes_chains: bool = False  # Markov-switching parameters
    takes_episodes: bool = False
    warm_starts: bool = False  # `approximate_near` saves time
    continues: bool = False  # following a branch can find what a direct attempt misses
    equilibria: tuple[str, ...] = ("targeted",)

    def check(self, model: Model, equilibrium: str) -> None:
        """Raise InputError, with the cause, for a request that the method cannot take on."""
        return None

    def is_default_for(self, model: Model, equilibrium: str) -> bool:
        """Whether it offers itself, when no earlier method of the table has."""
        return False

    def judge(self, model: Model, own: SteadyState) -> Suitability:
        """Whether it suits the model's targeted equilibrium. InputError counts as a no."""

    def approximate(self, economy: Economy, settings: Settings) -> Approximation:
        """Solve from nothing, or raise SolutionError."""

    def approximate_near(
        self, economy: Economy, settings: Settings, anchor: Solution
    ) -> Approximation:
        """Solve from `anchor`, its own solution of the same equilibrium at nearby parameters."""
        return self.approximate(economy, settings)

    def from_arrays(self, economy: Economy, arrays: Arrays) -> Approximation:
        """The inverse of the approximation's `to_arrays`."""


def require_few_states(model: Model) -> None:
    if len(model.states) > MOST_STATES:
        raise InputError(
            f"{model.name}: a global method takes up to {MOST_STATES} lagged variables, not "
            f"{len(model.states)}; use a perturbation method or the piecewise-linear one"
        )
    if (count := sum(has_lead(e.residual) for e in model.equations)) > MOST_STATES:
        raise InputError(
            f"{model.name}: a global method takes up to {MOST_STATES} equations with a lead, not "
            f"{count}; use a perturbation method or the piecewise-linear one"
        )


@dataclass(frozen=True)
class GlobalSize:
    """What a global method would have to handle."""

    coordinates: int
    rules: int
    bounds: int

    @classmethod
    def of(cls, model: Model) -> "GlobalSize":
        ordering, positive = order_equations(model), set(positive_variables(model))
        structure, coordinates = choose_coordinates(model, ordering, positive)
        core = [*dict(structure.closed).values(), *(e.residual for e in structure.conditions)]
        return cls(len(coordinates), len(structure.approximated), len(bounds_in(core)))
