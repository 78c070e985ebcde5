"""The `evaluate` command."""

from typing import Annotated, Any

from typer import Option

import zlbest
from zlbest.cli import options as o
from zlbest.cli.subject import Subject
from zlbest.errors import InputError


def evaluate(
    subject: Subject,
    origins: Annotated[
        str, Option(metavar="FIRST:LAST", help="The last quarters known to the forecasts.")
    ],
    horizons: Annotated[str, Option(help="The quarters ahead to score.")] = "1,4,8",
    reestimate: Annotated[
        int | None, Option(metavar="N", help="Estimate at the first origin, and after every N.")
    ] = None,
    steps: Annotated[int, Option(help="The steps of each such estimation.")] = 300,
    real_time: Annotated[
        bool,
        Option(
            "--real-time",
            help="Forecast from each origin's vintage: that in the --data files, or else ALFRED's.",
        ),
    ] = False,
    paths: o.Paths = 4000,
    variables: o.Variables = None,
    workers: o.Workers = None,
    as_json: o.Json = False,
) -> None:
    """Score forecasts from past quarters, beside the linear model's and a random walk's."""
    from zlbest.cli.terminal import show, showing_progress
    from zlbest.data.provenance import data_document, describe_data
    from zlbest.evaluation.record import checked_origins
    from zlbest.evaluation.views import LEGEND, record_document

    model, names, data = subject.model, o.names(variables), subject.data
    for name in names:
        model.check_name(name, "observable", model.observables)
    try:
        ahead = [int(text) for text in o.names([horizons])]
    except ValueError:
        raise InputError(
            f"--horizons takes whole numbers, such as 1,4,8; not '{horizons}'"
        ) from None
    checked_origins(data, origins, ahead)
    options: dict[str, Any] = {"measurement_sd": subject.filtering.errors}
    if subject.posterior is None:
        options = subject.filtering.arguments()
    elif any(subject.solved_otherwise.values()):
        raise InputError("a posterior is evaluated under its own --method and --equilibrium")
    options |= {} if subject.draws is None else {"draws": subject.draws}
    with showing_progress() as progress:
        record = zlbest.evaluate_forecasts(
            subject.posterior or subject.solution,
            data,
            origins,
            horizons=ahead,
            reestimate=reestimate,
            steps=steps,
            vintages=real_time
            and (subject.data_options.fred or subject.data_options.files or True),
            **options,
            paths=paths,
            seed=subject.seed,
            workers=workers,
            progress=progress,
        )
    table = record.to_frame(*names)
    subject.exports.write(lambda: table, lambda: record.plot(*names))
    document = {"model": model.name, "seed": subject.seed, "data": data_document(data)}
    title = f"Forecasts from {origins}, by variable, horizon and forecaster"
    show(as_json, document | record_document(record), {title: table}, describe_data(data), LEGEND)
