"""Quadrature in which each point of a design has its own few nodes, whatever the number of shocks.

Tomorrow's kink lies across one direction of the shocks. Along it the rule is the trapezoidal one,
which is next to exact for smooth functions. Each point shifts its nodes by its own fraction of
their spacing, so the error at the kink has a mean of zero, and averages out in a regression. In the
other directions neighbouring nodes have opposite normal draws.
"""

import functools
from typing import NamedTuple

import numpy as np

from zlbest.kernels.jit import BLOCK

# Blocks of points take the sets in turn. With 8, what the sets' errors share moved the sd of
# inflation in as2013's deflation regime by 0.03; with 32, by 0.007.
_SETS = 32
_GOLDEN = (5**0.5 - 1) / 2  # neighbours' shifts then differ as much as they can
_WARP = 1.6  # nodes lie at sinh(_WARP s): a third closer in the middle, where the weight is


class Nodes(NamedTuple):
    shocks: np.ndarray  # tomorrow's regime, set, node, shock, column
    weights: np.ndarray  # set, node, column


@functools.lru_cache(maxsize=16)
def _standard(shocks: int, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes by (set, node, shock, column), with the kink across the first shock, and weights."""
    generator, points = np.random.default_rng(seed), _SETS * BLOCK
    if count == 2:  # good for slopes only
        draws = generator.standard_normal((_SETS, 1, shocks, BLOCK))
        return np.concatenate([draws, -draws], axis=1), np.full((_SETS, 2, BLOCK), 0.5)
    shifts = (np.arange(points)[:, None] * _GOLDEN + generator.random()) % 1
    steps = _WARP * (2 * (np.arange(count) + shifts) / count - 1)
    # Beyond 4.2 lies a mass of 3e-5, which is about what 16 nodes can resolve.
    first = min(3.7 + count / 32, 5.3) * np.sinh(steps) / np.sinh(_WARP)
    weights = np.exp(-(first**2) / 2) * np.cosh(steps)
    weights /= weights.sum(axis=1, keepdims=True)
    first -= (weights * first).sum(axis=1, keepdims=True)
    first /= np.sqrt((weights * first**2).sum(axis=1, keepdims=True))
    rest = generator.standard_normal((points, count // 2, shocks - 1))
    rest = np.stack([rest, -rest], axis=2).reshape(points, count, shocks - 1)
    for known in (np.ones_like(first), first):
        rest -= known[..., None] * ((weights * known)[:, None] @ rest)
    covariance = (rest * weights[..., None]).mT @ rest
    # Giving each point the exact covariance bends its draws, unless two or more count for a shock.
    if 1 / (weights[0] @ weights[0]) < 2 * (shocks - 1):
        covariance = covariance.mean(axis=0)
    rest = rest @ np.linalg.inv(np.linalg.cholesky(covariance)).mT
    nodes = np.concatenate([first[..., None], rest], axis=2)
    by_set = (np.moveaxis(a.reshape(_SETS, BLOCK, *a.shape[1:]), 1, -1) for a in (nodes, weights))
    nodes, weights = map(np.ascontiguousarray, by_set)
    return nodes, weights


def kink_nodes(directions: np.ndarray, count: int, blocks: int, seed: int = 0) -> Nodes:
    """`count` nodes, an even number or one, for each point of so many blocks.

    `directions` holds each regime's slopes of the margin on the shocks.
    """
    regimes, shocks = directions.shape
    if not shocks or count == 1:
        return Nodes(np.zeros((regimes, 1, 1, shocks, BLOCK)), np.ones((1, 1, BLOCK)))
    nodes, weights = (table[:blocks] for table in _standard(shocks, count, seed))
    if count == 2:
        return Nodes(np.tile(nodes, (regimes, 1, 1, 1, 1)), weights)
    turned = np.empty((regimes, *nodes.shape))
    for row, out in zip(directions, turned, strict=True):
        np.matmul(np.linalg.qr(np.column_stack([row, np.eye(shocks)]))[0], nodes, out=out)
    return Nodes(turned, weights)
