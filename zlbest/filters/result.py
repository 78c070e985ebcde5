"""Run a filter, and label what it finds."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, ndtri

from zlbest.choices import require_choice
from zlbest.data import parse_quarter
from zlbest.errors import InputError, ZlbestWarning
from zlbest.filters.kalman import kalman_pass
from zlbest.filters.observations import Observations
from zlbest.filters.particle.passes import Pass, particle_pass
from zlbest.kernels.random import stream_key
from zlbest.results import Result
from zlbest.solvers.solution import EulerError, Solution
from zlbest.solvers.step import run_paths

FILTERS = ("kalman", "bootstrap", "guided")
DEFAULT_PARTICLES = {"kalman": 0, "bootstrap": 100_000, "guided": 10_000}
BAND = (0.05, 0.95)
_COLLAPSED_ESS, _DRAWS = 5, 2000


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
        regimes = inputs[-1].astype(np.int64)
        return run_paths(step, inputs[:count], inputs[None, count:-1], regimes)[
            step.state_rows, 0
        ], regimes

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


def choose_filter(method: str, filter: str | None) -> str:
    filter = filter or ("kalman" if method == "first-order" else "guided")
    require_choice("filter", filter, FILTERS)
    return filter


def log_likelihood(
    solution: Solution,
    data: pd.DataFrame,
    *,
    filter: str | None = None,
    particles: int | None = None,
    measurement_sd: Mapping[str, float] | None = None,
    seed: int = 0,
) -> float:
    """The log-likelihood alone; see `run_filter`. A particle filter's likelihood is unbiased."""
    observations = Observations.of(solution.model, data, measurement_sd)
    observations.warn_of_units(solution)
    filter = choose_filter(solution.method, filter)
    if filter == "kalman":
        return float(kalman_pass(solution, observations).increments.sum())
    particles = DEFAULT_PARTICLES[filter] if particles is None else particles
    run = particle_pass(solution, observations, filter == "guided", particles, stream_key(seed))
    _warn(solution, observations.quarters, run)
    return run.log_likelihood


