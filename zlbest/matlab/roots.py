"""`fsolve`, `fzero` and `csolve`. Each is given a function of matrices, and gives its results."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from zlbest.errors import InputError
from zlbest.matlab.values import LOOSE, Value, known, refuse_if, scalar

_TOLERANCE = 1e-6  # `fsolve`'s own default for the residuals; the search goes on to rounding
_WIDENING = (-0.01, 0.025, -0.05, 0.1, -0.25, 0.5, -1, 2.5, -5, 10, -50, 100, -500, 1000)
_PROBES = 33  # points of an interval at which a second change of sign is looked for
_OUTSIDE = 1e10  # a residual that sends the search back from where the function is not real


def _search(
    function: Callable[..., Value], start: Value, extra: tuple[Value, ...]
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The root, the residuals there, and whether they vanish."""
    import scipy.optimize

    def exact(x: np.ndarray) -> np.ndarray:
        return known(function(x.reshape(start.shape, order="F"), *extra)).ravel("F")

    def residuals(x: np.ndarray) -> np.ndarray:
        try:
            return np.nan_to_num(exact(x), nan=_OUTSIDE, posinf=_OUTSIDE, neginf=-_OUTSIDE)
        except InputError as problem:
            if "is not real" not in str(problem):
                raise
            return np.full(count, _OUTSIDE)

    first = known(start).ravel("F")
    count = len(exact(first))
    for method in ("hybr", "lm") if count == len(first) else ("lm",):
        # A short first step keeps the search by the root that the file's guess was meant for.
        found = scipy.optimize.root(
            residuals, first, method=method, tol=1e-14, options={"factor": 0.1}
        )
        if solved := bool(np.abs(found.fun).max() < _TOLERANCE):
            break
    if solved and not LOOSE.get():
        # Octave's search takes other steps than ours, so the root must not depend on the steps.
        other = scipy.optimize.root(residuals, first, method=method, options={"factor": 1.0})
        is_root = np.abs(other.fun).max() < _TOLERANCE
        is_apart = not np.allclose(other.x, found.x, rtol=1e-3, atol=1e-6)
        refuse_if(
            is_root and is_apart, "there are several roots near this guess; give a better one"
        )
    return found.x.reshape(start.shape, order="F"), found.fun.reshape(-1, 1), solved


def _fsolve(
    function: Callable[..., Value], start: Value, _options: Value = None, *extra: Value
) -> list[Value]:
    root, residuals, solved = _search(function, start, extra)
    if not (solved or LOOSE.get()):
        # Where a search that fails comes to rest is a matter of its steps.
        root = np.full(root.shape, np.nan)
    return [root, residuals, scalar(1 if solved else -2), {}]


def _fzero(
    function: Callable[..., Value], start: Value, _options: Value = None, *extra: Value
) -> list[Value]:
    import scipy.optimize

    def value(x: float) -> float:
        return known(function(scalar(x), *extra)).item()

    ends = known(start).ravel().tolist()
    refuse_if(len(ends) not in (1, 2), "fzero takes a guess or an interval")
    if len(ends) == 1 and not LOOSE.get():
        ends = _bracket(value, ends[0])
    if len(ends) == 2:
        start = scalar(scipy.optimize.brentq(value, *ends, xtol=1e-15, disp=False))
    if len(ends) == 2 and not LOOSE.get():
        signs = np.sign([value(x) for x in np.linspace(ends[0], ends[1], _PROBES)])
        changes = np.count_nonzero(np.diff(signs[signs != 0]))
        refuse_if(changes > 1, "there are several roots near this guess; give a narrower interval")
    found = _fsolve(function, start, None, *extra)
    refuse_if(found[2].item() < 0, "fzero finds no root")
    return found


def _bracket(value: Callable[[float], float], guess: float) -> list[float]:
    """The first interval with a change of sign among those that Octave tries, or else the guess."""
    centre = guess if abs(guess) >= 0.001 else math.copysign(0.1, guess or 1.0)
    sign = np.sign(value(guess))
    with suppress(InputError):  # the function may have no real value further out
        for end in centre * (1 + np.array(_WIDENING)):
            if sign * np.sign(value(end)) <= 0:
                return [guess, end]
    return [guess]


def _csolve(function: Callable[..., Value], start: Value, *others: Value) -> list[Value]:
    root, _, solved = _search(function, start, others[3:])
    return [root, scalar(0 if solved else 4)]


FINDERS: dict[str, Callable[..., list[Value]]] = {
    "fsolve": _fsolve,
    "fzero": _fzero,
    "csolve": _csolve,
}
