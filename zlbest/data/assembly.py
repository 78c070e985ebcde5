"""Pick or compute each wanted observable from the columns of all the sources."""

import re
import warnings
from collections.abc import Sequence

import pandas as pd

from zlbest.data.observables import (
    FORMULAS,
    SMALL_FORMULAS,
    SMALL_SERIES,
    is_rebased,
    is_transformation,
)
from zlbest.data.series import check_units, quarterly
from zlbest.data.tables import Column
from zlbest.errors import InputError, ZlbestWarning


def assemble(columns: list[Column], wanted: Sequence[str] | None) -> pd.DataFrame:
    if not columns:
        raise InputError("The data have dates but no series.")
    names = _default_names(_without_text(columns)) if wanted is None else list(wanted)
    direct = {name: _find(columns, name) for name in names}
    _check_distinct(names, direct)
    absent = [name for name in names if direct[name] is None and _lacks(columns, name)]
    if absent:
        raise InputError(_absence(columns, absent))
    series = {
        name: _compute(columns, name) if column is None else quarterly(column)
        for name, column in direct.items()
    }
    for name, values in series.items():
        if values.isna().all():
            raise InputError(
                f"The data give no whole quarter of {name}. Monthly series need three months, "
                "inflation two quarters, and output growth nine quarters of population."
            )
    starts = [values.first_valid_index() for values in series.values()]
    ends = [values.last_valid_index() for values in series.values()]
    # Ragged ends are a user's choice in ready-made data, but an accident in FRED's downloads.
    computed = any(column is None for column in direct.values())
    start, end = (max(starts), min(ends)) if computed else (min(starts), max(ends))
    if start > end:
        spans = ", ".join(f"{n} {a}:{b}" for n, a, b in zip(names, starts, ends, strict=True))
        raise InputError(f"The series have no quarter in common: {spans}.")
    return pd.DataFrame(series).reindex(pd.period_range(start, end, freq="Q", name="quarter"))


def _default_names(columns: list[Column]) -> list[str]:
    """The three US observables for FRED's series, and otherwise every column."""
    names = [column.name for column in columns]
    raw = {s for s in SMALL_SERIES for n in names if n.upper() == s or is_transformation(n, s)}
    familiar = all(_key(name) in SMALL_FORMULAS or name.upper() in SMALL_SERIES for name in names)
    # FEDFUNDS needs no transforming, so among a user's own series it is one of them.
    if raw - {"FEDFUNDS"} or (raw and familiar):
        return list(SMALL_FORMULAS)
    if familiar:
        return [name for name in SMALL_FORMULAS if name in map(_key, names)]
    return list(
        dict.fromkeys(_key(name) if _key(name) in SMALL_FORMULAS else name for name in names)
    )


def _key(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name).casefold()


def _without_text(columns: list[Column]) -> list[Column]:
    kept = [column for column in columns if not column.is_text()]
    if not kept:
        return columns  # Parsing them then names the first cell that is not a number.
    for column in columns:
        if column.is_text():
            message = f"{column.origin}: skipped the column {column.name}, which holds only text."
            warnings.warn(message, ZlbestWarning, stacklevel=2)
    return kept


def _find(columns: list[Column], name: str) -> Column | None:
    found = [column for column in columns if _key(column.name) == _key(name)]
    # A model may observe both y and Y, but our own names mean one thing in any case.
    if name.lower() not in SMALL_FORMULAS and name.upper() not in SMALL_SERIES:
        found = [column for column in found if column.name == name] or found
    if len(found) > 1:
        origins = " and ".join(dict.fromkeys(column.origin for column in found))
        raise InputError(f"{name} appears more than once, in {origins}. Keep one.")
    return found[0] if found else None


def _raw(columns: list[Column], series: str) -> Column | None:
    rebased = (column for column in columns if is_rebased(column.name, series))
    return _find(columns, series) or next(rebased, None)


def _check_distinct(names: list[str], direct: dict[str, Column | None]) -> None:
    if not names:
        raise InputError("No observables were asked for; list them in the model's varobs.")
    for position, name in enumerate(names):
        for other in names[:position]:
            if _key(name) == _key(other) and direct[name] is direct[other]:
                raise InputError(f"The observables {other} and {name} each need their own column.")


def _lacks(columns: list[Column], name: str) -> list[str]:
    formula = FORMULAS.get(name.lower())
    return [s for s in formula.series if _raw(columns, s) is None] if formula else [name]


def _absence(columns: list[Column], absent: list[str]) -> str:
    wanted, wrong = [], []
    for name in absent:
        if name.lower() not in FORMULAS:
            wanted.append(name)
            continue
        lacking = _lacks(columns, name)
        wanted.append(f"{name} (or {' and '.join(lacking)} to compute it)")
        wrong += [
            f"{column.origin}: {column.name} is {series} in the wrong units (FRED's percent "
            f"changes, logs or another transformation); download {series} untransformed. "
            for series in lacking
            for column in columns
            if is_transformation(column.name, series)
        ]
    names = [column.name for column in columns]
    shown = ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")
    origins = ", ".join(dict.fromkeys(column.origin for column in columns))
    return f"{''.join(wrong)}The data lack {', '.join(wanted)}. Found {shown} in {origins}."


def _compute(columns: list[Column], name: str) -> pd.Series:
    formula = FORMULAS[name.lower()]
    inputs = []
    for series in formula.series:
        column = _raw(columns, series)
        assert column is not None
        check_units(series, column)
        inputs.append(quarterly(column))
    return formula.compute(*inputs)
