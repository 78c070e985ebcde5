"""The protocol of a method's answer: decision rules that can be stepped, extended and stored."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from zlbest._arrays import Arrays
from zlbest.solvers.economy import Economy
from zlbest.solvers.settings import Settings
from zlbest.solvers.step import Start, Step


class Approximation(Protocol):
    """A subclass supplies `step`, `start` and `to_arrays`; the rest suits rules with no grid.

    It must pickle, so it may keep a step only in a cached property; see `PicklesFields`.
    """

    if TYPE_CHECKING:  # at run time, a property here would hide a subclass's field

        @property
        def step(self) -> Step:
            """The compiled move from one quarter to the next."""

        @property
        def start(self) -> Start:
            """How to draw the step's states from the ergodic distribution."""

    def to_arrays(self) -> Arrays:
        """All that its method's `from_arrays` needs, besides the economy."""

    @property
    def kinked(self) -> bool:
        """Whether the step enforces a bound, and so obeys its branch input."""
        return False

    @property
    def ignores_bound(self) -> bool:
        """Whether the rules are those of an economy with no bound, as a perturbation's are."""
        return False

    @property
    def is_rough(self) -> bool:
        """Whether the solver's own residuals point to a material error."""
        return False

    @property
    def has_gaps(self) -> bool:
        """Whether the model itself has no solution at some states, where the step gives NaN."""
        return False

    @property
    def also_wanders(self) -> np.ndarray | bool:
        """The unknowns that a unit root moves, besides those that it moves at first order."""
        return False

    @property
    def exact_moments(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The unknowns' means and standard deviations, if they are known without simulating."""
        return None

    def outside(self, outputs: np.ndarray) -> np.ndarray:
        """Where outputs by (row, ...) lie beyond the region in which the step is accurate."""
        if self.ignores_bound:
            return self.step.binds(outputs)
        return np.zeros(outputs.shape[1:], bool)

    def state_copies(self, lag: int) -> list[int]:
        """The step's states that move one for one with the model's lagged variable number `lag`."""
        return [lag]


@runtime_checkable
class Extendable(Approximation, Protocol):
    """Rules whose region can grow. The step's extras open with the region's coordinates."""

    @property
    def grid_points(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the ergodic set, and those that extensions added, by (point, coordinate)."""

    @property
    def unextended(self) -> "Approximation | None":
        """The rules of the ergodic set alone, if these have been extended."""

    def extend(self, outputs: np.ndarray, keep: bool) -> "Extendable":
        """Fit again, on a region that also covers outputs by (row, ...).

        With `keep`, the states of the last such call stay covered too.
        """


@runtime_checkable
class Refinable(Approximation, Protocol):
    """Rules that converge to the equilibrium as their settings grow finer."""

    if TYPE_CHECKING:

        @property
        def settings(self) -> Settings:
            """Those with which they were found."""

    @property
    def caveat(self) -> str:
        """What the search for these rules showed of the equilibrium that a user must know."""
        return ""

    def refined(self, economy: Economy) -> "Refinable":
        """Solve again with finer settings, or raise SolutionError."""

    def comparisons(self, economy: Economy) -> Sequence["Refinable"]:
        """Rules that each differ from these by about the error of these, or raise SolutionError."""


@runtime_checkable
class Foresighted(Approximation, Protocol):
    """Rules under which people can be told of shocks in advance."""

    def announce(self, shock: int, path: np.ndarray, source: object) -> "Foresighted":
        """The rules once `source` has added `path` to what is known of a shock."""

    def at_announcement(self, states: np.ndarray, source: object) -> np.ndarray | None:
        """States by (state, path) as the news arrives; None unless `source` has announced."""
