"""Run a filter, and label what it finds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from zlbest.choices import require_choice
from zlbest.data.quarters import parse_period
from zlbest.errors import InputError
from zlbest.filters.conventions import Conventions
from zlbest.filters.method import Filter, Likelihood
from zlbest.filters.notices import COLLAPSED_ESS, warn_of
from zlbest.filters.observations import Observations
from zlbest.filters.plausibility import check_data
from zlbest.filters.stages import Seen, expected_spells
from zlbest.filters.table import FILTERS, choose_filter, require_support
from zlbest.kernels.random import stream_key
from zlbest.results import Result
from zlbest.solvers.solution import EulerError, Solution

if TYPE_CHECKING:
    import xarray as xr

_DRAWS = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Filtered(Result):
    """What the data up to each quarter say about that quarter.

    Attributes
    ----------
    solution, data
        What was filtered.
    log_likelihood, standard_error
        The log density of the data, and its sd over seeds; that is 0 for a deterministic filter.
    increments
        Each quarter's part of the log-likelihood.
    mean, lower, upper
        Filtered means and a 90% band, with a column for each variable and shock.
    regime_probability, bound_probability
        The chance of each regime, and that the bound binds.
    ess, collapsed
        The effective number of particles, and the quarters in which it was under five.
    expected_spell
        The quarters in a row, from this one, for which people expect the bound to bind. It is
        None unless the solution is piecewise linear.
    smoothed
        The variables and shocks given the whole sample. It is None for a particle filter; use
        `smooth` there, and with a survey of lift-off.
    guidance
        The part of `expected_spell` beyond the spell that the rule alone would give. It is None
        unless the model has a survey of lift-off.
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
    covariances: np.ndarray = field(repr=False)  # of the states; from the Kalman filters only
    standard_error: float = 0.0
    expected_spell: pd.Series | None = None
    smoothed: pd.DataFrame | None = None
    bound_moves: bool = False
    observations: Observations | None = field(default=None, repr=False)
    seen: Seen | None = field(default=None, repr=False)
    guidance: pd.Series | None = None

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
        """The solution's Euler errors at the filtered states.

        Parameters
        ----------
        first
            The first quarter to count; by default the sample's.
        last
            The last.

        Returns
        -------
        EulerError
            Their `mean` and `max`, in consumption units.
        """
        if self.inputs is None:
            raise InputError("Euler errors at filtered states need a particle filter")
        span = slice(
            self.position(first) if first else 0, self.position(last) + 1 if last else None
        )
        inputs = self.inputs[:, span, :: max(1, self.inputs.shape[2] // 32)]
        return self.solution.error_at(inputs.reshape(len(inputs), -1))

    def to_xarray(self) -> "xr.Dataset":
        """The main results, for storing or plotting.

        Returns
        -------
        xarray.Dataset
            Means, bands, probabilities and effective sample sizes, by quarter.
        """
        import xarray as xr  # slow to import, and a likelihood has no use for it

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
            attrs={"log_likelihood": self.log_likelihood, "standard_error": self.standard_error},
        )


def locate(quarters: pd.Index, quarter: str | pd.Period) -> int:
    period = parse_period(quarter, quarters)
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
    check_data(solution, observations)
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
    """Compute the log density of the data.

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
        The number of particles. Each filter has its own default.
    measurement_sd
        Standard deviations of measurement errors, in the observables' units, in place of the
        model's.
    seed
        The seed of the random numbers.
    conventions
        The presample, censoring and other choices, in place of those in the model's file.

    Returns
    -------
    float
        The log-likelihood. A particle filter estimates the likelihood without bias, and
        `run_filter` also gives the standard error.
    """
    chosen, observations = prepare(solution, data, filter, measurement_sd, conventions)
    particles = chosen.particles if particles is None else particles
    found = chosen.likelihood(solution, observations, particles, stream_key(seed))
    warn_of_likelihood(chosen, solution, observations, found)
    return found.total


def warn_of_likelihood(
    chosen: Filter, solution: Solution, observations: Observations, found: Likelihood
) -> None:
    problems = found.problems + chosen.doubts(solution, observations, found)
    warn_of(solution, observations.quarters, found.outputs, problems)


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
    """Estimate each quarter's states and shocks from the data up to that quarter.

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
        The number of particles. Each filter has its own default.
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
    Filtered
        The states, the shocks in standard deviations, and the log-likelihood.
    """
    chosen, observations = prepare(solution, data, filter, measurement_sd, conventions)
    quarters, model = observations.quarters, solution.model
    allowed = allowed_regimes(solution, quarters, regimes or {})
    particles = chosen.particles if particles is None else particles
    track = chosen.track(solution, observations, particles, stream_key(seed), allowed)
    found = track.likelihood._replace(outputs=track.outputs)
    if regimes:  # that likelihood is also of the regimes, so no other compares with it
        warn_of(solution, quarters, found.outputs, found.problems)
    else:
        warn_of_likelihood(chosen, solution, observations, found)
    seen, spell = observations.under(solution), track.spell
    if spell is None and track.inputs is not None:
        spells = expected_spells(seen, track.inputs[..., :: max(1, track.inputs.shape[2] // 64)])
        spell = None if spells is None else spells.mean(axis=1)

    def table(rows: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(rows.T, quarters, [*model.variables, *model.shocks])

    return Filtered(
        solution=solution,
        data=observations.table(data),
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
        standard_error=track.likelihood.standard_error,
        expected_spell=None if spell is None else pd.Series(spell, quarters),
        smoothed=None if track.smoothed is None else table(track.smoothed),
        bound_moves=bool(seen.stage.any()),
        observations=observations,
        seen=seen,
        guidance=None if track.guidance is None else pd.Series(track.guidance, quarters),
    )


def allowed_regimes(solution: Solution, quarters: pd.Index, known: Mapping[str, str]) -> np.ndarray:
    allowed = np.ones((len(quarters), len(solution.regimes)))
    for quarter, regime in known.items():
        require_choice("regime", regime, solution.regimes)
        allowed[locate(quarters, quarter)] = [name == regime for name in solution.regimes]
    return allowed
