"""The error that a global solver leaves in the multipliers."""

from collections.abc import Callable

import pandas as pd

from zlbest._warnings import held_warnings
from zlbest.experiments.fiscal import Multipliers
from zlbest.solvers.diagnostics.error import solver_error, warn_if_material
from zlbest.solvers.solution import Solution

_MATERIAL = 0.1  # it changes a multiplier's first decimal


def multipliers_error(
    solution: Solution, result: Multipliers, compute: Callable[[Solution], Multipliers], label: str
) -> pd.DataFrame:
    """A 95% bound on the solver's error in each median, with a warning if that is material.

    `result` is what `compute` gives for `solution`.
    """
    with held_warnings():
        errors = solver_error(solution, lambda other: compute(other).table(), result.table())
    where = f"{solution.model.name}, {label}"
    warn_if_material(where, "the multipliers", errors.max(axis=None), _MATERIAL)
    return errors
