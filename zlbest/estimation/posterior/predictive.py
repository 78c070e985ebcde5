"""Posterior predictive checks: could the estimated model have produced data like these?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zlbest._warnings import held_warnings
from zlbest.errors import SolutionError
from zlbest.estimation.target import Target

_PATHS = 16


@dataclass(frozen=True)
class Replicator:
    """Samples by (path, quarter, observable) simulated at a draw, with gaps and errors."""

    target: Target

    def __call__(self, point: np.ndarray) -> np.ndarray:
        seen, key = self.target.specification.observations, self.target.key(point)
        try:
            solution = self.target.specification.solve(self.target.values(point))
            with held_warnings():
                outputs = solution.ergodic_paths(len(seen.quarters), _PATHS, key)[1]
        except SolutionError:
            return np.empty((0, *seen.values.shape))
        samples = outputs[seen.rows].T
        noise = np.random.default_rng(key + 1).standard_normal(samples.shape) * seen.sd(solution)
        return seen.as_data(solution, samples + noise) + 0 * seen.values


def _statistics(samples: np.ndarray) -> dict[str, np.ndarray]:
    mean, variance = np.nanmean(samples, axis=1), np.nanvar(samples, axis=1)
    centred = samples - mean[:, None]
    persistence = np.nanmean(centred[:, 1:] * centred[:, :-1], axis=1) / variance
    lowest = np.nanmin(samples, axis=1)
    return {
        "mean": mean,
        "sd": np.sqrt(variance),
        "autocorrelation": persistence,
        "minimum": lowest,
    }


def compare(data: pd.DataFrame, samples: np.ndarray) -> pd.DataFrame:
    """Each statistic of the data beside its 90% predictive band, and its rank among draws."""
    usable = (data.notna() & data.shift().notna()).any().to_numpy()
    actual, simulated = (
        _statistics(data.to_numpy()[None, :, usable]),
        _statistics(samples[..., usable]),
    )
    rows = {
        (name, statistic): [
            value[0, k],
            *np.quantile(draws, [0.05, 0.95]),
            (draws < value[0, k]).mean(),
        ]
        for k, name in enumerate(data.columns[usable])
        for statistic, value in actual.items()
        for draws in [simulated[statistic][:, k]]
    }
    index = pd.MultiIndex.from_tuples(rows, names=["observable", "statistic"])
    return pd.DataFrame(list(rows.values()), index, ["data", "q05", "q95", "share_below"])
