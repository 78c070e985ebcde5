"""The model of Gust, Herbst, Lopez-Salido and Smith, and its observables."""

import math
from pathlib import Path

import pandas as pd
import pytest

import zlbest
from zlbest._paths import bundled
from zlbest.data.surveys import observables_in
from zlbest.model import parse_model

FILES = ["sw2007/quarterly.csv", "sw2007/monthly.csv", "gust2017/quarterly.csv"]


def levels():
    tables = [pd.read_csv(bundled("data") / name, index_col=0, parse_dates=True) for name in FILES]
    return pd.concat([table.resample("QS").mean() for table in tables], axis=1).loc["2005":"2010"]


def test_the_observables_follow_their_definitions():
    model, raw = zlbest.load_model("gust2017"), levels()
    before, now = raw.loc["2008-07-01"], raw.loc["2008-10-01"]
    prices, people = (math.log(now[name] / before[name]) for name in ("GDPDEF", "CNP16OV"))

    def real(*parts):
        return math.log(now[list(parts)].sum() / before[list(parts)].sum()) - prices - people

    expected = [
        100 * (real("GDPC1") + prices),
        100 * real("PCND", "PCESV"),
        100 * real("GPDI", "PCDG"),
        400 * prices,
        100 * math.log(1 + now["FEDFUNDS"] / 100),
    ]
    found = observables_in(raw, model)
    assert found.loc["2008Q4"].tolist() == pytest.approx(expected)
    assert zlbest.model_data(model).loc["2008Q4"].tolist() == pytest.approx(expected)


def test_without_the_hint_a_name_keeps_its_formula():
    plain = zlbest.load_data(levels(), columns=["output_growth", "interest_rate"])
    mixed = zlbest.load_data(columns=["output_growth", "interest_rate", "consumption_growth"])
    pd.testing.assert_frame_equal(mixed.loc[plain.index, plain.columns], plain)


def test_a_misspelt_formula_and_an_index_in_a_sum_are_refused():
    text = "var y (fred_formula='dyy'); varexo e; model; y = e; end; varobs y;"
    with pytest.raises(zlbest.InputError, match="fred_formula='dyy'"):
        observables_in(levels(), parse_model(text, "toy.mod"))
    rebased = levels().rename(columns={"PCND": "PCND_NBD20050101"})
    with pytest.raises(zlbest.InputError, match="download PCND untransformed"):
        zlbest.load_data(rebased, columns=["consumption_growth"])


@pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
def test_the_bundled_model_has_the_likelihood_of_the_plain_file():
    data = zlbest.model_data("gust2017", sample="1983Q1:2007Q4")
    plain = Path(__file__).parents[1] / "cases/solver/gust.mod"
    ours, theirs = (
        zlbest.run_filter(zlbest.solve(model, method="first-order"), data).log_likelihood
        for model in ("gust2017", plain)
    )
    assert ours == pytest.approx(theirs, abs=1e-8)
