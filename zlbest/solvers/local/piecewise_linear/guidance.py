"""A promised rate in a linearised model, by induction from the promise's end.

In a promised quarter the rate is given, and a wedge w takes up what the rule would say. With d the
gap from the first-order rules, z the pushes of other bounds, and `News`'s F and D,

    d(t) = F E d(t+1) + D [z(t); w(t)],    E d(t+1) = p d(kept) + (1 - p) d(broken).

Each way in which the promise may end has its own later pushes. So a quarter's table is affine in
the state and in all of those, and one complementarity problem finds them together.
"""

from typing import NamedTuple

import numpy as np

from zlbest.errors import SolutionError
from zlbest.solvers.economy import Economy
from zlbest.solvers.guidance.plan import LONGEST_PROMISE, Plan
from zlbest.solvers.guidance.step import Planned, planned_step
from zlbest.solvers.local.piecewise_linear.approximation import PiecewiseLinear, Tables
from zlbest.solvers.local.piecewise_linear.guided_spells import counting_spells
from zlbest.solvers.local.piecewise_linear.news import News
from zlbest.solvers.local.piecewise_linear.step import Countdown, piecewise_step
from zlbest.solvers.pieces import promised
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import Step

# Quarters at the bound that are open to all the endings of a doubted promise together. A table has
# the square of this many numbers. A longer spell is a state with no solution, and is reported.
_SHARED = 1000


class _Table(NamedTuple):
    """Effects by (cause, value). The causes are 1, the states, shocks and clocks, then pushes."""

    today: np.ndarray  # on the unknowns and the first margin
    gaps: np.ndarray  # on the margins that have a push, with that push
    watched: np.ndarray  # on the later ones, which must be slack
    at_end: np.ndarray  # on the variable of `Plan.until`, in the quarter after the promise


