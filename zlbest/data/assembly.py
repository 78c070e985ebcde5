"""Pick or compute each wanted observable from the columns of all the sources."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zlbest._warnings import warn
from zlbest.data.files.columns import Column, Fault, key, listing
from zlbest.data.observables import (
    FORMULAS,
    SMALL_FORMULAS,
    SMALL_SERIES,
    Formula,
    is_rebased,
    is_transformation,
)
from zlbest.data.quarters import span
from zlbest.data.series import check_units, quarterly
from zlbest.errors import InputError


class Observables(NamedTuple):
    """Observables before a sample is chosen. `first_row` is the period of the file's first row."""

    frame: pd.DataFrame
    faults: list[tuple[str, Fault]]  # by observable and quarter
    first_row: Any


def assemble(
    columns: list[Column],
    wanted: Sequence[str] | None,
    all_rows: bool = False,
    formulas: Mapping[str, str] | None = None,
) -> Observables:
    """The `wanted` observables. With `all_rows`, empty rows at the file's ends are kept.

    One that has no column is computed by its entry in `formulas`, or else by its own name's.
    """
    if not columns:
        raise InputError("The data have dates but no series.")
    names = _default_names(_usable(columns)) if wanted is None else list(wanted)
    by_key: dict[str, list[Column]] = {}
    for item in columns:
        by_key.setdefault(key(item.name), []).append(item)
    direct = {name: _find(by_key.get(key(name), []), name) for name in names}
    _check_distinct(names, direct)
    rules = {name: FORMULAS.get((formulas or {}).get(name, name.lower())) for name in names}
    absent = {
        name: formula
        for name, formula in rules.items()
        if direct[name] is None and (formula is None or _lacks(columns, formula))
    }
    if absent:
        raise InputError(_absence(columns, absent))
    series, faults = {}, []
    for name, column in direct.items():
        if column is None:
            series[name] = _compute(columns, rules[name])
            continue
        values, found = column.parsed()
        if found and values.isna().all():
            raise InputError(found[0].message)
        series[name] = quarterly(column, values)
        faults += [(name, Fault(_quarter(period), message)) for period, message in found]
    used = [column for column in direct.values() if column is not None]
    _check_aligned(used, series)
    for name, values in series.items():
        if np.isnan(values.to_numpy()).all():
            raise InputError(
                f"The data give no whole quarter of {name}. Monthly series need three months, "
                "inflation two quarters, and output growth nine quarters of population."
            )
    starts, ends = zip(*map(_extent, series.values()), strict=True)
    # Ragged ends are a user's choice in ready-made data, but an accident in FRED's downloads.
    computed = len(used) < len(direct)
    start, end = (max(starts), min(ends)) if computed else (min(starts), max(ends))
    if start > end:
        spans = ", ".join(f"{n} {a}:{b}" for n, a, b in zip(names, starts, ends, strict=True))
        raise InputError(f"The series have no quarter in common: {spans}.")
    first_row = start
    if not computed:
        indexes = {id(column.periods): column.periods for column in used}.values()
        first_row = min(_quarter(index.min()) for index in indexes)
        # A faulty cell at either end must not pass for a series that is merely shorter.
        edges = [start, end, *(fault.period for _, fault in faults)]
        if all_rows:
            edges += [first_row, *(_quarter(index.max()) for index in indexes)]
        start, end = min(edges), max(edges)
    return Observables(pd.DataFrame(series).reindex(span(start, end)), faults, first_row)


def _extent(values: pd.Series) -> tuple[Any, Any]:
    """The periods of the first and the last figure."""
    known = np.flatnonzero(~np.isnan(values.to_numpy()))
    return values.index[known[0]], values.index[known[-1]]


def _quarter(period: Any) -> Any:
    return period.asfreq("Q") if isinstance(period, pd.Period) else period


def _check_aligned(used: list[Column], series: dict[str, pd.Series]) -> None:
    """Series with no dates line up only with others of the same length."""
    undated = [column for column in used if column.by_position]
    if len({isinstance(values.index, pd.PeriodIndex) for values in series.values()}) > 1:
        raise InputError(
            f"{undated[0].origin}: {undated[0].name} has no dates, but other series have. "
            "Give the quarter of its first row with --first-quarter."
        )
    if len({len(column.cells) for column in undated}) > 1:
        sizes = listing(f"{len(column.cells)} of {column.name}" for column in undated)
        raise InputError(
            f"{undated[0].origin}: series with no dates must have one length, "
            f"but there are {sizes}."
        )


