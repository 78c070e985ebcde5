"""Fit the twist: linearise the step along likely histories, look back, run forward, and repeat.

Slopes are averaged over the histories, and what they miss is treated as noise, as in the posterior
linearisation of García-Fernández, Svensson and Särkkä (2017). That flattens the twist just where
the model bends, and leaves it exact for a linear one. Nothing here depends on the seed.
"""

import functools
from typing import NamedTuple

import numpy as np

from zlbest.filters.particle.lookahead.recursions import (
    Ensemble,
    Linearised,
    Scratch,
    Twist,
    look_back,
    run_forward,
)
from zlbest.filters.particle.lookahead.slopes import Probe
from zlbest.filters.particle.state import Task
from zlbest.solvers.step import Start

MEMBERS, _SLOPE_POINTS, _ROUNDS = 32, 4, 10
LEAD = 16  # quarters of the burn-in with slopes of their own; earlier ones borrow the first's
_ROUNDING = 1e-7  # of a row's spread: differences of 1e-4 leave errors near 1e-10
_STIFF = 1e6  # an exact observation gets an error this many times below its spread
_RELIED_ON = 0.01  # that error's effect in sds of the twist: about 1e-5, unless errors grow
_SETTLED = 0.1  # in sds of a shock; the twist then errs by about half its square, in logs


class Fit(NamedTuple):
    """The twist, with what it was fitted on. All cover the task's quarters from `first` on."""

    first: int
    slopes: np.ndarray  # quarter, regime, row read, (shocks, states, 1)
    bends: np.ndarray  # by quarter: whether the slopes miss anything
    points: np.ndarray  # quarter, regime, (shocks, states, 1), member
    probabilities: np.ndarray  # quarter, regime
    root: np.ndarray  # those of `Twist`, for all the task's quarters
    level: np.ndarray
    precisions: np.ndarray  # by (task's quarter, observable); that of an exact one is `_STIFF`


class FirstState(NamedTuple):
    """By regime, the twisted law of the normal draw from which the burn-in starts."""

    means: np.ndarray
    factors: np.ndarray
    log_masses: np.ndarray


def first_state(start: Start, root: np.ndarray, level: np.ndarray) -> FirstState:
    """The start's normal laws times exp(level - |root (states, 1)|^2 / 2)."""
    (regimes, states), on_states = start.means.shape, root[:, :-1, :-1]
    stacked = np.zeros((regimes, 2 * states + 1, states + 1))
    stacked[:, :states, :states] = on_states @ start.factor
    stacked[:, :states, states] = np.einsum("rij,rj->ri", on_states, start.means) + root[:, :-1, -1]
    stacked[:, states:-1, :states] = np.eye(states)
    upper = np.asarray(np.linalg.qr(stacked, "r"))
    factors = start.factor @ np.linalg.inv(upper[:, :-1, :-1])
    volumes = np.log(np.abs(np.diagonal(upper, axis1=1, axis2=2)[:, :-1])).sum(axis=1)
    with np.errstate(divide="ignore"):
        masses = np.log(start.probabilities) + level - volumes - 0.5 * upper[:, -1, -1] ** 2
    return FirstState(
        start.means - np.einsum("rij,rj->ri", factors, upper[:, :-1, -1]), factors, masses
    )


