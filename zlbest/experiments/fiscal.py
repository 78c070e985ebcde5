"""Government spending multipliers, as in section 5.4 of Aruoba and Schorfheide (2013)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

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
from zlbest.experiments.sources import Source, points_of, solution_of, summing_up_warnings
from zlbest.model import Model
from zlbest.results import Result
from zlbest.solvers.solution import Solution

STIMULUS = 0.011  # the Recovery Act's contracts, grants and loans, as a shift in ln g (appendix F)
HORIZONS = (1, 4, 8)
POLICIES = {"fiscal": "fiscal stimulus alone", "fiscal_monetary": "with monetary support"}
EASING = HoldRate(quarters=8, max_cut=1.0, max_shock=2.0)  # algorithm 3


@dataclass(frozen=True, eq=False, repr=False)
class Multipliers(Result):
    """The result of `multipliers`.

    Attributes
    ----------
    experiments
        Four experiments, by ("ex_ante" or "ex_post", "fiscal" or "fiscal_monetary").
    """

    experiments: Mapping[tuple[str, str], Experiment]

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
        return repr(self.table().round(2))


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
        A sunspot path as in `ForceRegimes`. It is imposed ex post, and its first regime ex ante.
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
    path: list[Intervention] = [] if regimes is None else [ForceRegimes(regimes)]
    first: list[Intervention] = []
    if regimes is not None:
        first = [
            ForceRegimes(
                regimes[:1] if not isinstance(regimes, str) or regimes.isdigit() else regimes
            )
        ]
    sides = {
        ("ex_ante", "fiscal"): ([*first, quiet, more], [*first, quiet]),
        ("ex_ante", "fiscal_monetary"): ([*first, quiet, more, EASING], [*first, quiet]),
        ("ex_post", "fiscal"): (path, [*path, less]),
        ("ex_post", "fiscal_monetary"): (path, [*path, less, quiet]),
    }
    return Multipliers(
        {
            key: counterfactual(
                points,
                *pair,
                start=start,
                quarters=max(HORIZONS),
                ex_post=key[0] == "ex_post",
                paths=paths,
                mean_state=True,
                seed=seed,
            )
            for key, pair in sides.items()
        }
    )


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