def _default_names(columns: list[Column]) -> list[str]:
    """The three US observables for FRED's series, and otherwise every column."""
    names = [column.name for column in columns]
    raw = {s for s in SMALL_SERIES for n in names if n.upper() == s or is_transformation(n, s)}
    familiar = all(key(name) in SMALL_FORMULAS or name.upper() in SMALL_SERIES for name in names)
    # FEDFUNDS needs no transforming, so among a user's own series it is one of them.
    if raw - {"FEDFUNDS"} or (raw and familiar):
        return list(SMALL_FORMULAS)
    if familiar:
        return [name for name in SMALL_FORMULAS if name in map(key, names)]
    return list(dict.fromkeys(key(name) if key(name) in SMALL_FORMULAS else name for name in names))


def _usable(columns: list[Column]) -> list[Column]:
    """The columns to give when none is asked for by name."""
    flaws = [(column, _flaw(column)) for column in columns if not column.spare]
    kept = [column for column, flaw in flaws if not flaw]
    if not kept:
        return columns  # Parsing them then names the first cell that is not a number.
    skipped: dict[tuple[str, str], list[str]] = {}
    for column, flaw in flaws:
        if flaw:
            skipped.setdefault((column.origin, flaw), []).append(column.name)
    for (origin, flaw), names in skipped.items():
        message = f"{origin}: skipped the column {listing(names)}, which {flaw}"
        warn(message, stacklevel=2)
    return kept


def _flaw(column: Column) -> str:
    if column.problem:
        return f"cannot be read. {column.problem}"
    if all(cell == "" for cell in column.cells):
        return "is empty."
    return "holds only text." if column.is_text() else ""


def _find(columns: list[Column], name: str) -> Column | None:
    found = [column for column in columns if key(column.name) == key(name)]
    # A model may observe both y and Y, but our own names mean one thing in any case.
    if name.lower() not in SMALL_FORMULAS and name.upper() not in SMALL_SERIES:
        found = [column for column in found if column.name == name] or found
    if len(found) > 1:
        origins = " and ".join(dict.fromkeys(column.origin for column in found))
        choose = ", or give --sheet" if origins.count(", sheet ") > 1 else ""
        raise InputError(f"{name} appears more than once, in {origins}. Keep one{choose}.")
    return found[0] if found else None


def _raw(columns: list[Column], series: str) -> Column | None:
    rebased = (column for column in columns if is_rebased(column.name, series))
    return _find(columns, series) or next(rebased, None)


def _check_distinct(names: list[str], direct: dict[str, Column | None]) -> None:
    if not names:
        raise InputError("No observables were asked for; list them in the model's varobs.")
    users: dict[tuple[str, int], str] = {}
    for name in names:
        if (other := users.get(use := (key(name), id(direct[name])))) is not None:
            raise InputError(f"The observables {other} and {name} each need their own column.")
        users[use] = name


def _lacks(columns: list[Column], formula: Formula) -> list[str]:
    return [series for series in formula.series if _raw(columns, series) is None]


def _absence(columns: list[Column], absent: Mapping[str, Formula | None]) -> str:
    wanted, wrong = [], []
    for name, formula in absent.items():
        if formula is None:
            wanted.append(name)
            continue
        lacking = _lacks(columns, formula)
        wanted.append(f"{name} (or {' and '.join(lacking)} to compute it)")
        wrong += [
            f"{column.origin}: {column.name} is {series} in the wrong units (FRED's percent "
            f"changes, logs or another transformation); download {series} untransformed. "
            for series in lacking
            for column in columns
            if is_transformation(column.name, series)
        ]
    shown = listing(column.name for column in sorted(columns, key=lambda column: column.spare))
    origins = listing(dict.fromkeys(column.origin for column in columns))
    return (
        f"{''.join(wrong)}The data lack {', '.join(wanted)}. Found {shown} in {origins}. "
        f"If a column has another name, give --rename COLUMN={next(iter(absent))}."
    )


def _compute(columns: list[Column], formula: Formula | None) -> pd.Series:
    assert formula is not None
    inputs = []
    for series in formula.series:
        column = _raw(columns, series)
        assert column is not None
        check_units(series, column)
        inputs.append(quarterly(column, column.values()))
    return formula.compute(*inputs)
