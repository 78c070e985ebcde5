"""Covariances, their sources and impulse responses: exact at first order, and else simulated."""

from dataclasses import replace
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from zlbest.errors import SolutionError
from zlbest.model import Model
from zlbest.solvers.diagnostics.cycles import filtered
from zlbest.solvers.economy import Economy
from zlbest.solvers.linear.first_order import Linear
from zlbest.solvers.step import Draws, Start, Step, draw_regimes, run_paths

_QUARTERS, _PATHS = 512, 64  # of one batch
_STARTS, _FUTURES = 4, 8  # states taken from each path, and futures drawn from each state
_TOLERATED_LOST = 0.05  # of the paths of a response, or of an economy with one shock


class Simulable(Protocol):
    """What these statistics need of a `Solution`."""

    @property
    def model(self) -> Model: ...
    @property
    def linear(self) -> Linear: ...
    @property
    def step(self) -> Step: ...
    @property
    def start(self) -> Start: ...
    @property
    def transition(self) -> np.ndarray: ...
    def ergodic_paths(self, quarters: int, paths: int, seed: int) -> tuple[Draws, np.ndarray]: ...


class Asked(NamedTuple):
    rows: np.ndarray  # the variables, among the unknowns
    lags: int
    horizons: tuple[int, ...]
    quarters: int
    gain: np.ndarray | None


class SecondMoments(NamedTuple):
    """The sources are the shocks, and then the changes of regime if there are any."""

    mean: np.ndarray
    covariance: np.ndarray
    autocovariance: np.ndarray  # by (variable, lag from 1)
    parts: np.ndarray  # the variance with one source alone, by (variable, source)
    forecast_parts: np.ndarray  # of forecast errors, by (horizon, variable, source)
    responses: np.ndarray  # by (shock, variable, quarter)
    at_bound: float = 0.0


@runtime_checkable
class HasPrunedMoments(Protocol):
    """Rules of a higher order whose moments are known in closed form."""

    @property
    def is_flat(self) -> bool:
        """Whether they are of first order after all."""

    def pruned_moments(self, asked: Asked, size: np.ndarray, in_variances: bool) -> SecondMoments:
        """With the mean, and the responses to `size` sds of each shock, at the rules' own order.

        The covariances are so too if `in_variances`; the rest is of first order, as in Dynare.
        """

    def third_order_batches(
        self, economy: Economy, asked: Asked, size: np.ndarray, count: int
    ) -> list[SecondMoments]:
        """Independent estimates of the same one order higher, with responses for each sd."""


def linear_responses(linear: Linear, quarters: int) -> np.ndarray:
    """By (shock, unknown, quarter)."""
    found, response = np.empty((*linear.on_shocks.T.shape, quarters)), linear.on_shocks
    for quarter in range(quarters):
        found[:, :, quarter], response = response.T, linear.on_states @ response[linear.rows]
    return found


def exact(linear: Linear, asked: Asked) -> SecondMoments:
    """Those of a first-order solution. Unfiltered, a variable that a unit root moves has none."""
    rows, wanders = asked.rows, linear.wanders[asked.rows]
    responses = linear_responses(linear, max([asked.quarters, *asked.horizons]))[:, rows]
    errors = np.cumsum(responses**2, axis=2)[:, :, [h - 1 for h in asked.horizons]].T
    if asked.gain is None:
        covariance, autocovariance, parts = _unfiltered(linear, asked)
        covariance[wanders] = covariance[:, wanders] = np.nan
        autocovariance[wanders] = parts[wanders] = np.nan
    else:
        covariance, autocovariance, parts = _from_spectrum(linear, asked, asked.gain)
    mean = np.where(wanders, np.nan, linear.steady[rows])
    return SecondMoments(
        mean, covariance, autocovariance, parts, errors, responses[:, :, : asked.quarters]
    )


def _unfiltered(linear: Linear, asked: Asked) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    slopes, impact = linear.on_states[asked.rows], linear.on_shocks[asked.rows]
    states, motion = linear.stationary_covariance, linear.on_states[linear.rows]
    with_states = motion @ states @ slopes.T + linear.on_shocks[linear.rows] @ impact.T
    autocovariance, parts = np.empty((len(slopes), asked.lags)), impact**2
    for lag in range(asked.lags):
        autocovariance[:, lag] = (slopes * with_states.T).sum(axis=1)
        with_states = motion @ with_states
    for k in np.flatnonzero(linear.on_shocks[linear.rows].any(axis=0)):
        alone = replace(linear, on_shocks=linear.on_shocks[:, [k]]).stationary_covariance
        parts[:, k] += np.abs((slopes @ alone * slopes).sum(axis=1))
    return slopes @ states @ slopes.T + impact @ impact.T, autocovariance, parts


def transfer(linear: Linear, rows: np.ndarray, frequency: float) -> np.ndarray:
    """The response of the unknowns in `rows` to each shock, at one frequency."""
    lag, own = np.exp(-1j * frequency), linear.rows
    states = np.linalg.solve(np.eye(len(own)) - lag * linear.on_states[own], linear.on_shocks[own])
    return linear.on_shocks[rows] + lag * linear.on_states[rows] @ states


