"""The variance of a log-likelihood, estimated from the one pass that gave it.

The particles are divided into families, and children stay in their parent's. Different families
are uncorrelated, so the chance H that two draws come from different ones falls, over a run, by the
factor 1 + var(Z) / Z^2 (Lee and Whiteley 2018). For a lognormal Z, the fall in log H is then the
variance of log Z. Systematic resampling keeps a family together, so it is just a range of places.
"""

import math
from typing import NamedTuple

import numpy as np

from zlbest.filters.particle.cloud import Weights
from zlbest.kernels.jit import BLOCK, inner

_FAMILIES = 64  # a variance from this many has a relative error of sqrt(2 / 64)
_FEWEST = 5.0  # with fewer left, in effect, H says little more, and new families are formed


class Families(NamedTuple):
    """Family g has the places from `edges[g]` up to `edges[g + 1]`."""

    edges: np.ndarray
    shares: np.ndarray  # of the weight, without the rounding that resampling adds

    @classmethod
    def of(cls, particles: int) -> "Families":
        count = min(_FAMILIES, particles)
        edges = np.arange(count + 1) * particles // count
        return cls(edges, np.diff(edges) / particles)


@inner
def follow(families: Families, weights: Weights, offset: float, children: int) -> float:
    """The variance that these weights add. The families then pass to the resampled particles."""
    edges, shares = families
    count = len(shares)
    particles, start, below = edges[count], 0, 0.0
    before = after = concentration = 0.0
    for g in range(count):
        end = edges[g + 1]
        block = max(end - 1, 0) // BLOCK
        within = 0.0
        for i in range(end - block * BLOCK):
            within += weights.relative[block, i]
        upto = weights.before[block] + weights.scale[block] * within
        before += shares[g] ** 2
        shares[g] += upto - below - (end - start) / particles
        after += shares[g] ** 2
        concentration += (upto - below) ** 2
        edges[g + 1] = min(max(math.ceil(upto * children - offset), 0), children)
        start, below = end, upto
    edges[count] = children
    if max(after, concentration) * _FEWEST > 1.0:
        for g in range(count):
            edges[g + 1] = (g + 1) * children // count
            shares[g] = (edges[g + 1] - edges[g]) / children
    # One family with all the weight shows only that the variance is large.
    return math.log((1.0 - before) / max(1.0 - after, 1.0 / particles)) if count > 1 else math.inf
