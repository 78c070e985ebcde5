"""From sources to one table of observables."""

import dataclasses
import datetime
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from zlbest._paths import bundled
from zlbest.data.assembly import assemble
from zlbest.data.fred import fetch
from zlbest.data.masks import mask_quarters
from zlbest.data.observables import SERIES, SMALL_SERIES, is_medium
from zlbest.data.quarters import select_sample
from zlbest.data.series import list_periods
from zlbest.data.tables import Column, read_file, read_frame
from zlbest.data.vintages import choose_vintages, parse_vintage
from zlbest.errors import InputError, ZlbestWarning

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
) -> pd.DataFrame:
    """Quarterly observables: floats indexed by quarter, with NaN where one is missing.

    Args:
        sources: Paths or DataFrames holding raw FRED series or ready-made observables.
            With none, the bundled snapshot.
        sample: The first and last quarter, like "1984Q1:2007Q4".
        fred: Download the series, with the key in FRED_API_KEY.
        vintage: A date like "2013-01-30". It picks FRED's data as they stood that day, or a
            file's vintage column.
        columns: The observables to return, in order. They match in any letter case.
        mask: Observations to treat as missing, like "2020Q2:2020Q3" or "output_growth=2020Q2".

    `attrs["source"]` and `attrs["vintage"]` of the result say where the figures came from.
    """
    day = None if vintage is None else parse_vintage(vintage)
    if fred and sources:
        raise InputError("Give either data files or --fred, not both.")
    wanted = [columns] if isinstance(columns, str) else columns
    if fred:
        found = _from_fred(day, is_medium(wanted))
    elif sources:
        found = _from_sources(sources, day)
    else:
        found = _from_snapshot(day, is_medium(wanted))
    whole = assemble(found.columns, wanted)
    whole.attrs = {"source": found.source, "vintage": found.vintage or f"through {whole.index[-1]}"}
    frame = select_sample(whole, sample)
    for name, values in frame.items():
        if len(missing := frame.index[values.isna()]):
            message = f"{found.source}: {name} is missing in {list_periods(missing)}."
            warnings.warn(message, ZlbestWarning, stacklevel=2)
    return mask_quarters(frame, mask)


def _from_snapshot(vintage: datetime.date | None, medium: bool) -> _Found:
    label, names = "bundled FRED snapshot", list(SMALL_SERIES)
    if medium:
        label, names = f"{label} of October 2022", ["sw2007/quarterly", "sw2007/monthly"]
    found = _from_sources([bundled("data") / f"{name}.csv" for name in names], vintage)
    columns = [dataclasses.replace(column, origin=f"the {label}") for column in found.columns]
    return _Found(columns, label, None)


def _from_fred(vintage: datetime.date | None, medium: bool) -> _Found:
    downloads = {series: fetch(series, vintage) for series in (SERIES if medium else SMALL_SERIES)}
    columns = []
    for series, download in downloads.items():
        frame = pd.Series(download.observations, dtype=float).to_frame(series)
        columns += read_frame(frame, f"FRED's {series}")
    day = vintage or min(download.day for download in downloads.values())
    return _Found(columns, "FRED", str(day))


def _from_sources(sources: Sequence[Source], vintage: datetime.date | None) -> _Found:
    columns, labels = [], []
    for position, source in enumerate(sources, start=1):
        if isinstance(source, pd.DataFrame):
            labels.append("DataFrame" if len(sources) == 1 else f"DataFrame {position}")
            columns += read_frame(source, labels[-1])
        elif isinstance(source, str | os.PathLike):
            path = Path(os.path.expanduser(source))
            labels.append(path.name)
            columns += read_file(path)
        else:
            raise InputError(
                f"A data source is a path or a DataFrame, not {type(source).__name__}."
            )
    columns, dates = choose_vintages(columns, vintage)
    return _Found(columns, ", ".join(labels), ", ".join(map(str, dates)) or None)