def run_filter(
    solution: Solution,
    data: pd.DataFrame,
    *,
    filter: str | None = None,
    particles: int | None = None,
    measurement_sd: Mapping[str, float] | None = None,
    seed: int = 0,
    regimes: Mapping[str, str] | None = None,
) -> Filtered:
    """Extract states and shocks from `data`, which has a column for each observable.

    `filter` is "kalman" (the default for a first-order solution), "guided" (for the others) or
    "bootstrap". `measurement_sd` replaces the model's measurement errors. `regimes` conditions on
    the regime in some quarters, such as {"2009Q1": "deflation"}.
    """
    observations = Observations.of(solution.model, data, measurement_sd)
    observations.warn_of_units(solution)
    filter, quarters, model = (
        choose_filter(solution.method, filter),
        observations.quarters,
        solution.model,
    )
    allowed = allowed_regimes(solution, quarters, regimes or {})
    step, inputs, collapsed = solution.step, None, ()
    covariances = np.empty(0)
    if filter == "kalman":
        increments, outputs, shocks, band, binding, covariances = _kalman_summary(
            solution, observations
        )
        shares, ess = allowed, np.full(len(quarters), np.inf)
    else:
        particles = DEFAULT_PARTICLES[filter] if particles is None else particles
        draws, key = max(1, min(particles, _DRAWS)), stream_key(seed)
        run = particle_pass(
            solution, observations, filter == "guided", particles, key, draws, allowed=allowed
        )
        collapsed = _warn(solution, quarters, run)
        (means, outputs), (inputs, drawn) = (
            run.rows(run.record.means[1:]),
            run.rows(run.record.draws),
        )
        rows = slice(step.states, -1)
        increments, ess, shocks = run.record.increments, run.record.ess, means[rows]
        band = np.quantile(np.vstack([drawn[: len(model.variables)], inputs[rows]]), BAND, axis=2)
        binding = (step.binds(drawn)).mean(axis=1)
        second = np.clip(means[-1], 0.0, 1.0)  # the mean of a regime that is 0 or 1
        shares = np.column_stack([1 - second, second])[:, : len(solution.regimes)]

    def table(rows: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(rows.T, quarters, [*model.variables, *model.shocks])

    return Filtered(
        solution=solution,
        data=pd.DataFrame(observations.values, quarters, observations.names),
        log_likelihood=float(increments.sum()),
        increments=pd.Series(increments, quarters),
        mean=table(np.vstack([outputs[: len(model.variables)], shocks])),
        lower=table(band[0]),
        upper=table(band[1]),
        regime_probability=pd.DataFrame(shares, quarters, solution.regimes),
        bound_probability=pd.Series(binding, quarters),
        ess=pd.Series(ess, quarters),
        collapsed=collapsed,
        states=outputs[step.state_rows].T,
        inputs=inputs,
        covariances=covariances,
    )


def allowed_regimes(
    solution: Solution, quarters: pd.PeriodIndex, known: Mapping[str, str]
) -> np.ndarray:
    allowed = np.ones((len(quarters), len(solution.regimes)))
    for quarter, regime in known.items():
        require_choice("regime", regime, solution.regimes)
        allowed[locate(quarters, quarter)] = [name == regime for name in solution.regimes]
    return allowed


def _kalman_summary(solution: Solution, observations: Observations) -> tuple[np.ndarray, ...]:
    run, linear = kalman_pass(solution, observations), solution.linear
    table, states = linear.table(), len(linear.rows)
    loadings = np.vstack([table[:, 1:], np.eye(table.shape[1] - 1)[states:]])
    means = loadings @ run.means.T
    means[: len(table)] += np.append(linear.steady, linear.margin[0])[:, None]
    sd = np.sqrt(
        np.maximum(np.einsum("vi,tij,vj->vt", loadings, run.covariances, loadings), 1e-300)
    )
    shown = [*range(len(solution.model.variables)), *range(len(table), len(loadings))]
    band = means[shown] + ndtri(BAND)[:, None, None] * sd[shown]
    covariances = loadings[linear.rows] @ run.covariances @ loadings[linear.rows].T
    binding = ndtr(-means[len(table) - 1] / sd[len(table) - 1])
    warn_outside(solution, observations.quarters, means[: len(table)])
    return run.increments, means[: len(table)], means[len(table) :], band, binding, covariances


def _listed(quarters: pd.PeriodIndex) -> str:
    more = f" and {len(quarters) - 4} more" if len(quarters) > 4 else ""
    return ", ".join(map(str, quarters[:4])) + more


def warn_outside(solution: Solution, quarters: pd.PeriodIndex, outputs: np.ndarray) -> None:
    if (outside := solution.outside(outputs)).any():
        solution.warn_about(_listed(quarters[outside]))


def _warn(solution: Solution, quarters: pd.PeriodIndex, run: Pass) -> tuple[pd.Period, ...]:
    record, name = run.record, solution.model.name
    warn_outside(solution, quarters, run.rows(record.means[1:])[1])
    if (lost := record.undefined > 0.05 * run.task.particles).any():
        notice = (
            f"the solution is undefined for over 5% of the particles in {_listed(quarters[lost])}"
        )
        warnings.warn(f"{name}: {notice}", ZlbestWarning, stacklevel=3)
    if (collapsed := record.ess < _COLLAPSED_ESS).any():
        warnings.warn(
            f"{name}, {solution.equilibrium} equilibrium: the particle filter collapsed in "
            f"{_listed(quarters[collapsed])} (effective sample size {record.ess.min():.1f}), "
            "so its results are unreliable there. The data may "
            "be far from what the model can produce; try more particles, the guided filter, larger "
            "measurement errors or a mask",
            ZlbestWarning,
            stacklevel=3,
        )
    return tuple(quarters[collapsed])
