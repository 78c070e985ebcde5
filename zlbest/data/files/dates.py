"""A column of dates as consecutive months or quarters."""

import calendar
import datetime
import itertools
import re
from collections.abc import Sequence

import pandas as pd

from zlbest.data.quarters import match_quarter
from zlbest.errors import InputError

_YEAR = r"([12][0-9]{3})"
_TIME = re.compile(
    r"[T ]\s*[0-9]{1,2}:[0-9]{2}(:[0-9]{2}(\.[0-9]+)?)?\s*([AP]M|Z|UTC|[+-][0-9:]{2,5})?$", re.I
)
_YEAR_FIRST = re.compile(_YEAR + r"(?:[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})|([0-9]{2})([0-9]{2}))")
_YEAR_LAST = re.compile(r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]" + _YEAR)
_YEAR_AND_NUMBER = re.compile(_YEAR + r"(?:[-:/](0?[1-9]|1[0-2])|\.([1-4]))")
_NUMERIC = re.compile(r"(?:1[6-9]|2[0-2])[0-9]{2}(?:[.,][0-9]*|[1-4]|0[1-9]|1[0-2])?")
_ANNUAL = (
    "the data are annual; give monthly or quarterly figures. If the model's period is a year, "
    "delete the column of years."
)
_MONTH_FORMATS = ["%YM%m", "%m %Y", "%Y%b", "%Y %b", "%Y %B"] + [
    layout.format(month)
    for layout in ("{} %Y", "%d {} %Y", "{} %d %Y", "%d{}%Y")
    for month in ("%b", "%B")
]
_MONTH_OR_DIGITS = re.compile(
    "|".join([*map(re.escape, calendar.month_abbr[1:]), r"^[\dM ]+$"]), re.IGNORECASE
)


def looks_like_date(text: str) -> bool:
    if not re.search(_YEAR, text) or len(text) > 40:
        return False
    return bool(
        match_quarter(text) is not None
        or _YEAR_AND_NUMBER.fullmatch(text)
        or _day(text, day_first=False)
        or _day(text, day_first=True)
    )


def could_be_date(text: str) -> bool:
    """Also true of numbers such as 1984.25 and 195201, which their column shows to be dates."""
    return bool(_NUMERIC.fullmatch(text)) or looks_like_date(text)


def _spelled_out(texts: Sequence[str]) -> Sequence[str]:
    """A column of numbers as quarters or months, if one way of reading fits all of them."""
    if not all(map(_NUMERIC.fullmatch, texts)):
        return texts
    years, rests = [text[:4] for text in texts], [text[4:].replace(",", ".") for text in texts]
    if all(rest.isdecimal() for rest in rests):  # 19521 or 195201
        return [f"{y}{'Q' if len(r) == 1 else '-'}{r}" for y, r in zip(years, rests, strict=True)]
    parts = [float(f"0{rest}") for rest in rests]
    if max(parts) >= 1 or not any(parts):
        return texts
    # Each reading: its scale, its first period, how far rounding may move it, and its spelling.
    for scale, shift, slack, form in (
        (4, 1, 1e-6, "{}Q{}"),  # 1984.25 is the second quarter, as in R and MATLAB
        (4, 0.5, 1e-6, "{}Q{}"),  # 1984.125 is the middle of the first
        (10, 0, 1e-6, "{}Q{}"),  # 1984.1
        (100, 0, 1e-6, "{}:{:02}"),  # 1984.01
        (12, 1, 0.05, "{}M{:02}"),  # 1984.08 is February, to two decimals
    ):
        numbers = [scale * part + shift for part in parts]
        last = 4 if "Q" in form else 12
        if all(abs(n - round(n)) < slack and 1 <= round(n) <= last for n in numbers):
            return [form.format(year, round(n)) for year, n in zip(years, numbers, strict=True)]
    return texts


def parse_dates(texts: Sequence[str], places: Sequence[str], gaps: bool = False) -> pd.PeriodIndex:
    """The period of each row. Rows may be in any order, but none may be repeated.

    None may be left out either, unless `gaps` is true.
    """
    if all(re.fullmatch(_YEAR + r"(?:[.,]0*|[YA])?", text) for text in texts) and (
        len(set(texts)) == len(texts)
    ):
        raise InputError(f"{places[0]}: {_ANNUAL}")
    texts = _spelled_out(texts)
    for text, place in zip(texts, places, strict=True):
        if not looks_like_date(text):
            raise InputError(f"{place}: {_why_not_a_date(text)}")
    quarters = _as_quarters(texts)
    if quarters is not None:
        periods = pd.PeriodIndex(quarters, freq="Q")
        _check_unique(quarters, texts, places)
    else:
        days = _as_days(texts, places)
        _check_unique(days, texts, places)
        periods = _periods(days, texts, places)
    _check_consecutive(periods, places, gaps)
    return periods


