"""Recipes: a whole study described in a TOML file."""

import json
import os
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from zlbest._paths import bundled, find_file
from zlbest.errors import InputError, SolutionError, ZlbestError
from zlbest.progress import Progress, silent
from zlbest.recipes import steps
from zlbest.recipes.bound import run_cost, run_spells
from zlbest.recipes.estimation import run_estimation
from zlbest.recipes.evaluation import run_evaluation
from zlbest.recipes.folder import recipe_folder
from zlbest.recipes.forecasts import run_forecasts
from zlbest.recipes.inputs import load_inputs
from zlbest.recipes.job import Job
from zlbest.recipes.multipliers import run_multipliers
from zlbest.recipes.review import run_review
from zlbest.report.documents import dumps
from zlbest.report.outputs import add_results, keeping_notices
from zlbest.report.page import Page

__all__ = ["RecipeRun", "run_recipe"]


@dataclass(frozen=True, eq=False)
class RecipeRun:
    """Where a run was written, the content of its results.json, and its main tables."""

    folder: Path
    results: dict[str, Any]
    tables: dict[str, pd.DataFrame]


def run_recipe(
    recipe: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    fred: bool = False,
    vintage: str | None = None,
    posterior: str | os.PathLike[str] | None = None,
    data: Sequence[str | os.PathLike[str]] = (),
    surveys: Mapping[str, str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> RecipeRun:
    """Run a recipe, and write its report and results.

    Parameters
    ----------
    recipe
        A TOML file, or the name of a bundled one such as "us".
    out
        The folder to write. By default each run gets a new one: beside the file, or under
        ./runs for a bundled recipe.
    overwrite
        Replace the output of an earlier run in that folder, by default this recipe's latest.
        Nothing is replaced until the new run is complete.
    resume
        Run again in an earlier run's folder, by default this recipe's latest, and continue its
        estimation.
    fred
        Download the data from FRED, in place of the bundled snapshot.
    vintage
        With `fred`, the day as of which the data are wanted, such as "2012-11-30".
    posterior
        A stored posterior, or the folder of an estimation, in place of the recipe's own.
    data
        Data files, beside the recipe's own.
    surveys
        Expectations to observe, beside the recipe's own, as in `with_surveys`.
    workers
        The number of processes that evaluate the posterior. By default, one for each core.
    scheduler
        The address of a Dask scheduler, whose workers then take the place of those processes.
    progress
        Called with the stage, the parts done, and their total or None.

    Returns
    -------
    RecipeRun
        `folder` is where the run was written, `results` the content of its results.json, and
        `tables` its main tables by title.

    Raises
    ------
    ZlbestError
        If a step fails. The other steps are run and reported first.
    """
    control = {"workers": workers, "scheduler": scheduler}
    given = settings_given(posterior, data, surveys)
    run, failure = attempt_recipe(
        recipe, out, overwrite, resume, fred, vintage, progress, control, None, given
    )
    if failure is not None:
        raise failure
    return run


def settings_given(
    posterior: str | os.PathLike[str] | None,
    files: Sequence[str | os.PathLike[str]],
    surveys: Mapping[str, str] | None,
) -> dict[str, Any]:
    """As a recipe would hold them. Its paths are relative to itself, so these are absolute."""
    if isinstance(files, str | os.PathLike):
        files = [files]
    given = {
        "posterior": posterior and os.path.abspath(posterior),
        "data": files and {"files": [*map(os.path.abspath, files)]},
        "surveys": dict(surveys or {}),
    }
    return {name: value for name, value in given.items() if value}


def attempt_recipe(
    recipe: str | os.PathLike[str],
    out: str | os.PathLike[str] | None,
    overwrite: bool,
    resume: bool,
    fred: bool,
    vintage: str | None,
    progress: Progress,
    control: dict[str, Any],
    defines: dict[str, str] | None = None,
    given: dict[str, Any] | None = None,
) -> tuple[RecipeRun, ZlbestError | None]:
    """What `run_recipe` wrote, and the error that it would raise for the steps that failed."""
    began = time.monotonic()
    path = find_file(recipe, "recipe", bundled("runs"), ".toml")
    with ExitStack() as stack:
        notices = stack.enter_context(keeping_notices())
        inputs = load_inputs(path, fred, vintage, defines, given)
        folder = stack.enter_context(recipe_folder(recipe, inputs, out, overwrite, resume))
        job = Job(inputs, folder, page := Page(inputs.recipe.title or path.stem, notices), progress)
        steps.describe_data(job)
        run_estimation(job, resume=resume, **control)
        steps.run_solver(job)
        steps.run_filters(job)
        run_spells(job)
        run_cost(job)
        run_multipliers(job)
        run_forecasts(job)
        run_evaluation(job, workers=control["workers"])
        steps.run_experiments(job)
        run_review(job)
        steps.compare_with_paper(job)
        page.heading("Recipe")
        page.listing(inputs.text)
        page.text(f"Seed {inputs.recipe.seed}.")
        for name, value in (given or {}).items():
            page.text(f"Given with the run: {name} = {value}.")
        record = {
            "failures": {name: str(failure) for name, failure in job.failures.items()},
            "recipe": inputs.text,
            "given": given or {},
            "model": inputs.model.text,
            "defines": dict(inputs.model.defines),
            "seed": inputs.recipe.seed,
            "seconds": time.monotonic() - began,
        }
        results = json.loads(dumps(add_results(folder, page, job.document | record)))
        written = folder.finish(complete=not job.failures)
    return RecipeRun(written, results, job.tables), _failure(job, written)


def _failure(job: Job, folder: Path) -> ZlbestError | None:
    """The first failure, since later ones mostly follow from it."""
    if not job.failures:
        return None
    (name, first), *others = job.failures.items()
    also = f"{len(others)} more of the steps failed. " if others else ""
    message = f"{name} failed: {first}. {also}The rest is in {folder / 'report.html'}"
    if isinstance(first, SolutionError):
        return SolutionError(message, first.reason)
    return InputError(message)
