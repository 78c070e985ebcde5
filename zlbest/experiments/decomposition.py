"""A historical decomposition that adds up in a nonlinear model."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zlbest.errors import InputError
from zlbest.experiments.sources import Source, points_of
from zlbest.filters.smoother import Smoothed
from zlbest.results import Result
from zlbest.solvers.step import run_paths

_EXACT_UP_TO, _ORDERINGS = 8, 32


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Result):
    """The result of `decompose`.

    Attributes
    ----------
    variable
        The variable's name.
    mean
        By quarter, the parts of "initial" and of each shock, in the variable's units. They add up
        to the smoothed variable.
    lower, upper
        The ends of their 90% bands.
    """

    variable: str
    mean: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    label: str
    bound_probability: pd.Series
    names: dict[str, str]  # each part's long name


def decompose(source: Source, variable: str, *, seed: int = 0) -> Decomposition:
    """Split a variable's history into the parts of the initial state and of each shock.

    Shocks interact, so each gets its Shapley value: its effect averaged over the orders in which
    the shocks can be switched on. A sunspot's switches out of the targeted regime count as a shock.

    Parameters
    ----------
    source
        A `Smoothed`, a `Posterior`, or a list from `posterior_histories`.
    variable
        The variable's name.
    seed
        The seed of the random numbers.

    Returns
    -------
    Decomposition
        The parts, with bands.
    """
    parts, binding = [], []
    for point in points_of(source, seed):
        if not isinstance(point, Smoothed):
            raise InputError("a decomposition needs whole histories: use `smooth`, or a posterior")
        point.solution.model.check_name(variable, "variable", point.solution.model.variables)
        parts.append(_shapley(point, point.solution.model.variables.index(variable), seed))
        binding.append(point.bound_probability)
        model, index = point.solution.model, point.data.index
    names = ["initial", *model.shocks, "sunspot"]
    values = np.concatenate(parts, axis=2)
    tables = values.mean(axis=2), *np.quantile(values, [0.05, 0.95], axis=2)
    mean, lower, upper = (pd.DataFrame(t.T, index, names[: len(t)]) for t in tables)
    at_bound = pd.concat(binding, axis=1).mean(axis=1)
    spelled = {"initial": "initial state", "sunspot": "sunspot"}
    spelled |= {name: model.label(name) for name in model.shocks}
    return Decomposition(variable, mean, lower, upper, model.label(variable), at_bound, spelled)


def _shapley(history: Smoothed, row: int, seed: int) -> np.ndarray:
    solution = history.solution
    shocks, calm = solution.step.shocks, len(solution.regimes) - 1
    players = shocks + (calm > 0)

    @functools.cache
    def path(on: frozenset[int]) -> np.ndarray:
        mask = np.array([k in on for k in range(shocks)])[:, None]
        regimes = history.regimes if shocks in on else np.array(calm)
        outputs = run_paths(solution.step, history.initial, history.shocks * mask, regimes)
        solution.require_finite(outputs)
        return outputs[row].copy()

    parts = np.zeros((1 + players, *history.regimes.shape))
    parts[0] = path(frozenset())
    if players <= _EXACT_UP_TO:
        for k, size in itertools.product(range(players), repeat=2):
            weight = 1 / (players * math.comb(players - 1, size))
            for others in itertools.combinations(set(range(players)) - {k}, size):
                parts[1 + k] += weight * (path(frozenset((*others, k))) - path(frozenset(others)))
        return parts
    generator = np.random.default_rng(seed)
    for _ in range(_ORDERINGS):
        order = generator.permutation(players).tolist()
        for at, k in enumerate(order):
            parts[1 + k] += (
                path(frozenset(order[: at + 1])) - path(frozenset(order[:at]))
            ) / _ORDERINGS
    return parts
