"""Line a table of data up with a solution's observables and measurement errors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zlbest.data.quarters import is_consecutive, row_numbers
from zlbest.data.surveys import name_unused_in, observables_in
from zlbest.errors import InputError
from zlbest.filters.conventions import Conventions, by_quarter, with_file_defaults
from zlbest.filters.stages import Floor, Seen, find_floor, moving_bound
from zlbest.model import Model
from zlbest.model.surveys import find_lift_off
from zlbest.solvers.pieces import LONGEST_SPELL
from zlbest.solvers.solution import Solution

# Data files round: a rate this share of the steady state's distance from its bound is on it.
_ROUNDED = 1e-7


@dataclass(frozen=True)
class Observations:
    """Values by (quarter, observable), with NaN where one is missing."""

    quarters: pd.Index
    names: tuple[str, ...]
    rows: np.ndarray
    values: np.ndarray
    given_sd: Mapping[str, float]
    conventions: Conventions = Conventions()  # noqa: RUF009, for it is frozen
    in_levels: bool = False  # the model is in logarithms, and the values are not
    centre: np.ndarray | None = None  # what a prefilter removes, if not these values' means
    dates: np.ndarray | None = None  # what multiplies the slopes of `observation_trends`

    @classmethod
    def of(
        cls,
        model: Model,
        data: pd.DataFrame,
        measurement_sd: Mapping[str, float] | None,
        conventions: Conventions | None = None,
    ) -> "Observations":
        """Check the data and the options, and complete the conventions from the model's file."""
        model.require("likelihood")
        names = observables(model)
        for name, value in (measurement_sd or {}).items():
            model.check_name(name, "observable", names)
            if not 0 <= value < math.inf:
                raise InputError(
                    f"the measurement-error sd of {name} must be 0 or more, not {value}"
                )
        if not _is_ready(data, names):
            data = observables_in(data, model)
        elif len(data.columns) > len(names):
            name_unused_in(data, model)
        values = data[list(names)].to_numpy(float, copy=True)
        if np.isinf(values).any():
            raise InputError(
                f"the data are infinite in {data.index[np.isinf(values).any(axis=1)][0]}"
            )
        if (count := find_lift_off(model)) and count.variable in names:
            _require_counts(data[count.variable])
        rows = np.array([model.unknowns.index(name) for name in names], np.int64)
        conventions = with_file_defaults(conventions or Conventions(), model, data)
        if conventions.presample and conventions.presample >= len(values):
            raise InputError(
                f"a presample of {conventions.presample} leaves none of the {len(values)} quarters"
            )
        values, errors = np.ascontiguousarray(values), dict(measurement_sd or {})
        in_levels = model.in_logs and not (model.estimation and model.estimation.logdata)
        if in_levels and (values <= 0).any():
            raise InputError(
                f"{model.name}: `loglinear` takes logs of the data, which are not positive "
                f"in {data.index[(values <= 0).any(axis=1)][0]}; if they are in logs, add `logdata`"
            )
        dates = row_numbers(data) * 1.0 if model.trends else None
        if dates is not None and conventions.prefilter:
            dates -= dates.mean()
        return cls(data.index, names, rows, values, errors, conventions, in_levels, None, dates)

    def table(self, data: pd.DataFrame) -> pd.DataFrame:
        """The values, labelled, with what `data` says of their source."""
        table = pd.DataFrame(self.values, self.quarters, self.names)
        table.attrs = dict(data.attrs)
        return table

    def before(self, count: int) -> "Observations":
        """The whole sample's first quarters, all of which count."""
        first = replace(self, quarters=self.quarters[:count], values=self.values[:count])
        first = first if self.dates is None else replace(first, dates=self.dates[:count])
        means = self._means if self.conventions.prefilter else None
        return replace(first, conventions=replace(self.conventions, presample=0), centre=means)

    @property
    def presample(self) -> int:
        """The first quarters, whose increments of the likelihood are 0."""
        return self.conventions.presample or 0

    def start(self, solution: Solution) -> str:
        """The law of the first state. With no unit root, the diffuse one is the stationary one."""
        asked = self.conventions.start or "diffuse"
        return "stationary" if asked == "diffuse" and not solution.linear.has_unit_root else asked

    def pinned(self, solution: Solution) -> "Observations":
        """With this solution's start for all others: diffuse and stationary likelihoods are not
        comparable, so a sampler must not pass from one to the other."""
        start = self.conventions.start or self.start(solution)
        return replace(self, conventions=replace(self.conventions, start=start))

    @property
    def _measured(self) -> np.ndarray:
        return np.log(self.values) if self.in_levels else self.values

    @property
    def _means(self) -> np.ndarray:
        counts = np.maximum(np.isfinite(self.values).sum(axis=0), 1)
        return np.nansum(self._measured, axis=0) / counts if self.centre is None else self.centre

    def _shift(self, solution: Solution) -> np.ndarray | float:
        shift: np.ndarray | float = 0.0
        if self.conventions.prefilter:
            shift = solution.linear.steady[self.rows] - self._means
            if (column := self.lift_off(solution.model)) is not None:
                shift = np.where(np.arange(len(self.rows)) == column, 0.0, shift)
        if self.dates is None:
            return shift
        return shift - np.outer(self.dates, solution.model.trend_slopes(solution.point.constants))

    def compared(self, solution: Solution) -> np.ndarray:
        """The values in the model's terms: in logarithms, less trends, or at its steady state."""
        return self._measured + self._shift(solution)

    def as_data(self, solution: Solution, values: np.ndarray) -> np.ndarray:
        """The inverse of `compared`, for values by (..., observable)."""
        values = values - self._shift(solution)
        return np.exp(values) if self.in_levels else values

    def under(self, solution: Solution) -> Seen:
        """Apply the conventions, and censor the rate where it is at its bound.

        A survey of lift-off says nothing where the rate is known to be off the bound. Nor does it
        under the first-order solution with which an estimation's search begins.
        """
        seen = self._with_bound(solution)
        if (column := self.lift_off(solution.model)) is None:
            return seen
        values = seen.values.copy()
        values[(seen.branch > 0) | (not solution.kinked), column] = np.nan
        return seen._replace(values=values)

    def lift_off(self, model: Model) -> int | None:
        """The column of the expected quarters until lift-off, if they are observed."""
        count = find_lift_off(model)
        return self.names.index(count.variable) if count and count.variable in self.names else None

    def _with_bound(self, solution: Solution) -> Seen:
        chosen, sd, quarters = self.conventions, self.sd(solution), len(self.values)
        values, branch = self.compared(solution), np.zeros(quarters, np.int64)
        stages, stage = (solution.approximation,), np.zeros(quarters, np.int64)
        seen = Seen(values, sd, branch, self.scales(solution), stages, stage)
        asked = chosen.at_bound is not None or bool(chosen.bound_levels)
        if not solution.kinked or not (asked or (sd == 0).any()):
            return seen
        if (floor := find_floor(solution, self.rows)) is not None:
            return self._censored(solution, seen, floor)
        if asked:
            raise InputError(
                f"{solution.model.name}: the bound fixes none of the observables "
                f"({', '.join(self.names)}), so no level of it can be given"
            )
        return seen

    def _censored(self, solution: Solution, seen: Seen, floor: Floor) -> Seen:
        chosen, row = self.conventions, int(self.rows[floor.column])
        moves = chosen.bound_levels or {}
        stages, stage, levels = moving_bound(solution, row, floor, self.quarters, moves)
        seen = seen._replace(stages=stages, stage=stage)
        if (is_noisy := seen.sd[floor.column] > 0) and chosen.at_bound is None:
            return seen
        allowance = _ROUNDED * abs(solution.linear.steady[row] - floor.level)
        if chosen.at_bound is not None:
            # The level refers to the data as they were given, before any prefilter.
            shift = pd.Series((seen.values - self._measured)[:, floor.column]).mean()
            allowance += max(floor.side * (chosen.at_bound + shift - floor.level), 0.0)
        gaps = floor.side * (seen.values[:, floor.column] - levels)
        values, binds = seen.values.copy(), gaps <= allowance
        values[binds, floor.column] = np.nan
        branch = np.where(binds, -1, (gaps > allowance) & (not is_noisy))
        return seen._replace(values=values, branch=branch.astype(np.int64))

    def scales(self, solution: Solution) -> np.ndarray:
        """The shocks' sds by (quarter, shock), in units of the model's."""
        model, chosen = solution.model, self.conventions
        if not (chosen.shock_scales or chosen.shock_sds):
            return np.ones((len(self.values), len(model.shocks)))
        parameters = solution.parameters
        scales = np.nan_to_num(by_quarter(chosen.shock_scales or {}, model, self.quarters), nan=1)
        sds = by_quarter(chosen.shock_sds or {}, model, self.quarters)
        for k, name in enumerate(model.shocks):
            if (given := ~np.isnan(sds[:, k])).any():
                if (base := parameters[f"stderr_{name}"]) == 0 and sds[given, k].any():
                    raise InputError(
                        f"{model.name}: to give {name} a standard deviation in some quarters, give "
                        "it one in the shocks block, and scale it to 0 in the others"
                    )
                scales[given, k] = sds[given, k] / (base or 1.0)
        # The step's shocks are orthogonal; they stand for correlated ones only all together.
        for i, j in zip(*np.triu_indices(len(model.shocks), 1), strict=True):
            first, second = model.shocks[i], model.shocks[j]
            if parameters.get(f"corr_{first}_{second}") and (scales[:, i] != scales[:, j]).any():
                raise InputError(
                    f"{model.name}: {first} and {second} are correlated, so they can be scaled "
                    "only by the same factors"
                )
        return scales

    def sd(self, solution: Solution) -> np.ndarray:
        """Those given, and otherwise the model's `stderr_NAME` parameters."""
        parameters = solution.parameters
        return np.array(
            [self.given_sd.get(n, parameters[f"stderr_{n}"]) for n in self.names], float
        )


def observables(model: Model) -> tuple[str, ...]:
    if not model.observables:
        raise InputError(f"{model.name} has no `varobs` statement to name its observables")
    return model.observables


def _require_counts(counts: pd.Series) -> None:
    if len(long := counts[counts.abs() > LONGEST_SPELL]):
        raise InputError(
            f"{counts.name} is {long.iloc[0]:g} in {long.index[0]}, but it counts the quarters "
            f"until lift-off, up to {LONGEST_SPELL}; write a date like 2015Q4"
        )


def _is_ready(data: pd.DataFrame, names: tuple[str, ...]) -> bool:
    return (
        is_consecutive(data.index)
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
