"""Draw paths given conditions on them.

Let z be the standard normals that may move: shocks up to the last condition, and those behind a
normal state. The conditioned values f(z) have typical slopes L Q', with Q orthonormal. Each path
keeps its own draw of all that is at right angles to Q, draws a value for each range, and solves
f = those values for the rest, a = Q'z. In a linear model that is the exact conditional law. In
any other it is an importance sample, with weight

    N(a) / |det df/da| / (the density of the values drawn for the ranges).

When the user names the shocks, the others must keep their own law, so all paths count alike.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from zlbest.errors import InputError, SolutionError
from zlbest.experiments.conditions import Condition, Targets
from zlbest.experiments.running import TOLERATED_LOST, Fit, Run, Side, advance, trace
from zlbest.experiments.sources import Course, opposite_pairs
from zlbest.experiments.truncated import draw_between
from zlbest.kernels.random import systematic
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import draw_regimes

_SIMULATIONS = 10  # plain ones, which cost about as much as one search for the shocks
_FEW = 50  # paths; so few in ten simulations may be a fluke of the first
_PILOT, _ROUNDS = 16, 3  # paths from which the typical slopes are taken, and how often
_PROBE = 1e-4  # in sds: far above a step's rounding, and far below the distance between kinks
_MET = 1e-7  # a miss, as a share of the sd that the free shocks give the variable
_TIED = 1e-5  # a condition with less of that sd to itself follows from the others
_STEPS, _SHORTEST = 40, 1 / 64  # of Newton's method, and the least share of a step that it tries
_FALLS = 3  # a search that so often meets a state with no solution is aiming beyond their edge
_SCALES = (1.0, 0.75, 0.5, 0.25, 0.0)  # of a path's draws, until it can meet the conditions
_CHUNK = 1e7  # entries of Jacobians that are held at once


@dataclass(frozen=True)
class _Problem:
    """A point is a row of normals: those of the state, and the shocks by (quarter, shock)."""

    solution: Solution
    course: Course
    side: Side
    targets: Targets
    quarters: int
    free: np.ndarray  # the columns of a point that may move

    def placed(self, points: np.ndarray, paths: np.ndarray) -> Course:
        """These paths of the course, with the points in place of their draws."""
        course, law = self.course, self.course.law
        states, shocks = course.states[:, paths], course.shocks[..., paths]
        first = points.shape[1] - self.quarters * shocks.shape[1]
        shocks[: self.quarters] = points[:, first:].T.reshape(self.quarters, -1, len(paths))
        if law is not None:
            states[: len(law.mean)] = law.mean[:, None] + law.factor @ points[:, :first].T
        uniform = None if course.uniform is None else course.uniform[:, paths]
        regimes = course.regimes[:, paths]
        return replace(course, states=states, shocks=shocks, regimes=regimes, uniform=uniform)

    def values(self, points: np.ndarray, paths: np.ndarray, cut: bool = False) -> np.ndarray:
        """By (path, condition); NaN where there is no solution."""
        if not len(paths):
            return np.empty((0, len(self.targets.rows)))
        run = trace(self.solution, self.placed(points, paths), self.side, self.quarters, cut)
        values = self.targets.values(run.outputs, self.solution.step.margin_row)
        return np.where(np.isfinite(values), values, np.nan)


class _Frame(NamedTuple):
    """L and Q', and a typical value of a."""

    factor: np.ndarray
    axes: np.ndarray
    centre: np.ndarray


def _frame(problem: _Problem, points: np.ndarray, paths: np.ndarray) -> _Frame:
    """The median slopes at these points, which the steep ones near a fold do not move."""
    free, width = problem.free, points.shape[1]
    probe = _PROBE * (1 + np.abs(points).max() / 10)
    probes = np.vstack([np.zeros(width), probe * np.eye(width)[free]])
    tried = (points[:, None] + probes).reshape(-1, width)
    values = problem.values(tried, paths.repeat(len(probes))).reshape(len(paths), len(probes), -1)
    values = values[np.isfinite(values).all(axis=(1, 2))]
    if not len(values):
        raise SolutionError(
            f"{problem.solution.model.name}: the model has no solution near the conditions"
        )
    changes = values[:, 1:] - values[:, :1]
    changes[np.abs(changes) < 1e-13 * np.abs(values).max(axis=(0, 1))] = 0.0
    slopes, count = np.median(changes, axis=0) / probe, values.shape[2]
    axes, upper = np.linalg.qr(np.pad(slopes, ((0, max(count - len(free), 0)), (0, 0))))
    if (tied := np.abs(upper.diagonal()) <= _TIED * np.linalg.norm(slopes, axis=0)).any():
        raise _too_few_shocks(problem.targets.conditions[tied.argmax()], slopes[:, tied.argmax()])
    signs, full = np.sign(upper.diagonal()), np.zeros((count, width))
    full[:, free] = (axes * signs).T
    return _Frame(upper.T * signs, full, full @ points.mean(axis=0))


