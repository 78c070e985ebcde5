"""Newton's method and eigenvalues for a function whose Jacobian is known only by its products.

The unknowns and the values are in units in which one is a large change, and the Jacobian is near
the identity in all but a few directions.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

_MOST_DIRECTIONS = 100
_FORCING = 0.05  # a linear solve leaves this share of the residual (Dembo and others 1982)
_POOR_STEPS = 3  # that fail to halve the residual, as steps do where there is no root


def jacobian(function: Function, point: np.ndarray, nudge: float) -> Function:
    """The Jacobian's product with a vector of length one, by forward differences."""
    value = function(point)
    return lambda direction: (function(point + nudge * direction) - value) / nudge


def _orthogonal(vector: np.ndarray, basis: np.ndarray) -> np.ndarray:
    vector = vector - (basis @ vector) @ basis
    return vector - (basis @ vector) @ basis


def _norm(vector: np.ndarray) -> float:
    return float(np.sqrt(vector @ vector))


class _Subspace:
    """Moves whose products with one Jacobian are orthonormal, as in the method GCR."""

    def __init__(self, product: Function, size: int) -> None:
        self.product, self.count = product, 0
        room = np.empty((4, min(_MOST_DIRECTIONS, size), size))
        self.tried, self.images, self.moves, self.effects = room

    def solve(self, value: np.ndarray, goal: float) -> np.ndarray:
        """The move that brings the linearised function within `goal` of zero, or nearest."""
        left = _orthogonal(value, self.effects[: self.count])
        while (k := self.count) < len(self.tried) and _norm(left) > goal:
            direction = _orthogonal(left, self.tried[:k])
            if k and _norm(direction) < 1e-3 * _norm(left):  # no progress, so go on as GMRES does
                direction = _orthogonal(self.effects[k - 1], self.tried[:k])
            direction /= _norm(direction)
            self.images[k] = effect = self.product(direction)
            parts = self.effects[:k] @ effect
            effect = effect - parts @ self.effects[:k]
            if not (length := _norm(effect)) > 1e-8:
                break
            self.tried[k], self.effects[k] = direction, effect / length
            self.moves[k] = (direction - parts @ self.moves[:k]) / length
            left -= (self.effects[k] @ left) * self.effects[k]
            self.count += 1
        return -(self.effects[: self.count] @ value) @ self.moves[: self.count]

    def learn(self, move: np.ndarray, effect: np.ndarray) -> None:
        """Make the inverse take what the subspace holds of `effect` to `move` (Broyden 1965)."""
        parts, moves = self.effects[: self.count] @ effect, self.moves[: self.count]
        if parts @ parts > 0.99 * (effect @ effect):
            moves += np.outer(parts / (parts @ parts), move - parts @ moves)


class Root(NamedTuple):
    point: np.ndarray  # the best that was found
    residual: float  # the function's norm there
    is_found: bool
    jacobian: np.ndarray  # the last, within the directions that were tried with it


@np.errstate(all="ignore")
def newton_krylov(
    function: Function,
    point: np.ndarray,
    tolerance: Callable[[], float],
    slopes: Callable[[np.ndarray], Function],
    first: Function | None = None,
    is_patient: bool = True,
) -> Root:
    """Look for a root near `point`, and give up as soon as the steps stop paying.

    `tolerance` gives the residual that is acceptable where `function` was called last, and `slopes`
    the product with the Jacobian at a point. A Jacobian is kept, with Broyden's corrections, for as
    long as it serves. The `first` one may be a cheap guess. Unless it `is_patient`, one poor step
    with a fresh Jacobian ends the search.
    """
    value, poor, seen = function(point), 0, np.zeros((0, 0))
    size, enough, radius, slow = _norm(value), tolerance(), 1.0, 0
    space = _Subspace(first, len(point)) if first else None
    while size > enough and poor < (_POOR_STEPS if is_patient else 1):
        is_fresh, before = space is None, size
        space = space or _Subspace(slopes(point), len(point))
        move = space.solve(value, max(_FORCING * size, 0.7 * enough))
        seen = space.tried[: space.count] @ space.images[: space.count].T
        share = longest = min(1.0, radius / (_norm(move) + 1e-300))
        for _ in range(4 if is_fresh else 1):
            trial = function(point + share * move)
            if _norm(trial) < (1 - 0.1 * share) * size:
                space.learn(share * move, trial - value)
                point, value, size, enough = point + share * move, trial, _norm(trial), tolerance()
                break
            share /= 3
        if is_fresh and size == before:
            break
        if share == longest < 1 and size < (1 - share / 2) * before:
            radius *= 2  # the step was cut short, and still did as much as it should
        elif size > 0.5 * before:
            # One slow step may be due to curvature, which the correction has now taken in.
            poor, slow = poor + is_fresh, slow + 1 + (size > 0.8 * before)
        if slow > 1 or space.count > 0.9 * _MOST_DIRECTIONS:
            space, slow = None, 0
    return Root(point, size, size <= enough, seen)


def ritz_values(
    product: Function, start: np.ndarray, most: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Ever better estimates of a matrix's outer eigenvalues, by Arnoldi's method.

    They come with the norms of their residuals, which bound their errors if the matrix is normal.
    """
    most = min(most, len(start))
    basis, hessenberg = np.zeros((most + 1, len(start))), np.zeros((most + 1, most))
    basis[0] = start / _norm(start)
    for k in range(most):
        image = product(basis[k])
        hessenberg[: k + 1, k] = basis[: k + 1] @ image
        image = _orthogonal(image, basis[: k + 1])
        hessenberg[k + 1, k] = length = _norm(image)
        if (is_last := not length > 1e-5 or k == most - 1) or k % 3 == 2:
            values, vectors = np.linalg.eig(hessenberg[: k + 1, : k + 1])
            yield values, length * np.abs(vectors[-1])
        if is_last:
            return
        basis[k + 1] = image / length
