import numpy as np
import pytest

import zlbest
from zlbest import SolutionError, ZlbestWarning
from zlbest.filters.observations import Observations
from zlbest.filters.refit import refit
from zlbest.model import parse_model
from zlbest.solvers.quadrature import normal_rule
from zlbest.solvers.step import run_paths

GROWTH = """
var c k a; varexo e; parameters alpha beta;
alpha = 0.36; beta = 0.96;
model;
1/c = beta*alpha*a(+1)*k^(alpha - 1)/c(+1);
k = a*k(-1)^alpha - c;
log(a) = 0.9*log(a(-1)) + e;
end;
initval; c = 0.4; k = 0.2; a = 1; end;
shocks; var e; stderr 0.02; end;
"""
# One economy twice: the second hides from the compiler that three terms of its rule enter as one.
LEVELS = """
var C P R D; varexo e u; parameters rho;
rho = 0.5;
model;
1 = 0.995*D*R*C/(C(+1)*P(+1));
log(P) = 0.99*log(P(+1)) + 0.05*log(C);
log(D) = 0.6*log(D(-1)) + u;
R = max(1, R(-1)^rho*(P^2*(C/C(-1))^0.2/0.995)^(1 - rho)*exp(e));
end;
initval; C = 1; P = 1; R = 1.005; D = 1; end;
shocks; var e; stderr 0.001; var u; stderr 0.003; end;
"""


def test_ergodic_moments_match_independent_solvers(targeted, deflation, sunspot):
    regimes = sunspot.moments.regimes
    for moments, inflation, rate, share in [
        (targeted.moments, (2.489, 0.02), (5.277, 0.02), (0.0, 0.001)),
        (deflation.moments, (-2.05, 0.1), (0.69, 0.06), (0.40, 0.03)),
        (regimes["targeted"], (1.15, 0.05), (3.30, 0.05), (0.001, 0.001)),
        (regimes["deflation"], (-2.88, 0.1), (0.52, 0.05), (0.52, 0.03)),
    ]:
        assert moments.mean["inflation"] == pytest.approx(inflation[0], abs=inflation[1])
        assert moments.mean["interest_rate"] == pytest.approx(rate[0], abs=rate[1])
        assert moments.bound.frequency == pytest.approx(share[0], abs=share[1])


def test_euler_errors(targeted, deflation, sunspot, crisis):
    assert max(targeted.euler_error.mean, crisis["targeted"].solution.euler_error.mean) < 3e-6
    assert max(s.euler_error.mean for s in (deflation, sunspot, crisis["sunspot"].solution)) < 3e-4
    assert max(result.euler_error("2009Q1").mean for result in crisis.values()) < 3e-4


def test_the_reported_error_is_in_consumption_units():
    """With log utility, the Euler equation gives the consumption that it asks for."""
    solution = zlbest.solve(parse_model(GROWTH, "growth.mod"), order=2)
    state, shock = np.array([[0.22], [1.05]]), np.array([[1.0]])
    c, k, a = run_paths(solution.step, state, shock[None], np.array(0))[:3, 0, 0]
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    later = run_paths(solution.step, np.array([[k], [a]]), nodes[None, None], np.array(0))[:, 0]
    implied = 1 / (0.96 * 0.36 * k**-0.64 * np.average(later[2] / later[0], weights=weights))
    assert solution.error_at(np.vstack([state, shock, [0]])).mean == pytest.approx(
        abs(1 - c / implied), rel=0.01
    )


def test_brock_mirman_closed_form():
    path = zlbest.solve(parse_model(GROWTH, "growth.mod")).simulate(500)
    np.testing.assert_allclose(
        path["k"][1:], 0.36 * 0.96 * (path["a"] * path["k"].shift() ** 0.36)[1:], rtol=1e-5
    )


def test_reducing_the_coordinates_changes_no_result():
    reduced = zlbest.solve(parse_model(LEVELS, "levels.mod"))
    hidden = LEVELS.replace("R(-1)^rho", "abs(R(-1))^rho").replace("C/C(-1)", "C/abs(C(-1))")
    full = zlbest.solve(parse_model(hidden, "hidden.mod"))
    assert (
        reduced.approximation.problem.system.dimension,
        full.approximation.problem.system.dimension,
    ) == (2, 4)
    one, other = reduced.simulate(2000), full.simulate(2000)
    assert one["at_bound"].any()
    assert (one["C"] - other["C"]).abs().mean() < 0.01 * one["C"].std()


@pytest.mark.parametrize("shocks", [1, 3, 7])
def test_quadrature_has_the_normal_moments(shocks):
    rule = normal_rule(shocks, 128)
    nodes, weights = rule.nodes.swapaxes(0, 1).reshape(shocks, -1), rule.weights.ravel()
    np.testing.assert_allclose(nodes @ weights, 0, atol=1e-12)
    np.testing.assert_allclose(nodes * weights @ nodes.T, np.eye(shocks), atol=1e-12)


def test_a_bound_other_than_zero():
    path = zlbest.solve("as2013", "deflation", parameters={"lower_bound": 0.25}).simulate(500)
    assert path["interest_rate"].min() == pytest.approx(0.25)
    assert path["interest_rate"][path["at_bound"]].max() == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("equilibrium", "parameters"),
    [("targeted", {"sigma_g": 0.02}), ("deflation", {"sigma_g": 0.05}), ("sunspot", {"p00": 0.5})],
)
def test_no_equilibrium_is_an_error(equilibrium, parameters):
    with pytest.raises(SolutionError, match=f"no {equilibrium} equilibrium was found: "):
        zlbest.solve("as2013", equilibrium, parameters=parameters)


def test_use_outside_the_fitted_region_warns(targeted, late, small_errors):
    with pytest.warns(ZlbestWarning, match="20(09|10|11)Q.*outside the region"):
        zlbest.log_likelihood(targeted, late, particles=500, measurement_sd=small_errors)


def test_a_spell_that_never_ends_is_not_called_short():
    calm = dict.fromkeys(("sigma_r", "sigma_g", "sigma_z"), 1e-4)
    bound = zlbest.solve("as2013", "deflation", parameters=calm).moments.bound
    assert (bound.frequency, bound.mean_duration) == (1.0, np.inf)


def test_a_solution_is_kept_for_a_draw_only_if_it_covers_the_data(
    targeted, crisis, late, small_errors
):
    good = crisis["targeted"].solution
    seen = Observations.of(good.model, late, small_errors)
    assert refit(good, seen, fresh=False) is good
    assert refit(targeted, seen, fresh=False).approximation.unextended is targeted.approximation


def test_a_tail_with_no_solution_is_given_up_with_a_warning():
    """Inflation runs away far up in demand. The bound is remote, so a perturbation checks it."""
    names = "tau", "kappa", "psi1", "rho_r", "rho_g", "rho_z", "sigma_r", "sigma_g", "sigma_z"
    values = 2.05, 0.158, 1.111, 0.606, 0.939, 0.344, 0.00303, 0.00453, 0.00483
    changes = dict(zip(names, values, strict=True))
    with pytest.warns(zlbest.ZlbestWarning, match="need not meet the equations in the rarest"):
        solution = zlbest.solve("as2013", parameters=changes)
    local = zlbest.solve("as2013", method="second-order", parameters=changes)
    assert solution.risky_steady_state["inflation"] == pytest.approx(
        local.risky_steady_state["inflation"], abs=0.03
    )