def _too_few_shocks(item: Condition, slopes: np.ndarray) -> InputError:
    what = f"{item.variable} in quarter {item.quarter + 1}"
    cause = f"none is left to move {what}" if slopes.any() else f"none of them moves {what}"
    return InputError(
        f"there are more conditions than free shocks can meet: {cause}. Drop a condition, or use "
        "more shocks; one that is switched off or has no variance is not free"
    )


Misses = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _jacobians(misses: Misses, a: np.ndarray, at: np.ndarray, miss: np.ndarray) -> np.ndarray:
    """By (path, condition, axis). Beside a state with no solution, the difference is backward."""
    probe, slopes = _PROBE * (1 + np.abs(a).max(initial=0) / 10), np.empty((*a.shape, a.shape[1]))
    for k, step in enumerate(probe * np.eye(a.shape[1])):
        change = misses(a + step, at) - miss
        lost = np.isnan(change).any(axis=1)
        change[lost] = miss[lost] - misses(a[lost] - step, at[lost])
        slopes[..., k] = np.where(np.isnan(change), step, change) / probe
    return slopes


def _newton(misses: Misses, a: np.ndarray, miss: np.ndarray, tolerance: float) -> np.ndarray:
    """Move `a` and `miss` to each path's root, and say which were found.

    Slopes start as the identity and follow Broyden's rule. After a step that fails they are taken
    by differences, and after one more the steps are halved.
    """
    count, identity = len(a), np.eye(a.shape[1])
    slopes, share, fresh = np.tile(identity, (count, 1, 1)), np.ones(count), np.zeros(count, bool)
    falls = np.zeros(count, int)
    for _ in range(_STEPS):
        is_hopeful = (share >= _SHORTEST) & (falls < _FALLS)
        if not len(at := np.flatnonzero((np.abs(miss) > tolerance).any(axis=1) & is_hopeful)):
            break
        step = -np.linalg.solve(slopes[at] + 1e-10 * identity, miss[at, :, None])[..., 0]
        step *= share[at, None]
        new = misses(a[at] + step, at)
        fell = np.asarray(np.isnan(new).any(axis=1))
        falls[at] += fell
        gains = np.linalg.norm(new, axis=1) < (1 - share[at] / 10) * np.linalg.norm(
            miss[at], axis=1
        )
        good, bad, step, new = at[gains], at[~gains], step[gains], new[gains]
        surprise = new - miss[good] - np.einsum("pij,pj->pi", slopes[good], step)
        slopes[good] += surprise[:, :, None] * (step / (step**2).sum(axis=1)[:, None])[:, None]
        a[good], miss[good], fresh[good] = a[good] + step, new, False
        share[good] = np.minimum(2 * share[good], 1)
        is_too_long = fresh[bad] | fell[~gains]
        share[bad[is_too_long]] /= 2
        stale = bad[~is_too_long]
        slopes[stale], fresh[stale] = _jacobians(misses, a[stale], stale, miss[stale]), True
    return np.asarray((np.abs(miss) <= tolerance).all(axis=1))


