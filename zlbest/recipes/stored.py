"""A stored posterior in the place of a recipe's estimation."""

from pathlib import Path
from typing import NamedTuple

from zlbest._warnings import warn
from zlbest.errors import InputError
from zlbest.estimation import Posterior, load_posterior
from zlbest.model import Model
from zlbest.recipes.schema import Recipe

LINEAR_POSTERIOR = "posterior_linear.nc"
_DRAWS = 20  # each is solved and smoothed, and a 90% band needs about so many


class Stored(NamedTuple):
    posterior: Posterior
    linear: Posterior | None


def load_stored(path: Path, model: Model, plain: Model, recipe: Recipe) -> Stored:
    """With the linear posterior that the same run left beside it, if the recipe asks for one.

    It may be of the `plain` model, which lacks the recipe's surveys.
    """
    posterior = load_posterior(path)
    own = posterior.target.specification
    model = plain if own.model.variables == plain.variables else model
    if (own.model.variables, own.model.shocks) != (model.variables, model.shocks):
        names = {*own.model.variables, *own.model.shocks} ^ {*model.variables, *model.shocks}
        cause = f"only one of them has '{min(names)}'" if names else "their names differ in order"
        raise InputError(f"the posterior is of {own.name}, and not of this {model.name}: {cause}")
    if [e.residual for e in own.model.equations] != [e.residual for e in model.equations]:
        raise InputError(f"the posterior was estimated under other equations than {model.name}'s")
    for name, value in recipe.parameters.items():
        if own.fixed.get(name) != value:
            raise InputError(f"[parameters] fixes {name} at {value:g}, and the posterior does not")
    free = {*posterior.priors, *own.fixed, *model.derived}
    for name, value in model.parameters.items():
        if name not in free and value == value and own.model.parameters.get(name) != value:
            raise InputError(f"the posterior was estimated with another {name} than {value:g}")
    for problem in posterior.problems:
        warn(problem)
    beside = (path if path.is_dir() else path.parent) / LINEAR_POSTERIOR
    if not (recipe.estimate and recipe.estimate.linear):
        return Stored(posterior, None)
    if not beside.is_file():
        warn(f"There is no {LINEAR_POSTERIOR} beside the posterior, so none is compared with it")
    return Stored(posterior, load_posterior(beside) if beside.is_file() else None)


def with_stored(recipe: Recipe, stored: Stored) -> Recipe:
    """The recipe without its estimation. Its histories are at draws from the stored posterior."""
    table = recipe.filter
    if table is not None and table.posterior_draws is None:
        draws = min(_DRAWS, len(stored.posterior.draws))
        table = table.model_copy(update={"posterior_draws": draws})
    return recipe.model_copy(update={"estimate": None, "filter": table})
