import itertools

import numpy as np
import pytest
from scipy.stats import norm

import zlbest
from zlbest.replications.closed_forms import TwoEquation, piecewise_linear

# Large shocks, so that a misplaced variance term shows.
FORM = TwoEquation(r=1.05, pi_star=1.05, psi=1.5, sigma=0.05)
SHOCKS = norm.ppf((np.arange(400_000) + 0.5) / 400_000)
TODAY = np.array([-2.0, 0.0, 0.5])


def assert_fisher(today, tomorrow):
    """The rule's rate equals the real rate times inflation averaged over simulated shocks."""
    np.testing.assert_allclose(FORM.rate(today, TODAY), FORM.r * tomorrow.mean(), rtol=1e-6)


@pytest.mark.parametrize("parameters", [{}, {"sigma": 0.006, "psi": 1.8, "p00": 0.9, "p11": 0.97}])
@pytest.mark.parametrize("equilibrium", ["targeted", "deflation", "sunspot"])
def test_the_global_solver_finds_the_two_equation_closed_forms(equilibrium, parameters):
    solution = zlbest.solve("as2013_two_equation", equilibrium, parameters=parameters)
    form, path = TwoEquation.of(solution.parameters), solution.simulate(300)
    levels = [form.deflation_level, form.targeted_level]
    if equilibrium == "sunspot":
        levels = form.sunspot_levels(solution.parameters["p00"], solution.parameters["p11"])
    expected = form.inflation(np.where(path["regime"] == "targeted", *levels[::-1]), path["e"])
    np.testing.assert_allclose(np.exp(path["pi"]), expected, rtol=1e-7)  # the solver's stop


def test_pure_equilibria_by_simulation():
    for level in (FORM.targeted_level, FORM.deflation_level):
        assert_fisher(FORM.inflation(level, TODAY), FORM.inflation(level, SHOCKS))


def test_shock_triggered_sunspot_by_simulation():
    levels = FORM.triggered_levels(leave_above=1.8, enter_below=-2.0)
    for level, threshold in zip(levels, (1.8, -2.0), strict=True):
        assert_fisher(
            FORM.inflation(level, TODAY), FORM.inflation(levels[(threshold < SHOCKS) * 1], SHOCKS)
        )


def test_transition_path_by_simulation():
    levels = FORM.transition_levels(20, 1e-3)
    assert levels[-1] == FORM.deflation_level
    for today, tomorrow in itertools.pairwise(levels):
        assert_fisher(FORM.inflation(today, TODAY), FORM.inflation(tomorrow, SHOCKS))


@pytest.mark.parametrize("cutoff", [-1.0, 0.5])
def test_capped_deflation_by_simulation(cutoff):
    assert_fisher(FORM.capped_inflation(cutoff, TODAY), FORM.capped_inflation(cutoff, SHOCKS))


SMALL = {"tau": 1, "gamma": 1, "psi1": 2, "psi2": 0, "rho_r": 0, "rho_g": 0, "rho_z": 0}
SMALL |= dict.fromkeys(("r", "pi_star", "pi_bar"), 1.00005) | dict.fromkeys(
    ("sigma_r", "sigma_g", "sigma_z"), 7e-5
)


@pytest.mark.parametrize(("equilibrium", "tolerance"), [("targeted", 0.002), ("deflation", 0.03)])
def test_section_4_1_with_small_shocks(equilibrium, tolerance):
    """Tolerances are shares of sigma_r. Deflation keeps some quadrature error at the kink."""
    solution = zlbest.solve("as2013", equilibrium, parameters=SMALL)
    x = piecewise_linear(solution.parameters, equilibrium, SHOCKS)
    np.testing.assert_allclose(x["c"], x["c"].mean() - x["R"] + x["pi"].mean(), atol=1e-10)
    np.testing.assert_allclose(
        x["R"], np.maximum(-2 * np.log(1.00005), 2 * x["pi"] + 7e-5 * SHOCKS), atol=1e-10
    )
    path, rest = (
        solution.simulate(2000),
        zlbest.solve("as2013", method="first-order", parameters=SMALL).steady_state,
    )
    assert 0.01 < path["at_bound"].mean() < 0.99
    for name, values in piecewise_linear(
        solution.parameters, equilibrium, path["e_r"].to_numpy()
    ).items():
        np.testing.assert_allclose(path[name] - rest[name], values, atol=tolerance * 7e-5)
