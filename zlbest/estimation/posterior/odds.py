"""Compare estimations by their marginal likelihoods."""

import numpy as np
import pandas as pd
from scipy.special import softmax

from zlbest._warnings import warn
from zlbest.errors import InputError
from zlbest.estimation.posterior.result import Posterior


def posterior_odds(**posteriors: Posterior) -> pd.DataFrame:
    """Compare estimations on the same data, at equal prior odds.

    Parameters
    ----------
    **posteriors : Posterior
        Two or more finished estimations, by the names to show.

    Returns
    -------
    pandas.DataFrame
        For each, its log marginal likelihood, its log odds against the first, their standard
        errors, and its probability.
    """
    if len(posteriors) < 2:
        raise InputError("posterior odds need two or more posteriors")
    first = next(iter(posteriors.values()))
    data = first.data.sort_index(axis=1)
    if not all(item.data.sort_index(axis=1).equals(data) for item in posteriors.values()):
        raise InputError("posterior odds need estimations on the same data")
    seen = [item.target.specification.observations for item in posteriors.values()]
    if len({(item.presample, item.conventions.at_bound) for item in seen}) > 1:
        raise InputError("posterior odds need estimations with the same presample and --at-bound")
    logs = np.array([item.log_marginal_likelihood for item in posteriors.values()])
    errors = np.array([item.log_marginal_likelihood_se for item in posteriors.values()])
    for name, item in posteriors.items():
        for problem in item.problems:
            warn(f"{name}: {problem}", stacklevel=2)
    columns = {
        "log_marginal_likelihood": logs,
        "standard_error": errors,
        "log_odds": logs - logs[0],
        "log_odds_se": np.append(0.0, np.hypot(errors[1:], errors[0])),
        "probability": softmax(logs),
    }
    return pd.DataFrame(columns, list(posteriors))
