"""Estimate a model: from the request, through checkpoints, to a Posterior."""

import os
import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from zlbest._files import require_writable
from zlbest.errors import InputError, SolutionError, ZlbestWarning
from zlbest.estimation import checkpoint, posterior
from zlbest.estimation.evidence import bridge
from zlbest.estimation.posterior import Posterior, burn_in
from zlbest.estimation.predictive import Replicator
from zlbest.estimation.priors import Prior, choose_priors
from zlbest.estimation.sampler import Chain, advance
from zlbest.estimation.start import first_walkers, tune
from zlbest.estimation.target import Specification, Target, digest
from zlbest.estimation.workers import Pool, open_pool
from zlbest.filters.observations import Observations
from zlbest.filters.table import FILTERS, choose_filter, implied_method
from zlbest.kernels.random import stream_key
from zlbest.model import Model, load_model
from zlbest.progress import Progress, silent
from zlbest.solvers.dispatch import choose_method

_CHECKPOINT_SECONDS = 2.0


def estimate(
    model: str | os.PathLike[str] | Model,
    data: pd.DataFrame,
    equilibrium: str = "targeted",
    *,
    method: str | None = None,
    parameters: Mapping[str, float] | None = None,
    priors: Mapping[str, Prior | str] | None = None,
    order: int = 4,
    filter: str | None = None,
    particles: int | None = None,
    measurement_sd: Mapping[str, float] | None = None,
    steps: int = 300,
    ensembles: int = 2,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Progress = silent,
) -> Posterior:
    """Sample the posterior with emcee, solving the model and filtering `data` at every draw.

    Priors come from the model's `estimated_params` and from `priors`; a value in `parameters` or
    `measurement_sd` is held fixed. Without `particles`, their number follows from the measured
    variance of the likelihood. The first quarter of the `steps` is discarded. With `out`, the
    run keeps a checkpoint in that folder, from which `resume` continues. The result depends on
    `seed`, and not on `workers` (local processes) or `scheduler` (the address of a Dask cluster).
    """
    model = load_model(model)
    method = choose_method(model, equilibrium, implied_method(method, filter))
    filter = choose_filter(method, filter)
    deterministic = not FILTERS[filter].particles
    if steps < 1 or ensembles < 2 or (particles is not None and particles < 1):
        raise InputError("an estimation needs at least 1 step, 2 ensembles and 1 particle")
    observations = Observations.of(model, data, measurement_sd)
    fixed = {**(parameters or {}), **{f"stderr_{n}": sd for n, sd in observations.given_sd.items()}}
    fixed = {name: float(value) for name, value in fixed.items()}
    chosen = choose_priors(model, priors or {}, fixed)
    observations = replace(observations, given_sd={})
    specification = Specification(
        model.text, model.name, equilibrium, method, order, fixed, observations
    )
    target = Target(specification, chosen, filter, 0 if deterministic else particles or 0, seed)
    request = digest(specification.fingerprint, chosen, filter, target.particles, seed, ensembles)
    walkers = 2 * max(len(chosen) + 1, 8)
    if (size := 8.0 * steps * ensembles * walkers * (len(chosen) + 2)) > 4e9:
        raise InputError(
            f"a chain of {steps:,} steps would need {size / 1e9:,.0f} GB; the limit is 4 GB"
        )
    _try_once(target)

    folder = None if out is None else Path(out)
    chain = _stored_chain(folder, resume, request, steps)
    with open_pool(workers, scheduler, quick=deterministic) as pool:
        if chain is None:
            tuning = tune(target, pool, progress)
            start = first_walkers(tuning, ensembles * walkers, pool)
            points, logs = (array.reshape(ensembles, 1, walkers, -1) for array in start)
            chain = Chain(tuning, points, logs, {})
        stride = 1
        while True:
            if folder is not None:
                checkpoint.save(folder / checkpoint.NAME, chain, request)
            progress("sampling", chain.steps, steps)
            if chain.steps == steps:
                break
            if folder is not None:
                (folder / posterior.NAME).unlink(missing_ok=True)  # the longer chain contains it
            began = time.monotonic()
            chain = advance(chain, min(stride, steps - chain.steps), pool)
            stride += stride * (time.monotonic() - began < _CHECKPOINT_SECONDS / 2)
        progress("marginal likelihood and predictive checks", 0, None)
        result = _finish(chain, pool)
    if folder is not None:
        result.save(folder / posterior.NAME)
    for problem in result.problems:
        warnings.warn(problem, ZlbestWarning, stacklevel=2)
    return result


def _try_once(target: Target) -> None:
    """Raise any mistake in the options here, and compile what the workers will load."""
    medians = {name: float(prior.quantile(np.array(0.5))) for name, prior in target.priors.items()}
    trial = replace(target, particles=target.particles or 64)
    try:
        solution = trial.specification.solve(medians)
        trial.specification.observations.warn_of_units(solution)
        trial.log_likelihood(solution, stream_key(target.seed))
    except SolutionError:
        return


def _stored_chain(folder: Path | None, resume: bool, request: str, steps: int) -> Chain | None:
    if folder is None:
        if resume:
            raise InputError("resuming needs the folder of the earlier run")
        return None
    require_writable(folder)
    path = folder / checkpoint.NAME
    if not path.exists() and not (folder / posterior.NAME).exists():
        return None
    if not resume or not path.exists():
        advice = "resume it, or choose another folder" if path.exists() else "choose another folder"
        raise InputError(f"{folder} holds an earlier estimation; {advice}")
    chain, stored = checkpoint.load(path)
    if stored != request:
        raise InputError(
            f"{path} belongs to another estimation (its model, data, priors, options or seed "
            "differ); it was left as it is"
        )
    if chain.steps > steps:
        raise InputError(f"{path} already has {chain.steps} steps, more than the {steps} asked for")
    return chain


def _finish(chain: Chain, pool: Pool) -> Posterior:
    target = chain.tuning.target
    generator = np.random.default_rng([target.seed, 3])
    kept = (
        array[:, burn_in(chain.steps) + 1 :].swapaxes(1, 2) for array in (chain.points, chain.logs)
    )
    points, logs = (array.reshape(-1, *array.shape[2:]) for array in kept)
    flat = points.reshape(-1, points.shape[2])

    def evaluate(fresh: np.ndarray) -> np.ndarray:
        return np.array([result.log_posterior for result in pool.map(target, list(fresh))])

    count = min(max(len(flat) // 10, 50), 2000)
    evidence = bridge(points, logs[..., 0], chain.tuning.proposal, evaluate, count, generator)
    picks = flat[generator.choice(len(flat), min(count // 5, 50), replace=False)]
    replicated = np.concatenate(pool.map(Replicator(target), list(picks)))
    return replace(Posterior.of(chain), evidence=evidence, replicated=replicated)
