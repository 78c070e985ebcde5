"""The error of what a global solution reports, from a second solution of other fineness."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from zlbest._warnings import warn
from zlbest.errors import SolutionError

# An error above this share of a variable's standard deviation changes the second digit of a
# table. For the frequency of the bound, half of it does: one percentage point.
MATERIAL = 0.02


@dataclass(frozen=True)
class SolverError:
    """How far a global solution's moments are likely to be from the equilibrium's.

    Each is the distance to a solution of other fineness, plus the standard error of the
    simulation. It is infinite if that other solution could not be found.

    Attributes
    ----------
    mean, sd
        The error of each variable's mean and standard deviation, in its own units.
    bound_frequency
        The error of the share of quarters at the bound.
    """

    mean: pd.Series
    sd: pd.Series
    bound_frequency: float

    @property
    def largest(self) -> float:
        """The largest of all these errors, each in its own units."""
        return float(max(self.mean.max(), self.sd.max(), self.bound_frequency))

    def notice(self, sizes: pd.Series, preferred: Sequence[str]) -> str:
        """Words for the material errors, given each variable's size; empty if there are none."""
        if np.isinf(self.largest):
            return (
                "no second solution of other fineness was found, so the error is unknown; the "
                "equilibrium may not exist further out. Try smaller shocks or another method"
            )
        parts = []
        for kind, errors in (("mean", self.mean), ("sd", self.sd)):
            shares = (errors / sizes).where(lambda share: share > MATERIAL).dropna()
            if len(shares):
                name = shares.get([n for n in preferred if n in shares] or shares.index).idxmax()
                parts.append(f"{errors[name]:.2g} in the {kind} of {name}")
        if self.bound_frequency > MATERIAL / 2:
            parts.append(f"{self.bound_frequency:.2g} in the share of quarters at the bound")
        remedy = "ask for a tolerance or a higher order"
        return f"the solver's error is about {' and '.join(parts)}; {remedy}" if parts else ""


class Compared(Protocol):
    """What `solver_error` needs of a solution."""

    @property
    def comparison(self) -> Self | None:
        """The second solution; None if the method has none. It may raise SolutionError."""


Subject = TypeVar("Subject", bound=Compared)


def solver_error(solution: Subject, statistic: Callable[[Subject], Any], value: Any = None) -> Any:
    """The error that the solver leaves in any statistic.

    Parameters
    ----------
    solution
        The solution from which the statistic is reported.
    statistic
        Gives a number, array or table from a solution. If it simulates, it must use the same seed
        each time, so that sampling error cancels.
    value
        The statistic of `solution`, if it is known already.

    Returns
    -------
    float, array or table
        The absolute change in the statistic under the comparison solution, in its shape and units.
        It is NaN for a method that is not global, and infinite if the comparison fails.
    """
    try:
        value = statistic(solution) if value is None else value
        other = solution.comparison
        return value * np.nan if other is None else abs(statistic(other) - value)
    except SolutionError:
        return np.inf if value is None else abs(value) + np.inf


def warn_if_material(where: str, what: str, error: float, limit: float) -> None:
    """Warn of a solver's error above `limit`. NaN, from a method that is not global, passes."""
    if error > limit:
        size = f"about {error:.2g}" if error < np.inf else "unknown, as no second solution gives it"
        notice = f"{where}: the solver's error in {what} is {size}; compare with a higher order"
        warn(notice, stacklevel=3)
