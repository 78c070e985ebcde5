"""Line a table of data up with a solution's observables and measurement errors."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zlbest.data import load_data
from zlbest.errors import InputError, ZlbestWarning
from zlbest.model import Model
from zlbest.solvers.solution import Solution

_UNIT_GAP, _ENOUGH_QUARTERS = 25, 8


@dataclass(frozen=True)
class Observations:
    """Values by (quarter, observable), with NaN where one is missing."""

    quarters: pd.PeriodIndex
    names: tuple[str, ...]
    rows: np.ndarray
    values: np.ndarray
    given_sd: Mapping[str, float]

    @classmethod
    def of(
        cls, model: Model, data: pd.DataFrame, measurement_sd: Mapping[str, float] | None
    ) -> "Observations":
        names = observables(model)
        for name, value in (measurement_sd or {}).items():
            model.check_name(name, "observable", names)
            if not 0 <= value < math.inf:
                raise InputError(
                    f"the measurement-error sd of {name} must be 0 or more, not {value}"
                )
        if not _is_ready(data, names):
            data = load_data(data, columns=names)
        values = data[list(names)].to_numpy(float, copy=True)
        if np.isinf(values).any():
            raise InputError(
                f"the data are infinite in {data.index[np.isinf(values).any(axis=1)][0]}"
            )
        rows = np.array([model.unknowns.index(name) for name in names], np.int64)
        return cls(
            data.index, names, rows, np.ascontiguousarray(values), dict(measurement_sd or {})
        )

    def sd(self, solution: Solution) -> np.ndarray:
        """Those given, and otherwise the model's `stderr_NAME` parameters."""
        parameters = solution.parameters
        return np.array(
            [self.given_sd.get(n, parameters[f"stderr_{n}"]) for n in self.names], float
        )

    def warn_of_units(self, solution: Solution) -> None:
        """Compare root mean squares, to catch fractions for percent or levels for growth rates."""
        model, linear, errors = solution.model, solution.linear, self.sd(solution)
        expected = np.hypot(np.hypot(linear.steady, linear.sd)[self.rows], errors)
        for name, column, size in zip(self.names, self.values.T, expected, strict=True):
            if len(seen := column[~np.isnan(column)]) < _ENOUGH_QUARTERS or size == 0:
                continue
            actual = math.sqrt((seen**2).mean())
            may_rest_at_zero = name == model.find_role("interest_rate")
            if actual > _UNIT_GAP * size or (actual < size / _UNIT_GAP and not may_rest_at_zero):
                warnings.warn(
                    f"{model.name}: {name} has a typical size of {actual:.2g} in the data and "
                    f"{size:.2g} in the model; check that their units are the same",
                    ZlbestWarning,
                    stacklevel=3,
                )


def observables(model: Model) -> tuple[str, ...]:
    if not model.observables:
        raise InputError(f"{model.name} has no `varobs` statement to name its observables")
    return model.observables


def _is_ready(data: pd.DataFrame, names: tuple[str, ...]) -> bool:
    index = data.index
    return (
        isinstance(index, pd.PeriodIndex)
        and len(index) > 0
        and index.equals(pd.period_range(index[0], periods=len(index), freq="Q"))
        and data.columns.is_unique
        and all(name in data and pd.api.types.is_float_dtype(data[name]) for name in names)
    )


def extraction_sd(model: Model) -> dict[str, float]:
    """The measurement errors declared with `(extraction_sd='...')`, for use in experiments.

    Errors that suit estimation can be too large for the filter to see the rate at its bound.
    """
    texts = {name: model.attributes[name].get("extraction_sd") for name in observables(model)}
    try:
        return {name: float(text) for name, text in texts.items() if text is not None}
    except ValueError as problem:
        raise InputError(f"{model.name}: extraction_sd must be a number ({problem})") from None
