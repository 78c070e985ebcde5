"""The proposal q, as tables. It is a mixture, with a component for each regime and branch.

Given the last state s, a component wants the shocks e to have a density in proportion to

    exp(-(|e|^2 + |g(s, e)|^2) / 2),

where the gaps g are the data's distances from the observables, in sds of their errors, and then
the twist's root times the new state. The step is read at a guess e0 that is affine in s. With the
slopes of the twist's fit, g(s, e) = g0 - C (e - e0), and so e is normal, with

    mean = e0 + inv(I + C'C) (C' g0 - e0),        variance = inv(I + C'C) = F F',
    eta(s) = chance of the regime * det(F) * exp(-(|mean|^2 + |g(s, mean)|^2) / 2).

Shocks are drawn as mean + F v. F is turned so that v[0] alone moves the margin, and v[0] is then
cut off where the component's branch ends. A gap with no measurement error closes fully, and its
column of F is the direction in which `exact.py` searches. The mean, the cut, eta and the shares of
the components are a particle's *plan*.
"""

from typing import NamedTuple

import numpy as np

from zlbest.filters.particle.state import Task
from zlbest.filters.particle.twist.fit import TwistFit
from zlbest.filters.particle.twist.slopes import StepReader

# Shares of the heavy-tailed draws. Each costs about its size in a quarter's relative variance.
WIDE_IF_BENT, _WIDE_IF_KINKED = 0.03, 0.001
_WIDE_AT_KINK = 0.15  # with the kink in reach; this halves the noise on as2013's sunspot
_REACH = 5.0  # a kink this many sds from the likely margins is left to the heavy-tailed draws
_MODE_STEPS, _LONGEST_MOVE = 3, 3.0  # Gauss-Newton steps to a branch's mode; in sds of the shocks
_SINGULAR = 1e-8  # slopes are known to about 1e-10 of their size


class Proposal(NamedTuple):
    """A reading is the rows that `StepReader` reads, the shocks at which it read them, and 1."""

    twisted: bool
    checked: bool  # g(s, mean) is read from the step too, since the slopes cannot be trusted for it
    first: np.ndarray  # by quarter, and one more: where its components begin
    bends: np.ndarray  # by quarter: whether a guessed reading is replaced by the step's
    wide: np.ndarray  # by quarter
    free: np.ndarray  # by quarter: shocks less exact observations
    regime: np.ndarray
    branch: np.ndarray
    cut: np.ndarray  # whether the first draw is cut off where the branch ends
    guess: np.ndarray  # from (last states, 1) to a reading
    plan: np.ndarray  # from a reading to the cut, the shocks' mean, and the residuals
    gaps: np.ndarray  # from a reading to g
    factor: np.ndarray  # from the free draws, then the exact observables' gaps, to the shocks
    log_volume: np.ndarray  # of the factor
    level: np.ndarray  # the log of eta, if the mean and the residuals are zero


# The bootstrap filter's. Its arrays are empty, but of the same kinds, so one compiled loop serves.
NO_PROPOSAL = Proposal(
    False,
    False,
    *(np.empty(0, kind) for kind in (np.int64, bool, float, np.int64, np.int64, np.int64, bool)),
    *(np.empty((0,) * rank) for rank in (3, 3, 3, 3, 1, 1)),
)


class Singular(Exception):
    """In this quarter the shocks cannot move the exact observables independently."""

    def __init__(self, quarter: int) -> None:
        self.quarter = quarter


