"""The observables of Aruoba and Schorfheide (2013, section 5.1), from four FRED series."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

SERIES = ("GDPC1", "GDPDEF", "CNP16OV", "FEDFUNDS")
MONTHLY_SERIES = ("CNP16OV", "FEDFUNDS")

# Population is smoothed because its level jumps whenever census controls are revised.
_POPULATION_WINDOW = 8
# The suffixes of FRED's changes, logs and rescaled indexes.
_TRANSFORMATION = r"(?:_[0-9]{8})?_(?:CHG|CH1|PCH|PC1|PCA|CCH|CCA|LOG|NBD[0-9]*)(?:_[0-9]{8})?"


def _output_growth(gdp: pd.Series, population: pd.Series) -> pd.Series:
    population_growth = np.log(population).diff().rolling(_POPULATION_WINDOW).mean()
    return 100 * (np.log(gdp).diff() - population_growth)


def _inflation(deflator: pd.Series) -> pd.Series:
    return 400 * np.log(deflator).diff()


class Formula(NamedTuple):
    series: tuple[str, ...]
    compute: Callable[..., pd.Series]


FORMULAS: Mapping[str, Formula] = {
    "output_growth": Formula(("GDPC1", "CNP16OV"), _output_growth),
    "inflation": Formula(("GDPDEF",), _inflation),
    "interest_rate": Formula(("FEDFUNDS",), lambda rate: rate),
}


def is_transformation(name: str, series: str) -> bool:
    """Whether `name` is FRED's name for `series` in other units, as GDPDEF_PC1 is."""
    return bool(re.fullmatch(series + _TRANSFORMATION, name, re.IGNORECASE))


def series_named_in(file_name: str) -> str | None:
    """The one FRED series in a name like "gdpc1 (2)", with its suffix of units if it has one."""
    pattern = rf"(?<![A-Z0-9])(?:{'|'.join(SERIES)})(?:{_TRANSFORMATION})?(?![A-Z0-9])"
    found = set(re.findall(pattern, file_name.upper()))
    return found.pop() if len(found) == 1 else None