class _Induction:
    def __init__(self, economy: Economy, tables: Tables, plan: Plan) -> None:
        self.tables, self.plan, self.rows, model = tables, plan, economy.linear.rows, economy.model
        wedges = [plan.rate.equation] if plan.rate else []
        self.news = News.of(model, economy.point, economy.linear, [], wedges)
        clocks = [item.effects for item in tables.countdowns if len(item.effects)]
        self.free = np.vstack([tables.linear, *clocks])
        self.bounds = len(model.bounds) if len(tables.impacts) else 0
        self.shocks = slice(1 + len(self.rows), len(tables.linear))
        self.margin = float(economy.linear.margin[0]) if model.bounds else 0.0
        # Next quarter's causes, but for the states and shocks: each clock moves on by one.
        self.passing, first = np.zeros((len(self.free),) * 2), len(tables.linear)
        self.passing[0, 0] = 1.0
        for item in tables.countdowns:
            later = np.arange(first + 1, first := first + len(item.effects))
            self.passing[later, later - 1] = 1.0

    def ordinary(self, quarters: int | None = None) -> _Table:
        """The usual rules, with pushes in so many quarters at most."""
        n, (_, _, impacts, responses) = self.news.unknowns, self.tables
        count = len(impacts) if quarters is None else min(len(impacts), quarters * self.bounds)
        width = count + responses.shape[1] - len(impacts)
        today = np.vstack([self.free[:, : n + 1], impacts[:count]])
        gaps = np.vstack([self.free[:, n + 1 :][:, :width], responses[:count, :width]])
        row = self.plan.until.row if self.plan.until else 0
        return _Table(today, gaps[:, :count], gaps[:, count:], today[:, row : row + 1])

    def before(self, t: int, endings: list[tuple[float, _Table]]) -> _Table:
        """Quarter t's table, from the chance and table of each kind of next quarter."""
        news, plan, free, n = self.news, self.plan, self.free, self.news.unknowns
        rate = plan.rate if t < len(plan.levels) else None
        own = [k for k in range(self.bounds) if not (rate and k in rate.bounds)]
        known, states = len(free), slice(1, 1 + len(self.rows))
        sizes = [known, len(own), *(table.gaps.shape[1] for _, table in endings)]
        ends = np.cumsum(sizes)
        base = np.zeros((ends[-1], len(news.backward)))
        base[:known, :n] = free[:, :n]
        base[:known, n : n + self.bounds] = free[:, n + 1 :][:, : self.bounds]
        later = np.zeros((ends[-1], known))
        later[:known] = self.passing
        later[:known, states] = free[:, self.rows] * (np.arange(known) > 0)[:, None]

        def seen_today(values: np.ndarray, k: int) -> np.ndarray:
            effects = later @ values[:known]
            if k == 0 and t + 1 < plan.quarters:
                effects[0] += plan.shocks[t + 1] @ values[self.shocks]
            effects[ends[k + 1] : ends[k + 2]] += values[known:]
            return effects

        forward, direct = news.forward[:, :n].T, np.zeros_like(base)
        direct[known : ends[1]] = news.impact[:, self.shocks.stop - states.stop :][:, own].T
        system = np.eye(len(news.backward))
        for k, (chance, table) in enumerate(endings):
            gap = table.today[:, :n].copy()
            gap[:known] -= free[:, :n]
            direct += chance * seen_today(gap, k) @ forward
            system[self.rows] -= chance * gap[states] @ forward
        if t + 1 < plan.quarters:
            direct[0] += plan.shocks[t + 1] @ free[self.shocks, :n] @ forward
        if rate:
            # The path is imposed, with the wedge as one more unknown.
            pegged, wedge = np.eye(len(system))[:, [rate.row]], news.impact[:, -1]
            system = np.block([[system, pegged], [-wedge, 0.0]])
            direct = np.column_stack([direct, -base[:, rate.row]])
            direct[0, -1] += plan.levels[t]
        gap = np.linalg.solve(system.T, direct.T).T[:, : base.shape[1]]
        values, later[:, states] = base + gap, later[:, states] + gap[:, self.rows]
        if rate:
            values[:, rate.row] = np.eye(1, len(values))[0] * plan.levels[t]
        margins = values[:, n:][:, own] + np.eye(len(values), len(own), -known)
        first = np.pad(free[:, n], (0, len(values) - known))
        first += gap[:, n] * self.margin if gap.shape[1] > n else 0.0
        return _Table(
            np.column_stack([values[:, :n], first]),
            np.hstack([margins, *(seen_today(e.gaps, k) for k, (_, e) in enumerate(endings))]),
            np.hstack([seen_today(e.watched, k) for k, (_, e) in enumerate(endings)]),
            seen_today(endings[0][1].at_end, 0),
        )

    def step(self, table: _Table) -> Step:
        effects = np.hstack([table.today, table.at_end, table.gaps, table.watched])
        if not np.isfinite(effects).all():
            raise SolutionError("the effect of the promise is beyond any number", "explosive")
        first, countdowns = len(self.tables.linear), []
        for item in self.tables.countdowns:
            own = effects[first : (first := first + len(item.effects))]
            countdowns.append(Countdown(item.shock, item.threshold, own))
        linear, rest = effects[: len(self.tables.linear)], self.free[0, self.rows]
        impacts, responses = np.hsplit(effects[first:], [self.news.unknowns + 2])
        return piecewise_step(self.rows, linear, countdowns, impacts, responses, rest=rest)


def _first_order(solution: Solution) -> Tables:
    """The tables of a solution that has no pushes and no clocks."""
    linear = solution.linear
    rules = np.column_stack([linear.steady, linear.on_states, linear.on_shocks])
    table = np.vstack([rules, linear.margin]).T
    return Tables(table, [], np.zeros((0, table.shape[1])), np.zeros((0, 0)))


def guide(solution: Solution, plan: Plan) -> Planned:
    """The rules of a first-order or piecewise-linear solution under a plan."""
    rules, chance = solution.approximation, plan.credibility
    tables = rules.tables if isinstance(rules, PiecewiseLinear) else _first_order(solution)
    if announcing := promised(rules):  # its promise is a state that these rules do not read
        idle = Countdown(0, np.inf, np.zeros(0))
        tables = tables._replace(countdowns=[idle, *tables.countdowns])
    induction = _Induction(solution, tables, plan)
    count = LONGEST_PROMISE if plan.is_open else plan.quarters
    table = broken = induction.ordinary(None if chance == 1 else _SHARED // count)
    steps: list[Step] = []
    for left in range(1, count + 1):
        is_doubted = bool(steps) and chance < 1
        endings = [(chance, table), (1 - chance, broken)] if is_doubted else [(1.0, table)]
        table = induction.before(max(plan.quarters - left, 0), endings)
        steps.append(induction.step(table))
    step = planned_step(solution.step, steps, plan, plan.until is not None)
    if announcing:
        step = counting_spells(step, len(solution.linear.rows), announcing.promises)
    return Planned(rules, step, count)
