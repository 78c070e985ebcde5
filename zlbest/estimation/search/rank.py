"""Which parameters the observables' means and spectral density cannot tell apart.

At first order these are all that a likelihood depends on, so the parameters are locally
identified if their Jacobian has full rank (Qu and Tkachenko 2012).
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from zlbest.errors import ZlbestError
from zlbest.solvers.diagnostics.second_moments import transfer
from zlbest.solvers.solution import Solution

_FREQUENCIES = np.pi * ((np.arange(48) + 0.5) / 48) ** 2  # denser where persistence shows
_STEP = 1e-5  # of a parameter; central differences then leave an error near 1e-10
# A singular value of the scaled Jacobian below this is zero. In Smets and Wouters's model, exact
# dependence gave at most 4e-9, and the weakest direction that is identified 0.04.
_ZERO = 1e-6
_INVOLVED = 1e-3  # the least weight of a parameter in a direction that changes nothing


class Rank(NamedTuple):
    """`idle` parameters change nothing. Those of each of `groups` can offset one another."""

    rank: int
    idle: list[str]
    groups: list[list[str]]

    @property
    def unidentified(self) -> list[str]:
        return [*self.idle, *(name for group in self.groups for name in group)]

    def notice(self) -> str:
        parts = [f"{', '.join(self.idle)} cannot move the likelihood"] if self.idle else []
        parts += [f"{', '.join(group)} can offset one another" for group in self.groups]
        return f"not every parameter is identified: {'; '.join(parts)}" if parts else ""


def rank_check(
    solve: Callable[[Mapping[str, float]], Solution], point: Mapping[str, float], means: bool = True
) -> Rank:
    """At the values in `point`. Without `means`, the data are taken to be demeaned."""
    names, centre = list(point), _implied(solve(point))
    sd = np.sqrt(np.abs(centre[1].diagonal(axis1=1, axis2=2)))
    sd = np.maximum(sd, 1e-8 * sd.max()) + 1e-300

    def scaled(name: str, step: float) -> np.ndarray:
        mean, density = _implied(solve({**point, name: point[name] + step}))
        relative = ((density - centre[1]) / sd[:, :, None] / sd[:, None, :]).ravel()
        shift = ((mean - centre[0]) / np.median(sd, axis=0) * [[means], [True]]).ravel()
        return np.concatenate([shift, relative.real, relative.imag]) / np.sqrt(len(_FREQUENCIES))

    def column(name: str) -> np.ndarray:
        step = _STEP * max(abs(point[name]), 1e-2)
        try:
            return (scaled(name, step) - scaled(name, -step)) / (2 * _STEP)
        except ZlbestError:  # on the edge of its range, so it can move only inwards
            step *= 1 if point[name] <= 0 else -1
            return (4 * scaled(name, step) - scaled(name, 2 * step)) / (2 * _STEP)

    jacobian = np.column_stack([*map(column, names)])
    sizes = np.linalg.norm(jacobian, axis=0)
    moves = np.flatnonzero(sizes > _ZERO)
    idle = [name for name, size in zip(names, sizes, strict=True) if not size > _ZERO]
    if not len(moves):
        return Rank(0, idle, [])
    _, values, vectors = np.linalg.svd(np.linalg.qr(jacobian[:, moves] / sizes[moves], "r"))
    rank = int((values > _ZERO).sum())
    linked = np.abs(vectors[rank:].T @ vectors[rank:]) > _INVOLVED**2
    for _ in range(len(moves).bit_length()):
        linked = linked @ linked
    groups = dict.fromkeys(tuple(names[k] for k in moves[row]) for row in linked if row.any())
    return Rank(rank, idle, [*map(list, groups)])


def _implied(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """The observables' means and trends, and their spectral density by (frequency, pair)."""
    model, linear, given = solution.model, solution.linear, solution.parameters
    rows = np.array([model.variables.index(name) for name in model.observables])
    noise = np.diag([given[f"stderr_{name}"] ** 2 for name in model.observables])
    responses = np.array([transfer(linear, rows, frequency) for frequency in _FREQUENCIES])
    mean = np.where(linear.wanders[rows], 0.0, linear.steady[rows])
    levels = np.array([mean, model.trend_slopes(solution.point.constants)])
    return levels, responses @ responses.conj().swapaxes(1, 2) + noise
