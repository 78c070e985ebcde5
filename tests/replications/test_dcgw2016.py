"""The trend-inflation model and its welfare weights, against the nonlinear economy."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal import lfilter

import zlbest
from zlbest.experiments.spells import simulate_spells
from zlbest.model import parse_model
from zlbest.replications.dcgw2016_economies import Premium, calibrated, exact_utility, optimum
from zlbest.replications.dcgw2016_history import table_2

OTHER = {"eta": 0.7, "theta": 6, "lambda": 0.6, "h": 0.5, "s_g": 0.25, "beta": 0.995, "p12": 0}

# The appendix's stationary equilibrium conditions, in levels, at the parameters above.
NONLINEAR = """
var Y C Xi Pi F H R g; varexo e_a e_g e_r;
parameters trend rate; trend = exp(0.03/4); rate = trend*exp(0.015/4)/0.995;
model;
    F = 6/5*Y^(1 + 1/0.7) + 0.995*0.6*Pi(+1)^(6 + 6/0.7)*F(+1);
    H = Xi*Y + 0.995*0.6*Pi(+1)^5*H(+1);
    F/H = ((1 - 0.6*Pi^5)/0.4)^(-(1 + 6/0.7)/5);
    Xi = 1/(C - 0.5*C(-1)) - 0.995*0.5/(C(+1) - 0.5*C);
    Xi = 0.995*Xi(+1)*R/Pi(+1)/exp(0.015/4);
    Y = C + 0.25*STEADY_STATE(Y)*exp(g);
    R/rate = (R(-1)/rate)^1.05*(R(-2)/rate)^(-0.13)*exp(0.0024*e_r)
        *((Pi/trend)^2.5*(Y/STEADY_STATE(Y))^0.11*(Y/Y(-1)*exp(0.009*e_a))^1.5)^0.08;
    g = 0.97*g(-1) + 0.0052*e_g;
end;
initval; Y = 1; C = 0.75; Xi = 1.3; Pi = trend; F = 3.7; H = 3.5; R = rate; end;
shocks; var e_a = 1; var e_g = 1; var e_r = 1; end;
"""


def solved(**changes):
    return zlbest.solve("dcgw2016", parameters=OTHER | changes)


def test_the_model_is_the_linearised_appendix():
    levels = zlbest.solve(parse_model(NONLINEAR, "levels.mod"), method="first-order")
    logs = solved(pi_bar=3)
    for level, log in (("Y", "y"), ("C", "c"), ("Pi", "pi"), ("R", "r")):
        row = levels.model.variables.index(level)
        expected = levels.linear.on_shocks[row] / levels.steady_state[level]
        found = logs.linear.on_shocks[logs.model.variables.index(log), [0, 1, 3]]
        assert found == pytest.approx(expected, rel=1e-6)


def utility_by_vintage(inflation):
    """Sum over the ages of prices, and find the output at which the reset price is best."""
    age = np.arange(600)
    shares, erosion = 0.4 * 0.6**age, np.exp(-inflation / 400 * age)
    prices = erosion / (shares @ erosion**-5) ** (-1 / 5)
    wealth = (1 - 0.995 * 0.5) / (0.5 * 0.75)

    def marginal_profit(output):
        hours = output * prices**-6
        wages = hours ** (1 / 0.7) * output / wealth
        return (shares * 0.995**age) @ (hours * (5 * prices - 6 * wages))

    output = brentq(marginal_profit, 0.1, 5, xtol=1e-15)
    return np.log(output) - 0.7 / 1.7 * shares @ (output * prices**-6) ** (1 + 1 / 0.7)


@pytest.mark.parametrize("inflation", [-1, 2, 6])
def test_steady_state_utility_is_exact(inflation):
    values = solved(pi_bar=inflation).parameters
    expected = utility_by_vintage(inflation) - utility_by_vintage(0)
    assert values["Theta_0"] == pytest.approx(expected, abs=1e-12)
    assert exact_utility(values, *np.zeros((3, 100, 1))) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("inflation", [0, 3])
def test_the_weights_give_exact_utility_on_a_simulation(inflation):
    """With trend inflation, the paper's form leaves out two covariances of price dispersion."""
    small = {f"stderr_e_{letter}": 0.05 for letter in "agmr"}
    solution = solved(pi_bar=inflation, **small)
    values, outputs = solution.parameters, solution.ergodic_paths(1500, 32, 0)[1]
    y, c, dc, pi = (outputs[solution.model.variables.index(n)] for n in ("y", "c", "dc", "pi"))
    terms = values["Theta_y"] * y**2 + values["Theta_pi"] * pi**2 + values["Theta_c"] * dc**2
    decay, power = values["gamma_2"] / 0.995, 6 + 6 / 0.7
    dispersion = lfilter([power * (decay - (1 - decay) * values["M"])], [1, -decay], pi, axis=0)
    omitted = 6 * decay / (1 - decay) * pi * np.roll(dispersion, 1, 0) + y * dispersion
    omitted *= 2 * values["Theta_y"] / (1 + 1 / 0.7)
    exact = exact_utility(values, y, c, pi) - values["Theta_0"]
    assert exact == pytest.approx((terms + omitted)[61:].mean(), rel=0.003)
    assert (np.abs(omitted).max() < 1e-18) == (inflation == 0)


def test_the_file_puts_a_tenth_of_quarters_at_the_bound():
    spells = simulate_spells(zlbest.solve("dcgw2016"), quarters=100_000)
    assert spells.frequency == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize(
    ("premium", "duration", "published"),
    [(Premium(0.06, 15, 0.09), 10, 1.5), (Premium(0.11, 19, 0.09), 15, 3.0)],
)
def test_the_papers_range_of_optimal_inflation(premium, duration, published):
    economy = calibrated(premium, 40_000)
    assert economy.spells.mean_duration == pytest.approx(duration, abs=0.4)
    assert optimum(economy, 40_000).value == pytest.approx(published, abs=0.5)


def test_table_2_follows_from_its_dates_but_for_one_figure():
    differing = [row for row in table_2() if not row.agrees]
    assert [row.computed for row in differing] == [pytest.approx((199 + 11 * 22) / (21 * 264))]
