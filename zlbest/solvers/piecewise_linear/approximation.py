"""The piecewise-linear solution of Guerrieri and Iacoviello (2015), with anticipated shocks.

The model is linearised at its steady state but keeps its bounds. Each quarter people foresee the
path on which no further surprise comes, and the bounds are imposed along all of it by anticipated
pushes (Holden and Paetz 2012). There is no precaution against shocks yet to come.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from zlbest._arrays import Arrays, PicklesFields
from zlbest.errors import InputError, SolutionError
from zlbest.model.episodes import Episode, find_episodes
from zlbest.model.symbols import symbol
from zlbest.solvers.approximation import Foresighted
from zlbest.solvers.diagnostics.euler import checked_equations
from zlbest.solvers.economy import Economy
from zlbest.solvers.linear import Linear
from zlbest.solvers.piecewise_linear.news import News
from zlbest.solvers.piecewise_linear.step import Countdown, piecewise_step
from zlbest.solvers.step import Start, Step

_REACH = 10.0  # the horizon serves states this many standard deviations out
_SPARE, _FARTHEST = 60, 600  # quarters added to that horizon, and the most that it may need
_WATCHED = 20  # quarters after the horizon in which every bound must be slack


@dataclass(frozen=True, eq=False)
class PiecewiseLinear(PicklesFields, Foresighted):
    """`announced` holds known shocks by (quarter, shock).

    After the lagged variables, the states are the quarters left of each episode and then of the
    announcement, as of last quarter.
    """

    linear: Linear
    news: News
    episodes: dict[int, Episode]  # by the position of the shock
    announced: np.ndarray
    sources: tuple[object, ...] = ()  # who made the announcements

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
        return {"announced": self.announced}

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

    @cached_property
    def step(self) -> Step:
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
        return piecewise_step(linear.rows, table, countdowns, impacts, responses)


def approximate(economy: Economy) -> PiecewiseLinear:
    model, point = economy.model, economy.point
    if (point.expansion.margins < 1e-12).any():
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
