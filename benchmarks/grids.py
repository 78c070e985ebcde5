"""Dense-grid solvers of small models, written from their equations and sharing nothing with zlbest.

Each takes the parameters by name, and gives the mean and sd of one variable and the share of
quarters at the bound; or None if the branch ends before the shocks reach their full size.
"""

import numpy as np
import scipy.sparse

WIDTH = 5.5  # of the shock's grid, in unconditional sds


def chain(rho, sd, count):
    """An AR(1) on an even grid, by the trapezoidal rule, and its stationary distribution."""
    units = np.linspace(-WIDTH, WIDTH, count)
    weights = np.exp(-((units - rho * units[:, None]) ** 2) / (2 * (1 - rho**2)))
    masses = np.exp(-(units**2) / 2)
    grid = units * sd / np.sqrt(1 - rho**2)
    return grid, weights / weights.sum(axis=1, keepdims=True), masses / masses.sum()


def moments(values, shares, masses):
    mean = (masses * values).sum()
    return mean, np.sqrt((masses * (values - mean) ** 2).sum()), (masses * shares).sum()


def below_zero(margin):
    """The share of each cell of the last axis in which the margin is negative."""
    return np.clip(0.5 - margin / (np.abs(np.gradient(margin, axis=-1)) + 1e-300), 0, 1)


def continued(newton, start):
    """Follow a branch from small shocks to full ones, in steps that halve after a failure."""
    size, step, found = 0.0, 0.05, start
    while size < 1 and step > 0.004:
        further = newton(min(size + step, 1.0), found)
        if further is None:
            step /= 2
        else:
            size, found = min(size + step, 1.0), further
    return found if size == 1 else None


def three_equations(p, equilibrium):
    """myopic.mod: annual inflation. Given expectations, a quarter is linear on each side."""
    p00, p11, rate = p["p00"], p["p11"], p["sigma"]
    switch = np.array([[p00, 1 - p00], [1 - p11, p11]]) if equilibrium == "sunspot" else np.eye(1)
    demand, moves, masses = chain(p["rho"], p["sd"], 121)
    costs, odds = np.linspace(-4.5, 4.5, 31), np.exp(-(np.linspace(-4.5, 4.5, 31) ** 2) / 2)
    odds, moves = odds / odds.sum(), np.kron(switch, moves)
    count, demand = len(moves), np.tile(demand, len(switch))

    def today(expected, size):
        (gap, inflation), u = expected[..., None], size * p["su"] * costs
        wanted = p["M"] * gap + rate * (inflation + size * demand[:, None])
        inherited, response = p["beta"] * inflation + u, p["phi_pi"] * p["kappa"] + p["phi_x"]
        free = (p["phi_pi"] * inherited + response * wanted) / (1 + rate * response)
        x = wanted - rate * np.maximum(free, -p["ibar"])
        return np.array([x, inherited + p["kappa"] * x]), free + p["ibar"]

    def newton(size, expected):
        for _ in range(12):
            values = today(expected, size)[0] @ odds
            gaps = (values @ moves.T - expected).ravel()
            if np.abs(gaps).max() < 1e-10:
                return expected
            units = 1e-7 * np.eye(2)[..., None]
            slopes = [(today(expected + unit, size)[0] @ odds - values) / 1e-7 for unit in units]
            jacobian = np.block([[moves * slopes[k][j] for k in (0, 1)] for j in (0, 1)])
            move = np.linalg.solve(np.eye(2 * count) - jacobian, gaps).reshape(2, -1)
            if np.abs(move[1] @ np.tile(masses, len(switch))) > p["ibar"]:
                return None  # it would leave for another branch
            expected = expected + move
        return None

    # With no shocks each regime is constant: at the bound in deflation, and slack otherwise.
    is_low, same = np.arange(len(switch)) < (equilibrium != "targeted"), np.eye(len(switch))
    rule = np.diag(1.0 * ~is_low)
    matrix = np.block(
        [
            [
                same - p["M"] * switch + rate * p["phi_x"] * rule,
                rate * (p["phi_pi"] * rule - switch),
            ],
            [-p["kappa"] * same, same - p["beta"] * switch],
        ]
    )
    rest = np.linalg.solve(matrix, np.append(rate * p["ibar"] * is_low, 0 * is_low)).reshape(2, -1)
    start = (rest @ switch.T).repeat(len(masses), axis=1)
    if ((today(start, 0.0)[1][:: len(masses), 0] < 0) != is_low).any():
        return None
    if (found := continued(newton, start)) is None:
        return None
    (_, inflation), margin = today(found, 1.0)
    regimes = np.array([1 - p11, 1 - p00]) / (2 - p00 - p11) if len(switch) > 1 else np.ones(1)
    shares = below_zero(margin.reshape(len(switch), -1, len(odds)).swapaxes(1, 2)).swapaxes(1, 2)
    weights = np.outer(np.kron(regimes, masses), odds)
    return moments(4 * inflation, shares.reshape(margin.shape), weights)


