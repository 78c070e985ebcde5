"""From sources to one table of observables."""

import dataclasses
import datetime
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from zlbest._paths import bundled
from zlbest._warnings import warn
from zlbest.data.assembly import Observables, assemble
from zlbest.data.files.columns import Column, dated_from, renamed
from zlbest.data.files.sheets import read_bytes
from zlbest.data.files.sources import Part, read_file, read_frame
from zlbest.data.files.workbooks import is_workbook
from zlbest.data.fred.client import fetch
from zlbest.data.fred.vintages import choose_vintages, parse_vintage
from zlbest.data.masks import mask_quarters
from zlbest.data.observables import (
    FORMULAS,
    MEDIUM_FORMULAS,
    SMALL_FORMULAS,
    SMALL_SERIES,
    series_for,
)
from zlbest.data.quarters import parse_quarter, select_sample
from zlbest.data.series import list_periods
from zlbest.errors import InputError

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


class _Found(NamedTuple):
    columns: list[Column]
    source: str
    vintage: str | None  # None when the source does not say.


def load_data(
    *sources: Source,
    sample: str | None = None,
    fred: bool = False,
    vintage: str | None = None,
    columns: Sequence[str] | None = None,
    mask: Sequence[str] = (),
    rename: Mapping[str, str] | None = None,
    first_quarter: str | None = None,
    sheet: str | int | None = None,
    cells: str | None = None,
) -> pd.DataFrame:
    """Quarterly observables, from files, DataFrames, FRED or the bundled snapshot.

    For the data that a model's file names, use `model_data`.

    Parameters
    ----------
    sources
        Paths or DataFrames holding raw FRED series or ready-made observables. With none, the
        bundled snapshot.
    sample
        The first and last quarter, like "1984Q1:2007Q4", or like "9:32" if there are no dates.
    fred
        Download the series, with the key in FRED_API_KEY.
    vintage
        A date like "2013-01-30". It picks FRED's data as they stood that day, or a file's vintage
        column.
    columns
        The observables to return, in order. They match in any letter case.
    mask
        Observations to treat as missing, like "2020Q2:2020Q3" or "output_growth=2020Q2".
    rename
        New names by old, like {"PI": "inflation"}. A column's number, from 1, also names it.
    first_quarter
        The quarter of the first row, like "1984Q1", for data that have no dates.
    sheet
        The one sheet of a workbook to read, by name or by number from 1.
    cells
        The range of that sheet to read, like "B1:D200", with the header in its first row.

    Returns
    -------
    pandas.DataFrame
        Floats, with NaN where one is missing. The index, `quarter`, holds quarters, or the numbers
        1, 2, ... if the data have no dates. `attrs["source"]` and `attrs["vintage"]` say where
        the figures came from.
    """
    if sheet is not None or cells is not None:
        require_workbook(sources)
    wanted = [columns] if isinstance(columns, str) else columns
    table = gather(sources, fred, vintage, wanted, rename, first_quarter, Part(sheet, cells))
    return finish(table, sample, mask)


def gather(
    sources: Sequence[Source],
    fred: bool,
    vintage: str | None,
    wanted: Sequence[str] | None,
    rename: Mapping[str, str] | None,
    first_quarter: str | None,
    part: Part,
    all_rows: bool = False,
    formulas: Mapping[str, str] | None = None,
) -> Observables:
    """The observables over all the periods that the sources cover."""
    if fred and sources:
        raise InputError("Give either data files or --fred, not both.")
    if sources:
        found = find_columns(sources, vintage, rename, first_quarter, part)
        return table_of(found, wanted, all_rows, formulas)
    day = None if vintage is None else parse_vintage(vintage)
    computed = _computable(wanted or (), rename or {}, formulas or {})
    series = series_for(computed.values())
    medium = not set(computed.values()) <= set(SMALL_FORMULAS)
    found = _from_fred(day, series) if fred else _from_snapshot(day, medium)
    if rename:  # Here the names to change are those of computed observables.
        whole = assemble(found.columns, list(computed), formulas=computed).frame
        found = found._replace(columns=read_frame(whole, f"the {found.source}"))
    return table_of(_as_told(found, rename, first_quarter), wanted, all_rows, formulas)


def find_columns(
    sources: Sequence[Source],
    vintage: str | None,
    rename: Mapping[str, str] | None,
    first_quarter: str | None,
    part: Part,
) -> _Found:
    """The columns of the user's sources."""
    day = None if vintage is None else parse_vintage(vintage)
    return _as_told(_from_sources(sources, day, part), rename, first_quarter)


def _as_told(found: _Found, rename: Mapping[str, str] | None, first_quarter: str | None) -> _Found:
    columns = renamed(found.columns, rename or {})
    if first_quarter is not None:
        columns = dated_from(columns, parse_quarter(first_quarter))
    return found._replace(columns=columns)


