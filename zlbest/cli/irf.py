"""The `irf` command."""

from typing import Annotated, Any

from typer import Argument, Option

import zlbest
from zlbest.cli import options as o
from zlbest.cli.subject import Subject
from zlbest.errors import InputError


def irf(
    subject: Subject,
    shock: Annotated[
        str | None, Argument(metavar="[SHOCK]", help="Default: the policy shock, or the only one.")
    ] = None,
    named: Annotated[
        str | None, Option("--shock", metavar="NAME", help="The same as SHOCK.")
    ] = None,
    size: Annotated[float, Option(help="The shock, in standard deviations.")] = 1.0,
    start: Annotated[
        str | None,
        Option(
            help="A quarter, to start from the data before it, or steady_state. Default: all the "
            "states that the economy visits."
        ),
    ] = None,
    quarters: o.Quarters = 20,
    paths: o.Paths = 4000,
    variables: o.Variables = None,
    as_json: o.Json = False,
) -> None:
    """Compute the response to a shock, with the bound. It is in each variable's own units."""
    import pandas as pd

    from zlbest.cli.terminal import show
    from zlbest.experiments.plots import response_variables
    from zlbest.report.responses import plot_responses, responses

    model, asked = subject.model, o.names(variables)
    if shock and named and shock != named:
        raise InputError(f"a response is to one shock, not to {shock} and {named}")
    only = model.shocks[0] if len(model.shocks) == 1 else None
    if not (name := shock or named or model.find_role("policy_shock") or only):
        raise InputError(f"name a shock; {model.name} has {', '.join(model.shocks)}")
    model.check_name(name, "shock", model.shocks)
    for variable in asked:
        model.check_name(variable, "variable", model.variables)
    points: list[Any]
    if start in (None, "steady_state"):
        subject.require_unfiltered("without a quarter in --start the response uses no data")
        data, points = None, subject.solutions()
    else:
        data = subject.known_before(start)
        points = subject.histories(data, smoothed=False)
    result = zlbest.impulse_response(
        points, name, size, start=start, quarters=quarters, paths=paths, seed=subject.seed
    )
    tables, names = responses(result), asked or response_variables(model)
    whole = pd.concat({variable: tables[variable] for variable in asked or tables}, axis=1)
    subject.exports.write(lambda: whole, lambda: plot_responses(model, tables, names))
    document, lines = subject.described(points, data)
    document |= {"shock": name, "size": size, "quarters": list(result.quarters)}
    for statistic in ("mean", "median", "lower", "upper"):
        document[statistic] = {key: list(table[statistic]) for key, table in tables.items()}
    means = pd.DataFrame({variable: tables[variable]["mean"] for variable in names})
    title = f"Mean response to {size:g} standard deviation(s) of {name}"
    show(as_json, document, {title: means}, *lines)
