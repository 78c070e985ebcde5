"""The `filter` command."""

import time
import warnings
from typing import Annotated, Any

from typer import Option

import zlbest
from zlbest.cli import options as o
from zlbest.cli.data_options import DataOptions
from zlbest.cli.filter_options import FilterOptions
from zlbest.cli.solver_options import SolverOptions
from zlbest.errors import InputError


def filter_data(
    model: o.ModelName,
    solver: SolverOptions,
    data: DataOptions,
    filtering: FilterOptions,
    seed: o.Seed = 0,
    repeat: Annotated[int, Option(help="Passes, with seeds counting up from --seed.")] = 1,
    as_json: o.Json = False,
) -> None:
    """Evaluate the log-likelihood of the data."""
    import statistics

    from zlbest.cli.terminal import show

    if repeat < 1:
        raise InputError(f"--repeat must be at least 1, not {repeat}")
    loaded, arguments = zlbest.load_model(model), filtering.arguments()
    frame = data.load(loaded)
    solution = zlbest.solve(loaded, **solver.arguments(filtering.method))
    solution = zlbest.fit_to_data(solution, frame, measurement_sd=filtering.errors)
    with warnings.catch_warnings(action="ignore"):  # this pass only compiles
        few: dict[str, Any] = {**arguments, "particles": 64}
        zlbest.log_likelihood(solution, frame[:1], **few)
    began = time.perf_counter()
    logs = [
        zlbest.log_likelihood(solution, frame, **arguments, seed=seed + k) for k in range(repeat)
    ]
    seconds = (time.perf_counter() - began) / repeat
    spread = f" (mean of {repeat}; sd {statistics.stdev(logs):.3f})" if repeat > 1 else ""
    span = f"{frame.index[0]}:{frame.index[-1]}"
    line = f"Log-likelihood on {span}: {statistics.fmean(logs):.4f}{spread}."
    line += f" One pass took {seconds:.3f} s."
    show(as_json, {"log_likelihood": logs, "sample": span, "seconds": seconds}, {}, line)