def _from_spectrum(
    linear: Linear, asked: Asked, gain: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The spectral density, summed over the frequencies (Uhlig 1999)."""
    count, size = 2 * len(gain) - 2, len(asked.rows)
    covariance, autocovariance = np.zeros((size, size)), np.zeros((size, asked.lags))
    parts = np.zeros((size, linear.on_shocks.shape[1]))
    for k in np.flatnonzero(gain):
        frequency, weight = 2 * np.pi * k / count, (1 if 2 * k == count else 2) / count
        response = gain[k] * transfer(linear, asked.rows, frequency)
        covariance += weight * (response @ response.conj().T).real
        parts += (density := weight * np.abs(response) ** 2)
        autocovariance += np.outer(
            density.sum(axis=1), np.cos(frequency * (1 + np.arange(asked.lags)))
        )
    return covariance, autocovariance, parts


def simulated(solution: Simulable, asked: Asked, seed: int) -> SecondMoments:
    """Those of one batch of paths."""
    step, skip = solution.step, solution.linear.memory
    lost = 0 if asked.gain is None else 2 * len(asked.gain) - 2
    draws, outputs = solution.ergodic_paths(1 + skip + _QUARTERS + lost, _PATHS, seed)
    rest, values = solution.start.means[-1][:, None], outputs[asked.rows, 1 + skip :]

    def variance(shocks: np.ndarray, regimes: np.ndarray) -> np.ndarray:
        paths = _run(solution, rest, shocks, regimes, asked.rows)[:, skip:]
        kept = paths[:, :, np.isfinite(paths).all(axis=(0, 1))]
        return (_cycle(kept, asked.gain) ** 2).mean(axis=(1, 2))

    usual = np.array(len(solution.transition) - 1)
    parts = [variance(draws.shocks[1:] * only, usual) for only in _each_shock(step)]
    parts += [variance(0 * draws.shocks[1:], draws.regimes[1:])] if usual else []
    at = np.linspace(0, outputs.shape[1] - 1, _STARTS).astype(int)
    states = outputs[step.state_rows][:, at].reshape(step.states, _STARTS * _PATHS)
    future = states, draws.regimes[at].ravel(), np.random.default_rng([seed, 1])
    return SecondMoments(
        values.mean(axis=(1, 2)),
        *sample_covariances(values, asked),
        np.reshape(parts, (len(parts), len(values))).T,
        _forecast_parts(solution, asked, *future),
        _responses(solution, asked, *future),
        float(step.binds(outputs).mean()),
    )


def sample_covariances(paths: np.ndarray, asked: Asked) -> tuple[np.ndarray, np.ndarray]:
    """The covariance and the autocovariances of paths by (variable, quarter, path)."""
    cycle = _cycle(paths, asked.gain)
    flat = cycle.reshape(len(cycle), -1)
    lagged = [(cycle[:, k:] * cycle[:, :-k]).mean(axis=(1, 2)) for k in range(1, asked.lags + 1)]
    return flat @ flat.T / flat.shape[1], np.reshape(lagged, (asked.lags, len(cycle))).T


def _cycle(paths: np.ndarray, gain: np.ndarray | None) -> np.ndarray:
    deviations = paths - paths.mean(axis=(1, 2), keepdims=True)
    return deviations if gain is None else filtered(deviations, gain)


def _each_shock(step: Step) -> np.ndarray:
    return np.eye(step.shocks)[:, :, None]


def _run(
    solution: Simulable,
    states: np.ndarray,
    shocks: np.ndarray,
    regimes: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    """The variables in `rows` by (variable, quarter, path); NaN along a path with no solution."""
    paths = run_paths(solution.step, states, shocks, regimes)[rows]
    if (lost := ~np.isfinite(paths).all(axis=(0, 1))).mean() > _TOLERATED_LOST:
        cause = f"{lost.mean():.0%} of the simulated paths reach a state with no solution"
        raise SolutionError(f"{solution.model.name}: {cause}", "explosive")
    paths[:, :, lost] = np.nan
    return paths


def _future(
    solution: Simulable, regimes: np.ndarray, quarters: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    shocks = generator.standard_normal((quarters, solution.step.shocks, len(regimes)))
    uniform = generator.random((quarters, len(regimes)))
    return shocks, draw_regimes(solution.transition, regimes, uniform)


def _forecast_parts(
    solution: Simulable,
    asked: Asked,
    states: np.ndarray,
    regimes: np.ndarray,
    generator: np.random.Generator,
) -> np.ndarray:
    """The variance over futures from one state, averaged over states."""
    has_regimes = len(solution.transition) > 1
    if not asked.horizons:
        return np.empty((0, len(asked.rows), solution.step.shocks + has_regimes))
    states, regimes = np.tile(states, _FUTURES), np.tile(regimes, _FUTURES)
    shocks, later = _future(solution, regimes, max(asked.horizons), generator)
    sources = [(shocks * only, regimes) for only in _each_shock(solution.step)]
    parts = []
    for source in sources + [(0 * shocks, later)] * has_regimes:
        paths = _run(solution, states, *source, asked.rows)[:, [h - 1 for h in asked.horizons]]
        futures = paths.reshape(*paths.shape[:2], _FUTURES, -1)
        parts.append(np.nanmean(futures.var(axis=2, ddof=1), axis=2))
    return np.transpose(parts)


def _responses(
    solution: Simulable,
    asked: Asked,
    states: np.ndarray,
    regimes: np.ndarray,
    generator: np.random.Generator,
) -> np.ndarray:
    """The mean effect of one more standard deviation (Koop, Pesaran and Potter 1996)."""
    found = np.empty((solution.step.shocks, len(asked.rows), asked.quarters))
    if asked.quarters:
        shocks, later = _future(solution, regimes, asked.quarters, generator)
        baseline = _run(solution, states, shocks, later, asked.rows)
        for k, only in enumerate(_each_shock(solution.step)):
            moved = np.concatenate([shocks[:1] + only, shocks[1:]])
            found[k] = np.nanmean(
                _run(solution, states, moved, later, asked.rows) - baseline, axis=2
            )
    return found
