"""Follow an equilibrium as the shocks grow from zero to their full size."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from zlbest.errors import SolutionError

Rules = TypeVar("Rules")

_FIRST_SIZES = (1 / 2, 1 / 8, 1 / 64)  # risk goes with the square, so the last leaves 0.02% of it
_FOLD = ("no equilibrium", "other equilibrium")  # the failures that show a branch turning back


class BranchEnds(SolutionError):
    """The equilibrium was found up to `reached` times the model's shocks, and no further."""

    def __init__(self, message: str, reason: str = "no equilibrium", reached: float = 0.0) -> None:
        super().__init__(message, reason)
        self.reached = reached


def follow(attempt: Callable[[float, Rules | None], Rules], resolution: float) -> Rules:
    """Solve at the full shocks: directly if that works, and otherwise by continuation.

    Parameters
    ----------
    attempt
        Solves with the shocks times its first argument, starting from its second or, if that is
        None, from the steady state. It raises SolutionError unless its answer is on the branch.
    resolution
        The search gives up when a step of this share of the size reached fails. With infinity,
        only the direct attempt is made.

    Returns
    -------
    Rules
        What `attempt` gives at a size of one.
    """

    def tried(size: float, start: Rules | None) -> Rules | SolutionError:
        try:
            return attempt(size, start)
        except SolutionError as failure:
            return failure
        except np.linalg.LinAlgError:
            return SolutionError("the decision rules have no finite value on part of the grid")

    if not isinstance(direct := tried(1.0, None), SolutionError):
        return direct
    for reached in _FIRST_SIZES if math.isfinite(resolution) else ():
        if not isinstance(found := tried(reached, None), SolutionError):
            break
    else:
        also = ", also with much smaller shocks" * math.isfinite(resolution)
        raise SolutionError(f"{direct}{also}", direct.reason)
    step, growth = min(reached, 0.25), 2.0 if reached < 0.5 else 1.0
    while reached < 1:
        size = min(reached + step, 1.0)
        if not isinstance(further := tried(size, found), SolutionError):
            found, reached, step = further, size, growth * step
        elif size - reached > resolution * reached:
            step, growth = (size - reached) / 2, 1.0
        else:
            share = f"{min(reached, 0.99):.{2 + (reached < 0.1)}f}"
            ends = "its branch ends" + " or the solver's reach does" * (further.reason not in _FOLD)
            raise BranchEnds(
                f"it was found up to {share} times these shocks, where {ends} (beyond that, "
                f"{further})",
                reached=reached,
            )
    return found
