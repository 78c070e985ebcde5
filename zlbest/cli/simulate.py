"""The `simulate` command."""

from typing import Annotated

from typer import Option

import zlbest
from zlbest.cli import options as o

_QUARTERS, _VARIABLES = 8, 40  # shown on the terminal


def simulate(
    model: o.ModelName,
    values: o.Set = None,
    periods: Annotated[int | None, Option(help="Quarters; by default the file's.")] = None,
    define: o.Define = None,
    as_json: o.Json = False,
) -> None:
    """Simulate the scenario in a model file, with its bounds."""
    from zlbest.cli.terminal import show
    from zlbest.experiments.views import describe_simulation, simulation_document

    result = zlbest.simulate(
        model, parameters=o.numbers(values, "--set"), periods=periods, defines=o.macros(define)
    )
    document: dict[str, object] = {
        "model": result.model.name,
        "defines": dict(result.model.defines),
    }
    document |= simulation_document(result)
    table = result.path.iloc[:_QUARTERS, :_VARIABLES].T.assign(terminal=result.terminal)
    table.insert(0, "initial", result.initial)
    lines = describe_simulation(result)
    if len(result.path) > _QUARTERS or len(result.terminal) > _VARIABLES:
        lines.append("The table is the start of the path; --json gives all of it.")
    show(as_json, document, {"Levels by quarter": table.round(12) + 0.0}, *lines)
