"""A column as a quarterly series, and the check that a FRED series is in its usual units."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from zlbest._warnings import warn
from zlbest.data.files.columns import Column
from zlbest.data.observables import MONTHLY_SERIES, is_rebased
from zlbest.errors import InputError


class _Level(NamedTuple):
    units: str
    floor: float  # Below the series in any base year and, where that allows, above its logarithm.
    largest_step: float  # In logs a quarter; about three times the record.


_LEVELS = {
    "GDPC1": _Level("billions of chained dollars", 15, 0.25),
    "GDPDEF": _Level("an index near 100 in its base year", 6, 0.12),
    "CNP16OV": _Level("thousands of persons", 15, 0.04),
    "PCEC": _Level("billions of dollars", 15, 0.35),
    "FPI": _Level("billions of dollars", 15, 0.4),
    "PCND": _Level("billions of dollars", 15, 0.25),
    "PCESV": _Level("billions of dollars", 15, 0.4),
    "PCDG": _Level("billions of dollars", 15, 0.65),
    "GPDI": _Level("billions of dollars", 15, 0.7),
    "COMPNFB": _Level("an index near 100 in its base year", 0, 0.2),
    "PRS85006023": _Level("an index near 100 in its base year", 15, 0.06),
    "CE16OV": _Level("thousands of persons", 15, 0.45),
}


def list_periods(periods: Sequence[pd.Period]) -> str:
    shown = ", ".join(str(period) for period in periods[:4])
    return shown if len(periods) <= 4 else f"{shown} and {len(periods) - 4} more"


def quarterly(column: Column, values: pd.Series) -> pd.Series:
    """The `values` of `column` by quarter, from its first figure to its last."""
    rows = np.flatnonzero(~np.isnan(values.to_numpy()))
    if not len(rows):
        raise InputError(f"{column.origin}: the column {column.name} has no figures.")
    if rows[0] or rows[-1] < len(values) - 1:
        values = values.iloc[rows[0] : rows[-1] + 1]
    if not isinstance(values.index, pd.PeriodIndex) or values.index.freqstr != "M":
        return values
    known = values.dropna()
    by_quarter = values.groupby(values.index.asfreq("Q"))
    # Beside monthly series, FRED gives a quarterly one on every third row.
    if len(known) > 1 and len(set(known.index.month % 3)) == 1:
        return by_quarter.first()

    def notify(message: str) -> None:
        warn(f"{column.origin}: {column.name} {message}", stacklevel=2)

    if column.name.upper() not in MONTHLY_SERIES:
        notify("is monthly, so each quarter is the mean of its months.")
    months = by_quarter.count()
    inside = by_quarter.size() == 3
    if not inside.all():
        notify(f"covers only part of {list_periods(months.index[~inside])}, which is left out.")
    if len(short := months.index[inside & (months == 2)]):
        notify(f"lacks a month in {list_periods(short)}; the mean of the other two is used.")
    return by_quarter.mean().where(months >= 2)[inside]


def check_units(series: str, column: Column) -> None:
    """Refuse changes, logarithms, fractions and spliced base years under a FRED series' name."""
    if not isinstance(column.periods, pd.PeriodIndex) and not column.problem:
        raise InputError(f"{column.origin}: {series} needs dates. Give --first-quarter.")
    if re.search(r"\b(change|log)\b", column.units, re.IGNORECASE):
        raise InputError(
            f"{column.origin}: {series} is in the wrong units ({column.units}). "
            "Download it untransformed."
        )
    values = column.values().dropna()
    if series == "FEDFUNDS":
        units = "percent a year"
        wrong = (values < 0) | (values > 25)
        # Until 2008 the rate was never under 0.6 percent, and as a fraction never over 0.2.
        early = values.index.year < 2008
        if (values[early] < 0.25).all():
            wrong |= early
    else:
        level = _LEVELS[series]
        units, wrong = (
            level.units,
            values <= (0 if is_rebased(column.name, series) else level.floor),
        )
        if not wrong.any():
            quarters = pd.Series(values.index.asfreq("Q").asi8, index=values.index).diff()
            wrong = np.log(values).diff().abs() > level.largest_step * quarters.clip(lower=1)
    if wrong.any():
        period = wrong.idxmax()
        raise InputError(
            f"{column.place_of(period)}: {series} is {values[period]:g} in {period}, which does "
            f"not fit a series in {units}. It has the wrong units (changes, logs or a fraction), "
            "a change of base or a mistyped figure."
        )
