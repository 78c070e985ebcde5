"""The least of a loss over a few bounded parameters, some values of which have no equilibrium."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import scipy

from zlbest._warnings import held_warnings, warn
from zlbest.errors import InputError, SolutionError

_TRIALS = 400  # for each parameter, in one search
_FIRST_STEP = 0.2  # of a parameter's range, or of its size if that is less
_RUNAWAY = 1e3  # times its starting size: no longer a rule that anyone would follow


def minimise(
    loss: Callable[[dict[str, float]], float],
    start: Mapping[str, float],
    bounds: Mapping[str, tuple[float, float]],
    tolerance: float,
    where: str,
) -> tuple[dict[str, float], float]:
    """A local minimum, and the loss there. `tolerance` is a share of each parameter's size.

    The simplex method needs no slopes, and takes a failure for an infinite loss. It can stall, so
    it starts again from its answer until that stays put.
    """
    names = list(start)
    low, high = np.array([bounds.get(name, (-math.inf, math.inf)) for name in names], float).T
    for name, is_ordered in zip(names, low < high, strict=True):
        if not is_ordered:
            raise InputError(f"{where}: the lower bound of {name} must be below its upper bound")
    point = np.clip([start[name] for name in names], low, high)
    size = np.minimum(high - low, np.maximum(np.abs(point), 1.0))
    known: dict[bytes, float] = {}

    def at(scaled: np.ndarray) -> float:
        if (key := scaled.tobytes()) not in known:
            try:
                with held_warnings():
                    known[key] = loss(dict(zip(names, (scaled * size).tolist(), strict=True)))
            except (InputError, SolutionError) as failure:
                if not known:
                    cause = f"{failure}; the search must start from values that have an equilibrium"
                    if isinstance(failure, SolutionError):
                        raise SolutionError(cause, failure.reason) from None
                    raise
                known[key] = math.inf
        return known[key] if math.isfinite(known[key]) else math.inf

    point, low, high = point / size, low / size, high / size
    if at(point) == math.inf:
        raise SolutionError(f"{where}: the loss is not finite at the start", "undefined measure")
    for _ in range(4):
        steps = np.diag(np.where(high - point >= point - low, _FIRST_STEP, -_FIRST_STEP))
        options = {"initial_simplex": np.vstack([point, point + steps]), "fatol": math.inf}
        options |= {"xatol": tolerance, "maxfev": _TRIALS * len(names)}
        found = scipy.optimize.minimize(
            at, point, method="Nelder-Mead", bounds=[*zip(low, high, strict=True)], options=options
        )
        gain, point = at(point) - found.fun, found.x
        if is_done := gain <= tolerance / 10 * abs(found.fun):
            break
    best = dict(zip(names, (point * size).tolist(), strict=True))
    if far := [name for name, x in zip(names, point, strict=True) if abs(x) > _RUNAWAY]:
        warn(f"{where}: the loss keeps falling as {', '.join(far)} grows; give it bounds")
    elif not is_done:
        raise SolutionError(f"{where}: the search for the best rule did not settle", "no maximum")
    return best, at(point)
