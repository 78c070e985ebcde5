"""Draw whole histories of states, shocks and regimes given all the data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from zlbest.errors import InputError
from zlbest.filters.conventions import Conventions
from zlbest.filters.method import BAND
from zlbest.filters.notices import warn_of
from zlbest.filters.result import allowed_regimes, prepare
from zlbest.filters.stages import Seen, expected_spells, run_stages
from zlbest.results import Result
from zlbest.solvers.pieces import promised
from zlbest.solvers.shadow import shadow_rate
from zlbest.solvers.solution import Solution


@dataclass(frozen=True, eq=False, repr=False)
class Smoothed(Result):
    """Equally likely histories given the whole sample, as returned by `smooth`.

    Attributes
    ----------
    solution
        The solved model.
    data
        The observables that were smoothed.
    ess
        The number of independent histories that the draws are worth.
    """

    solution: Solution
    data: pd.DataFrame
    ess: float
    initial: np.ndarray = field(repr=False)  # state, draw
    shocks: np.ndarray = field(repr=False)  # quarter, shock, draw
    regimes: np.ndarray = field(repr=False)  # quarter, draw
    seen: Seen = field(repr=False)

    def __repr__(self) -> str:
        span = f"{self.data.index[0]}-{self.data.index[-1]}"
        return f"<Smoothed {self.solution.model.name}, {span}: {self.regimes.shape[1]} histories>"

    @cached_property
    def outputs(self) -> np.ndarray:
        return run_stages(self.seen, self.initial, self.shocks, self.regimes)

    @property
    def bound_moves(self) -> bool:
        return bool(self.seen.stage.any())

    @cached_property
    def spells(self) -> np.ndarray | None:
        """Each history's expected spell, by (quarter, draw)."""
        if rules := promised(self.solution.approximation):
            return self.outputs[rules.promises.row]
        earlier = self.outputs[self.solution.step.state_rows, :-1]
        states = np.concatenate([self.initial[:, None], earlier], axis=1)
        inputs = np.vstack([states, self.shocks.swapaxes(0, 1), self.regimes[None]])
        return expected_spells(self.seen, inputs)

    @property
    def expected_spell(self) -> pd.DataFrame:
        """The quarters in a row for which people expect the bound to bind: median, lower, upper."""
        if self.spells is None:
            raise InputError("an expected spell needs a piecewise-linear solution with a bound")
        return banded(self.spells, self.data.index)

    @property
    def rule_spells(self) -> np.ndarray | None:
        """What each history's expected spell would be with no promise, by (quarter, draw)."""
        rules = promised(self.solution.approximation)
        return None if rules is None else self.outputs[rules.rule_row]

    @property
    def rule_spell(self) -> pd.DataFrame | None:
        """The spell that the rule alone would give: mean, median, lower and upper.

        Like `guidance`, it is None unless the model has a survey of lift-off.
        """
        own = self.rule_spells
        return None if own is None else _with_mean(own, self.data.index)

    @property
    def guidance(self) -> pd.DataFrame | None:
        """The quarters of expected spell beyond the rule's own: mean, median, lower and upper."""
        own = self.rule_spells
        return None if own is None else _with_mean(self.spells - own, self.data.index)

    @property
    def guidance_share(self) -> float | None:
        """Guidance over the expected spell, both summed over the sample; 0 with no spell."""
        if (own := self.rule_spells) is None or self.spells is None:
            return None
        return float(1 - own.sum() / self.spells.sum()) if self.spells.any() else 0.0

    def _table(self, quantile: float | None) -> pd.DataFrame:
        model = self.solution.model
        values = np.vstack([self.outputs[: len(model.variables)], self.shocks.swapaxes(0, 1)])
        rows = values.mean(axis=2) if quantile is None else np.quantile(values, quantile, axis=2)
        return pd.DataFrame(rows.T, self.data.index, [*model.variables, *model.shocks])

    @property
    def mean(self) -> pd.DataFrame:
        """Each variable, and each shock in standard deviations, by quarter."""
        return self._table(None)

    @property
    def lower(self) -> pd.DataFrame:
        """The lower end of their 90% bands."""
        return self._table(BAND[0])

    @property
    def upper(self) -> pd.DataFrame:
        """The upper end."""
        return self._table(BAND[1])

    @property
    def regime_probability(self) -> pd.DataFrame:
        """Each regime's probability, by quarter."""
        shares = {n: (self.regimes == k).mean(axis=1) for k, n in enumerate(self.solution.regimes)}
        return pd.DataFrame(shares, self.data.index)

    @property
    def bound_probability(self) -> pd.Series:
        """The probability that the bound binds, by quarter."""
        binding = self.solution.step.binds(self.outputs)
        return pd.Series(binding.mean(axis=1), self.data.index)

    @property
    def shadow_rate(self) -> pd.DataFrame:
        """The rate that the rule prescribes at the actual outcomes: median, lower and upper."""
        return banded(self.shadow_rates, self.data.index)

    @property
    def shadow_rates(self) -> np.ndarray:
        """Each history's shadow rate, by (quarter, draw)."""
        count = len(self.solution.linear.rows)
        earlier = self.outputs[self.solution.linear.rows, :-1]
        lags = np.concatenate([self.initial[:count, None], earlier], axis=1)
        return shadow_rate(self.solution, lags, self.shocks.swapaxes(0, 1), self.outputs)


def banded(values: np.ndarray, quarters: pd.Index) -> pd.DataFrame:
    """The median and a 90% band of values by (quarter, draw)."""
    quantiles = np.quantile(values, [0.5, *BAND], axis=1).T
    return pd.DataFrame(quantiles, quarters, ["median", "lower", "upper"])


def _with_mean(values: np.ndarray, quarters: pd.Index) -> pd.DataFrame:
    table = banded(values, quarters)
    table.insert(0, "mean", values.mean(axis=1))
    return table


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
    conventions: Conventions | None = None,
) -> Smoothed:
    """Draw histories of states, shocks and regimes given the whole sample.

    Parameters
    ----------
    solution
        The solved model.
    data
        A column for each observable, in the model's units, as from `load_data`.
    filter
        "kalman" (the default for a first-order solution), "lookahead" (for the others),
        "piecewise-kalman", "inversion", "guided" or "bootstrap".
    particles
        The number of particles in each of the `draws` / 4 passes of a particle filter.
    draws
        The number of histories.
    measurement_sd
        Standard deviations of measurement errors, in the observables' units, in place of the
        model's.
    seed
        The seed of the random numbers.
    conventions
        The presample, censoring and other choices, in place of those in the model's file.
    regimes
        Regimes that are known to hold in some quarters, such as {"2009Q1": "deflation"}.

    Returns
    -------
    Smoothed
        Equally likely histories, with their means and bands.
    """
    if not 1 <= draws <= 100_000:
        raise InputError(f"the smoother takes 1 to 100,000 draws, not {draws}")
    chosen, observations = prepare(solution, data, filter, measurement_sd, conventions)
    allowed = allowed_regimes(solution, observations.quarters, regimes or {})
    drawn = chosen.histories(solution, observations, particles, seed, allowed, draws)
    table, seen = observations.table(data), observations.under(solution)
    result = Smoothed(solution, table, drawn.ess, drawn.initial, drawn.shocks, drawn.regimes, seen)
    warn_of(solution, observations.quarters, result.outputs.mean(axis=2), drawn.problems)
    return result
