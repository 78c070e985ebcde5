"""Moments of simulated paths, with their sampling errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zlbest.solvers.linear.first_order import Linear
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

    def controlled(self, controls: "Controls") -> "Sums":
        """These totals, less the part of their sampling error that the controls explain."""

        def adjusted(totals: np.ndarray, control: np.ndarray) -> np.ndarray:
            centred = control - control.mean(axis=-1, keepdims=True)
            spread = (centred**2).sum(axis=-1, keepdims=True)
            slope = (totals * centred).sum(axis=-1, keepdims=True) / np.where(spread > 0, spread, 1)
            return totals - slope * control

        first, second = (adjusted(totals, controls.squares) for totals in (self.first, self.second))
        at_bound = adjusted(self.at_bound, controls.at_bound)
        is_share = 0 < at_bound.sum() < self.quarters.sum()
        return self._replace(
            first=first, second=second, at_bound=at_bound if is_share else self.at_bound
        )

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

    @property
    def duration(self) -> float:
        """The mean length of a spell: 0 if the bound never binds, and infinite if always."""
        if entries := self.entries.sum():
            return float(self.later_at_bound.sum() / entries)
        return np.inf if self.frequency == 1 else 0.0

    def standard_errors(self) -> np.ndarray:
        """Those of the means, the sds, the frequency and the duration, by the delta method."""

        def error(totals: np.ndarray, counts: np.ndarray = self.quarters) -> np.ndarray:
            ratio = totals.sum(axis=-1, keepdims=True) / max(counts.sum(), 1)
            return (
                (totals - ratio * counts).std(axis=-1) * len(counts) ** 0.5 / max(counts.sum(), 1)
            )

        variance = error(self.second - 2 * self.shift[:, None] * self.first)
        sd = np.where(self.sd > 0, variance / (2 * self.sd + 1e-300), 0.0)
        # A share of zero is known only to within about one quarter of the simulation.
        frequency = max(float(error(self.at_bound)), 1 / self.quarters.sum())
        spells = [frequency, error(self.later_at_bound, self.entries)]
        return np.concatenate([error(self.first), sd, spells])


class Controls(NamedTuple):
    """The first-order solution's totals on the same shocks, less their exact expectations.

    As control variates they take out most of the sampling error of a standard deviation.
    """

    squares: np.ndarray  # variable, pair
    at_bound: np.ndarray

    @classmethod
    def of(cls, linear: Linear, draws: Draws, variables: int) -> "Controls":
        """A pair's squares are equal."""
        step, pairs = linear.step(), draws.regimes.shape[1] // 2
        half = Draws(*(part[..., :pairs] for part in draws))
        outputs = half.run(step, linear.start())
        gaps, quarters = (
            outputs[:variables] - linear.steady[:variables, None, None],
            outputs.shape[1],
        )
        squares = np.einsum("vtp,vtp->vp", gaps, gaps) - quarters * linear.sd[:variables, None] ** 2
        squares[linear.sd[:variables] <= 1e-9 * np.abs(linear.steady[:variables])] = 0.0
        level, spells = linear.margin[0], linear.spells()
        beyond = (np.abs(outputs[step.margin_row] - level) >= level).sum(axis=0)
        # A few spells would explain nothing, and lend their own noise.
        is_known = spells is not None and (beyond > 0).sum() >= 30
        return cls(
            2 * squares, beyond - 2 * quarters * spells[0] if spells and is_known else 0.0 * beyond
        )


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
