"""`Solution.statistics`, against closed forms."""

import numpy as np
import pytest
import scipy.integrate

import zlbest
from zlbest.model import parse_model
from zlbest.solvers.diagnostics.cycles import cycle_gain

TWO = """var x y z w; varexo e u;
model; x = 0.8*x(-1) + e; y = x + u; z = exp(x); w = 0.5*w(+1) + x; end;
initval; z = 1; end; shocks; var e = 0.09; var u = 0.75; end;"""
ASKED = {"lags": 2, "horizons": [1, 2], "quarters": 3}
TABLES = ("sd", "correlation", "autocorrelation", "variance_decomposition", "irf")
TABLES += ("conditional_variance_decomposition",)


def solved(method):
    return zlbest.solve(parse_model(TWO, "two.mod"), method=method)


def test_first_order_figures_are_exact():
    found = solved("first-order").statistics("x", "y", **ASKED)
    assert found.error is None and found.sd.tolist() == pytest.approx([0.5, 1])
    assert found.correlation.loc["x", "y"] == pytest.approx(0.5)
    assert found.autocorrelation.loc["y"].tolist() == pytest.approx([0.2, 0.16])
    assert found.variance_decomposition.loc["y"].tolist() == pytest.approx([25, 75])
    shares = found.conditional_variance_decomposition.xs("y", level="variable")["e"]
    assert shares.tolist() == pytest.approx([9 / 0.84, 14.76 / 0.8976])
    assert found.irf["e", "y"].tolist() == pytest.approx([0.3, 0.24, 0.192])
    assert found.to_frame("y").loc["y", "u"] == pytest.approx(75) and found.plot("x").axes


def test_a_filtered_variance_is_the_integral_of_the_spectrum():
    def density(frequency):
        penalty = 6400 * (1 - np.cos(frequency)) ** 2
        return (penalty / (1 + penalty)) ** 2 * 0.09 / (1.64 - 1.6 * np.cos(frequency)) / np.pi

    found = solved("first-order").statistics(hp_filter=1600).sd["x"]
    assert found**2 == pytest.approx(scipy.integrate.quad(density, 0, np.pi)[0])


def test_the_one_sided_filter_is_the_end_of_the_two_sided_one():
    """Its weights are the last row of the smoother's matrix, in a long sample."""
    second = np.diff(np.eye(512), 2, axis=0)
    weights = (np.eye(512) - np.linalg.inv(np.eye(512) + 1600 * second.T @ second))[-1, ::-1]
    np.testing.assert_allclose(cycle_gain(1600, None, True), abs(np.fft.rfft(weights)), atol=1e-8)


@pytest.mark.parametrize("cycle", [{}, {"bandpass_filter": (6, 32)}])
def test_simulated_figures_are_within_their_errors_of_the_exact_ones(cycle):
    exact, found = (
        solved(method).statistics("x", "y", **ASKED, **cycle)
        for method in ("first-order", "second-order")
    )
    for name in TABLES:
        gap, error = abs(getattr(found, name) - getattr(exact, name)), getattr(found.error, name)
        assert np.all(gap <= 4 * error + 1e-9) and np.all(
            error < 0.02 * abs(getattr(exact, name)).max(axis=None)
        )


@pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
def test_a_global_solution_of_a_lognormal_variable():
    found = solved("projection").statistics("z", **ASKED)
    mean, error = np.exp(0.125), found.error
    assert abs(found.mean["z"] - mean) < 4 * error.mean["z"] < 0.02
    assert abs(found.sd["z"] - mean * np.sqrt(np.expm1(0.25))) < 4 * error.sd["z"] < 0.03
    effect = mean * np.expm1(0.3 * 0.8 ** np.arange(3))
    assert np.all(abs(found.irf["e", "z"] - effect) < 4 * error.irf["e", "z"])


def test_what_is_asked_for_is_checked():
    for options in (
        {"lags": -1},
        {"horizons": [0]},
        {"hp_filter": -1},
        {"bandpass_filter": (9, 2)},
    ):
        with pytest.raises(zlbest.InputError):
            solved("first-order").statistics(**options)
