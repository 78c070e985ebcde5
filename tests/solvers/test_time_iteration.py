import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from scipy.stats import norm

import zlbest
from zlbest.errors import InputError, SolutionError
from zlbest.experiments.decision_rules import decision_rule
from zlbest.experiments.spells import simulate_spells
from zlbest.model import parse_model
from zlbest.solvers.choice import choose_method
from zlbest.solvers.nonlinear.time_iteration.iteration import approximate

# With full depreciation and log utility the rules have a closed form (Brock and Mirman 1972).
GROWTH = """
var c k a; varexo e; parameters alpha beta rho sigma;
alpha = 0.3; beta = 0.95; rho = 0.7; sigma = 0.05;
model;
    1/c = beta*alpha*exp(a(+1))*k^(alpha - 1)/c(+1);
    k = exp(a)*k(-1)^alpha - c;
    a = rho*a(-1) + sigma*e;
end;
initval; k = 0.17; c = 0.4; end;
shocks; var e; stderr 1; end;
"""
# An option on a price that has a floor and a ceiling. The shock is independent over time.
CORRIDOR = """
var p floored q; varexo e; parameters beta low high;
beta = 0.6; low = -0.4; high = 1.1;
model;
    q = beta*p(+1) + e;
    floored = max(low, q);
    p = min(high, floored);
end;
shocks; var e; stderr 1; end;
"""
SWITCHING = """
var x; varexo e; parameters a (switches_to='b') b m (switches_to='2') p11 p22;
a = 0.3; b = 0.6; m = 0; p11 = 0.9; p22 = 0.7;
model; x = m + a*x(+1) + 0.3*x(-1) + 0.1*e; end;
shocks; var e; stderr 1; end;
"""


def test_growth_model_has_its_closed_form():
    solution = zlbest.solve(parse_model(GROWTH, "growth.mod"), method="time-iteration")
    path = solution.simulate(400)
    exact = 0.3 * 0.95 * np.exp(path["a"]) * path["k"].shift() ** 0.3
    np.testing.assert_allclose(path["k"][1:], exact[1:], rtol=1e-4)
    assert solution.euler_error.max < 1e-4


@pytest.mark.parametrize("method", ["projection", "time-iteration"])
def test_two_bounds_match_the_censored_normal(method):
    def censored_mean(mean):
        above = [(mean - c) * norm.cdf(mean - c) + norm.pdf(mean - c) for c in (-0.4, 1.1)]
        return -0.4 + above[0] - above[1]

    centre = scipy.optimize.brentq(lambda m: m - 0.6 * censored_mean(m), -1, 1)
    text = CORRIDOR.replace("varexo e", "varexo e (nodes='150')")
    solution = zlbest.solve(parse_model(text, "corridor.mod"), method=method)
    assert solution.risky_steady_state["q"] == pytest.approx(centre, abs=2e-3)
    for bound, share in enumerate([norm.cdf(-0.4 - centre), norm.sf(1.1 - centre)]):
        spells = simulate_spells(solution, bound, quarters=200_000)
        assert spells.frequency == pytest.approx(share, abs=0.005)
    path = solution.simulate(500)
    np.testing.assert_allclose(path["p"], path["q"].clip(-0.4, 1.1), atol=1e-12)


@pytest.mark.parametrize("method", ["projection", "time-iteration"])
def test_switching_parameters_match_undetermined_coefficients(method):
    a, m, chain = np.array([0.3, 0.6]), np.array([0.0, 2.0]), np.array([[0.9, 0.1], [0.3, 0.7]])
    slope = level = np.zeros(2)
    for _ in range(2000):
        multiplier = 1 / (1 - a * (chain @ slope))
        slope, level = 0.3 * multiplier, (m + a * (chain @ level)) * multiplier
    solution = zlbest.solve(parse_model(SWITCHING, "switching.mod"), method=method)
    lags = np.array([0.5, 2.0, 5.0])
    for k, regime in enumerate(("first", "second")):
        rule = decision_rule(solution, "x", lags, regime=regime)
        np.testing.assert_allclose(rule["x"], level[k] + slope[k] * lags, rtol=1e-5)
    path = solution.simulate(20_000)
    assert (path["regime"] == "second").mean() == pytest.approx(0.25, abs=0.02)
    assert solution.euler_error.max < 1e-5


