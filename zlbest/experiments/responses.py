"""Generalised impulse responses."""

import pandas as pd

from zlbest.experiments.comparison import Experiment, counterfactual
from zlbest.experiments.interventions import AddShock
from zlbest.experiments.sources import Source


def impulse_response(
    source: Source,
    shock: str,
    size: float = 1.0,
    *,
    start: str | pd.Period | None = None,
    quarters: int = 20,
    paths: int = 4000,
    mean_state: bool = False,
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
        A `Solution` takes "steady_state", to start there with shocks from the first quarter on.
    quarters
        The length of the response.
    paths
        The number of simulated futures, shared among the parameter draws.
    mean_state
        Whether all paths start from the mean state, in place of draws from its distribution.
    seed
        The seed of the random numbers.

    Returns
    -------
    Experiment
        Its `effect` is the response.
    """
    return counterfactual(
        source,
        AddShock(shock, size),
        start=start,
        quarters=quarters,
        paths=paths,
        mean_state=mean_state,
        seed=seed,
    )