def _meet(
    problem: _Problem,
    frame: _Frame,
    draws: np.ndarray,
    paths: np.ndarray,
    generator: np.random.Generator,
    weighted: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Points that meet the conditions, and their log weights: minus infinity where none does."""
    (factor, axes, centre), targets, exact = frame, problem.targets, problem.targets.exact
    kept, inverse = draws - draws @ axes.T @ axes, np.linalg.inv(factor)
    base = problem.values(kept + centre @ axes, paths, cut=True) - factor @ centre
    is_lost, base = np.isnan(base).any(axis=1), np.nan_to_num(base)
    allowed = _MET * np.linalg.norm(factor, axis=1) * (1 + np.abs(centre).max())
    a = (targets.low[:exact] - base[:, :exact]) @ inverse[:exact, :exact].T
    logs = -(a**2).sum(axis=1) / 2 - np.log(np.sqrt(2 * np.pi) * factor.diagonal()[:exact]).sum()
    if exact < len(factor):
        # A value inside its range by the allowed miss is inside it when it is met.
        inset = np.minimum(allowed, (targets.high - targets.low) / 4)
        low, high = (
            (end - base - a @ factor[:, :exact].T)[:, exact:]
            for end in (targets.low + inset, targets.high - inset)
        )
        more, mass = draw_between(factor[exact:, exact:], low, high, generator)
        a, logs = np.hstack([a, more]), logs + mass
    wanted, guess, everyone = base + a @ factor.T, a.copy(), np.arange(len(paths))

    def misses(a: np.ndarray, at: np.ndarray) -> np.ndarray:
        return (problem.values(kept[at] + a @ axes, paths[at]) - wanted[at]) @ inverse.T

    miss, tolerance = misses(a, everyone), _MET * (1 + np.abs(centre).max()) / np.sqrt(len(factor))
    is_curved = ~(np.abs(miss) <= tolerance).all(axis=1)
    for start in (centre, 0 * centre):  # for a guess with no solution
        at = np.flatnonzero(np.isnan(miss).any(axis=1))
        a[at] = start
        miss[at] = misses(a[at], at)
    met = _newton(misses, a, miss, tolerance) & ~is_lost
    if weighted:
        at = np.flatnonzero(met & is_curved)
        logs += (guess**2 - a**2).sum(axis=1) / 2
        logs[at] -= np.linalg.slogdet(_jacobians(misses, a[at], at, miss[at]))[1]
    return kept + a @ axes, np.where(met & np.isfinite(logs), logs * weighted, -np.inf)


def _sample(
    problem: _Problem, draws: np.ndarray, generator: np.random.Generator, weighted: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, _Frame]:
    """Points, log weights, which paths had their draws scaled back, and the frame."""
    count = len(draws)
    pilot = np.unique(np.linspace(0, count - 1, _PILOT).astype(int))
    frame = _frame(
        problem, np.vstack([0 * draws[pilot[:2]], draws[pilot]]), np.r_[pilot[:2], pilot]
    )
    for _ in range(_ROUNDS - 1):
        points, logs = _meet(problem, frame, draws[pilot], pilot, generator, False)
        if (met := np.isfinite(logs)).any():
            try:
                frame = _frame(problem, points[met], pilot[met])
            except (InputError, SolutionError):  # the last frame is valid too, if less efficient
                break
    points, logs, cut = draws.copy(), np.full(count, -np.inf), np.zeros(count, bool)
    # With weights, a path that cannot meet the conditions rightly has none, if it has a solution.
    for scale in (
        _SCALES if problem.solution.approximation.has_gaps or not weighted else _SCALES[:1]
    ):
        due = np.flatnonzero(np.isinf(logs))
        size = int(_CHUNK / len(frame.factor) ** 2)
        for at in (due[first : first + size] for first in range(0, len(due), size)):
            points[at], logs[at] = _meet(problem, frame, scale * draws[at], at, generator, weighted)
            cut[at] = scale < 1
    return points, logs, cut, frame


class _Found(NamedTuple):
    """Equally likely points, the paths of the course that they go with, and which were scaled."""

    points: np.ndarray
    paths: np.ndarray
    cut: np.ndarray
    fit: Fit


def _keep_those_that_meet(
    problem: _Problem, draws: np.ndarray, generator: np.random.Generator, least: float
) -> _Found | None:
    """From plain simulations, unless fewer than `least` paths are set to meet the ranges."""
    (count, width), targets = draws.shape, problem.targets
    points: list[np.ndarray] = []
    paths, everyone = points.copy(), np.arange(count)
    while sum(map(len, paths)) < count and len(paths) < _SIMULATIONS:
        values = problem.values(draws, everyone, cut=True)
        met = ((targets.low <= values) & (values <= targets.high)).all(axis=1)
        if not paths and _SIMULATIONS * met.sum() < least:
            return None
        points.append(draws[met])
        paths.append(everyone[met])
        draws = opposite_pairs(generator, width, count).T * draws.any(axis=0)  # 0 stays 0
    found, tried = np.vstack(points), count * len(paths)
    distance = float(np.linalg.norm(found.mean(axis=0)))
    fit = Fit(np.log(len(found) / tried), distance, min(len(found), count))
    picks = np.resize(generator.permutation(len(found)), count)
    return _Found(found[picks], np.concatenate(paths)[picks], np.zeros(count, bool), fit)


def _distance(problem: _Problem, frame: _Frame, draws: np.ndarray, values: np.ndarray) -> float:
    """Mahalanobis's, of these values from the plain forecast.

    Its moments come from a regression on a, whose own are known.
    In a linear model they are exact.
    """
    inverse, plain = np.linalg.inv(frame.factor), problem.values(draws, np.arange(len(draws)), True)
    solved = ~np.isnan(plain).any(axis=1)
    a, mean = draws[solved] @ frame.axes.T, inverse @ values
    rest = plain[solved] @ inverse.T - a
    centred = a - a.mean(axis=0)
    slopes = np.linalg.lstsq(centred, rest - rest.mean(axis=0))[0]
    rest -= a @ slopes
    slopes, gap = slopes + np.eye(len(slopes)), mean - rest.mean(axis=0)
    covariance = slopes.T @ slopes + np.cov(rest.T, ddof=0)
    return float(np.sqrt(abs(gap @ np.linalg.lstsq(covariance, gap)[0])))


def _search(
    problem: _Problem, draws: np.ndarray, generator: np.random.Generator, weighted: bool
) -> _Found:
    points, logs, cut, frame = _sample(problem, draws, generator, weighted)
    met, paths = np.isfinite(logs), np.arange(len(draws))
    if not met.any() or (not weighted and met.mean() < 1 - TOLERATED_LOST):
        shocks = "shocks" if weighted else "values of the named shocks"
        raise SolutionError(
            f"{problem.solution.model.name}: on {1 - met.mean():.0%} of the paths no {shocks} were "
            "found that meet the conditions; try fewer or milder conditions, or other shocks"
        )
    weights = np.exp(logs[met] - (total := logsumexp(logs)))
    if weighted:
        distance = _distance(
            problem, frame, draws, weights @ problem.values(points[met], paths[met])
        )
    else:
        distance = float(np.linalg.norm(frame.axes @ (weights @ points[met])))
    fit = Fit(float(total - np.log(len(draws))), distance, float(1 / (weights @ weights)))
    if not weighted:
        points[~met] = np.nan
    elif np.ptp(logs) > _PROBE:  # equal weights keep the opposite pairs, and so exact means
        paths = generator.permutation(paths[met][systematic(weights, len(draws), generator)])
    return _Found(points[paths], paths, cut[paths], fit)


def conditioned(
    solution: Solution,
    course: Course,
    side: Side,
    *,
    conditions: list[Condition],
    using: np.ndarray | None,
    as_stated: bool,
    seed: int,
) -> Run:
    """As `advance`, on paths that meet the conditions. `using` is by (quarter, shock)."""
    targets = Targets.of(solution, conditions, as_stated and not course.bound_moved)
    if not targets.conditions:  # as for a rate that need only be at or above its bound
        return advance(solution, course, side, cut=True)._replace(
            fit=Fit(0.0, 0.0, course.states.shape[1])
        )
    generator, quarters = np.random.default_rng(seed), int(targets.quarters.max()) + 1
    count, weighted = course.states.shape[1], using is None
    known = 0 if course.law is None else course.law.factor.shape[1]
    draws = np.vstack(
        [opposite_pairs(generator, known, count), course.shocks[:quarters].reshape(-1, count)]
    ).T
    free = np.arange(draws.shape[1]) if using is None else known + np.flatnonzero(using[:quarters])
    problem = _Problem(solution, course, side, targets, quarters, free)
    is_event = weighted and not targets.exact
    found = _keep_those_that_meet(problem, draws, generator, count) if is_event else None
    if found is None:
        found = _search(problem, draws, generator, weighted)
        # The search is poor where a rare regime or episode is what meets the conditions.
        if is_event and (worth := found.fit.effective_paths) < count / 2:
            found = _keep_those_that_meet(problem, draws, generator, max(worth, _FEW)) or found
    points, paths, cut, fit = found
    run = advance(solution, _continued(problem, points, paths), side, cut=True)
    run.cut[0] |= cut
    return run._replace(fit=fit._replace(exact=targets.exact, conditions=len(targets.rows)))


def _continued(problem: _Problem, points: np.ndarray, paths: np.ndarray) -> Course:
    """A path that was chosen twice gets two futures after the conditions."""
    course, own, at = problem.placed(points, paths), problem.course, problem.quarters
    course.shocks[at:] = own.shocks[at:]
    if course.uniform is not None and own.uniform is not None:
        course.uniform[at:] = own.uniform[at:]
        transition = problem.solution.transition
        course.regimes[at:] = draw_regimes(transition, course.regimes[at - 1], own.uniform[at:])
    return course
