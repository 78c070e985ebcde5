"""MATLAB's values, with their operators, concatenation and indexing.

Numbers are two-dimensional arrays: of floats, of booleans, or of SymPy expressions where they
depend on a model's parameters. Text is a str, a structure is a dict, and a cell array is `Cells`.
"""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from zlbest.errors import InputError
from zlbest.matlab.files import MAX_CELLS

# Inverting a matrix of formulas takes a time that grows with the factorial of its size.
MAX_SYMBOLIC_INVERSE = 6
_ROUNDING = 1e-14  # a number below this may be zero in Octave
_SINGULAR = 1 / np.finfo(float).eps  # the condition number at which Octave changes its method

Value = Any
EVERYTHING = slice(None)
# Release 0.2.0 departed from Octave in a few places, and what it stored keeps that meaning.
LOOSE = ContextVar("loose MATLAB", default=False)


@contextmanager
def loosely(is_loose: bool) -> Iterator[None]:
    """Set `LOOSE` inside the block."""
    token = LOOSE.set(is_loose)
    try:
        yield
    finally:
        LOOSE.reset(token)


class Unsupported(InputError):
    """Why an expression has no value. The workspace adds the file and line."""


@dataclass(frozen=True)
class Cells:
    """A cell array, whose `items` are a two-dimensional array of values."""

    items: np.ndarray


def scalar(number: Any) -> np.ndarray:
    """A number or a SymPy expression as a 1 by 1 matrix."""
    return tidy(np.full((1, 1), number, object))


def tidy(array: np.ndarray) -> np.ndarray:
    """Floats in place of SymPy expressions, if none of them holds a symbol."""
    if array.dtype != object or any(getattr(item, "free_symbols", None) for item in array.flat):
        return array
    return array.astype(float)


def numbers(value: Value) -> np.ndarray:
    """A value that must be a matrix, with 0 and 1 for false and true."""
    if not isinstance(value, np.ndarray):
        raise Unsupported("text, a structure or a cell array stands where numbers are needed")
    return value.astype(float) if value.dtype == bool else value


def matrix(value: Value) -> np.ndarray:
    """A value that must be a matrix. A mask stays one, since it indexes otherwise than numbers."""
    is_mask = isinstance(value, np.ndarray) and value.dtype == bool and not LOOSE.get()
    return value if is_mask else numbers(value)


def refuse_if(is_inexact: Any, cause: str) -> None:
    """Refuse a case in which the answer might not be Octave's."""
    holds = is_inexact.any() if isinstance(is_inexact, np.ndarray) else is_inexact
    if holds and not LOOSE.get():
        raise Unsupported(cause)


def truth(value: Value) -> np.ndarray:
    """Where a matrix is not zero."""
    if isinstance(value, np.ndarray) and value.dtype == bool:
        return value
    found = (array := known(value)) != 0
    refuse_if(found & ~(np.abs(array) >= _ROUNDING), "NaN or rounding decides whether this is true")
    return found


def known(value: Value) -> np.ndarray:
    """A matrix that must not depend on parameters, such as a condition or a size."""
    if (array := numbers(value)).dtype == object:
        raise Unsupported("a condition, size or index depends on the model's parameters")
    return array


def plain(value: Value) -> np.ndarray:
    """A known matrix, for the functions to which Octave refuses a mask."""
    refuse_if(matrix(value).dtype == bool, "true or false stands where a number is needed")
    return known(value)


def whole(value: Value) -> int:
    """A value that must be one whole number."""
    array = plain(value)
    if array.size != 1 or not float(array.item()).is_integer():
        raise Unsupported("a size or index is not a whole number")
    return int(array.item())


def check_size(*shape: int) -> None:
    """Refuse a matrix before it is made, if it is too large."""
    if max(math.prod(shape), *shape) > MAX_CELLS:
        raise Unsupported(f"a matrix has more than the limit of {MAX_CELLS:,} numbers")