def make_proposal(
    task: Task, reader: StepReader, fit: TwistFit, kinked: bool, twisted: bool
) -> Proposal:
    shocks, observed = task.step.shocks, task.observed
    sites, slopes, centres, bends = _components(task, reader, fit, kinked, twisted)
    (t, regime, branch), on_shocks, read = sites.T, slopes[..., :shocks], slopes.shape[1]
    gaps, closing, move, factor, log_volume = _gauss_newton(task, fit, sites, slopes, twisted)
    guessed = np.eye(shocks, read + shocks + 1, read)
    usable, free = np.isfinite(log_volume), shocks - observed.exact.sum(axis=1)
    if len(lost := np.setdiff1d(t, t[usable])):
        raise Singular(lost[0])

    on_margin = branch[:, None] * on_shocks[:, -1]
    along = np.einsum("sj,sjk->sk", on_margin, factor) * (np.arange(shocks) < free[t, None])
    sd = np.linalg.norm(along, axis=1)
    cut = (sd > _SINGULAR * np.linalg.norm(on_margin, axis=1)) & (task.timeline.branch[t] <= 0)
    factor[cut] = _reflected(factor[cut], along[cut] / sd[cut, None])
    margin = np.einsum("sj,sjk->sk", on_margin, move)
    margin[:, read - 1] += branch
    edge = -margin / np.where(cut, sd, np.inf)[:, None]
    plan = np.concatenate([edge[:, None], guessed + move, gaps - closing @ move], axis=1)

    # The guess is the likely shocks, moved with the states as the plan's mean would move.
    guess = np.zeros((len(sites), read + shocks + 1, task.step.states + 1))
    feedback = move[..., :read] @ slopes[..., shocks:-1]
    guess[:, read:-1, :-1], guess[:, -1, -1] = feedback, 1.0
    guess[:, read:-1, -1] = centres[:, :shocks] - np.einsum(
        "sjk,sk->sj", feedback, centres[:, shocks:-1]
    )
    guess[:, :read] = on_shocks @ guess[:, read:-1] + slopes[..., shocks:]

    wide = np.where(bends, WIDE_IF_BENT, _WIDE_IF_KINKED * (kinked or fit.bends.any()))
    wide[t[branch != task.timeline.branch[t]]] = _WIDE_AT_KINK
    level = log_volume + twisted * fit.level[t + 1, regime]
    by_component = regime, branch, cut, guess, plan, gaps, factor, log_volume, level
    return Proposal(
        twisted,
        fit.damped and not twisted,
        np.searchsorted(t[usable], np.arange(len(free) + 1)),
        bends,
        wide,
        free,
        *(np.ascontiguousarray(array[usable]) for array in by_component),
    )


def _gauss_newton(
    task: Task, fit: TwistFit, sites: np.ndarray, slopes: np.ndarray, twisted: bool
) -> tuple[np.ndarray, ...]:
    """By site: the map from a reading to g0; C; the map to mean - e0; F; and log det(F)."""
    shocks, observed, (t, regime, _) = task.step.shocks, task.observed, sites.T
    count, on_shocks, read = len(observed.rows), slopes[..., :shocks], slopes.shape[1]
    gaps = np.zeros((len(sites), read - 1 if twisted else count, read + shocks + 1))
    gaps[:, range(count), range(count)] = -observed.precisions[t]
    gaps[:, :count, -1] = (observed.precisions * observed.values)[t]
    if twisted:
        gaps[:, count:, count : read - 1] = -fit.root[t + 1, regime, :-1, :-1]
        gaps[:, count:, -1] = -fit.root[t + 1, regime, :-1, -1]
    closing = -gaps[..., :read] @ on_shocks
    guessed = np.eye(shocks, read + shocks + 1, read)

    factor, log_volume = np.zeros((len(sites), shocks, shocks)), np.zeros(len(sites))
    move = np.zeros((len(sites), shocks, read + shocks + 1))
    patterns, which = np.unique(observed.exact, axis=0, return_inverse=True)
    for k, pattern in enumerate(patterns):
        same = np.flatnonzero(which.ravel()[t] == k)
        if pattern.sum() > shocks:
            raise Singular(t[same[0]])
        gain, factor[same], log_volume[same] = _least_squares(
            closing[same], np.flatnonzero(pattern)
        )
        move[same] = gain[..., :-shocks] @ gaps[same] - gain[..., -shocks:] @ guessed
    return gaps, closing, move, factor, log_volume


