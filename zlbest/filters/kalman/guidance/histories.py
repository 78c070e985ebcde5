"""The shocks along one line of spells and promises.

There the model is normal once each cut is replaced by its site, so the simulation smoother applies.
"""

import numpy as np

from zlbest.filters.kalman.guidance.lines import Link
from zlbest.filters.kalman.guidance.mixture import Mixture
from zlbest.filters.kalman.histories import ROUNDS, History, smooth_once
from zlbest.filters.kalman.recursion import SINGULAR
from zlbest.filters.kalman.system import StateSpace
from zlbest.filters.stages import run_stages
from zlbest.solvers.pieces import LABEL


class Line:
    """The normal model along one line. Its last observations are the rows that limit the spells."""

    def __init__(self, mixture: Mixture, links: list[Link]) -> None:
        self.mixture, self.spells = mixture, np.array([link.spell for link in links], np.int64)
        promises = np.array([link.promise for link in links])
        last = np.append(0, np.maximum(promises, self.spells > 0)[:-1])
        sites = np.full((len(links), self.spells.max() + 2, 2), np.nan)
        for own, link in zip(sites, links, strict=True):
            own[: link.spell + 2] = link.sites[: link.spell + 2]
        ahead, spells = np.arange(sites.shape[1]) - 1, self.spells[:, None]
        self.limits = (ahead >= promises[:, None]) & (ahead <= spells)
        self.limits[:, 0] = (self.spells > 0) & (last == 0)
        self.limits[mixture.seen.branch > 0] = False
        self.announcements = mixture.announcements(last, promises)
        rules, sample, _ = system = mixture.system
        rows = np.append(rules.rows[:-1], mixture.solution.step.outputs + 1 + ahead)
        self.system = system._replace(rules=rules._replace(rows=rows)).with_sample(
            values=np.hstack([sample.values[:, :-1], sites[..., 0]]),
            variances=np.hstack([sample.variances[:, :-1], np.nan_to_num(sites[..., 1])]),
            branch=self.spells,
            points=np.array([link.point for link in links]),
        )

    def draw(self, factor: np.ndarray, generator: np.random.Generator) -> np.ndarray | None:
        """z by quarter, such that the true step gives this line's spells; None if that fails.

        `factor` is a square root of the first state's covariance.
        """
        _, sample, origin = self.system
        noise = generator.standard_normal
        moved = self.system.with_origin(mean=origin.mean + factor @ noise(len(factor))).with_sample(
            shock_means=sample.scales * noise(sample.scales.shape),
            values=sample.values + np.sqrt(sample.variances) * noise(sample.values.shape),
        )
        if (history := self._within_limits(smooth_once(moved))) is None:
            return None
        points, law = history.points, self.mixture.law
        states, shocks = np.hsplit(points, [len(factor)])
        if law.chance:
            shocks[:, law.shock] = self.announcements
        outputs = run_stages(self.mixture.seen, states[0, :, None], shocks[..., None], np.array(0))
        rows = self.system.rules.state_rows[: self.mixture.promise_row]
        is_same = np.allclose(outputs[rows, :, 0].T, history.outputs[:, rows], 1e-6, 1e-6)
        return points if is_same and (outputs[law.row, :, 0] == self.spells).all() else None

    def _within_limits(self, history: History | None) -> History | None:
        """Move a history as little as possible, with the same observables, until every limit
        holds. In each quarter, the row that is furthest below zero is reflected."""
        rules, sample, origin = self.system
        states, count = len(origin.mean), self.limits.shape[1]
        pins = np.full(self.limits.shape, np.nan)
        for _ in range(ROUNDS):
            if history is None:
                break
            values, variances = history.outputs[:, rules.rows], sample.variances.copy()
            room = np.where(self.limits, values[:, -count:], np.inf)
            wrong = np.flatnonzero(room.min(axis=1) < 0)
            pins[wrong] = np.nan
            pins[wrong, room[wrong].argmin(axis=1)] = -room[wrong].min(axis=1)
            values = np.where(np.isnan(sample.values), np.nan, values)
            np.copyto(values[:, -count:], pins, where=pins == pins)
            np.copyto(variances[:, -count:], 0.0, where=pins == pins)
            moved: StateSpace = self.system.with_origin(
                mean=history.points[0, :states]
            ).with_sample(
                values=np.ascontiguousarray(values),
                variances=variances,
                shock_means=np.ascontiguousarray(history.points[:, states:]),
                points=history.points,
            )
            record = moved.run()
            if not len(wrong) and np.array_equal(record.spells[:, LABEL], history.labels):
                return history if record.status.max() < SINGULAR else None
            history = smooth_once(moved, record)
        return None
