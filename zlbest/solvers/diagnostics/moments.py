"""Moments of simulated paths, with their sampling errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zlbest.solvers.step import Draws, Step

_POINTS = 256


class Sums(NamedTuple):
    """Totals over the quarters that count, for each pair of paths with opposite shocks.

    Pairs are independent, so their spread gives the sampling error. Variables are measured from
    `origin`, which keeps their squares from cancelling.
    """

    quarters: np.ndarray
    first: np.ndarray  # variable, pair
    second: np.ndarray
    at_bound: np.ndarray
    later_at_bound: np.ndarray  # without each path's first quarter, whose spell has no entry
    entries: np.ndarray

    @classmethod
    def of(
        cls, values: np.ndarray, origin: np.ndarray, binding: np.ndarray, inside: np.ndarray
    ) -> "Sums":
        """`values` is by (variable, quarter, path), and the masks by (quarter, path)."""

        def paired(table: np.ndarray) -> np.ndarray:
            return table.sum(axis=0).reshape(2, -1).sum(axis=0)

        spell, powers = binding & inside, []
        for row, centre in zip(values, origin, strict=False):
            gaps = row - centre
            gaps *= inside
            powers.append((paired(gaps), paired(gaps * gaps)))
        first, second = np.swapaxes(powers, 0, 1)
        entries = paired(spell[1:] & ~spell[:-1])
        return cls(paired(inside), first, second, paired(spell), paired(spell[1:]), entries)

    @classmethod
    def joined(cls, parts: Sequence["Sums"]) -> "Sums":
        return cls(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))

    def _share(self, totals: np.ndarray) -> np.ndarray:
        return totals.sum(axis=-1) / self.quarters.sum()

    @property
    def shift(self) -> np.ndarray:
        """The means, less the origin."""
        return self._share(self.first)

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.maximum(self._share(self.second) - self.shift**2, 0.0))

    @property
    def frequency(self) -> float:
        return float(self._share(self.at_bound))

    def standard_errors(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Those of the means, the standard deviations and the frequency, by the delta method."""

        def error(totals: np.ndarray) -> np.ndarray:
            return totals.std(axis=-1) / np.sqrt(len(self.quarters)) / self.quarters.mean()

        variance = error(self.second - 2 * self.shift[:, None] * self.first)
        sd = np.where(self.sd > 0, variance / (2 * self.sd + 1e-300), 0.0)
        return error(self.first), sd, float(error(self.at_bound))


class ErgodicSample(NamedTuple):
    """What is kept of a long simulation."""

    sums: list[Sums]  # over all quarters, and then in each regime if there are several
    outside: float  # the share of quarters outside the solution's region
    round_the_bound: dict[str, np.ndarray]


def round_the_bound(step: Step, draws: Draws, outputs: np.ndarray) -> dict[str, np.ndarray]:
    """The step's inputs in some quarters at the bound, and in some near it.

    A quarter is near if the bound is slack by less than the sd of the margin's quarterly change.
    """
    margin, found = outputs[step.margin_row], {}
    with np.errstate(invalid="ignore"):
        near = (margin > 0) & (margin < np.diff(margin, axis=0).std())
    for name, inside in {"at_bound": margin <= 0, "near_bound": near}.items():
        t, path = np.nonzero(inside[1:])
        t, path = (index[:: len(index) // _POINTS + 1] for index in (t, path))
        states = outputs[:, t, path][step.state_rows]
        found[name] = np.vstack(
            [states, draws.shocks[t + 1, :, path].T, draws.regimes[t + 1, path]]
        )
    return found
