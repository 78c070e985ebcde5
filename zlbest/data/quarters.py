"""Quarters as users spell them, and samples of them."""

import re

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
    """Read a quarter spelled like 1984Q1, 1984-Q1, 1984:1 or Q1 1984, in any letter case."""
    quarter = match_quarter(str(text))
    if quarter is None:
        raise InputError(f"{text!r} is not a quarter; write it like 1984Q1.")
    return quarter


def select_sample(frame: pd.DataFrame, sample: str | None) -> pd.DataFrame:
    """The rows of a sample such as "1984Q1:2007Q4", both ends included. None keeps every row."""
    if not isinstance(frame.index, pd.PeriodIndex) or frame.empty:
        raise InputError("The data have no quarters to select from; read them with load_data.")
    if sample is None:
        return frame.copy()
    first, last = frame.index.min(), frame.index.max()
    available = f"The data cover {first}:{last}."
    ends = _sample_ends(str(sample))
    if ends is None:
        raise InputError(f"The sample {sample!r} is not of the form 1984Q1:2007Q4. {available}")
    start, end = ends
    if start > end:
        raise InputError(f"The sample {start}:{end} ends before it starts. {available}")
    if start < first or end > last:
        raise InputError(f"The sample {start}:{end} reaches outside the data. {available}")
    return frame.loc[(frame.index >= start) & (frame.index <= end)].copy()


def _sample_ends(sample: str) -> tuple[pd.Period, pd.Period] | None:
    # A quarter may hold a colon itself, as in 1984:1:2007:4, so try each as the divider.
    for colon in re.finditer(":", sample):
        start, end = match_quarter(sample[: colon.start()]), match_quarter(sample[colon.end() :])
        if start is not None and end is not None:
            return start, end
    return None
