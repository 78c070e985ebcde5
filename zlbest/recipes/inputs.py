"""Load what a recipe names, and find its mistakes before any long computation starts."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from zlbest.data import model_data, select_sample
from zlbest.errors import InputError
from zlbest.estimation.priors import choose_priors
from zlbest.experiments.fiscal import HORIZONS
from zlbest.experiments.sources import start_position
from zlbest.filters.conventions import Conventions
from zlbest.filters.observations import Observations
from zlbest.model import Model, load_as_released
from zlbest.model.defines import Defines
from zlbest.model.dynare.planner import read_loss
from zlbest.policy.best import checked_ranges
from zlbest.policy.planner import optimal_policy
from zlbest.policy.review import Rule
from zlbest.policy.switch import SwitchPolicy
from zlbest.recipes.readings import announce_changes
from zlbest.recipes.schema import Recipe, read_recipe


@dataclass(frozen=True)
class Inputs:
    """`samples` holds the data of the "estimate" and "filter" steps that the recipe has."""

    recipe: Recipe
    text: str
    model: Model
    samples: dict[str, pd.DataFrame]
    data: pd.DataFrame | None
    conventions: Conventions
    rules: dict[str, Rule]


def load_inputs(
    path: Path, fred: bool, vintage: str | None, defines: dict[str, str] | None = None
) -> Inputs:
    recipe, text = read_recipe(path)
    try:
        beside = path.parent / recipe.model
        source_file = beside if beside.is_file() else recipe.model
        model = load_as_released(source_file, recipe.read_as, recipe.defines | (defines or {}))
        if recipe.format_version == 1 and recipe.read_as is None and beside.is_file():
            announce_changes(path.name, recipe, model, fred)
        if recipe.policy:
            model = optimal_policy(model, **recipe.policy.model_dump())
        model.calibrate(recipe.parameters)
        steps = {"estimate": recipe.estimate, "filter": recipe.filter}
        tables = {name: table for name, table in steps.items() if table is not None}
        source, conventions = recipe.data, Conventions(**recipe.conventions.model_dump())
        files = [path.parent / name for name in source.files]
        options = source.model_dump(exclude={"files"})
        options |= {"fred": fred or source.fred, "vintage": vintage or source.vintage}
        data = model_data(model, *files, **options) if tables else None
        samples = {name: select_sample(data, table.sample) for name, table in tables.items()}
        for name, table in tables.items():
            Observations.of(model, samples[name], table.measurement_sd, conventions)
        inputs = Inputs(
            recipe, text, model, samples, data, conventions, _rules(path, recipe, defines or {})
        )
        _read_switches(path, recipe, defines or {})
        _check(inputs)
    except InputError as problem:
        raise InputError(f"{path.name}: {problem}") from None
    return inputs


def _other_model(path: Path, recipe: Recipe, name: str | None, defines: Defines) -> Model:
    """By default the recipe's own, under further macro variables."""
    beside = path.parent / (name := name or recipe.model)
    macros = {**recipe.defines, **defines}
    return load_as_released(beside if beside.is_file() else name, recipe.read_as, macros)


def _read_switches(path: Path, recipe: Recipe, defines: dict[str, str]) -> None:
    """Put in each switch the model that it names, which may lie beside the recipe."""
    for side in (side for item in recipe.experiment for side in (item.scenario, item.baseline)):
        for k, switch in enumerate(side):
            if isinstance(switch, SwitchPolicy) and (switch.model or switch.defines):
                name, macros = (
                    switch.model and str(switch.model),
                    {**defines, **(switch.defines or {})},
                )
                side[k] = replace(
                    switch, model=_other_model(path, recipe, name, macros), defines=None
                )


def _rules(path: Path, recipe: Recipe, defines: dict[str, str]) -> dict[str, Rule]:
    rules = {}
    for item in recipe.compare.rule if recipe.compare else ():
        assert recipe.compare is not None
        model = _other_model(path, recipe, item.model, defines | item.defines)
        model.calibrate(recipe.parameters | recipe.compare.parameters | item.parameters)
        read_loss(model, recipe.compare.loss)
        ranges = checked_ranges(model, item.optimise) if item.optimise else None
        rules[item.name] = Rule(model, None, item.parameters, ranges)
    return rules


def _check(inputs: Inputs) -> None:
    recipe, model = inputs.recipe, inputs.model
    if recipe.estimate:
        choose_priors(model, recipe.estimate.priors, recipe.parameters)
    names = [name for item in recipe.experiment for name in item.variables]
    for name in names + (recipe.filter.decompose if recipe.filter else []):
        model.check_name(name, "variable", model.variables)
    if recipe.filter:
        select_sample(inputs.samples["filter"], recipe.filter.decompose_sample)
    spans = [(item.start, (item.quarters or 1) * item.ex_post) for item in recipe.experiment]
    spans += [(recipe.multipliers.start, max(HORIZONS))] if recipe.multipliers else []
    spans += [(recipe.forecast.start, 0)] if recipe.forecast else []
    for start, needed in spans:
        if start is not None:
            start_position(inputs.samples["filter"].index, start, needed)
