"""Go through a file's commands, and write their results and one report."""

import json
import os
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from zlbest._output import REPORT_FILES, default_folder, output_folder
from zlbest._ownership import ESTIMATION, REPORT
from zlbest._warnings import warn
from zlbest.errors import InputError, MachineError, SolutionError, ZlbestError
from zlbest.model import find_model, read_file
from zlbest.model.defines import Defines
from zlbest.model.dynare.instructions import (
    CHANGE_VALUES,
    COMPUTING,
    OUTPUT,
    SETUPS,
    Instruction,
)
from zlbest.model.dynare.walk import Walk
from zlbest.modfile.context import Context, Outcome
from zlbest.modfile.table import COMMANDS
from zlbest.progress import Progress, silent
from zlbest.report.documents import Document, dumps
from zlbest.report.outputs import add_results, keeping_notices
from zlbest.report.page import Page

_MOST_SHOWN = 40  # commands in the report; a loop may run hundreds
_MOST_FINDINGS = 8
_LEAVE_NOTHING: tuple[str, ...] = (
    "check",
    "resid",
    "forecast",
    "stoch_simul",
    "extended_path",
    "calib_smoother",
)
_LEAVE_NOTHING += ("conditional_forecast", "plot_conditional_forecast")


@dataclass(frozen=True)
class FileRun:
    """What `run_file` wrote.

    Attributes
    ----------
    folder
        Where report.html and results.json are.
    results
        The content of results.json. Its `commands` lists the file's commands in order, each with
        `command`, `line`, `carried_out` and its results, or else the `reason`.
    tables
        The main table of each command, by title.
    """

    folder: Path
    results: Document
    tables: dict[str, pd.DataFrame]


class Attempt(NamedTuple):
    """`failure` is None for a command that is carried out, or that zlbest does not have."""

    command: Instruction
    outcome: Outcome | None
    reason: str = ""
    failure: ZlbestError | None = None

    def document(self) -> Document:
        command = self.command
        head = {"command": command.name, "file": command.place.file, "line": command.place.line}
        head |= {"options": dict(command.options), "carried_out": not self.reason}
        if self.reason:
            return head | {"reason": self.reason, "text": command.statement.text.strip()}
        return head | (self.outcome.results if self.outcome else {})


def run_file(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    parameters: Mapping[str, float] | None = None,
    defines: Defines | None = None,
    seed: int = 0,
    overwrite: bool = False,
    resume: bool = False,
    progress: Progress = silent,
) -> FileRun:
    """Carry out the commands of a Dynare .mod file in order, and write one report.

    Where the model has a bound that Dynare's command ignores, the result with the bound stands
    beside Dynare's, under `with_bound`.

    Parameters
    ----------
    path
        The .mod file.
    out
        The folder for the output; by default a new one beside the file, named after it.
    parameters
        Values that replace the file's, wherever it assigns them.
    defines
        Macro variables, as in `load_model`.
    seed
        The seed of the random numbers.
    overwrite
        Replace the output of an earlier run of this file.
    resume
        Continue the file's first estimation from its checkpoint.
    progress
        Called with the stage, the parts done and their total.

    Returns
    -------
    FileRun
        The folder and the results.

    Raises
    ------
    InputError, SolutionError
        If a command fails. The others are carried out and written first.
    """
    control = {"parameters": parameters, "defines": defines, "seed": seed, "progress": progress}
    result, failure = attempt_file(path, out, overwrite, resume, **control)  # type: ignore[arg-type]
    if failure is not None:
        raise failure
    return result


def attempts(context: Context) -> Iterator[Attempt]:
    """Each command in turn. One that fails stops only those that need what it would have left."""
    walk, state = context.walk, context.state
    for remark in walk.source.remarks:
        warn(f"{walk.file}: {remark}")
    for command in walk:
        name = command.name
        if name not in COMMANDS:
            cause = (
                "it only prints or saves" if OUTPUT.fullmatch(name) else "zlbest does not have it"
            )
            if name in CHANGE_VALUES:
                state.spoil(f"{command.place}: `{name}` would have changed the values")
            if not OUTPUT.fullmatch(name):
                warn(f"{command.place}: `{name}` is not carried out, since {cause}")
            yield Attempt(command, None, cause)
            continue
        context.progress(command.within(walk.file), 0, None)
        try:
            walk.flow.require_decided(command.within(walk.file))
            if state.problem:
                raise InputError(state.problem)
            yield Attempt(command, COMMANDS[name](context, command))
        except MachineError:
            raise
        except ZlbestError as failure:
            cause = f"it needs {command.within(walk.file)}, which failed"
            if name in SETUPS:
                state.setup_problem = cause
            elif name in ("steady", *CHANGE_VALUES) or (
                walk.flow.undecided and name not in _LEAVE_NOTHING
            ):
                state.spoil(cause)
            state.results.clear()
            yield Attempt(command, None, str(failure), failure)


