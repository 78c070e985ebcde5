"""The `multipliers` command."""

from typing import Annotated

from typer import Option

import zlbest
from zlbest.cli import options as o
from zlbest.cli.data_options import DataOptions
from zlbest.cli.filter_options import FilterOptions
from zlbest.cli.solver_options import SolverOptions

_PAPERS_CASE, _PAPERS_REGIMES = ("as2013", "2009Q1"), "01111111"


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
        str | None,
        Option(
            help="A sunspot's regimes from --start on, such as 0111, in which 0 is deflation; or "
            f"smoothed. Default: smoothed, but the paper's {_PAPERS_REGIMES} for as2013 in 2009Q1."
        ),
    ] = None,
    define: o.Define = None,
    as_json: o.Json = False,
) -> None:
    """Compute fiscal multipliers, ex ante and ex post.

    The sample defaults to that of the file's `estimation`, or else to 36 quarters before --start
    and 15 from it. The measurement errors default to the model's extraction_sd.
    """
    import pandas as pd

    from zlbest.cli.terminal import show
    from zlbest.data.provenance import data_document, describe_data
    from zlbest.data.quarters import parse_period
    from zlbest.experiments.accuracy import multipliers_error
    from zlbest.experiments.fiscal import HORIZONS, SMOOTHED, Multipliers
    from zlbest.experiments.sources import start_position
    from zlbest.filters.observations import extraction_sd
    from zlbest.report.documents import by_timing, multipliers_document, regimes_document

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

    path: str | tuple[str, ...] | None = regimes
    if len(solution.regimes) == 1:
        path = None
    elif path is None:
        is_papers = (loaded.name, str(first)) == _PAPERS_CASE
        path = _PAPERS_REGIMES if is_papers else SMOOTHED

    def compute(solution: zlbest.Solution) -> Multipliers:
        filtered = zlbest.run_filter(solution, frame, **arguments, seed=seed)
        return zlbest.multipliers(filtered, first, size=size, regimes=path, seed=seed)

    result = compute(solution)
    path = result.regimes  # so that only the solver differs in the runs that measure its error
    error = multipliers_error(solution, result, compute, f"{solver.equilibrium} equilibrium")
    tables = {f"Multipliers of a stimulus in {first}": result.table().add_suffix("Q")}
    if result.regime_probability is not None:
        imposed = pd.Series(
            result.regimes, result.regime_probability.index[: len(result.regimes or ())]
        )
        chances = result.regime_probability.round(2).add_prefix("P(").add_suffix(")")
        tables["Regimes"] = chances.assign(imposed=imposed)
    if error.notna().any(axis=None):
        tables["The solver's error"] = error.add_suffix("Q")
    more = {"solver_error": by_timing(error), "data": data_document(frame)}
    document = multipliers_document(result) | regimes_document(result) | more
    show(as_json, document, tables, describe_data(frame), *result.notes)
