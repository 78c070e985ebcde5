"""The `filter` command."""

import math
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import zlbest
from zlbest._warnings import warn
from zlbest.choices import require_choice
from zlbest.cli import options as o
from zlbest.cli.data_options import DataOptions
from zlbest.cli.filter_options import FilterOptions
from zlbest.cli.policy_options import PolicyOptions
from zlbest.cli.solver_options import SolverOptions
from zlbest.cli.survey_options import SurveyOptions
from zlbest.errors import InputError, SolutionError

if TYPE_CHECKING:
    import pandas as pd

    from zlbest.filters.method import Filter
    from zlbest.filters.observations import Observations
    from zlbest.model import Model
    from zlbest.solvers.solution import Solution


def filter_data(
    model: o.ModelName,
    solver: SolverOptions,
    planner: PolicyOptions,
    data: DataOptions,
    surveys: SurveyOptions,
    filtering: FilterOptions,
    at: Annotated[
        str | None,
        Option(
            help="The parameter values: calibration (the default), start (those of "
            "estimated_params) or mode (those of mode_file)."
        ),
    ] = None,
    tolerance: o.Tolerance = None,
    seed: o.Seed = 0,
    repeat: Annotated[int, Option(help="Passes, with seeds counting up from --seed.")] = 1,
    define: o.Define = None,
    as_json: o.Json = False,
) -> None:
    """Evaluate the log-likelihood, and the probabilities of the bound and of the regimes."""
    import statistics

    from zlbest.cli.terminal import show
    from zlbest.data.provenance import data_document, describe_data
    from zlbest.filters.accuracy import likelihood_error
    from zlbest.filters.result import prepare, warn_of_likelihood
    from zlbest.filters.table import FILTERS
    from zlbest.kernels.random import stream_key

    if repeat < 1:
        raise InputError(f"--repeat must be at least 1, not {repeat}")
    loaded = planner.applied(surveys.applied(zlbest.load_model(model, defines=o.macros(define))))
    errors, conventions = filtering.errors, filtering.conventions
    frame, arguments = data.load(loaded), solver.arguments(filtering.method)
    arguments["parameters"] = _values(loaded, at, arguments["parameters"])
    solution = zlbest.solve(loaded, **arguments, tolerance=tolerance)
    solution = zlbest.fit_to_data(solution, frame, measurement_sd=errors, conventions=conventions)
    chosen, observations = prepare(solution, frame, filtering.filter, errors, conventions)
    particles = chosen.particles if filtering.particles is None else filtering.particles
    with suppress(SolutionError):  # this pass only compiles
        chosen.likelihood(solution, observations.before(1), 64, 0)
    began, keys = time.perf_counter(), [stream_key(seed + k) for k in range(repeat)]
    passes = [chosen.likelihood(solution, observations, particles, key) for key in keys]
    seconds, logs = (time.perf_counter() - began) / repeat, [item.total for item in passes]
    worst = max(passes, key=lambda item: (len(item.problems), -item.total))
    warn_of_likelihood(chosen, solution, observations, worst)
    document: dict[str, Any] = {
        "log_likelihood": logs,
        "standard_error": [item.standard_error for item in passes],
        "solver_error": likelihood_error(solution, observations),
        "filter": next(name for name in FILTERS if FILTERS[name] is chosen),
        "method": solution.method,
        "defines": dict(loaded.defines),
        "sample": f"{frame.index[0]}:{frame.index[-1]}",
        "data": data_document(frame),
        "seconds": seconds,
    }
    line = f"Log-likelihood on {document['sample']}: {statistics.fmean(logs):.4f}"
    if repeat > 1:
        line += f" (mean of {repeat}; sd {statistics.stdev(logs):.3f})"
    elif chosen.particles:
        line += f" (standard error {passes[0].standard_error:.3f})"
    if not math.isnan(error := document["solver_error"]):
        line += f". The solver's error is about {error:.2g}"
    how = f"Method: {solution.method}. Filter: {document['filter']}. One pass took {seconds:.3f} s."
    tables, notes = _probabilities(chosen, solution, observations, particles, keys[0], document)
    show(as_json, document, tables, *notes, describe_data(frame), f"{line}.", how)


def _probabilities(
    chosen: "Filter",
    solution: "Solution",
    seen: "Observations",
    particles: int,
    key: int,
    document: dict[str, Any],
) -> tuple[dict[str, "pd.DataFrame"], list[str]]:
    """Add them to the document, and give them for the terminal. They take one more pass."""
    import pandas as pd

    from zlbest.filters.result import allowed_regimes
    from zlbest.report.history import by_year

    model, regimes = solution.model, solution.regimes
    document |= {"quarters": list(seen.quarters), "bound_probability": None}
    document["regime_probability"] = {regimes[0]: [1.0] * len(seen.quarters)}
    if not (has_bound := bool(model.bounds or model.constraints)) and len(regimes) == 1:
        return {}, []
    track = chosen.track(
        solution, seen, particles, key, allowed_regimes(solution, seen.quarters, {})
    )
    chances = pd.DataFrame(track.regime_probability, seen.quarters, regimes)
    document["regime_probability"] = chances.to_dict("list")
    events = {f"of the {name} regime": chances[name] for name in regimes[:-1]}
    if has_bound:
        document["bound_probability"] = track.bound_probability.tolist()
        verb = "would bind" if solution.approximation.ignores_bound else "binds"
        events[f"that the bound {verb}"] = pd.Series(track.bound_probability, seen.quarters)
    tables, notes = {}, []
    for event, chance in events.items():
        if not (table := by_year(chance)).empty:
            tables[f"Probability {event}"] = table
        if table.size < len(chance):
            where = "the quarters not shown" if len(table) else "every quarter"
            notes.append(f"The probability {event} is under 0.5% in {where}.")
    return tables, notes


def _values(model: "Model", at: str | None, given: dict[str, float]) -> dict[str, float]:
    """The file's values of the kind asked for, under those of --set."""
    require_choice("value of --at", at or "calibration", ("calibration", "start", "mode"))
    options = model.estimation
    mode = options.mode if options else {}
    if at == "mode" and not mode:
        problem = options.mode_problem if options else ""
        raise InputError(problem or f"{model.name} has no `estimation` command with a mode_file")
    for entry in model.estimated if at == "start" else ():
        if entry.problem and entry.name not in given:
            raise InputError(entry.problem)
    points = {"start": model.starting_values, "mode": mode}
    if at is None and options is not None:
        own, theirs = model.parameters, "mode" if mode else "start"
        if any(name not in given and x != own.get(name) for name, x in points[theirs].items()):
            warn(
                f"{model.name}: this is the likelihood at the calibration; Dynare's `estimation` "
                f"begins at other values, which --at {theirs} takes",
                stacklevel=1,
            )
    chosen = points.get(at or "", {})
    return {name: x for name, x in chosen.items() if name not in model.derived} | given
