"""Where experiments start: the ergodic set, a filtered or smoothed history, or a posterior."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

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
from zlbest.progress import Progress, silent
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import draw_regimes, run_paths

Point: TypeAlias = Solution | Filtered | Smoothed
Source: TypeAlias = Point | Posterior | Sequence[Point]


@dataclass(frozen=True)
class Course:
    """What happens without an intervention. Regimes after `previous` follow from `uniform`."""

    quarters: pd.Index
    states: np.ndarray  # state, path
    shocks: np.ndarray  # quarter, shock, path
    regimes: np.ndarray  # quarter, path
    uniform: np.ndarray | None  # None when the regimes are history


def solution_of(point: Point) -> Solution:
    return point if isinstance(point, Solution) else point.solution


def points_of(source: Source, seed: int) -> list[Point]:
    if isinstance(source, Posterior):
        source = posterior_histories(source, seed=seed)
    points = list(source) if isinstance(source, Sequence) else [source]
    if not points or not all(isinstance(point, Point) for point in points):
        raise InputError("an experiment starts from a solution, a filter's result or a posterior")
    if any(not isinstance(point, Solution) and point.bound_moves for point in points):
        raise InputError(
            "an experiment keeps the bound at one level, so it cannot start from a history in "
            "which the bound moves; filter only the quarters at one level, set by its parameter"
        )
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
    unchanged = data is None and equilibrium is None and method is None and not measurement_sd
    data = posterior.data if data is None else data
    method = method or (stored.method if equilibrium is None else None)
    named = posterior.correction.filter if posterior.correction else posterior.target.filter
    own, conventions = FILTERS[named], stored.observations.conventions
    options: dict[str, Any] = {"measurement_sd": measurement_sd, "conventions": conventions}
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
) -> Course:
    solution, generator = solution_of(point), np.random.default_rng(stream_key(seed))
    step = solution.step
    if isinstance(point, Solution):
        if ex_post or start is not None:
            raise InputError(
                "an experiment in given quarters needs data: filter or smooth them first"
            )
        draws, outputs = solution.ergodic_paths(1, paths, stream_key(seed, 0))
        states, previous = outputs[step.state_rows, 0], draws.regimes[0]
        index: pd.Index = pd.RangeIndex(1, (quarters or 20) + 1, name="quarter")
    else:
        known = point.data.index
        at = start_position(known, start, (quarters or 1) * ex_post)
        count = quarters or (len(known) - at if ex_post else 20)
        index = span(known[0] + at, known[0] + (at + count - 1))
        if isinstance(point, Smoothed):
            states, previous = point.outputs[step.state_rows, at - 1], point.regimes[at - 1]
            if ex_post:
                return Course(
                    index,
                    states,
                    point.shocks[at : at + count],
                    point.regimes[at : at + count],
                    None,
                )
        elif ex_post:
            return _filtered_history(point, at, index)
        else:
            states, previous = point.draw_states(at - 1, generator)
        if mean_state:
            states = (
                point.states[at - 1, :, None]
                if isinstance(point, Filtered)
                else states.mean(axis=1, keepdims=True)
            )
            states = states.repeat(len(previous), axis=1)
        picks = np.resize(generator.permutation(len(previous)), paths)
        states, previous = states[:, picks], previous[picks]
    half = generator.standard_normal((len(index), step.shocks, (paths + 1) // 2))
    uniform = generator.random((len(index), paths))
    regimes = draw_regimes(solution.transition, previous, uniform)
    return Course(
        index, states, np.concatenate([half, -half], axis=2)[..., :paths], regimes, uniform
    )


def _filtered_history(filtered: Filtered, at: int, index: pd.Index) -> Course:
    """One path on which each exogenous process follows its filtered mean (the paper's eq. 39).

    Each quarter's news also revises the past, so the filtered shocks alone would drift off it.
    """
    solution, span = filtered.solution, slice(at, at + len(index))
    model, step = solution.model, solution.step
    if any(episode.probability for episode in find_episodes(model, solution.point.constants)):
        raise InputError(
            f"{model.name}: filtered means do not say when an episode began; smooth the data "
            "before an ex-post experiment"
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
