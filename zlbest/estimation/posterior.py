"""A sampled posterior: summaries, diagnostics and its NetCDF file."""

import json
import math
import os
import warnings
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from zlbest._files import replacing, require_version
from zlbest.errors import InputError, ZlbestWarning
from zlbest.estimation import checkpoint, predictive
from zlbest.estimation.evidence import Evidence
from zlbest.estimation.priors import Prior
from zlbest.estimation.sampler import Chain
from zlbest.estimation.target import Target
from zlbest.results import Result
from zlbest.solvers.solution import Solution

NAME = "posterior.nc"
FORMAT_VERSION = 1
MAX_R_HAT, MIN_ESS, MIN_STEPS, MAX_UNSOLVED = 1.1, 200, 30, 0.05


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # its notice of a coming major version
        import arviz
    return arviz


def burn_in(steps: int) -> int:
    return steps // 4


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """Draws after the burn-in, by (ensemble, walker, step, parameter), and what is known of them.

    `rejections` counts proposals with no solution, by reason, out of `proposals`. While a run is
    unfinished it has no marginal likelihood and no predictive samples.
    """

    target: Target
    values: np.ndarray
    logs: np.ndarray  # the last axis is (log posterior on the real line, log-likelihood)
    rejections: dict[str, int]
    proposals: int
    likelihood_sd: float
    evidence: Evidence | None = None
    replicated: np.ndarray | None = None

    @classmethod
    def of(cls, chain: Chain) -> "Posterior":
        target, skip = chain.tuning.target, burn_in(chain.steps) + (chain.steps > 0)
        points, logs = (array[:, skip:].swapaxes(1, 2) for array in (chain.points, chain.logs))
        flat = [
            list(target.values(point).values()) for point in points.reshape(-1, points.shape[3])
        ]
        count = chain.steps * points.shape[0] * points.shape[1]
        sd = chain.tuning.likelihood_sd
        return cls(target, np.reshape(flat, points.shape), logs, chain.rejections, count, sd)

    def __repr__(self) -> str:
        return f"<Posterior of {self.target.specification.name}: {len(self.draws):,} draws>"

    @property
    def priors(self) -> dict[str, Prior]:
        return dict(self.target.priors)

    @property
    def particles(self) -> int:
        return self.target.particles

    @property
    def data(self) -> pd.DataFrame:
        seen = self.target.specification.observations
        return pd.DataFrame(seen.values, seen.quarters, seen.names)

    @cached_property
    def draws(self) -> pd.DataFrame:
        return pd.DataFrame(
            self.values.reshape(-1, self.values.shape[3]), columns=list(self.priors)
        )

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Mean, sd, 90% interval, effective sample size and R-hat of each parameter.

        Walkers of one ensemble interact, so R-hat compares whole ensembles and their two halves.
        """
        arviz, rows = _arviz(), {}
        for name, values in zip(self.priors, np.moveaxis(self.values, 3, 0), strict=True):
            ensembles, _, steps = values.shape
            ess, r_hat = 0.0, math.inf
            if steps >= 4:
                # Over a few steps the estimator can exceed the number of distinct draws.
                ess = min(float(arviz.ess(values.reshape(-1, steps))), len(np.unique(values)))
                r_hat = float(arviz.rhat(values.swapaxes(1, 2).reshape(ensembles, -1)))
            rows[name] = [
                values.mean(),
                values.std(),
                *np.quantile(values, [0.05, 0.95]),
                ess,
                r_hat,
            ]
        return pd.DataFrame(rows, ["mean", "sd", "q05", "q95", "ess", "r_hat"]).T

    @property
    def converged(self) -> bool:
        mixed = (self.summary["r_hat"] < MAX_R_HAT) & (self.summary["ess"] >= MIN_ESS)
        return bool(mixed.all()) and self.values.shape[2] >= MIN_STEPS

    @property
    def log_marginal_likelihood(self) -> float:
        return self._finished.log_marginal_likelihood

    @property
    def log_marginal_likelihood_se(self) -> float:
        return self._finished.standard_error

    @property
    def _finished(self) -> Evidence:
        if self.evidence is None:
            raise InputError("this run is unfinished, so it has no marginal likelihood yet")
        return self.evidence

    @property
    def problems(self) -> list[str]:
        """What a reader should know before using the numbers."""
        found = []
        if not self.converged:
            found.append(
                f"The chain has not converged: R-hat is up to {self.summary['r_hat'].max():.2f} "
                f"and the effective sample size down to {self.summary['ess'].min():.0f}, over "
                f"{self.values.shape[2]} kept steps (wanted: below {MAX_R_HAT}, at least "
                f"{MIN_ESS}, and at least {MIN_STEPS}). Resume it with more steps."
            )
        if self.evidence is not None and self.evidence.unsolved > MAX_UNSOLVED:
            found.append(
                "Parameter values with no solution cut into the posterior: "
                f"{self.evidence.unsolved:.0%} of draws from a distribution fitted to it have none."
            )
        if self.likelihood_sd > 2:
            found.append(
                f"The log-likelihood's sd is {self.likelihood_sd:.1f}; use more particles."
            )
        return found

    def predictive_check(self) -> pd.DataFrame:
        """Statistics of the data beside their 90% bands in samples simulated from the posterior."""
        if self.replicated is None or not len(self.replicated):
            raise InputError("this posterior has no simulated samples")
        return predictive.compare(self.data, self.replicated)

    def solution(self, values: dict[str, float] | None = None) -> Solution:
        """The model solved as in the estimation, at `values` or else at the posterior mean."""
        return self.target.specification.solve(
            self.draws.mean().to_dict() if values is None else values
        )

    def _groups(self) -> dict[str, xr.Dataset]:
        walkers = self.values.shape[1]

        def group(names: list[str], array: np.ndarray) -> xr.Dataset:
            # Each walker's steps stay together, so that ArviZ sees their autocorrelation.
            columns = np.moveaxis(array.reshape(len(array), -1, len(names)), 2, 0)
            coordinates = {"chain": np.arange(len(array)), "draw": np.arange(columns.shape[2])}
            variables = {n: (("chain", "draw"), c) for n, c in zip(names, columns, strict=True)}
            return xr.Dataset(variables, coordinates)

        uniform = np.random.default_rng(self.target.seed).random((len(self.priors), 2000))
        prior = np.array(
            [p.quantile(u) for p, u in zip(self.priors.values(), uniform, strict=True)]
        )
        quarters = {"quarter": [str(quarter) for quarter in self.data.index]}
        groups = {
            "posterior": group(list(self.priors), self.values),
            "sample_stats": group(["lp", "total_log_likelihood"], self.logs),
            "prior": group(list(self.priors), prior.T[None]),
            "observed_data": xr.Dataset(
                {n: ("quarter", c.to_numpy()) for n, c in self.data.items()}, quarters
            ),
        }
        if self.replicated is not None:
            pairs = zip(self.data, np.moveaxis(self.replicated, 2, 0), strict=True)
            samples = {name: (("chain", "draw", "quarter"), array[None]) for name, array in pairs}
            coordinates = {"chain": [0], "draw": np.arange(len(self.replicated)), **quarters}
            groups["posterior_predictive"] = xr.Dataset(samples, coordinates)
        facts = {
            "rejections": self.rejections,
            "proposals": self.proposals,
            "likelihood_sd": self.likelihood_sd,
        }
        groups["posterior"].attrs = {
            "format_version": FORMAT_VERSION,
            "walkers": walkers,
            "target": checkpoint.describe(self.target),
            "sampling": json.dumps({**facts, "evidence": self.evidence and asdict(self.evidence)}),
        }
        return groups

    def to_arviz(self) -> Any:
        """An InferenceData under ArviZ 0.x and a DataTree under 1.x; a chain is one ensemble."""
        arviz = _arviz()
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(**self._groups())
        return xr.DataTree.from_dict(self._groups())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file that `load_posterior` and `arviz.from_netcdf` read."""
        with replacing(Path(path)) as draft:
            xr.DataTree.from_dict(self._groups()).to_netcdf(draft, engine="h5netcdf")


