"""Draw whole histories of states, shocks and regimes given all the data."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import softmax

from zlbest.errors import InputError, ZlbestWarning
from zlbest.filters.kalman import kalman_pass
from zlbest.filters.observations import Observations
from zlbest.filters.particle.passes import particle_pass
from zlbest.filters.result import BAND, allowed_regimes, choose_filter, warn_outside
from zlbest.kernels.jit import BLOCK
from zlbest.kernels.random import stream_key
from zlbest.results import Result
from zlbest.solvers.shadow import shadow_rate
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import run_paths

_PER_RUN = 4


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
    """Draw histories given the whole sample; the options are those of `run_filter`.

    One particle filter's ancestral lines coalesce in early quarters. So histories are taken from
    many independent filters, each weighted by its likelihood, which keeps the draws consistent.
    """
    if not 1 <= draws <= 100_000:
        raise InputError(f"the smoother takes 1 to 100,000 draws, not {draws}")
    observations = Observations.of(solution.model, data, measurement_sd)
    observations.warn_of_units(solution)
    filter, generator = (
        choose_filter(solution.method, filter),
        np.random.default_rng(stream_key(seed)),
    )
    allowed = allowed_regimes(solution, observations.quarters, regimes or {})
    count, ess = solution.step.states, float(draws)
    if filter == "kalman":
        inputs = _linear_histories(solution, observations, draws, generator)
    else:
        lines, logs = [], []
        for k in range(-(-draws // _PER_RUN)):
            key, guided = stream_key(seed, 1, k), filter == "guided"
            run = particle_pass(
                solution, observations, guided, particles, key, history=True, allowed=allowed
            )
            final = (run.weights.relative * run.weights.scale[:, None]).ravel()
            chosen = _systematic(final, _PER_RUN, generator)
            line = np.empty((len(allowed), len(run.task.kept), _PER_RUN))
            for t in reversed(range(len(allowed))):
                line[t] = run.record.history[t, chosen // BLOCK, :, chosen % BLOCK].T
                chosen = run.record.parents[t, chosen]
            lines.append(run.rows(line)[0])
            logs.append(run.log_likelihood)
        weights = softmax(logs)
        ess = float(1 / (weights @ weights))
        inputs = np.concatenate(lines, axis=2)[
            ..., _systematic(weights.repeat(_PER_RUN), draws, generator)
        ]
        if ess < 0.1 * len(logs):
            notice = f"the smoother's histories are worth only {ess:.1f} independent ones"
            warnings.warn(
                f"{solution.model.name}: {notice}; use more particles", ZlbestWarning, stacklevel=2
            )
    table = pd.DataFrame(observations.values, observations.quarters, observations.names)
    shocks, path = inputs[count:-1].swapaxes(0, 1), inputs[-1].astype(np.int64)
    result = Smoothed(solution, table, ess, inputs[:count, 0], shocks, path)
    warn_outside(solution, observations.quarters, result.outputs.mean(axis=2))
    return result


def _systematic(weights: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    cumulative = weights.cumsum()
    return np.searchsorted(
        cumulative, (np.arange(count) + generator.random()) / count * cumulative[-1]
    )


def _linear_histories(
    solution: Solution, observations: Observations, draws: int, generator: np.random.Generator
) -> np.ndarray:
    """Exact draws, in opposite pairs round the mean, of the step's inputs by (row, quarter, draw).

    The data are linear in the first state and all shocks, so one normal conditioning does it.
    """
    kalman_pass(solution, observations)  # raises what would make the conditioning fail
    step, start, quarters = solution.step, solution.start, len(observations.quarters)
    count = step.states
    size = count + quarters * step.shocks

    def inputs_of(units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        states = start.means.T + start.factor @ units[:count]
        return states, units[count:].reshape(quarters, step.shocks, -1)

    present = ~np.isnan(observations.values.T)
    paths = run_paths(step, *inputs_of(np.eye(size, size + 1)), np.array(0))[observations.rows][
        present
    ]
    slopes, sd = (
        paths[:, :-1] - paths[:, -1:],
        (observations.sd(solution)[:, None] * present)[present],
    )
    half = generator.standard_normal((size + len(sd), (draws + 1) // 2))
    prior, noise = np.split(np.hstack([half, -half])[:, :draws], [size])
    gaps = (
        (observations.values.T[present] - paths[:, -1])[:, None]
        - slopes @ prior
        - sd[:, None] * noise
    )
    states, shocks = inputs_of(
        prior + slopes.T @ np.linalg.solve(slopes @ slopes.T + np.diag(sd**2), gaps)
    )
    inputs = np.zeros((count + step.shocks + 1, quarters, draws))
    inputs[:count, 0], inputs[count:-1] = states, shocks.swapaxes(0, 1)
    return inputs
