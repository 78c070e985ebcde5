"""Problems that polynomials on the ergodic set get wrong, and their values from separate solvers.

"Grid" is a dense-grid solver: benchmarks/grids.py and as2013_grid.py reproduce its figures.
"Prototype" is a separately written NumPy solver. A figure's allowance is its own error.
"""

import numpy as np
import pytest
from scipy.stats import norm

import zlbest
from zlbest import InputError, ZlbestWarning
from zlbest.filters.accuracy import likelihood_gap
from zlbest.filters.observations import Observations
from zlbest.solvers.branch import BranchEnds
from zlbest.solvers.step import run_paths

pytestmark = pytest.mark.filterwarnings("ignore:.*skipped stoch_simul")

A = {"kappa": 0.05, "phi_pi": 4, "phi_x": 0.125, "rho": 0.85, "ibar": 1, "sd": 0.1876, "su": 0.0563}
B = {"sigma": 2, "phi_x": 0.5, "rho": 0.85, "ibar": 1, "sd": 0.0898, "su": 0.0269}
WIDE = {"rho_r": 0.75, "gamma_pi": 2, "sigma_eta": 0.55, "pi_net": 0.5}


@pytest.fixture
def solve(cases):
    def solved(name, equilibrium="targeted", method=None, **values):
        path = cases / "solver" / f"{name}.mod"
        return zlbest.solve(path, equilibrium, method=method, parameters=values)

    return solved


def covers(moments, error, kind, name, truth, allowance):
    if kind == "share":
        return abs(moments.bound.frequency - truth) <= error.bound_frequency + allowance
    return abs(getattr(moments, kind)[name] - truth) <= getattr(error, kind)[name] + allowance


@pytest.mark.parametrize(
    ("name", "values", "figures"),
    [
        ("gust", {}, [("mean", "inflation", 2.4, 1e-3), ("sd", "inflation", 0.769, 2e-3)]),
        ("planner_by_hand", {}, [("sd", "x", 0.107, 1e-3), ("share", "", 0.101, 1e-3)]),
        ("planner_two_shocks", {}, [("mean", "loss", 1.79, 5e-3), ("share", "", 0.022, 1e-3)]),
        ("saver1", {}, [("mean", "a", 0.166, 5e-4), ("share", "", 0.057, 5e-4)]),
        ("ez", {"alpha": 10, "rho": 0.9, "sig": 0.004}, [("mean", "inflation", 1.1, 5e-4)]),
        ("myopic", {}, [("sd", "inflation", 0.6864, 5e-5)]),
        ("no_leads", {}, [("sd", "y", 0.75**-0.5, 1e-5)]),  # a closed form
        ("bound_without_feedback", {}, [("share", "", 0.1556, 1e-4)]),  # a normal tail
    ],
)
def test_the_default_is_global_and_its_error_covers(solve, name, values, figures):
    solution = solve(name, **values)
    assert solution.method == "projection"
    assert all(covers(solution.moments, solution.error, *figure) for figure in figures)
    for _, variable, *_ in figures:
        assert not variable or solution.error.mean[variable] < 0.02 * solution.moments.sd[variable]


def test_nineteen_states_and_fourteen_shocks(solve):
    """Against the prototype."""
    moments = solve("gust_wide", **WIDE).unchecked_moments
    found = moments.mean["inflation"], moments.sd["inflation"], moments.bound.frequency
    assert found == pytest.approx((1.951, 0.663, 0.027), abs=0.008)


def test_deflation_regimes_of_as2013(deflation, sunspot):
    """Against the grid, whose interpolation adds about 0.01 to these sds."""
    regime, error = sunspot.moments.regimes["deflation"], sunspot.error.regimes["deflation"]
    assert covers(regime, error, "sd", "inflation", 1.85, 0.015) and error.sd["inflation"] < 0.05
    assert covers(regime, error, "mean", "inflation", -2.81, 0.005)
    assert covers(sunspot.moments, sunspot.error, "share", "", 0.247, 0.001)
    assert covers(deflation.moments, deflation.error, "sd", "inflation", 1.48, 0.015)