@functools.lru_cache(maxsize=4)
def _paired_draws(quarters: int, rows: int) -> np.ndarray:
    """Standard normal draws by (quarter, row, member). Member 2i + 1 is the opposite of 2i."""
    half = np.random.default_rng(0).standard_normal((quarters, rows, MEMBERS // 2))
    return np.stack([half, -half], axis=3).reshape(quarters, rows, MEMBERS)


def fit_twist(task: Task, start: Start, probe: Probe) -> Fit:
    """`task` begins with the quarters of the burn-in."""
    first = max(start.burn_in - LEAD, 0)
    (regimes, states), shocks = start.means.shape, task.step.shocks
    quarters, drawn = len(task.allowed) - first, MEMBERS + shocks
    ends = np.ones((quarters + 1, regimes, states + 1, MEMBERS))
    ends[:, :, :-1] = start.means[..., None]
    unknowns = np.concatenate([np.zeros((quarters, regimes, drawn, MEMBERS)), ends[1:]], axis=2)
    ensemble = Ensemble(unknowns, ends, np.tile(start.probabilities, (quarters + 1, 1)))
    points, work = unknowns[:, :, MEMBERS:], Scratch.of(ensemble)

    times, labels = np.meshgrid(first + np.arange(quarters), np.arange(regimes), indexing="ij")
    sites = np.stack([times, labels, task.timeline.branch[times]], axis=2)
    table = np.zeros((quarters, regimes, len(probe.rows), drawn + states + 1))
    noise, slopes = table[..., :MEMBERS], table[..., MEMBERS:]
    slopes[:] = probe.at_rest(sites, start.means)
    spread = probe.spread(slopes).max(axis=(0, 1)) + 1e-300
    observed = task.observed
    stiff = np.where(observed.exact, _STIFF / spread[: len(observed.rows)], observed.precisions)
    censored = task.timeline.branch < 0
    model = Linearised(
        table, observed.values[first:], stiff[first:], censored[first:], task.chances[first:]
    )

    draws, moved = _paired_draws(quarters + 1, max(drawn, states)), np.inf
    normal = np.ascontiguousarray(draws[1:, :drawn])
    for turn in range(_ROUNDS + 1):
        twist = Twist.empty(model, states)
        look_back(model, ensemble, twist, work)
        if turn == _ROUNDS or moved < _SETTLED:
            break
        before = points[:, :, :shocks].mean(axis=3)
        opening = first_state(start, twist.root[0], twist.level[0])
        ends[0, :, :-1] = opening.means[..., None] + opening.factors @ draws[0, :states]
        odds = np.exp(opening.log_masses - opening.log_masses.max())
        ensemble.probabilities[0] = odds / odds.sum()
        run_forward(model, twist, normal, ensemble, work)
        change = np.abs(points[:, :, :shocks].mean(axis=3) - before).max(axis=2)
        moved = float((change * ensemble.probabilities[1:]).max())

        read, values = _where_defined(probe, sites, points)
        bends = (np.abs(values - slopes @ read) > _ROUNDING * spread[:, None]).any(axis=(2, 3))
        if not bends.any() and not censored.any():
            break
        # Later rounds average in the slopes at other members, which also damps any cycle.
        some = (turn * _SLOPE_POINTS + np.arange(_SLOPE_POINTS)) % MEMBERS
        fresh = probe.slopes(sites[bends], read[bends][..., some]) - slopes[bends]
        slopes[bends] += np.nan_to_num(fresh) * max(1 / max(turn, 1), 0.3)
        missed = values - slopes @ read
        defined = np.isfinite(missed).all(axis=2, keepdims=True)
        missed, count = np.where(defined, missed, 0.0), np.maximum(defined.sum(axis=3), 1)
        slopes[..., -1] += (mean := missed.sum(axis=3) / count)
        missed = (missed - mean[..., None]) * defined
        missed[(np.abs(missed) <= _ROUNDING * spread[:, None]).all(axis=(2, 3))] = 0.0
        noise[:] = missed / np.sqrt(count)[..., None]

    root, level = _through_burn_in(task, model, ensemble, twist, first)
    bends = np.asarray(noise.any(axis=(1, 2, 3)))
    return Fit(first, slopes, bends, points, ensemble.probabilities[1:], root, level, stiff)


def _where_defined(
    probe: Probe, sites: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points and the step's values there. Where most have none, their shocks are shrunk.

    Slopes from elsewhere can send every member to states with no solution, and then nothing
    would correct those slopes.
    """
    points, values = points.copy(), probe.read(sites, points)
    for share in (0.5, 0.5, 0.0):
        undefined = ~np.isfinite(values).all(axis=2)
        if not (lost := undefined.mean(axis=2) > 0.5).any():
            break
        points[lost, : probe.task.step.shocks] *= np.where(undefined[lost], share, 1.0)[:, None]
        values[lost] = probe.read(sites[lost], points[lost])
    return points, values


def steadied(task: Task, fit: Fit) -> Task:
    """The task, with the twist's minute errors on exact observations where it relies on them.

    If the shocks cannot be recovered from past data, an error in a state grows each quarter, and
    only the first state could offset it, to more digits than there are. Errors of a millionth
    let every quarter do so. They move the log-likelihood by about their square.
    """
    observed, shocks = task.observed, task.step.shocks
    count, exact = len(observed.rows), observed.exact[fit.first :]
    precisions = fit.precisions[fit.first :] * exact
    closing = precisions[:, None, :, None] * fit.slopes[:, :, :count, :shocks]
    moves = fit.slopes[:, :, count:-1, :shocks] @ np.linalg.pinv(closing)
    pull = np.abs(fit.root[fit.first + 1 :, :, :-1, :-1] @ moves).max(axis=(1, 2, 3), initial=0.0)
    loose = np.zeros_like(observed.exact)
    loose[fit.first :] = exact & ((pull > _RELIED_ON) & ~fit.bends)[:, None]
    precisions = np.where(loose, fit.precisions, observed.precisions)
    return task._replace(
        observed=observed._replace(precisions=precisions, exact=observed.exact & ~loose)
    )


def _through_burn_in(
    task: Task, model: Linearised, ensemble: Ensemble, twist: Twist, first: int
) -> tuple[np.ndarray, np.ndarray]:
    """The twist from the task's first quarter, with the fit's first slopes until that begins."""

    def repeated(array: np.ndarray) -> np.ndarray:
        return np.repeat(array[:1], first, axis=0)

    model = Linearised(*map(repeated, model._replace(slopes=model.slopes[..., MEMBERS:])))
    ensemble = Ensemble(
        *map(repeated, ensemble._replace(unknowns=ensemble.unknowns[:, :, MEMBERS:]))
    )
    early = Twist.empty(model, task.step.states)
    early.root[-1], early.level[-1] = twist.root[0], twist.level[0]
    look_back(model, ensemble, early, Scratch.of(ensemble))
    return np.concatenate([early.root[:-1], twist.root]), np.vstack([early.level[:-1], twist.level])
