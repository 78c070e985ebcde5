"""The functions of text and structures with which steady-state files build their statements."""

from typing import Any

import numpy as np

from zlbest.matlab.values import (
    LOOSE,
    Cells,
    Unsupported,
    Value,
    cell,
    join,
    known,
    refuse_if,
    scalar,
)

# This field marks a structure of Dynare's of which only some fields are known.
PARTIAL = {"": "partial"}


def as_text(value: Value) -> str:
    """Text, or a row of cells of it: before version 4.6, Dynare held names as rows of letters."""
    items = [*value.items.flat] if isinstance(value, Cells) and len(value.items) == 1 else [value]
    if not all(isinstance(item, str) for item in items):
        raise Unsupported("text is needed here")
    return "".join(items)


def _number_as_text(value: Value) -> str:
    """As `num2str` does, keep four decimals and at least five significant digits."""
    number = float(known(value).item())
    refuse_if(not abs(number) < 1e11, "this number is too large to be written as text")
    if number.is_integer():
        return str(int(number)) if LOOSE.get() else f"{number:.0f}"
    digits = np.floor(np.log10(abs(number))) if np.isfinite(number) else 0
    return f"{number:.{int(max(digits, 0)) + 5}g}"


def _equal(left: Value, right: Value) -> np.ndarray:
    def same(a: Value, b: Value) -> bool:
        return isinstance(a, str) and isinstance(b, str) and a == b

    items = [(side if isinstance(side, Cells) else cell(side)).items for side in (left, right)]
    return np.frompyfunc(same, 2, 1)(*items).astype(bool)


def _find(value: Value) -> np.ndarray:
    found = np.flatnonzero(known(value).ravel("F")) + 1.0
    if known(value).shape in ((0, 0), (1, 1)) and not LOOSE.get():
        return found.reshape(len(found), len(found))
    return found.reshape((1, -1) if len(value) == 1 else (-1, 1))


def _match(start: Value, names: Value, exact: Value = None) -> np.ndarray:
    test = str.startswith if exact is None else str.__eq__
    items = (names if isinstance(names, Cells) else cell(names)).items.flat
    found = [k + 1.0 for k, name in enumerate(items) if test(as_text(name), as_text(start))]
    return np.reshape(found, (-1, 1))


def _has_field(structure: Value, name: Value) -> np.ndarray:
    found = as_text(name) in dict.keys(structure)
    refuse_if("" in structure and not found, f"whether Dynare has the field '{name}' is not known")
    return np.full((1, 1), found)


def _field_names(structure: Value) -> Cells:
    refuse_if("" in structure, "not all the fields of this structure are known")
    return Cells(np.array([*filter(None, dict.keys(structure))], object).reshape(-1, 1))


TEXT_FUNCTIONS: dict[str, Any] = {
    "num2str": _number_as_text,
    "int2str": lambda value: str(int(np.trunc((x := known(value).item()) + np.copysign(0.5, x)))),
    "char": as_text,
    "deblank": lambda value: as_text(value).rstrip(),
    "strtrim": lambda value: as_text(value).strip(),
    "strcat": lambda *values: join([as_text(value).rstrip() for value in values], 1),
    "cellstr": lambda value: value if isinstance(value, Cells) else cell(as_text(value)),
    "strcmp": _equal,
    "strmatch": _match,
    "find": _find,
    "isfield": _has_field,
    "fieldnames": _field_names,
    # A complex number is refused where it arises.
    "isreal": lambda value: np.full((1, 1), isinstance(value, np.ndarray)),
    "imag": lambda value: np.zeros(known(value).shape),
    "rows": lambda value: scalar(len(value.items if isinstance(value, Cells) else known(value))),
}