def elementwise(numeric: Callable[..., Any], symbolic: str, *values: Value) -> np.ndarray:
    """Apply a NumPy function, or to formulas the SymPy function of the name `symbolic`."""
    arrays = _matched(*values)
    if all(array.dtype != object for array in arrays):
        return numeric(*arrays)
    import sympy

    return tidy(np.frompyfunc(getattr(sympy, symbolic), len(arrays), 1)(*arrays))


def _matched(*values: Value) -> list[np.ndarray]:
    arrays = [numbers(value) for value in values]
    try:
        check_size(*np.broadcast_shapes(*(array.shape for array in arrays)))
    except Unsupported:
        raise
    except ValueError:
        raise _mismatch(arrays) from None
    if any(array.dtype == object for array in arrays):
        return [_exact(array) for array in arrays]
    return arrays


def _exact(array: np.ndarray) -> np.ndarray:
    """Small whole numbers as integers, so that x^2 is a square and 0*x is 0."""
    import sympy

    def convert(item: Any) -> Any:
        small = isinstance(item, float) and item.is_integer() and abs(item) < 100
        return sympy.sympify(int(item) if small else item, strict=True)

    return np.frompyfunc(convert, 1, 1)(array)


def _mismatch(arrays: Sequence[np.ndarray]) -> Unsupported:
    sizes = dict.fromkeys("{} by {}".format(*array.shape) for array in arrays)
    return Unsupported(f"the sizes {' and '.join(sizes)} do not match")


def require_real(complex_where: np.ndarray) -> None:
    """NumPy gives NaN where MATLAB gives a complex number, and NaN would pass as missing."""
    if complex_where.any():
        raise Unsupported("the logarithm or a root of a negative number is not real")


