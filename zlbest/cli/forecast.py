"""The `forecast` command."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import zlbest
from zlbest._conditions import read_path
from zlbest.cli import options as o
from zlbest.cli.subject import Subject
from zlbest.errors import InputError

if TYPE_CHECKING:
    from zlbest.model import Model


@dataclass(frozen=True)
class Assumptions:
    condition: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=PATH",
            help="A path from the first quarter, such as i=0,0,,0.25:0.75,:1. An empty entry is "
            "free, and LOW:HIGH is a range; repeats.",
        ),
    ] = None
    using: Annotated[
        list[str] | None,
        Option(
            metavar="SHOCK",
            help="A shock that meets the conditions; repeats. Default: the most likely mix of all.",
        ),
    ] = None
    announced: Annotated[
        bool, Option("--announced", help="The path of the rate is announced, and is no surprise.")
    ] = False
    promise: Annotated[
        int | None, Option(metavar="QUARTERS", help="Announce that the rate stays at its bound.")
    ] = None
    until: Annotated[
        str | None,
        Option(metavar="TEST", help="The promise ends once this holds, such as 'x > -0.25'."),
    ] = None
    credibility: Annotated[
        float | None,
        Option(help="The chance that people give the promise of lasting each further quarter."),
    ] = None

    def arguments(self, model: "Model") -> dict[str, Any]:
        """As `zlbest.forecast` takes them."""
        given = o.pairs(self.condition, "--condition")
        paths = {name: read_path(text, f"--condition {name}: ") for name, text in given.items()}
        for name in paths:
            model.check_name(name, "variable", model.variables)
        for name in (using := o.names(self.using)):
            model.check_name(name, "shock", model.shocks)
        found = {"conditions": paths or None, "using": using or None, "announced": self.announced}
        if (self.promise, self.until, self.credibility) == (None, None, None):
            return found
        terms: dict[str, Any] = {"until": self.until, "quarters": self.promise}
        if self.credibility is not None:
            terms["credibility"] = self.credibility
        if self.announced:
            terms |= self._promised(model, paths)
        elif self.promise is None and self.until is None:
            raise InputError("--credibility needs a promise: --announced, --promise or --until")
        guidance = zlbest.Guidance(**terms)
        return found | {"scenario": guidance, "conditions": paths or None, "announced": False}

    def _promised(self, model: "Model", paths: dict[str, Any]) -> dict[str, Any]:
        """Take the rate's path out of the conditions."""
        from zlbest.solvers.guidance.rate import policy_rate

        for name, path in paths.items():
            try:
                policy_rate(model, name)
            except InputError:
                continue
            del paths[name]
            is_level = len(path) == 1 and (self.promise, self.until) != (None, None)
            if not all(isinstance(entry, float) for entry in path):
                raise InputError(f"an announced path of {name} has no gaps or ranges")
            return {"path": path[0] if is_level else path, "variable": name}
        if self.promise is None and self.until is None:
            raise InputError("--announced needs a --condition on the policy rate")
        return {}


def forecast(
    subject: Subject,
    assumptions: Assumptions,
    quarters: o.Quarters = 12,
    start: Annotated[
        str | None, Option(help="The first quarter to forecast. Default: the one after the data.")
    ] = None,
    paths: o.Paths = 10_000,
    variables: o.Variables = None,
    as_json: o.Json = False,
) -> None:
    """Forecast, if you wish given a path of the rate or of any variables.

    A model with no observables starts from its steady state, with shocks from the first quarter on.
    """
    from zlbest.cli.terminal import show
    from zlbest.report.forecasts import forecast_document, forecast_table, main_variables

    model, asked = subject.model, o.names(variables)
    for name in asked:
        model.check_name(name, "variable", model.variables)
    arguments = assumptions.arguments(model)
    points: list[Any]
    if start == "steady_state" or not (model.observables or start):
        subject.require_unfiltered("this forecast starts from the steady state")
        data, points, start = None, subject.solutions(), "steady_state"
    else:
        data = subject.known_before(start)
        points = subject.histories(data, smoothed=False)
    result = zlbest.forecast(
        points, **arguments, start=start, quarters=quarters, paths=paths, seed=subject.seed
    )
    names = asked or main_variables(model, o.pairs(assumptions.condition, "--condition"))
    subject.exports.write(
        lambda: forecast_table(result, asked or model.variables, bands=True),
        lambda: result.plot(*names),
    )
    document, lines = subject.described(points, data)
    table = forecast_table(result, names, bands=len(names) <= 3)
    title = "Mean forecast" + ", with 90% bands" * (len(names) <= 3)
    show(as_json, document | forecast_document(result), {title: table}, *lines, *result.notes)
