"""`fsolve`, `fzero` and `csolve`. Each is given a function of matrices, and gives its results."""

from collections.abc import Callable

import numpy as np

from zlbest.errors import InputError
from zlbest.matlab.values import Value, known, scalar

_TOLERANCE = 1e-6  # `fsolve`'s own default for the residuals; the search goes on to rounding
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
    return found.x.reshape(start.shape, order="F"), found.fun.reshape(-1, 1), solved


def _fsolve(
    function: Callable[..., Value], start: Value, _options: Value = None, *extra: Value
) -> list[Value]:
    root, residuals, solved = _search(function, start, extra)
    return [root, residuals, scalar(1 if solved else -2), {}]


def _fzero(
    function: Callable[..., Value], start: Value, _options: Value = None, *extra: Value
) -> list[Value]:
    import scipy.optimize

    if known(start).size == 2:
        root = scipy.optimize.brentq(
            lambda x: known(function(scalar(x), *extra)).item(), *start.flat, xtol=1e-15, disp=False
        )
        start = scalar(root)
    return _fsolve(function, start, None, *extra)


def _csolve(function: Callable[..., Value], start: Value, *others: Value) -> list[Value]:
    root, _, solved = _search(function, start, others[3:])
    return [root, scalar(0 if solved else 4)]


FINDERS: dict[str, Callable[..., list[Value]]] = {
    "fsolve": _fsolve,
    "fzero": _fzero,
    "csolve": _csolve,
}
