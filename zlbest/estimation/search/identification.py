"""What the priors allow, and which parameters the data leave where the priors put them."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from zlbest.estimation.priors import Prior
from zlbest.estimation.search.start import prior_shape
from zlbest.estimation.target import Target

_MUCH = 0.1  # of a prior's mass; cutting this from one tail moves a normal mean by 0.2 sd
# Central differences of this step, in prior sds, have errors near 1e-8 of the scores.
_STEP, _FLAT = 1e-4, 1e-6
# A posterior within these of its prior, in normal scores, has learned under 0.03 nats.
_SAME_MEAN, _SAME_SD = 0.2, 0.1


def cut_share(prior: Prior) -> float:
    """The share of the distribution that lies outside the prior's bounds."""
    middle = float(prior.quantile(np.array(0.5)))
    whole = replace(prior, lower=-math.inf, upper=math.inf)
    return max(0.0, 1 - math.exp(whole.log_density(middle) - prior.log_density(middle)))


def prior_table(priors: Mapping[str, Prior]) -> pd.DataFrame:
    rows = [[p.shape, p.mean, p.sd, *p.support, cut_share(p)] for p in priors.values()]
    return pd.DataFrame(rows, list(priors), ["shape", "mean", "sd", "lower", "upper", "cut_off"])


def cut_priors(priors: Mapping[str, Prior]) -> list[str]:
    return [
        f"The range of {name}, ({prior.support[0]:.4g}, {prior.support[1]:.4g}), cuts off "
        f"{share:.0%} of its prior, {prior.shape} with mean {prior.mean:.4g} and sd "
        f"{prior.sd:.4g}; the prior that is used has another mean and sd."
        for name, prior in priors.items()
        if (share := cut_share(prior)) > _MUCH
    ]


def flat_parameters(target: Target, points: np.ndarray) -> list[str]:
    """Those in a direction along which no quarter's likelihood changes, at each of `points`.

    This is the rank condition of Rothenberg (1971), on the quarters' scores. It needs a
    deterministic likelihood, and more quarters than parameters.
    """
    steps, verdicts = _STEP * prior_shape(target).factor, []
    for point in points:
        sides = [target.terms(point + sign * step)[1:] for step in steps for sign in (1, -1)]
        if min(map(np.count_nonzero, sides)) <= len(steps):
            continue
        scores = (np.array(sides[::2]) - sides[1::2]) / (2 * _STEP)
        sizes = np.linalg.norm(scores, axis=1, keepdims=True)
        scores = np.where(sizes > _FLAT, scores / (sizes + 1e-300), 0.0)
        directions, values, _ = np.linalg.svd(scores, full_matrices=False)
        verdicts.append(np.linalg.norm(directions[:, values < _FLAT], axis=1) > 0.01)
    flat = np.all(verdicts, axis=0) if verdicts else np.zeros(len(steps), bool)
    return [name for name, verdict in zip(target.priors, flat, strict=True) if verdict]


def unmoved_parameters(priors: Mapping[str, Prior], draws: pd.DataFrame) -> list[str]:
    """Those whose draws cannot be told from their prior's."""
    grid, found = np.linspace(-5, 5, 101), []
    for name, prior in priors.items():
        scores = np.interp(draws[name], prior.quantile(ndtr(grid)), grid)
        if abs(scores.mean()) < _SAME_MEAN and abs(scores.std() - 1) < _SAME_SD:
            found.append(name)
    return found
