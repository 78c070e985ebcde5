"""What the function behind a command is given, and what it gives back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from zlbest._warnings import held_warnings, warn
from zlbest.errors import ZlbestError
from zlbest.filters.result import Filtered
from zlbest.model import Model, edit_model
from zlbest.model.dynare.instructions import Instruction
from zlbest.model.dynare.options import is_on
from zlbest.model.dynare.state import State
from zlbest.model.dynare.walk import Walk
from zlbest.model.edits import IN_LOGARITHMS, IN_ORDER, WITHOUT_TAGS
from zlbest.progress import Progress, silent
from zlbest.report.documents import Document
from zlbest.report.page import Page
from zlbest.solvers.solution import Solution

Found = TypeVar("Found")


class Outcome(NamedTuple):
    """`results` go into the JSON, `table` to the terminal, and `show` adds to the report."""

    results: Document
    show: Callable[[Page], None]
    table: pd.DataFrame | None = None
    finding: str = ""


@dataclass
class Context:
    """One run of a file.

    `overrides` replace the options of every command. Without `bounds`, nothing is computed beside
    Dynare's own results. `sampling` holds further arguments of `estimate`.
    """

    walk: Walk
    overrides: Mapping[str, str] = field(default_factory=dict)
    bounds: bool = True
    seed: int = 0
    progress: Progress = silent
    sampling: dict[str, Any] = field(default_factory=dict)
    smoothed: Filtered | None = None  # by the last command that smooths
    # Draws the last conditional forecast: for some variables, and so many quarters.
    conditional: Callable[[Page, list[str], int | None], None] | None = None
    histories: dict[str, dict[tuple[str, int], float]] = field(default_factory=dict)  # by file
    rows: int | None = None  # of the last sample, which Dynare leaves in `options_.nobs`
    estimates: dict[str, dict[str, float]] = field(default_factory=dict)  # by `parameter_set`

    @property
    def state(self) -> State:
        return self.walk.state

    def options(self, command: Instruction) -> dict[str, str]:
        """Those of `command`, and those that earlier commands have left in force."""
        return self.state.keep_options(command) | {**self.overrides}

    def model(self, options: Mapping[str, str], *, tags: bool) -> Model:
        """The model under `options`. Most of Dynare's commands ignore the `tags` of a bound."""
        source = self.walk.source
        edits = [WITHOUT_TAGS] * (source.tagged and not tags) + [IN_ORDER]
        return edit_model(source, *edits, *[IN_LOGARITHMS] * is_on(options, "loglinear"))

    def beside(self, command: Instruction, compute: Callable[[], Found]) -> Found | None:
        """A result with the bound, if the model has one. Its failure spares Dynare's result."""
        if not (self.bounds and (self.walk.model.bounds or self.walk.model.constraints)):
            return None
        found, where = None, f"{command.place}: with the bound"
        with held_warnings() as notices:
            try:
                found = compute()
            except ZlbestError as failure:
                notices.append(f"there is no result: {failure}")
        for notice in dict.fromkeys(notices):
            warn(f"{where}, {notice.replace(f'{self.walk.model.name}: ', '', 1)}")
        return found


def loadings(solution: Solution) -> np.ndarray:
    """The file's shocks in terms of the solution's, which are independent and standard."""
    model, given = solution.model, solution.parameters
    correlation = np.eye(len(model.shocks))
    for (i, j), name in model.correlations.items():
        correlation[i, j] = correlation[j, i] = given[name]
    sds = np.array([given[model.shock_sds[name]] for name in model.shocks])
    return sds[:, None] * np.linalg.cholesky(correlation)


def unapplied(command: Instruction, known: Callable[[str], object]) -> None:
    """Warn of each option that is not `known` to be followed, or to leave the results alone."""
    if others := [name for name in command.options if not known(name)]:
        warn(f"{command.place}: of the options of {command.name}, not applied: {', '.join(others)}")
