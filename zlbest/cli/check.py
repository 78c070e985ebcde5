"""The `check` command."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import zlbest
from zlbest.cli import options as o
from zlbest.cli.policy_options import PolicyOptions
from zlbest.errors import SolutionError

if TYPE_CHECKING:
    from zlbest.solvers.check import Inspection


def check(
    model: o.ModelName,
    planner: PolicyOptions,
    values: o.Set = None,
    define: o.Define = None,
    as_json: o.Json = False,
) -> None:
    """Report a model's steady state, determinacy and methods."""
    # A bad file is refused before the solvers load.
    loaded = planner.applied(zlbest.load_model(model, defines=o.macros(define)))

    import pandas as pd

    from zlbest.cli.terminal import show
    from zlbest.solvers.check import inspect_model

    report = inspect_model(loaded, o.numbers(values, "--set"))
    columns = {"targeted": report.steady_state, "deflation": report.deflation_steady_state}
    table = pd.DataFrame({name: column for name, column in columns.items() if column})
    tables = {"Steady state": table.round(12) + 0.0} if report.steady_state else {}
    show(as_json, asdict(report), tables, *_describe(report))
    if report.failure:
        raise SolutionError(report.failure)


def _describe(report: "Inspection") -> list[str]:
    lines = [
        f"Model: {report.model}, with {len(report.variables)} variables",
        f"Shocks: {', '.join(report.shocks) or 'none'}",
        f"States: {', '.join(report.states) or 'none'}",
        f"Observables: {', '.join(report.observables) or 'none'}",
    ]
    for bound in report.bounds:
        slack = "" if bound.margin is None else f", slack by {bound.margin:.4g} in the steady state"
        slack = ", and the steady state is on it" if bound.margin == 0 else slack
        lines.append(f"Bound: {bound.function} in {bound.equation}{slack}")
    if not report.bounds:
        lines.append("Bound: none")
    if report.determinacy:
        root = (
            f"; the largest stable root is {report.largest_root:.4f}" if report.largest_root else ""
        )
        lines.append(f"First order: {report.determinacy}{root}")
    if report.methods:
        lines += ["", "Methods that suit it:"]
    for name, method in report.methods.items():
        label = f"{name} (default)" if name == report.default_method else name
        lines.append(f"  {'yes' if method.suitable else 'no':4}{label:28}{method.note}")
    return [*lines, *([""] if report.notes else []), *report.notes]
