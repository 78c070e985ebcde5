"""Estimate a model: from the request, through checkpoints, to a Posterior."""

import json
import math
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from zlbest._files import FileInUseError
from zlbest._output import OutputFolder, output_folder
from zlbest._ownership import ESTIMATION, POSTERIOR
from zlbest._paths import code_version
from zlbest._warnings import warn
from zlbest.errors import InputError, MachineError, SolutionError
from zlbest.estimation.posterior import storage
from zlbest.estimation.posterior.finish import finish
from zlbest.estimation.posterior.result import Posterior
from zlbest.estimation.priors import Prior, choose_priors
from zlbest.estimation.request import choose_filters, trial_solution
from zlbest.estimation.runtime import journal
from zlbest.estimation.runtime.journal import Journal, next_save
from zlbest.estimation.runtime.workers import open_pool
from zlbest.estimation.sampling import checkpoint
from zlbest.estimation.sampling.sampler import Chain, advance
from zlbest.estimation.search.identification import cut_priors
from zlbest.estimation.search.start import search
from zlbest.estimation.target import Specification, Target
from zlbest.filters.conventions import Conventions
from zlbest.filters.observations import Observations
from zlbest.filters.plausibility import check_data
from zlbest.filters.table import FILTERS, implied_method
from zlbest.model import Model, load_model
from zlbest.progress import Progress, silent
from zlbest.solvers.choice import choose_method
from zlbest.solvers.solution import Solution
from zlbest.solvers.table import METHODS

