"""The US observables that are computed from FRED's series.

Three are those of Aruoba and Schorfheide (2013, section 5.1), seven those of Smets and Wouters
(2007), and three those of Gust, Herbst, Lopez-Salido and Smith (2017).
"""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from zlbest._warnings import warn
from zlbest.errors import InputError

if TYPE_CHECKING:
    from zlbest.model import Model

SMALL_SERIES = ("GDPC1", "GDPDEF", "CNP16OV", "FEDFUNDS")
MONTHLY_SERIES = ("CNP16OV", "CE16OV", "FEDFUNDS")

# Population is smoothed because its level jumps whenever census controls are revised.
_POPULATION_WINDOW = 8
# Smets and Wouters's sample. A fixed span keeps a quarter's figure the same in every sample.
_HOURS_BASE = slice("1966Q1", "2004Q4")
# The suffixes of FRED's changes, logs and rescaled indexes.
_TRANSFORMATION = r"(?:_[0-9]{8})?_(?:CHG|CH1|PCH|PC1|PCA|CCH|CCA|LOG|NBD[0-9]*)(?:_[0-9]{8})?"


def _output_growth(gdp: pd.Series, population: pd.Series) -> pd.Series:
    population_growth = np.log(population).diff().rolling(_POPULATION_WINDOW).mean()
    return 100 * (np.log(gdp).diff() - population_growth)


def _growth(level: pd.Series, *divisors: pd.Series) -> pd.Series:
    return 100 * (np.log(level) - sum(map(np.log, divisors))).diff()


def _sum_growth(first: pd.Series, second: pd.Series, *divisors: pd.Series) -> pd.Series:
    return _growth(first + second, *divisors)


def _hours(weekly: pd.Series, employment: pd.Series, population: pd.Series) -> pd.Series:
    hours = 100 * np.log(weekly * employment / population)
    base = hours.loc[_HOURS_BASE].dropna()
    if len(base) < len(pd.period_range(_HOURS_BASE.start, _HOURS_BASE.stop, freq="Q")):
        base = hours
        message = (
            "labobs is measured from its mean over all the data, which lack some of 1966-2004."
        )
        warn(message, stacklevel=2)
    return hours - base.mean()


class Formula(NamedTuple):
    """`compute` takes the quarterly values of FRED's `series`, in that order."""

    series: tuple[str, ...]
    compute: Callable[..., pd.Series]


SMALL_FORMULAS: Mapping[str, Formula] = {
    "output_growth": Formula(("GDPC1", "CNP16OV"), _output_growth),
    "inflation": Formula(("GDPDEF",), lambda deflator: 4 * _growth(deflator)),
    "interest_rate": Formula(("FEDFUNDS",), lambda rate: rate),
}
MEDIUM_FORMULAS: Mapping[str, Formula] = {
    "dy": Formula(("GDPC1", "CNP16OV"), _growth),
    "dc": Formula(("PCEC", "GDPDEF", "CNP16OV"), _growth),
    "dinve": Formula(("FPI", "GDPDEF", "CNP16OV"), _growth),
    "dw": Formula(("COMPNFB", "GDPDEF"), _growth),
    "labobs": Formula(("PRS85006023", "CE16OV", "CNP16OV"), _hours),
    "pinfobs": Formula(("GDPDEF",), _growth),
    "robs": Formula(("FEDFUNDS",), lambda rate: rate / 4),
}
FORMULAS: Mapping[str, Formula] = {
    **SMALL_FORMULAS,
    **MEDIUM_FORMULAS,
    "consumption_growth": Formula(("PCND", "PCESV", "GDPDEF", "CNP16OV"), _sum_growth),
    "investment_growth": Formula(("GPDI", "PCDG", "GDPDEF", "CNP16OV"), _sum_growth),
    "continuous_rate": Formula(("FEDFUNDS",), lambda rate: 100 * np.log1p(rate / 100)),
}


def series_for(names: Iterable[str]) -> tuple[str, ...]:
    """FRED's series that the formulas of these `names` take."""
    return tuple(dict.fromkeys(series for name in names for series in FORMULAS[name].series))


SERIES = series_for(FORMULAS)
# Their scale matters: the rate is a level, and the others are added to one another.
_NOT_INDEXES = ("FEDFUNDS", "PCND", "PCESV", "GPDI", "PCDG")


def formulas_of(model: "Model") -> dict[str, str]:
    """The formula of each observable that is declared with `(fred_formula='...')`."""
    hints = {name: model.attributes.get(name, {}).get("fred_formula") for name in model.observables}
    for name, hint in hints.items():
        if hint is not None and hint not in FORMULAS:
            raise InputError(
                f"{model.name}: {name} has fred_formula='{hint}', which is not one of "
                f"{', '.join(FORMULAS)}"
            )
    return {name: hint for name, hint in hints.items() if hint is not None}


def is_transformation(name: str, series: str) -> bool:
    """Whether `name` is FRED's name for `series` in other units, as GDPDEF_PC1 is."""
    return bool(re.fullmatch(series + _TRANSFORMATION, name, re.IGNORECASE))


def is_rebased(name: str, series: str) -> bool:
    """Whether `name` is `series` as an index, whose scale the formulas cancel."""
    return series not in _NOT_INDEXES and bool(re.fullmatch(f"{series}_NBD[0-9]*", name, re.I))


def series_named_in(file_name: str) -> str | None:
    """The one FRED series in a name like "gdpc1 (2)", with its suffix of units if it has one."""
    pattern = rf"(?<![A-Z0-9])(?:{'|'.join(SERIES)})(?:{_TRANSFORMATION})?(?![A-Z0-9])"
    found = set(re.findall(pattern, file_name.upper()))
    return found.pop() if len(found) == 1 else None
