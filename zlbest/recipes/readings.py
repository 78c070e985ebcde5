"""Say when a recipe of format 1 gives another result than under the release it was written for."""

from contextlib import suppress

from zlbest._warnings import held_warnings, warn
from zlbest.errors import InputError
from zlbest.model import Model, as_released
from zlbest.recipes.schema import FORMAT_VERSION, Recipe


def announce_changes(name: str, recipe: Recipe, model: Model, fred: bool) -> None:
    """The recipe does not say which of the two releases of that format it was written for."""
    changes = {}
    if options := _options_that_apply(recipe, model, fred):
        changes["0.1.0"] = f"ignored what now applies: the model file's {', '.join(options)}"
    with held_warnings(), suppress(InputError):  # a file that it refused had no result to keep
        if as_released(model.text, "0.2.0", f"{model.name}.mod") != model.text:
            changes["0.2.0"] = "read some of the model file's statements differently"
    for release, change in changes.items():
        warn(
            f"{name}: results may differ from those of zlbest {release}, which {change}. Put "
            f'read_as = "{release}" at the top of the recipe to keep those, or '
            f"format_version = {FORMAT_VERSION} to accept the change"
        )


def _options_that_apply(recipe: Recipe, model: Model, fred: bool) -> list[str]:
    applies, options = {"loglinear": model.in_logs}, model.estimation
    if options is not None and (recipe.estimate or recipe.filter):
        chosen, files = recipe.conventions, recipe.data.files
        own = options.datafile is not None and not (files or fred or recipe.data.fred)
        workbook = any(file.lower().endswith((".xls", ".xlsx")) for file in files)
        applies |= {
            "datafile": own,
            "first_obs": options.first_obs != 1 and bool(own or files),
            "nobs": options.nobs is not None and bool(own or files),
            "xls_sheet": bool(options.xls_sheet) and workbook and recipe.data.sheet is None,
            "xls_range": bool(options.xls_range) and workbook and recipe.data.cells is None,
            "presample": options.presample > 0 and chosen.presample is None,
            "prefilter": options.prefilter and chosen.prefilter is None,
            "lik_init": options.lik_init != 1 and chosen.start is None,
            "diffuse_filter": options.diffuse_filter and chosen.start is None,
        }
    if options is not None and not (model.linear or model.bounds or model.constraints):
        tables = [recipe.estimate] if recipe.estimate else []
        later = (recipe.solve or recipe.filter or recipe.experiment) and not (
            recipe.solve and recipe.solve.method
        )
        unstated = bool(later) or any(table.method is None for table in tables)
        applies["`estimation`, which makes first order the default method"] = unstated
    return [name for name, does in applies.items() if does]
