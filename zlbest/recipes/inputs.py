"""Load what a recipe names, and find its mistakes before any long computation starts."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from zlbest.data import model_data, select_sample
from zlbest.errors import InputError
from zlbest.estimation.priors import choose_priors
from zlbest.evaluation.record import checked_origins
from zlbest.experiments.fiscal import HORIZONS
from zlbest.experiments.sources import start_position
from zlbest.filters.conventions import Conventions
from zlbest.filters.observations import Observations
from zlbest.model import Model, load_as_released, with_surveys
from zlbest.model.defines import Defines
from zlbest.model.dynare.planner import read_loss
from zlbest.policy.best import checked_ranges
from zlbest.policy.planner import optimal_policy
from zlbest.policy.review import Rule
from zlbest.policy.switch import SwitchPolicy
from zlbest.recipes.readings import announce_changes
from zlbest.recipes.schema import Recipe, read_recipe
from zlbest.recipes.stored import Stored, load_stored, with_stored


@dataclass(frozen=True)
class Inputs:
    """`samples` holds the data of the "estimate" and "filter" steps that the recipe has.

    `files` are those that the series come from; there are none if that is FRED or the snapshot.
    """

    recipe: Recipe
    text: str
    model: Model
    samples: dict[str, pd.DataFrame]
    data: pd.DataFrame | None
    conventions: Conventions
    rules: dict[str, Rule]
    stored: Stored | None
    files: list[Path]


def load_inputs(
    path: Path,
    fred: bool,
    vintage: str | None,
    defines: dict[str, str] | None = None,
    given: dict[str, Any] | None = None,
) -> Inputs:
    """`given` is as in `read_recipe`."""
    recipe, text = read_recipe(path, given)
    try:
        beside = path.parent / recipe.model
        source_file = beside if beside.is_file() else recipe.model
        model = load_as_released(source_file, recipe.read_as, recipe.defines | (defines or {}))
        if recipe.format_version == 1 and recipe.read_as is None and beside.is_file():
            announce_changes(path.name, recipe, model, fred)
        plain = _extended(model, recipe, {})
        model = _extended(model, recipe, recipe.surveys) if recipe.surveys else plain
        model.calibrate(recipe.parameters)
        stored = None
        if recipe.posterior is not None:
            stored = load_stored(path.parent / recipe.posterior, model, plain, recipe)
            recipe = with_stored(recipe, stored)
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
        rules = _rules(path, recipe, defines or {})
        inputs = Inputs(
            recipe,
            text,
            model,
            samples,
            data,
            conventions,
            rules,
            stored,
            [] if options["fred"] else files,
        )
        _read_switches(path, recipe, defines or {})
        _check(inputs)
    except InputError as problem:
        raise InputError(f"{path.name}: {problem}") from None
    return inputs


def _extended(model: Model, recipe: Recipe, surveys: dict[str, str]) -> Model:
    model = with_surveys(model, surveys) if surveys else model
    return optimal_policy(model, **recipe.policy.model_dump()) if recipe.policy else model


def _other_model(path: Path, recipe: Recipe, name: str | None, defines: Defines) -> Model:
    """By default the recipe's own, under further macro variables."""
    beside = path.parent / (name := name or recipe.model)
    macros = {**recipe.defines, **defines}
    return load_as_released(beside if beside.is_file() else name, recipe.read_as, macros)


def _read_switches(path: Path, recipe: Recipe, defines: dict[str, str]) -> None:
    """Put in each switch the model that it names, which may lie beside the recipe."""
    sides = [side for item in recipe.experiment for side in (item.scenario, item.baseline)]
    sides += [item.scenario for item in recipe.forecast.alternative] if recipe.forecast else []
    for side in sides:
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
    others = recipe.forecast.alternative if recipe.forecast else []
    names += [name for item in others for name in item.conditions]
    names += recipe.forecast.variables if recipe.forecast else []
    for shock in (shock for item in others for shock in item.using):
        model.check_name(shock, "shock", model.shocks)
    names += [recipe.cost.growth] if recipe.cost else []
    for name in names + (recipe.filter.decompose if recipe.filter else []):
        model.check_name(name, "variable", model.variables)
    if recipe.filter:
        select_sample(inputs.samples["filter"], recipe.filter.decompose_sample)
    if table := recipe.evaluate:
        checked_origins(inputs.samples["filter"], table.origins, table.horizons)
        for name in table.variables:
            model.check_name(name, "observable", model.observables)
        if table.reestimate and not inputs.stored:
            choose_priors(
                model, recipe.estimate.priors if recipe.estimate else {}, recipe.parameters
            )
    if (recipe.cost or recipe.spells) and not model.bounds:
        raise InputError(f"[cost] and [spells] need a bound, and {model.name} has none")
    if recipe.cost:
        known, year = inputs.samples["filter"].index, recipe.cost.year
        after = inputs.samples["filter"].iloc[start_position(known, recipe.cost.start, 1) :]
        select_sample(after, f"{year}Q1:{year}Q4")
    spans = [(item.start, (item.quarters or 1) * item.ex_post) for item in recipe.experiment]
    spans += [(recipe.multipliers.start, max(HORIZONS))] if recipe.multipliers else []
    spans += [(recipe.forecast.start, 0)] if recipe.forecast else []
    spans += [(item.start, 0) for item in others]
    for start, needed in spans:
        if start is not None:
            start_position(inputs.samples["filter"].index, start, needed)
