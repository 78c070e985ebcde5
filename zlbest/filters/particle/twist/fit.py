"""Fit the twist: linearise the step along likely histories, look back, run forward, and repeat.

Slopes are averaged over the histories, and what they miss is treated as noise, as in the posterior
linearisation of García-Fernández, Svensson and Särkkä (2017). That flattens the twist just where
the model bends, and leaves it exact for a linear one. Nothing here depends on the seed.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from zlbest.filters.particle.state import Task
from zlbest.filters.particle.twist.damping import Damping
from zlbest.filters.particle.twist.recursions import (
    MEMBERS,
    Buffers,
    Ensemble,
    LinearModel,
    Twist,
    look_back,
    padded,
    run_forward,
)
from zlbest.filters.particle.twist.slopes import StepReader
from zlbest.solvers.step import Start

_SLOPE_POINTS, _ROUNDS = 4, 10
_ROUGH_ROUNDS = 4  # on as2013 the guided filter is no less noisy after ten, but noisier after two
_DAMPED_ROUNDS, _DAMPED_SHARE = 25, 0.6  # the share is that of each round's slopes in the average
_SWINGING = 0.25  # in sds: while a damped state moves further, the rounds go on
LEAD = 16  # quarters of the burn-in with slopes of their own; earlier ones borrow the first's
_ROUNDING = 1e-7  # of a row's spread: differences of 1e-4 leave errors near 1e-10
_STIFF = 1e6  # an exact observation gets an error this many times below its spread
_RELIED_ON = 0.01  # that error's effect in sds of the twist: about 1e-5, unless errors grow
_SETTLED = 0.1  # in sds of a shock; the twist then errs by about half its square, in logs


class TwistFit(NamedTuple):
    """The twist, with what it was fitted on. All cover the task's quarters from `first` on."""

    first: int
    slopes: np.ndarray  # quarter, regime, row read, (shocks, states, 1)
    bends: np.ndarray  # by quarter: whether the slopes miss anything
    points: np.ndarray  # quarter, regime, (shocks, states, 1), member
    probabilities: np.ndarray  # quarter, regime
    root: np.ndarray  # those of `Twist`, for all the task's quarters
    level: np.ndarray
    precisions: np.ndarray  # by (task's quarter, observable); that of an exact one is `_STIFF`
    damped: bool  # the rounds overshot, so the slopes hold only near the points


class FirstState(NamedTuple):
    """By regime, the twisted law of the normal draw from which the burn-in starts."""

    means: np.ndarray
    factors: np.ndarray
    log_masses: np.ndarray

    @property
    def probabilities(self) -> np.ndarray:
        odds = np.exp(self.log_masses - self.log_masses.max())
        return odds / odds.sum()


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


def fit_twist(task: Task, start: Start, reader: StepReader, rough: bool) -> TwistFit:
    """`task` begins with the quarters of the burn-in. A `rough` fit serves for its slopes alone."""
    first = max(start.burn_in - LEAD, 0)
    (regimes, states), shocks = start.means.shape, task.step.shocks
    quarters, noises = len(task.allowed) - first, min(len(reader.rows), MEMBERS)
    drawn = noises + shocks
    ends = np.ones((quarters + 1, regimes, states + 1, MEMBERS))
    ends[:, :, :-1] = start.means[..., None]
    unknowns = np.concatenate([np.zeros((quarters, regimes, drawn, MEMBERS)), ends[1:]], axis=2)
    ensemble = Ensemble(unknowns, ends, np.tile(start.probabilities, (quarters + 1, 1)))
    points = unknowns[:, :, noises:]

    times, labels = np.meshgrid(first + np.arange(quarters), np.arange(regimes), indexing="ij")
    sites = np.stack([times, labels, task.timeline.branch[times]], axis=2)
    table = np.zeros((quarters, regimes, len(reader.rows), padded(drawn + states + 1)))
    noise, slopes = table[..., :noises], table[..., noises : drawn + states + 1]
    slopes[:] = reader.at_rest(sites, start.means)
    spread = reader.spread(slopes).max(axis=(0, 1)) + 1e-300
    observed = task.observed
    stiff = np.where(observed.exact, _STIFF / spread[: len(observed.rows)], observed.precisions)
    censored = task.timeline.branch < 0
    damping = Damping(ends[1:, :, :-1, 0].copy(), reader.sizes[shocks:])
    known = observed.values[first:], stiff[first:], censored[first:], task.chances[first:]
    model = LinearModel(table, *known, damping.anchors, damping.pulls)

    draws, moved = _paired_draws(quarters + 1, max(drawn, states)), np.inf
    normal, work = np.ascontiguousarray(draws[1:, :drawn]), Buffers.of(model)
    swing = 0.0
    for turn in itertools.count():
        rounds = _DAMPED_ROUNDS if swing > _SWINGING else _ROUGH_ROUNDS if rough else _ROUNDS
        twist = Twist.empty(ensemble)
        look_back(model, ensemble, twist, work)
        if turn >= rounds or moved < _SETTLED:
            break
        before = points[:, :, :shocks].mean(axis=3)
        opening = first_state(start, twist.root[0], twist.level[0])
        ends[0, :, :-1] = opening.means[..., None] + opening.factors @ draws[0, :states]
        ensemble.probabilities[0] = opening.probabilities
        run_forward(model, twist, normal, ensemble, work)
        change = np.abs(points[:, :, :shocks].mean(axis=3) - before).max(axis=2)
        moved = float((change * ensemble.probabilities[1:]).max())
        swing = damping.update(ends[1:, :, :-1].mean(axis=3), ensemble.probabilities[1:])
        moved = max(moved, swing)

        read, values = _where_defined(reader, sites, points)
        bends = (np.abs(values - slopes @ read) > _ROUNDING * spread[:, None]).any(axis=(2, 3))
        if not bends.any() and not censored.any():
            break
        # Later rounds average in the slopes at other members, which also damps any cycle.
        some = (turn * _SLOPE_POINTS + np.arange(_SLOPE_POINTS)) % MEMBERS
        fresh = reader.slopes(sites[bends], read[..., some][bends]) - slopes[bends]
        shares = np.where(damping.strength > 0, _DAMPED_SHARE, max(1 / max(turn, 1), 0.3))
        slopes[bends] += np.nan_to_num(fresh) * shares[bends.nonzero()[0], None, None]
        mean, noise[:] = _as_noise(values - slopes @ read, spread)
        slopes[..., -1] += mean

    root, level = _through_burn_in(model, ensemble, twist, first, noises)
    bends = np.asarray(noise.any(axis=(1, 2, 3)))
    probabilities, damped = ensemble.probabilities[1:], bool(damping.strength.any())
    return TwistFit(first, slopes, bends, points, probabilities, root, level, stiff, damped)


