"""The right equilibrium and an honest error, away from the bundled calibrations.

Values for nk3 are from a 401-state Markov chain that is solved exactly. Those for as2013 are where
second order and time iteration agree.
"""

import numpy as np
import pytest

import zlbest

NAMES = "tau", "kappa", "psi1", "rho_r", "rho_g", "rho_z", "sigma_r", "sigma_g", "sigma_z"
A = dict(
    zip(NAMES, (1.86, 0.288, 1.5, 0.801, 0.857, 0.122, 0.00575, 0.00415, 0.00525), strict=True)
)
B = dict(
    zip(NAMES, (2.0, 0.329, 1.36, 0.864, 0.533, 0.121, 0.00558, 0.00744, 0.00305), strict=True)
)
C = dict(zip(NAMES, (2.11, 0.144, 1.25, 0.58, 0.904, 0.26, 0.00246, 0.0048, 0.00502), strict=True))


@pytest.mark.parametrize(
    ("values", "inflation"),
    [({"rho_r": 0.92}, 2.28), (A, 2.33), (B, 1.95), (A | {"lower_bound": -50}, 2.33)],
)
def test_the_targeted_branch(values, inflation):
    moments = zlbest.solve("as2013", parameters=values).moments
    assert moments.mean["inflation"] == pytest.approx(inflation, abs=0.012)


@pytest.mark.parametrize(("name", "sd"), [("nk3_dec", 0.003), ("nk3", 0.3)])
def test_the_end_of_a_branch_is_located_in_any_units(command, cases, name, sd):
    """It ends near 0.00181."""
    status, out, error = command("solve", cases / "solver" / f"{name}.mod", "--set", f"sig={sd}")
    assert (status, out) == (1, "")
    assert (
        "found up to 0.60 times these shocks, where its branch ends" in error
        and "piecewise-linear" in error
    )


def test_the_error_covers_the_truth_and_a_tolerance_shrinks_it(answer):
    rough = answer("solver", "solve nk3.mod --set sig=0.18")
    fine = answer("solver", "solve nk3.mod --set sig=0.18 --tolerance 0.01")
    assert abs(rough["mean"]["infl"] + 0.16) < rough["error"]["mean"]["infl"] < 0.05
    assert fine["error"]["mean"]["infl"] <= 0.01 and not fine["warnings"]
    assert rough["euler_error"]["at_bound"]["mean"] > rough["euler_error"]["mean"]
    found = fine["mean"]["infl"], fine["sd"]["infl"], fine["bound"]["frequency"]
    assert found == pytest.approx((-0.16, 1.31, 0.042), abs=0.012)
    assert fine["mean"]["rate"] - fine["mean"]["infl"] == pytest.approx(4, abs=0.01)  # an identity


def test_a_tolerance_out_of_reach_is_refused():
    with pytest.raises(zlbest.SolutionError, match="cannot be solved to a tolerance of 1e-07"):
        zlbest.solve("as2013", tolerance=1e-7)


def test_deflation_in_percent(answer):
    found = answer("solver", "solve nk3.mod --equilibrium deflation --set sig=0.5 --set rho=0.5")
    moments = found["mean"]["infl"], found["sd"]["infl"], found["bound"]["frequency"]
    assert moments == pytest.approx((-3.382, 1.514, 0.595), abs=0.006)


@pytest.mark.parametrize("name", ["irr", "irr_min", "irr_min2"])
def test_every_way_to_write_a_complementarity(cases, name):
    """Projection and time iteration agree on irr.mod."""
    bound = zlbest.solve(cases / "solver" / f"{name}.mod").moments.bound
    assert (bound.frequency, bound.mean_duration) == pytest.approx((0.3608, 5.37), rel=3e-3)


def test_the_order_of_the_arguments_of_max(cases):
    """The floor is all but out of reach, so the exact first-order sd holds."""
    names = "moving_floor.mod", "moving_floor_swapped.mod"
    for moments in (zlbest.solve(cases / "inputs" / name).moments for name in names):
        found = moments.mean["interest_rate"], moments.sd["interest_rate"]
        assert found == pytest.approx((5, 1.1655), abs=0.002)


def test_a_steady_state_on_the_bound_is_pointed_out(answer):
    assert "exactly on the bound" in " ".join(
        answer("inputs", "check floor_at_steady_state.mod")["notes"]
    )


def test_a_lead_inside_a_bound_that_binds(cases):
    """The two global methods share no approximation."""
    options = {"model": cases / "dynare" / "lead_in_bound.mod", "parameters": {"stderr_e_w": 0.6}}
    one, other = (
        zlbest.solve(**options, method=m).moments for m in ("projection", "time-iteration")
    )
    assert one.bound.frequency == pytest.approx(other.bound.frequency, abs=0.002)
    assert one.bound.frequency > 0.005
    np.testing.assert_allclose(one.sd, other.sd, rtol=0.02)


def test_a_likelihood_is_right_or_warns(answer):
    """Time iteration on 46 points an axis gives -316.07."""
    values = " ".join(f"--set {name}={value}" for name, value in C.items())
    errors = (
        "output_growth=0.05 --measurement-sd inflation=0.08 --measurement-sd interest_rate=0.22"
    )
    line = f"filter as2013 --sample 2000Q1:2015Q4 --order 3 {values} --measurement-sd {errors}"
    found = answer(".", line)
    warned = "solver's error in the log-likelihood" in " ".join(found["warnings"])
    assert warned or found["log_likelihood"] == pytest.approx([-316.07], abs=0.5)
