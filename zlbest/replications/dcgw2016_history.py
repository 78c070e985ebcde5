"""Table 2 of Dordal-i-Carreras and others (2016): postwar spells at the bound, to 2015Q4."""

import pandas as pd

from zlbest.replications.rows import Row, compare, last_digit

_SPELLS = {
    "Australia": (),
    "Canada": ("2009Q2:2010Q2",),
    "Germany": ("2009Q3:2010Q4", "2012Q1:2015Q4"),
    "Japan": ("1998Q4:2006Q3", "2008Q4:2015Q4"),
    "New Zealand": (),
    "Norway": (),
    "Sweden": ("2009Q3:2010Q3", "2014Q3:2015Q4"),
    "Switzerland": (
        "1972Q1:1972Q1",
        "1972Q3:1972Q3",
        "1978Q1:1979Q1",
        "2003Q1:2004Q3",
        "2008Q4:2015Q4",
    ),
    "United Kingdom": ("2009Q1:2015Q4",),
    "United States": ("2008Q4:2015Q4",),
}
_SAMPLE = pd.period_range("1950Q1", "2015Q4", freq="Q")


def durations(countries: list[str] | None = None, sample: pd.PeriodIndex = _SAMPLE) -> list[int]:
    spans = (text.split(":") for name in countries or _SPELLS for text in _SPELLS[name])
    lengths = (int(pd.period_range(*span, freq="Q").isin(sample).sum()) for span in spans)
    return [length for length in lengths if length]


def table_2() -> list[Row]:
    """The table's averages, from its own dates."""
    every, calm = list(_SPELLS), _SAMPLE[(_SAMPLE.year < 1968) | (_SAMPLE.year > 1984)]
    groups = {
        "all": (every, _SAMPLE, 14.2, 0.075),
        "with eleven more euro countries": (every + ["Germany"] * 11, _SAMPLE, 12.3, 0.085),
        "without Japan": ([name for name in every if name != "Japan"], _SAMPLE, 11.5, 0.058),
        "countries with a spell": ([name for name in every if _SPELLS[name]], _SAMPLE, 14.2, 0.108),
        "without 1968-1984": (every, calm, 17.5, 0.098),
    }
    rows = []
    for name, (countries, sample, duration, frequency) in groups.items():
        lengths, quarters = durations(countries, sample), len(countries) * len(sample)
        rows += [
            compare(
                f"Table 2: mean spell, {name}",
                duration,
                sum(lengths) / len(lengths),
                last_digit(0.1),
            ),
            compare(
                f"Table 2: frequency, {name}",
                frequency,
                sum(lengths) / quarters,
                last_digit(0.001),
                f"the table's dates give {sum(lengths)} of {quarters:,} quarters",
            ),
        ]
    return rows
