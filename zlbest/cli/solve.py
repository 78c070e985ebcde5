"""The `solve` command."""

import time

import zlbest
from zlbest.cli import options as o
from zlbest.cli.policy_options import PolicyOptions
from zlbest.cli.solver_options import SolverOptions


def solve(
    model: o.ModelName,
    solver: SolverOptions,
    planner: PolicyOptions,
    tolerance: o.Tolerance = None,
    define: o.Define = None,
    as_json: o.Json = False,
) -> None:
    """Solve a model, and report its moments and accuracy."""
    # A bad file is refused before the solvers load.
    loaded = planner.applied(zlbest.load_model(model, defines=o.macros(define)))

    from zlbest.cli.terminal import show
    from zlbest.kernels.machine import seconds_compiling
    from zlbest.report.documents import solution_document
    from zlbest.solvers.check import NO_BOUND
    from zlbest.solvers.summaries import moments_table, variables_table

    began = time.perf_counter() - seconds_compiling()
    solution = zlbest.solve(loaded, **solver.arguments(), tolerance=tolerance)
    seconds = time.perf_counter() - seconds_compiling() - began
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
