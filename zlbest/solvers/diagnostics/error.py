"""A 95% bound on the error of what a global solution reports, from other solutions."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from zlbest._warnings import warn
from zlbest.errors import SolutionError

# A bound above this share of a variable's standard deviation changes the second digit of a table.
# For the share of quarters at the bound, it is two percentage points.
MATERIAL, _MATERIAL_SHARE = 0.05, 0.02
# Errors being normal, twice the larger of two distances is a 95% bound, if one is to a solution
# with half the error and the other to one with an independent error. The rest is for the bias that
# they share; benchmarks/right_equilibrium.py measures the coverage.
COVER = 2.5


@dataclass(frozen=True)
class SolverError:
    """95% bounds on the distance from a global solution's moments to the equilibrium's.

    Each combines the distance to solutions that are finer and cut the tails elsewhere with the
    sampling error of the simulation. It is infinite if no other solution could be found.

    Attributes
    ----------
    mean, sd
        The error of each variable's mean and standard deviation, in its own units.
    bound_frequency
        The error of the share of quarters at the bound.
    mean_duration
        The error of the mean length of a spell, in quarters.
    regimes
        The same for each regime, if there are several.
    """

    mean: pd.Series
    sd: pd.Series
    bound_frequency: float
    mean_duration: float = np.nan
    regimes: Mapping[str, "SolverError"] = field(default_factory=dict)

    @property
    def largest(self) -> float:
        """The largest of the overall errors of means, sds and the share, each in its own units."""
        return float(max(self.mean.max(), self.sd.max(), self.bound_frequency))

    def notice(self, sizes: pd.Series, names: list[str]) -> str:
        """Words for the material errors, given each variable's size; empty if there are none.

        Only the variables in `names` count.
        """
        if np.isinf(self.largest):
            return (
                "no second solution of other fineness was found, so the error is unknown; the "
                "equilibrium may not exist further out. Try smaller shocks or another method"
            )
        parts = []
        for where, own in {
            "": self,
            **{f" in the {k} regime": e for k, e in self.regimes.items()},
        }.items():
            for kind, errors in (("mean", own.mean), ("sd", own.sd)):
                shares = (errors / sizes)[names].where(lambda share: share > MATERIAL).dropna()
                if len(shares):
                    parts.append(
                        f"{errors[shares.idxmax()]:.2g} in the {kind} of {shares.idxmax()}{where}"
                    )
            if own.bound_frequency > _MATERIAL_SHARE:
                parts.append(
                    f"{own.bound_frequency:.2g} in the share of quarters at the bound{where}"
                )
            if parts:
                remedy = "ask for a tolerance or a higher order"
                return f"the solver's error may reach {' and '.join(parts)}; {remedy}"
        return ""


class Compared(Protocol):
    """What `solver_error` needs of a solution."""

    @property
    def comparisons(self) -> Sequence[Self]:
        """The other solutions; none if the method has none. It may raise SolutionError."""


Subject = TypeVar("Subject", bound=Compared)


def solver_error(solution: Subject, statistic: Callable[[Subject], Any], value: Any = None) -> Any:
    """A 95% bound on the error that the solver leaves in any statistic.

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
        2.5 times the statistic's largest change under the other solutions, in its shape and units.
        It is NaN for a method that is not global, and infinite if no other solution is found.
    """
    try:
        value = statistic(solution) if value is None else value
        gaps = [abs(statistic(other) - value) for other in solution.comparisons]
    except SolutionError:
        return np.inf if value is None else abs(value) + np.inf
    return COVER * functools.reduce(np.maximum, gaps) if gaps else value * np.nan


def warn_if_material(where: str, what: str, error: float, limit: float) -> None:
    """Warn of a solver's error above `limit`. NaN, from a method that is not global, passes."""
    if error > limit:
        size = f"up to {error:.2g}" if error < np.inf else "unknown, as no second solution gives it"
        notice = f"{where}: the solver's error in {what} is {size}; compare with a higher order"
        warn(notice, stacklevel=3)