def test_agrees_with_projection_on_the_targeted_equilibrium(targeted, early):
    splines = zlbest.solve("as2013", method="time-iteration", order=2)
    names = ["output_growth", "inflation", "interest_rate"]
    ours, theirs = (s.simulate(2000)[names] for s in (splines, targeted))
    assert np.abs(ours - theirs).to_numpy().max() < 0.03
    np.testing.assert_allclose(splines.moments.sd[names], targeted.moments.sd[names], rtol=2e-3)
    likelihoods = [zlbest.run_filter(s, early).log_likelihood for s in (splines, targeted)]
    assert likelihoods[0] == pytest.approx(likelihoods[1], abs=0.3)


def test_acceleration_changes_only_the_number_of_iterations():
    fast = zlbest.solve("hns2015_stylized", order=1)
    plain = replace(fast, approximation=approximate(fast, fast.settings, accelerate=False))
    np.testing.assert_allclose(plain.risky_steady_state, fast.risky_steady_state, atol=1e-4)
    assert plain.approximation.iterations > 3 * fast.approximation.iterations


def test_an_unstable_fixed_point_is_refused():
    """The guess is the answer without shocks, so only a disturbance shows the indeterminacy."""
    values = {"linearised": 1, "phi_1": 0.7, "sigma_beta": 0}
    with pytest.raises(SolutionError, match="small disturbance") as failure:
        zlbest.solve("rt2014_fisher", parameters=values)
    assert failure.value.reason == "indeterminate"


def test_printed_stylized_calibration_has_no_equilibrium(command):
    status, out, err = command("solve", "hns2015_stylized", "--set", "sigma_delta=0.0032")
    assert (status, out) == (1, "")
    assert "no targeted equilibrium was found" in err


def test_command_reports_each_regime(command):
    status, out, _ = command("solve", "rt2014_peg", "--set", "p22=0.4", "--json")
    document = json.loads(out)
    assert status == 0
    assert document["bound"]["frequency"] == pytest.approx(0.05 / 0.65, abs=0.003)
    assert document["bound"]["mean_duration"] == pytest.approx(1 / 0.6, abs=0.02)
    assert document["regimes"]["peg"]["mean"]["interest_rate"] == pytest.approx(0, abs=1e-12)


def test_default_methods():
    def default(model, equilibrium="targeted"):
        return choose_method(zlbest.load_model(model), equilibrium, None)

    assert default("as2013") == default("rt2014_fisher") == "projection"
    assert default("sw2007") == "piecewise-linear"
    assert default("hns2015_stylized", "deflation") == "projection"
    for name in ("rt2014_discount", "hns2015_empirical", "dennis2017"):
        assert default(name) == "time-iteration"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SWITCHING, {"method": "first-order"}, "follows a Markov chain"),
        (SWITCHING, {"parameters": {"p22": 1.2}}, r"outside \[0, 1\]"),
        (SWITCHING, {"parameters": {"p11": 1, "p22": 1}}, "cannot both be 1"),
        (SWITCHING, {"order": 0}, "order must be"),
        (SWITCHING.replace("='b'", "='c'"), {}, "no parameter 'c'"),
        (SWITCHING.replace("p22", "stay"), {}, "named 'p22'"),
        (SWITCHING.replace("m = 0;", "m = 0; p11 = a;").replace("0.1*e", "p11*e"), {}, "with #"),
        (
            SWITCHING.replace("var x", "var x (points='many')"),
            {"method": "time-iteration"},
            "whole number",
        ),
        (
            SWITCHING.replace("var x", "var x (points='900000000')"),
            {"method": "time-iteration"},
            r"about [\d,.]+ GB",
        ),
        (CORRIDOR, {"method": "time-iteration", "equilibrium": "deflation"}, "walks away"),
    ],
)
def test_bad_input(text, options, message):
    with pytest.raises(InputError, match=message):
        zlbest.solve(parse_model(text, "bad.mod"), **options)


def test_a_chain_has_the_likelihood_of_the_hamilton_filter():
    text = """var x; varexo e; parameters m (switches_to='2') p11 p22;
              m = 0; p11 = 0.9; p22 = 0.7; model; x = m + 0.5*e; end; varobs x;
              shocks; var e; stderr 1; var x; stderr 0.3; end;"""
    solution = zlbest.solve(parse_model(text, "means.mod"))
    data = solution.simulate(40)[["x"]].set_axis(pd.period_range("2000Q1", periods=40, freq="Q"))
    shares, exact = np.array([0.75, 0.25]), 0.0
    for value in data["x"]:
        joint = shares * norm.pdf(value, [0, 2], np.hypot(0.5, 0.3))
        exact += np.log(joint.sum())
        shares = joint / joint.sum() @ [[0.9, 0.1], [0.3, 0.7]]
    assert zlbest.run_filter(solution, data).log_likelihood == pytest.approx(exact, abs=0.05)
