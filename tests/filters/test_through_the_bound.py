"""The look-ahead, piecewise Kalman and inversion filters, and the conventions of a likelihood."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import zlbest
from zlbest import Conventions
from zlbest.model import parse_model

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
ERRORS = {"dy": 0.06, "dc": 0.06, "dinve": 0.18, "dw": 0.08, "labobs": 0.4}
ERRORS |= {"pinfobs": 0.025, "robs": 0.07}


def us(sample):
    return zlbest.model_data(zlbest.load_model("sw2007"), sample=sample)


@pytest.mark.parametrize("filter", ["kalman", "lookahead"])
@pytest.mark.parametrize(
    ("sample", "errors", "expected"),
    [
        ("1966Q1:2004Q4", {}, -807.7063),
        ("1984Q1:2019Q4", {}, -768.56),
        ("1984Q1:2019Q4", ERRORS, -787.4795),
    ],
)
def test_smets_wouters_at_first_order(filter, sample, errors, expected):
    """The values are from a Kalman filter that was written apart from this one."""
    solution = zlbest.solve("sw2007", method="first-order")
    options = {"filter": filter, "particles": 64, "measurement_sd": errors}
    assert zlbest.log_likelihood(solution, us(sample), **options) == pytest.approx(
        expected, abs=2e-4
    )


def test_smets_wouters_through_the_bound():
    """A separate prototype gives -761.5, give or take 1.5."""
    found = zlbest.run_filter(zlbest.solve("sw2007"), us("1984Q1:2019Q4"), measurement_sd=ERRORS)
    assert found.log_likelihood == pytest.approx(-761.5, abs=2) and found.standard_error < 0.5
    assert found.expected_spell["2009Q2"] > 1 and found.expected_spell["1999Q1"] == 0


def closed_form(data, floor, scale):
    """The density of censored.mod's data from the fifth quarter on."""
    (gap, infl, rate), (last_gap, last_infl, _) = data.to_numpy()[4:].T, data.to_numpy()[3:-1].T
    floor, scale = np.resize(floor, len(data))[4:], np.resize(scale, len(data))[4:]
    binds = rate <= floor
    actual = np.where(binds, floor, rate)
    e_d, e_u = gap - 0.7 * last_gap + 0.3 * actual, infl - 0.6 * last_infl - 0.2 * gap
    free = norm.logpdf(rate - 1.5 * infl, 0, 0.25) + np.log(1 + 0.3 * 0.2 * 1.5)
    policy = np.where(binds, norm.logcdf(floor - 1.5 * infl, 0, 0.25), free)
    return (norm.logpdf(e_d, 0, 0.5 * scale) + norm.logpdf(e_u, 0, 0.3) + policy).sum()


@pytest.mark.parametrize(
    ("method", "filter", "tolerance"),
    [
        ("piecewise-linear", "piecewise-kalman", 1e-8),
        ("piecewise-linear", "inversion", 1e-8),
        ("piecewise-linear", "lookahead", 0.1),
        ("projection", "lookahead", 0.1),
    ],
)
@pytest.mark.parametrize("case", ["plain", "moving bound", "scaled shock"])
def test_censoring_against_the_closed_form(cases, method, filter, tolerance, case):
    data = zlbest.load_data(cases / "bound" / "censored.csv")
    assert closed_form(data, -0.5, 1) == pytest.approx(-42.7359, abs=1e-4)
    text = (cases / "bound" / "censored.mod").read_text().replace("max(-0.5", "max(lower_bound")
    text = text.replace("model;", "parameters lower_bound; lower_bound = -0.5; model;")
    solution = zlbest.solve(parse_model(text, "censored.mod"), method=method)
    floor, scale, more = -0.5, 1, {}
    if case == "moving bound":
        floor, more = (
            np.where(data.index >= "2008Q1", -0.3, -0.5),
            {"bound_levels": {"2008Q1": -0.3}},
        )
    elif case == "scaled shock":
        scale = np.where(data.index.year == 2009, 3, 1)
        more = {"shock_scales": {"e_d=2009Q1:2009Q4": 3}}
    conventions = Conventions(presample=4, **more)
    found = zlbest.log_likelihood(solution, data, filter=filter, conventions=conventions)
    assert found == pytest.approx(closed_form(data, floor, scale), abs=tolerance)


