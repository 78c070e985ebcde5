"""Welfare, against Gaussian moments in closed form."""

import numpy as np
import pytest
from scipy.stats import norm

import zlbest
from zlbest.experiments.welfare import cost_of_bound, maximise_welfare, mean_welfare
from zlbest.model import parse_model

MIX = parse_model(
    """
    var x mix(welfare_weight='weight') floored shortfall u; varexo e f;
    parameters share(range='[0, 2]') rho weight base(role='steady_utility');
    share = 0.5; rho = 0.6; weight = -3; base = 1 - share^2;
    model;
        x = rho*x(-1) + e;
        mix = share*e + 2*(1 - share)*f;
        floored = max(x, -1);
        shortfall = floored - x;
        u = 2 - exp(x/10);
    end;
    shocks; var e = 1; var f = 1; end;
    """,
    "mix.mod",
)
SIZE = {"quarters": 100_000}
PIECEWISE = {"method": "piecewise-linear"}


def test_declared_weights_and_their_standard_error():
    found = mean_welfare(zlbest.solve(MIX, **PIECEWISE), **SIZE)
    assert found.parts["steady state"] == 0.75
    assert found.mean == pytest.approx(0.75 - 3 * 1.25, abs=4 * found.error)
    assert found.error == pytest.approx(3 * 1.25 * np.sqrt(2 / 100_000), rel=0.15)
    assert found.frequency == pytest.approx(norm.cdf(-0.8), abs=0.006)


def test_a_utility_variable_needs_a_nonlinear_solution():
    with pytest.warns(zlbest.ZlbestWarning, match="ignores"):
        found = mean_welfare(zlbest.solve(MIX, method="second-order"), "u", quarters=1_000_000)
    assert found.mean == pytest.approx(1 - 0.125**2 / 2, abs=4 * found.error)
    assert found.error < 4e-4
    with pytest.raises(zlbest.InputError, match="omits the cost of fluctuations"):
        mean_welfare(zlbest.solve(MIX, **PIECEWISE), "u")


def test_the_cost_of_a_bound_is_a_censored_variance():
    cost = cost_of_bound(zlbest.solve(MIX, **PIECEWISE), {"shortfall": -1}, **SIZE)
    tail, density = norm.sf(0.8), norm.pdf(0.8)
    variance = 1.25**2 * (1.64 * tail - 0.8 * density - (density - 0.8 * tail) ** 2)
    assert cost.mean == pytest.approx(variance, abs=4 * cost.mean_error)
    assert cost.per_quarter == pytest.approx(variance / tail, abs=4 * cost.per_quarter_error)
    with pytest.raises(zlbest.InputError, match="ignores the bound"):
        cost_of_bound(zlbest.solve(MIX, method="first-order"))


def test_the_optimum_and_its_standard_error():
    """1 - s^2 - 3 (s^2 + 4 (1 - s)^2) is highest at s = 3/4."""
    options = {"quarters": 5000, "workers": 1, **PIECEWISE}
    runs = [maximise_welfare(MIX, "share", [0, 0.5, 1.2, 3], seed=k, **options) for k in range(25)]
    values, error = [run.value for run in runs], np.mean([run.error for run in runs])
    assert np.mean(values) == pytest.approx(0.75, abs=4 * error / 5)
    assert np.std(values) == pytest.approx(error, rel=0.4)
    assert np.mean([run.welfare for run in runs]) == pytest.approx(-2, abs=0.04)
    assert list(runs[0].curve["failure"]) == ["", "", "", "out of range"]


@pytest.mark.parametrize(
    ("values", "cause"), [([0, 0.2, 0.4], "at the end"), ([0, 0.7, 3], "next to one with no")]
)
def test_a_best_value_at_an_edge_is_not_an_optimum(values, cause):
    with pytest.raises(zlbest.SolutionError, match=cause):
        maximise_welfare(MIX, "share", values, quarters=5000, workers=1, **PIECEWISE)


def test_a_noisy_welfare_warns():
    with pytest.warns(zlbest.ZlbestWarning, match="standard error"):
        mean_welfare(zlbest.solve(MIX, **PIECEWISE), {"shortfall": -1}, quarters=256)


@pytest.mark.parametrize(
    ("criterion", "cause"),
    [(None, "role='utility'"), ({"infation": -1}, "did you mean"), ({"y": "a"}, "finite weights")],
)
def test_bad_criteria(linear, criterion, cause):
    with pytest.raises(zlbest.InputError, match=cause):
        mean_welfare(linear, criterion)