def load_posterior(path: str | os.PathLike[str]) -> Posterior:
    """Read a saved posterior, or the folder of an estimation, which may still be running."""
    path = Path(path)
    if path.is_dir():
        path = path / (NAME if (path / NAME).exists() else checkpoint.NAME)
    if not path.is_file():
        raise InputError(f"{path} does not exist")
    if path.suffix == ".npz":
        return Posterior.of(checkpoint.load(path)[0])
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            attributes = tree["posterior"].attrs
            require_version(path, attributes["format_version"], FORMAT_VERSION)
            target, facts = (
                checkpoint.restore(attributes["target"]),
                json.loads(attributes["sampling"]),
            )

            def stacked(group: str, names: Any) -> np.ndarray:
                return np.stack([tree[group][name].to_numpy() for name in names], axis=-1)

            values, logs = (
                array.reshape(len(array), attributes["walkers"], -1, array.shape[2])
                for array in (
                    stacked("posterior", target.priors),
                    stacked("sample_stats", ["lp", "total_log_likelihood"]),
                )
            )
            names, replicated = target.specification.observations.names, None
            if "posterior_predictive" in tree:
                replicated = stacked("posterior_predictive", names)[0]
        facts["evidence"] = facts["evidence"] and Evidence(**facts["evidence"])
        return Posterior(target, values, logs, replicated=replicated, **facts)
    except InputError:
        raise
    except (OSError, KeyError, ValueError) as problem:
        raise InputError(f"{path} is damaged or is not a zlbest posterior ({problem})") from None


def posterior_odds(**posteriors: Posterior) -> pd.DataFrame:
    """Compare estimations on the same data, at equal prior odds; log odds are against the first."""
    if len(posteriors) < 2:
        raise InputError("posterior odds need two or more posteriors")
    first = next(iter(posteriors.values()))
    data = first.data.sort_index(axis=1)
    if not all(item.data.sort_index(axis=1).equals(data) for item in posteriors.values()):
        raise InputError("posterior odds need estimations on the same data")
    logs = np.array([item.log_marginal_likelihood for item in posteriors.values()])
    errors = np.array([item.log_marginal_likelihood_se for item in posteriors.values()])
    for name, item in posteriors.items():
        for problem in item.problems:
            warnings.warn(f"{name}: {problem}", ZlbestWarning, stacklevel=2)
    columns = {
        "log_marginal_likelihood": logs,
        "standard_error": errors,
        "log_odds": logs - logs[0],
        "log_odds_se": np.append(0.0, np.hypot(errors[1:], errors[0])),
        "probability": softmax(logs),
    }
    return pd.DataFrame(columns, list(posteriors))
