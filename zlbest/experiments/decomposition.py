"""A historical decomposition that adds up in a nonlinear model."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zlbest._names import unused
from zlbest._warnings import warn
from zlbest.errors import InputError, SolutionError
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
        if point.bound_moves:
            raise InputError(
                "a decomposition keeps the bound at one level, but in this history the bound "
                "moves; smooth only the quarters at one level, set by its parameter"
            )
        point.solution.model.check_name(variable, "variable", point.solution.model.variables)
        parts.append(_shapley(point, point.solution.model.variables.index(variable), seed))
        binding.append(point.bound_probability)
        model, index = point.solution.model, point.data.index
    initial, sunspot = (unused(name, model.shocks) for name in ("initial", "sunspot"))
    names = [initial, *model.shocks, sunspot]
    values = np.concatenate([own for own, _ in parts], axis=2)
    if lost := 1 - np.mean([share for _, share in parts]):
        notice = f"{lost:.2%} of the orders of the shocks have no solution, and are left out"
        warn(f"{model.name}: in the decomposition, {notice}", stacklevel=2)
    tables = values.mean(axis=2), *np.quantile(values, [0.05, 0.95], axis=2)
    mean, lower, upper = (pd.DataFrame(t.T, index, names[: len(t)]) for t in tables)
    at_bound = pd.concat(binding, axis=1).mean(axis=1)
    spelled = {initial: "initial state", sunspot: "sunspot"}
    spelled |= {name: model.label(name) for name in model.shocks}
    return Decomposition(variable, mean, lower, upper, model.label(variable), at_bound, spelled)


def _shapley(history: Smoothed, row: int, seed: int) -> tuple[np.ndarray, float]:
    """The parts by (part, quarter, history), and the share of the orders that have a solution.

    Some of the shocks alone can lead to a state with none. Orders that pass through such a set are
    left out from that quarter on, and the rest still add up.
    """
    solution = history.solution
    shocks, calm = solution.step.shocks, len(solution.regimes) - 1
    players = shocks + (calm > 0)
    everyone = frozenset(range(players))

    @functools.cache
    def path(on: frozenset[int]) -> np.ndarray:
        mask = np.array([k in on for k in range(shocks)])[:, None]
        regimes = history.regimes if shocks in on else np.array(calm)
        return run_paths(solution.step, history.initial, history.shocks * mask, regimes)[row].copy()

    @functools.cache
    def orders(on: frozenset[int], end: frozenset[int]) -> np.ndarray:
        """How many ways lead from `on` to `end`, one shock at a time, with solutions throughout."""
        further = sum(orders(on ^ {k}, end) for k in on ^ end) if on != end else 1.0
        return np.isfinite(path(on)) * further

    parts = np.zeros((1 + players, *history.regimes.shape))
    if players <= _EXACT_UP_TO:
        counts, tried = orders(frozenset(), everyone), math.factorial(players)
        for k, size in itertools.product(range(players), repeat=2):
            for before in map(frozenset, itertools.combinations(everyone - {k}, size)):
                weight = orders(before, frozenset()) * orders(before | {k}, everyone)
                parts[1 + k] += np.where(weight, weight * (path(before | {k}) - path(before)), 0)
    else:
        generator, counts, tried = (
            np.random.default_rng(seed),
            np.zeros(parts.shape[1:]),
            _ORDERINGS,
        )
        for _ in range(_ORDERINGS):
            order = generator.permutation(players)
            paths = [path(frozenset(order[:at].tolist())) for at in range(players + 1)]
            counts += (solved := np.isfinite(paths).all(axis=0))
            parts[1 + order] += np.where(solved, np.diff(paths, axis=0), 0)
    if not counts.all() and np.isfinite(path(everyone)).all():
        quarter = history.data.index[int(counts.all(axis=1).argmin())]
        raise SolutionError(
            f"{solution.model.name}: from {quarter} on, a history has no solution with only some "
            "of its shocks, in whatever order they are added, so it cannot be decomposed; its "
            "spells are near the longest that the model can bear. End the sample before then",
            "no path",
        )
    solution.require_finite(np.where(counts, 0.0, np.nan))
    parts /= counts
    parts[0] = path(frozenset())
    return parts, float(counts.mean() / tried)
