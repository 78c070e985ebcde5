"""Levenberg and Marquardt's remedy for rounds of the fit that overshoot, quarter by quarter.

Where the model cannot reach the data, a rule's curvature times the large misfit holds the states
back. Slopes know nothing of that, and send them far to one side and then to the other. So a quarter
whose states swing back is pulled to where they last were, harder at each swing. The pull moves no
point at which the rounds would rest, and it stands in for that curvature.
"""

import numpy as np

_SWING, _CREEP = 1.0, 0.1  # moves of a state, in its unconditional sds
# The pull is a precision in the same units. On as2013's sunspot in 2000, ten sds of the errors from
# the data, first pulls of 1 to 16 and easings of 0.5 to 0.7 all come within 5 of the likelihood.
_FIRST, _HARDER, _EASIER = 4.0, 4.0, 0.7


class Damping:
    """`anchors` and `pulls` are those of `LinearModel`, and change in place."""

    def __init__(self, rest: np.ndarray, sizes: np.ndarray) -> None:
        self.rest, self.sizes, self.anchors = rest, sizes, rest.copy()
        self.strength, self.pulls = np.zeros(len(rest)), np.zeros((len(rest), len(sizes)))
        self.move = np.zeros_like(self.pulls)

    def update(self, means: np.ndarray, probabilities: np.ndarray) -> float:
        """Take a round's mean states; give their largest move in a damped quarter, in sds."""
        # A state that moves only at the bound has no sd to speak of.
        sizes = np.maximum(self.sizes, 0.1 * np.abs(means - self.rest).max(axis=(0, 1)))
        move = np.einsum("trk,tr->tk", means - self.anchors, probabilities) / sizes
        length, turn = np.abs(move).max(axis=1, initial=0.0), (move * self.move).sum(axis=1)
        swings = (length > _SWING) & (turn < 0)
        self.strength[swings] = np.maximum(_HARDER * self.strength[swings], _FIRST)
        self.strength[(length > _CREEP) & (turn > 0)] *= _EASIER
        self.move, self.anchors[:] = move, means
        self.pulls[:] = np.sqrt(self.strength[:, None]) / sizes
        return float(length[self.strength > 0].max(initial=0.0))
