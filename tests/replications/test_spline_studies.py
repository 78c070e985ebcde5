"""The replications take minutes, so their models and parts are tested on small grids."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from scipy.interpolate import make_interp_spline

import zlbest
from zlbest.experiments.decision_rules import decision_rule
from zlbest.experiments.regions import convergence_edge
from zlbest.experiments.spells import simulate_spells
from zlbest.replications import dennis2017, hns2015
from zlbest.replications.rows import Tolerance

# The small grids are less accurate than a user should accept without notice.
pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")


def test_longest_peg_is_the_fold_of_its_two_equations():
    """Once the peg has ended it never returns, so its quarter solves two equations."""
    p = zlbest.solve("rt2014_peg").parameters
    beta, theta, varphi, spending, usual = p["beta"], p["theta"], p["varphi"], 0.2 / 3, 0.8 / 3

    def staying(x):
        """The probability at which inflation over its target is x under the peg."""

        def price_setting(q):
            c = usual * p["pi_bar"] * (1 - q * beta / (x * p["pi_bar"])) / (beta * (1 - q))
            y = (c + spending) / (1 - varphi / 2 * (x - 1) ** 2)
            return varphi * (x - 1) * x * (1 - beta * q) - 1 + theta - theta * p["chi"] * y * c

        return scipy.optimize.brentq(price_setting, 0.0, 0.9)

    fold = max(staying(x) for x in np.linspace(1.02, 1.08, 61))
    table = convergence_edge("rt2014_peg", "p22", (0.5, 0.6), {"p11": [1.0]}, workers=1)
    assert table["edge"].iloc[0] == pytest.approx(fold, abs=3e-4)
    assert 1 / (1 - fold) == pytest.approx(2.3, abs=0.05)


def _plain_iteration(p, rho, sigma):
    """The paper's algorithm: one spline for each rule. Gives states and inflation, or None."""
    beta, theta, varphi, spending = p["beta"], p["theta"], p["varphi"], 0.2 / 3
    grid = np.linspace(-4.42, 4.42, 201) * sigma / np.sqrt(1 - rho**2)
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    later, weights = rho * grid[:, None] + sigma * nodes, weights / weights.sum()
    c, x = np.full(201, 0.8 / 3), np.ones(201)  # x is inflation over its target

    def output(c, x):
        return (c + spending) / (1 - varphi / 2 * (x - 1) ** 2)

    def today(x, bonds, prices):
        c = p["pi_bar"] / (bonds * np.maximum(1, p["pi_bar"] / beta * x**1.5))
        y = output(c, x)
        return varphi * ((x - 1) * x - c / y * prices) - 1 + theta - theta * p["chi"] * y * c, c

    for _ in range(1000):
        c1, x1 = (make_interp_spline(grid, rule, k=1)(later) for rule in (c, x))
        kernel, old = beta * np.exp(later) / c1, x
        expected = (kernel / x1) @ weights, (kernel * (x1 - 1) * x1 * output(c1, x1)) @ weights
        for _ in range(3):
            miss = today(x, *expected)[0]
            x = x - 1e-7 * miss / (today(x + 1e-7, *expected)[0] - miss)
        c = today(x, *expected)[1]
        if not x.min() > 0.9:
            return None
        if np.abs(x - old).max() < 1e-10:
            return grid, 400 * (x * p["pi_bar"] - 1)
    raise AssertionError("neither converged nor drifted")


def test_discount_shocks_end_where_the_plain_algorithm_does():
    values = {"rho_beta": 0.95, "sigma_beta": 0.00044}
    solution = zlbest.solve("rt2014_discount", parameters=values, order=1)
    grid, inflation = _plain_iteration(solution.parameters, *values.values())
    rule = decision_rule(solution, "b", grid[::10] / 0.95)
    assert rule["at_bound"].any()
    np.testing.assert_allclose(rule["inflation"], inflation[::10], atol=0.01)
    assert _plain_iteration(solution.parameters, 0.95, 0.00047) is None
    with pytest.raises(zlbest.SolutionError):
        zlbest.solve("rt2014_discount", parameters=values | {"sigma_beta": 0.00047}, order=1)


def test_technology_shocks_end_near_the_published_size():
    zlbest.solve("rt2014_technology", parameters={"sigma_a": 0.0075}, order=1)
    with pytest.raises(zlbest.SolutionError, match="no targeted equilibrium"):
        zlbest.solve("rt2014_technology", parameters={"sigma_a": 0.009}, order=1)


@pytest.mark.parametrize(
    ("model", "order", "published", "tolerance"),
    [
        ("hns2015_stylized", 1, (1.70, 0.03, 3.31), 0.02),
        ("hns2015_empirical", 3, (1.77, 0.17, 3.33), 0.08),
    ],
)
def test_risky_steady_states(model, order, published, tolerance):
    found = hns2015.statistics(zlbest.solve(model, order=order), 200_000)
    np.testing.assert_allclose(found["risky"][list(hns2015.VARIABLES)], published, atol=tolerance)
    assert found["bound"]["frequency"] == pytest.approx(0.1, abs=0.012)


def test_a_point_without_an_equilibrium_never_agrees():
    found = pd.Series([np.nan, 1.0, 2.0], pd.Index([0.5, 0.7, 1.0], name="growth"))
    row = hns2015._point_row("label", 1.0, found, 0.5, Tolerance(0.1, ""), "")
    assert (row.computed, row.agrees) == (1.0, False)
    assert "no equilibrium was found at growth = 0.5" in row.note


def test_capital_model_has_the_published_means_and_spells():
    case = dennis2017.centred({}, order=2, quarters=300_000)
    rows = dennis2017.table_2(case)
    assert {row.label for row in rows[:-1] if not row.agrees} <= {
        "Table 2, stochastic: interest rate"
    }
    rate = case.spells.mean.loc["interest_rate", "all"]
    assert rate == pytest.approx(dennis2017.local_real_rate(case.solution), abs=0.03)
    published = dennis2017.TABLE_4["benchmark"][2]
    assert case.spells.mean_duration == pytest.approx(published[0], rel=0.12)


def test_investment_and_its_multiplier_are_complementary():
    solution = zlbest.solve("dennis2017", parameters={"ilb": 1}, order=2)
    path = solution.simulate(20_000)
    assert min(path["I"].min(), path["nu"].min()) == 0
    assert (path["I"] * path["nu"] == 0).all()
    assert simulate_spells(solution, "I", quarters=100_000).frequency > 0.001
