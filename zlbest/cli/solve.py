"""The `solve` command."""

import time

import zlbest
from zlbest.cli import options as o
from zlbest.cli.solver_options import SolverOptions

_LONG_SECONDS = 10


def solve(
    model: o.ModelName,
    solver: SolverOptions,
    tolerance: o.Tolerance = None,
    as_json: o.Json = False,
) -> None:
    """Solve a model, and report its moments and accuracy."""
    loaded = zlbest.load_model(model)  # a bad file is refused before the solvers load

    from numba.core.event import install_timer

    from zlbest.cli.terminal import show
    from zlbest.report.documents import solution_document
    from zlbest.solvers.check import NO_BOUND
    from zlbest.solvers.summaries import moments_table, variables_table

    arguments = solver.arguments()
    for _ in range(2):  # the first round also loads kernels, which matters little to a long one
        began, compiling = time.perf_counter(), [0.0]
        with install_timer("numba:compile", compiling.append):
            solution = zlbest.solve(loaded, **arguments, tolerance=tolerance)
        if (seconds := time.perf_counter() - began - sum(compiling)) > _LONG_SECONDS:
            break
    document, error = solution_document(solution) | {"seconds": seconds}, solution.euler_error
    tables = {
        f"{loaded.name} by {solution.method}": variables_table(solution),
        "Summary": moments_table({solver.equilibrium: solution}),
    }
    line = f"Euler error: mean {error.mean:.1e}, largest {error.max:.1e}"
    for where, part in solution.bound_euler_error.items():
        line += f"; mean {where.replace('_', ' the ')} {part.mean:.1e}"
    notes = [] if loaded.bounds or loaded.constraints else [NO_BOUND]
    show(
        as_json, document | {"notes": notes}, tables, f"{line}. Solved in {seconds:.2f} s.", *notes
    )
