"""Economies with a given frequency of the bound, and their welfare at each rate of inflation."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from zlbest._warnings import held_warnings
from zlbest.errors import SolutionError
from zlbest.experiments.spells import Spells, simulate_spells
from zlbest.experiments.sweeps import calibrate
from zlbest.experiments.welfare import (
    Optimum,
    best_three,
    cost_of_bound,
    maximise_welfare,
    parabola_top,
)
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution

MODEL = "dcgw2016"
INFLATION = np.arange(0, 5.1, 0.5)
COST_INFLATION = (0.0, 1.0, 2.0, 3.0, 4.0, 5.0)
_HIGHEST_INFLATION = 12.0
_FORGOTTEN = 60  # quarters after which the first dispersion of prices no longer matters


class Premium(NamedTuple):
    """A risk premium that puts `frequency` of quarters at the bound when inflation is 3.5%.

    With a `size` it switches regime and `persistence` is in quarters; without one it is an AR(1).
    """

    frequency: float
    persistence: float
    size: float | None = None


@dataclass(frozen=True)
class CalibratedEconomy:
    """`dial` is the value of p12, or of sigma_q, that gives the frequency."""

    premium: Premium
    dial: float
    parameters: dict[str, float]
    spells: Spells


def calibrated(premium: Premium, quarters: int) -> CalibratedEconomy:
    frequency, persistence, size = premium
    if size is None:
        # A fleeting premium must vary far more to move a smoothed interest rate as much.
        scale = math.sqrt(1 - persistence**2)
        fixed, name = {"p12": 0.0, "rho_q": persistence}, "sigma_q"
        between = (0.004 * scale, (0.006 + 0.2 * (1 - persistence)) * scale)
    else:
        # An episode spends about its own length at the bound, or less.
        fixed, name = {"T_q": persistence, "Delta": size}, "p12"
        between = (0.7 * frequency / persistence, 8 * frequency / persistence)
    found = calibrate(MODEL, name, between, frequency, parameters=fixed, quarters=quarters)
    spells = simulate_spells(found.solution, quarters=quarters)
    return CalibratedEconomy(premium, found.value, fixed | {name: found.value}, spells)


def optimum(economy: CalibratedEconomy, quarters: int) -> Optimum:
    search = partial(
        maximise_welfare, MODEL, "pi_bar", parameters=economy.parameters, quarters=quarters
    )
    try:
        return search(INFLATION, workers=1)
    except SolutionError:
        return search(INFLATION + 4.5, workers=1)  # the top lies beyond the first grid


def _at(economy: CalibratedEconomy, inflation: float) -> Solution:
    return solve(MODEL, parameters=economy.parameters | {"pi_bar": inflation})


def costs(economy: CalibratedEconomy, quarters: int) -> pd.DataFrame:
    """Of a quarter at the bound, in percent of consumption, by trend inflation."""
    found = [cost_of_bound(_at(economy, x), quarters=quarters) for x in COST_INFLATION]
    rows = [(100 * cost.per_quarter, 100 * cost.per_quarter_error) for cost in found]
    return pd.DataFrame(rows, COST_INFLATION, ["cost", "error"])


class Studied(NamedTuple):
    """`notices` are the warnings that a worker would otherwise keep to itself."""

    economy: CalibratedEconomy
    optimum: Optimum
    costs: pd.DataFrame | None
    other_optima: dict[str, float]
    notices: list[str]


Curves = dict[tuple[float | None, float], list[Studied]]
"""Economies of rising persistence, by the size of the premium and the frequency of the bound."""


def study(job: tuple[Premium, int, bool, bool]) -> Studied:
    """`job` is the premium, the quarters, and whether to find costs and exact utility."""
    premium, quarters, with_costs, with_exact = job
    with held_warnings() as caught:
        economy = calibrated(premium, quarters)
        return Studied(
            economy,
            optimum(economy, quarters),
            costs(economy, quarters) if with_costs else None,
            other_optima(economy, quarters, with_exact),
            caught,
        )


def exact_utility(values: dict[str, float], y: np.ndarray, c: np.ndarray, pi: np.ndarray) -> float:
    """The mean of the paper's equation 1 along log deviations by (quarter, path).

    It is measured, like the weights, from the steady state with zero inflation. Prices follow the
    exact Calvo recursions, and the steady state is the appendix's.
    """
    beta, h, eta, theta, fixed = (values[n] for n in ("beta", "h", "eta", "theta", "lambda"))
    power, wealth = theta * (1 + 1 / eta), (1 - beta * h) / ((1 - h) * (1 - values["s_g"]))

    def reset(gross: np.ndarray) -> np.ndarray:
        return ((1 - fixed * gross ** (theta - 1)) / (1 - fixed)) ** (1 / (1 - theta))

    def mean(trend: np.ndarray, y: np.ndarray, c: np.ndarray, pi: np.ndarray) -> float:
        discounts = (1 - beta * fixed * trend**power) / (1 - beta * fixed * trend ** (theta - 1))
        hours = (theta - 1) / theta * wealth * discounts * reset(trend) ** (1 + theta / eta)
        gross, dispersion = trend * np.exp(pi), np.empty_like(pi)
        last = (1 - fixed) * reset(trend) ** -power / (1 - fixed * trend**power)
        for t, now in enumerate(gross):
            last = dispersion[t] = (1 - fixed) * reset(now) ** -power + fixed * now**power * last
        goods = np.log(np.exp(c[1:]) - h * np.exp(c[:-1])) + np.log(hours) / (1 + 1 / eta)
        work = eta / (1 + eta) * hours * np.exp((1 + 1 / eta) * y[1:]) * dispersion[1:]
        return float((goods - work)[_FORGOTTEN:].mean())

    rest = np.zeros((3, _FORGOTTEN + 2, 1))
    return mean(np.exp(values["pi_bar"] / 400), y, c, pi) - mean(np.ones(1), *rest)


def _other_criteria(solution: Solution, quarters: int, with_exact: bool) -> dict[str, float]:
    values = solution.parameters
    outputs = solution.ergodic_paths(_FORGOTTEN + 1 + quarters // 256, 256, seed=0)[1]
    y, c, pi = (outputs[solution.model.variables.index(name)] for name in ("y", "c", "pi"))
    # Dropping the autocovariance of consumption turns var(dc) into 2 var(c).
    variances = values["Theta_y"] * y.var() + values["Theta_pi"] * pi.var()
    level = {"level": values["Theta_0"] + variances + 2 * values["Theta_c"] * c.var()}
    return level | {"exact": exact_utility(values, y, c, pi)} if with_exact else level


def other_optima(economy: CalibratedEconomy, quarters: int, with_exact: bool) -> dict[str, float]:
    """The best inflation with habits weighing on consumption's "level", and by "exact" utility.

    Inflation rises in steps until every criterion has passed its top.
    """
    table = pd.DataFrame()
    for x in np.arange(0, _HIGHEST_INFLATION, INFLATION[1]):
        row = _other_criteria(_at(economy, x), quarters, with_exact)
        table = pd.concat([table, pd.DataFrame([row], pd.Index([x], name="pi_bar"))])
        if len(table) > 2 and (table.idxmax() < x).all():
            break
    return {name: parabola_top(best_three(table[name]))[0] for name in table}
