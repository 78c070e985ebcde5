"""Find damage in a posterior of format 1 or 2, which has no checksum but says much twice."""

from typing import Any

import numpy as np

from zlbest.estimation.priors import Prior
from zlbest.estimation.target import Target

_AGREE = 1e-8  # relative; releases and processors round these sums differently by about 1e-13
_ZEROS = 64  # in a row: a disk's sector


def prior_draws(target: Target) -> np.ndarray:
    """The draws of a file's `prior` group, by (draw, parameter)."""
    priors = target.priors.values()
    uniform = np.random.default_rng(target.seed).random((len(priors), 2000))
    return np.array([prior.quantile(u) for prior, u in zip(priors, uniform, strict=True)]).T


@np.errstate(all="ignore")
def require_consistent(fields: dict[str, Any], prior: np.ndarray, data: np.ndarray) -> None:
    """Raise a ValueError unless a Posterior's `fields` fit each other and the other groups."""
    target, values, logs = fields["target"], fields["values"], fields["logs"]
    if not np.array_equal(data, target.specification.observations.values, equal_nan=True):
        raise ValueError("its two copies of the data differ")
    expected = prior_draws(target)
    if np.median(np.abs(prior - expected) / expected.std(axis=0), axis=0).max() > _AGREE:
        raise ValueError("its priors do not give its draws from them")
    if not _densities_fit(target, values.reshape(-1, values.shape[3]), logs.reshape(-1, 2)):
        raise ValueError("its draws do not have the densities stored with them")
    if (labels := fields.get("labels")) is not None and labels.min() < 0:
        raise ValueError("its modes are misnumbered")
    if (correction := fields.get("correction")) is not None:
        spread = np.arange(len(correction.chosen)) * (np.sqrt(5) - 1) / 2 % 1 * logs[..., 0].size
        if (correction.chosen != spread.astype(int)).any() or _is_wiped(correction.log_weights):
            raise ValueError("its correction has lost values")
    if (replicated := fields.get("replicated")) is not None:
        for samples in np.moveaxis(replicated, 2, 0):
            if (np.abs(samples) > 1e100).any() or _is_wiped(samples):
                raise ValueError("its simulated samples have lost values")


def _is_wiped(values: np.ndarray) -> bool:
    """Whether zeros come in one or two long runs. A rate at a bound of zero has many spells."""
    runs = np.diff(np.flatnonzero(np.concatenate([[1], values.ravel(), [1]]))) - 1
    runs = runs[runs > 0]
    return bool(1 <= len(runs) <= 2 and runs.min() >= _ZEROS and runs.sum() < values.size)


def _densities_fit(target: Target, values: np.ndarray, logs: np.ndarray) -> bool:
    """A draw's log posterior less its log-likelihood is its log prior on the real line."""
    solved = logs[:, 0] != -np.inf  # a walker may start where there is no likelihood
    values, logs = values[solved], logs[solved]
    if not (np.isfinite(values).all() and np.isfinite(logs).all()):
        return False
    total, allowed = np.zeros(len(values)), _AGREE * (1 + np.abs(logs[:, 1]))
    for prior, column in zip(target.priors.values(), values.T, strict=True):
        low, high = prior.support
        if not ((low < column) & (column < high)).all():  # the sampler rejects the ends
            return False
        distinct, places = np.unique(column, return_inverse=True)
        total += np.array([_log_prior(prior, value) for value in distinct.tolist()])[places]
        # Near an end of the support, a value keeps few digits of its distance from there.
        allowed += 1e3 * np.spacing(np.abs(column)) / np.minimum(column - low, high - column)
    gaps = logs[:, 0] - logs[:, 1] - total
    # Releases may differ in a prior's constant.
    return bool((np.abs(gaps - np.median(gaps)) <= allowed).all())


def _log_prior(prior: Prior, value: float) -> float:
    return prior.log_density(value) + prior.from_real(prior.to_real(value))[1]
