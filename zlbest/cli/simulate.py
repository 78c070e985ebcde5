"""The `simulate` command."""

from typing import Annotated

from typer import Option

import zlbest
from zlbest.cli import options as o
from zlbest.cli.policy_options import PolicyOptions

_QUARTERS, _VARIABLES = 8, 40  # shown on the terminal


def simulate(
    model: o.ModelName,
    planner: PolicyOptions,
    values: o.Set = None,
    periods: Annotated[int | None, Option(help="Quarters; by default the file's.")] = None,
    zero_multipliers: Annotated[
        bool, Option("--zero-multipliers", help="Start a planner with no past promises.")
    ] = False,
    define: o.Define = None,
    as_json: o.Json = False,
) -> None:
    """Simulate the scenario in a model file, with its bounds."""
    from zlbest.cli.terminal import show
    from zlbest.experiments.views import describe_simulation, simulation_document
    from zlbest.model import read_file

    result = zlbest.simulate(
        planner.applied(read_file(model, o.macros(define))),
        parameters=o.numbers(values, "--set"),
        periods=periods,
        zero_multipliers=zero_multipliers,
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
