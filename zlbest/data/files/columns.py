"""One series as its source gave it, and the user's names and dates for it."""

import dataclasses
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from zlbest.data.files.numbers import is_figure, is_missing, parse_number
from zlbest.data.files.sheets import Cell
from zlbest.data.quarters import is_consecutive, numbered, span
from zlbest.errors import InputError


class Fault(NamedTuple):
    """A cell that is no number. It is an error only if its period is used."""

    period: Any
    message: str


@dataclass(frozen=True)
class Column:
    """One series. Its cells are parsed on demand, so a column that is not used does no harm."""

    name: str
    origin: str
    periods: pd.Index  # Months or quarters; or whole numbers, if the source has no dates.
    cells: list[Cell]
    places: list[str]
    decimal_mark: str = "."
    units: str = ""
    aliases: tuple[str, ...] = ()  # Other names by which it can be renamed.
    problem: str = ""  # Why it cannot be read at all.
    spare: bool = False  # Read only if it is asked for by name.
    by_position: bool = False  # Only its place in the file gives each row its period.

    @classmethod
    def unreadable(cls, name: str, origin: str, problem: str) -> "Column":
        return cls(name, origin, numbered(0), [], [], problem=problem)

    def parsed(self) -> tuple[pd.Series, list[Fault]]:
        """The figures in order of time, with NaN at each fault and in periods that have no row."""
        if self.problem:
            raise InputError(self.problem)
        numbers, faults = [], []
        for row, (cell, place) in enumerate(zip(self.cells, self.places, strict=True)):
            try:
                numbers.append(
                    parse_number(cell, self.decimal_mark, f"{place}, column {self.name}")
                )
            except InputError as problem:
                numbers.append(math.nan)
                faults.append(Fault(self.periods[row], str(problem)))
        if is_consecutive(self.periods):
            return pd.Series(numbers, self.periods.rename("quarter"), float), faults
        values = pd.Series(numbers, index=self.periods, dtype=float)
        return values.reindex(span(self.periods.min(), self.periods.max())), faults

    def values(self) -> pd.Series:
        values, faults = self.parsed()
        if faults:
            raise InputError(faults[0].message)
        return values

    def is_text(self) -> bool:
        return not any(map(is_figure, self.cells)) and not all(map(is_missing, self.cells))

    def place_of(self, period: pd.Period) -> str:
        """The first row that falls in a month or a quarter."""
        return self.places[int((self.periods.asfreq(period.freq) == period).argmax())]


def key(name: str) -> str:
    """What two spellings of one name share."""
    return re.sub(r"[\s-]+", "_", name).casefold()


def listing(names: Iterable[str], most: int = 12) -> str:
    """The first few names, and how many more there are."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def renamed(columns: list[Column], names: Mapping[str, str]) -> list[Column]:
    """Give each column its new name, all at once, so that two may swap theirs."""
    result = list(columns)
    for old, new in ((str(old).strip(), str(new).strip()) for old, new in names.items()):
        found = [i for i, column in enumerate(columns) if column.name == old] or [
            i
            for i, column in enumerate(columns)
            if key(old) in map(key, (column.name, *column.aliases))
        ]
        if not found:
            known = listing(column.name for column in columns)
            raise InputError(f"There is no column {old} to rename; the data have {known}.")
        if len(found) > 1:
            places = listing(f"{columns[i].name} in {columns[i].origin}" for i in found)
            raise InputError(f"The column {old} to rename could be any of {places}.")
        if not new or result[found[0]] is not columns[found[0]]:
            raise InputError(f"The column {old} needs exactly one new name.")
        result[found[0]] = dataclasses.replace(columns[found[0]], name=new, spare=False)
    # The column that the user chose displaces one that had the name already.
    taken = {key(new.name) for new, old in zip(result, columns, strict=True) if new is not old}
    pairs = zip(result, columns, strict=True)
    return [new for new, old in pairs if new is not old or key(old.name) not in taken]


def dated_from(columns: list[Column], first: pd.Period) -> list[Column]:
    """Give the quarter `first` to the first row of each column that has no dates."""
    if not any(column.by_position for column in columns):
        starts = {column.periods.min().asfreq("Q") for column in columns if not column.problem}
        if starts != {first}:
            raise InputError(
                f"{columns[0].origin} has dates of its own, so it takes no first quarter. "
                "Use --sample to choose a part of it."
            )
    return [
        dataclasses.replace(column, periods=span(first, first + len(column.cells) - 1))
        if column.by_position
        else column
        for column in columns
    ]