def _components(
    task: Task, reader: StepReader, fit: TwistFit, kinked: bool, twisted: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each component's site, slopes and mean point, and the quarters that bend.

    Where the data leave the branch open and the kink is within reach, each branch is a component.
    """
    known, regimes = task.timeline.branch, len(task.transition)
    margins = np.einsum("trk,trkm->trm", fit.slopes[:, :, -1], fit.points)
    near = np.abs(margins.mean(axis=2)) < _REACH * margins.std(axis=2)
    split = np.zeros((len(known), regimes), bool)
    split[fit.first :] = near & kinked & (known[fit.first :, None] == 0) & fit.bends[:, None]
    t, regime, second = np.nonzero(np.stack([np.ones_like(split), split], axis=2))
    own, at = split[t, regime], np.maximum(t - fit.first, 0)
    sites = np.column_stack([t, regime, np.where(own, 1 - 2 * second, known[t])])
    slopes, centres = fit.slopes[at, regime], fit.points.mean(axis=3)[at, regime]
    if own.any():
        slopes[own], centres[own] = _own_modes(
            task, reader, fit, sites[own], slopes[own], centres[own], twisted
        )
    return sites, slopes, centres, np.append(np.zeros(fit.first, bool), fit.bends)


def _own_modes(
    task: Task,
    reader: StepReader,
    fit: TwistFit,
    sites: np.ndarray,
    slopes: np.ndarray,
    centres: np.ndarray,
    twisted: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The slopes and points of branches, once each point's shocks are the likeliest on its branch.

    Where the kink is sharp the data may have one explanation on each side, and the twist's
    histories hold only one of them.
    """
    shocks, points = task.step.shocks, centres.copy()
    free = np.arange(shocks) < shocks - task.observed.exact[sites[:, 0]].sum(axis=1)[:, None]
    for turn in range(_MODE_STEPS + 1):
        forced = reader.slopes(sites, points[..., None])
        defined = np.isfinite(forced).all(axis=(1, 2))
        slopes[defined], centres[defined] = forced[defined], points[defined]
        if turn == _MODE_STEPS:
            break
        move, factor = _gauss_newton(task, fit, sites, slopes, twisted)[2:4]
        values = np.einsum("srk,sk->sr", slopes, centres)
        reading = np.hstack([values, centres[:, :shocks], centres[:, -1:]])
        change = np.einsum("sjk,sk->sj", move, reading)
        # A mode beyond the kink is brought back to it, in the direction that costs least.
        on_margin = sites[:, 2:] * slopes[:, -1, :shocks]
        beyond = np.maximum(-sites[:, 2] * values[:, -1] - (on_margin * change).sum(axis=1), 0.0)
        along = np.einsum("sj,sjk->sk", on_margin, factor) * free
        size = beyond / ((along**2).sum(axis=1) + 1e-300)
        change += np.einsum("sjk,sk->sj", factor, along * size[:, None])
        length = np.linalg.norm(change, axis=1, keepdims=True)
        points[:, :shocks] = centres[:, :shocks] + change / np.maximum(length / _LONGEST_MOVE, 1.0)
    return slopes, centres


def _least_squares(
    closing: np.ndarray, exact: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Minimise |gaps - closing move|^2 + |guess + move|^2, while the `exact` gaps close fully.

    Gives the move's gain on (gaps, -guess), the factor, and its log volume (NaN if singular).
    """
    (count, _, shocks), pinned = closing.shape, len(exact)
    stacked = np.concatenate([closing, np.tile(np.eye(shocks), (count, 1, 1))], axis=1)
    stacked[:, exact] = 0.0
    basis, upper = np.linalg.qr(closing[:, exact].swapaxes(1, 2), "complete")
    upper, sizes = upper[:, :pinned], np.linalg.norm(closing[:, exact], axis=2)
    singular = (_diagonal(upper) <= _SINGULAR * sizes).any(axis=1)
    upper[singular] = np.eye(pinned)
    forcing = basis[..., :pinned] @ np.linalg.inv(upper).swapaxes(1, 2)
    columns, root = np.linalg.qr(stacked @ basis[..., pinned:])
    spreading = basis[..., pinned:] @ np.linalg.inv(root)
    gain = spreading @ columns.swapaxes(1, 2)
    # Among the moves that close the exact gaps, these disturb the other gaps least.
    gain[..., exact] = forcing = forcing - gain @ stacked @ forcing
    log_volume = -np.log(_diagonal(upper)).sum(axis=1) - np.log(_diagonal(root)).sum(axis=1)
    return (
        gain,
        np.concatenate([spreading, forcing], axis=2),
        np.where(singular, np.nan, log_volume),
    )


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.abs(np.diagonal(matrices, axis1=1, axis2=2))


def _reflected(factor: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Reflect the draws (Householder) so that the first lies along a unit vector."""
    mirror = direction - np.eye(1, direction.shape[1])
    norms = (mirror**2).sum(axis=1)
    scaled = 2 * mirror / np.where(norms > 1e-16, norms, np.inf)[:, None]
    return factor - (factor @ mirror[..., None]) * scaled[:, None]
