"""The recipe file: what it may say, and how it is read."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
)

from zlbest import choices
from zlbest._conditions import Entry, read_path
from zlbest._files import require_version
from zlbest._paths import read_text
from zlbest.errors import InputError
from zlbest.experiments import (
    AddShock,
    Announce,
    ChangeParameters,
    ForceRegimes,
    Guidance,
    HoldRate,
    NoBound,
    SetShock,
    SwitchOff,
)
from zlbest.experiments.interventions import Intervention
from zlbest.filters.table import FILTERS
from zlbest.policy.switch import SwitchPolicy
from zlbest.solvers.table import METHODS

FORMAT_VERSION = 2
_UNSTATED_VERSION = 1  # in every release, so that such a recipe keeps its meaning
INTERVENTIONS: dict[str, Any] = {
    "add_shock": AddShock,
    "set_shock": SetShock,
    "switch_off": SwitchOff,
    "force_regimes": ForceRegimes,
    "hold_rate": HoldRate,
    "change_parameters": ChangeParameters,
    "no_bound": NoBound,
    "announce": Announce,
    "guidance": Guidance,
    "switch_policy": SwitchPolicy,
}


def _one_of(table: choices.Table[Any]) -> AfterValidator:
    """Accept the names that the table holds when a recipe is read."""

    def check(name: str) -> str:
        choices.require_choice(table.kind, name, table)
        return name

    return AfterValidator(check)


Equilibrium = Literal["targeted", "deflation", "sunspot"]
Method = Annotated[str, _one_of(METHODS)]
Filter = Annotated[str, _one_of(FILTERS)]
Count = Annotated[int, Field(ge=1)]
Macros = dict[str, bool | float | str | list[bool | float | str]]
Errors = dict[str, Annotated[float, Field(ge=0)]]


class RecipeTable(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, arbitrary_types_allowed=True
    )


class DataTable(RecipeTable):
    files: list[str] = []
    fred: bool = False
    vintage: str | None = None
    mask: list[str] = []
    rename: dict[str, str] = {}
    first_quarter: str | None = None
    sheet: str | int | None = None
    cells: str | None = None


class ConventionsTable(RecipeTable):
    presample: int | None = None
    prefilter: bool | None = None
    start: str | None = None
    at_bound: float | None = None
    bound_levels: dict[str, float] | None = None
    shock_scales: dict[str, float] | None = None
    shock_sds: dict[str, float] | None = None


class PolicyTable(RecipeTable):
    policy: Literal["commitment", "discretion"] = Field(alias="type")
    loss: str | None = None
    discount: str | float | None = None
    instrument: str | None = None


class LinearTable(RecipeTable):
    steps: Count = 300


class EstimateTable(RecipeTable):
    sample: str | None = None
    equilibrium: Equilibrium = "targeted"
    method: Method | None = None
    order: Count = 4
    filter: Filter | None = None
    particles: Count | None = None
    measurement_sd: Errors = {}
    priors: dict[str, str] = {}
    steps: Count = 300
    ensembles: Annotated[int, Field(ge=2)] = 2
    correction_draws: Annotated[int, Field(ge=0)] | None = None
    use_mean: bool = False
    linear: LinearTable | None = None


class SolveTable(RecipeTable):
    equilibria: Annotated[list[Equilibrium], Field(min_length=1)] = ["targeted"]
    method: Method | None = None
    order: Count = 4
    tolerance: Annotated[float, Field(gt=0)] | None = None


class VariantTable(RecipeTable):
    equilibrium: Equilibrium
    parameters: dict[str, float]


def _names_a_variant(name: str) -> str:
    if name in get_args(Equilibrium) or not (name.isascii() and name.isidentifier()):
        raise ValueError("a variant needs a name of its own, in letters, digits and underscores")
    return name


class FilterTable(RecipeTable):
    sample: str | None = None
    equilibria: Annotated[list[Equilibrium], Field(min_length=1)] = ["targeted"]
    filter: Filter | None = None
    particles: Count | None = None
    measurement_sd: Errors = {}
    posterior_draws: Count | None = None
    smooth: bool = False
    decompose: list[str] = []
    decompose_sample: str | None = None
    variants: dict[Annotated[str, AfterValidator(_names_a_variant)], VariantTable] = {}


class MultipliersTable(RecipeTable):
    start: str = "2009Q1"
    size: float | None = None
    regime_paths: Annotated[list[str], Field(min_length=1)] | None = None
    by_quarter: bool = False
    posterior_draws: Count | None = None


def _interventions(entries: Any) -> list[Intervention]:
    built = []
    for entry in entries if isinstance(entries, list) else [entries]:
        fields = dict(entry) if isinstance(entry, dict) else {}
        if (kind := INTERVENTIONS.get(str(fields.pop("type", None)))) is None:
            raise ValueError(f"each intervention needs a type, one of {', '.join(INTERVENTIONS)}")
        if unknown := set(fields) - set(kind.__dataclass_fields__):
            raise ValueError(f"{entry['type']} has no setting '{min(unknown)}'")
        built.append(TypeAdapter(kind).validate_python(fields))
    return built


def _path(given: Any) -> list[Entry]:
    """A number, a list of numbers and ranges, or the text that --condition takes."""
    entries = given if isinstance(given, list) else [given]
    words = (":".join(map(str, x)) if isinstance(x, list) else str(x) for x in entries)
    return read_path(",".join(words))


Interventions = Annotated[list[Intervention], BeforeValidator(_interventions)]


class AlternativeTable(RecipeTable):
    name: str
    start: str | None = None
    conditions: dict[str, Annotated[list[Entry], BeforeValidator(_path)]] = {}
    using: list[str] = []
    announced: bool = False
    scenario: Interventions = []


class ForecastTable(RecipeTable):
    start: str | None = None
    quarters: Count = 20
    paths: Count = 10_000
    variables: list[str] = []
    alternative: list[AlternativeTable] = []


class SpellsTable(RecipeTable):
    quarters: Annotated[int, Field(ge=10_000, le=10**9)] = 1_000_000


class CostTable(RecipeTable):
    start: str = "2008Q1"
    year: int = 2009
    growth: str = "output_growth"


class EvaluateTable(RecipeTable):
    origins: str
    horizons: Annotated[list[Count], Field(min_length=1)] = [1, 4, 8]
    variables: list[str] = []
    reestimate: Count | None = None
    steps: Count = 300
    draws: Count = 20
    real_time: bool = False
    paths: Annotated[int, Field(ge=100)] = 4000


class ExperimentTable(RecipeTable):
    name: str
    equilibrium: Equilibrium = "targeted"
    start: str | None = None
    quarters: Count | None = None
    ex_post: bool = False
    variables: list[str] = []
    scenario: Interventions
    baseline: Interventions = []


class RuleTable(RecipeTable):
    name: str
    model: str | None = None
    defines: Macros = {}
    parameters: dict[str, float] = {}
    optimise: dict[str, list[float]] = {}


class CompareTable(RecipeTable):
    rule: Annotated[list[RuleTable], Field(min_length=1)]
    loss: str | None = None
    conditional: bool = False
    discount: str | float | None = None
    instrument: str | None = None
    benchmarks: list[Literal["commitment", "discretion"]] = ["commitment", "discretion"]
    consumption: str | None = None
    recession: dict[str, list[float]] | None = None
    method: Method | None = None
    parameters: dict[str, float] = {}
    quarters: Count = 200_000
    posterior_draws: Count | None = None


class Recipe(RecipeTable):
    format_version: int = _UNSTATED_VERSION
    title: str | None = None
    model: str
    posterior: str | None = None
    read_as: Literal["0.1.0", "0.2.0"] | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    compare_with: Literal["as2013"] | None = None
    defines: Macros = {}
    parameters: dict[str, float] = {}
    surveys: dict[str, str] = {}
    policy: PolicyTable | None = None
    data: DataTable = DataTable()
    conventions: ConventionsTable = ConventionsTable()
    estimate: EstimateTable | None = None
    solve: SolveTable | None = None
    filter: FilterTable | None = None
    multipliers: MultipliersTable | None = None
    forecast: ForecastTable | None = None
    spells: SpellsTable | None = None
    cost: CostTable | None = None
    evaluate: EvaluateTable | None = None
    experiment: list[ExperimentTable] = []
    compare: CompareTable | None = None


def read_recipe(path: Path, given: dict[str, Any] | None = None) -> tuple[Recipe, str]:
    """The recipe and its text. `given` adds to its lists and tables, and replaces the rest."""
    text = read_text(path)
    try:
        content = tomllib.loads(text)
        require_version(path, content.get("format_version", _UNSTATED_VERSION), FORMAT_VERSION)
        recipe = Recipe.model_validate(_merged(content, given or {}))
    except (tomllib.TOMLDecodeError, RecursionError) as problem:
        raise InputError(f"{path.name}: this is not valid TOML: {problem}") from None
    except ValidationError as problems:
        first = min(problems.errors(), key=lambda error: error["type"] != "extra_forbidden")
        keys = [key for key in first["loc"] if isinstance(key, str)]
        cause = (
            "there is no such setting"
            if first["type"] == "extra_forbidden"
            else first["msg"].removeprefix("Value error, ")
        )
        raise InputError(f"{path.name}{_line_of(text, keys)}: {'.'.join(keys)}: {cause}") from None
    if (conflict := _inconsistency(recipe)) is not None:
        raise InputError(f"{path.name}: {conflict}")
    return recipe, text


def _merged(own: Any, given: Any) -> Any:
    if isinstance(own, dict) and isinstance(given, dict):
        return own | {key: _merged(own.get(key), value) for key, value in given.items()}
    return own + given if isinstance(own, list) and isinstance(given, list) else given


def _line_of(text: str, keys: list[str]) -> str:
    """TOML parsers keep no positions, so follow the keys down the text."""
    at, found = 0, False
    for key in keys:
        if match := re.compile(
            rf"^[^#\n]*?(?<![\w-]){re.escape(key)}\s*[=\].]", re.MULTILINE
        ).search(text, at):
            at, found = match.start(), True
    return f", line {text.count(chr(10), 0, at) + 1}" if found else ""


def _inconsistency(recipe: Recipe) -> str | None:
    filtered = recipe.filter.equilibria if recipe.filter else []
    alone = recipe.estimate, recipe.solve, recipe.filter, recipe.spells, recipe.compare
    if not (any(alone) or recipe.experiment or recipe.evaluate):
        return "it asks for nothing; add [estimate], [solve], [filter], [compare] or [[experiment]]"
    if (recipe.multipliers or recipe.forecast) and not filtered:
        return "[multipliers] and [forecast] need a [filter] table"
    if (recipe.cost or recipe.evaluate) and not filtered:
        return "[cost] and [evaluate] need a [filter] table"
    if recipe.cost and "targeted" not in filtered:
        return "[cost] needs 'targeted' in [filter].equilibria"
    drawn = recipe.filter, recipe.multipliers, recipe.compare
    drawing = any(table and table.posterior_draws for table in drawn)
    if drawing and not (recipe.estimate or recipe.posterior):
        return "posterior_draws needs an [estimate] table, or a stored posterior"
    rules = recipe.compare.rule if recipe.compare else []
    if len({item.name for item in rules}) < len(rules):
        return "two rules have the same name"
    others = recipe.forecast.alternative if recipe.forecast else []
    if len({item.name for item in others}) < len(others):
        return "two alternative forecasts have the same name"
    if len({item.name for item in recipe.experiment}) < len(recipe.experiment):
        return "two experiments have the same name"
    for item in recipe.experiment:
        if (item.start or item.ex_post) and item.equilibrium not in filtered:
            return f"the experiment '{item.name}' needs '{item.equilibrium}' in [filter].equilibria"
    return None
