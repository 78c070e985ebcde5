"""What the bound cost in history, and how much of that was the risk of it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zlbest._warnings import warn
from zlbest.errors import InputError, SolutionError
from zlbest.experiments.comparison import counterfactual
from zlbest.experiments.interventions import NoBound
from zlbest.experiments.sources import Source, points_of, summing_up_warnings
from zlbest.filters.method import BAND
from zlbest.filters.result import locate
from zlbest.filters.smoother import Smoothed
from zlbest.model import Model, edit_model
from zlbest.model.edits import REMOVE_BOUND
from zlbest.model.scenario import Plan
from zlbest.solvers.linear.first_order import Linear
from zlbest.solvers.local.foresight import perfect_foresight
from zlbest.solvers.table import METHODS

# Each history without risk takes two stacked solves a quarter. With this many, the Monte Carlo
# error of their mean is a fifth of their sd.
_RISKLESS_HISTORIES = 24
_FORESEEN = 60  # quarters; longer than any spell, and the first-order rules take over from there


@dataclass(frozen=True, eq=False)
class HistoricalCost:
    """Output by (quarter, history), in percent of its level in the quarter before the first.

    `riskless` is the cost when people expect no further shocks. It is NaN in the histories for
    which it was not computed, and None for a method under which they expect none anyway.
    """

    quarters: pd.Index
    actual: np.ndarray
    unbound: np.ndarray
    riskless: np.ndarray | None

    @property
    def cost(self) -> np.ndarray:
        return np.asarray(self.unbound - self.actual)

    @property
    def risk(self) -> np.ndarray | None:
        """The cost less the riskless one, in the histories that have both."""
        if self.riskless is None:
            return None
        return np.asarray((self.cost - self.riskless)[:, np.isfinite(self.riskless).all(axis=0)])

    def summary(self, first: str | pd.Period, last: str | pd.Period) -> pd.DataFrame:
        """Averages over these quarters: their mean over the histories, and a 90% band.

        A share is a ratio of means, and has no band: a history's own can have a divisor near zero.
        """
        span = slice(locate(self.quarters, first), locate(self.quarters, last) + 1)
        parts = {"fall": -self.actual, "cost": self.cost, "risk": self.risk}
        rows = {
            name: [part[span].mean(), *np.quantile(part[span].mean(axis=0), BAND)]
            for name, part in parts.items()
            if part is not None
        }
        rows["share"] = [_ratio(rows["cost"][0], rows["fall"][0]), np.nan, np.nan]
        if self.riskless is not None:
            paired = self.cost[span, np.isfinite(self.riskless).all(axis=0)].mean()
            rows["risk_share"] = [_ratio(rows["risk"][0], paired), np.nan, np.nan]
        return pd.DataFrame(list(rows.values()), list(rows), ["mean", "lower", "upper"])


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 0 else np.nan


def historical_cost(
    source: Source,
    start: str | pd.Period = "2008Q1",
    *,
    growth: str = "output_growth",
    quarters: int | None = None,
    risk: bool = True,
    seed: int = 0,
) -> HistoricalCost:
    """Replay the smoothed shocks from `start` in the model solved without its bound.

    `growth` is the variable whose sum is the level of output, in percent.
    """
    actual, unbound, riskless, points = [], [], [], points_of(source, seed)
    failures: list[SolutionError] = []
    with summing_up_warnings(f"{len(points)} replays of history"):
        for k, point in enumerate(points):
            if not isinstance(point, Smoothed):
                raise InputError("the cost of the bound needs whole histories: use `smooth`")
            solution = point.solution
            solution.model.check_name(growth, "variable", solution.model.variables)
            try:
                both = counterfactual(
                    point, NoBound(), start=start, quarters=quarters, ex_post=True
                )
            except SolutionError as failure:
                failures.append(failure)
                continue
            index, shocks = both.quarters, both.baseline[list(solution.model.shocks)].to_array()
            actual.append(both.baseline[growth].to_numpy()[0].cumsum(axis=0))
            unbound.append(both.scenario[growth].to_numpy()[0].cumsum(axis=0))
            if risk and METHODS[solution.method].is_global and len(solution.regimes) == 1:
                riskless.append(np.full(actual[-1].shape, np.nan))
                lags = both.first_run.inputs[: len(solution.linear.rows), 0]
                count = min(len(range(k, _RISKLESS_HISTORIES, len(points))), lags.shape[1])
                for j in np.arange(count) * lags.shape[1] // max(count, 1):
                    own = shocks.to_numpy()[:, 0, :, j].T
                    riskless[-1][:, j] = _riskless_cost(point, growth, lags[:, j], own)
    if not actual:
        raise failures[0]
    if failures:
        warn(f"{len(failures)} of {len(points)} draws are left out of the cost: {failures[0]}", 2)
    calm = np.hstack(riskless) if riskless else None
    if calm is not None and not np.isfinite(calm).all(axis=0).any():
        calm = None
    return HistoricalCost(index, np.hstack(actual), np.hstack(unbound), calm)


def _riskless_cost(
    point: Smoothed, growth: str, lags: np.ndarray, shocks: np.ndarray
) -> np.ndarray:
    solution, model = point.solution, point.solution.model
    rest = solution.point.constants, solution.linear, lags, shocks
    try:
        bound, free = (extended_path(m, *rest) for m in (model, edit_model(model, REMOVE_BOUND)))
    except SolutionError as failure:
        warn(f"a history is left out of the cost of the risk: {failure}")
        return np.full(len(shocks), np.nan)
    return np.asarray((free - bound)[:, model.unknowns.index(growth)].cumsum())


def extended_path(
    model: Model, constants: np.ndarray, linear: Linear, lags: np.ndarray, shocks: np.ndarray
) -> np.ndarray:
    """The unknowns by quarter, if each quarter's shocks are thought to be the last.

    The equations stay nonlinear (Fair and Taylor 1983). `shocks` are by (quarter, shock).
    """
    steady, rows = linear.steady, linear.rows

    def fading(gap: np.ndarray) -> np.ndarray:
        gaps = [gap]
        for _ in range(_FORESEEN):
            gaps.append(linear.on_states @ gaps[-1][rows])
        return np.array(gaps)

    path, coming = [steady.copy()], np.zeros((_FORESEEN, shocks.shape[1]))
    path[0][rows] = lags
    expected = steady + fading(linear.on_states @ (lags - steady[rows]))
    for coming[0] in shocks:
        expected += fading(linear.on_shocks @ coming[0])
        plan = Plan(constants, path[-1], expected[-1], coming, expected[:-1])
        foreseen = perfect_foresight(model, plan).values
        path.append(foreseen[0])
        after = steady + linear.on_states @ (expected[-1] - steady)[rows]
        expected = np.vstack([foreseen[1:], expected[-1], after])
    return np.array(path[1:])
