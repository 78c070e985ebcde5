"""Turn what a filter reports into warnings."""

import numpy as np
import pandas as pd

from zlbest._warnings import warn
from zlbest.solvers.solution import Solution

COLLAPSED_ESS = 5


def listed(quarters: pd.Index) -> str:
    """The first few quarters, and how many more there are."""
    more = f" and {len(quarters) - 4} more" if len(quarters) > 4 else ""
    return ", ".join(map(str, quarters[:4])) + more


def warn_of(
    solution: Solution,
    quarters: pd.Index,
    outputs: np.ndarray | None,
    problems: tuple[str, ...],
) -> None:
    """Warn where mean outputs, by (row, quarter), leave the solution's region; then of the rest."""
    if outputs is not None and (outside := solution.outside(outputs)).any():
        solution.warn_about(listed(quarters[outside]))
    for problem in problems:
        warn(problem, stacklevel=3)
