import json

import numpy as np
import pytest

import zlbest
from zlbest import SolutionError
from zlbest.model import parse_model
from zlbest.solvers.linear.polynomial_step import narrowed
from zlbest.solvers.step import run_paths

AUXILIARY = {"AUX_ENDO_LAG_2_1": "auxiliary 1", "AUX_EXO_LAG_7_0": "auxiliary 2"}


@pytest.mark.parametrize("name", ["as2013", "growth"])
def test_coefficients_equal_dynares(stored, name):
    theirs = json.loads((stored / f"dynare_{name}.json").read_text())
    solution = zlbest.solve(
        name if name == "as2013" else stored / "growth.mod", method="second-order"
    )
    model, linear, quadratic = solution.model, solution.linear, solution.approximation
    rows = [model.unknowns.index(AUXILIARY.get(item, item)) for item in theirs["variables"]]
    states = [model.states.index(AUXILIARY.get(item, item)) for item in theirs["states"]]
    # Our shocks are independent and standard; Dynare's have the declared covariance.
    unscale, n, k = np.linalg.inv(np.linalg.cholesky(theirs["covariance"])), len(rows), len(states)
    curvature = quadratic.curvature[rows]
    ours = {
        "ys": linear.steady[rows],
        "ghx": linear.on_states[rows][:, states],
        "ghu": linear.on_shocks[rows] @ unscale,
        "ghxx": curvature[:, states][:, :, states].reshape(n, -1),
        "ghxu": (curvature[:, states, k:] @ unscale).reshape(n, -1),
        "ghuu": (unscale.T @ curvature[:, k:, k:] @ unscale).reshape(n, -1),
        "ghs2": quadratic.risk[rows],
    }
    for key, value in ours.items():
        np.testing.assert_allclose(value, theirs[key], rtol=0, atol=1e-8, err_msg=key)


def test_the_step_prunes(stored):
    solution = zlbest.solve(stored / "growth.mod", method="second-order")
    linear, quadratic = solution.linear, solution.approximation
    shocks = 3 * np.random.default_rng(0).standard_normal((40, 2))
    outputs = run_paths(solution.step, solution.start.means.T, shocks[..., None], np.array(0))
    first = second = np.zeros(len(linear.steady))
    for t, shock in enumerate(shocks):
        v = np.concatenate([first[linear.rows], shock])
        first = np.hstack([linear.on_states, linear.on_shocks]) @ v
        second = (
            linear.on_states @ second[linear.rows]
            + (quadratic.risk + quadratic.curvature @ v @ v) / 2
        )
        np.testing.assert_allclose(
            outputs[: len(first), t, 0], linear.steady + first + second, atol=1e-10
        )


def test_accuracy_rises_with_the_order(linear, targeted):
    second = zlbest.solve("as2013", method="second-order")
    assert linear.euler_error.mean > 5 * second.euler_error.mean > 25 * targeted.euler_error.mean


def test_both_steady_states(targeted, deflation):
    assert targeted.parameters["phi"] == pytest.approx(75.75)
    assert targeted.steady_state["interest_rate"] == pytest.approx(400 * np.log(1.007 * 1.0063))
    assert deflation.steady_state["inflation"] == pytest.approx(-400 * np.log(1.007))
    assert deflation.steady_state["interest_rate"] == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("options", [{"parameters": {"psi1": 0.5}}, {"equilibrium": "deflation"}])
def test_indeterminacy_is_reported(options):
    with pytest.raises(SolutionError, match="indeterminate"):
        zlbest.solve("as2013", method="first-order", **options)


@pytest.mark.parametrize("name", ["as2013", "dennis2017"])
def test_the_second_order_margin_is_the_rates_distance_from_zero(name):
    solution = zlbest.solve(name, method="second-order")
    outputs = solution.ergodic_paths(50, 8, seed=0)[1]
    rate = outputs[solution.model.variables.index("R")]
    np.testing.assert_allclose(outputs[solution.step.margin_row], rate, atol=1e-12)


@pytest.mark.parametrize("method", ["first-order", "second-order"])
def test_a_narrowed_step_keeps_the_rows_asked_for_and_spoils_the_rest(method):
    solution = zlbest.solve("as2013", method=method)
    step, rows = solution.step, np.append(solution.step.state_rows, 7)
    shocks = np.random.default_rng(0).standard_normal((5, step.shocks, 70))
    narrow = narrowed(step, rows)
    whole, part = (run_paths(s, solution.start.means.T, shocks, 0) for s in (step, narrow))
    assert np.isfinite(np.delete(whole, step.margin_row, axis=0)).all()
    assert np.array_equal(part[rows], whole[rows])
    assert np.isnan(np.delete(part, rows, axis=0)).all()


@pytest.mark.parametrize("extra", ["0", "0.01*w", "w(-1)"])
def test_a_slope_that_is_a_rounding_error_changes_nothing(extra):
    def responses(slope):
        text = f"""var x y u w; varexo e; model(linear); u = 0.5*u(-1) + e; w = u;
            x = 0.5*x(-1) + 0.1*y + e + {slope}*u; y = 0.5*y(+1) + x + {extra}; end;
            shocks; var e = 1; end;"""
        linear = zlbest.solve(parse_model(text, "tiny.mod"), method="first-order").linear
        return np.hstack([linear.on_states, linear.on_shocks])

    for slope in (1e-9, 1e-12, 1e-15, 1e-17, 1e-20, 1e-30, 1e-40):
        np.testing.assert_allclose(responses(slope), responses(0), atol=1e-12 + 10 * slope)


@pytest.mark.parametrize("unit", [1e-18, 1e-9, 1e9, 1e18])
def test_a_slope_that_is_a_matter_of_units_counts(unit):
    """y = u/(1 - 0.5*0.5) in u's own units."""
    text = f"""var u y; varexo e; model(linear); u = 0.5*u(-1) + {unit}*e;
        y = 0.5*y(+1) + u/{unit}; end; shocks; var e = 1; end;"""
    linear = zlbest.solve(parse_model(text, "units.mod"), method="first-order").linear
    np.testing.assert_allclose(linear.on_shocks[:, 0], [unit, 4 / 3], rtol=1e-12)
