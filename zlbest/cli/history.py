"""The `smooth` and `decompose` commands."""

from typing import TYPE_CHECKING, Annotated, cast

from typer import Argument, Option

from zlbest.cli import options as o
from zlbest.cli.subject import Subject
from zlbest.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from zlbest.filters.smoother import Smoothed

_LAST = 12  # quarters on the terminal

Shown = Annotated[
    str | None,
    Option("--show", metavar="FIRST:LAST", help="The quarters to report. Default: the sample."),
]


def _on_terminal(table: "pd.DataFrame", shown: str | None) -> tuple["pd.DataFrame", list[str]]:
    if shown or len(table) <= _LAST:
        return table, []
    return table.tail(_LAST), ["These are the last quarters; --show, --csv and --json give others."]


def smooth(
    subject: Subject, variables: o.Variables = None, shown: Shown = None, as_json: o.Json = False
) -> None:
    """Estimate the history of the variables and shocks, given the whole sample."""
    from zlbest.cli.terminal import show
    from zlbest.data import select_sample
    from zlbest.experiments.plots import response_variables
    from zlbest.report.history import History

    model, asked = subject.model, o.names(variables)
    for name in asked:
        model.check_name(name, "variable or shock", [*model.variables, *model.shocks])
    quarters = select_sample(subject.data, shown).index
    points = cast("list[Smoothed]", subject.histories(subject.data, smoothed=True))
    history = History.of(points, quarters)
    names = asked or [*response_variables(model), *model.shocks]
    subject.exports.write(lambda: history.table(asked), lambda: history.plot(names[:12]))
    document, lines = subject.described(points, subject.data)
    means, more = _on_terminal(history.mean[names], shown)
    shocks = [name for name in names if name in model.shocks]
    tables = {"Smoothed means": means.drop(columns=shocks).join(history.summary)}
    tables |= {"Shocks, in standard deviations": means[shocks]} if shocks else {}
    show(as_json, document | history.document(), tables, *lines, *history.notes, *more)


def decompose(
    subject: Subject,
    variable: Annotated[
        str | None, Argument(metavar="[VARIABLE]", help="Default: the first observable.")
    ] = None,
    named: Annotated[
        str | None, Option("--variable", metavar="NAME", help="The same as VARIABLE.")
    ] = None,
    shown: Shown = None,
    as_json: o.Json = False,
) -> None:
    """Split a variable's history into the parts of the shocks and of the initial state."""
    from zlbest.cli.terminal import show
    from zlbest.data import select_sample
    from zlbest.report.history import decomposed, decomposition_table

    model, quarters = subject.model, select_sample(subject.data, shown).index
    if variable and named and variable != named:
        raise InputError(f"a decomposition is of one variable, not of {variable} and {named}")
    name = variable or named or model.observables[0]
    model.check_name(name, "variable", model.variables)
    points = cast("list[Smoothed]", subject.histories(subject.data, smoothed=True))
    parts = decomposed(points, name, quarters, subject.seed)
    subject.exports.write(lambda: decomposition_table(parts), parts.plot)
    document, lines = subject.described(points, subject.data)
    document |= {
        "variable": name,
        "quarters": list(quarters),
        "total": list(parts.mean.sum(axis=1)),
    }
    document |= {end: getattr(parts, end).to_dict("list") for end in ("mean", "lower", "upper")}
    table, more = _on_terminal(decomposition_table(parts), shown)
    show(as_json, document, {f"Contributions to {parts.label}": table}, *lines, *more)
