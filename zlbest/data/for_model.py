"""The data for a model, as its file's `estimation` command and the user describe them."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from zlbest._warnings import warn
from zlbest.data.files.sources import Part
from zlbest.data.loading import Source, finish, is_workbook_source, require_workbook
from zlbest.data.quarters import match_quarter
from zlbest.data.surveys import gather_for, survey_names
from zlbest.errors import InputError

if TYPE_CHECKING:
    from zlbest.model import Model


def model_data(
    model: "Model | str | os.PathLike[str]",
    *sources: Source,
    sample: str | None = None,
    fred: bool = False,
    vintage: str | None = None,
    mask: Sequence[str] = (),
    rename: Mapping[str, str] | None = None,
    first_quarter: str | None = None,
    sheet: str | int | None = None,
    cells: str | None = None,
    first_obs: int | None = None,
    nobs: int | None = None,
) -> pd.DataFrame:
    """A model's observables, from the data and sample that its file names.

    The file's `datafile`, `xls_sheet`, `xls_range`, `first_obs` and `nobs` apply, except where an
    argument takes their place. The bundled snapshot is used only if the file names no data.
    Sources that hold nothing but the model's surveys add to it, or to FRED's series. A warning
    names the columns that are not used.

    Parameters
    ----------
    model
        The model, its file or a bundled model's name. Its `varobs` are the columns to return.
    sources
        Paths or DataFrames, in place of `datafile`.
    sample
        The first and last quarter, in place of `first_obs` and `nobs`.
    fred, vintage, mask, rename, first_quarter
        As in `load_data`.
    sheet, cells
        As in `load_data`, in place of `xls_sheet` and `xls_range`.
    first_obs
        The first row of the data to use, counted from 1.
    nobs
        The number of rows to use.

    Returns
    -------
    pandas.DataFrame
        As from `load_data`. The figures are those of the file: no mean or logarithm is taken.
    """
    from zlbest.model import load_model  # SymPy is slow to load, and `zlbest data` needs none

    model = load_model(model)
    if not model.observables:
        raise InputError(f"{model.name} has no `varobs` statement to name its observables")
    if sample is not None and (first_obs, nobs) != (None, None):
        raise InputError("Give either --sample, or --first-obs and --nobs.")
    options, part = model.estimation, Part(sheet, cells)
    start: int | str | None = first_obs
    if not (sources or fred or (options and options.datafile)):
        model.require("bundled data")
    own = options is not None and options.datafile is not None and not sources and not fred
    inherited: dict[str, object] = {}
    if options is not None:
        sources = (options.data_path(),) if own else sources
        if sample is None and first_obs is None and options.first_obs != 1:
            inherited["first_obs"] = options.first_obs
        if sample is None and nobs is None and options.nobs is not None:
            inherited["nobs"] = options.nobs
        if inherited and not sources:  # Rows of the user's file mean nothing in FRED's series.
            _notify(model, inherited, "not applied to FRED's series; use --sample")
            inherited = {}
        start = options.first_obs if "first_obs" in inherited else first_obs
        nobs = options.nobs if "nobs" in inherited else nobs
    if sheet is not None or cells is not None:
        require_workbook(sources)
    if options is not None and any(map(is_workbook_source, sources)):
        if sheet is None and options.xls_sheet:
            inherited["xls_sheet"] = options.xls_sheet
        if cells is None and options.xls_range:
            inherited["xls_range"] = options.xls_range
        part = Part(options.xls_sheet if sheet is None else sheet, cells or options.xls_range, own)
    if inherited and not own:
        _notify(model, inherited, "also applied to the data that you gave; options override that")
    by_rows = own or start is not None or nobs is not None
    table = gather_for(model, sources, fred, vintage, rename, first_quarter, part, by_rows, own)
    table.frame.attrs["first_row"] = str(table.first_row)
    if start is not None or nobs is not None:
        sample = _rows(table.frame, 1 if start is None else start, nobs)
    return finish(table, sample, mask, survey_names(model))


def _notify(model: "Model", options: Mapping[str, object], fate: str) -> None:
    listed = ", ".join(f"{name}={value}" for name, value in options.items())
    verb = "is" if len(options) == 1 else "are"
    warn(f"{model.name}: the file's {listed} {verb} {fate}.", stacklevel=3)


def _rows(frame: pd.DataFrame, first: int | str, count: int | None) -> str:
    """The sample of `count` rows from the row, or the quarter, `first`."""
    index, source = frame.index, frame.attrs["source"]
    if isinstance(first, str):
        if not isinstance(index, pd.PeriodIndex) or (quarter := match_quarter(first)) not in index:
            raise InputError(f"first_obs={first} is not in {source}, {index[0]}:{index[-1]}.")
        first = index.get_loc(quarter) + 1
    assert not isinstance(first, str)
    last = len(index) if count is None else first + count - 1
    if not 1 <= first <= last <= len(index):
        asked = f"first_obs={first}" + ("" if count is None else f" with nobs={count}")
        raise InputError(f"{asked} does not fit {source}, which has {len(index)} rows.")
    return f"{index[first - 1]}:{index[last - 1]}"
