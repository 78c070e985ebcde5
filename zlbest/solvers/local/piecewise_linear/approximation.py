"""The piecewise-linear solution of Guerrieri and Iacoviello (2015), with anticipated shocks.

The model is linearised at its steady state but keeps its bounds. Each quarter people foresee the
path on which no further surprise comes, and the bounds are imposed along all of it by anticipated
pushes (Holden and Paetz 2012). There is no precaution against shocks yet to come.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from zlbest._arrays import Arrays, PicklesFields
from zlbest.errors import InputError, SolutionError
from zlbest.model.episodes import Episode, find_episodes
from zlbest.model.symbols import symbol
from zlbest.solvers.approximation import Foresighted
from zlbest.solvers.diagnostics.euler import checked_equations
from zlbest.solvers.economy import Economy
from zlbest.solvers.linear.first_order import Linear
from zlbest.solvers.local.piecewise_linear.news import News
from zlbest.solvers.local.piecewise_linear.step import Countdown, pieces_of, piecewise_step
from zlbest.solvers.pieces import Pieces, Piecewise
from zlbest.solvers.step import Start, Step

_REACH = 10.0  # the horizon serves states this many standard deviations out
_SPARE, _FARTHEST = 60, 600  # quarters added to that horizon, and the most that it may need
_WATCHED = 20  # quarters after the horizon in which every bound must be slack
_PINNED = 1e-9  # the share of its movements that a variable fixed by the bound may keep


class Tables(NamedTuple):
    """The arguments of `piecewise_step`."""

    linear: np.ndarray
    countdowns: list[Countdown]
    impacts: np.ndarray
    responses: np.ndarray


@dataclass(frozen=True, eq=False)
class PiecewiseLinear(PicklesFields, Foresighted, Piecewise):
    """`announced` holds known shocks by (quarter, shock).

    After the lagged variables, the states are the quarters left of each episode and then of the
    announcement, as of last quarter.
    """

    linear: Linear
    news: News
    episodes: dict[int, Episode]  # by the position of the shock
    announced: np.ndarray
    sources: tuple[object, ...] = ()  # who made the announcements
    lift: float = 0.0  # how far the first bound has moved in, in steady-state margins
    has_gaps = True

    @property
    def _longest(self) -> int:
        return max([len(self.announced), *(episode.quarters for episode in self.episodes.values())])

    @cached_property
    def horizon(self) -> int:
        """The quarters in which a bound may be expected to bind.

        Well before their end, the first-order forecast from any likely state is slack.
        """
        responses = self.news.outlook(_FARTHEST) @ self._surprises
        variances = (responses[::-1] ** 2).sum(axis=2).cumsum(axis=0)[::-1]
        return int((_REACH**2 * variances > 1).any(axis=1).sum()) + _SPARE + self._longest

    @property
    def _surprises(self) -> np.ndarray:
        """An episode's draw only decides whether it starts."""
        shocks = self.announced.shape[1]
        return self.news.impact[:, :shocks] * [k not in self.episodes for k in range(shocks)]

    @cached_property
    def start(self) -> Start:
        start = self.linear.start(self.linear.memory + 4 * self._longest)
        extra = (0, len(self.episodes) + 1)
        means, factor = np.pad(start.means, ((0, 0), extra)), np.pad(start.factor, extra)
        return start._replace(means=means, factor=factor)

    @property
    def kinked(self) -> bool:
        return len(self.news.backward) > self.news.unknowns

    def to_arrays(self) -> Arrays:
        """The rest follows from the first-order solution in closed form."""
        return {"announced": self.announced, "lift": np.array(self.lift)}

    def announce(self, shock: int, path: np.ndarray, source: object) -> "PiecewiseLinear":
        announced = np.pad(self.announced, ((0, max(len(path) - len(self.announced), 0)), (0, 0)))
        announced[: len(path), shock] += path
        return replace(self, announced=announced, sources=(*self.sources, source))

    def at_announcement(self, states: np.ndarray, source: object) -> np.ndarray | None:
        if not any(known is source for known in self.sources):
            return None
        states = states.copy()
        states[-1] = len(self.announced) + 1
        return states

    def floor(self, row: int) -> float:
        return float(self.linear.steady[row] - self._per_gap(row) * (1 - self.lift))

    def with_floor(self, row: int, level: float) -> "PiecewiseLinear":
        name, steady = self.linear.name, self.linear.steady[row]
        if np.isnan(per_gap := self._per_gap(row)):
            raise InputError(f"{name}: the bound does not fix that variable, so it cannot be moved")
        if not (room := (steady - level) / per_gap) > 0:
            raise SolutionError(
                f"{name}: a bound of {level:g} leaves no room at the steady state of {steady:g}",
                "no steady state",
            )
        moved = replace(self, lift=float(1 - room))
        moved.__dict__["_tables"] = self._tables
        return moved

    def _per_gap(self, row: int) -> float:
        """The variable's rise with today's gap from the first bound; NaN if more moves it."""
        if not self.kinked:
            return np.nan
        linear, _, impacts, responses = self._tables
        moves = np.append(linear[1:, row], impacts[:, row])
        gaps = np.append(linear[1:, impacts.shape[1]], responses[:, 0])
        slope = moves @ gaps / (gaps @ gaps)
        is_pinned = np.abs(moves - slope * gaps).max() < _PINNED * np.abs(moves).max()
        return slope if is_pinned else np.nan

    @cached_property
    def pieces(self) -> Pieces:
        return pieces_of(self.step)

    @cached_property
    def step(self) -> Step:
        return piecewise_step(self.linear.rows, *self.tables, self._bounds)

    @property
    def _bounds(self) -> int:
        return max(len(self.news.backward) - self.news.unknowns, 1)

    @property
    def tables(self) -> Tables:
        """With the first bound where it has been moved to."""
        linear, n = self._tables.linear.copy(), self.news.unknowns
        linear[0, n] *= 1 - self.lift
        linear[0, n + 1 :: self._bounds] -= self.lift
        return self._tables._replace(linear=linear)

    @cached_property
    def _tables(self) -> Tables:
        news, linear, n = self.news, self.linear, self.news.unknowns
        shocks, bounds = self.announced.shape[1], len(news.backward) - n
        outlook = news.outlook(self.horizon + _WATCHED)
        steady = np.append(linear.steady, linear.margin[0])

        def rows(today: np.ndarray, margins: np.ndarray) -> np.ndarray:
            today = today.reshape(-1, n + bounds)
            first = today[:, n : n + 1] * steady[n] if bounds else np.zeros((len(today), 1))
            later = margins.reshape(len(today), len(outlook) * bounds)
            return np.hstack([today[:, :n], first, later])

        known = rows(*news.effects(np.arange(shocks), max(self._longest, 1), outlook))

        def countdown(shock: int, threshold: float, path: np.ndarray) -> Countdown:
            ends = (path[t:].ravel() for t in reversed(range(len(path))))
            return Countdown(shock, threshold, np.array([end @ known[: len(end)] for end in ends]))

        countdowns = [
            countdown(k, -ndtri(episode.probability), np.eye(shocks)[[k] * episode.quarters])
            for k, episode in self.episodes.items()
        ]
        countdowns.append(countdown(0, np.inf, self.announced))
        slopes = np.hstack([news.backward[:, linear.rows], self._surprises]).T
        rest = np.append(steady, np.ones(len(outlook) * bounds))
        table = np.vstack([rest, rows(slopes, np.tensordot(slopes, outlook, (1, 2)))])
        pushes = rows(*news.effects(shocks + np.arange(bounds), self.horizon, outlook))
        impacts, responses = np.hsplit(pushes, [n + 1])
        # The gap between a bounded value and its limit is the margin plus the push.
        responses = responses + np.eye(*responses.shape)
        return Tables(table, countdowns, impacts, responses)


def approximate(economy: Economy) -> PiecewiseLinear:
    model, point = economy.model, economy.point
    if (point.expansion.margins <= 0).any():
        cause = "its steady state is exactly on a bound, so no spell is sure to end"
        raise SolutionError(cause, "no steady state")
    episodes = find_episodes(model, point.constants)
    for episode in episodes:
        # Euler errors would read the draw where the equation means the 0 or 1.
        if any(e.residual.has(symbol(episode.shock)) for e in checked_equations(model)):
            raise InputError(
                f"{model.name}: give the episode '{episode.shock}' an equation of its own, with no "
                f"expectation or bound, such as `x = size*{episode.shock};`"
            )
    news = News.of(model, point, economy.linear, [episode.shock for episode in episodes])
    placed = {model.shocks.index(episode.shock): episode for episode in episodes}
    return PiecewiseLinear(economy.linear, news, placed, np.zeros((0, len(model.shocks))))
