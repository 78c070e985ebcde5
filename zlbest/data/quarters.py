"""Quarters as users spell them, and samples of them. Data with no dates have numbered periods."""

import re
from typing import Any

import numpy as np
import pandas as pd

from zlbest.errors import InputError

_YEAR = r"(?P<year>[12][0-9]{3})"
# "1984:1" is a quarter, but "1984:01" and "1984-1" are how months are written.
_SPELLINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        _YEAR + r"\s*[-:/._]?\s*Q0?(?P<quarter>[1-4])",
        _YEAR + r":(?P<quarter>[1-4])",
        r"Q(?P<quarter>[1-4])\s*[-:/._]?\s*" + _YEAR,
        r"(?P<quarter>[1-4])Q\s*" + _YEAR,
    )
]


def match_quarter(text: str) -> pd.Period | None:
    """The quarter that `text` spells, or None."""
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(text.strip()):
            return pd.Period(year=int(found["year"]), quarter=int(found["quarter"]), freq="Q")
    return None


def parse_quarter(text: str) -> pd.Period:
    """Read a quarter.

    Parameters
    ----------
    text
        A quarter spelled like 1984Q1, 1984-Q1, 1984:1 or Q1 1984, in any letter case.

    Returns
    -------
    pandas.Period
        The calendar quarter.
    """
    quarter = match_quarter(str(text))
    if quarter is None:
        raise InputError(f"{text!r} is not a quarter; write it like 1984Q1.")
    return quarter


def numbered(count: int, first: int = 1) -> pd.Index:
    """The index of `count` periods that have no dates."""
    return pd.Index(np.arange(first, first + count, dtype=np.int64), name="quarter")


def span(first: Any, last: Any) -> pd.Index:
    """The index from one quarter, or one period's number, to another."""
    if isinstance(first, pd.Period):
        return pd.period_range(first, last, name="quarter")
    return numbered(last - first + 1, first)


def is_numbered(index: pd.Index) -> bool:
    """Whether `index` is that of data with no dates, as `load_data` gives them."""
    return index.name == "quarter" and pd.api.types.is_integer_dtype(index)


def is_consecutive(index: pd.Index) -> bool:
    """Whether `index` holds calendar quarters or numbered periods, in order and with no gap."""
    quarterly = isinstance(index, pd.PeriodIndex) and index.freqstr == "Q-DEC"
    if not len(index) or index.hasnans or not (quarterly or is_numbered(index)):
        return False
    return bool((np.diff(index.asi8 if quarterly else index.to_numpy()) == 1).all())


def match_period(text: str, index: pd.Index) -> Any:
    """The quarter that `text` spells, or its number if `index` has no dates; or else None."""
    if isinstance(index, pd.PeriodIndex):
        return match_quarter(text)
    return int(text) if re.fullmatch(r"\s*[0-9]{1,9}\s*", text) else None


def parse_period(text: object, index: pd.Index) -> Any:
    """A user's quarter as a label of the kind that `index` has. It need not be in `index`."""
    if isinstance(index, pd.PeriodIndex):
        return parse_quarter(str(text))
    if (number := match_period(str(text), index)) is None:
        raise InputError(
            f"The data have no dates, so {str(text)!r} is not one of their periods, "
            f"{index[0]} to {index[-1]}. Give a period's number, or date the data with "
            "--first-quarter."
        )
    return number


def row_numbers(frame: pd.DataFrame) -> np.ndarray:
    """The row of its data file, counted from 1, that each row of `frame` came from."""
    index, default = frame.index, frame.index[0]
    first = parse_period(frame.attrs.get("first_row", 1 if is_numbered(index) else default), index)
    if isinstance(index, pd.PeriodIndex):
        return index.asi8 - first.ordinal + 1
    return index.to_numpy() - first + 1


def select_sample(frame: pd.DataFrame, sample: str | None) -> pd.DataFrame:
    """The rows of a sample.

    Parameters
    ----------
    frame
        Data from `load_data`.
    sample
        The first and last quarter, both included, such as "1984Q1:2007Q4"; or such as "9:32" if
        the data have no dates. "1984Q1:" runs to the end of the data. None keeps every row.

    Returns
    -------
    pandas.DataFrame
        A copy of those rows.
    """
    dated = isinstance(frame.index, pd.PeriodIndex)
    if frame.empty or not (dated or is_numbered(frame.index)):
        raise InputError("The data have no quarters to select from; read them with load_data.")
    if sample is None:
        return frame.copy()
    first, last = frame.index.min(), frame.index.max()
    available = f"The data cover {first}:{last}."
    if not dated:
        available += " They have no dates; --first-quarter gives them some."
    ends = _sample_ends(str(sample), frame.index)
    if ends is None:
        form = "1984Q1:2007Q4" if dated else "9:32"
        raise InputError(f"The sample {sample!r} is not of the form {form}. {available}")
    start, end = ends
    if start > end:
        raise InputError(f"The sample {start}:{end} ends before it starts. {available}")
    if start < first or end > last:
        raise InputError(f"The sample {start}:{end} reaches outside the data. {available}")
    return frame.loc[(frame.index >= start) & (frame.index <= end)].copy()


def _sample_ends(sample: str, index: pd.Index) -> tuple[Any, Any] | None:
    # A quarter may hold a colon itself, as in 1984:1:2007:4, so try each as the divider.
    for colon in re.finditer(":", sample):
        start = match_period(sample[: colon.start()], index)
        rest = sample[colon.end() :]
        end = match_period(rest, index) if rest.strip() else index.max()
        if start is not None and end is not None:
            return start, end
    return None
