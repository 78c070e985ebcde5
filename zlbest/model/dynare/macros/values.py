"""The values of Dynare's macro language, and its operators and built-in functions."""

import itertools
import math
import operator
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

from zlbest.model.limits import MAX_MACRO_ITEMS, memory

# A bool, a float, a str, a tuple or an Array.
Value = Any


class Array(tuple[Value, ...]):
    """Written [1, 2]; a plain tuple is written (1, 2)."""


class MacroError(Exception):
    """The cause of a failure, to which the directive adds its place."""


_KINDS = {bool: "boolean", float: "real", str: "string", tuple: "tuple", Array: "array"}
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}
_LIBRARY = "exp log10 sin cos tan asin acos atan sqrt cbrt floor ceil trunc erf erfc gamma lgamma"
_REAL_FUNCTIONS: dict[tuple[str, int], Callable[..., float]] = {
    **{(name, 1): getattr(math, name) for name in _LIBRARY.split()},
    ("log", 1): math.log,
    ("ln", 1): math.log,
    ("abs", 1): abs,
    ("sign", 1): lambda x: (x > 0) - (x < 0),
    ("round", 1): lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    ("min", 2): min,
    ("max", 2): max,
    ("mod", 2): math.fmod,
    ("normpdf", 1): NormalDist().pdf,
    ("normcdf", 1): NormalDist().cdf,
    ("normpdf", 3): lambda x, mean, sd: NormalDist(mean, sd).pdf(x),
    ("normcdf", 3): lambda x, mean, sd: NormalDist(mean, sd).cdf(x),
}


def kind(value: Value) -> str:
    return _KINDS[type(value)]


def as_text(value: Value) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, str):
        return value
    items = ", ".join(map(as_text, value))
    return f"[{items}]" if isinstance(value, Array) else f"({items})"


def is_true(value: Value) -> bool:
    if not isinstance(value, bool | float):
        raise MacroError(f"a condition must be a boolean or a real, not this {kind(value)}")
    return bool(value)


def weigh(value: Value) -> int:
    """The items and characters in a value, which may not pass the limit."""
    if not isinstance(value, str | tuple):
        return 1
    total = len(value)
    for item in value if isinstance(value, tuple) else ():
        if isinstance(item, str | tuple):
            _require_room(total := total + weigh(item))
    _require_room(total)
    return total


def _require_room(items: float) -> None:
    if not items <= MAX_MACRO_ITEMS:
        raise MacroError(
            f"a macro value of {items:,.0f} items would need about {memory(32 * items)}; "
            f"the limit is {MAX_MACRO_ITEMS:,} items"
        )


def span(*ends: Value) -> Array:
    """first:last or first:step:last."""
    if not all(isinstance(end, float) for end in ends):
        raise MacroError("the ends and step of a range must be reals")
    at, step, last = ends if len(ends) == 3 else (ends[0], 1.0, ends[1])
    if step == 0 or at + step == at:
        raise MacroError("the step of this range is zero, or too small to move it")
    _require_room((last - at) / step + 1)
    items: list[float] = []
    # Dynare adds the step repeatedly, so its rounding decides whether the last item is there.
    while (at <= last if step > 0 else at >= last) and len(items) <= MAX_MACRO_ITEMS:
        items.append(at)
        at += step
    return Array(items)


def _product(first: Array, second: Array) -> Array:
    _require_room(len(first) * len(second))
    parts = ([item if type(item) is tuple else (item,) for item in x] for x in (first, second))
    return Array(a + b for a, b in itertools.product(*parts))


def binary(sign: str, a: Value, b: Value) -> Value:
    if sign in ("==", "!="):
        return (kind(a) == kind(b) and a == b) == (sign == "==")
    match kind(a), sign, kind(b):
        case ("real", _, "real") | ("string", _, "string") if sign in _ORDERINGS:
            return _ORDERINGS[sign](a, b)
        case "real", _, "real" if sign in _ARITHMETIC:
            return _ARITHMETIC[sign](a, b)
        case ("string", "+", "string") | ("array", "+", "array"):
            return type(a)(a + b)
        case "array", "-", "array":
            return Array(itertools.filterfalse(set(b).__contains__, a))
        case "array", "|", "array":
            return Array((*a, *dict.fromkeys(binary("-", b, a))))
        case "array", "&", "array":
            return Array(filter(set(a).__contains__, b))
        case "array", "*", "array":
            return _product(a, b)
        case "array", "^", "real" if b.is_integer() and 1 <= b <= 20:
            result = a
            for _ in range(int(b) - 1):
                result = _product(result, a)
            return result
    raise MacroError(f"the macro operation {kind(a)} {sign} {kind(b)} is not defined")


def unary(sign: str, value: Value) -> Value:
    """A sign, a negation, or a cast such as (string)."""
    sign = sign.strip("() \t")
    if sign == "!":
        return not is_true(value)
    if sign in "+-":
        return binary(sign, 0.0, value)
    if sign == "string":
        return as_text(value)
    if sign in ("array", "tuple"):
        return (Array if sign == "array" else tuple)(value if isinstance(value, tuple) else [value])
    if isinstance(value, tuple):
        if len(value) != 1:
            raise MacroError(f"only one item can be cast to {sign}, not {len(value)}")
        return unary(sign, value[0])
    if sign == "bool" and isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    return float(value) if sign == "real" else bool(float(value))


def select(value: Value, indices: list[Value]) -> Value:
    """value[indices], counted from 1. One index gives an item, and several give an array."""
    if not isinstance(value, str | tuple):
        raise MacroError(f"a {kind(value)} cannot be indexed")
    flat = [k for index in indices for k in (index if isinstance(index, Array) else [index])]
    for k in flat:
        if not (isinstance(k, float) and k.is_integer() and 1 <= k <= len(value)):
            raise MacroError(f"the index {as_text(k)} is not a whole number from 1 to {len(value)}")
    items = [value[int(k) - 1] for k in flat]
    if isinstance(value, str):
        return "".join(items)
    return items[0] if len(items) == 1 else Array(items)


def built_in(name: str, arguments: list[Value]) -> Value:
    first, kinds = arguments[0], [kind(item) for item in arguments]
    if (name, len(kinds)) in _REAL_FUNCTIONS and set(kinds) == {"real"}:
        return float(_REAL_FUNCTIONS[name, len(kinds)](*arguments))
    if len(kinds) == 1:
        if name in ("length", "isempty", "empty") and isinstance(first, str | tuple):
            return float(len(first)) if name == "length" else not first
        if name == "sum" and kinds == ["array"] and all(kind(item) == "real" for item in first):
            return float(sum(first))
        if name.startswith("is") and name[2:] in _KINDS.values():
            return kinds == [name[2:]]
    raise MacroError(f"there is no macro function {name}({', '.join(kinds)})")
