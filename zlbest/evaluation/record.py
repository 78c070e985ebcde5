"""Forecasts from a run of past origins, scored beside those of simpler forecasters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zlbest._warnings import warn
from zlbest.data import select_sample
from zlbest.data.loading import Source
from zlbest.data.surveys import survey_names
from zlbest.errors import InputError, SolutionError
from zlbest.estimation import Posterior
from zlbest.evaluation.forecasters import Forecaster, linear_method, random_walk
from zlbest.evaluation.scores import Score, score
from zlbest.evaluation.vintages import as_first_known
from zlbest.experiments.draws import drawn_values, posterior_solutions
from zlbest.experiments.sources import summing_up_warnings
from zlbest.filters.conventions import Conventions
from zlbest.filters.method import BAND
from zlbest.filters.observations import Observations
from zlbest.filters.stages import find_floor
from zlbest.filters.table import quick_filter
from zlbest.kernels.random import stream_key
from zlbest.model import Model
from zlbest.progress import Progress, silent
from zlbest.results import Result
from zlbest.solvers.solution import Solution
from zlbest.solvers.table import METHODS

MODEL, LINEAR, RANDOM_WALK = "model", "linear", "random walk"
_FEWEST_KNOWN = 4  # quarters; the random walk needs some changes to measure their variance
_FEWEST_PATHS = 100  # with fewer, each end of a 90% band rests on under five
_LEVELS = ["variable", "horizon", "forecaster"]


@dataclass(frozen=True, eq=False, repr=False)
class TrackRecord(Result):
    """The result of `evaluate_forecasts`.

    Attributes
    ----------
    forecasts
        By variable, horizon, forecaster and origin: the `mean`, the `lower` and `upper` ends of the
        90% band, the `outcome`, its `error` from the mean, the `log_score`, the `crps` and the
        `pit`, which is the forecast's probability of less than the outcome.
    failed
        The origins from which either model had no forecast. They are left out for all forecasters.
    """

    model: Model
    forecasts: pd.DataFrame
    failed: tuple[pd.Period, ...]

    def __repr__(self) -> str:
        origins = self.forecasts.index.unique("origin")
        return f"<Track record of {self.model.name}, from {origins.min()} to {origins.max()}>"

    @property
    def table(self) -> pd.DataFrame:
        """By variable, horizon and forecaster: means over the origins, and their `count`.

        `bias` is the mean error, and `coverage` the share of outcomes within the 90% band. A
        higher `log_score` is better, and a lower `rmse` or `crps`.
        """
        each = self.forecasts
        terms = {
            "bias": each["error"],
            "rmse": each["error"] ** 2,
            "log_score": each["log_score"],
            "crps": each["crps"],
            "coverage": each["pit"].between(*BAND),
        }
        groups = pd.DataFrame(terms).groupby(level=_LEVELS)
        table = groups.agg(lambda column: column.to_numpy().mean())  # pandas makes NaN of -inf
        return table.assign(rmse=np.sqrt(table["rmse"]), count=groups.size())


def evaluate_forecasts(
    source: Solution | Posterior,
    data: pd.DataFrame,
    origins: str,
    *,
    horizons: Sequence[int] = (1, 4, 8),
    reestimate: int | None = None,
    steps: int = 300,
    draws: int = 20,
    vintages: bool | Sequence[Source] = False,
    filter: str | None = None,
    particles: int | None = None,
    measurement_sd: Mapping[str, float] | None = None,
    conventions: Conventions | None = None,
    paths: int = 4000,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress = silent,
) -> TrackRecord:
    """Forecast the observables from each of a run of past quarters, and score the forecasts.

    The linear model, which ignores the bound, and a random walk are scored beside the model.
    Surveys inform the forecasts, and are not scored.

    Parameters
    ----------
    source
        A solved model, or a posterior. A posterior supplies its own filter, measurement errors and
        conventions, unless they are given.
    data
        The observables. They are the outcomes, and without `vintages` also what was known.
    origins
        The first and last origin, such as "2007Q4:2015Q4". An origin is the last quarter known.
    horizons
        The quarters ahead to score.
    reestimate
        Estimate both models at the first origin, and again after every so many, on the data known
        then. By default the parameters are those of `source`.
    steps
        The steps of each such estimation.
    draws
        The number of parameter draws from a posterior.
    vintages
        True to forecast from ALFRED's data as they stood two months after each origin, with the key
        in FRED_API_KEY; or a list of files with ALFRED's vintage columns.
    filter, particles, measurement_sd, conventions
        As in `run_filter`, but by default the filter is a deterministic one if any serves.
    paths
        The number of simulated futures from each origin.
    seed
        The seed of the random numbers.
    workers
        The number of processes of an estimation.
    progress
        Called with the stage, the parts done and their total.

    Returns
    -------
    TrackRecord
        Every forecast with its scores, and their means.
    """
    own = _forecaster(source, filter, particles, measurement_sd, conventions)
    seen = own.observations(data)
    final = seen.table(data)
    if isinstance(source, Solution):
        own.filter = filter or quick_filter(source, seen, particles)
    dates = checked_origins(final, origins, horizons)
    _check(reestimate, draws, paths, vintages, final)
    models = {MODEL: own}
    if not METHODS[own.method].linear:
        models[LINEAR] = own.by(linear_method())
    if reestimate is None:
        _keep_parameters(source, models, dates[0], draws, seed)
    outcomes = final.assign(**dict.fromkeys(survey_names(own.model), np.nan))
    rows: dict[tuple[Any, ...], Score] = {}
    failures: dict[pd.Period, SolutionError] = {}
    with summing_up_warnings(f"{len(dates)} origins"):
        for k, origin in enumerate(dates):
            progress("forecasting from past origins", k, len(dates))
            known = final.loc[:origin]
            if vintages:
                known = as_first_known(
                    own.model, final, origin, [] if vintages is True else vintages
                )
            for item in models.values() if reestimate and k % reestimate == 0 else ():
                found = item.estimate(known, steps=steps, seed=seed, workers=workers)
                item.solve_at(drawn_values(found, draws, seed))
            key = stream_key(seed, len(known))
            try:
                ahead = {
                    n: item.draws(known, max(horizons), paths, key) for n, item in models.items()
                }
            except SolutionError as failure:
                failures[origin] = failure
                continue
            ahead[RANDOM_WALK] = random_walk(known, max(horizons), paths)
            rows |= _scored(ahead, outcomes, origin, horizons, _floors(own.solutions[0], seen), key)
    if failures:
        first = next(iter(failures.values()))
        if not rows:
            raise first
        listed = ", ".join(map(str, failures))
        warn(f"There is no forecast from {listed}, which the scores leave out. {first}", 2)
    if not rows:
        raise InputError(f"the data have no outcome to compare with the forecasts from {origins}")
    index = pd.MultiIndex.from_tuples(rows, names=[*_LEVELS, "origin"])
    forecasts = pd.DataFrame(list(rows.values()), index).sort_index()
    return TrackRecord(own.model, forecasts, tuple(failures))


def checked_origins(data: pd.DataFrame, origins: str, horizons: Sequence[int]) -> pd.Index:
    """Those that have an outcome at some horizon."""
    if not horizons or not all(isinstance(h, int | np.integer) and h >= 1 for h in horizons):
        raise InputError(f"horizons are whole numbers of quarters from 1, not {list(horizons)}")
    dates, known = select_sample(data, origins).index, data.index
    if (before := known.get_loc(dates[0]) + 1) < _FEWEST_KNOWN:
        raise InputError(
            f"a forecast from {dates[0]} would rest on {before} quarter(s) of data, and needs "
            f"{_FEWEST_KNOWN}; begin the sample earlier, or the origins later"
        )
    if dates[0] + max(horizons) > known[-1]:
        raise InputError(
            f"the data end in {known[-1]}, so no forecast from {dates[0]} on has an outcome "
            f"{max(horizons)} quarter(s) ahead; use earlier origins or shorter horizons"
        )
    return dates[dates + min(horizons) <= known[-1]]


def _check(
    reestimate: int | None, draws: int, paths: int, vintages: object, data: pd.DataFrame
) -> None:
    if reestimate is not None and reestimate < 1:
        raise InputError(f"the model is re-estimated every 1 or more origins, not {reestimate}")
    if draws < 1 or paths < _FEWEST_PATHS:
        raise InputError(f"an evaluation needs at least one draw and {_FEWEST_PATHS} paths")
    if not isinstance(vintages, bool | list | tuple):
        raise InputError("vintages is True, for ALFRED, or a list of files")
    if vintages and not isinstance(data.index, pd.PeriodIndex):
        raise InputError("vintages need data with dates; give --first-quarter")


def _forecaster(
    source: Solution | Posterior,
    filter: str | None,
    particles: int | None,
    errors: Mapping[str, float] | None,
    conventions: Conventions | None,
) -> Forecaster:
    if isinstance(source, Solution):
        solving = source.equilibrium, source.method, source.settings.order, source.changes
        return Forecaster(
            source.model, *solving, None, filter, particles, errors or {}, conventions
        )
    if not isinstance(source, Posterior):
        raise InputError("an evaluation starts from a solution or a posterior")
    stored = source.target.specification
    return Forecaster(
        *(stored.model, stored.equilibrium, stored.method, stored.order, stored.fixed),
        source.priors,
        filter or source.target.filter,
        particles,
        {**stored.observations.given_sd, **(errors or {})},
        conventions or stored.observations.conventions,
    )


def _keep_parameters(
    source: Solution | Posterior,
    models: dict[str, Forecaster],
    first: pd.Period,
    draws: int,
    seed: int,
) -> None:
    if isinstance(source, Solution):
        models[MODEL].solutions, points = [source], [dict[str, float]()]
    else:
        points, last = drawn_values(source, draws, seed), source.data.index[-1]
        models[MODEL].solutions = posterior_solutions(source, draws, seed)
        if type(last) is type(first) and last > first:
            warn(
                f"The posterior rests on data up to {last}, so the forecasts from earlier origins "
                "have seen their outcomes; re-estimate for a fair test",
                stacklevel=3,
            )
    for item in models.values():
        if not item.solutions:
            item.solve_at(points)


def _floors(solution: Solution, seen: Observations) -> np.ndarray:
    """By observable, the level at or under which it is at a lower bound; else -inf."""
    levels = np.full(len(seen.names), -np.inf)
    if (floor := find_floor(solution, seen.rows)) is None or floor.side < 0:
        return levels
    if seen.conventions.at_bound is not None:
        levels[floor.column] = seen.conventions.at_bound
    elif seen.sd(solution)[floor.column] == 0:
        steady = solution.linear.steady[seen.rows]
        level = floor.level + 1e-7 * (steady - floor.level)  # allowing for rounding
        levels[floor.column] = np.atleast_2d(seen.as_data(solution, level))[-1, floor.column]
    return levels


def _scored(
    ahead: dict[str, np.ndarray],
    final: pd.DataFrame,
    origin: pd.Period,
    horizons: Sequence[int],
    floors: np.ndarray,
    key: int,
) -> dict[tuple[Any, ...], Score]:
    """The outcomes that the data have, and that every forecaster has a forecast of."""
    generator, rows = np.random.default_rng(key), {}
    for horizon in horizons:
        for k, variable in enumerate(final.columns):
            outcome, uniform = final[variable].get(origin + horizon, np.nan), generator.random()
            draws = {name: values[horizon - 1, :, k] for name, values in ahead.items()}
            if np.isfinite(outcome) and np.isfinite(draws[RANDOM_WALK]).all():
                for name, own in draws.items():
                    rows[variable, horizon, name, origin] = score(own, outcome, floors[k], uniform)
    return rows
