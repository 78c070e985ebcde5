"""Where experiments start: the ergodic set, a filtered or smoothed history, or a posterior."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from zlbest._warnings import held_warnings, warn
from zlbest.data.quarters import parse_period, span
from zlbest.errors import InputError, SolutionError
from zlbest.estimation import Posterior
from zlbest.filters.observations import Observations
from zlbest.filters.refit import fit_to_data
from zlbest.filters.result import Filtered, run_filter
from zlbest.filters.smoother import Smoothed, smooth
from zlbest.filters.table import FILTERS
from zlbest.kernels.random import stream_key
from zlbest.model.episodes import find_episodes
from zlbest.model.structure.ordering import order_equations
from zlbest.model.surveys import find_lift_off
from zlbest.progress import Progress, silent
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import draw_regimes, run_paths
from zlbest.solvers.table import METHODS

Point: TypeAlias = Solution | Filtered | Smoothed
Source: TypeAlias = Point | Posterior | Sequence[Point]
STEADY_STATE = "steady_state"  # as a `start`
_MEAN_DRAWS = 8192  # in opposite pairs, they give the ergodic mean to a hundredth of an sd


class Normal(NamedTuple):
    """The law of states that are `mean + factor @ z`, for standard normal z."""

    mean: np.ndarray
    factor: np.ndarray


@dataclass(frozen=True)
class Course:
    """What happens without an intervention. Regimes after `previous` follow from `uniform`."""

    quarters: pd.Index
    states: np.ndarray  # state, path
    shocks: np.ndarray  # quarter, shock, path
    regimes: np.ndarray  # quarter, path
    uniform: np.ndarray | None  # None when the regimes are history
    law: Normal | None = None  # of the first rows of `states`, if they are normal draws
    bound_moved: bool = False  # from its level in the model's file


def solution_of(point: Point) -> Solution:
    return point if isinstance(point, Solution) else point.solution


def points_of(source: Source, seed: int) -> list[Point]:
    if isinstance(source, Posterior):
        source = posterior_histories(source, seed=seed)
    points = list(source) if isinstance(source, Sequence) else [source]
    if not points or not all(isinstance(point, Point) for point in points):
        raise InputError("an experiment starts from a solution, a filter's result or a posterior")
    return points


@contextmanager
def summing_up_warnings(over: str) -> Iterator[None]:
    """Give one warning of each kind, with its count. Kinds differ in more than their numbers."""
    with held_warnings() as notices:
        yield
    kinds: dict[str, list[str]] = {}
    for text in notices:
        kinds.setdefault(re.sub(r"[0-9][0-9Q., ]*", "", text), []).append(text)
    for texts in kinds.values():
        notice = f"{len(texts)} warnings over {over}, such as: {texts[0]}"
        warn(notice, stacklevel=4)


def over_draws(count: int) -> AbstractContextManager[None]:
    """What an experiment would warn of under each parameter draw is said once."""
    return summing_up_warnings(f"{count} parameter draws") if count > 1 else nullcontext()


def posterior_histories(
    posterior: Posterior,
    data: pd.DataFrame | None = None,
    *,
    equilibrium: str | None = None,
    method: str | None = None,
    measurement_sd: Mapping[str, float] | None = None,
    smoothed: bool = True,
    draws: int = 50,
    seed: int = 0,
    progress: Progress = silent,
) -> list[Filtered | Smoothed]:
    """Solve the model and extract its history at each of `draws` parameter draws.

    The filter is the one that the posterior rests on, unless that needs another method. Draws
    with no solution are left out, with a warning.

    Parameters
    ----------
    posterior
        The estimation.
    data, equilibrium, method, measurement_sd
        As in `estimate`. By default they are the estimation's.
    smoothed
        Whether each history rests on the whole sample, or on the data up to each quarter.
    draws
        The number of parameter draws.
    seed
        The seed of the random numbers.
    progress
        Called with the stage, the parts done and their total.

    Returns
    -------
    list
        A `Smoothed` or a `Filtered` for each draw. Any experiment accepts the list.
    """
    if not 1 <= draws <= len(posterior.draws):
        raise InputError(
            f"the number of draws must be from 1 to {len(posterior.draws)}, not {draws}"
        )
    for problem in posterior.problems:
        warn(problem, stacklevel=2)
    stored = posterior.target.specification
    errors = {**stored.observations.given_sd, **(measurement_sd or {})}
    unchanged = (
        (data is None or data.equals(posterior.data))
        and (equilibrium is None or (equilibrium, method) == (stored.equilibrium, stored.method))
        and method in (None, stored.method)
        and errors == stored.observations.given_sd
    )
    data = posterior.data if data is None else data
    method = method or (stored.method if equilibrium is None else None)
    named = posterior.correction.filter if posterior.correction else posterior.target.filter
    own, conventions = FILTERS[named], stored.observations.conventions
    options: dict[str, Any] = {"measurement_sd": errors, "conventions": conventions}
    histories: list[Filtered | Smoothed] = []
    failures: Counter[str] = Counter()
    with summing_up_warnings(f"{draws} posterior draws"):
        for k, row in enumerate(
            posterior.draws.sample(draws, random_state=seed).to_dict("records")
        ):
            progress("extracting histories at posterior draws", k, draws)
            try:
                if unchanged:
                    solution = posterior.solution(row)
                else:
                    kind, values = equilibrium or stored.equilibrium, {**stored.fixed, **row}
                    solution = solve(
                        stored.model, kind, method=method, parameters=values, order=stored.order
                    )
                    solution = fit_to_data(solution, data, **options)
                filter = named if own.method in (None, solution.method) else None
                if filter and posterior.correction and not _trusted(named, solution, data, options):
                    filter = posterior.target.filter if solution.method == stored.method else None
                extract = partial(smooth, draws=16) if smoothed else run_filter
                histories.append(
                    extract(
                        solution,
                        data,
                        filter=filter,
                        particles=own.tuning_particles,
                        seed=stream_key(seed, k),
                        **options,
                    )
                )
            except SolutionError as failure:
                failures[failure.reason] += 1
    listed = ", ".join(f"{count} {reason}" for reason, count in failures.most_common())
    if not histories:
        raise SolutionError(
            f"{stored.name}: none of the {draws} posterior draws has a solution ({listed})"
        )
    if failures:
        notice = f"{failures.total()} of {draws} posterior draws have no solution and are left out"
        warn(f"{stored.name}: {notice} ({listed})", stacklevel=2)
    return histories


def _trusted(filter: str, solution: Solution, data: pd.DataFrame, options: dict[str, Any]) -> bool:
    """Whether the filter that corrects a posterior works at this draw; see `Correction`."""
    chosen, seen = FILTERS[filter], Observations.of(solution.model, data, **options)
    try:
        return chosen.likelihood(solution, seen, chosen.tuning_particles, 0).trusted
    except SolutionError:
        return False


def start_position(known: pd.Index, start: str | pd.Period | None, needed: int) -> int:
    """Where `start` is in the sample, which must hold the quarter before and `needed` more."""
    if start is None:
        start = known[0] + 1 if needed else known[-1] + 1
    first, last = known[0] + 1, known[-1] + 1 - needed
    if not first <= (period := parse_period(start, known)) <= last:
        raise InputError(
            f"this experiment cannot start in {period}: the sample, {known[0]} to {known[-1]}, "
            "must hold the quarter before it" + (f" and the {needed} from it on" if needed else "")
        )
    return int(span(known[0], period).size) - 1


def make_course(
    point: Point,
    start: str | pd.Period | None,
    quarters: int | None,
    ex_post: bool,
    paths: int,
    mean_state: bool,
    seed: int,
) -> tuple[Solution, Course]:
    """The rules in force when the experiment starts, and what happens under them."""
    generator = np.random.default_rng(stream_key(seed))
    if isinstance(point, Solution):
        if ex_post or start not in (None, STEADY_STATE):
            raise InputError(
                "an experiment in given quarters needs data: filter or smooth them first"
            )
        index: pd.Index = pd.RangeIndex(1, (quarters or 20) + 1, name="quarter")
        if start is not None:
            return point, course_from(
                point, point.linear.steady[point.linear.rows], index, paths, seed
            )
        return point, _ergodic_course(point, index, paths, mean_state, seed)
    if start == STEADY_STATE:
        return make_course(point.solution, start, quarters, ex_post, paths, mean_state, seed)
    known = point.data.index
    at = start_position(known, start, (quarters or 1) * ex_post)
    count = quarters or (len(known) - at if ex_post else 20)
    index, law = span(known[0] + at, known[0] + (at + count - 1)), None
    solution = _in_force(point, slice(at, at + count) if ex_post else slice(at - 1, at))
    moved = solution is not point.solution
    if isinstance(point, Smoothed):
        states, previous = point.outputs[solution.step.state_rows, at - 1], point.regimes[at - 1]
        if mean_state:
            states = states.mean(axis=1, keepdims=True).repeat(len(previous), axis=1)
        if ex_post:
            shocks, regimes = point.shocks[at : at + count], point.regimes[at : at + count]
            return solution, Course(index, states, shocks, regimes, None, bound_moved=moved)
    elif ex_post:
        return solution, replace(_filtered_history(point, solution, at, index), bound_moved=moved)
    else:
        earlier = point if not moved else replace(point, solution=solution)
        states, previous = earlier.draw_states(at - 1, generator)
        if mean_state:
            states = point.states[at - 1, :, None].repeat(len(previous), axis=1)
        elif point.inputs is None:
            values, vectors = np.linalg.eigh(point.covariances[at - 1])
            law = Normal(point.states[at - 1], vectors * np.sqrt(np.maximum(values, 0)))
    picks = np.resize(generator.permutation(len(previous)), paths)
    course = _drawn(solution, index, states[:, picks], previous[picks], generator)
    return solution, replace(course, law=law, bound_moved=moved)


def _in_force(history: Filtered | Smoothed, quarters: slice) -> Solution:
    """The solution with the bound where it stood in these quarters, as people expect for ever."""
    if not history.bound_moves or history.seen is None:
        return history.solution
    stage = history.seen.stage[quarters]
    if (moves := stage != stage[0]).any():
        raise InputError(
            f"the bound moves in {history.data.index[quarters][moves][0]}, and an ex-post "
            "experiment keeps it at one level; end before that quarter, or start in it"
        )
    if not stage[0]:
        return history.solution
    return replace(history.solution, approximation=history.seen.stages[stage[0]])


def opposite_pairs(generator: np.random.Generator, *shape: int) -> np.ndarray:
    """Standard normals whose second half along the last axis is minus the first."""
    half = generator.standard_normal((*shape[:-1], (shape[-1] + 1) // 2))
    return np.concatenate([half, -half], axis=-1)[..., : shape[-1]]


def _drawn(
    solution: Solution,
    index: pd.Index,
    states: np.ndarray,
    previous: np.ndarray,
    generator: np.random.Generator,
) -> Course:
    shocks = opposite_pairs(generator, len(index), solution.step.shocks, len(previous))
    if (count := find_lift_off(solution.model)) and count.shock:
        # Promises are kept, but new ones are a policy for the user to choose, and not a risk.
        shocks[:, solution.model.shocks.index(count.shock)] = 0.0
    uniform = generator.random((len(index), len(previous)))
    regimes = draw_regimes(solution.transition, previous, uniform)
    return Course(index, states, shocks, regimes, uniform)


def course_from(
    solution: Solution, lags: np.ndarray, index: pd.Index, paths: int, seed: int
) -> Course:
    """From known values of the model's lagged variables, in the targeted or the last regime."""
    states, generator = solution.start.means[-1].copy(), np.random.default_rng(stream_key(seed))
    for k, lag in enumerate(lags):
        states[solution.approximation.state_copies(k)] += lag - states[k]
    previous = np.full(paths, len(solution.regimes) - 1)
    return _drawn(solution, index, states[:, None].repeat(paths, axis=1), previous, generator)


