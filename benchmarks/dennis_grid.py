"""Dennis's (2017) bound on the rate, on his own grid and by plain time iteration, in NumPy.

His appendix B has linear splines of the rules, 51 nodes for capital on [20, 45], 31 for the
discount factor within three sigma, and 15 quadrature nodes. It says neither which sigma that is nor
what happens beyond the grid, so each reading is tried. The markup shock is left out.
"""

import itertools
import warnings

import numpy as np

import zlbest

P = zlbest.load_model("dennis2017").parameters
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
INTERCEPT = -0.38  # puts mean inflation near zero
_LONGEST_STEP = 0.005


class Grid:
    def __init__(self, sigma, flat, floor):
        self.axes = np.linspace(20, 45, 51), np.linspace(-3, 3, 31) * sigma
        self.flat, self.floor = flat, floor

    def read(self, rules, capital, b):
        """Hours, investment and inflation; beyond the grid they stay flat or go straight on."""
        cells, shares = [], []
        for axis, x in zip(self.axes, (capital, b), strict=True):
            place = (x - axis[0]) / (axis[1] - axis[0])
            cells.append(np.clip(place.astype(int), 0, len(axis) - 2))
            shares.append(np.clip(place - cells[-1], 0, 1) if self.flat else place - cells[-1])
        (i, j), (s, t) = cells, shares
        low, high = ((1 - t) * rules[:, k, j] + t * rules[:, k, j + 1] for k in (i, i + 1))
        return (1 - s) * low + s * high

    def rate(self, inflation):
        return np.maximum(
            self.floor, (1 / P["beta"] + INTERCEPT / 400) * (1 + inflation) ** P["phi_pi"]
        )

    def residuals(self, now, rules, capital, b):
        def quarter(hours, investment, inflation, capital):
            output = capital ** P["alpha"] * hours ** (1 - P["alpha"])
            consumption = (1 - P["psi"] / 2 * inflation**2) * output - investment
            wages = (1 - P["theta"]) / P["theta"] * consumption / (1 - hours) * hours
            return output, consumption, wages / (1 - P["alpha"]), inflation

        y, c, costs, pi = quarter(*now, capital)
        later = ((1 - P["delta"]) * capital + now[1])[..., None]
        b1 = P["rho_beta"] * b[..., None] + P["sigma_beta"] * NODES
        y1, c1, costs1, pi1 = quarter(*self.read(rules, later, b1), later)
        kernel, e = (
            P["beta"] * np.exp(b1) * c[..., None] / c1 * WEIGHTS / WEIGHTS.sum(),
            P["epsilon_bar"],
        )
        prices = (1 - e) / P["psi"] + (e - 1) / 2 * pi**2 + e / P["psi"] * costs / y - pi * (1 + pi)
        return np.array(
            [
                (kernel / (1 + pi1)).sum(axis=-1) * self.rate(pi) - 1,
                (kernel * (1 - P["delta"] + P["alpha"] * costs1 / later)).sum(axis=-1) - 1,
                prices + (kernel * y1 * pi1 * (1 + pi1)).sum(axis=-1) / y,
            ]
        )

    def iterate(self, rules):
        """The fixed point, or the iteration at which the rules left every bound."""
        capital, b = np.meshgrid(*self.axes, indexing="ij")
        for turn in range(5000):
            miss = self.residuals(rules, rules, capital, b)
            moved = (rules + 1e-7 * unit[:, None, None] for unit in np.eye(3))
            slopes = np.array([self.residuals(x, rules, capital, b) - miss for x in moved]) / 1e-7
            step = np.linalg.solve(slopes.transpose(2, 3, 1, 0), miss.transpose(1, 2, 0)[..., None])
            # Where the bound binds, a node's Newton step can be huge, so it is shortened.
            share = np.minimum(0.5, _LONGEST_STEP / np.abs(step).max(axis=2))
            rules = rules - (share * step[..., 0]).transpose(2, 0, 1)
            if not np.abs(rules[2]).max() < 0.15:
                return turn
            if np.abs(step).max() < 1e-6:
                return rules
        return turn

    def report(self, rules):
        generator, capital, b, path = (
            np.random.default_rng(0),
            np.full(400, 32.0),
            np.zeros(400),
            [],
        )
        for _ in range(1500):
            b = P["rho_beta"] * b + P["sigma_beta"] * generator.standard_normal(len(b))
            now = self.read(rules, capital, b)
            path.append((capital, b, *now))
            capital = (1 - P["delta"]) * capital + now[1]
        capital, b, *now = np.array(path[500:]).swapaxes(0, 1)
        binds = self.rate(now[2]) <= 1
        spell = binds[1:].sum() / max((binds[1:] & ~binds[:-1]).sum(), 1)
        errors = np.abs(self.residuals(np.array(now)[:, ::50], rules, capital[::50], b[::50])[:2])
        return (
            f"share {binds.mean():.3f}, mean spell {spell:.2f}, "
            f"inflation {400 * now[2].mean():.2f}, "
            f"Euler error: mean {errors.max(axis=0).mean():.1e}, largest {errors.max():.1e}"
        )


def main():
    warnings.simplefilter("ignore", zlbest.ZlbestWarning)  # first order only gives the start
    sigmas = {"the process": P["sigma_beta"] / np.sqrt(1 - P["rho_beta"] ** 2)}
    sigmas["the innovation"] = P["sigma_beta"]
    linear = zlbest.solve("dennis2017", method="first-order")
    for (name, sigma), flat in itertools.product(sigmas.items(), (False, True)):
        grid = Grid(sigma, flat, 0.0)
        columns = [
            zlbest.decision_rule(linear, "K", grid.axes[0], others={"b": b / P["rho_beta"]})
            for b in grid.axes[1]
        ]
        rules = np.array([column[["H", "I", "pi"]] for column in columns]).T
        for grid.floor in (0.0, 1.0):
            with np.errstate(all="ignore"):
                found = grid.iterate(rules)
            case = (
                f"sigma of {name}, {'flat' if flat else 'straight'} beyond, bound {grid.floor > 0}"
            )
            if isinstance(found, int):
                print(f"{case}: no fixed point ({found} iterations)", flush=True)
            else:
                print(f"{case}: {grid.report(rules := found)}", flush=True)


if __name__ == "__main__":
    main()
