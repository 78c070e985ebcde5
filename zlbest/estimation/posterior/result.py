"""A sampled posterior: its summaries and diagnostics."""

import math
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zlbest._files import write_files
from zlbest._ownership import POSTERIOR
from zlbest.display.cells import latex
from zlbest.errors import InputError
from zlbest.estimation.posterior import predictive, storage
from zlbest.estimation.posterior._arviz import load_arviz
from zlbest.estimation.priors import Prior
from zlbest.estimation.runtime import journal
from zlbest.estimation.sampling import checkpoint
from zlbest.estimation.sampling.correction import Correction, corrected_ess
from zlbest.estimation.sampling.evidence import Evidence
from zlbest.estimation.sampling.sampler import Chain
from zlbest.estimation.search import identification, modes
from zlbest.estimation.search.screening import POOR_GUIDE
from zlbest.estimation.target import Target
from zlbest.filters.accuracy import MATERIAL_POINTS
from zlbest.results import Result, written
from zlbest.solvers.solution import Solution

NAME = POSTERIOR
MAX_R_HAT, MIN_ESS, MIN_STEPS, MAX_UNSOLVED = 1.05, 200, 30, 0.05


def kept(history: np.ndarray) -> np.ndarray:
    """A chain's array without its start and first quarter, by (ensemble, walker, step, ...)."""
    steps = history.shape[1] - 1
    return history[:, steps // 4 + (steps > 0) :].swapaxes(1, 2)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """Draws from a posterior, and what is known of them.

    Attributes
    ----------
    target : Target
        The model, data, priors and filter that were sampled.
    values : numpy.ndarray
        The chain after its burn-in, by (ensemble, walker, step, parameter), before any correction.
    logs : numpy.ndarray
        Likewise, the log posterior on the real line and the log-likelihood.
    rejections : dict
        The number of proposals with no likelihood, by reason.
    proposals : int
        The number of all proposals.
    likelihood_sd : float
        The sd of the sampled log-likelihood over seeds; 0 for a deterministic filter.
    evidence : Evidence or None
        The marginal likelihood; None while the run is unfinished.
    replicated : numpy.ndarray or None
        Simulated samples by (sample, quarter, observable); None while the run is unfinished.
    labels : numpy.ndarray or None
        The mode of each of `values`, from 0.
    correction : Correction or None
        The importance weights from the deterministic likelihood to the particle one.
    flat : tuple of str
        The parameters in a direction along which the likelihood does not change.
    notices : tuple of str
        What the check of the data against the estimated model found.
    solver_error : float
        The mean error that a global solver leaves in the log-likelihood, at a few draws.
    surrogate_worth : float
        What a draw from the quick stand-in for a global likelihood was worth, as a share of one
        from the posterior; NaN if none was tried.
    """

    target: Target
    values: np.ndarray
    logs: np.ndarray
    rejections: dict[str, int]
    proposals: int
    likelihood_sd: float
    evidence: Evidence | None = None
    replicated: np.ndarray | None = None
    labels: np.ndarray | None = None
    correction: Correction | None = None
    flat: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    solver_error: float = math.nan
    surrogate_worth: float = math.nan

    @classmethod
    def of(cls, chain: Chain) -> "Posterior":
        """The posterior as far as a chain has sampled it.

        Parameters
        ----------
        chain : Chain
            A sampler's state, finished or not.

        Returns
        -------
        Posterior
            With no marginal likelihood, correction or simulated samples.
        """
        tuning, points = chain.tuning, kept(chain.points)
        values = np.empty(points.shape)
        for k, prior in enumerate(tuning.target.priors.values()):
            distinct, places = np.unique(points[..., k], return_inverse=True)
            column = np.array([prior.from_real(u)[0] for u in distinct.tolist()])
            values[..., k] = column[places].reshape(points.shape[:3])
        return cls(
            *(tuning.target, values, kept(chain.logs), chain.rejections),
            proposals=chain.steps * points.shape[0] * points.shape[1],
            likelihood_sd=tuning.likelihood_sd,
            labels=modes.label_modes(points, [item.mixture for item in tuning.proposals]),
            surrogate_worth=tuning.surrogate_worth,
        )

    def __repr__(self) -> str:
        return f"<Posterior of {self.target.specification.name}: {len(self.draws):,} draws>"

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each estimated parameter."""
        return dict(self.target.priors)

    @property
    def prior_table(self) -> pd.DataFrame:
        """Each prior's shape, mean, sd and support, and the share that its bounds cut off."""
        return identification.prior_table(self.priors)

    @property
    def particles(self) -> int:
        """The sampler's number of particles; 0 for a deterministic filter."""
        return self.target.particles

    @property
    def data(self) -> pd.DataFrame:
        """The data of the estimation."""
        return self.target.specification.data

    @cached_property
    def draws(self) -> pd.DataFrame:
        """Equally weighted draws; after a correction, resampled by its weights."""
        flat = self.values.reshape(-1, self.values.shape[3])
        if self.correction is not None:
            flat = flat[self.correction.resampled]
        return pd.DataFrame(flat, columns=list(self.priors))

    @cached_property
    def uncorrected_summary(self) -> pd.DataFrame:
        """The `summary` of the chain as it was sampled."""
        arviz, rows = load_arviz(), {}
        for name, values in zip(self.priors, np.moveaxis(self.values, 3, 0), strict=True):
            ensembles, _, steps = values.shape
            ess, r_hat = 0.0, math.inf
            if steps >= 4 and np.ptp(values, axis=(1, 2)).all():
                with np.errstate(all="ignore"):
                    ess = float(arviz.ess(values.reshape(-1, steps)))
                    # Walkers interact, so R-hat compares whole ensembles and their two halves.
                    r_hat = float(arviz.rhat(values.swapaxes(1, 2).reshape(ensembles, -1)))
                # Over a few steps the estimator can exceed the number of distinct draws.
                ess = min(ess, len(np.unique(values)))
            rows[name] = [*_moments(values), ess, r_hat]
        return pd.DataFrame(rows, ["mean", "sd", "q05", "q95", "ess", "r_hat"]).T

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Mean, sd, 90% interval, effective sample size and R-hat of each parameter.

        After a correction all are corrected but R-hat, which is the chain's.
        """
        table = self.uncorrected_summary.copy()
        if self.correction is not None:
            table.iloc[:, :4] = [_moments(column) for column in self.draws.to_numpy().T]
            table["ess"] = [corrected_ess(self.correction, ess) for ess in table["ess"]]
        return table

    @property
    def shifts(self) -> pd.Series:
        """How far the correction moves each mean, in sds of the uncorrected posterior."""
        before = self.uncorrected_summary
        return (self.summary["mean"] - before["mean"]) / before["sd"]

    @property
    def _labels(self) -> np.ndarray:
        return np.zeros(self.values.shape[:3], np.int8) if self.labels is None else self.labels

    @property
    def modes(self) -> pd.DataFrame:
        """Each mode's share of the chain and of each ensemble, and its parameters' means."""
        return modes.mode_table(self.values, self._labels, list(self.priors))

    @property
    def _mixed(self) -> bool:
        table = self.uncorrected_summary
        mixed = (table["r_hat"] < MAX_R_HAT) & (table["ess"] >= MIN_ESS)
        long_enough = self.values.shape[2] >= MIN_STEPS
        return bool(mixed.all()) and long_enough and modes.shares_settled(self._labels)

    @property
    def converged(self) -> bool:
        """Whether the ensembles agree, and the draws are worth enough after any correction."""
        return self._mixed and bool(self.summary["ess"].min() >= MIN_ESS)

    @property
    def unidentified(self) -> list[str]:
        """Parameters that the likelihood cannot tell apart, or that the data leave as they were."""
        found = {*self.flat, *self._unmoved}
        return [name for name in self.priors if name in found]

    @cached_property
    def _unmoved(self) -> list[str]:
        names = identification.unmoved_parameters(self.priors, self.draws) if self._mixed else []
        return [name for name in names if name not in self.flat]

    @property
    def log_marginal_likelihood(self) -> float:
        """The log density of the data under the priors."""
        return self._finished.log_marginal_likelihood

    @property
    def log_marginal_likelihood_se(self) -> float:
        """Its Monte Carlo standard error."""
        return self._finished.standard_error

    @property
    def _finished(self) -> Evidence:
        if self.evidence is None:
            raise InputError("this run is unfinished, so it has no marginal likelihood yet")
        return self.evidence

    @property
    def problems(self) -> list[str]:
        """What a reader should know before using the numbers."""
        found = [*self._sampling_problems(), *self.notices]
        if self.evidence is not None and self.evidence.unsolved > MAX_UNSOLVED:
            found.append(
                "Parameter values with no solution cut into the posterior: "
                f"{self.evidence.unsolved:.0%} of draws from a distribution fitted to it have none."
            )
        if self.evidence is not None and (failed := self.evidence.undecided) > MAX_UNSOLVED:
            found.append(
                f"At about {failed:.0%} of all draws from that fit, the solver failed without "
                "showing that there is no equilibrium. Such values got no weight, so the posterior "
                "may be cut short."
            )
        if self.surrogate_worth < POOR_GUIDE:
            found.append(
                f"The first-order model was a poor guide (its draws were worth "
                f"{self.surrogate_worth:.0%} of the posterior's), so the sampler went on without "
                "it. That is slower, and may miss a mode that the first-order model lacks."
            )
        if self.likelihood_sd > 2:
            found.append(
                f"The log-likelihood's sd is {self.likelihood_sd:.1f}; use more particles."
            )
        if self.solver_error > MATERIAL_POINTS:
            found.append(
                f"The solver's error in the log-likelihood is about {self.solver_error:.2g}, which "
                "the standard errors leave out; compare with a higher order."
            )
        if self.flat:
            found.append(
                f"The data do not identify {', '.join(self.flat)}: the likelihood stays the same "
                "as they change, alone or together, so the priors decide the estimates."
            )
        if self._unmoved:
            found.append(
                f"The data barely identify {', '.join(self._unmoved)}: the posterior is about the "
                "same as the prior."
            )
        return found + identification.cut_priors(self.priors)

    def _sampling_problems(self) -> list[str]:
        found, table, count = [], self.uncorrected_summary, len(np.unique(self._labels))
        if not self._mixed:
            found.append(
                f"The chain has not converged: R-hat is up to {table['r_hat'].max():.2f} "
                f"and the effective sample size down to {table['ess'].min():.0f}, over "
                f"{self.values.shape[2]} kept steps (wanted: below {MAX_R_HAT}, at least "
                f"{MIN_ESS}, and at least {MIN_STEPS}). Resume it with more steps."
            )
        if count > 1:
            listed = modes.describe_modes(self.values, self._labels, list(self.priors))
            verdict = "A mean may lie between them, where the posterior is low."
            if not modes.shares_settled(self._labels):
                verdict = (
                    "Their shares have not converged, so the means and the marginal likelihood "
                    "are unreliable; use more steps or ensembles, or priors that choose a mode."
                )
            found.append(f"The posterior has {count} separate modes: {listed}. {verdict}")
        if self.correction is not None and self.correction.unchecked > MAX_UNSOLVED:
            found.append(
                f"At {self.correction.unchecked:.0%} of the draws the particle filter cannot be "
                "trusted, so those rest on the deterministic filter alone. With no measurement "
                "error this happens where past data do not reveal the shocks; otherwise use more "
                "particles."
            )
        if self.correction is not None and self._mixed and not self.converged:
            found.append(
                f"The corrected draws are worth too little: {self.summary['ess'].min():.0f} "
                f"independent ones, against {MIN_ESS} wanted. The two filters' log-likelihoods "
                f"differ with an sd of {self.correction.log_weight_sd:.1f}; resume with more "
                "correction draws or particles, or sample with the particle filter."
            )
        return found

    def predictive_check(self) -> pd.DataFrame:
        """Statistics of the data beside those of samples simulated from the posterior.

        Returns
        -------
        pandas.DataFrame
            By observable and statistic: the data's value, the samples' 90% band, and the share of
            samples below the data.
        """
        if self.replicated is None or not len(self.replicated):
            raise InputError("this posterior has no simulated samples")
        return predictive.compare(self.data, self.replicated)

    def solution(self, values: dict[str, float] | None = None) -> Solution:
        """Solve the model as the estimation did.

        Parameters
        ----------
        values : dict, optional
            The estimated parameters' values; by default their posterior means.

        Returns
        -------
        Solution
        """
        return self.target.specification.solve(
            self.draws.mean().to_dict() if values is None else values
        )

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        """Each parameter's prior beside the summary of its posterior, as a booktabs tabular.

        Parameters
        ----------
        path
            A file to write as well.

        Returns
        -------
        str
            The text.
        """
        priors = self.prior_table[["shape", "mean", "sd"]].add_prefix("prior ")
        return written(latex(priors.join(self.to_frame())), path)

    def to_arviz(self) -> Any:
        """The draws for ArviZ, one chain an ensemble; after a correction, one chain in all.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first under ArviZ 0.x, and the second under 1.x.
        """
        arviz = load_arviz()
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(**storage.groups(self))
        return xr.DataTree.from_dict(storage.groups(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file that `load_posterior` and `arviz.from_netcdf` read.

        Parameters
        ----------
        path : str or path
            The file, which is replaced if it exists.
        """
        write_files({Path(path): storage.image(self)})


def _moments(values: np.ndarray) -> list[float]:
    return [values.mean(), values.std(), *np.quantile(values, [0.05, 0.95])]


def load_posterior(path: str | os.PathLike[str]) -> Posterior:
    """Read a saved posterior, or an estimation that may still be running.

    Parameters
    ----------
    path : str or path
        A posterior's file, a checkpoint, or the folder of an estimation.

    Returns
    -------
    Posterior
        That of a checkpoint has no marginal likelihood and no correction.
    """
    path = Path(path)
    if path.is_dir():
        path = path / (NAME if (path / NAME).exists() else checkpoint.NAME)
        if not path.exists() and path.with_name(journal.NAME).exists():
            raise InputError(f"{path.parent} has no draws yet: its search is unfinished")
    if not path.is_file():
        raise InputError(f"{path} does not exist")
    if path.suffix == ".npz":
        return Posterior.of(checkpoint.load(path)[0])
    return Posterior(**storage.read(path))
