"""Government spending multipliers, as in section 5.4 of Aruoba and Schorfheide (2013)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

import pandas as pd

from zlbest._warnings import warn
from zlbest.errors import InputError, SolutionError
from zlbest.experiments.comparison import Experiment, counterfactual
from zlbest.experiments.interventions import (
    AddShock,
    ForceRegimes,
    HoldRate,
    Intervention,
    SwitchOff,
)
from zlbest.experiments.sources import (
    Point,
    Source,
    points_of,
    solution_of,
    start_position,
    summing_up_warnings,
)
from zlbest.filters.result import Filtered
from zlbest.filters.smoother import smooth
from zlbest.kernels.random import stream_key
from zlbest.model import Model
from zlbest.results import Result
from zlbest.solvers.solution import Solution

STIMULUS = 0.011  # the Recovery Act's contracts, grants and loans, as a shift in ln g (appendix F)
HORIZONS = (1, 4, 8)
POLICIES = {"fiscal": "fiscal stimulus alone", "fiscal_monetary": "with monetary support"}
EASING = HoldRate(quarters=8, max_cut=1.0, max_shock=2.0)  # algorithm 3
SMOOTHED = "smoothed"  # as `regimes`
_HISTORIES = 200  # they give a regime's probability to about 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Multipliers(Result):
    """The result of `multipliers`.

    Attributes
    ----------
    experiments
        Four experiments, by ("ex_ante" or "ex_post", "fiscal" or "fiscal_monetary").
    regimes
        The regimes that were imposed, by name, from the quarter of the stimulus on. It is None if
        each history kept its own.
    regime_probability
        What the source says of each regime in those quarters; None with only one regime.
    notes
        The same in sentences.
    """

    experiments: Mapping[tuple[str, str], Experiment]
    regimes: tuple[str, ...] | None = None
    regime_probability: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)

    def table(self, statistic: str = "median") -> pd.DataFrame:
        """The multipliers at 1, 4 and 8 quarters.

        Parameters
        ----------
        statistic
            "median", or the "lower" or "upper" end of the 90% band.

        Returns
        -------
        pandas.DataFrame
            A row for each experiment.
        """
        rows = {
            key: item.multiplier()[statistic].loc[list(HORIZONS)]
            for key, item in self.experiments.items()
        }
        return pd.DataFrame(rows).T.rename_axis(["timing", "policy"])

    def __repr__(self) -> str:
        return "\n".join([repr(self.table().round(2)), *self.notes])


def _stimulus(model: Model, size: float) -> AddShock:
    shock = model.role("spending_shock", "a multiplier")
    return AddShock(shock, size, model.attributes.get(shock, {}).get("moves"))


def _default_size(model: Model, size: float | None) -> float:
    if size is None:
        return 1.0 if _stimulus(model, 1.0).variable is None else STIMULUS
    return size


def multipliers(
    source: Source,
    start: str | pd.Period = "2009Q1",
    *,
    size: float | None = None,
    regimes: str | Sequence[str] | None = None,
    paths: int = 4000,
    seed: int = 0,
) -> Multipliers:
    """Multipliers of a fiscal stimulus, alone and with monetary support.

    Ex ante, the stimulus is added and the rate is held down by surprises. Ex post, the stimulus,
    and then the policy shocks too, are taken out of history.

    Parameters
    ----------
    source
        A `Filtered` or `Smoothed` history, a `Posterior`, or a list from `posterior_histories`.
    start
        The quarter of the stimulus.
    size
        The stimulus. It is in the variable that the spending shock `moves` (by default 0.011), or
        else in standard deviations (by default 1).
    regimes
        A sunspot path as in `ForceRegimes`. It is imposed ex post, and its first regime ex ante;
        a warning says if the data favour another. "smoothed" imposes each quarter's most likely
        regime given the whole sample. By default a history keeps its own regimes.
    paths
        The number of simulated futures, shared among the parameter draws.
    seed
        The seed of the random numbers.

    Returns
    -------
    Multipliers
        The four experiments.
    """
    points = points_of(source, seed)
    model = solution_of(points[0]).model
    size, quiet = _default_size(model, size), SwitchOff(model.role("policy_shock", "a multiplier"))
    more, less = _stimulus(model, size), _stimulus(model, -size)
    smoothed = isinstance(regimes, str) and regimes == SMOOTHED
    known = _regime_probability(points, start, smoothed, seed)
    if smoothed:
        # Smoothed histories have those regimes already, each its own.
        is_filtered = any(isinstance(point, Filtered) for point in points)
        regimes = list(known.idxmax(axis=1)) if known is not None and is_filtered else None
    names = None if regimes is None else ForceRegimes(regimes).names
    path: list[Intervention] = [] if names is None else [ForceRegimes(names)]
    first: list[Intervention] = [] if names is None else [ForceRegimes(names[:1])]
    sides = {
        ("ex_ante", "fiscal"): ([*first, quiet, more], [*first, quiet]),
        ("ex_ante", "fiscal_monetary"): ([*first, quiet, more, EASING], [*first, quiet]),
        ("ex_post", "fiscal"): (path, [*path, less]),
        ("ex_post", "fiscal_monetary"): (path, [*path, less, quiet]),
    }
    experiments = {
        key: counterfactual(
            points,
            *pair,
            start=start,
            quarters=max(HORIZONS),
            ex_post=key[0] == "ex_post",
            paths=paths,
            mean_state=key[0] == "ex_ante",
            seed=seed,
        )
        for key, pair in sides.items()
    }
    return Multipliers(experiments, names, known, _regime_notes(model, names, known))


def _regime_probability(
    points: list[Point], start: str | pd.Period, smoothed: bool, seed: int
) -> pd.DataFrame | None:
    """In the experiment's quarters. A filter's are given the whole sample only if `smoothed`."""
    tables = []
    for k, point in enumerate(points):
        if isinstance(point, Solution) or len(point.solution.regimes) == 1:
            return None
        at = start_position(point.data.index, start, max(HORIZONS))
        if smoothed and isinstance(point, Filtered) and (seen := point.observations) is not None:
            point = smooth(
                point.solution,
                point.data,
                draws=max(_HISTORIES // len(points), 16),
                measurement_sd=seen.given_sd,
                conventions=seen.conventions,
                seed=stream_key(seed, k),
            )
        tables.append(point.regime_probability.iloc[at : at + max(HORIZONS)])
    return sum(tables[1:], tables[0]) / len(tables)


def _regime_notes(
    model: Model, names: tuple[str, ...] | None, known: pd.DataFrame | None
) -> list[str]:
    """Say which regimes the multipliers rest on, and warn where the data favour another."""
    if known is None:
        return []
    if names is None:
        return ["No regimes are imposed: ex post they are the history's own, and ex ante drawn."]
    chances = pd.Series(
        [known[name].iloc[t] for t, name in enumerate(names)], known.index[: len(names)]
    )
    spells = []
    for name, group in groupby(zip(chances.index, names, strict=True), lambda pair: pair[1]):
        first, *later = (str(quarter) for quarter, _ in group)
        spells.append(f"{name} in {first}" + (f"-{later[-1]}" if later else ""))
    notes = [f"Imposed regimes: {', '.join(spells)}. Ex ante, only the first quarter's is imposed."]
    if len(against := chances[chances < known.max(axis=1)[chances.index]]):
        where = ", ".join(f"{quarter} ({chance:.0%})" for quarter, chance in against.items())
        doubt = (
            f"the imposed regime is not the most likely one in {where}; the regimes "
            f"'{SMOOTHED}' follow the data"
        )
        warn(f"{model.name}: in the multipliers, {doubt}", stacklevel=3)
        notes.append(f"Given the data, {doubt}.")
    return notes


def multiplier_history(
    source: Source,
    *,
    horizon: int = 4,
    ex_post: bool = False,
    size: float | None = None,
    paths: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """The fiscal multiplier of a stimulus in each quarter of the sample.

    Parameters
    ----------
    source
        A `Filtered` or `Smoothed` history, a `Posterior`, or a list from `posterior_histories`.
    horizon
        The quarters over which output and spending are summed.
    ex_post
        Whether to use the shocks extracted from the data, in place of drawing future ones.
    size
        The stimulus. It is in the variable that the spending shock `moves` (by default 0.011), or
        else in standard deviations (by default 1).
    paths
        The number of simulated futures, shared among the parameter draws.
    seed
        The seed of the random numbers.

    Returns
    -------
    pandas.DataFrame
        By quarter: `median`, `lower` and `upper`. A quarter from which too many paths have no
        solution is left out, with a warning.
    """
    points = points_of(source, seed)
    if isinstance(points[0], Solution):
        raise InputError("multipliers by quarter need data: filter or smooth them first")
    model, known = points[0].solution.model, points[0].data.index
    stimulus = _stimulus(model, _default_size(model, size))
    quarters = known[1 : len(known) - (horizon - 1) * ex_post]
    experiment = partial(
        counterfactual, points, stimulus, quarters=horizon, ex_post=ex_post, paths=paths, seed=seed
    )
    rows, failures = {}, {}
    with summing_up_warnings(f"{len(quarters)} quarters of multipliers"):
        for quarter in quarters:
            try:
                rows[quarter] = experiment(start=quarter).multiplier().iloc[-1]
            except SolutionError as failure:
                failures[quarter] = failure
    if failures:
        first = next(iter(failures.values()))
        if not rows:
            raise first
        notice = f"{', '.join(map(str, failures))} have no multiplier, and are left out. {first}"
        warn(notice, stacklevel=2)
    return pd.DataFrame(list(rows.values()), quarters[quarters.isin(rows)].rename("quarter"))
