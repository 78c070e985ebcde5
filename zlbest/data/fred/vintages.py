"""Vintage dates, and ALFRED's columns such as GDPC1_20190528."""

import dataclasses
import datetime
import re

from zlbest._warnings import warn
from zlbest.data.files.columns import Column
from zlbest.errors import InputError


def parse_vintage(text: str) -> datetime.date:
    date = _match_date(str(text).strip())
    if date is None:
        raise InputError(f"The vintage {text!r} is not a date; write it like 2013-01-30.")
    return date


def _match_date(text: str) -> datetime.date | None:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        return None


def choose_vintages(
    columns: list[Column], vintage: datetime.date | None
) -> tuple[list[Column], list[datetime.date]]:
    """Keep each series' newest column on or before `vintage`, and report the dates chosen."""
    kept: list[Column] = []
    groups: dict[tuple[str, str], list[tuple[datetime.date, Column]]] = {}
    for column in columns:
        found = re.fullmatch(r"(.+)_([0-9]{8})", column.name)
        if found and (date := _match_date(found[2])):
            renamed = dataclasses.replace(column, name=found[1])
            groups.setdefault((column.origin, found[1].casefold()), []).append((date, renamed))
        else:
            kept.append(column)
    if vintage and not groups:
        raise InputError(
            "A vintage needs FRED (--fred) or a file with vintage columns such as GDPC1_20130130; "
            "these data have none."
        )
    if vintage and kept:
        origins = ", ".join(dict.fromkeys(column.origin for column in kept))
        message = f"{origins}: series with no vintage columns are read as they stand."
        warn(message, stacklevel=2)
    chosen = set()
    for group in groups.values():
        dates = sorted({date for date, _ in group})
        label = f"{group[0][1].origin}: {group[0][1].name}"
        date = max((date for date in dates if not vintage or date <= vintage), default=None)
        if date is None:
            raise InputError(f"{label} has no vintage as early as {vintage}, only from {dates[0]}.")
        if date != vintage and (vintage or len(dates) > 1):
            cause = f"no vintage of {vintage}" if vintage else f"{len(dates)} vintages"
            warn(f"{label} has {cause}; using {date}.", stacklevel=2)
        kept += [column for other, column in group if other == date]
        chosen.add(date)
    return kept, sorted(chosen)
