"""The `compare` command."""

import itertools
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import zlbest
from zlbest.cli import options as o
from zlbest.cli import policy_options as p
from zlbest.errors import InputError

_MOST_RULES = 64


def compare(
    models: Annotated[
        list[str], Argument(metavar="MODEL...", help=".mod files, or bundled names.")
    ],
    loss: p.Loss = None,
    define: Annotated[
        list[str] | None,
        Option("--define", "-D", metavar="NAME=VALUE", help="Each value of a name is a rule."),
    ] = None,
    values: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Each value of a parameter is a rule."),
    ] = None,
    optimise: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH", help="Optimise this in each rule that uses it; repeats."),
    ] = None,
    conditional: Annotated[
        bool, Option("--conditional", help="Discount the losses from the steady state on.")
    ] = False,
    discount: p.Discount = None,
    instrument: p.Instrument = None,
    consumption: Annotated[
        str | None, Option(metavar="VARIABLE", help="c or exp(c), for consumption equivalents.")
    ] = None,
    posterior: Annotated[
        Path | None, Option(metavar="PATH", help="Compare across this stored posterior.")
    ] = None,
    draws: Annotated[int, Option(help="How many of its draws.")] = 40,
    method: Annotated[str | None, Option(help="{methods}. Default: each model's own.")] = None,
    quarters: Annotated[int, Option(help="The length of each simulation.")] = 200_000,
    seed: o.Seed = 0,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Rank policy rules against commitment and discretion."""
    from zlbest._output import default_folder, output_folder
    from zlbest.cli.terminal import show, showing_progress
    from zlbest.policy import views
    from zlbest.report.outputs import add_results, keeping_notices
    from zlbest.report.page import Page

    with keeping_notices() as notices, showing_progress() as progress:
        rules = _rules(models, define or [], values or [], _ranges(optimise))
        given: dict[str, Any] = {"loss": loss, "discount": discount, "instrument": instrument}
        given |= {"conditional": conditional, "consumption": consumption, "method": method}
        given |= {"posterior": posterior and zlbest.load_posterior(posterior), "draws": draws}
        out = out or default_folder(Path("runs") / "compare", "compare", overwrite)
        with output_folder(out, "compare", overwrite=overwrite) as folder:
            review = zlbest.compare_rules(
                rules, **given, quarters=quarters, seed=seed, progress=progress
            )
            views.add_review(page := Page("Policy rules compared", notices), review)
            document = add_results(folder, page, views.review_document(review) | {"seed": seed})
            written = folder.finish()
    tables = {"Ranking": views.ranking(review), "Optimised": views.coefficient_table(review)}
    tables = {title: table for title, table in tables.items() if len(table)}
    show(as_json, document, tables, *page.findings, f"The report is {written / 'report.html'}")


def _ranges(texts: list[str] | None) -> dict[str, tuple[float, float]]:
    ranges = {}
    for name, text in o.pairs(texts, "--optimise").items():
        try:
            low, high = map(float, text.split(":"))
        except ValueError:
            raise InputError(f"--optimise takes NAME=LOW:HIGH, not '{name}={text}'") from None
        ranges[name] = low, high
    return ranges


def _alternatives(texts: list[str]) -> list[list[str]]:
    """The settings of each name."""
    found: dict[str, list[str]] = {}
    for text in dict.fromkeys(texts):
        found.setdefault(text.partition("=")[0].strip(), []).append(text)
    return list(found.values())


def _rules(
    models: list[str], defines: list[str], values: list[str], ranges: dict[str, tuple[float, float]]
) -> "dict[str, zlbest.Rule]":
    """One for each combination, named by what sets it apart."""
    from zlbest.policy.best import moves_equations

    macros, files = _alternatives(defines), list(dict.fromkeys(models))
    axes = [files, *macros, *_alternatives(values)]
    combinations = list(itertools.islice(itertools.product(*axes), _MOST_RULES + 1))
    if len(combinations) > _MOST_RULES:
        raise InputError(f"these options make more than {_MOST_RULES} rules")
    stems = [Path(file).stem for file in files]
    rules, unused = {}, set(ranges)
    for file, *settings in combinations:
        model = zlbest.load_model(file, defines=o.macros(settings[: len(macros)]))
        own = {name: ends for name, ends in ranges.items() if moves_equations(model, name)}
        unused -= own.keys()
        words = [model.name if stems.count(model.name) == 1 else file, *settings]
        varied = [word for word, axis in zip(words, axes, strict=True) if len(axis) > 1]
        name = " ".join(varied or words[:1]).replace('"', "")
        rules[name] = zlbest.Rule(model, None, o.numbers(settings[len(macros) :], "--set"), own)
    if unused:
        raise InputError(f"--optimise: no rule uses '{min(unused)}'")
    return rules
