"""Run an economy twice on the same random numbers: with and without interventions."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from zlbest._names import unused
from zlbest._warnings import warn
from zlbest.errors import InputError
from zlbest.experiments.running import (
    TOLERATED_LOST,
    Interventions,
    Run,
    labelled,
    listed,
    paths_each,
    run_sides,
    survivors,
    warn_if_outside,
)
from zlbest.experiments.sources import Source, make_course, over_draws, points_of, solution_of
from zlbest.kernels.random import stream_key
from zlbest.model import Model
from zlbest.results import Result
from zlbest.solvers.solution import EulerError


def at_bound(paths: xr.Dataset, model: Model) -> np.ndarray:
    """Where an experiment's paths are at the bound, by (draw, quarter, path)."""
    return paths[unused("at_bound", model.variables + model.shocks)].to_numpy()


def bands(values: np.ndarray, index: pd.Index, band: float) -> pd.DataFrame:
    """Median and central band of values by (draw, quarter, path), over draws and paths."""
    if not 0 < band < 1:
        raise InputError(f"a band must be between 0 and 1, not {band}")
    quantiles = np.quantile(values, [0.5, (1 - band) / 2, (1 + band) / 2], axis=(0, 2))
    return pd.DataFrame(quantiles.T, index, ["median", "lower", "upper"])


@dataclass(frozen=True, eq=False, repr=False)
class Experiment(Result):
    """An economy with and without interventions, as returned by `counterfactual`.

    A draw is a set of parameter values. With one draw, bands show the spread across paths. With
    many they are credible bands: ex ante for the median path, ex post for the one true history.

    Attributes
    ----------
    quarters
        The quarters of the experiment.
    scenario, baseline
        Every variable and shock by (draw, quarter, path), as xarray datasets.
    """

    model: Model
    quarters: pd.Index
    ex_post: bool
    scenario: xr.Dataset
    baseline: xr.Dataset
    first_run: Run = field(repr=False)

    def __repr__(self) -> str:
        return (
            f"<Experiment on {self.model.name}, quarters {self.quarters[0]} to {self.quarters[-1]}>"
        )

    def _summary(self, draws: np.ndarray | list[np.ndarray], band: float) -> pd.DataFrame:
        """Each draw's values are by (quarter, path); draws may differ in their number of paths."""
        if len(draws) > 1 and not self.ex_post:
            draws = [np.median(own, axis=1, keepdims=True) for own in draws]
        return bands(np.hstack(list(draws))[None], self.quarters, band)

    def _pair(self, variable: str) -> tuple[np.ndarray, np.ndarray]:
        shared = [str(name) for name in self.scenario.data_vars if name in self.baseline]
        self.model.check_name(variable, "variable", shared)
        return self.scenario[variable].to_numpy() * 1.0, self.baseline[variable].to_numpy() * 1.0

    def effect(self, variable: str, *, percent: bool = False, band: float = 0.9) -> pd.DataFrame:
        """Scenario less baseline.

        Parameters
        ----------
        variable
            The name of a variable or shock.
        percent
            Whether to give 100 times the log ratio, in place of the difference in the variable's
            units.
        band
            The probability that the central band holds.

        Returns
        -------
        pandas.DataFrame
            By quarter: `median`, `lower` and `upper`.
        """
        scenario, baseline = self._pair(variable)
        if not percent:
            return self._summary(scenario - baseline, band)
        if not is_level(self, variable):
            raise InputError(f"{variable} is not always positive, so it has no percent change")
        kept = _positive_paths(scenario, baseline)
        if lost := np.count_nonzero(~kept):
            notice = f"{lost:,} of {kept.size:,} paths take {variable} to zero or below"
            notice = f"{self.model.name}: {notice}; those are left out of its percent change"
            warn(notice, stacklevel=2)
        changes = [
            100 * np.log(new[:, own] / old[:, own])
            for new, old, own in zip(scenario, baseline, kept, strict=True)
            if own.any()
        ]
        return self._summary(changes, band)

    def multiplier(self, *, band: float = 0.9) -> pd.DataFrame:
        """The cumulative change in output over that in spending, both in levels.

        Parameters
        ----------
        band
            The probability that the central band holds.

        Returns
        -------
        pandas.DataFrame
            By horizon in quarters: `median`, `lower` and `upper`.
        """
        trend = self.model.find_role("trend_growth")
        levels = np.exp(np.cumsum(self._pair(trend), axis=2) / 100) if trend else 1.0
        output, spending = (
            np.subtract(
                *(np.array(self._pair(self.model.role(role, "a multiplier"))) * levels)
            ).cumsum(axis=1)
            for role in ("output", "spending")
        )
        if (spending == 0).any():
            raise InputError(
                "spending is the same with and without the intervention: no multiplier"
            )
        horizons = pd.RangeIndex(1, len(self.quarters) + 1, name="horizon")
        return self._summary(output / spending, band).set_axis(horizons)

    @property
    def euler_error(self) -> EulerError:
        """At the states that the scenario visits (under the first parameter draw)."""
        inputs = self.first_run.inputs.reshape(len(self.first_run.inputs), -1)
        picks = np.random.default_rng(0).permutation(inputs.shape[1])[:512]
        return self.first_run.solution.error_at(inputs[:, picks])


def _positive_paths(scenario: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    return np.asarray((np.minimum(scenario, baseline) > 0).all(axis=1))


def is_level(experiment: Experiment, variable: str) -> bool:
    """Whether it has percent changes. A linear model can take a level below zero on a few paths."""
    return bool(_positive_paths(*experiment._pair(variable)).mean() >= 1 - TOLERATED_LOST)


def counterfactual(
    source: Source,
    scenario: Interventions = (),
    baseline: Interventions = (),
    *,
    start: str | pd.Period | None = None,
    quarters: int | None = None,
    ex_post: bool = False,
    paths: int = 4000,
    mean_state: bool = False,
    seed: int = 0,
) -> Experiment:
    """Run the economy under a scenario and under a baseline, on the same random numbers.

    Parameters
    ----------
    source
        A `Solution`, to start from its ergodic set; a `Filtered` or `Smoothed` history; a
        `Posterior`; or a list from `posterior_histories`.
    scenario
        An intervention, or a list of them.
    baseline
        The same for the economy to compare with; by default none.
    start
        The first quarter, such as "2009Q1". It needs a history that holds the quarter before.
        A `Solution` takes "steady_state", to start there with shocks from the first quarter on.
    quarters
        The length: by default 20, or ex post the rest of the sample.
    ex_post
        Whether to use the shocks extracted from the data, in place of drawing future ones.
    paths
        The number of simulated futures, shared among the parameter draws.
    mean_state
        Whether all paths start from the mean state, in place of draws from its distribution.
    seed
        The seed of the random numbers.

    Returns
    -------
    Experiment
        Both economies, and the effects.
    """
    points = points_of(source, seed)
    model = solution_of(points[0]).model
    each, runs = paths_each(model, paths, quarters, len(points)), []
    with over_draws(len(points)):
        for k, point in enumerate(points):
            rules, course = make_course(
                point, start, quarters, ex_post, each, mean_state, stream_key(seed, k)
            )
            runs.append(run_sides(rules, course, [listed(scenario), listed(baseline)], ex_post))
    runs = survivors(runs, model.name)
    warn_if_outside(runs)
    changed, unchanged = (labelled(list(side), course.quarters) for side in zip(*runs, strict=True))
    return Experiment(model, course.quarters, ex_post, changed, unchanged, runs[0][0])
