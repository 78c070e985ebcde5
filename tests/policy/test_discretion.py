"""Discretion where today's choice moves tomorrow's policy, against dynamic programming."""

from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import zlbest
from zlbest.model import parse_model

CASES = Path(__file__).parents[1] / "cases" / "policy"


def value_iteration(p, lags=31, rates=61, choices=201):
    """Moments of discretion_state.mod, from Bellman's equation and no first-order condition."""
    sd = p["stderr_e"] / np.sqrt(1 - p["rho"] ** 2)
    rn = p["rbar"] + sd * np.linspace(-4.5, 4.5, rates)
    news = rn - (p["rbar"] + p["rho"] * (rn - p["rbar"]))[:, None]
    chain = np.exp(-((news / p["stderr_e"]) ** 2) / 2)
    chain /= chain.sum(axis=1, keepdims=True)
    past, options = (0.05 * np.sinh(np.linspace(-4.5, 2, n)) for n in (lags, choices))
    spline = CubicSpline(past, np.eye(lags))(options)
    known = np.zeros((3, rates, lags))  # the value, inflation and output
    for _ in range(500):
        value, pi_next, x_next = (chain @ known @ spline.T)[:, :, None]
        x = options - p["omega"] * past[:, None] - p["beta"] * (1 - p["omega"]) * pi_next
        x /= p["kappa"]
        i = rn[:, None, None] + pi_next + (x_next - x) / p["sigma"]
        loss = options**2 + p["weight"] * x**2 + p["beta"] * value

        def at(table, place):
            """A parabola through the three nearest options."""
            near = np.rint(place).astype(int).clip(1, choices - 2)[..., None]
            a, b, c = (np.take_along_axis(table, near + k, -1)[..., 0] for k in (-1, 0, 1))
            u = place - near[..., 0]
            return b + u * (c - a) / 2 + u**2 * (a - 2 * b + c) / 2

        best = loss.argmin(-1).clip(1, choices - 2)
        a, b, c = (at(loss, best + k) for k in (-1.0, 0.0, 1.0))
        free = best + ((a - c) / (2 * (a - 2 * b + c))).clip(-1, 1)
        last = (choices - 1 - (i[..., ::-1] >= 0).argmax(-1)).clip(0, choices - 2) * (
            i.max(-1) >= 0
        )
        zero = last + (at(i, last * 1.0) / (at(i, last * 1.0) - at(i, last + 1.0))).clip(0, 1)
        place = np.minimum(free, zero)
        new = np.array([at(table, place) for table in (loss, options + 0 * x, x)])
        change, known = np.abs(new - known)[1:].max(), new
        if change < 1e-5:
            break
    assert change < 1e-5
    # The ergodic distribution, with inflation shared between its two nearest grid points.
    fine = options
    pi, x, i = (CubicSpline(past, t, axis=1)(fine) for t in (*known[1:], at(i, place)))
    cell, share = np.divmod(np.interp(pi, fine[:-1], np.arange(choices - 1)), 1)
    mass, rows = np.full(pi.shape, 1 / pi.size), np.arange(rates)[:, None]
    for _ in range(100):
        moved = np.zeros_like(mass)
        np.add.at(moved, (rows, cell.astype(int)), mass * (1 - share))
        np.add.at(moved, (rows, cell.astype(int) + 1), mass * share)
        mass = chain.T @ moved
    means = (mass * [pi, x, i]).sum(axis=(1, 2))
    return means, np.sqrt((mass * np.square([pi, x, i])).sum(axis=(1, 2)) - means**2)


@pytest.mark.parametrize("changes", [{}, {"omega": 0.3, "rho": 0, "kappa": 0.3, "stderr_e": 0.6}])
def test_inertial_inflation_at_the_bound_agrees_with_value_iteration(changes):
    """With the slopes held at their steady values, mean inflation would be 12% and 4% lower."""
    solution = zlbest.solve(CASES / "discretion_state.mod", parameters=changes)
    means, sds = value_iteration(solution.parameters)
    found = solution.unchecked_moments
    assert solution.method == "projection" and found.bound.frequency > 0.05
    assert [*found.mean[["pi", "i"]]] == pytest.approx(means[[0, 2]], rel=0.015)
    assert [*found.sd[["pi", "x", "i"]]] == pytest.approx(sds, rel=0.02)


def test_a_nonlinear_government_sets_the_tax_of_the_closed_form():
    """With logs and full depreciation, the value is linear in log capital, and the tax is fixed."""
    with pytest.warns(zlbest.ZlbestWarning, match="steady state is distorted"):
        solution = zlbest.solve(CASES / "public_goods.mod", parameters={"gamma": 0.5})
    found = solution.unchecked_moments
    assert found.mean["tax"] == pytest.approx(0.5 * (1 - 0.36 * 0.96) / 1.5, abs=1e-6)
    assert found.sd["tax"] < 1e-5


def test_methods_that_cannot_follow_the_slopes_are_refused():
    model = zlbest.load_model(CASES / "discretion_state.mod")
    for method in ("piecewise-linear", "time-iteration", "second-order"):
        with pytest.raises(zlbest.InputError, match="varies with the state; only projection"):
            zlbest.solve(model, method=method)
    text = model.text + "shocks; var e; periods 1; values -2; end; simul(periods=20, lmmcp);"
    with pytest.raises(zlbest.InputError, match="varies with the state"):
        zlbest.simulate(parse_model(text, "path.mod"))


def test_the_deflation_trap_with_inertia_is_the_closed_form():
    """Small shocks never lift the rate, so inflation is root * its lag + slope * rn."""
    changes = {"omega": 0.1, "stderr_e": 0.02}
    trap = zlbest.solve(CASES / "discretion_state.mod", "deflation", parameters=changes)
    powers = [0.99 * 0.9, -0.99 * 0.9 - 1 - 0.2, 1 + 0.1, -0.1]
    root, rho = np.roots(powers).min(), 0.3
    slope = 0.2 / np.dot(powers[:3], [root**2 + root * rho + rho**2, root + rho, 1])
    variance = (1 + root * rho) / (1 - root * rho) / (1 - root**2) * 0.02**2 / (1 - rho**2)
    found = trap.unchecked_moments
    assert found.mean["pi"] == pytest.approx(-0.75, abs=1e-4)
    assert found.sd["pi"] == pytest.approx(slope * variance**0.5, rel=0.005)