def _why_not_a_date(text: str) -> str:
    if not text:
        return "the row has no date. Remove it if it holds units or notes."
    cause = f"{text[:40]!r} is not a date or a quarter"
    if re.fullmatch(r"[0-9]{1,2}[-/. ](\w{1,3})[-/. ][0-9]{2}|[A-Za-z]{3}-[0-9]{2}", text):
        cause = f"{text!r} has a two-digit year, so its century is unknown"
    elif re.fullmatch(r"[0-9]{5}", text):
        cause = f"{text!r} looks like Excel's number for a date; format the column as dates"
    elif re.fullmatch(_YEAR, text):
        cause = f"{text!r} is a year with no quarter"
    return f"{cause}. Write dates like 1984Q1 or 1984-01-01."


def _as_quarters(texts: Sequence[str]) -> list[pd.Period] | None:
    """Whether 1984:02 is a quarter or a month shows only in the column as a whole."""
    quarters = [match_quarter(text) for text in texts]
    if all(quarter is not None for quarter in quarters):
        return quarters
    pairs = [pair for text in texts if (pair := _year_and_number(text))]
    if len(pairs) < len(texts) or any(number > 4 for _, number in pairs):
        return None
    if len({year for year, _ in pairs}) == 1 and not re.search("[:.]", texts[0]):
        return None
    return [pd.Period(year=year, quarter=number, freq="Q") for year, number in pairs]


def _year_and_number(text: str) -> tuple[int, int] | None:
    found = _YEAR_AND_NUMBER.fullmatch(text)
    return (int(found[1]), int(found[2] or found[3])) if found else None


def _day(text: str, day_first: bool) -> datetime.date | None:
    text = _TIME.sub("", text).strip()
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in found.groups() if part)
    elif found := _YEAR_LAST.fullmatch(text):
        month, day, year = (int(part) for part in found.groups())
        if day_first:
            month, day = day, month
    elif pair := _year_and_number(text):
        year, month, day = *pair, 1
    elif (quarter := match_quarter(text)) is not None:
        year, month, day = quarter.year, 3 * quarter.quarter - 2, 1
    else:
        return _named_month(text)
    try:
        return datetime.date(year, month, day)
    except ValueError:
        return None


def _named_month(text: str) -> datetime.date | None:
    words = re.sub(r"[-/,\s]+", " ", text)
    if not _MONTH_OR_DIGITS.search(words):  # strptime is slow to refuse, and a table can be wide
        return None
    for layout in _MONTH_FORMATS:
        try:
            return datetime.datetime.strptime(words, layout).date()
        except ValueError:
            continue
    return None


def _as_days(texts: Sequence[str], places: Sequence[str]) -> list[datetime.date]:
    """Settle 01/04/1984: the wrong order crowds a year's rows into January."""
    orders = [[_day(text, day_first) for text in texts] for day_first in (False, True)]
    readings = [[day for day in order if day] for order in orders if None not in order]
    if not readings:
        first, second = sorted(order.index(None) for order in orders)
        raise InputError(
            f"{places[second]}: {texts[second]!r} and the earlier {texts[first]!r} put day and "
            "month in different orders. Write dates like 1984-01-31."
        )
    spread = [len({(day.year, day.month) for day in reading}) for reading in readings]
    if len(readings) == 2 and spread[0] == spread[1]:
        for one, other, text, place in zip(*readings, texts, places, strict=True):
            if one != other:
                raise InputError(
                    f"{place}: {text!r} could be {one} or {other}. Write dates like 1984-01-31."
                )
    return readings[spread.index(max(spread))]


def _check_unique(dates: Sequence[object], texts: Sequence[str], places: Sequence[str]) -> None:
    seen: dict[object, str] = {}
    for date, text, place in zip(dates, texts, places, strict=True):
        if date in seen:
            raise InputError(
                f"{place}: the date {text} is a duplicate of {seen[date]}. Keep one of the rows."
            )
        seen[date] = place.rpartition(", ")[2]


def _periods(
    days: Sequence[datetime.date], texts: Sequence[str], places: Sequence[str]
) -> pd.PeriodIndex:
    months = pd.PeriodIndex.from_fields(
        year=[day.year for day in days], month=[day.month for day in days], freq="M"
    )
    if months.has_duplicates:
        row = int(months.duplicated().argmax())
        raise InputError(
            f"{places[row]}: {texts[row]} is a second date in {months[row]}. Daily and weekly "
            "data are not read; give monthly or quarterly figures."
        )
    quarterly = len({day.month % 3 for day in days}) == 1
    return months.asfreq("Q") if quarterly else months


def _check_consecutive(periods: pd.PeriodIndex, places: Sequence[str], gaps: bool) -> None:
    ordered = sorted(zip(periods, places, strict=True))
    for (before, _), (after, place) in itertools.pairwise(ordered):
        if after == before + 1:
            continue
        if len(set(periods.month)) == 1:
            raise InputError(f"{place}: {_ANNUAL}")
        if gaps:
            return
        raise InputError(
            f"{place}: there is a gap between {before} and {after}, with no row for {before + 1}. "
            "If the figures are unknown, add the rows and leave their values empty."
        )