def _as_noise(missed: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of what the slopes miss, by (..., row, member), and a factor of its variance."""
    defined = np.isfinite(missed.sum(axis=2, keepdims=True))
    np.copyto(missed, 0.0, where=~defined)
    count = np.maximum(defined.sum(axis=3, keepdims=True), 1)
    mean = missed.sum(axis=3, keepdims=True) / count
    missed -= mean
    missed *= defined
    bends = (np.abs(missed) > _ROUNDING * spread[:, None]).any(axis=(2, 3))
    factor = np.zeros((*missed.shape[:3], min(missed.shape[2:])))
    upper = np.asarray(np.linalg.qr(missed[bends].swapaxes(1, 2), "r"))
    factor[bends] = upper.swapaxes(1, 2) / np.sqrt(count[bends])
    return mean[..., 0], factor


def _where_defined(
    reader: StepReader, sites: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points and the step's values there. Where most have none, their shocks are shrunk.

    Slopes from elsewhere can send every member to states with no solution, and then nothing
    would correct those slopes.
    """
    points, values = points.copy(), reader.read(sites, points)
    for share in (0.5, 0.5, 0.0):
        undefined = ~np.isfinite(values.sum(axis=2))
        if not (lost := undefined.mean(axis=2) > 0.5).any():
            break
        points[lost, : reader.task.step.shocks] *= np.where(undefined[lost], share, 1.0)[:, None]
        values[lost] = reader.read(sites[lost], points[lost])
    return points, values


def steadied(task: Task, fit: TwistFit) -> Task:
    """The task, with the twist's minute errors on exact observations where it relies on them.

    If the shocks cannot be recovered from past data, an error in a state grows each quarter, and
    only the first state could offset it, to more digits than there are. Errors of a millionth
    let every quarter do so. They move the log-likelihood by about their square.
    """
    observed, shocks = task.observed, task.step.shocks
    if not observed.exact.any():
        return task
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
    model: LinearModel, ensemble: Ensemble, twist: Twist, first: int, noises: int
) -> tuple[np.ndarray, np.ndarray]:
    """The twist from the task's first quarter, with the fit's first slopes until that begins."""

    def repeated(array: np.ndarray) -> np.ndarray:
        return np.repeat(array[:1], first, axis=0)

    slopes = model.slopes[:1, ..., noises : ensemble.unknowns.shape[2]]
    slopes = np.pad(slopes, [(0, 0)] * 3 + [(0, padded(slopes.shape[3]) - slopes.shape[3])])
    model = LinearModel(*map(repeated, model._replace(slopes=slopes, pulls=0 * model.pulls)))
    ensemble = Ensemble(
        *map(repeated, ensemble._replace(unknowns=ensemble.unknowns[:, :, noises:]))
    )
    early = Twist.empty(ensemble)
    early.root[-1], early.level[-1] = twist.root[0], twist.level[0]
    look_back(model, ensemble, early, Buffers.of(model))
    return np.concatenate([early.root[:-1], twist.root]), np.vstack([early.level[:-1], twist.level])
