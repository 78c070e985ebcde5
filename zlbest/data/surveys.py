"""Survey series among a model's data, and the columns that nothing uses."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from zlbest._warnings import warn
from zlbest.data.assembly import Observables, assemble
from zlbest.data.files.columns import Column, key, listing
from zlbest.data.files.dates import looks_like_date, parse_dates
from zlbest.data.files.numbers import is_figure
from zlbest.data.files.sheets import Cell
from zlbest.data.files.sources import Part
from zlbest.data.loading import Source, find_columns, finish, gather, table_of
from zlbest.data.observables import FORMULAS, SERIES, formulas_of
from zlbest.errors import InputError

if TYPE_CHECKING:
    from zlbest.model import Model

# With more unused columns than this, a file is a database to pick from, and was not made for the
# model. Then only those that look like expectations are named.
_WIDE = 8
_EXPECTATION = re.compile(r"lift.?off|expect|survey|forecast|guidance|spf|blue.?chip", re.I)


def survey_names(model: "Model") -> list[str]:
    """The observables that may cover a part of the sample, and come in a file of their own."""
    from zlbest.model.surveys import find_lift_off  # SymPy is slow to load

    count = find_lift_off(model)
    return [n for n in model.observables if n in model.surveys or (count and n == count.variable)]


def gather_for(
    model: "Model",
    sources: Sequence[Source],
    fred: bool = False,
    vintage: str | None = None,
    rename: Mapping[str, str] | None = None,
    first_quarter: str | None = None,
    part: Part = Part(),  # noqa: B008, for it is frozen
    all_rows: bool = False,
    is_chosen: bool = False,
) -> Observables:
    """`gather`, for a model's observables. Surveys never set the sample's ends.

    Files that hold only surveys add to FRED's or the bundled series. If the model's own file
    `is_chosen` the data, its `varobs` is taken to pick from them.
    """
    wanted, surveys, formulas = model.observables, survey_names(model), formulas_of(model)
    if not sources or (fred and not surveys):
        given = rename, first_quarter, part, all_rows, formulas
        return gather(sources, fred, vintage, wanted, *given)
    found, keys = find_columns(sources, vintage, rename, first_quarter, part), {*map(key, surveys)}
    others = [name for name in wanted if name not in surveys]
    found = found._replace(columns=[_counted(model, column) for column in found.columns])
    has_datafile = model.estimation is not None and model.estimation.datafile is not None
    only_surveys = bool(found.columns) and all(key(c.name) in keys for c in found.columns)
    if others and only_surveys and (fred or not has_datafile):
        if not fred:
            model.require("bundled data")
        table = gather((), fred, vintage, others, None, None, Part(), all_rows, formulas)
        table.frame.attrs["source"] += f", {found.source}"
    elif fred:
        raise InputError(f"With --fred, a data file may hold only {listing(surveys)}.")
    else:
        table = table_of(found, others or surveys, all_rows, formulas)
    unused = [c for c in found.columns if not (c.spare or c.problem or _is_used(model, c.name))]
    for origin in dict.fromkeys(column.origin for column in unused):
        own = [column for column in unused if column.origin == origin]
        dated = [c.name for c in own if _is_date(next(filter(None, reversed(c.cells)), ""))]
        _name_unused(model, origin, [c.name for c in own], dated, is_chosen)
    return _joined(table, assemble(found.columns, surveys), wanted) if surveys and others else table


def _joined(table: Observables, surveys: Observables, wanted: Sequence[str]) -> Observables:
    index, own = table.frame.index, surveys.frame.index
    if isinstance(index, pd.PeriodIndex) != isinstance(own, pd.PeriodIndex):
        raise InputError(
            f"{listing(surveys.frame)} and the other series must both have dates. Give the "
            "quarter of the first row with --first-quarter."
        )
    frame = table.frame.join(surveys.frame)[list(wanted)]
    frame.attrs = table.frame.attrs
    if empty := [name for name in surveys.frame if frame[name].isna().all()]:
        raise InputError(f"{listing(empty)} has no figure in {index[0]}:{index[-1]}.")
    return Observables(frame, [*table.faults, *surveys.faults], table.first_row)


def observables_in(frame: pd.DataFrame, model: "Model") -> pd.DataFrame:
    """The observables of `model`, from a frame of them or of FRED's series."""
    results = [name for name in frame.columns if _is_result(model, name)]
    table = gather_for(model, [frame.drop(columns=results)])
    return finish(table, None, (), survey_names(model))


def name_unused_in(frame: pd.DataFrame, model: "Model") -> None:
    """Warn of the columns of a ready table that are neither observed nor a simulation's."""
    extra = [name for name in frame.columns if name not in model.observables]
    names = [str(n) for n in extra if not (_is_result(model, n) or _is_used(model, str(n)))]
    _name_unused(model, frame.attrs.get("source", "DataFrame"), names, [], False)


def _is_result(model: "Model", name: object) -> bool:
    own = (*model.variables, *model.shocks, "regime", "at_bound")
    return name in own and not (_is_used(model, str(name)) or _EXPECTATION.search(str(name)))


def _is_used(model: "Model", name: str) -> bool:
    """FRED's series and the standard observables come in bundles, of which a model takes a part."""
    known = key(name) in FORMULAS or name.upper() in SERIES
    return known or key(name) in map(key, model.observables)


def _name_unused(
    model: "Model", origin: str, names: list[str], dated: Iterable[str], is_chosen: bool
) -> None:
    likely = [name for name in names if name in dated or _EXPECTATION.search(name)]
    if names := likely if is_chosen or len(names) > _WIDE else names:
        subject = f"columns {listing(names)} are" if names[1:] else f"column {names[0]} is"
        notice = f"{origin}: the {subject} not used, since {model.name} has no such observable."
        if likely:
            notice += (
                f" If it is a survey, declare it: --survey {likely[0]}=lift-off, or "
                f"--survey '{likely[0]}=VARIABLE(+4)' for a forecast."
            )
        warn(notice, stacklevel=5)


def _is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and not is_figure(cell) and looks_like_date(cell)


def _counted(model: "Model", column: Column) -> Column:
    """A column of lift-off with each date as the quarters until it; one that is past gives 0."""
    from zlbest.model.surveys import find_lift_off

    if (count := find_lift_off(model)) is None or key(column.name) != key(count.variable):
        return column
    cells = list(column.cells)
    for row, (cell, place) in enumerate(zip(column.cells, column.places, strict=True)):
        if _is_date(cell):
            if not isinstance(column.periods, pd.PeriodIndex):
                raise InputError(
                    f"{place}: {column.name} is a date, but the rows have none. Give the quarter "
                    "of the first row with --first-quarter."
                )
            date = parse_dates([str(cell)], [f"{place}, column {column.name}"]).asfreq("Q")[0]
            cells[row] = float(max(date.ordinal - column.periods[row].asfreq("Q").ordinal, 0))
    return dataclasses.replace(column, cells=cells)
