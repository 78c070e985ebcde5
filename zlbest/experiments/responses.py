"""Generalised impulse responses and forecasts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from zlbest.experiments.comparison import Experiment, Interventions, at_bound, bands, counterfactual
from zlbest.experiments.interventions import AddShock
from zlbest.experiments.sources import Source
from zlbest.model import Model
from zlbest.results import Result


def impulse_response(
    source: Source,
    shock: str,
    size: float = 1.0,
    *,
    start: str | pd.Period | None = None,
    quarters: int = 20,
    paths: int = 4000,
    seed: int = 0,
) -> Experiment:
    """Shift one shock in the first quarter, along each of many paths.

    This is algorithm 2 of Aruoba and Schorfheide (2013), without its division by `size`.

    Parameters
    ----------
    source
        A `Solution`, to start from its ergodic set; a `Filtered` or `Smoothed` history; a
        `Posterior`; or a list from `posterior_histories`.
    shock
        The shock's name in the model file.
    size
        The shift, in standard deviations.
    start
        The first quarter, such as "2009Q1". It needs a history that holds the quarter before.
    quarters
        The length of the response.
    paths
        The number of simulated futures, shared among the parameter draws.
    seed
        The seed of the random numbers.

    Returns
    -------
    Experiment
        Its `effect` is the response.
    """
    return counterfactual(
        source, AddShock(shock, size), start=start, quarters=quarters, paths=paths, seed=seed
    )


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    """The result of `forecast`.

    Attributes
    ----------
    quarters
        The quarters that are forecast.
    paths
        Every variable by (draw, quarter, path), as an xarray dataset.
    """

    model: Model
    quarters: pd.Index
    paths: xr.Dataset

    def __repr__(self) -> str:
        return (
            f"<Forecast of {self.model.name}, quarters {self.quarters[0]} to {self.quarters[-1]}>"
        )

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
) -> Forecast:
    """Simulate the future.

    Parameters
    ----------
    source
        A `Solution`, to start from its ergodic set; a `Filtered` or `Smoothed` history; a
        `Posterior`; or a list from `posterior_histories`.
    scenario
        An intervention, or a list of them, to forecast under.
    start
        The first quarter to forecast; by default the one after the sample.
    quarters
        The horizon.
    paths
        The number of simulated futures, shared among the parameter draws.
    seed
        The seed of the random numbers.

    Returns
    -------
    Forecast
        Paths, fans and the probability of the bound.
    """
    result = counterfactual(
        source, scenario, start=start, quarters=quarters, paths=paths, seed=seed
    )
    return Forecast(result.model, result.quarters, result.scenario)
