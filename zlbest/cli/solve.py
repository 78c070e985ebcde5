"""The `solve` command."""

import time

import zlbest
from zlbest.cli import options as o
from zlbest.cli.solver_options import SolverOptions


def solve(
    model: o.ModelName,
    solver: SolverOptions,
    as_json: o.Json = False,
) -> None:
    """Solve a model, and report its moments and accuracy."""
    from zlbest.cli.terminal import show
    from zlbest.report.documents import solution_document
    from zlbest.solvers.summaries import moments_table, variables_table

    loaded, arguments = zlbest.load_model(model), solver.arguments()
    for _ in range(2):  # the first round compiles
        began = time.perf_counter()
        solution = zlbest.solve(loaded, **arguments)
        seconds = time.perf_counter() - began
    document, error = solution_document(solution) | {"seconds": seconds}, solution.euler_error
    tables = {
        f"{loaded.name} by {solution.method}": variables_table(solution),
        "Summary": moments_table({solver.equilibrium: solution}),
    }
    show(
        as_json,
        document,
        tables,
        f"Euler error: mean {error.mean:.1e}, largest {error.max:.1e}. Solved in {seconds:.2f} s.",
    )
