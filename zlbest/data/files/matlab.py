"""The series in MATLAB's .mat and .m files. As in Dynare, each vector is one."""

import collections
import dataclasses
import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zlbest.data.files.columns import Column, key
from zlbest.data.files.dates import parse_dates
from zlbest.data.files.sheets import Cell, text_of
from zlbest.data.files.tables import DATE_NAMES
from zlbest.data.quarters import match_quarter, numbered, span
from zlbest.errors import InputError
from zlbest.matlab.files import mat_variables
from zlbest.matlab.syntax import parse
from zlbest.matlab.workspace import Unknown, Workspace

# The columns of a wider matrix are not offered as series.
MAX_MATRIX_COLUMNS = 500


def mat_columns(content: bytes, origin: str) -> list[Column]:
    """The series in the bytes of a .mat file."""
    return _columns(mat_variables(content, origin), origin)


def script_columns(text: str, path: Path) -> list[Column]:
    """The series that the script at `path`, whose text is `text`, would leave."""
    workspace = Workspace(str(path), path.parent, patient=True)
    workspace.run(parse(text.replace("\r\n", "\n").replace("\r", "\n"), str(path)))
    return _columns(workspace.variables, str(path))


def _vectors(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any, bool]]:
    """Each series' name and values, and whether it is only a part of a variable."""
    for name, value in variables.items():
        if isinstance(value, dict) and not prefix:
            yield from _vectors(value, f"{name}.")
        elif isinstance(value, Unknown):
            yield prefix + name, value, True
        elif not isinstance(value, np.ndarray) or value.dtype == object or value.ndim != 2:
            continue
        elif min(value.shape) == 1 and value.size > 1:
            yield prefix + name, value.ravel(), bool(prefix)
        elif len(value) > 1 and value.shape[1] <= MAX_MATRIX_COLUMNS:
            for i, column in enumerate(value.T, start=1):
                yield f"{prefix}{name}.{i}", column, True


def _columns(variables: Mapping[str, Any], origin: str) -> list[Column]:
    @functools.cache
    def rows(count: int) -> tuple[pd.Index, list[str]]:
        return numbered(count), [f"{origin}, row {k}" for k in range(1, count + 1)]

    columns = []
    for name, values, part in _vectors(_with_dseries_names(variables)):
        if isinstance(values, Unknown):
            columns.append(Column.unreadable(name, origin, values.reason))
            continue
        cells: list[Cell] = [v if v == v else "" for v in values.astype(float).tolist()]
        periods, places = rows(len(cells))
        columns.append(Column(name, origin, periods, cells, places, spare=part, by_position=True))
    if not columns:
        raise InputError(f"{origin} holds no vector or matrix of numbers.")
    if all(column.spare or column.problem for column in columns):
        columns = [dataclasses.replace(column, spare=False) for column in columns]
    # A file also holds indices and other odds and ends; the series are the many of one length.
    sizes = collections.Counter(len(c.cells) for c in columns if not c.spare and not c.problem)
    usual = max(sizes, key=lambda size: size * sizes[size], default=0)
    columns = [
        column
        if column.problem or len(column.cells) == usual
        else dataclasses.replace(column, spare=True)
        for column in columns
    ]
    return _dated(columns, variables.get("INIT__"), usual)


def _with_dseries_names(variables: Mapping[str, Any]) -> Mapping[str, Any]:
    """Dynare's dseries saves a matrix DATA__, and the names of its columns in NAMES__."""
    table, names = variables.get("DATA__"), variables.get("NAMES__")
    if not isinstance(table, np.ndarray) or not isinstance(names, np.ndarray):
        return variables
    if table.ndim != 2 or names.size != table.shape[1]:
        return variables
    return {str(name): table[:, [i]] for i, name in enumerate(names.flat)}


def _dated(columns: list[Column], start: object, count: int) -> list[Column]:
    """Take dates from dseries' INIT__, or else from a vector such as `time`, if it holds dates."""
    periods = None
    if isinstance(start, str) and (first := match_quarter(start)) is not None:
        periods = span(first, first + count - 1)
    for column in columns:
        if periods is None and key(column.name) in DATE_NAMES and len(column.cells) == count > 0:
            try:
                periods = parse_dates([text_of(cell) for cell in column.cells], column.places)
            except InputError:  # Dynare ignores such a vector, so it may hold anything.
                continue
            columns = [other for other in columns if other is not column]
    return [
        dataclasses.replace(column, periods=periods, by_position=False)
        if periods is not None and len(column.cells) == count
        else column
        for column in columns
    ]
