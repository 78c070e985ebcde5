"""Fit the twist once, then run passes of the look-ahead filter with it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from zlbest.errors import SolutionError
from zlbest.filters.observations import Observations
from zlbest.filters.particle.cloud import Weights
from zlbest.filters.particle.families import Families
from zlbest.filters.particle.lookahead.loop import Outlook, filter_ahead
from zlbest.filters.particle.lookahead.moves import MEAN, Desk
from zlbest.filters.particle.lookahead.parts import Parts, Singular, make_parts
from zlbest.filters.particle.lookahead.slopes import Probe
from zlbest.filters.particle.lookahead.twist import Fit, first_state, fit_twist, steadied
from zlbest.filters.particle.setup import Pass, finish, make_room
from zlbest.filters.particle.state import Block, Cloud, Task
from zlbest.kernels.jit import BLOCK, aligned_zeros
from zlbest.kernels.threads import in_lanes, lane_count
from zlbest.solvers.solution import Solution

EARLY_SHARE = 4  # far from the data the weights hardly vary, so one block in this many is run


@dataclass(frozen=True)
class Lookout:
    """A twist that is ready to filter with. The task's quarters begin with the burn-in's."""

    solution: Solution
    observations: Observations
    task: Task
    probe: Probe
    fit: Fit
    fragile: bool  # errors grow from quarter to quarter, and where the step bends it makes some

    @classmethod
    def of(cls, solution: Solution, observations: Observations, task: Task) -> "Lookout":
        task = _with_burn_in(task, solution.start.burn_in)
        probe = Probe.of(task, solution.start)
        with np.errstate(all="ignore"):
            fit = fit_twist(task, solution.start, probe)
        if not (np.isfinite(fit.root).all() and np.isfinite(fit.level).all()):
            raise SolutionError(
                f"{solution.model.name}: the look-ahead filter found no history that could have "
                "produced the data",
                "filter collapsed",
            )
        steady = steadied(task, fit)
        fragile = (steady.observed.exact != task.observed.exact).any() and fit.bends.any()
        return cls(solution, observations, steady, probe, fit, bool(fragile))

    def untwisted(self) -> "Lookout":
        """The same proposal, made to look no further than each quarter's own data."""
        root, level = np.zeros_like(self.fit.root), np.zeros_like(self.fit.level)
        return replace(self, fit=self.fit._replace(root=root, level=level))

    @cached_property
    def parts(self) -> Parts:
        try:
            return make_parts(self.task, self.probe, self.fit, self.solution.kinked)
        except Singular as singular:
            quarter = self.observations.quarters[singular.quarter - self.solution.start.burn_in]
            raise SolutionError(
                f"{self.solution.model.name}: in {quarter} the quarter's shocks cannot move each "
                "observable that has no measurement error apart from the others; add a shock or a "
                "measurement error",
                "singular",
            ) from None

    @property
    def likely_outputs(self) -> np.ndarray:
        """The step's outputs by (row, quarter), at the twist's mean history."""
        fit, step, quarters = self.fit, self.task.step, len(self.observations.quarters)
        t = np.arange(len(fit.points) - quarters, len(fit.points))
        regime = fit.probabilities[t].argmax(axis=1)
        sites = np.column_stack([fit.first + t, regime, 0 * t])
        whole = replace(self.probe, rows=np.arange(step.outputs))
        return whole.read(sites, fit.points[t, regime].mean(axis=2, keepdims=True))[..., 0].T

    def run(self, particles: int, key: int, draws: int = 0, history: bool = False) -> Pass:
        """One pass. The task must have been made for these `draws` and `history`."""
        task, parts = self.task._replace(particles=particles, key=key), self.parts
        height = int(np.diff(parts.first).max()) * (MEAN + task.step.shocks) + 1
        clouds, record = make_room(task, len(self.observations.quarters), draws, history, height)
        blocks = len(clouds[0].sums)
        counts = np.full(len(task.allowed) + 1, particles)
        counts[: self.fit.first] = min(particles, -(-blocks // EARLY_SHARE) * BLOCK)
        record = record._replace(families=Families.of(counts[0]))
        outlook = Outlook(
            parts, aligned_zeros(blocks, height, BLOCK), Weights.empty(blocks), counts
        )
        for weights in (outlook.weights, clouds[0].weights, clouds[1].weights):
            weights.top[:] = -1e300  # of the blocks that are not run yet
        self._draw_first(clouds[0], -(-counts[0] // BLOCK), np.random.default_rng(key))
        lanes = lane_count(blocks // 2)
        rows = Block.for_lanes(lanes, task.step, len(task.observed.rows))
        desks = Desk.for_lanes(lanes, task, parts)
        in_lanes(filter_ahead, lanes, task, outlook, clouds, rows, desks, record)
        finish(self.solution, self.observations, task, record)
        return Pass(task, record, clouds[len(task.allowed) % 2].weights)

    def _draw_first(self, cloud: Cloud, blocks: int, generator: np.random.Generator) -> None:
        """Draw from the start times the twist, which is again a mixture of normal laws."""
        start, root, level = self.solution.start, self.fit.root[0], self.fit.level[0]
        first, states = first_state(start, root, level), self.task.step.states
        shares = 0.99 * softmax(first.log_masses) + 0.01 * start.probabilities
        regimes = generator.choice(len(shares), (blocks, 1, BLOCK), p=shares / shares.sum())
        normal = generator.standard_normal((blocks, states, BLOCK))
        for r in np.unique(regimes):
            drawn = first.means[r, :, None] + first.factors[r] @ normal
            gaps = root[r, :-1, :-1] @ drawn + root[r, :-1, -1:]
            logs = first.log_masses[r] - np.log(shares[r]) - level[r] + 0.5 * (gaps**2).sum(axis=1)
            np.copyto(cloud.particles[:blocks, :states], drawn, where=regimes == r)
            np.copyto(cloud.weights.logs[:blocks], logs, where=regimes[:, 0] == r)
        cloud.particles[:blocks, states] = regimes[:, 0]


def _with_burn_in(task: Task, quarters: int) -> Task:
    """The task after some quarters in which nothing is observed or out of the ordinary."""

    def after(value: float | np.ndarray, array: np.ndarray) -> np.ndarray:
        return np.concatenate([np.full((quarters, *array.shape[1:]), value, array.dtype), array])

    seen, timeline = task.observed, task.timeline
    return task._replace(
        observed=seen._replace(
            values=after(0, seen.values),
            precisions=after(0, seen.precisions),
            exact=after(0, seen.exact),
        ),
        timeline=timeline._replace(
            stage=after(0, timeline.stage),
            scales=after(1, timeline.scales),
            branch=after(0, timeline.branch),
        ),
        allowed=after(1, task.allowed),
        chances=after(task.transition, task.chances),
    )