def _power(base: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    if base.dtype != object and (is_negative := base < 0).any():
        require_real(is_negative & (exponent % 1 > 0))
        refuse_if(is_negative & ~(np.abs(exponent) < 2**31), "this power is not real")
    return base**exponent


def inverse(value: Value) -> np.ndarray:
    """The inverse of a square matrix."""
    if (array := numbers(value)).dtype != object:
        found = np.linalg.inv(array)
        condition = np.abs(array).sum(axis=0).max(initial=0) * np.abs(found).sum(axis=0).max(
            initial=0
        )
        refuse_if(not condition < _SINGULAR, "the matrix is singular, or nearly so")
        return found
    if len(array) > MAX_SYMBOLIC_INVERSE:
        raise Unsupported(f"a matrix of parameters has more than {MAX_SYMBOLIC_INVERSE} rows")
    import sympy

    square = sympy.Matrix(_exact(array))
    return np.array(square.adjugate() / square.det(method="berkowitz"), object)


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if left.shape[1] != right.shape[0]:
        raise _mismatch([left, right])
    check_size(len(left), right.shape[1])
    if object in (left.dtype, right.dtype):
        check_size(100 * left.size, right.shape[1])
        return tidy(_exact(left) @ _exact(right))
    return left @ right


def _solve(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if left.dtype == object or len(left) == left.shape[1]:
        return _product(inverse(left), right)
    check_size(left.shape[1], len(left))
    if np.linalg.matrix_rank(left) < left.shape[1]:
        raise Unsupported("the system of equations has many solutions")
    return _product(np.linalg.pinv(left), right)


_ARITHMETIC: dict[str, Callable[..., np.ndarray]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "\\": lambda left, right: right / left,
    "^": _power,
}
_LOGIC: dict[str, Callable[..., np.ndarray]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


def binary(left: Value, sign: str, right: Value) -> np.ndarray:
    """The value of `left sign right`. Without a dot, * / \\ and ^ act on whole matrices."""
    if sign in ("&", "|"):
        left, right = truth(left), truth(right)
    if sign in _LOGIC:
        return _LOGIC[sign](*_matched(known(left), known(right)))
    left, right = numbers(left), numbers(right)
    if sign == "*" and left.size != 1 and right.size != 1:
        return _product(left, right)
    if sign == "/" and right.size != 1:
        return _solve(right.T, left.T).T
    if sign == "\\" and left.size != 1:
        return _solve(left, right)
    if sign == "^" and (left.size != 1 or right.size != 1):
        refuse_if(not left.size, "an empty matrix is raised to a power")
        if (count := whole(right)) < 0:
            left = inverse(left)
        if left.dtype == object and abs(count) > MAX_SYMBOLIC_INVERSE:
            raise Unsupported("a matrix of parameters is raised to too high a power")
        return np.linalg.matrix_power(left, abs(count))
    return tidy(_ARITHMETIC[sign.lstrip(".")](*_matched(left, right)))


def span(first: Value, step: Value, last: Value) -> np.ndarray:
    """The row first:step:last."""
    start, stride, stop = (float(plain(value).item()) for value in (first, step, last))
    refuse_if(~np.isfinite([start, stride, stop]), "a range needs finite numbers")
    steps = (stop - start) / stride if stride else -1.0
    # An end that is missed by rounding alone counts as reached, but programs differ on how near.
    count = max(0, math.floor(steps + 1e-10) + 1)
    is_near = count - 1 - steps > 0 and abs(start + (count - 1) * stride - stop) > 2 * np.spacing(
        max(abs(start), abs(stop))
    )
    refuse_if(is_near, "whether this range reaches its end depends on rounding")
    check_size(count)
    row = start + stride * np.arange(count, dtype=float).reshape(1, -1)
    return row if LOOSE.get() else np.clip(row, min(start, stop), max(start, stop))


def join(parts: Sequence[Value], axis: int) -> Value:
    """Values side by side (axis 1) or one under another (axis 0)."""
    empty = [part for part in parts if isinstance(part, np.ndarray) and not part.size]
    parts = [part for part in parts if not isinstance(part, np.ndarray) or part.size]
    if len(parts) + len(empty) == 1 and not LOOSE.get():
        return [*parts, *empty][0]
    if any(part.shape != (0, 0) for part in empty):
        refuse_if(not parts, "empty matrices of some length are joined")
    if any(part.dtype != bool for part in empty) and not LOOSE.get():
        parts = [numbers(part) if isinstance(part, np.ndarray) else part for part in parts]
    if len(parts) < 2:
        return parts[0] if parts else np.zeros((0, 0))
    if axis == 1 and all(isinstance(part, str) for part in parts):
        check_size(sum(map(len, parts)))
        return "".join(parts)
    as_cells = any(isinstance(part, Cells | str) for part in parts)
    if as_cells and any(isinstance(part, np.ndarray) for part in parts):
        raise Unsupported("text and numbers are joined")
    if as_cells:
        arrays = [(part if isinstance(part, Cells) else cell(part)).items for part in parts]
    else:
        arrays = [part if isinstance(part, np.ndarray) else numbers(part) for part in parts]
    if len({array.shape[1 - axis] for array in arrays}) > 1:
        raise _mismatch(arrays)
    check_size(sum(array.size for array in arrays))
    joined = np.concatenate(arrays, axis)
    return Cells(joined) if as_cells else joined


def cell(value: Value) -> Cells:
    """A cell array that holds one value."""
    items = np.empty((1, 1), object)
    items[0, 0] = value
    return Cells(items)


def _positions(index: Value, extent: int) -> np.ndarray:
    """Positions counted from 0, in the shape of the index."""
    if index is EVERYTHING:
        return np.arange(extent).reshape(-1, 1)
    if isinstance(index, np.ndarray) and index.dtype == bool:
        found = np.flatnonzero(index.ravel("F"))
        if index.size == 1 and not LOOSE.get():
            return found.reshape(len(found), len(found))
        return found.reshape((1, -1) if len(index) == 1 else (-1, 1))
    array = known(index)
    if not ((array >= 1) & (array <= MAX_CELLS) & (array % 1 == 0)).all():
        raise Unsupported(f"an index is not a whole number from 1 to {MAX_CELLS:,}")
    return array.astype(int) - 1


def pick(array: np.ndarray, indices: Sequence[Value]) -> np.ndarray:
    """array(indices)."""
    if len(indices) > 2:
        raise Unsupported("arrays of more than two dimensions are not read")
    extents = array.shape if len(indices) == 2 else (array.size,)
    at = [_positions(index, extent) for index, extent in zip(indices, extents, strict=False)]
    if any((positions >= extent).any() for positions, extent in zip(at, extents, strict=False)):
        raise Unsupported("an index is outside a matrix of {} by {}".format(*array.shape))
    if len(at) == 2:
        check_size(at[0].size, at[1].size)
        return array[np.ix_(at[0].ravel("F"), at[1].ravel("F"))]
    if not at:
        return array
    found = array.ravel("F")[at[0]]
    if indices[0] is not EVERYTHING and array.size != 1 and 1 in array.shape and 1 in found.shape:
        return found.reshape((1, -1) if len(array) == 1 else (-1, 1))
    return found


def replaced(array: np.ndarray, indices: Sequence[Value], value: np.ndarray) -> np.ndarray:
    """A copy of the array after array(indices) = value, grown with zeros as far as needed."""
    if len(indices) not in (1, 2):
        raise Unsupported("arrays of more than two dimensions are not read")
    if value.shape == (0, 0):
        return _without(array, indices)
    if array.dtype == bool and array.size and value.dtype != bool:
        refuse_if(value.size != 1 or value.item() not in (0, 1), "numbers are put into a mask")
        value = value != 0
    is_masked = any(isinstance(index, np.ndarray) and index.dtype == bool for index in indices)
    refuse_if(is_masked and not array.size, "a mask chooses among no elements")
    if len(indices) == 1:
        at = _positions(indices[0], array.size).ravel("F")
        if at.max(initial=-1) < array.size:
            rows, columns = np.unravel_index(at, array.shape, "F") if at.size else (at, at)
        elif len(array) <= 1:
            rows, columns = 0 * at, at
        elif array.shape[1] == 1:
            rows, columns = at, 0 * at
        else:
            raise Unsupported("one index cannot make a matrix grow")
    else:
        extents = array.shape
        if not (
            array.size if LOOSE.get() else any(array.shape)
        ):  # A colon then takes its extent from the value.
            both = all(index is EVERYTHING for index in indices)
            extents = value.shape if both or 1 not in value.shape else (value.size, value.size)
        down, across = (_positions(*pair).ravel("F") for pair in zip(indices, extents, strict=True))
        shape = (len(down), len(across))
        refuse_if(0 in shape and not array.size, "no element of an empty matrix is set")
        check_size(*shape)
        if value.size != 1 and [n for n in shape if n != 1] != [n for n in value.shape if n != 1]:
            raise _mismatch([np.empty(shape), value])
        rows, columns = np.tile(down, len(across)), np.repeat(across, len(down))
    if value.size not in (1, len(rows)):
        raise _mismatch([rows.reshape(-1, 1), value])
    grown = np.maximum(array.shape, [rows.max(initial=-1) + 1, columns.max(initial=-1) + 1])
    check_size(*grown.tolist())
    result = np.zeros(grown, np.result_type(array, value))
    result[: len(array), : array.shape[1]] = array
    result[rows, columns] = value.ravel("F")
    return result


def _without(array: np.ndarray, indices: Sequence[Value]) -> np.ndarray:
    if len(indices) == 1 and 1 in array.shape:
        refuse_if(indices[0] is EVERYTHING, "only some elements of a vector can be deleted")
        axis, index = int(len(array) == 1), indices[0]
    elif len(indices) == 2 and any(index is EVERYTHING for index in indices):
        refuse_if(indices[0] is indices[1], "only some rows or columns can be deleted")
        axis = int(indices[0] is EVERYTHING)
        index = indices[axis]
    else:
        raise Unsupported("only whole rows or columns can be deleted")
    return np.delete(array, _positions(index, array.shape[axis]).ravel(), axis)
