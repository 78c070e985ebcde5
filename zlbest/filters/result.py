"""Run a filter, and label what it finds."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from zlbest.choices import require_choice
from zlbest.data import parse_quarter
from zlbest.errors import InputError
from zlbest.filters.conventions import Conventions
from zlbest.filters.method import Filter
from zlbest.filters.notices import COLLAPSED_ESS, warn_of
from zlbest.filters.observations import Observations
from zlbest.filters.table import FILTERS, choose_filter, require_support
from zlbest.kernels.random import stream_key
from zlbest.results import Result
from zlbest.solvers.solution import EulerError, Solution

_DRAWS = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Filtered(Result):
    """What the data up to each quarter say about that quarter.

    `mean`, `lower` and `upper` (a 90% band) have a column for each variable and shock. `collapsed`
    lists quarters in which under five particles carried the weight.
    """

    solution: Solution
    data: pd.DataFrame
    log_likelihood: float
    increments: pd.Series
    mean: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    regime_probability: pd.DataFrame
    bound_probability: pd.Series
    ess: pd.Series
    collapsed: tuple[pd.Period, ...]
    states: np.ndarray = field(repr=False)  # the step's mean states, by (quarter, state)
    inputs: np.ndarray | None = field(repr=False)  # particles, by (input row, quarter, draw)
    covariances: np.ndarray = field(repr=False)  # of the states; from the Kalman filter only

    def __repr__(self) -> str:
        span = f"{self.mean.index[0]}-{self.mean.index[-1]}"
        name = self.solution.model.name
        return f"<Filtered {name}, {span}: log-likelihood {self.log_likelihood:.2f}>"

    def position(self, quarter: str | pd.Period) -> int:
        return locate(self.mean.index, quarter)

    def draw_states(self, at: int, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draws of the states, by (state, draw), and of the regime, at a place in the sample."""
        step, count = self.solution.step, self.solution.step.states
        if self.inputs is None:
            values, vectors = np.linalg.eigh(self.covariances[at])
            noise = (vectors * np.sqrt(np.maximum(values, 0))) @ generator.standard_normal(
                (count, _DRAWS)
            )
            return self.states[at, :, None] + noise, np.zeros(_DRAWS, np.int64)
        inputs = self.inputs[:, at]
        return step.apply(inputs)[step.state_rows], step.split(inputs)[2]

    def euler_error(self, first: str | None = None, last: str | None = None) -> EulerError:
        """The solution's Euler errors at the filtered states of these quarters."""
        if self.inputs is None:
            raise InputError("Euler errors at filtered states need a particle filter")
        span = slice(
            self.position(first) if first else 0, self.position(last) + 1 if last else None
        )
        inputs = self.inputs[:, span, :: max(1, self.inputs.shape[2] // 32)]
        return self.solution.error_at(inputs.reshape(len(inputs), -1))

    def to_xarray(self) -> xr.Dataset:
        tables = {
            name: (("quarter", "variable"), getattr(self, name))
            for name in ("mean", "lower", "upper")
        }
        series = {
            name: ("quarter", getattr(self, name))
            for name in ("increments", "ess", "bound_probability")
        }
        return xr.Dataset(
            {
                **tables,
                **series,
                "regime_probability": (("quarter", "regime"), self.regime_probability),
            },
            coords={
                "quarter": [str(quarter) for quarter in self.mean.index],
                "variable": list(self.mean.columns),
                "regime": list(self.solution.regimes),
            },
            attrs={"log_likelihood": self.log_likelihood},
        )


def locate(quarters: pd.PeriodIndex, quarter: str | pd.Period) -> int:
    period = parse_quarter(str(quarter))
    if period not in quarters:
        raise InputError(f"{period} is outside the sample, {quarters[0]} to {quarters[-1]}")
    return int(quarters.get_loc(period))


def prepare(
    solution: Solution,
    data: pd.DataFrame,
    filter: str | None,
    measurement_sd: Mapping[str, float] | None,
    conventions: Conventions | None = None,
) -> tuple[Filter, Observations]:
    """The filter to use, and the data, lined up with the model and checked against it."""
    observations = Observations.of(solution.model, data, measurement_sd, conventions)
    observations.warn_of_units(solution)
    name = choose_filter(solution.method, filter, solution, observations)
    require_support(name, solution, observations)
    return FILTERS[name], observations


def log_likelihood(
    solution: Solution,
    data: pd.DataFrame,
    *,
    filter: str | None = None,
    particles: int | None = None,
    measurement_sd: Mapping[str, float] | None = None,
    seed: int = 0,
    conventions: Conventions | None = None,
) -> float:
    """The log-likelihood alone; see `run_filter`. A particle filter's likelihood is unbiased."""
    chosen, observations = prepare(solution, data, filter, measurement_sd, conventions)
    particles = chosen.particles if particles is None else particles
    likelihood = chosen.likelihood(solution, observations, particles, stream_key(seed))
    warn_of(solution, observations.quarters, likelihood.outputs, likelihood.problems)
    return likelihood.total


def run_filter(
    solution: Solution,
    data: pd.DataFrame,
    *,
    filter: str | None = None,
    particles: int | None = None,
    measurement_sd: Mapping[str, float] | None = None,
    seed: int = 0,
    regimes: Mapping[str, str] | None = None,
    conventions: Conventions | None = None,
) -> Filtered:
    """Extract states and shocks from `data`, which has a column for each observable.

    `filter` is "kalman" (the default for a first-order solution), "guided" (for the others) or
    "bootstrap". `measurement_sd` replaces the model's measurement errors. `regimes` conditions on
    the regime in some quarters, such as {"2009Q1": "deflation"}.
    """
    chosen, observations = prepare(solution, data, filter, measurement_sd, conventions)
    quarters, model = observations.quarters, solution.model
    allowed = allowed_regimes(solution, quarters, regimes or {})
    particles = chosen.particles if particles is None else particles
    track = chosen.track(solution, observations, particles, stream_key(seed), allowed)
    warn_of(solution, quarters, track.outputs, track.likelihood.problems)

    def table(rows: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(rows.T, quarters, [*model.variables, *model.shocks])

    return Filtered(
        solution=solution,
        data=pd.DataFrame(observations.values, quarters, observations.names),
        log_likelihood=track.likelihood.total,
        increments=pd.Series(track.likelihood.increments, quarters),
        mean=table(np.vstack([track.outputs[: len(model.variables)], track.shocks])),
        lower=table(track.band[0]),
        upper=table(track.band[1]),
        regime_probability=pd.DataFrame(track.regime_probability, quarters, solution.regimes),
        bound_probability=pd.Series(track.bound_probability, quarters),
        ess=pd.Series(track.ess, quarters),
        collapsed=tuple(quarters[track.ess < COLLAPSED_ESS]),
        states=track.outputs[solution.step.state_rows].T,
        inputs=track.inputs,
        covariances=track.covariances,
    )


def allowed_regimes(
    solution: Solution, quarters: pd.PeriodIndex, known: Mapping[str, str]
) -> np.ndarray:
    allowed = np.ones((len(quarters), len(solution.regimes)))
    for quarter, regime in known.items():
        require_choice("regime", regime, solution.regimes)
        allowed[locate(quarters, quarter)] = [name == regime for name in solution.regimes]
    return allowed
