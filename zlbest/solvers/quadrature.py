"""Integration rules for independent standard normal shocks."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import scipy

from zlbest.kernels.jit import BLOCK

_MOST_SPREAD = 64  # shocks; more are met only in local solutions, whose errors need no fine rule


class Quadrature(NamedTuple):
    """Nodes by (block, shock, column) and weights by (block, column), padded with zero weights."""

    nodes: np.ndarray
    weights: np.ndarray


@functools.cache
def normal_rule(shocks: int, budget: int) -> Quadrature:
    """The finest Gauss-Hermite product rule within `budget` nodes.

    Where that leaves under three nodes a shock, it gives way to symmetric Sobol' points with the
    exact covariance.
    """
    each = min(int(budget ** (1 / max(shocks, 1)) + 1e-9), 8 + budget // 8, 150)
    if shocks == 1:
        # Evenly spaced nodes lie closer than Gauss's in the middle, where a kink matters most.
        nodes = np.linspace(-5.2, 5.2, max(budget, BLOCK))[:, None]
        weights = np.exp(-(nodes[:, 0] ** 2) / 2)
        nodes = nodes / np.sqrt(weights @ nodes**2 / weights.sum())
    elif each >= 3:
        points, masses = np.polynomial.hermite_e.hermegauss(each)
        picks = np.array(list(itertools.product(range(each), repeat=shocks)), np.int64)
        nodes, weights = points[picks], masses[picks].prod(axis=1)
        # Far nodes add next to nothing to the integral but can leave the domain of the equations.
        keep = weights > 1e-6 * weights.max()
        nodes, weights = nodes[keep], weights[keep] / weights[keep].sum()
        # Turned off the axes, the nodes meet a kink in a single shock at many different distances.
        turn = np.linalg.qr(np.random.default_rng(0).standard_normal((shocks, shocks)))[0]
        nodes = nodes / np.sqrt(weights @ nodes**2) @ turn
    else:
        half = _scattered(shocks, budget)
        half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
        nodes, weights = np.concatenate([half, -half]), np.ones(2 * len(half))
    blocks = -(-len(weights) // BLOCK)
    padding = blocks * BLOCK - len(weights)
    nodes = np.pad(nodes, ((0, padding), (0, 0))).reshape(blocks, BLOCK, shocks)
    weights = np.pad(weights / weights.sum(), (0, padding)).reshape(blocks, BLOCK)
    return Quadrature(np.ascontiguousarray(nodes.transpose(0, 2, 1)), weights)


def _scattered(shocks: int, budget: int) -> np.ndarray:
    """Half of the nodes. With very many shocks, random ones that just fix the covariance."""
    if shocks > _MOST_SPREAD:
        return np.random.default_rng(0).standard_normal((2 * shocks, shocks))
    from scipy.stats import qmc

    return scipy.special.ndtri(qmc.Sobol(shocks, seed=0).random_base2(int(np.log2(budget)) - 1))


def product_rule(counts: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Hermite nodes by (node, shock) and their weights, with `counts` nodes by shock."""
    nodes, weights = np.zeros((1, 0)), np.ones(1)
    for count in counts:
        points, masses = np.polynomial.hermite_e.hermegauss(count)
        nodes = np.column_stack([nodes.repeat(count, axis=0), np.tile(points, len(nodes))])
        weights = np.outer(weights, masses).ravel()
    keep = weights > 1e-6 * weights.max()  # as in normal_rule
    nodes, weights = nodes[keep], weights[keep] / weights[keep].sum()
    spread = np.sqrt(weights @ nodes**2)
    return np.ascontiguousarray(nodes / np.where(spread > 0, spread, 1.0)), weights