_QUICK_SECONDS = 40  # a shorter job would not repay the five seconds that workers take to start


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
    conventions: Conventions | None = None,
    steps: int = 300,
    ensembles: int = 2,
    correction_draws: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Progress = silent,
) -> Posterior:
    """Sample the posterior with emcee, solving the model and filtering `data` at every draw.

    Parameters
    ----------
    model : str, path or Model
        A .mod file, a bundled name or a loaded model.
    data : pandas.DataFrame
        A column for each observable, in the model's units.
    equilibrium : str
        The equilibrium to solve for.
    method : str, optional
        The solution method; by default the model's own, or the one that `filter` needs.
    parameters : mapping, optional
        Values to hold fixed.
    priors : mapping, optional
        Priors such as "beta(0.9, 0.05)", which add to or replace those of `estimated_params`.
    order : int
        The polynomial order of a projection.
    filter : str, optional
        The filter to sample with. By default it is a deterministic one where one suits, and the
        draws are then corrected to the particle likelihood.
    particles : int, optional
        For the sampler or the correction. By default the sampler's number gives the
        log-likelihood an sd near 0.8.
    measurement_sd : mapping, optional
        Measurement errors to hold fixed, in the observables' units.
    conventions : Conventions, optional
        The presample, censoring and other choices, in place of those in the model's file.
    steps : int
        Steps of each walker. The first quarter is discarded.
    ensembles : int
        Independent ensembles, each with its own search for the posterior.
    correction_draws : int, optional
        Draws at which the particle likelihood corrects a deterministic one; 0 for none. By
        default, none if `filter` is given, and otherwise as many as are needed, up to 3,000.
    seed : int
        The result depends on it, and not on `workers`, `scheduler` or interruptions.
    workers : int, optional
        Local processes; by default one a core, unless the job is short.
    scheduler : str, optional
        The address of a Dask cluster to work on.
    out : str or path, optional
        A folder for the checkpoint and the posterior.
    resume : bool
        Continue from the checkpoint in `out`.
    progress : callable, optional
        Called with the stage, the parts done and their total.

    Returns
    -------
    Posterior
        Its `problems` are also issued as warnings.
    """
    model = load_model(model)
    method = choose_method(model, equilibrium, implied_method(method, filter))
    if steps < 1 or ensembles < 2 or (particles is not None and particles < 1):
        raise InputError("an estimation needs at least 1 step, 2 ensembles and 1 particle")
    if resume and out is None:
        raise InputError("resuming needs the folder of the earlier run")
    observations = Observations.of(model, data, measurement_sd, conventions)
    fixed = {**(parameters or {}), **{f"stderr_{n}": sd for n, sd in observations.given_sd.items()}}
    fixed = {name: float(value) for name, value in fixed.items()}
    chosen = choose_priors(model, priors or {}, fixed)
    # A screened walker owes its moves to the surrogate, and not to the other walkers.
    walkers = 2 * max((len(chosen) + 1) // (1 + METHODS[method].is_global), 8)
    if (size := 8.0 * steps * ensembles * walkers * (len(chosen) + 2)) > 4e9:
        raise InputError(
            f"a chain of {steps:,} steps would need {size / 1e9:,.0f} GB; the limit is 4 GB"
        )
    specification = Specification(
        *(model.text, model.name, equilibrium, method, order, fixed),
        observations=replace(observations, given_sd={}),
        source=json.loads(json.dumps(data.attrs, default=str, skipkeys=True)),
    )
    with _working_in(out, resume) as folder, threadpool_limits(1, "blas"):
        for notice in (said := cut_priors(chosen)):
            warn(notice, stacklevel=2)
        progress("trying the model on the data", 0, None)
        solution = trial_solution(specification, chosen)
        if solution is not None:
            pinned = specification.observations.pinned(solution)
            specification = replace(specification, observations=pinned)
        sampling, correcting = choose_filters(specification, solution, filter, correction_draws)
        count = (particles or 0) if FILTERS[sampling].particles else 0
        target, exact = Target(specification, chosen, sampling, count, seed), None
        if correcting is not None:
            count = particles or FILTERS[correcting].tuning_particles
            exact = replace(target, filter=correcting, particles=count)
        stored = None
        if folder is not None and resume:
            stored = _stored_chain(folder.workplace, target, ensembles, steps)
        quick = _seconds(target, exact, solution) * _evaluations(steps, ensembles, walkers)
        with open_pool(workers, scheduler, quick < _QUICK_SECONDS, progress) as pool:
            path = None if folder is None else folder.working_file(journal.NAME)
            record = Journal(pool, progress, path, f"{code_version()} {target.label}")
            if folder is not None and stored is not None:
                checkpoint.require_same_likelihood(
                    folder.workplace / checkpoint.NAME, *stored, record
                )
                chain = stored[0]
            else:
                chain = Chain.starting(*search(target, ensembles, walkers, record))
            said += (notices := _check_at_best_walker(chain))
            path = None if folder is None else folder.working_file(checkpoint.NAME)
            chain = _sample(chain, steps, path, record)
            result = replace(finish(chain, exact, correction_draws, record), notices=notices)
        if folder is not None:
            folder.keep(POSTERIOR, storage.image(result))
        record.discard()
    for problem in result.problems:
        if problem not in said:
            warn(problem, stacklevel=2)
    return result


@contextmanager
def _working_in(out: str | os.PathLike[str] | None, resume: bool) -> Iterator[OutputFolder | None]:
    """Hold the folder, unless a command already does. If the run is cut short, say how to go on."""
    if out is None:
        yield None
        return
    with ExitStack() as stack:
        if not isinstance(out, OutputFolder):
            out = stack.enter_context(output_folder(out, "estimate", ESTIMATION, resume=resume))
        try:
            yield out
        except BaseException as problem:
            ours = isinstance(problem, InputError | SolutionError)
            if (not ours or isinstance(problem, MachineError)) and (note := out.advice_to_resume()):
                problem.add_note(note)
            raise


def _stored_chain(
    folder: Path, target: Target, ensembles: int, steps: int
) -> tuple[Chain, str] | None:
    if (folder / checkpoint.NAME).exists():
        return checkpoint.resumable(folder / checkpoint.NAME, target, ensembles, steps)
    if (folder / POSTERIOR).exists():
        raise InputError(
            f"{folder} holds an earlier estimation, but not its checkpoint; choose another folder"
        )
    return None


def _check_at_best_walker(chain: Chain) -> tuple[str, ...]:
    """Check the data where the model fits them best, since the priors may be far from there."""
    target, best = chain.tuning.target, chain.logs[:, 0, :, 0].argmax()
    solution = target.specification.solve(target.values(np.concatenate(chain.points[:, 0])[best]))
    return tuple(check_data(solution, target.specification.observations))


def _evaluations(steps: int, ensembles: int, walkers: int) -> int:
    """Roughly; the search takes about as many as 150 steps."""
    return (steps + 150) * ensembles * walkers


def _seconds(target: Target, exact: Target | None, solution: Solution | None) -> float:
    """For one evaluation; infinite with particles.

    It also raises any mistake in the options, and compiles what the workers will load.
    """
    slow = exact is not None or FILTERS[target.filter].particles
    with suppress(SolutionError):
        if solution is not None:
            for trial in filter(None, (target, exact)):
                count = 64 if FILTERS[trial.filter].particles else 0
                replace(trial, particles=count).likelihood(solution, 0)
            if not slow:
                began, values = time.thread_time(), solution.parameters
                solution = target.specification.solve(
                    {name: values[name] for name in target.priors}
                )
                target.likelihood(solution, 0)
                return time.thread_time() - began
    return math.inf if slow else 0.0


def _sample(chain: Chain, steps: int, path: Path | None, record: Journal) -> Chain:
    if path is not None and chain.steps < steps:
        checkpoint.save(path, chain)
        record.discard()
    due, stride = 0.0, 1
    record.progress("sampling", chain.steps, steps)
    while chain.steps < steps:
        began = time.monotonic()
        chain = advance(chain, min(stride, steps - chain.steps), record.pool)
        now, last = time.monotonic(), chain.steps == steps
        stride += stride * (now - began < journal.SAVE_SECONDS / 2)
        if path is not None and (last or now > due):
            with suppress(FileInUseError):  # a reader on Windows; the next save will catch up
                checkpoint.save(path, chain, patient=last)
            due = next_save(now)
        record.progress("sampling", chain.steps, steps)
    return chain
