"""Forecasts, with or without conditions."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc, softmax

from zlbest._warnings import warn
from zlbest.errors import InputError
from zlbest.experiments.comparison import at_bound, bands
from zlbest.experiments.conditioning import conditioned
from zlbest.experiments.conditions import (
    Condition,
    Conditions,
    Using,
    read_conditions,
    read_using,
)
from zlbest.experiments.guidance import Guidance
from zlbest.experiments.running import (
    Advance,
    Interventions,
    Run,
    Side,
    advance,
    labelled,
    listed,
    paths_each,
    run_sides,
    survivors,
    warn_if_outside,
)
from zlbest.experiments.sources import (
    STEADY_STATE,
    Course,
    Point,
    Source,
    make_course,
    over_draws,
    points_of,
    solution_of,
)
from zlbest.kernels.random import stream_key, systematic
from zlbest.model import Model
from zlbest.results import Result
from zlbest.solvers.guidance.rate import policy_rate
from zlbest.solvers.solution import Solution

_UNLIKELY = 0.001  # rarer conditions would make people doubt the model, as its agents never do
_FEW_PATHS = 100  # with fewer, each end of a 90% band rests on under five of them


@dataclass(frozen=True)
class Plausibility:
    """How unlikely the conditions of a forecast are.

    Attributes
    ----------
    distance
        How far they are from the plain forecast, in standard deviations (Mahalanobis's distance).
        In a linear model, or if the shocks were named, it is the length of the mean shocks.
    p_value
        The chance of a greater distance, by a chi-square with a degree of freedom for each
        condition. It is exact in that case, and else a guide.
    probability
        The chance that the conditions hold. It is None if one of them is an exact value off the
        bound, or if the shocks were named.
    effective_paths
        The number of independent paths that those of the forecast are worth.
    """

    distance: float
    p_value: float
    probability: float | None
    effective_paths: float

    def __str__(self) -> str:
        if self.probability is not None:
            return f"The conditions have a probability of {_chance(self.probability)}."
        return (
            f"The conditions are {self.distance:,.1f} standard deviations from the plain forecast; "
            f"the chance of more is {_chance(self.p_value)}."
        )


def _chance(probability: float) -> str:
    return f"{100 * probability:.3g}%" if probability >= 1e-6 else "under one in a million"


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    """The result of `forecast`.

    Attributes
    ----------
    quarters
        The quarters that are forecast.
    paths
        Every variable by (draw, quarter, path), as an xarray dataset.
    history
        The variables before those quarters: the data, or else their estimates. None without data.
    plausibility
        How unlikely the conditions are; None if there are none, or all were announced.
    cut_back
        By quarter, the share of the paths on which a shock has so far been scaled back, because
        the model had no solution after it, or none that met the conditions.
    left_out
        The share of the paths that had no solution even so.
    notes
        All that in sentences.
    """

    model: Model
    quarters: pd.Index
    paths: xr.Dataset
    history: pd.DataFrame | None = None
    plausibility: Plausibility | None = None
    cut_back: pd.Series = field(default_factory=pd.Series)
    left_out: float = 0.0
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return (
            f"<Forecast of {self.model.name}, quarters {self.quarters[0]} to {self.quarters[-1]}>"
        )

    @property
    def mean(self) -> pd.DataFrame:
        """Each variable, and each shock in standard deviations, by quarter."""
        names = [x for x in (*self.model.variables, *self.model.shocks) if x in self.paths]
        means = {name: self.paths[name].to_numpy().mean(axis=(0, 2)) for name in names}
        return pd.DataFrame(means, self.quarters)

    def fan(self, variable: str, *, band: float = 0.9) -> pd.DataFrame:
        """The forecast of one variable, over future shocks, the state and the parameter draws.

        Parameters
        ----------
        variable
            The variable's name.
        band
            The probability that the central band holds.

        Returns
        -------
        pandas.DataFrame
            By quarter: `median`, `lower` and `upper`.
        """
        self.model.check_name(variable, "variable", self.model.variables)
        return bands(self.paths[variable].to_numpy(), self.quarters, band)

    @property
    def bound_probability(self) -> pd.Series:
        """By quarter, the probability that the bound binds."""
        return pd.Series(at_bound(self.paths, self.model).mean(axis=(0, 2)), self.quarters)

    @property
    def no_lift_off(self) -> pd.Series:
        """The probability that the bound has bound in every quarter so far."""
        unbroken = np.logical_and.accumulate(at_bound(self.paths, self.model), axis=1)
        return pd.Series(unbroken.mean(axis=(0, 2)), self.quarters)

    @property
    def quarters_to_lift_off(self) -> float:
        """The expected number of quarters at the bound before the first one off it.

        Paths still at the bound at the end, `no_lift_off.iloc[-1]` of them, count as leaving then.
        """
        return float(self.no_lift_off.sum())


def forecast(
    source: Source,
    scenario: Interventions = (),
    *,
    start: str | pd.Period | None = None,
    quarters: int = 20,
    paths: int = 10_000,
    seed: int = 0,
    conditions: Conditions | None = None,
    using: Using | None = None,
    announced: bool = False,
    mean_state: bool = False,
) -> Forecast:
    """Simulate the future, freely or given conditions on it.

    Parameters
    ----------
    source
        A `Solution`, to start from its ergodic set; a `Filtered` or `Smoothed` history; a
        `Posterior`; or a list from `posterior_histories`.
    scenario
        An intervention, or a list of them, to forecast under.
    start
        The first quarter to forecast; by default the one after the sample. A `Solution` takes
        "steady_state", to start there with shocks from the first quarter on.
    quarters
        The horizon.
    paths
        The number of simulated futures, shared among the parameter draws.
    seed
        The seed of the random numbers.
    conditions
        A list for each variable, from the first quarter, such as `{"i": [0, None, (0.25, 1)]}`.
        An entry is a value, None for no condition, or a range, in which None is an open end. A
        rate at its bound means that the bound binds.
    using
        The shocks that meet the conditions, while the others, the state and the parameters are
        drawn as usual. By default all of those are drawn given the conditions. A dictionary such
        as `{"i": "e_r"}` pairs them as Dynare does: each shock meets its variable's condition in
        the same quarter, and is zero in quarters with none.
    announced
        Whether the condition on the policy rate is announced and believed, as by `Guidance`.
        Other conditions are still met by surprises.
    mean_state
        Whether all paths start from the mean state, in place of draws from its distribution.

    Returns
    -------
    Forecast
        Paths, fans, the probability of the bound, and how unlikely the conditions are.

    Raises
    ------
    InputError
        If a condition is beyond the bound, or the free shocks are too few.
    SolutionError
        If no shocks are found that meet the conditions.
    """
    points = points_of(source, seed)
    each = paths_each(solution_of(points[0]).model, paths, quarters, len(points))
    starts = [
        make_course(point, start, quarters, False, each, mean_state, stream_key(seed, k))
        for k, point in enumerate(points)
    ]
    found = forecast_from(starts, listed(scenario), conditions, using, announced, seed)
    return found if start == STEADY_STATE else replace(found, history=_history(points, found))


def forecast_from(
    starts: Sequence[tuple[Solution, Course]],
    side: Side,
    conditions: Conditions | None,
    using: Using | None,
    announced: bool,
    seed: int,
    as_stated: bool = True,
) -> Forecast:
    """As `forecast`, from the rules and the course of each parameter draw.

    Unless `as_stated`, a solution that ignores the bound takes conditions beyond it.
    """
    model, course, runs = starts[0][0].model, starts[0][1], []
    wanted = read_conditions({} if conditions is None else conditions, model, len(course.quarters))
    if using is not None and not wanted:
        raise InputError("`using` names the shocks that meet conditions, and there are none")
    if announced:
        side, wanted = _announced(model, side, wanted)
    free = read_using(using, model, wanted)
    with over_draws(len(starts)):
        for k, (solution, course) in enumerate(starts):
            mover: Advance = partial(advance, cut=True)
            if wanted:
                mover = partial(
                    conditioned,
                    conditions=wanted,
                    using=free,
                    as_stated=as_stated,
                    seed=stream_key(seed, k, 1),
                )
                course = _paired(course, free) if isinstance(using, Mapping) else course
            runs += run_sides(solution, course, [side], False, mover)
    plausibility = None
    if wanted:
        runs, plausibility = _weighed(runs, using is None, seed)
    lost = float(np.mean([~np.isfinite(run.outputs).all(axis=(0, 1)) for run in runs]))
    runs = [run for (run,) in survivors([[run] for run in runs], model.name)]
    warn_if_outside([[run] for run in runs])
    cut = np.logical_or.accumulate([run.cut for run in runs], axis=1).mean(axis=(0, 2))
    found = Forecast(
        model,
        course.quarters,
        labelled(runs, course.quarters),
        plausibility=plausibility,
        cut_back=pd.Series(cut, course.quarters),
        left_out=lost,
    )
    return replace(found, notes=_notes(found, course.bound_moved))


def _paired(course: Course, free: np.ndarray | None) -> Course:
    """As in Dynare, a paired shock is zero in quarters in which it meets no condition."""
    assert free is not None
    is_drawn = np.tile(~free.any(axis=0), (len(course.shocks), 1))
    is_drawn[: len(free)] |= free
    return replace(course, shocks=course.shocks * is_drawn[..., None])


def _announced(model: Model, side: Side, wanted: list[Condition]) -> tuple[Side, list[Condition]]:
    """Take the rate's path out of the conditions, and make it a promise."""
    names, rates = list(dict.fromkeys(item.variable for item in wanted)), []
    for name in names:
        with suppress(InputError):
            rates.append(policy_rate(model, name).variable)
    if len(rates) != 1:
        raise InputError(
            "an announcement needs a condition on the policy rate, under one of its names; the "
            f"conditions are on {', '.join(names) or 'nothing'}"
        )
    promise = [item for item in wanted if item.variable == rates[0]]
    if any(item.quarter != t or item.low != item.high for t, item in enumerate(promise)):
        raise InputError(
            f"an announced path of {rates[0]} has a number in each quarter from the first, and no "
            "gaps or ranges"
        )
    guidance = Guidance([item.low for item in promise], variable=rates[0])
    return [*side, guidance], [item for item in wanted if item not in promise]


def _weighed(runs: list[Run], weighted: bool, seed: int) -> tuple[list[Run], Plausibility]:
    """Unless the shocks were named, a parameter draw counts by its chance of the conditions."""
    logs, distances, effective, exact, counts = np.array([run.fit for run in runs]).T
    weights = softmax(logs * weighted)
    plausibility = Plausibility(
        float(np.sqrt(weights @ distances**2)),
        float(weights @ chdtrc(counts, distances**2)),
        min(float(np.exp(logs).mean()), 1.0) if weighted and not exact.any() else None,
        float(1 / (weights**2 / effective).sum()),
    )
    if weighted:
        picks = systematic(weights, len(runs), np.random.default_rng(stream_key(seed, 0, 2)))
        runs = [runs[k] for k in picks]
    return runs, plausibility


def _notes(found: Forecast, bound_moved: bool) -> list[str]:
    """Those that put the forecast in doubt are warnings too."""
    notes, fit = [], found.plausibility
    count = found.paths[found.model.variables[0]][:, 0].size

    def add(note: str, is_warning: bool) -> None:
        notes.append(note)
        if is_warning:
            warn(f"{found.model.name}: {note[0].lower()}{note[1:-1]}", stacklevel=5)

    if fit is not None:
        add(str(fit), (fit.p_value if fit.probability is None else fit.probability) < _UNLIKELY)
        if fit.effective_paths < min(_FEW_PATHS, count / 2):
            worth = f"{count:,} paths are worth only {fit.effective_paths:.0f}"
            add(f"Given the conditions, the {worth}, so the bands are rough; use more paths.", True)
    if share := found.cut_back.iloc[-1]:
        lack = "no solution" + " that meets the conditions" * (fit is not None)
        add(
            f"On {round(share * count):,} of {count:,} paths ({share:.1%}) the drawn shocks led to "
            f"{lack}, and were scaled back until there was one. Those paths are kept, but the "
            "bands understate how far they go.",
            True,
        )
    if found.left_out:
        add(f"{found.left_out:.2%} of the paths have no solution, and are left out.", False)
    if bound_moved:
        add("The bound stays where it was in the quarter before the forecast.", False)
    return notes


def _history(points: list[Point], found: Forecast) -> pd.DataFrame | None:
    tables = []
    for point in points:
        if isinstance(point, Solution):
            return None
        table, names = point.mean[list(found.model.variables)], found.model.observables
        if point.seen is not None:  # the data in the model's terms, as the forecast is
            data = pd.DataFrame(point.seen.values[:, : len(names)], table.index, names)
            table = data.reindex(columns=table.columns).fillna(table)
        tables.append(table[table.index < found.quarters[0]])
    return sum(tables[1:], tables[0]) / len(tables)
