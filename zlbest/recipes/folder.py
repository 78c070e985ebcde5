"""The folder that a recipe writes."""

import os
import tomllib
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from zlbest._output import REPORT_FILES, OutputFolder, default_folder, has_namesake, output_folder
from zlbest._ownership import ESTIMATION, stored_results
from zlbest.recipes.inputs import Inputs
from zlbest.recipes.stored import LINEAR_POSTERIOR


def recipe_folder(
    source: str | os.PathLike[str],
    inputs: Inputs,
    out: str | os.PathLike[str] | None,
    overwrite: bool,
    resume: bool,
) -> AbstractContextManager[OutputFolder]:
    """`source` is the recipe's file, or its name if it is bundled."""
    recipe, path = inputs.recipe, Path(source)
    base = (path.parent if os.path.isfile(source) else Path("runs")) / path.stem
    owner = f"run {path.name}"

    def inherits(folder: Path) -> bool:
        """A release that kept no record left the recipe's text, unless it was cut short."""
        results = stored_results(folder)
        with suppress(LookupError, TypeError, ValueError):
            if tomllib.loads(results["recipe"]) == tomllib.loads(inputs.text):
                return folder == base or not has_namesake(folder)
        # The checkpoint of another estimation will be refused, and left as it is.
        continues = resume and recipe.estimate is not None
        continues &= any((folder / name).exists() for name in ESTIMATION)
        return continues and (folder == base or not has_namesake(folder))

    writes = [*REPORT_FILES, *(ESTIMATION if recipe.estimate else ())]
    writes += [LINEAR_POSTERIOR] if recipe.estimate and recipe.estimate.linear else []
    writes += [f"filtered_{name}.nc" for name in recipe.filter.equilibria] if recipe.filter else []
    folder = default_folder(base, owner, overwrite or resume, inherits) if out is None else out
    return output_folder(
        folder, owner, writes, named=out is not None, overwrite=overwrite, resume=resume
    )
