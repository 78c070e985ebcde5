"""Recipes: a whole study described in a TOML file."""

import json
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from zlbest._files import claim_folder, numbered_folder
from zlbest._paths import bundled, find_file
from zlbest.errors import InputError
from zlbest.estimation import checkpoint, posterior
from zlbest.progress import Progress, silent
from zlbest.recipes import steps
from zlbest.recipes.inputs import load_inputs
from zlbest.report.documents import dumps
from zlbest.report.outputs import RESULT_FILES, keeping_notices, write_results
from zlbest.report.page import Page

__all__ = ["RecipeRun", "run_recipe"]

_OUTPUTS = (*RESULT_FILES, "filtered_*.nc")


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
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> RecipeRun:
    """Run a recipe file, or a bundled one by name, and write its report and results.

    Without `out`, each run gets a new folder: beside the file, or under ./runs for a bundled one.
    `resume` continues the estimation in an earlier run's folder, by default the latest.
    """
    began = time.monotonic()
    if overwrite and resume:
        raise InputError("a run can be resumed or overwritten, not both")
    path = find_file(recipe, "recipe", bundled("runs"), ".toml")
    home = path.parent if os.path.isfile(recipe) else Path("runs")
    folder = numbered_folder(home / path.stem, resume or overwrite) if out is None else Path(out)
    with keeping_notices() as notices:
        inputs = load_inputs(path, fred, vintage)
        if not (resume and (folder / checkpoint.NAME).exists()):
            claim_folder(folder, (*_OUTPUTS, checkpoint.NAME, posterior.NAME), overwrite)
        page = Page(inputs.recipe.title or path.stem, notices)
        job = steps.Job(inputs, folder, page, progress)
        steps.describe_data(job)
        steps.run_estimation(job, resume=resume, workers=workers, scheduler=scheduler)
        steps.run_solver(job)
        steps.run_filters(job)
        steps.run_multipliers(job)
        steps.run_forecasts(job)
        steps.run_experiments(job)
        steps.compare_with_paper(job)
    page.heading("Recipe")
    page.listing(inputs.text)
    page.text(f"Seed {inputs.recipe.seed}.")
    record = {"recipe": inputs.text, "model": inputs.model.text, "seed": inputs.recipe.seed}
    document = {**job.document, **record, "seconds": time.monotonic() - began}
    return RecipeRun(folder, json.loads(dumps(write_results(folder, page, document))), job.tables)
