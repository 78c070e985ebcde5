"""Check that data are of the kind that a model can produce.

The aim is mistakes, such as wrong units, and not a poor fit. So a series is reported only if its
mean or spread is off by a large factor, and samples simulated from the solution confirm it.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from zlbest._warnings import held_warnings, ignoring, warn
from zlbest.errors import SolutionError
from zlbest.filters.notices import listed
from zlbest.filters.observations import Observations
from zlbest.filters.stages import Floor, find_floor
from zlbest.solvers.pieces import promised
from zlbest.solvers.solution import Solution

_ENOUGH, _ENOUGH_FOR_SPREAD = 8, 16  # quarters
_SAMPLES = 100
_CHANCE = 5.0  # in sds; a normal variable is further out once in two million draws
_OUTLIER = 6.0  # the same for one quarter, with room for the fat tails of sound data
# Quarterly for annual rates is the smallest mistake of units, a factor of 4. A mean and an sd that
# are both off by the first factor point to it, and either alone needs the second.
_BOTH_FACTOR, _ONE_FACTOR = 2.5, 5.0
_RESTING = 0.1  # within this share of the steady state's distance, a rate rests on its bound


class _Series(NamedTuple):
    """One observable, with what the first-order solution expects of it."""

    name: str
    values: np.ndarray  # NaN where missing
    error: float  # the measurement error's sd
    mean: float
    sd: float  # NaN if it has a unit root
    impact: float  # the sd of its quarterly surprises
    floor: Floor | None
    simulated: Callable[[], np.ndarray]  # by (sample, quarter)

    @property
    def seen(self) -> np.ndarray:
        return self.values[~np.isnan(self.values)]

    @property
    def resting(self) -> float:
        """The share of quarters in which it rests on its bound."""
        if self.floor is None:
            return 0.0
        near = _RESTING * abs(self.mean - self.floor.level)
        return float((np.abs(self.seen - self.floor.level) <= near).mean())


def check_data(solution: Solution, observations: Observations) -> list[str]:
    """Warn of data that the model cannot produce, and give those warnings."""
    linear, errors, values = (
        solution.linear,
        observations.sd(solution),
        observations.compared(solution),
    )
    floor, sds = _floor(solution, observations), linear.sd
    scaled = (observations.scales(solution) != 1).any(axis=1)

    @cache
    def samples() -> np.ndarray:
        with held_warnings():
            try:
                paths = solution.ergodic_paths(len(values), _SAMPLES, seed=0)[1]
            except SolutionError:
                return np.full((2, *values.shape), np.nan)
        drawn = paths[observations.rows].T
        return drawn + errors * np.random.default_rng(0).standard_normal(drawn.shape) + 0 * values

    found = []
    for k, (name, row) in enumerate(zip(observations.names, observations.rows, strict=True)):
        if k == observations.lift_off(solution.model):
            notices = _lift_off_faults(solution, observations, k)
            found += [f"{solution.model.name}: {name} {notice}" for notice in notices]
            continue
        series = _Series(
            name,
            np.where(scaled, np.nan, values[:, k]),
            errors[k],
            linear.steady[row],
            np.hypot(sds[row], errors[k]),
            np.hypot(np.linalg.norm(linear.on_shocks[row]), errors[k]),
            floor if floor and floor.column == k else None,
            lambda k=k: samples()[:, ~scaled, k],  # type: ignore[misc]
        )
        faults = list(_faults(series, observations))
        if faults:
            found.append(f"{solution.model.name}: {name} {', and '.join(faults)}")
    for notice in found:
        warn(notice, stacklevel=4)
    return found


def _lift_off_faults(solution: Solution, observations: Observations, column: int) -> Iterator[str]:
    """Counts that would be left out or misread. Half a quarter is rounding, and more is error."""
    if (rules := promised(solution.approximation)) is None:
        return
    counts, seen = observations.values[:, column], observations.under(solution)
    quarters, slack, law = observations.quarters, 0.5 + 3 * seen.sd[column], rules.promises
    if (unused := (seen.branch > 0) & (counts > 0.5)).any() and (
        not (seen.branch < 0).any() or (counts[unused] > slack).any()
    ):
        yield (
            f"is not used in {listed(quarters[unused])}, where the rate is above its bound; "
            "--at-bound says which rates count as at the bound"
        )
    if (negative := counts < -slack).any():
        yield f"is negative in {listed(quarters[negative])}; it counts quarters from now"
    if law.chance and (long := counts > law.longest + slack).any():
        yield (
            f"exceeds the longest announcement, of {law.longest} quarters, in "
            f"{listed(quarters[long])}, so the rule must explain it; raise guidance_quarters"
        )


def _floor(solution: Solution, observations: Observations) -> Floor | None:
    """Under rules that ignore the bound, it is where the observable that tracks the margin ends."""
    if solution.kinked:
        return find_floor(solution, observations.rows)
    linear = solution.linear
    margin = linear.margin[1:]
    for column, row in enumerate(observations.rows if margin.any() else ()):
        slopes = np.append(linear.on_states[row], linear.on_shocks[row])
        factor = slopes @ margin / (margin @ margin)
        if factor and np.allclose(slopes, factor * margin, 0, 1e-6 * np.abs(slopes).max()):
            return Floor(column, linear.steady[row] - factor * linear.margin[0], np.sign(factor))
    return None


def _faults(series: _Series, observations: Observations) -> Iterator[str]:
    yield from _beyond_bound(series, observations)
    if len(series.seen) < _ENOUGH:
        return
    if np.ptp(series.seen) == 0:
        yield f"is constant, at {series.seen[0]:g}"
        return
    outliers = _outliers(series)
    if outliers.any():
        yield _masking(series.name, observations.quarters, outliers)
    if series.sd > 0:
        yield from _moments(series._replace(values=np.where(outliers, np.nan, series.values)))


def _beyond_bound(series: _Series, observations: Observations) -> Iterator[str]:
    chosen = observations.conventions
    if series.floor is None or chosen.bound_levels or chosen.at_bound is not None:
        return
    _, level, side = series.floor
    gaps = side * (level - series.seen)
    # One quarter far beyond, or many that are all a little beyond, which errors would not be.
    beyond = np.maximum(gaps, 0.0)
    count, rounding = int((gaps > 0).sum()), 0.01 * abs(series.mean - level)
    excess = beyond.sum() - count * series.error * np.sqrt(2 / np.pi)
    far = beyond.max(initial=0.0) > _CHANCE * series.error + rounding
    if far or excess > _CHANCE * series.error * np.sqrt(count) + count * rounding:
        where = "under its floor" if side > 0 else "over its ceiling"
        yield f"is {where} of {round(level, 9) + 0.0:.3g} in {count} of {len(gaps)} quarters"


def _outliers(series: _Series) -> np.ndarray:
    """Far from the neighbouring quarters, by the larger of the model's and the data's spread.

    An estimated model widens to fit an outlier, so its spread counts only up to twice the data's.
    """
    seen, wanders = series.seen, np.isnan(series.sd)
    moves = np.diff(seen) if wanders else seen - np.median(seen)
    own = np.sqrt((np.sort(moves**2)[: -2 - len(moves) // 50]).mean())  # without the largest
    expected = series.impact if wanders else series.sd
    size = max(own, expected if series.resting or not own else min(expected, 2 * own))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(seen, 2, "reflect"), 5)
    flags = np.zeros(len(series.values), bool)
    flags[~np.isnan(series.values)] = np.abs(seen - np.sort(windows)[:, 2]) > _OUTLIER * size
    return flags


def _masking(name: str, quarters: pd.Index, flags: np.ndarray) -> str:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    spans = [f"{quarters[a]}" + f":{quarters[b - 1]}" * int(b - a > 1) for a, b in edges]
    masks = " ".join(f"--mask {name}={span}" for span in spans[:4])
    more = f" and {len(spans) - 4} more times" if len(spans) > 4 else ""
    return f"has an outlier in {', '.join(spans[:4])}{more} (to leave it out, use {masks})"


def _moments(series: _Series) -> Iterator[str]:
    seen, mean, sd = series.seen, series.seen.mean(), series.seen.std()

    def off(ours: float, theirs: float, factor: float) -> bool:
        return not abs(theirs) / factor <= abs(ours) <= abs(theirs) * factor

    # Years at the bound give a rate a low mean and hardly any spread.
    long, free = len(seen) >= _ENOUGH_FOR_SPREAD, series.resting < 0.1
    same_way = (abs(mean) < abs(series.mean)) == (sd < series.sd)
    both = long and free and same_way and off(mean, series.mean, _BOTH_FACTOR)
    both = both and off(sd, series.sd, _BOTH_FACTOR) and abs(series.mean) > series.sd
    demeaned = long and abs(mean) < 0.1 * sd and abs(series.mean) > 0.1 * series.sd
    distant = free and abs(mean - series.mean) > _CHANCE * np.hypot(sd, series.sd)
    spread = (free or sd > series.sd) and off(sd, series.sd, _ONE_FACTOR ** (2 - long))
    if not (both or demeaned or distant or spread):
        return
    with ignoring(RuntimeWarning):
        means = np.nanmean(series.simulated(), axis=1)
        logs = np.log(np.nanstd(series.simulated(), axis=1) + 1e-300)
    # A comparison with NaN fails, so a solution that cannot be simulated excuses nothing.
    usual_mean = abs(mean - means.mean()) <= (3 if both or demeaned else _CHANCE) * means.std()
    usual_sd = abs(np.log(sd + 1e-300) - logs.mean()) <= _CHANCE * logs.std()
    faults = []
    if (both or demeaned or distant) and not usual_mean:
        shown = 0.0 if abs(mean) < 0.005 * sd else mean
        faults.append(f"a mean of {shown:.3g} against the model's {series.mean:.3g}")
    if (both or spread) and not usual_sd:
        faults.append(f"an sd of {sd:.2g} against the model's {series.sd:.2g}")
    if faults:
        hint = "the data have not been demeaned" if demeaned else "their units are the same"
        yield f"has {' and '.join(faults)}; check that {hint}"