def test_fitting_to_data_leaves_the_sunspots_rules_alone(sunspot, crisis):
    """The grid's rules along g, from -2 to 3 of its sds."""
    g = np.arange(-2, 4) * 0.0078 / np.sqrt(1 - 0.86**2)
    wanted = [[-0.95, -0.98, -2.02, -4.52, -7.56, -10.64], [2.46, 3.0, 3.46, 3.76, 3.88, 3.85]]
    for solution in (sunspot, crisis["sunspot"].solution):
        for regime, (rate, name) in enumerate([(0.001, "inflation"), (0.008, "interest_rate")]):
            states = np.array([solution.steady_state["y"] + g, rate + 0 * g, g / 0.86, 0 * g])
            outputs = run_paths(solution.step, states, np.zeros((1, 3, 6)), np.array(regime))
            found = outputs[solution.model.variables.index(name), 0]
            np.testing.assert_allclose(found, wanted[regime], atol=0.15)


@pytest.mark.parametrize(
    ("equilibrium", "sample", "truth"),
    [("sunspot", "2002Q1:2004Q4", -43.11), ("targeted", "2000Q1:2012Q3", -197.80)],
)
def test_likelihoods_against_the_grid(request, small_errors, equilibrium, sample, truth):
    data, options = zlbest.load_data(sample=sample), {"measurement_sd": small_errors}
    solution = zlbest.fit_to_data(request.getfixturevalue(equilibrium), data, **options)
    found = zlbest.run_filter(solution, data, **options)
    error = likelihood_gap(solution, Observations.of(solution.model, data, small_errors))
    assert abs(found.log_likelihood - truth) < error + 3 * found.standard_error + 0.05 and error < 1


def test_a_sunspot_is_found_before_its_fold_and_refused_after_it(solve):
    solution = solve("myopic", "sunspot", **A)
    assert solution.unchecked_moments.mean["inflation"] == pytest.approx(-1.187, abs=0.015)
    with pytest.raises(BranchEnds) as end:
        solve("myopic", "sunspot", **B)
    assert end.value.reached == pytest.approx(0.60, abs=0.02)


def test_an_equilibrium_off_the_branch_says_so(solve):
    """The grid's branch ends at 0.08 of these shocks."""
    values = {"sigma": 1.0045461088967054, "kappa": 0.05488842887563355, "rho": 0.8599945353024928}
    values |= {"phi_pi": 3.938056654480124, "phi_x": 0.11895546699926607}
    try:  # whether Newton's method stumbles on another equilibrium turns on the last digits
        with pytest.warns(ZlbestWarning, match="does not lead to them"):
            solve("myopic", "sunspot", **values, sd=0.14686398672848336, su=0.10077450530035746)
    except BranchEnds as refusal:
        assert refusal.reached == pytest.approx(0.08, abs=0.02)


def test_a_node_out_of_reach_does_not_stop_time_iteration(solve):
    moments = solve("saver1", method="time-iteration").unchecked_moments
    found = moments.mean["a"], moments.sd["c"], moments.bound.frequency
    assert found == pytest.approx((0.166, 0.0651, 0.057), abs=0.001)


def test_a_multiplier_and_its_slack_are_never_both_positive(solve):
    path = solve("planner_by_hand").simulate(3000)
    assert path["at_bound"].any() and (path["m1"][~path["at_bound"]] == 0).all()
    assert (path["i"][path["at_bound"]] == -0.75).all() and (path["m1"] >= 0).all()


def test_a_threshold_rule_holds_as_written_or_is_refused(solve):
    path = solve("threshold").simulate(5000)
    holds = ((path["i"] < -0.7499) & (path["x"] < -0.25)).shift().iloc[1:].astype(bool)
    assert holds.any() and (path["hold"].iloc[1:] == holds).all()
    assert path["at_bound"].iloc[1:][holds].all()
    with pytest.raises(InputError, match="line 7 has a comparison"):
        solve("threshold", method="piecewise-linear")


def test_a_bound_that_does_not_feed_back_can_be_filtered_at_it(cases):
    """With no measurement error, a quarter at the bound has the chance of a normal tail."""
    text = "var s r; varexo e; model; s = e; r = max(0, 0.5 + s); end;"
    text += "shocks; var e; stderr 1; end; varobs r;"
    solution = zlbest.solve(zlbest.model.parse_model(text, "censored.mod"))
    data = solution.simulate(12)[["r"]]
    assert (data["r"] == 0).any()
    exact = np.where(data["r"] > 0, norm.logpdf(data["r"] - 0.5), norm.logcdf(-0.5)).sum()
    assert zlbest.log_likelihood(solution, data) == pytest.approx(exact, abs=0.2)


def test_a_wild_piecewise_solution_warns(solve):
    with pytest.warns(ZlbestWarning, match="the bound multiplies the sd of"):
        _ = solve("wild_piecewise", method="piecewise-linear").moments
