"""What is announced in an experiment's first quarter, in the terms that solvers need."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zlbest.solvers.guidance.rate import PolicyRate

LONGEST_PROMISE = 40  # quarters; each has rules of its own


class Threshold(NamedTuple):
    """The condition sign * (variable - level) > 0, on one of the model's unknowns."""

    row: int
    sign: float
    level: float

    def excess(self, outputs: np.ndarray) -> np.ndarray:
        return self.sign * (outputs[self.row] - self.level)


@dataclass(frozen=True, eq=False)
class Plan:
    """A promised rate, known shocks, or both.

    Attributes
    ----------
    shocks
        Known shocks by (quarter, shock), for as many quarters as the plan lasts.
    rate, levels
        The promised variable, and its value in each of the first quarters.
    floor
        Its lower bound; NaN if there is none, or if that moves.
    until
        The promise ends in the first quarter in which this holds under the ordinary rules.
    is_open
        Whether it has no last date. It then has one level.
    credibility
        The chance that people give, each quarter, to its being kept in the next.
    """

    shocks: np.ndarray
    rate: PolicyRate | None
    levels: np.ndarray
    floor: float = np.nan
    until: Threshold | None = None
    is_open: bool = False
    credibility: float = 1.0

    @property
    def quarters(self) -> int:
        return len(self.shocks)

    @property
    def is_certain(self) -> bool:
        """Whether everyone expects it to last to its end."""
        return self.until is None and self.credibility == 1

    def margin(self, t: int) -> float:
        """That of the first bound in quarter t, or NaN if the promise does not settle it."""
        if self.rate is None or t >= len(self.levels) or 0 not in self.rate.bounds:
            return np.nan
        return 1.0 if np.isnan(self.floor) else float(self.levels[t] - self.floor)


class Futures(NamedTuple):
    """The experiment's paths, near which the rules must be accurate."""

    states: np.ndarray  # state, path
    shocks: np.ndarray  # quarter, shock, path
    regimes: np.ndarray  # quarter, path
