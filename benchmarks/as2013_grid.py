"""The sunspot or deflation equilibrium of as2013 on a dense grid, from the paper's equations alone.

    python benchmarks/as2013_grid.py [sunspot|deflation]

The unknowns are the two conditional expectations, by what the rule will inherit (w), ln g and ln z.
Given them, each node's two equations are solved by Newton's method. zlbest supplies the first
guess, which picks the branch, and the shocks on which both solutions are simulated. Interpolation
adds 0.007 to the sd of inflation in deflation: half the points in w add 0.02 more.
"""

import sys

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.optimize import newton_krylov

import zlbest
from zlbest.solvers.step import run_paths

P = zlbest.load_model("as2013").parameters
SMOOTHING, ON_GROWTH = P["rho_r"], (1 - P["rho_r"]) * P["psi2"]
W, G, Z = (
    np.linspace(-0.064, 0.016, 161),
    np.linspace(-0.075, 0.075, 121),
    np.linspace(-0.02, 0.02, 3),
)
NODES = np.meshgrid(W, G, Z, indexing="ij")


def normal_weights(grid, means, sd):
    weights = np.exp(-(((grid - means[..., None]) / sd) ** 2) / 2)
    return weights / weights.sum(axis=-1, keepdims=True)


def parabola(z):
    """Weights on the three values of Z."""
    return np.stack([z * (z - 0.02), -2 * (z**2 - 0.02**2), z * (z + 0.02)], axis=-1) / 0.0008


def integrators():
    """Over next quarter's w and z by (w, z, w', z'), without and with the factor exp(-z')."""
    draws, masses = np.polynomial.hermite_e.hermegauss(15)
    z = P["rho_z"] * Z[:, None] + P["sigma_z"] * draws
    means = np.clip(W[:, None, None] + ON_GROWTH * z, W[0], W[-1])
    over_w, masses = normal_weights(W, means, P["sigma_r"]), masses / masses.sum()
    return [
        np.einsum("ikqa,kqb,kq->ikab", over_w, parabola(z), factor * masses).reshape(3 * len(W), -1)
        for factor in (np.exp(-z) / P["gamma"], np.ones_like(z))
    ]


def closed(c, pi, w, g):
    y = c - np.log(np.exp(-g) / P["g_star"] - P["phi"] / 2 * np.expm1(pi) ** 2)
    target = np.log(P["r"] * P["pi_star"]) + P["psi1"] * (pi - np.log(P["pi_star"]))
    return y, np.maximum(0, w + (1 - SMOOTHING) * target + ON_GROWTH * y)


def residuals(c, pi, expected):
    y, rate = closed(c, pi, *NODES[:2])
    place = (SMOOTHING * rate - ON_GROWTH * y - W[0]) / (W[1] - W[0])
    low = np.clip(place.astype(int), 0, len(W) - 2)
    first, second = (
        np.take_along_axis(e, low, 1) * (low + 1 - place)
        + np.take_along_axis(e, low + 1, 1) * (place - low)
        for e in expected
    )
    price, beta, tau, nu = np.exp(pi), P["gamma"] / P["r"], P["tau"], P["nu"]
    pricing = -np.expm1(tau * c) / nu + P["phi"] * (price - 1) * ((1 - 0.5 / nu) * price + 0.5 / nu)
    euler = 1 - beta * np.exp(tau * c + rate) * first
    return np.array([euler, pricing - 1 - P["phi"] * beta * np.exp(tau * c - y) * second])


def solve(transition, guess):
    """c and pi by (regime, w, g, z)."""
    over_g, over_rest = normal_weights(G, P["rho_g"] * G, P["sigma_g"]), integrators()
    today = guess.copy()

    def expectations(c, pi):
        y, weight = closed(c, pi, *NODES[:2])[0], np.exp(-P["tau"] * c)
        terms = weight * np.exp(-pi), weight * np.exp(y + pi) * np.expm1(pi)
        for term, matrix in zip(terms, over_rest, strict=True):
            term = np.tensordot(transition, term, 1).swapaxes(2, 3) @ over_g.T
            term = matrix @ term.reshape(len(term), -1, len(G))
            yield term.reshape(-1, len(W), 3, len(G)).swapaxes(2, 3)

    def change(expected):
        for _ in range(20):
            gaps = residuals(*today, expected)
            if np.abs(gaps).max() < 1e-11:
                break
            (a, c), (b, d) = (
                (residuals(*(today + 1e-8 * unit), expected) - gaps) / 1e-8
                for unit in np.eye(2).reshape(2, 2, 1, 1, 1, 1)
            )
            moves = np.array([gaps[0] * d - gaps[1] * b, a * gaps[1] - c * gaps[0]]) / (
                a * d - b * c
            )
            today[:] -= np.clip(moves, -0.005, 0.005)
        return np.array([*expectations(*today)]) - expected

    start = np.array([*expectations(*guess)])
    change(newton_krylov(change, start, method="gmres", inner_maxiter=40, f_tol=3e-8, rdiff=1e-7))
    return today


def simulate(rules, shocks, regimes):
    """Inflation, the rate and whether it is at the bound, by (row, quarter, path)."""
    y, (rate, g, z), rows = np.full(regimes.shape[1], 0.093), np.zeros((3, regimes.shape[1])), []
    for (e_r, e_g, e_z), regime in zip(shocks, regimes, strict=True):
        g, z = P["rho_g"] * g + P["sigma_g"] * e_g, P["rho_z"] * z + P["sigma_z"] * e_z
        w = SMOOTHING * rate + ON_GROWTH * (z - y) + P["sigma_r"] * e_r
        places = [regime, (w - W[0]) / (W[1] - W[0]), (g - G[0]) / (G[1] - G[0])]
        c, pi = (
            sum(
                weight * map_coordinates(rule[..., k], places, order=1, mode="nearest")
                for k, weight in enumerate(parabola(z).T)
            )
            for rule in rules
        )
        y, rate = closed(c, pi, w, g)
        rows.append([400 * pi, 400 * rate, rate == 0])
    return np.swapaxes(rows, 0, 1)


def main(equilibrium="sunspot"):
    solution = zlbest.solve("as2013", equilibrium)
    w, g, z = (axis.ravel() for axis in NODES)
    states = np.array([0 * w, (w - ON_GROWTH * z) / SMOOTHING, g / P["rho_g"], z / P["rho_z"]])
    guess = [
        run_paths(solution.step, states, np.zeros((1, 3, len(w))), np.array(regime))[[0, 2], 0]
        for regime in range(len(solution.regimes))
    ]
    rules = solve(solution.transition, np.swapaxes(guess, 0, 1).reshape(2, -1, *NODES[0].shape))
    draws, outputs = solution.ergodic_paths(1100, 4096, seed=99)
    rows = [solution.model.variables.index(name) for name in ("inflation", "interest_rate")]
    ours = np.array([*outputs[rows], solution.step.binds(outputs)])
    regimes, grid = draws.regimes[100:], simulate(rules, draws.shocks, draws.regimes)
    print("mean and sd of inflation, sd of the rate, share at the bound; on the same shocks")
    for where, inside in {"overall": regimes >= 0, "in deflation": regimes == 0}.items():
        for name, paths in (("grid", grid), ("zlbest", ours)):
            pi, rate, bound = paths[:, 100:][:, inside]
            figures = pi.mean(), pi.std(), rate.std(), bound.mean()
            print(f"{where:13}{name:7}", *(f"{x:.4f}" for x in figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
