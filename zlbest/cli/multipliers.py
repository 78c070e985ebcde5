"""The `multipliers` command."""

from typing import Annotated

from typer import Option

import zlbest
from zlbest.cli import options as o
from zlbest.cli.data_options import DataOptions
from zlbest.cli.filter_options import FilterOptions
from zlbest.cli.solver_options import SolverOptions


def multipliers(
    model: o.ModelName,
    solver: SolverOptions,
    data: DataOptions,
    filtering: FilterOptions,
    tolerance: o.Tolerance = None,
    seed: o.Seed = 0,
    start: Annotated[str, Option(help="The quarter of the stimulus.")] = "2009Q1",
    size: Annotated[
        float | None, Option(help="The stimulus; for as2013, the shift in ln g.")
    ] = None,
    regimes: Annotated[
        str, Option(help="A sunspot's regimes from --start on; 0 is deflation.")
    ] = "01111111",
    define: o.Define = None,
    as_json: o.Json = False,
) -> None:
    """Compute fiscal multipliers, ex ante and ex post.

    The sample defaults to that of the file's `estimation`, or else to 36 quarters before --start
    and 15 from it. The measurement errors default to the model's extraction_sd.
    """
    from zlbest.cli.terminal import show
    from zlbest.data.provenance import data_document, describe_data
    from zlbest.data.quarters import parse_period
    from zlbest.experiments.accuracy import multipliers_error
    from zlbest.experiments.fiscal import HORIZONS, Multipliers
    from zlbest.experiments.sources import start_position
    from zlbest.filters.observations import extraction_sd
    from zlbest.report.documents import by_timing, multipliers_document

    loaded = zlbest.load_model(model, defines=o.macros(define))
    errors = extraction_sd(loaded) | filtering.errors
    frame = data.load(loaded)
    first = parse_period(start, frame.index)
    start_position(frame.index, first, max(HORIZONS))
    if not (data.sample or data.first_obs or data.nobs or loaded.estimation):
        frame = frame.loc[first - 36 : first + 14]
    solution = zlbest.solve(loaded, **solver.arguments(filtering.method), tolerance=tolerance)
    arguments = filtering.arguments()
    arguments["measurement_sd"] = errors
    solution = zlbest.fit_to_data(
        solution, frame, measurement_sd=errors, conventions=filtering.conventions
    )

    def compute(solution: zlbest.Solution) -> Multipliers:
        filtered = zlbest.run_filter(solution, frame, **arguments, seed=seed)
        path = regimes if solver.equilibrium == "sunspot" else None
        return zlbest.multipliers(filtered, first, size=size, regimes=path, seed=seed)

    result = compute(solution)
    error = multipliers_error(solution, result, compute, f"{solver.equilibrium} equilibrium")
    tables = {f"Multipliers of a stimulus in {first}": result.table().add_suffix("Q")}
    if error.notna().any(axis=None):
        tables["The solver's error"] = error.add_suffix("Q")
    more = {"solver_error": by_timing(error), "data": data_document(frame)}
    show(as_json, multipliers_document(result) | more, tables, describe_data(frame))