def _ergodic_course(
    solution: Solution, index: pd.Index, paths: int, mean_state: bool, seed: int
) -> Course:
    count, law = max(paths, _MEAN_DRAWS * mean_state), None
    draws, outputs = solution.ergodic_paths(1, count, stream_key(seed, 0))
    states = outputs[solution.step.state_rows, 0]
    if mean_state:
        states = states.mean(axis=1, keepdims=True).repeat(paths, axis=1)
    elif METHODS[solution.method].linear:
        law = Normal(solution.start.means[0], solution.start.factor)
    generator = np.random.default_rng(stream_key(seed))
    return replace(_drawn(solution, index, states, draws.regimes[0, :paths], generator), law=law)


def _filtered_history(filtered: Filtered, solution: Solution, at: int, index: pd.Index) -> Course:
    """One path on which each exogenous process follows its filtered mean (the paper's eq. 39).

    Each quarter's news also revises the past, so the filtered shocks alone would drift off it.
    """
    model, step, span = solution.model, solution.step, slice(at, at + len(index))
    if any(episode.probability for episode in find_episodes(model, solution.point.constants)):
        raise InputError(
            f"{model.name}: filtered means do not say when an episode began; smooth the data "
            "before an ex-post experiment"
        )
    if find_lift_off(model):
        raise InputError(
            f"{model.name}: filtered means do not say what was announced; smooth the data before "
            "an ex-post experiment"
        )
    names = [s.name for s in order_equations(model).exogenous if s.name in model.variables]
    rows = [model.unknowns.index(name) for name in names]
    shocks = filtered.mean[list(model.shocks)].to_numpy()[span].copy()
    regimes = filtered.regime_probability.to_numpy()[span].argmax(axis=1)[:, None]
    states = first = filtered.states[at - 1][:, None]
    probes = 1e-3 * np.eye(step.shocks, step.shocks + 1, 1)
    for t, wanted in enumerate(filtered.mean[names].to_numpy()[span]):
        for _ in range(3):
            outputs = run_paths(step, states, (shocks[t, :, None] + probes)[None], regimes[t])[:, 0]
            slopes = (outputs[rows, 1:] - outputs[rows, :1]) / 1e-3
            shocks[t] += np.linalg.pinv(slopes, 1e-8) @ (wanted - outputs[rows, 0])
        states = run_paths(step, states, shocks[None, t, :, None], regimes[t])[step.state_rows, 0]
    return Course(index, first, shocks[..., None], regimes, None)
