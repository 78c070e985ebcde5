"""A mixture of normal beliefs, carried from quarter to quarter."""

from collections.abc import Iterator

import numpy as np

from zlbest.errors import InputError
from zlbest.filters.kalman.guidance.cuts import NODES, Cutting
from zlbest.filters.kalman.guidance.quarter import (
    NEGLIGIBLE,
    Children,
    Parents,
    Quarter,
    Scratch,
    expand,
)
from zlbest.filters.kalman.recursion import TRIALS, Search
from zlbest.filters.kalman.system import build_system, failure
from zlbest.filters.kalman.update import Belief, Measurement, Notes
from zlbest.filters.notices import listed
from zlbest.filters.observations import Observations
from zlbest.solvers.pieces import LONGEST_SPELL, Promised
from zlbest.solvers.solution import Solution

_FIRST_ROOM = 256  # children; it doubles when they need more
_FAR = 3.0  # sds of its error, beyond rounding; a sound survey errs more in under 0.3% of quarters


class Mixture:
    """`system` has the pieces for a given spell, and the data without the survey."""

    def __init__(self, solution: Solution, observations: Observations, rules: Promised) -> None:
        self.solution, self.observations, self.law = solution, observations, rules.promises
        self.seen = seen = observations.under(solution)
        system, pieces = build_system(solution, observations, False, seen), rules.spell_pieces
        values, scales = system.sample.values.copy(), system.sample.scales.copy()
        self.surveys, self.sd = np.full(len(values), np.nan), 1.0
        if (column := observations.lift_off(solution.model)) is not None:
            self.surveys, self.sd = seen.values[:, column], float(seen.sd[column])
            values[:, column], name = np.nan, observations.names[column]
            if not self.sd > 0:
                raise InputError(
                    f"{solution.model.name}: a survey of lift-off needs a measurement-error sd "
                    f"above zero; give it in the shocks block, or with --measurement-sd {name}=SD"
                )
        scales[:, [self.law.shock] if self.law.shock >= 0 else []] = 0.0
        constants = np.array([stage.spell_pieces.constants for stage in seen.stages])  # type: ignore[attr-defined]
        table = np.zeros((pieces.rows, pieces.columns))
        self.system = system.with_sample(values=values, scales=scales)._replace(
            rules=system.rules._replace(constants=constants, table=table)
        )
        self.promise_row, self.rule_row = len(solution.linear.rows), rules.rule_row
        size, count = len(system.rules.rest), values.shape[1]
        prior, updated, narrowed = (
            Belief(np.zeros(size), np.zeros((size, size)), np.zeros((0, size))) for _ in range(3)
        )
        gains = np.zeros((2, count, size))
        notes = Notes(np.zeros(count, np.int64), np.zeros(count), gains[0], gains[1], np.zeros(2))
        piece, sites = table.copy(), np.zeros((LONGEST_SPELL + 2, 2))
        cutting = Cutting(narrowed, piece[solution.step.outputs : -1], sites, np.zeros(size), NODES)
        self._work = Scratch(prior, updated, notes, piece, cutting)
        self._search = np.zeros(size + 2), *np.zeros((2, TRIALS)), np.zeros((TRIALS + 1, size))
        self._children = self._room(_FIRST_ROOM)
        self.spells = np.zeros(len(values))  # their filtered means, once `filter` has run

    def _room(self, count: int) -> Children:
        size, step = len(self.system.rules.rest), self.solution.step
        return Children(
            np.empty((count, self.law.longest + 1)),
            np.empty(count, np.int64),
            np.empty(count, np.int64),
            np.empty((count, size)),
            np.empty((count, size, size)),
            np.empty((count, step.outputs + LONGEST_SPELL + 2, 1 + size)),
            np.empty((count, LONGEST_SPELL + 2, 2)),
        )

    @property
    def origin(self) -> Parents:
        """The sample starts with no promise."""
        origin = self.system.origin
        return Parents(
            np.zeros(1), np.zeros(1, np.int64), origin.mean[None], origin.covariance[None]
        )

    def children(self, t: int, parents: Parents) -> Children:
        """Those of quarter t, or SolutionError. The next call writes over them."""
        rules, sample, _ = self.system
        search = Search(rules.address, rules.constants[rules.stage[t]], *self._search)
        known = rules.rows, sample.values[t], sample.variances[t]
        evidence = Measurement(*known, False, rules.rounding, 0.0)
        quarter = Quarter(self.surveys[t], self.sd, sample.branch[t], sample.scales[t])
        arguments = self.law, search, rules.rest, evidence, quarter, parents, self._work
        while (count := expand(*arguments, self._children)) == len(self._children.spells):
            self._children = self._room(2 * count)
        if count < 0:
            raise failure(self.solution, self.observations.quarters[t], -count)
        return Children(*(part[:count] for part in self._children))

    def states(self, children: Children) -> tuple[np.ndarray, np.ndarray]:
        """The means and covariances of the states that each child leaves, but for the promise."""
        rows = children.pieces[:, self.system.rules.state_rows]
        motion = rows[..., 1:]
        spread = motion @ children.covariances @ motion.swapaxes(1, 2)
        means = rows[..., 0] + (motion @ children.means[..., None])[..., 0]
        return means, 0.5 * (spread + spread.swapaxes(1, 2))

    def merged(self, children: Children, weights: np.ndarray) -> Parents:
        """One normal belief for each value of the promise, with its children's two moments."""
        means, covariances = self.states(children)
        shares = np.zeros((max(self.law.longest, 1) + 1, len(weights)))
        shares[: weights.shape[1]] = weights.T
        unpromised = shares[0] * (children.spells > 0)
        shares[0] -= unpromised
        shares[1] += unpromised
        totals = shares.sum(axis=1)
        promises = np.flatnonzero(totals > np.exp(-NEGLIGIBLE))
        shares = shares[promises] / totals[promises, None]
        means[:, self.promise_row] = 0.0
        centres = shares @ means
        gaps = means - centres[:, None]
        spread = (shares @ covariances.reshape(len(means), -1)).reshape(-1, *covariances.shape[1:])
        spread += (shares[..., None] * gaps).swapaxes(1, 2) @ gaps
        centres[:, self.promise_row] = promises
        return Parents(np.log(totals[promises]), promises, centres, spread)

    def filter(self) -> Iterator[tuple[float, np.ndarray, Children, Parents, Parents]]:
        """By quarter: the log-likelihood, the children's weights, they, and the beliefs before
        and after them."""
        before = self.origin
        for t in range(len(self.surveys)):
            children = self.children(t, before)
            increment, weights = normalised(children.log_weights)
            after = self.merged(children, weights)
            self.spells[t] = children.spells @ weights.sum(axis=1)
            yield increment * (t >= self.observations.presample), weights, children, before, after
            before = after

    def problems(self) -> tuple[str, ...]:
        """After `filter`: where the other data have overruled the survey."""
        gaps = self.surveys - self.spells
        if not (far := np.abs(gaps) > 0.5 + _FAR * self.sd).any():
            return ()
        worst = int(np.nanargmax(np.abs(gaps)))
        notice = (
            f"{self.solution.model.name}: the survey of lift-off is far from the model's spell in "
            f"{listed(self.observations.quarters[far])} (at worst {self.surveys[worst]:.3g} "
            f"quarters against {self.spells[worst]:.1f})"
        )
        cause = "; in this model, so long a promise would move the economy more than the data allow"
        return (notice + cause * bool(gaps[worst] > 0),)

    def announcements(self, last: np.ndarray, promises: np.ndarray) -> np.ndarray:
        """The shocks that bring these promises after the `last` ones: 0 where no news is needed."""
        is_news = promises != np.maximum(last - 1, 0)
        return (
            np.where(is_news, self.law.draws(promises), 0.0) if self.law.chance else 0.0 * is_news
        )


def normalised(log_weights: np.ndarray) -> tuple[float, np.ndarray]:
    """The log of the sum of some weights, and their shares."""
    weights = np.exp(log_weights - (top := log_weights.max()))
    return top + np.log(total := weights.sum()), weights / total


def root(covariances: np.ndarray) -> np.ndarray:
    """Square roots, whose columns are orthogonal and grow in length."""
    values, vectors = np.linalg.eigh(covariances)
    return vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]
