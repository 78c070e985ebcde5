"""The Galerkin equations' Jacobian, nearly, as an operator that calls no equation of the model.

At a point x, a change d in the rules moves the error by about

    own(x) d(x) + the sum over regimes s of later(x, s) E[d(x', s)],

where the slopes are taken with no shock tomorrow. The terms' expectations are found once, so a
product takes three small matrix products. Single precision does for it: Newton's method corrects.
"""

from collections.abc import Sequence

import numpy as np

from zlbest.solvers.nonlinear.projection.regression import Regression


class Derivative:
    """`slopes` is by (error, today's rule and then each regime's tomorrow, point).

    `expected` has for each regime its terms' expectations at all points, by (term, point).
    """

    def __init__(
        self, parts: Sequence[Regression], slopes: np.ndarray, expected: Sequence[np.ndarray]
    ) -> None:
        self._parts, self._slopes = parts, np.nan_to_num(slopes).astype(np.float32)
        self._expected = [np.nan_to_num(terms.astype(np.float32), copy=False) for terms in expected]
        self._weighted = [part.weighted.astype(np.float32) for part in parts]
        self._weights = np.concatenate([part.design.weights for part in parts]).astype(np.float32)
        self._edges = np.cumsum([0, *(len(part.design.weights) for part in parts)]).tolist()

    def __call__(self, moves: Sequence[np.ndarray]) -> list[np.ndarray]:
        """From each regime's change in the unknowns to that in its equations, without the ridge."""
        pairs = zip(self._parts, moves, strict=True)
        changes = [(move.T @ part.inverse).astype(np.float32) for part, move in pairs]
        today = np.hstack([c @ terms for c, terms in zip(changes, self._weighted, strict=True)])
        later = (c @ terms for c, terms in zip(changes, self._expected, strict=True))
        errors = np.einsum("ikp,kp->ip", self._slopes, np.vstack([today / self._weights, *later]))
        runs = zip(self._parts, self._weighted, self._edges, self._edges[1:], strict=False)
        return [part.inverse @ (terms @ errors[:, a:b].T) for part, terms, a, b in runs]
