"""The bundled snapshot, samples and the choice of columns."""

import math

import pandas as pd
import pytest

import zlbest.data
from zlbest.data import load_data, parse_quarter, select_sample
from zlbest.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::zlbest.errors.ZlbestWarning")


@pytest.fixture(scope="module")
def snapshot():
    return load_data()


def test_public_names():
    assert zlbest.data.__all__ == ["load_data", "model_data", "parse_quarter", "select_sample"]


def test_shape_and_provenance(snapshot):
    assert snapshot.index.equals(pd.period_range("1954Q3", "2026Q1", freq="Q"))
    assert snapshot.index.name == "quarter"
    assert list(snapshot) == ["output_growth", "inflation", "interest_rate"]
    assert (snapshot.dtypes == "float64").all()
    assert snapshot.notna().all(axis=None)
    assert snapshot.attrs == {"source": "bundled FRED snapshot", "vintage": "through 2026Q1"}


def test_figures_agree_with_a_separate_calculation(snapshot):
    means = select_sample(snapshot, "1984Q1:2007Q4").mean()
    assert means.tolist() == pytest.approx([0.4989, 2.4645, 5.3120], abs=5e-5)
    assert snapshot.loc["2008Q4"].tolist() == pytest.approx([-2.4785, 0.9672, 0.5067], abs=5e-5)
    assert snapshot.loc["2026Q1", "inflation"] == pytest.approx(400 * math.log(131.783 / 130.624))


def test_columns_come_in_the_order_and_case_asked_for(snapshot):
    frame = load_data(columns=["Interest_Rate", "INFLATION"], sample="2000Q1:2000Q4")
    assert list(frame) == ["Interest_Rate", "INFLATION"]
    assert frame["INFLATION"].tolist() == snapshot.loc["2000", "inflation"].tolist()


def test_every_absent_column_is_named():
    with pytest.raises(InputError, match=r"lack hours, wage\."):
        load_data(columns=["inflation", "hours", "wage"])


@pytest.mark.parametrize("text", ["1984Q3", "1984q3", " 1984-Q3 ", "1984:3", "Q3 1984", "3Q1984"])
def test_quarter_spellings(text):
    assert parse_quarter(text) == pd.Period("1984Q3")


@pytest.mark.parametrize("text", ["", "1984", "1984Q5", "84Q1", "1984-03", "1984Q1x"])
def test_not_quarters(text):
    with pytest.raises(InputError, match="not a quarter"):
        parse_quarter(text)


@pytest.mark.parametrize("sample", ["1984Q1:2007Q4", "1984:1:2007:4", "q1 1984 : q4 2007"])
def test_sample_includes_both_ends_and_keeps_attrs(snapshot, sample):
    frame = select_sample(snapshot, sample)
    assert frame.index.equals(pd.period_range("1984Q1", periods=96, freq="Q"))
    assert frame.attrs == snapshot.attrs


@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        ("1954Q2:2000Q1", "outside"),
        ("2000Q1:2026Q2", "outside"),
        ("2007Q4:1984Q1", "ends before"),
        ("1984Q1", "not of the form"),
        ("1984:2007", "not of the form"),
        ("", "not of the form"),
    ],
)
def test_bad_sample_names_the_range(snapshot, sample, cause):
    with pytest.raises(InputError, match=f"{cause}.*1954Q3:2026Q1"):
        select_sample(snapshot, sample)


@pytest.mark.parametrize(
    ("sources", "options", "cause"),
    [
        ([], {"vintage": "2013-01-30"}, "needs FRED"),
        ([], {"vintage": "2013-02-30"}, "not a date"),
        (["us.csv"], {"fred": True}, "not both"),
        ([["us.csv"]], {}, "path or a DataFrame"),
        ([], {"columns": []}, "No observables"),
    ],
)
def test_options_that_do_not_fit(sources, options, cause):
    with pytest.raises(InputError, match=cause):
        load_data(*sources, **options)


def test_masks_blank_only_what_they_name(snapshot):
    masks = ["2019Q1", "output_growth = 2020Q2:2020Q3"]
    masked = load_data(sample="2019Q1:2020Q4", mask=masks)
    expected = snapshot.loc["2019Q1":"2020Q4"].copy()
    expected.iloc[0] = expected.iloc[5:7, 0] = float("nan")
    assert masked.equals(expected)


@pytest.mark.parametrize(
    ("mask", "cause"),
    [("gdp=2019Q1", "names no series"), ("2020Q4:2021Q1", "cannot be"), ("soon", "cannot be")],
)
def test_masks_that_do_not_fit(mask, cause):
    with pytest.raises(InputError, match=cause):
        load_data(sample="2019Q1:2020Q4", mask=[mask])


def test_smets_wouters_series():
    frame = load_data(columns=["dy", "dc", "dinve", "dw", "labobs", "pinfobs", "robs"])
    assert frame.index.equals(pd.period_range("1954Q3", "2022Q2", freq="Q"))
    assert frame.loc["1966Q1":"2004Q4", "labobs"].mean() == pytest.approx(0, abs=1e-9)
    # From the last rows of the two files, with the growth of population that dy implies.
    prices, people = math.log(126.9068574 / 124.17373934), frame["dy"].iloc[-1] / 100
    people = math.log(19895.3 / 19924.1) - people
    assert frame.iloc[-1][["dc", "dinve", "dw", "pinfobs"]].tolist() == pytest.approx(
        [
            100 * (math.log(17261.3 / 16874.8) - prices - people),
            100 * (math.log(4464.56 / 4413.61) - prices - people),
            100 * (math.log(144.039 / 142.061) - prices),
            100 * prices,
        ]
    )
    assert frame["robs"].iloc[-1] == pytest.approx((0.33 + 0.77 + 1.21) / 12)
