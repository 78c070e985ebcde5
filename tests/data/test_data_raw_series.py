"""Raw series that grow at known rates, so that the observables are known exactly."""

import numpy as np
import pandas as pd
import pytest

from zlbest.data import load_data
from zlbest.errors import InputError, ZlbestWarning

pytestmark = pytest.mark.filterwarnings("error::zlbest.errors.ZlbestWarning")

QUARTERS = pd.date_range("1990-01-01", periods=12, freq="QS")
MONTHS = pd.date_range("1990-01-01", periods=36, freq="MS")
# 1992's quarters: output grows 1% and population 0.3%, prices 0.5%, and the rate is 0.1 x month.
EXPECTED = [[0.7, 2.0, rate] for rate in (2.6, 2.9, 3.2, 3.5)]


@pytest.fixture
def raw():
    return {
        "GDPC1": pd.Series(9000 * np.exp(0.01 * np.arange(12)), QUARTERS),
        "GDPDEF": pd.Series(60 * np.exp(0.005 * np.arange(12)), QUARTERS),
        "CNP16OV": pd.Series(190_000 * np.exp(0.001 * np.arange(36)), MONTHS),
        "FEDFUNDS": pd.Series(0.1 * np.arange(1, 37), MONTHS),
    }


def load(raw, *files, **options):
    return load_data(*(series.to_frame(name) for name, series in raw.items()), *files, **options)


def test_formulas(raw):
    frame = load(raw)
    assert frame.index.equals(pd.period_range("1992Q1", "1992Q4", freq="Q"))
    np.testing.assert_allclose(frame, EXPECTED)


def test_population_jump_is_spread_over_eight_quarters(raw):
    raw["CNP16OV"]["1992-07":] *= np.exp(0.008)
    np.testing.assert_allclose(load(raw)["output_growth"], [0.7, 0.7, 0.6, 0.6])


def test_monthly_and_quarterly_series_in_one_file(raw, tmp_path):
    pd.DataFrame(raw).rename(columns=str.lower).to_csv(tmp_path / "graph.csv", na_rep=".")
    np.testing.assert_allclose(load_data(tmp_path / "graph.csv"), EXPECTED)


@pytest.mark.parametrize(
    ("name", "title"), [("gdpdef (2).csv", ""), ("prices.txt", "Series ID:  GDPDEF\n\n")]
)
def test_column_called_value(raw, tmp_path, name, title):
    table = raw.pop("GDPDEF").rename("VALUE").to_csv(index_label="DATE")
    (tmp_path / name).write_text(title + table)
    np.testing.assert_allclose(load(raw, tmp_path / name), EXPECTED)


def test_one_missing_month(raw):
    raw["FEDFUNDS"]["1992-04-01"] = np.nan
    with pytest.warns(ZlbestWarning, match="lacks a month in 1992Q2"):
        assert load(raw).loc["1992Q2", "interest_rate"] == pytest.approx(2.95)


def test_two_missing_months(raw):
    raw["FEDFUNDS"]["1992-04":"1992-05"] = np.nan
    with pytest.warns(ZlbestWarning, match="interest_rate is missing in 1992Q2"):
        assert load(raw)["interest_rate"].isna().tolist() == [False, True, False, False]


def test_unfinished_quarter_is_left_out(raw):
    raw["FEDFUNDS"] = raw["FEDFUNDS"].iloc[:-1]
    with pytest.warns(ZlbestWarning, match="only part of 1992Q4"):
        np.testing.assert_allclose(load(raw), EXPECTED[:3])


def test_missing_level_spoils_two_differences(raw):
    raw["GDPDEF"]["1992-04-01"] = np.nan
    with pytest.warns(ZlbestWarning, match="inflation is missing in 1992Q2, 1992Q3"):
        np.testing.assert_allclose(load(raw)["inflation"], [2, np.nan, np.nan, 2])


def test_other_monthly_series_are_averaged_with_a_notice(raw):
    with pytest.warns(ZlbestWarning, match="is monthly"):
        assert load({"spread": raw["FEDFUNDS"]})["spread"].iloc[0] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("GDPC1", np.log),
        ("GDPDEF", lambda series: 400 * series.pct_change()),
        ("GDPDEF", lambda series: series.where(series.index.year < 1992, series * 0.8)),
        ("FEDFUNDS", lambda series: series / 100),
        ("FEDFUNDS", lambda series: series * 100),
    ],
)
def test_wrong_units_under_the_right_name(raw, name, spoil):
    raw[name] = spoil(raw[name])
    with pytest.raises(InputError, match=rf"row \d+: {name} .*wrong units"):
        load(raw)


def test_wrong_units_by_name_or_by_title(raw, tmp_path):
    deflator = raw.pop("GDPDEF")
    with pytest.raises(InputError, match="GDPDEF_PC1 is GDPDEF in the wrong units"):
        load(raw | {"GDPDEF_PC1": deflator})
    (tmp_path / "p.txt").write_text("Units: Percent Change\n" + deflator.rename("GDPDEF").to_csv())
    with pytest.raises(InputError, match=r"wrong units \(Percent Change\)"):
        load(raw, tmp_path / "p.txt")


def test_only_the_series_that_are_needed(raw):
    del raw["CNP16OV"]
    with pytest.raises(InputError, match=r"lack output_growth \(or CNP16OV"):
        load(raw)
    np.testing.assert_allclose(load(raw, columns=["inflation"]), np.full((11, 1), 2.0))


def test_series_given_twice(raw):
    with pytest.raises(InputError, match="GDPC1 appears more than once"):
        load(raw | {"gdpc1": raw["GDPC1"]})


def test_series_too_short_or_apart(raw):
    with pytest.raises(InputError, match="nine quarters of population"):
        load(raw | {"CNP16OV": raw["CNP16OV"].iloc[:24]})
    with pytest.raises(InputError, match="no quarter in common"):
        load(raw | {"FEDFUNDS": raw["FEDFUNDS"].iloc[:24]})
