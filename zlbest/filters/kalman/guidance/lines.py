"""Draw whole lines of spells and promises given all the data, from the last quarter back.

This is the backward simulation of Lindsten, Bunch, Särkkä, Schön and Godsill (2016). Given a line's
later quarters, the later data have a likelihood exp(-|A x + b|^2 / 2) in today's states x. Each of
the filter's children gets its weight times the mean of that under its belief. Lines are
independent, whereas particles that run forward come to share their first years at the bound.
"""

from typing import NamedTuple

import numpy as np

from zlbest.filters.kalman.guidance.mixture import Mixture, root
from zlbest.filters.kalman.guidance.quarter import Children, Parents

# An exact observable gets an error of this share of its sd, which moves no weight.
_NEARLY_EXACT = 1e-6
_NO_SPREAD = 1e-7  # the root of the rounding in a covariance, as a share of its largest direction
_AT_ONCE = 4000  # pairs of a line and a child, which take about 50 MB


class Link(NamedTuple):
    """A quarter of a line."""

    spell: int
    promise: int
    point: np.ndarray  # the filtered mean of z
    sites: np.ndarray


class _Kept(NamedTuple):
    """A quarter's children. Rows of `evidence` and `motion` are an intercept and slopes on z."""

    log_weights: np.ndarray
    last: np.ndarray  # the promise before
    spells: np.ndarray
    points: np.ndarray
    sites: np.ndarray
    evidence: np.ndarray  # the misses of the data and the sites, in sds of their errors
    motion: np.ndarray
    means: np.ndarray  # of the states
    roots: np.ndarray


def _keep(mixture: Mixture, t: int, children: Children, before: Parents) -> _Kept:
    rules, sample, _ = mixture.system
    seen, outputs = ~np.isnan(sample.values[t]), mixture.solution.step.outputs
    least = _NEARLY_EXACT * mixture.solution.linear.sd[rules.rows[seen]]
    data = children.pieces[:, rules.rows[seen]]
    data[..., 0] -= sample.values[t, seen]
    data /= np.maximum(np.sqrt(sample.variances[t, seen]), least)[:, None]
    sites = children.sites[:, : children.spells.max() + 2].copy()
    limits = children.pieces[:, outputs : outputs + sites.shape[1]].copy()
    limits[is_idle := np.isnan(sites[..., 0])] = 0.0
    limits[..., 0] -= np.where(is_idle, 0.0, sites[..., 0])
    limits /= np.sqrt(np.where(is_idle, 1.0, sites[..., 1]))[..., None]
    means, covariances = mixture.states(children)
    sizes = np.linalg.norm(roots := root(covariances), axis=1)
    return _Kept(
        children.log_weights.copy(),
        before.promises[children.parents],
        children.spells.copy(),
        children.means.copy(),
        sites,
        np.hstack([data, limits[:, ~is_idle.all(axis=0)]]),
        children.pieces[:, rules.state_rows],
        means,
        roots[..., sizes.max(axis=0) > _NO_SPREAD * sizes.max()],
    )


def _triangle(rows: np.ndarray) -> np.ndarray:
    """Triangular rows with the same sums of squares."""
    return np.asarray(np.linalg.qr(rows, "r"))


def _log_fits(futures: np.ndarray, means: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """The log mean of each future's likelihood, [A, b], under each belief."""
    count, rank = len(means), roots.shape[2]
    beliefs = np.zeros((count, futures.shape[2], rank + 1))
    beliefs[:, :-1, :-1], beliefs[:, :-1, -1], beliefs[:, -1, -1] = roots, means, 1.0
    fits = []
    for part in np.array_split(futures, 1 + len(futures) * count // _AT_ONCE):
        prior = np.broadcast_to(np.eye(rank, rank + 1), (len(part), count, rank, rank + 1))
        factor = _triangle(np.concatenate([part[:, None] @ beliefs, prior], axis=2))
        pivots = np.abs(factor.diagonal(axis1=2, axis2=3))
        fits.append(-np.log(pivots[..., :-1]).sum(axis=2) - 0.5 * pivots[..., -1] ** 2)
    return np.concatenate(fits)


def _earlier(
    futures: np.ndarray, evidence: np.ndarray, motion: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """Add a quarter to each future, and integrate its shocks out."""
    states, shocks = motion.shape[1], len(scales)
    later = futures[..., :-1] @ motion
    later[..., 0] += futures[..., -1]
    rows = np.hstack([evidence, later])
    rows = np.dstack([rows[..., 1 + states :] * scales, rows[..., 1 : 1 + states], rows[..., :1]])
    prior = np.broadcast_to(np.eye(shocks, rows.shape[2]), (len(rows), shocks, rows.shape[2]))
    return _triangle(np.hstack([rows, prior]))[:, shocks : shocks + states, shocks:]


class Lines:
    """One pass of the filter, from which any number of lines can be drawn."""

    def __init__(self, mixture: Mixture) -> None:
        self.scales = mixture.system.sample.scales
        self.quarters = [
            _keep(mixture, t, children, before)
            for t, (_, _, children, before, _) in enumerate(mixture.filter())
        ]

    def draw(self, count: int, generator: np.random.Generator) -> list[list[Link]]:
        states = self.quarters[0].means.shape[1]
        # Lines that agree on all later quarters share a future, and the promise that it needs.
        futures, needed, own = (
            np.zeros((1, states, states + 1)),
            np.array([-1]),
            np.zeros(count, int),
        )
        lines: list[list[Link]] = [[] for _ in range(count)]
        for kept, scales in zip(self.quarters[::-1], self.scales[::-1], strict=True):
            at, promises = np.zeros((2, count), int)
            held = np.maximum(np.arange(kept.log_weights.shape[1]), kept.spells[:, None] > 0)
            for value in np.unique(needed):
                child, promise = np.nonzero(
                    ((held == value) | (value < 0)) & (kept.log_weights > -np.inf)
                )
                group, who = np.flatnonzero(needed == value), needed[own] == value
                logs = kept.log_weights[child, promise] + generator.gumbel(
                    size=(who.sum(), len(child))
                )
                if len(child) > 1:
                    fits = _log_fits(futures[group], kept.means[child], kept.roots[child])
                    logs += fits[np.searchsorted(group, own[who])]
                at[who], promises[who] = child[logs.argmax(axis=1)], promise[logs.argmax(axis=1)]
            for line, k, length in zip(lines, at, promises, strict=True):
                line.append(Link(kept.spells[k], length, kept.points[k], kept.sites[k]))
            pairs, own = np.unique(own * len(kept.spells) + at, return_inverse=True)
            later, at = np.divmod(pairs, len(kept.spells))
            futures = _earlier(futures[later], kept.evidence[at], kept.motion[at], scales)
            needed = kept.last[at]
        return [line[::-1] for line in lines]
