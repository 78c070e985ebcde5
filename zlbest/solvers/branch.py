"""Follow an equilibrium as the shocks grow from zero to their full size."""

import logging
import math
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from zlbest.errors import SolutionError

Found = TypeVar("Found")

_FIRST_SIZES = (1 / 2, 1 / 8, 1 / 64)  # risk goes with the square, so the last leaves 0.02% of it
_PATIENCE = 2.0  # seconds, after which each further attempt is announced
log = logging.getLogger("zlbest.solvers")


class Unreached(SolutionError):
    """The equilibrium was found up to `reached` times the model's shocks, and no further."""

    def __init__(self, message: str, reason: str = "no convergence", reached: float = 0.0) -> None:
        super().__init__(message, reason)
        self.reached = reached


class BranchEnds(Unreached):
    """The branch was seen to turn back at `reached`, so beyond that it has no equilibrium."""


def _share(size: float) -> str:
    return f"{min(size, 0.99):.{2 + (size < 0.1)}f}"


def follow(
    attempt: Callable[[float, Found | None], Found],
    resolution: float,
    fold: Callable[[Found], float | None] = lambda _: None,
) -> Found:
    """Solve at the full shocks: directly if that works, and otherwise by continuation.

    Parameters
    ----------
    attempt
        Solves with the shocks times its first argument, starting from its second or, if that is
        None, from the steady state. It raises SolutionError unless its answer is on the branch.
    resolution
        The search gives up when a step of this share of the size reached fails. With infinity,
        only the direct attempt is made.
    fold
        The size at which the branch through a solution is seen to turn back, if that is near.

    Returns
    -------
    Found
        What `attempt` gives at a size of one.
    """
    began = time.perf_counter()

    def tried(size: float, start: Found | None) -> Found | SolutionError:
        if time.perf_counter() - began > _PATIENCE:
            log.info("following the equilibrium: %.2f times the shocks", size)
        try:
            return attempt(size, start)
        except SolutionError as failure:
            return failure
        except np.linalg.LinAlgError:
            return SolutionError("the equations do not determine the rules at some states")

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
        elif (end := fold(found)) is not None and end < 1:
            message = f"it was found up to {_share(end)} times these shocks, where its branch ends"
            raise BranchEnds(f"{message} by turning back", "no equilibrium", end)
        else:
            raise Unreached(
                f"it was found up to {_share(reached)} times these shocks, and beyond that the "
                f"solver failed ({further}), which is no proof that there is none",
                further.reason,
                reached,
            )
    return found