def attempt_file(
    source: str | os.PathLike[str],
    out: str | os.PathLike[str] | None,
    overwrite: bool,
    resume: bool,
    *,
    parameters: Mapping[str, float] | None = None,
    defines: Defines | None = None,
    seed: int = 0,
    progress: Progress = silent,
    bounds: bool = True,
    **sampling: Any,
) -> tuple[FileRun, ZlbestError | None]:
    """What `run_file` wrote, and the error that it would raise."""
    began, path = time.monotonic(), find_model(source)
    with ExitStack() as stack:
        page = Page(path.name, stack.enter_context(keeping_notices()))
        walk = Walk(read_file(path, defines, tied=True), parameters or {})
        context = Context(walk, bounds=bounds, seed=seed, progress=progress)
        owner, writes = f"run {path.name}", [*REPORT_FILES]
        writes += ESTIMATION if walk.source.estimated else ()
        beside = Path(source).parent / path.stem
        where = default_folder(beside, owner, overwrite or resume) if out is None else out
        choices = {"named": out is not None, "overwrite": overwrite, "resume": resume}
        folder = stack.enter_context(output_folder(where, owner, writes, **choices))
        context.sampling = {"out": folder, "resume": resume, **sampling}
        done = list(attempts(context))
        tables = _report(page, done, context, progress)
        record = {
            "commands": [item.document() for item in done],
            "defines": dict(walk.source.defines),
            "parameters": dict(parameters or {}),
            "model": walk.source.text,
            "seed": seed,
            "seconds": time.monotonic() - began,
        }
        results = json.loads(dumps(add_results(folder, page, record)))
        failures = [item for item in done if item.failure]
        computing = [item for item in done if COMPUTING.fullmatch(item.command.name)]
        if all(item.reason for item in computing):  # then the run has given nothing
            failures = failures or computing
        written = folder.finish(complete=not failures)
    return FileRun(written, results, tables), _failure(failures, written)


def _report(
    page: Page, done: list[Attempt], context: Context, progress: Progress
) -> dict[str, pd.DataFrame]:
    """Fill the page, and give the tables for the terminal."""
    progress("drawing", 0, None)
    tables: dict[str, pd.DataFrame] = {}
    reasons: dict[str, list[str]] = {}
    for item in done:
        if item.reason and not OUTPUT.fullmatch(item.command.name):
            reasons.setdefault(item.reason, []).append(item.command.within(page.title))
    page.failures += [f"{', '.join(dict.fromkeys(x))}: {reason}" for reason, x in reasons.items()]
    shown = [(item.command, item.outcome) for item in done if item.outcome]
    rounds = Counter[str]()
    for command, outcome in shown[:_MOST_SHOWN]:
        title = name = command.within(page.title)
        rounds[name] += 1
        title += f", round {rounds[name]}" * (rounds[name] > 1)
        page.heading(title)
        if command.options or command.variables:
            page.listing(" ".join(command.statement.text.split()) + ";")
        outcome.show(page)
        if outcome.finding and len(page.findings) < _MOST_FINDINGS:
            page.findings.append(f"{title}: {outcome.finding}")
        if outcome.table is not None and len(outcome.table):
            tables[title] = outcome.table
    if len(shown) > _MOST_SHOWN:
        page.text(f"The results of {len(shown) - _MOST_SHOWN} more commands are in results.json.")
    _what_was_not_run(page, done, context)
    return tables


def _what_was_not_run(page: Page, done: list[Attempt], context: Context) -> None:
    walk = context.walk
    if not any(COMPUTING.fullmatch(item.command.name) or item.outcome for item in done):
        cause = walk.state.problem or "it has no command to carry out; try `zlbest solve`"
        warn(f"{walk.file}: {cause}")
    idle = [item.command.within(walk.file) for item in done if OUTPUT.fullmatch(item.command.name)]
    lines = [place.within(walk.file) for place in dict.fromkeys(walk.matlab.skipped)]
    if lines:
        idle.append(f"{len(lines)} line(s) of MATLAB, from {lines[0]}")
    if walk.scanner.peek() is not None:
        idle.append(
            f"the rest of the file, from {walk.scanner.places[walk.scanner.row].within(walk.file)}"
        )
    if idle:
        page.heading("Not run")
        page.text(f"These change none of the results above: {', '.join(dict.fromkeys(idle))}.")


def _failure(failures: list[Attempt], folder: Path) -> ZlbestError | None:
    """The first failure, since later ones mostly follow from it."""
    if not failures:
        return None
    first, also = failures[0], f"{len(failures) - 1} more commands failed. " * (len(failures) > 1)
    message = f"{first.command.name} (line {first.command.place.line}) failed: "
    message += f"{first.reason.rstrip('.')}. {also}The rest is in {folder / REPORT}"
    if isinstance(first.failure, SolutionError):
        return SolutionError(message, first.failure.reason)
    return InputError(message)
