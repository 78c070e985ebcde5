"""The tables of Dynare's `stoch_simul`, for any solution, with their errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zlbest._names import unused
from zlbest._warnings import held_warnings
from zlbest.errors import InputError
from zlbest.model import Model
from zlbest.results import Result
from zlbest.solvers.diagnostics.error import solver_error
from zlbest.solvers.diagnostics.second_moments import Asked, SecondMoments, exact, simulated

BATCHES = 8  # independent ones, whose spread gives the standard errors
_MOST_LAGS, _MOST_QUARTERS = 200, 10_000
_STILL = 1e-12  # an sd below this share of the largest is rounding, and has no correlations


@dataclass(frozen=True, eq=False, repr=False)
class Statistics(Result):
    """A solution's moments, their sources and its responses, as returned by `Solution.statistics`.

    Attributes
    ----------
    mean, sd
        By variable. A filter applies to `sd` and the three tables below, but not to `mean`.
    correlation
        By pair of variables.
    autocorrelation
        By variable and lag.
    variance_decomposition
        By variable and shock, in percent: the variance with that shock alone, as a share of the
        sum of those variances. Changes of regime count as a shock. Correlated shocks are made
        orthogonal in the order of `varexo`.
    conditional_variance_decomposition
        The same for forecast errors, with a row for each horizon and variable.
    irf
        By quarter from 1, with a column for each shock and variable: the mean effect of one more
        standard deviation in the first quarter, over the states that the economy visits.
    bound_frequency
        The share of quarters at the bound; NaN at first order.
    error
        The error of each of these figures, in the same form. It is the simulation's standard
        error, plus the distance to a solution of other fineness if the method is global. It is
        None at first order, where every figure is exact.
    """

    model: Model
    mean: pd.Series
    sd: pd.Series
    correlation: pd.DataFrame
    autocorrelation: pd.DataFrame
    variance_decomposition: pd.DataFrame
    conditional_variance_decomposition: pd.DataFrame
    irf: pd.DataFrame
    bound_frequency: float
    error: "Statistics | None" = None

    def __repr__(self) -> str:
        return f"<Statistics of {self.model.name}: {len(self.mean)} variables>"


def request(
    model: Model,
    variables: Sequence[str],
    lags: int,
    horizons: Sequence[int],
    quarters: int,
    gain: np.ndarray | None,
) -> Asked:
    """Check what is asked for. With no `variables`, it is all of them."""
    for name in variables:
        model.check_name(name, "variable", model.variables)
    counts = [
        ("lags", lags, 0, _MOST_LAGS),
        ("quarters of a response", quarters, 0, _MOST_QUARTERS),
    ]
    for name, count, least, most in counts + [("horizons", h, 1, _MOST_QUARTERS) for h in horizons]:
        if not (isinstance(count, int | np.integer) and least <= count <= most):
            raise InputError(f"the {name} must be whole, from {least} to {most:,}; not {count}")
    rows = [model.variables.index(name) for name in dict.fromkeys(variables or model.variables)]
    return Asked(np.array(rows), lags, tuple(dict.fromkeys(map(int, horizons))), quarters, gain)


def statistics(solution: Any, asked: Asked) -> Statistics:
    """Exact if the solution is of first order, and else from a simulation."""
    if solution.approximation.exact_moments is not None:
        return labelled(solution.model, asked, exact(solution.linear, asked))

    def batches_of(one: Any) -> list[SecondMoments]:
        return [_without_wanderers(one, asked, simulated(one, asked, k)) for k in range(BATCHES)]

    own = _flat(_pooled(batches := batches_of(solution)))
    with held_warnings():
        gaps = solver_error(solution, lambda one: _flat(_pooled(batches_of(one))), own)
    return of_batches(solution.model, asked, batches, np.where(np.isnan(gaps), 0.0, gaps))


def of_batches(
    model: Model, asked: Asked, batches: list[SecondMoments], gaps: np.ndarray | float = 0.0
) -> Statistics:
    """The figures of independent `batches` together. Their errors include the solver's `gaps`."""
    figures = _pooled(batches)
    spread = np.std([_flat(_figures(batch)) for batch in batches], axis=0, ddof=1)
    ends = np.cumsum([item.size for item in figures])[:-1]
    pieces = np.split(gaps + spread / np.sqrt(len(batches)), ends)
    errors = [piece.reshape(item.shape) for piece, item in zip(pieces, figures, strict=True)]
    return _tables(model, asked, figures, _tables(model, asked, errors, None))


def _pooled(batches: list[SecondMoments]) -> list[np.ndarray]:
    return _figures(SecondMoments._make(np.mean(x, axis=0) for x in zip(*batches, strict=True)))


def labelled(model: Model, asked: Asked, moments: SecondMoments) -> Statistics:
    """Figures that have no error."""
    return _tables(model, asked, _figures(moments._replace(at_bound=np.nan)), None)


def _without_wanderers(solution: Any, asked: Asked, found: SecondMoments) -> SecondMoments:
    """A variable that a unit root moves has no mean, and no variance unless it is filtered."""
    wanders = solution.wanders[asked.rows]
    found.mean[wanders] = np.nan
    if asked.gain is None:
        found.covariance[wanders] = found.covariance[:, wanders] = np.nan
        found.autocovariance[wanders] = found.parts[wanders] = np.nan
    return found


def _flat(figures: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([item.ravel() for item in figures])


def _figures(moments: SecondMoments) -> list[np.ndarray]:
    """In the order of the fields of `Statistics`."""
    sd = np.sqrt(np.maximum(moments.covariance.diagonal(), 0.0))
    least = _STILL * np.nan_to_num(sd).max()
    scale = np.where(sd > least, sd, np.nan)

    def percent(parts: np.ndarray) -> np.ndarray:
        totals = parts.sum(axis=-1, keepdims=True)
        return 100 * parts / np.where(totals > least**2, totals, np.nan)

    return [
        moments.mean,
        sd,
        np.clip(moments.covariance / scale / scale[:, None], -1, 1),
        moments.autocovariance / scale[:, None] ** 2,
        percent(moments.parts),
        percent(moments.forecast_parts),
        moments.responses,
        np.array(moments.at_bound),
    ]


def _tables(
    model: Model, asked: Asked, figures: list[np.ndarray], error: Statistics | None
) -> Statistics:
    mean, sd, correlation, lagged, shares, conditional, responses, at_bound = figures
    names = [model.variables[row] for row in asked.rows]
    sources = [*model.shocks, unused("regime", model.shocks)][: shares.shape[1]]
    horizons = pd.MultiIndex.from_product([asked.horizons, names], names=["horizon", "variable"])
    pairs = pd.MultiIndex.from_product([model.shocks, names], names=["shock", "variable"])
    quarters = pd.RangeIndex(1, asked.quarters + 1, name="quarter")
    return Statistics(
        model,
        pd.Series(mean, names),
        pd.Series(sd, names),
        pd.DataFrame(correlation, names, names),
        pd.DataFrame(lagged, names, pd.RangeIndex(1, asked.lags + 1, name="lag")),
        pd.DataFrame(shares, names, sources),
        pd.DataFrame(conditional.reshape(len(horizons), len(sources)), horizons, sources),
        pd.DataFrame(responses.reshape(len(pairs), asked.quarters).T, quarters, pairs),
        float(at_bound),
        error,
    )
