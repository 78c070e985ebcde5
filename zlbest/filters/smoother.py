"""Draw whole histories of states, shocks and regimes given all the data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from zlbest.errors import InputError
from zlbest.filters.method import BAND
from zlbest.filters.notices import warn_of
from zlbest.filters.result import allowed_regimes, prepare
from zlbest.results import Result
from zlbest.solvers.shadow import shadow_rate
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import run_paths


@dataclass(frozen=True, eq=False, repr=False)
class Smoothed(Result):
    """Equally likely histories. `mean`, `lower` and `upper` (a 90% band) summarise them.

    `ess` is the number of independent histories that they are worth.
    """

    solution: Solution
    data: pd.DataFrame
    ess: float
    initial: np.ndarray = field(repr=False)  # state, draw
    shocks: np.ndarray = field(repr=False)  # quarter, shock, draw
    regimes: np.ndarray = field(repr=False)  # quarter, draw

    def __repr__(self) -> str:
        span = f"{self.data.index[0]}-{self.data.index[-1]}"
        return f"<Smoothed {self.solution.model.name}, {span}: {self.regimes.shape[1]} histories>"

    @cached_property
    def outputs(self) -> np.ndarray:
        return run_paths(self.solution.step, self.initial, self.shocks, self.regimes)

    def _table(self, quantile: float | None) -> pd.DataFrame:
        model = self.solution.model
        values = np.vstack([self.outputs[: len(model.variables)], self.shocks.swapaxes(0, 1)])
        rows = values.mean(axis=2) if quantile is None else np.quantile(values, quantile, axis=2)
        return pd.DataFrame(rows.T, self.data.index, [*model.variables, *model.shocks])

    @property
    def mean(self) -> pd.DataFrame:
        return self._table(None)

    @property
    def lower(self) -> pd.DataFrame:
        return self._table(BAND[0])

    @property
    def upper(self) -> pd.DataFrame:
        return self._table(BAND[1])

    @property
    def regime_probability(self) -> pd.DataFrame:
        shares = {n: (self.regimes == k).mean(axis=1) for k, n in enumerate(self.solution.regimes)}
        return pd.DataFrame(shares, self.data.index)

    @property
    def bound_probability(self) -> pd.Series:
        binding = self.solution.step.binds(self.outputs)
        return pd.Series(binding.mean(axis=1), self.data.index)

    @property
    def shadow_rate(self) -> pd.DataFrame:
        """The rate that the rule prescribes at the actual outcomes: median, lower and upper."""
        count = len(self.solution.linear.rows)
        earlier = self.outputs[self.solution.linear.rows, :-1]
        lags = np.concatenate([self.initial[:count, None], earlier], axis=1)
        rates = shadow_rate(self.solution, lags, self.shocks.swapaxes(0, 1), self.outputs)
        quantiles = np.quantile(rates, [0.5, *BAND], axis=1).T
        return pd.DataFrame(quantiles, self.data.index, ["median", "lower", "upper"])


def smooth(
    solution: Solution,
    data: pd.DataFrame,
    *,
    filter: str | None = None,
    particles: int = 1000,
    draws: int = 400,
    measurement_sd: Mapping[str, float] | None = None,
    seed: int = 0,
    regimes: Mapping[str, str] | None = None,
) -> Smoothed:
    """Draw histories given the whole sample; the options are those of `run_filter`."""
    if not 1 <= draws <= 100_000:
        raise InputError(f"the smoother takes 1 to 100,000 draws, not {draws}")
    chosen, observations = prepare(solution, data, filter, measurement_sd)
    allowed = allowed_regimes(solution, observations.quarters, regimes or {})
    drawn = chosen.histories(solution, observations, particles, seed, allowed, draws)
    table = pd.DataFrame(observations.values, observations.quarters, observations.names)
    result = Smoothed(solution, table, drawn.ess, drawn.initial, drawn.shocks, drawn.regimes)
    warn_of(solution, observations.quarters, result.outputs.mean(axis=2), drawn.problems)
    return result