def table_of(
    found: _Found, wanted: Sequence[str] | None, all_rows: bool, formulas: Mapping[str, str] | None
) -> Observables:
    """The observables in some columns, labelled with their source."""
    table = assemble(found.columns, wanted, all_rows, formulas)
    last = table.frame.index[-1]
    last = last if isinstance(last, pd.Period) else f"period {last}"
    table.frame.attrs = {"source": found.source, "vintage": found.vintage or f"through {last}"}
    return table


def _computable(
    wanted: Sequence[str], rename: Mapping[str, str], formulas: Mapping[str, str]
) -> dict[str, str]:
    """The formula of each observable that FRED or the snapshot is to supply."""
    asked = {name.lower(): formulas.get(name, name.lower()) for name in (*rename, *wanted)}
    for name in set(map(str.lower, rename.values())) - set(map(str.lower, rename)):
        if name not in (*SMALL_FORMULAS, *MEDIUM_FORMULAS):
            asked.pop(name, None)  # A renamed observable stands for it.
    asked = {name: formula for name, formula in asked.items() if formula in FORMULAS}
    if rename and asked.keys() & MEDIUM_FORMULAS.keys():  # Columns are also renamed by number.
        return {name: name for name in MEDIUM_FORMULAS} | asked
    if set(asked.values()) <= set(SMALL_FORMULAS):
        return {name: name for name in SMALL_FORMULAS} | asked
    return asked


def finish(
    table: Observables, sample: str | None, mask: Sequence[str], sparse: Sequence[str] = ()
) -> pd.DataFrame:
    """The sample of a table, masked. A faulty cell that is left in it is refused.

    Gaps are named, except in the `sparse` series.
    """
    frame = select_sample(table.frame, sample)
    kept = mask_quarters(frame.fillna(0.0), mask).notna()
    for name, fault in table.faults:
        if fault.period in kept.index and kept.at[fault.period, name]:
            raise InputError(fault.message)
    gaps = frame.isna().to_numpy() & kept.to_numpy() & ~frame.columns.isin(sparse)
    for k in gaps.any(axis=0).nonzero()[0]:
        name, missing = frame.columns[k], list_periods(frame.index[gaps[:, k]])
        warn(f"{frame.attrs['source']}: {name} is missing in {missing}.", stacklevel=3)
    return mask_quarters(frame, mask)


def is_workbook_source(source: Source) -> bool:
    """Whether `source` is the path of an Excel workbook."""
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(os.path.expanduser(source)):
        return False
    return is_workbook(read_bytes(Path(os.path.expanduser(source))))


def require_workbook(sources: Sequence[Source]) -> None:
    """Refuse a sheet or a range that would apply to nothing."""
    for source in sources:
        if isinstance(source, str | os.PathLike) and not os.path.exists(os.path.expanduser(source)):
            return  # Reading it gives the better message.
    if not any(map(is_workbook_source, sources)):
        raise InputError("A sheet or a range of cells applies only to an Excel workbook.")


def _from_snapshot(vintage: datetime.date | None, medium: bool) -> _Found:
    label, names = "bundled FRED snapshot", list(SMALL_SERIES)
    if medium:
        label = f"{label} of October 2022"
        names = ["sw2007/quarterly", "sw2007/monthly", "gust2017/quarterly"]
    found = _from_sources([bundled("data") / f"{name}.csv" for name in names], vintage, Part())
    columns = [dataclasses.replace(column, origin=f"the {label}") for column in found.columns]
    return _Found(columns, label, None)


def _from_fred(vintage: datetime.date | None, names: Sequence[str]) -> _Found:
    downloads = {series: fetch(series, vintage) for series in names}
    columns = []
    for series, download in downloads.items():
        frame = pd.Series(download.observations, dtype=float).to_frame(series)
        columns += read_frame(frame, f"FRED's {series}")
    day = vintage or min(download.day for download in downloads.values())
    return _Found(columns, "FRED", str(day))


def _from_sources(sources: Sequence[Source], vintage: datetime.date | None, part: Part) -> _Found:
    columns, labels = [], []
    for position, source in enumerate(sources, start=1):
        if isinstance(source, pd.DataFrame):
            labels.append("DataFrame" if len(sources) == 1 else f"DataFrame {position}")
            columns += read_frame(source, labels[-1])
        elif isinstance(source, str | os.PathLike):
            path = Path(os.path.expanduser(source))
            chosen = [] if part.sheet is None else [f"sheet {part.sheet}"]
            chosen += [part.cells] if part.cells else []
            within = f" ({', '.join(chosen)})" if chosen and is_workbook_source(path) else ""
            labels.append(path.name + within)
            columns += read_file(path, part)
        else:
            raise InputError(
                f"A data source is a path or a DataFrame, not {type(source).__name__}."
            )
    columns, dates = choose_vintages(columns, vintage)
    return _Found(columns, ", ".join(labels), ", ".join(map(str, dates)) or None)