def recursive_preferences(p):
    """ez.mod: annual inflation, by Newton's method on inflation, output and value at each node."""
    shocks, moves, masses = chain(p["rho"], p["sig"], 141)
    beta, eta, theta, phi, target = p["beta"], p["eta"], p["theta"], p["phi"], p["pis"]
    level = np.log((theta - 1) / theta) / (1 + eta)

    def margin(pi):
        return target - np.log(beta) + p["phi_pi"] * (pi - target)

    def residuals(unknowns, size):
        (pi, y, value), a = np.split(unknowns, 3, axis=-1), size * shocks
        gross = np.exp(pi - target)
        c = y + np.log(1 - phi / 2 * (gross - 1) ** 2)
        centre = value.mean(axis=-1, keepdims=True)
        tilt = np.exp(-p["alpha"] * (value - centre))
        total = tilt @ moves.T

        def priced(payoff):
            return beta * np.exp(c) * ((tilt * np.exp(-c) * payoff) @ moves.T) / total

        adjustment, utility = phi * (gross - 1) * gross, c - np.exp((1 + eta) * (y - a)) / (1 + eta)
        costs = 1 - theta + theta * np.exp(c + eta * (y - a) - a)
        rows = (
            1 - np.exp(np.maximum(margin(pi), 0)) * priced(np.exp(-pi)),
            (adjustment - costs - priced(adjustment * np.exp(y)) * np.exp(-y)) / phi,
            value - utility - beta * (centre - np.log(total) / p["alpha"]),
        )
        return np.concatenate(rows, axis=-1)

    def newton(size, unknowns):
        for _ in range(12):
            if not np.isfinite(gaps := residuals(unknowns, size)).all():
                return None
            if np.abs(gaps).max() < 1e-11:
                return unknowns
            jacobian = (residuals(unknowns + 1e-7 * np.eye(len(gaps)), size) - gaps).T / 1e-7
            unknowns = unknowns - np.linalg.solve(jacobian, gaps)
        return None

    value = (level - np.exp((1 + eta) * level) / (1 + eta)) / (1 - beta)
    with np.errstate(all="ignore"):
        found = continued(newton, np.repeat([target, level, value], len(shocks)))
    if found is None:
        return None
    return moments(400 * found[: len(shocks)], below_zero(margin(found[: len(shocks)])), masses)


def stationary(grid, choices, moves, masses):
    """The distribution by (shock, inherited state), splitting each choice between two nodes."""
    low = np.clip(np.searchsorted(grid, choices, "right") - 1, 0, len(grid) - 2)
    upper = np.clip((choices - grid[low]) / (grid[low + 1] - grid[low]), 0, 1).ravel()
    rows = (low + len(grid) * np.arange(len(moves))[:, None]).ravel()
    places = np.append(rows, rows + 1), np.tile(np.arange(choices.size), 2)
    lottery = scipy.sparse.csr_array((np.append(1 - upper, upper), places), (choices.size,) * 2)
    law = np.outer(masses, np.eye(1, len(grid)))
    for _ in range(3000):
        law, before = moves.T @ (lottery @ law.ravel()).reshape(law.shape), law
        if np.abs(law - before).sum() < 1e-8:
            break
    return law


def saver(p):
    """saver1.mod: assets, by Carroll's endogenous grid points."""
    shocks, moves, masses = chain(p["rho"], p["sig"], 141)
    assets, income = p["amin"] + 4 * np.linspace(0, 1, 400) ** 2.5, np.exp(shocks)[:, None]
    consumption = income + 0 * assets
    for _ in range(2000):
        marginal = p["beta"] * p["R"] * (moves @ consumption ** -p["gam"]) / (1 + p["psi"] * assets)
        before = (marginal ** (-1 / p["gam"]) + assets + p["psi"] / 2 * assets**2 - income) / p["R"]
        chosen = np.array([np.interp(assets, row, assets) for row in before])
        last, consumption = (
            consumption,
            p["R"] * assets + income - chosen - p["psi"] / 2 * chosen**2,
        )
        if np.abs(consumption - last).max() < 1e-8:
            break
    shares = below_zero((assets - before[:, :1]).T).T
    return moments(chosen, shares, stationary(assets, chosen, moves, masses))


def planner(p):
    """planner_fixed_prices.mod: the gap, by endogenous grid points in the multiplier."""
    natural, moves, masses = chain(p["rho"], p["sig"], 141)
    promises = 25 * np.linspace(0, 1, 400) ** 2.5
    gap = np.tile(promises / p["beta"], (len(natural), 1))
    for _ in range(2000):
        # At the bound, each new multiplier gives today's gap, and so the old multiplier behind it.
        before = p["beta"] * (moves @ gap + p["ibar"] + natural[:, None] + promises)
        chosen = np.array([np.interp(promises, row, promises) for row in before])
        last, gap = gap, promises / p["beta"] - chosen
        if np.abs(gap - last).max() < 1e-9:
            break
    shares = below_zero((before[:, :1] - promises).T).T
    return moments(gap, shares, stationary(promises, chosen, moves, masses))
