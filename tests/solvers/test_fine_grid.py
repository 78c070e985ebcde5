"""The projection against time iteration on a fine grid, written from the paper's equations alone.

The states are w (what the rule inherits, with its shock), ln g and ln z.
"""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from zlbest.solvers.step import run_paths

TAU, PSI1, PSI2, NU, PHI, G_STAR = 1.5, 1.36, 0.8, 0.1, 75.75, 1 / 0.85
RHO_R, RHO_G, RHO_Z, SIGMA_R, SIGMA_G, SIGMA_Z = 0.65, 0.86, 0.11, 0.0021, 0.0078, 0.0103
RATE, TARGET, GAMMA = 1.007, 1.0063, 1.0048
W, G, Z = np.linspace(-0.04, 0.02, 61), np.linspace(-0.1, 0.05, 61), np.linspace(-0.04, 0.04, 5)
STATES = np.meshgrid(W, G, Z, indexing="ij")


def smoother(grid, means, sd):
    """Expectations of a function that is linear between grid points and flat beyond them."""
    x = np.linspace(-5, 5, 401)
    return np.array(
        [
            [
                np.average(np.interp(m + sd * x, grid, row), weights=np.exp(-(x**2) / 2))
                for row in np.eye(len(grid))
            ]
            for m in means
        ]
    )


def expectations(c, pi, y, over_w, over_g):
    """Both conditional expectations, by tomorrow's w before shocks, and today's g and z."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    z = RHO_Z * Z[:, None] + SIGMA_Z * nodes
    points = np.clip(W[:, None, None] + (1 - RHO_R) * PSI2 * z, W[0], W[-1]), z[None]
    terms = np.exp(-TAU * c - pi), np.exp(-TAU * c + y + pi) * np.expm1(pi)
    for term, factor in zip(terms, (np.exp(-z) / GAMMA, 1 + 0 * z), strict=True):
        smooth = np.einsum("ia,jb,abk->ikj", over_w, over_g, term, optimize=True)
        values = RegularGridInterpolator((W, Z), smooth, bounds_error=False, fill_value=None)(
            points
        )
        yield np.einsum("ikqj,kq->ijk", values, factor * weights / weights.sum())


def conditions(c, pi, expected):
    price = np.exp(pi)
    y = c - np.log(np.exp(-STATES[1]) / G_STAR - PHI / 2 * (price - 1) ** 2)
    rate = np.maximum(
        0,
        STATES[0] + (1 - RHO_R) * (np.log(RATE * TARGET) + PSI1 * (pi - np.log(TARGET)) + PSI2 * y),
    )
    position = (RHO_R * rate - (1 - RHO_R) * PSI2 * y - W[0]) / (W[1] - W[0])
    low = np.clip(position.astype(int), 0, len(W) - 2)
    first, second = (
        np.take_along_axis(e, low, 0) * (low + 1 - position)
        + np.take_along_axis(e, low + 1, 0) * (position - low)
        for e in expected
    )
    beta = GAMMA / RATE
    pricing = -np.expm1(TAU * c) / NU + PHI * (price - 1) * ((1 - 0.5 / NU) * price + 0.5 / NU) - 1
    return np.array(
        [
            1 - beta * np.exp(TAU * c + rate) * first,
            pricing - PHI * beta * np.exp(TAU * c - y) * second,
        ]
    ), y


@pytest.fixture(scope="module")
def fine_grid():
    over_w, over_g = smoother(W, W, SIGMA_R), smoother(G, RHO_G * G, SIGMA_G)
    c, pi, y = -0.0713 + 0 * STATES[0], 0.0063 + 0 * STATES[0], 0.093 + STATES[1]
    for _ in range(300):
        expected = list(expectations(c, pi, y, over_w, over_g))
        gaps, y = conditions(c, pi, expected)
        on_c, on_pi = (
            (conditions(c + a, pi + b, expected)[0] - gaps) / 1e-7
            for a, b in ((1e-7, 0), (0, 1e-7))
        )
        determinant = on_c[0] * on_pi[1] - on_c[1] * on_pi[0]
        moves = (
            np.array(
                [gaps[0] * on_pi[1] - gaps[1] * on_pi[0], on_c[0] * gaps[1] - on_c[1] * gaps[0]]
            )
            / determinant
        )
        c, pi = np.array([c, pi]) - 0.5 * np.clip(moves, -0.005, 0.005)
        y = conditions(c, pi, expected)[1]
        if np.abs(moves[:, 15:45]).max() < 1e-7:
            return RegularGridInterpolator((W, G, Z), np.stack([pi, y], axis=-1))
    pytest.fail("time iteration did not converge")


@pytest.mark.parametrize(
    ("w", "g"), [(-0.0095, -0.07), (-0.012, -0.06), (-0.017, 0.0), (-0.022, 0.02)]
)
def test_inflation_and_the_impact_multiplier_on_and_off_the_bound(fine_grid, crisis, w, g):
    solution, demand = crisis["targeted"].solution, np.array([g, g - 0.011])
    states = np.array([[0, 0], [w / RHO_R] * 2, demand / RHO_G, [0, 0]])
    outputs = run_paths(solution.step, states, np.zeros((1, 3, 2)), np.array(0))[:, 0]
    ours = outputs[[solution.model.variables.index(name) for name in ("pi", "y")]]
    theirs = fine_grid((w, demand, 0.0)).T

    def multiplier(y):
        return np.diff(np.exp(y)) / np.diff(np.exp(y) * (1 - np.exp(-demand) / G_STAR))

    np.testing.assert_allclose(400 * ours[0], 400 * theirs[0], atol=0.1)
    np.testing.assert_allclose(multiplier(ours[1]), multiplier(theirs[1]), atol=0.05)
