"""Frozen records as flat tables of named arrays, which files can hold without pickles."""

import dataclasses
import typing
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

Arrays = Mapping[str, np.ndarray]
Record = TypeVar("Record")


class PicklesFields:
    """A dataclass that pickles without its cached properties, which may hold compiled code."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _field_names(type(self))}


def _field_names(kind: Any) -> tuple[str, ...]:
    """Those of a dataclass or a named tuple; other types have none."""
    if dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind))
    return getattr(kind, "_fields", ())


def nest(prefix: str, arrays: Arrays) -> dict[str, np.ndarray]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def under(prefix: str, arrays: Arrays) -> dict[str, np.ndarray]:
    """The inverse of `nest`."""
    return {k[len(prefix) + 1 :]: v for k, v in arrays.items() if k.startswith(f"{prefix}.")}


def flatten(record: Any, *omitted: str) -> dict[str, np.ndarray]:
    """A record's numbers and arrays by field name, such as "rules.basis.centre"."""
    arrays: dict[str, np.ndarray] = {}
    for name in _field_names(type(record)):
        if name not in omitted:
            value = getattr(record, name)
            is_record = bool(_field_names(type(value)))
            arrays |= nest(name, flatten(value)) if is_record else {name: np.asarray(value)}
    return arrays


def unflatten(kind: type[Record], arrays: Arrays, **omitted: Any) -> Record:
    """The inverse of `flatten`, given the omitted fields. An absent one takes its default."""
    hints, values = typing.get_type_hints(kind), dict(omitted)
    for name in _field_names(kind):
        if name in omitted:
            continue
        if _field_names(hints[name]):
            values[name] = unflatten(hints[name], under(name, arrays))
        elif name in arrays:
            values[name] = arrays[name] if hints[name] is np.ndarray else arrays[name].item()
    return kind(**values)
