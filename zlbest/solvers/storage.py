"""Read the file that `Solution.save` writes."""

import os
from pathlib import Path

import numpy as np

from zlbest import _netcdf
from zlbest._arrays import under, unflatten
from zlbest.errors import InputError
from zlbest.model import as_released, parse_model
from zlbest.solvers.economy import Economy
from zlbest.solvers.linear.first_order import Linear
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import FORMAT_VERSION, Solution
from zlbest.solvers.table import METHODS


def load_solution(path: str | os.PathLike[str]) -> Solution:
    """Read a solution that `Solution.save` stored. The model's own file is not needed.

    Parameters
    ----------
    path
        The NetCDF file.

    Returns
    -------
    Solution
        The stored decision rules, which are compiled again but not solved again.

    Raises
    ------
    InputError
        If the file is damaged, is no solution, or has a newer format than this release reads.
    """
    header, arrays = _netcdf.read(Path(path), "solution", FORMAT_VERSION)
    text, file = header["text"], f"{header['name']}.mod"
    if header["format_version"] == 1:
        text = as_released(text, "0.2.0", file)
    model = parse_model(text, file)
    economy = unflatten(
        Economy,
        arrays,
        model=model,
        equilibrium=header["equilibrium"],
        changes=header["changes"],
        regimes=tuple(header["regimes"]),
        linear=unflatten(Linear, under("linear", arrays), name=model.name),
    )
    method, settings = header["method"], unflatten(Settings, under("settings", arrays))
    approximation = METHODS[method].from_arrays(economy, under("approximation", arrays))
    solution = Solution.of(economy, method, settings, approximation)
    _require_same_rules(path, solution, arrays["probe.inputs"], arrays["probe.outputs"])
    return solution


def _require_same_rules(
    path: str | os.PathLike[str], solution: Solution, inputs: np.ndarray, outputs: np.ndarray
) -> None:
    """The arrays mean something only beside the code that reads them, so test the two together."""
    step = solution.step
    # Processors round differently, by far less than this share of a variable's size.
    allowed = 1e-7 * np.abs(np.nan_to_num(outputs)).max(axis=1, keepdims=True) + 1e-12
    fits = len(inputs) == step.branch_row and len(outputs) == step.margin_row
    if (
        not fits
        or not np.isclose(
            step.apply(inputs)[step.unknown_rows], outputs, 0, allowed, equal_nan=True
        ).all()
    ):
        raise InputError(
            f"{path}: the stored decision rules no longer give the values stored with them; "
            "solve the model again"
        )