@pytest.mark.parametrize("filter", ["piecewise-kalman", "inversion", "lookahead"])
def test_histories_reproduce_exact_data_with_gaps(cases, filter):
    data = zlbest.load_data(cases / "bound" / "censored.csv", mask=["infl=2003Q2:2003Q3"])
    solution = zlbest.solve(cases / "bound" / "censored.mod", method="piecewise-linear")
    found = zlbest.smooth(solution, data, filter=filter, draws=16, particles=128)
    np.testing.assert_allclose(found.mean[data.columns].where(data.notna()), data, atol=1e-4)
    assert ((found.expected_spell["median"] >= 1) == (data["rate"] <= -0.5)).all()


def test_a_diffuse_start_gives_the_density_of_the_differences():
    text = "var x; varexo e; model(linear); x = x(-1) + e; end; shocks; var e = 4; end; varobs x;"
    solution = zlbest.solve(parse_model(text, "walk.mod"))
    data = pd.DataFrame({"x": [100.0, 101.5, 99.0, 99.5]})
    found = zlbest.run_filter(solution, data)
    np.testing.assert_allclose(found.increments.iloc[1:], norm.logpdf(np.diff(data["x"]), 0, 2))
    assert list(zlbest.forecast(found, quarters=2).quarters) == [5, 6]


def test_loglinear_takes_logs_of_the_data_once():
    text = """var x; varexo e; model; log(x) = 1 + e; end; initval; x = 3; end;
        shocks; var e = 0.01; end; varobs x; estimation(loglinear);"""
    solution = zlbest.solve(parse_model(text, "logs.mod"))
    first = zlbest.run_filter(solution, pd.DataFrame({"x": [2.5, 3.0, 2.8]}))
    expected = norm.logpdf(np.log([2.5, 3.0, 2.8]), 1, 0.1).sum()
    assert first.log_likelihood == pytest.approx(expected)
    assert zlbest.log_likelihood(solution, first.data) == pytest.approx(expected)


def test_the_standard_error_matches_the_spread(answer):
    line = "filter as2013 --sample 2000Q1:2007Q4 --repeat 100 --particles 256"
    found = answer(".", line)
    spread = np.std(found["log_likelihood"], ddof=1)
    assert np.mean(found["standard_error"]) == pytest.approx(spread, rel=0.3)


def test_a_filter_that_misses_says_so():
    solution = zlbest.solve("sw2007", method="first-order")
    with pytest.warns(zlbest.ZlbestWarning, match="cannot be trusted"):
        options = {"filter": "guided", "particles": 2000, "measurement_sd": ERRORS}
        zlbest.log_likelihood(solution, us("1984Q1:2019Q4"), **options)


def test_shocks_that_past_data_do_not_reveal():
    """The Kalman filter needs no invertible moving average, and so is the reference."""
    text = """var x; varexo e; model(linear); x = e - 2*e(-1); end;
        shocks; var e = 1; end; varobs x;"""
    solution = zlbest.solve(parse_model(text, "hidden.mod"))
    data = solution.simulate(120)[["x"]]
    ahead = zlbest.log_likelihood(solution, data, filter="lookahead", particles=64)
    assert ahead == pytest.approx(zlbest.log_likelihood(solution, data), abs=1e-3)


@pytest.mark.parametrize("filter", ["piecewise-kalman", "inversion"])
def test_the_deterministic_filters_equal_dynares(stored, filter):
    """As in Dynare's examples, the rate and the policy shock are dropped at the bound."""
    theirs = json.loads((stored / "dynare_filters.json").read_text())
    data = pd.DataFrame(theirs["data"], pd.RangeIndex(1, 41), dtype=float)
    quiet = Conventions(shock_scales={f"e_r={t}": 0 for t in data.index[data["rate"].isna()]})
    solution = zlbest.solve(stored / "spell.mod", method="piecewise-linear")
    found = zlbest.run_filter(solution, data, filter=filter, conventions=quiet)
    assert found.log_likelihood == pytest.approx(theirs[filter], abs=1e-8)
    assert found.expected_spell.max() > 1


def test_hidden_shocks_through_a_spell_are_not_trusted():
    solution = zlbest.solve("sw2007", parameters={"mu_p": 1.3})
    data, censored = us("1990Q1:2009Q4"), Conventions(at_bound=0.0625)
    with pytest.warns(zlbest.ZlbestWarning, match="past data do not reveal the shocks"):
        zlbest.log_likelihood(solution, data, particles=64, conventions=censored)
