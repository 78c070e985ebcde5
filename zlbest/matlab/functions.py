"""The functions of MATLAB that do arithmetic and nothing else."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from zlbest.matlab.values import (
    LOOSE,
    Cells,
    Unsupported,
    Value,
    binary,
    check_size,
    elementwise,
    inverse,
    known,
    matrix,
    numbers,
    plain,
    refuse_if,
    require_real,
    scalar,
    tidy,
    truth,
    whole,
)


def _of_positive(function: Callable[[np.ndarray], np.ndarray]) -> Callable[..., np.ndarray]:
    def checked(array: np.ndarray) -> np.ndarray:
        require_real(array < 0)
        return function(array)

    return checked


def _special(name: str) -> Callable[[np.ndarray], np.ndarray]:
    def function(array: np.ndarray) -> np.ndarray:
        import scipy.special

        return getattr(scipy.special, name)(array)

    return function


def _log(value: Value) -> np.ndarray:
    return elementwise(_of_positive(np.log), "log", value)


def _common_logarithm(value: Value) -> np.ndarray:
    """Exact at powers of ten, where `floor` would show a rounding error."""
    found = _log(value) / math.log(10)
    return found if found.dtype == object else np.log10(numbers(value))


def _normal_cdf(value: Value, mean: Value = None, sd: Value = None) -> np.ndarray:
    if mean is not None:
        refuse_if(numbers(sd).dtype != object and ~(numbers(sd) > 0), "the sd is not positive")
        value = binary(binary(value, "-", mean), "./", sd)
    return 0.5 * elementwise(_special("erfc"), "erfc", numbers(value) / -math.sqrt(2))


def _shape(sizes: tuple[Value, ...]) -> tuple[int, int]:
    if len(sizes) == 1:
        refuse_if(not known(sizes[0]).size, "the size is empty")
        sizes = tuple(map(scalar, known(sizes[0]).flat))
    counts = [max(0, whole(size)) for size in sizes] or [1]
    if len(counts) > 2:
        raise Unsupported("arrays of more than two dimensions are not read")
    check_size(counts[0], counts[-1])
    return counts[0], counts[-1]


def _filled(number: float) -> Callable[..., np.ndarray]:
    return lambda *sizes: np.full(_shape(sizes), number)


def _axis(array: np.ndarray, dimension: Value) -> int:
    refuse_if(not array.size, "this function is given an empty matrix")
    if dimension is None:
        return int(len(array) == 1)
    if whole(dimension) not in (1, 2):
        raise Unsupported("a dimension is 1 or 2")
    return whole(dimension) - 1


def _along(function: Callable[..., Any], **options: Any) -> Callable[..., np.ndarray]:
    """A function that works down the columns, or along a single row."""

    def apply(value: Value, dimension: Value = None) -> np.ndarray:
        array = numbers(value)
        return function(array, axis=_axis(array, dimension), **options)

    return apply


def _mean(array: np.ndarray, axis: int, skip_missing: bool = False) -> np.ndarray:
    if skip_missing:
        return np.nansum(array, axis, keepdims=True) / (~np.isnan(array)).sum(axis, keepdims=True)
    return array.sum(axis, keepdims=True) / array.shape[axis]


def _variance(value: Value, by_count: Value = None, dimension: Value = None) -> np.ndarray:
    array = known(value)
    axis = _axis(array, dimension)
    weights = np.zeros(0) if by_count is None else plain(by_count)
    refuse_if(weights.size > 1 or not np.isin(weights, (0, 1)).all(), "weights are not supported")
    lost = 0 if by_count is not None and known(by_count).any() else 1
    squares = ((array - _mean(array, axis)) ** 2).sum(axis, keepdims=True)
    return squares / max(1, array.shape[axis] - lost)


def _extreme(function: np.ufunc, symbolic: str) -> Callable[..., np.ndarray]:
    def apply(value: Value, other: Value = None, dimension: Value = None) -> np.ndarray:
        if other is not None and dimension is None:
            is_mask = all(matrix(item).dtype == bool for item in (value, other))
            found = elementwise(function, symbolic, value, other)
            return found != 0 if is_mask else found
        refuse_if(other is not None and numbers(other).size, "the second argument must be []")
        array = matrix(value)
        axis = _axis(array, dimension)
        if array.dtype != object:
            return function.reduce(array, axis, keepdims=True)
        parts = np.split(array, array.shape[axis], axis)
        return functools.reduce(functools.partial(elementwise, function, symbolic), parts)

    return apply


def _difference(value: Value, order: Value = None, dimension: Value = None) -> np.ndarray:
    array = numbers(value)
    axis = _axis(array, dimension)
    count = 1 if order is None else whole(order)
    refuse_if(not 0 < count < array.shape[axis], "there are too few numbers for this difference")
    return np.diff(array, 1 if order is None else min(whole(order), array.shape[axis]), axis)


def _detrend(value: Value, kind: Value = "linear") -> np.ndarray:
    array = plain(value)
    if len(array) == 1 and array.size > 1:
        return _detrend(array.T, kind).T
    degree = {"constant": 0, "linear": 1}[kind] if isinstance(kind, str) else whole(kind)
    refuse_if(len(array) <= degree or not np.isfinite(array).all(), "this has no trend")
    check_size(len(array), degree + 1, degree + 1)
    basis = np.vander(np.linspace(-1, 1, len(array)), degree + 1)
    return array - basis @ (np.linalg.pinv(basis) @ array)


def extents(value: Value) -> tuple[int, ...]:
    """The numbers of rows and columns of any value."""
    if isinstance(value, str):
        return int(bool(value) or LOOSE.get()), len(value)
    return np.shape(value.items) if isinstance(value, Cells) else getattr(value, "shape", (1, 1))


def _size(value: Value, dimension: Value = None) -> np.ndarray:
    sizes = np.array([extents(value)], float)
    return sizes if dimension is None else sizes[:, [_axis(sizes, dimension)]]


def _reshape(value: Value, *sizes: Value) -> np.ndarray:
    if len(sizes) == 2:  # An empty size is whatever fits.
        shape = tuple(whole(size) if known(size).size else -1 for size in sizes)
        return matrix(value).reshape(shape, order="F")
    return matrix(value).reshape(_shape(sizes), order="F")


def _repeat(value: Value, *sizes: Value) -> np.ndarray:
    check_size(numbers(value).size, *_shape(sizes))
    refuse_if(0 in _shape(sizes), "a matrix is repeated no times")
    return np.tile(value, _shape(sizes))


def _evenly(first: Value, last: Value, count: Value = None) -> np.ndarray:
    check_size(size := 100 if count is None else whole(count))
    ends = known(first).item(), known(last).item()
    if size < 2 or not np.isfinite(ends).all():
        raise Unsupported("linspace takes finite ends, and at least two points")
    return np.linspace(*ends, size).reshape(1, -1)


def _diagonal(value: Value) -> np.ndarray:
    if 1 not in (array := matrix(value)).shape:
        refuse_if(not array.size, "this function is given an empty matrix")
        return tidy(np.diag(array).reshape(-1, 1))
    check_size(array.size, array.size)
    return np.diag(array.ravel())


def _kronecker(left: Value, right: Value) -> np.ndarray:
    check_size(numbers(left).size, numbers(right).size)
    return np.kron(numbers(left), numbers(right))


def _round(array: np.ndarray) -> np.ndarray:
    whole_part = np.trunc(array)  # NumPy would round halves to even
    return whole_part + np.where(np.abs(array - whole_part) >= 0.5, np.sign(array), 0.0)


def _cholesky(array: np.ndarray) -> np.ndarray:
    refuse_if(not np.isfinite(array).all(), "the matrix is not finite")
    return np.linalg.cholesky(array.T).T


def _gamma(array: np.ndarray) -> np.ndarray:
    refuse_if((array < 0) & (np.floor(array) == array), "gamma has a pole here")
    return _special("gamma")(array)


def _modulo(left: Value, right: Value) -> np.ndarray:
    found = elementwise(np.mod, "Mod", dividend := plain(left), divisor := plain(right))
    if LOOSE.get():
        return found
    ratio = dividend / divisor
    is_near = (divisor % 1 != 0) & (np.abs(ratio - np.round(ratio)) < 1e-12 * np.abs(ratio))
    refuse_if(np.isinf(divisor) | (is_near & (found != 0)), "this remainder depends on rounding")
    return np.where(divisor == 0, dividend, found)


def _demean(value: Value) -> np.ndarray:
    if LOOSE.get():
        return _detrend(value, "constant")
    array = known(value)
    refuse_if(np.isnan(array), "Dynare has two functions `demean`, which treat NaN differently")
    return array - _mean(array, _axis(array, None))


def _reduce_truth(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    def apply(value: Value, dimension: Value = None) -> np.ndarray:
        if dimension is None and known(value).shape in ((0, 0), (0, 1), (1, 0)):
            return np.full((1, 1), function(known(value)))
        return function(truth(value), _axis(known(value), dimension), keepdims=True)

    return apply


def _same_text(left: Value, right: Value) -> np.ndarray:
    refuse_if(isinstance(right, Cells), "a cell array is compared here")
    return np.full((1, 1), str.__eq__(left, right) is True)


_ELEMENTWISE: dict[str, tuple[Callable[..., Any], str]] = {
    "exp": (np.exp, "exp"),
    "sqrt": (_of_positive(np.sqrt), "sqrt"),
    "abs": (np.abs, "Abs"),
    "sign": (np.sign, "sign"),
    "sin": (np.sin, "sin"),
    "cos": (np.cos, "cos"),
    "tan": (np.tan, "tan"),
    "atan": (np.arctan, "atan"),
    "tanh": (np.tanh, "tanh"),
    "erf": (_special("erf"), "erf"),
}
_NUMERIC: dict[str, Callable[..., np.ndarray]] = {
    "floor": np.floor,
    "ceil": np.ceil,
    "fix": np.trunc,
    "round": _round,
    "isnan": np.isnan,
    "isinf": np.isinf,
    "isfinite": np.isfinite,
    "gamma": _gamma,
    "norminv": _special("ndtri"),
    "chol": _cholesky,
    "det": lambda array: scalar(np.linalg.det(array)),
}


def _one_argument(function: Callable[..., Any], symbolic: str = "") -> Callable[..., np.ndarray]:
    if symbolic:
        return lambda value: elementwise(function, symbolic, value)
    return lambda value: function(known(value))


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: _one_argument(*pair) for name, pair in _ELEMENTWISE.items()},
    **{name: _one_argument(function) for name, function in _NUMERIC.items()},
    "log": _log,
    "log10": _common_logarithm,
    "normcdf": _normal_cdf,
    "power": lambda base, exponent: binary(base, ".^", exponent),
    "mod": _modulo,
    "max": _extreme(np.fmax, "Max"),
    "min": _extreme(np.fmin, "Min"),
    "sum": _along(np.sum, keepdims=True),
    "prod": _along(np.prod, keepdims=True),
    "cumsum": _along(np.cumsum),
    "cumprod": _along(np.cumprod),
    "any": _reduce_truth(np.any),
    "all": _reduce_truth(np.all),
    "mean": _along(_mean),
    "nanmean": _along(_mean, skip_missing=True),
    "var": _variance,
    "std": lambda *arguments: np.sqrt(_variance(*arguments)),
    "diff": _difference,
    "detrend": _detrend,
    "demean": _demean,
    "pi": lambda: scalar(math.pi),
    "eps": lambda: scalar(np.finfo(float).eps),
    "true": _filled(True),
    "false": _filled(False),
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    **dict.fromkeys(("NaN", "nan"), _filled(math.nan)),
    **dict.fromkeys(("Inf", "inf"), _filled(math.inf)),
    "eye": lambda *sizes: np.eye(*_shape(sizes)),
    "size": _size,
    "numel": lambda value: scalar(math.prod(extents(value))),
    "length": lambda value: scalar(max(extents(value)) * (0 not in extents(value))),
    "isempty": lambda value: np.full((1, 1), 0 in extents(value)),
    "strcmp": _same_text,
    "reshape": _reshape,
    "linspace": _evenly,
    "repmat": _repeat,
    "diag": _diagonal,
    "kron": _kronecker,
    "inv": inverse,
    "transpose": lambda value: matrix(value).T,
    "flipud": lambda value: matrix(value)[::-1],
    "fliplr": lambda value: matrix(value)[:, ::-1],
    "double": numbers,
    "real": numbers,
    "deblank": str.rstrip,
    "strtrim": str.strip,
}
