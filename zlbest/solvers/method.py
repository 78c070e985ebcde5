"""The protocol of a solution method, and what the methods share."""

from dataclasses import dataclass
from typing import Protocol

from zlbest._arrays import Arrays
from zlbest.errors import InputError
from zlbest.model import Model
from zlbest.model.symbols import has_lead
from zlbest.solvers.approximation import Approximation
from zlbest.solvers.economy import Economy
from zlbest.solvers.guidance.plan import Futures, Plan
from zlbest.solvers.guidance.step import Planned
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import Solution
from zlbest.solvers.steady.state import SteadyState

MOST_STATES = 40  # with more, even ordering the equations for a global method takes minutes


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
    takes_lift_off: bool = False  # it counts the quarters until lift-off, with guidance
    takes_sways: bool = False  # a planner's conditions that hold the slopes of tomorrow's rules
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

    def guides(self, method: "Method") -> bool:
        """Whether it can put an announced plan before the rules that `method` found."""
        return False

    def guide(self, solution: Solution, plan: Plan, futures: Futures) -> Planned:
        """The rules under the plan, or SolutionError; only for solutions that it `guides`."""
        raise InputError(f"{solution.model.name}: this method takes no announcement")


def _excess(model: Model) -> str:
    """What the model has too many of for a global method; empty if nothing."""
    leads = sum(has_lead(equation.residual) for equation in model.equations)
    for count, kind in ((len(model.states), "lagged variables"), (leads, "equations with a lead")):
        if count > MOST_STATES:
            return f"{kind}, not {count}"
    return ""


def has_few_states(model: Model) -> bool:
    return not _excess(model)


def require_few_states(model: Model) -> None:
    if excess := _excess(model):
        raise InputError(
            f"{model.name}: a global method takes up to {MOST_STATES} {excess}; use a "
            "perturbation method or the piecewise-linear one"
        )
