"""Run passes of a particle filter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from zlbest.errors import InputError
from zlbest.filters.observations import Observations
from zlbest.filters.particle.cloud import Weights
from zlbest.filters.particle.families import Families
from zlbest.filters.particle.guide import Guide
from zlbest.filters.particle.loop import draw_start, filter_sample
from zlbest.filters.particle.proposal import NO_PROPOSAL
from zlbest.filters.particle.setup import finish, make_room, make_task
from zlbest.filters.particle.state import MEAN, FirstStage, Record, Scratch, Task
from zlbest.kernels.jit import BLOCK, aligned_zeros
from zlbest.kernels.threads import in_lanes, lane_count
from zlbest.model.episodes import find_episodes
from zlbest.solvers.solution import Solution
from zlbest.solvers.table import METHODS

_EARLY_SHARE = 4  # far from the data the weights hardly vary, so one block in this many is run


@dataclass(frozen=True)
class Pass:
    """A finished pass. Rows are the step's inputs, then its outputs; those not kept are NaN."""

    task: Task
    record: Record
    weights: Weights

    @property
    def log_likelihood(self) -> float:
        return float(self.record.increments.sum())

    def rows(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split (quarter, kept row, ...) into inputs and outputs, each by (row, quarter, ...)."""
        step = self.task.step
        full = np.full((step.inputs + step.outputs, len(values), *values.shape[2:]), np.nan)
        full[self.task.kept] = np.moveaxis(values, 1, 0)
        return full[: step.branch_row], full[step.inputs :]


@dataclass(frozen=True)
class Passes:
    """A filter that is ready for these data, and runs with any number of particles and any key.

    With `draws` it keeps all rows, and that many resampled particles a quarter. With `history` it
    keeps every particle's inputs and parent.
    """

    solution: Solution
    observations: Observations
    task: Task
    guide: Guide | None  # the bootstrap filter has none
    draws: int
    history: bool

    @classmethod
    def of(
        cls,
        solution: Solution,
        observations: Observations,
        guided: bool,
        twisted: bool = False,
        draws: int = 0,
        history: bool = False,
        allowed: np.ndarray | None = None,
    ) -> "Passes":
        task = make_task(solution, observations, allowed, draws, history)
        if not guided and (exact := task.observed.exact.any(axis=0)).any():
            name = observations.names[int(exact.argmax())]
            raise InputError(
                f"this particle filter needs a measurement-error sd above zero for {name}; give it "
                f"with --measurement-sd {name}=SD, or use --filter lookahead"
            )
        if guided and _has_episodes(solution) and not task.observed.exact.any():
            guided = False  # slopes cannot see that a draw starts an episode; the prior's draws can
        if lane_count(2) > 1:  # the loop takes as long to compile as all that comes before it
            filter_sample.foresee(lambda: _example(task))
        guide = Guide.of(solution, observations, task, twisted) if guided else None
        return cls(solution, observations, guide.task if guide else task, guide, draws, history)

    def run(self, particles: int, key: int) -> Pass:
        task, guide = self.task._replace(particles=particles, key=key), self.guide
        proposal, step = guide.proposal if guide else NO_PROPOSAL, task.step
        height = int(np.diff(proposal.first).max()) * (MEAN + step.shocks) + 1 if guide else 0
        quarters = len(self.observations.quarters)
        clouds, record = make_room(task, quarters, self.draws, self.history, height)
        blocks, counts = len(clouds[0].sums), np.full(len(task.allowed) + 1, particles)
        planned = blocks if guide else 0
        stage = FirstStage(aligned_zeros(planned, height, BLOCK), Weights.empty(planned), counts)
        lanes = blocks // (2 if guide else 4)

        def room() -> Scratch:
            return Scratch.of(step, *proposal.plan.shape[1:])

        if guide and guide.twisted:
            counts[: guide.fit.first] = min(particles, -(-blocks // _EARLY_SHARE) * BLOCK)
            record = record._replace(families=Families.of(counts[0]))
            guide.draw_first(clouds[0], -(-counts[0] // BLOCK), np.random.default_rng(key))
        else:
            start = self.solution.start
            in_lanes(lambda *lane: draw_start(*lane, task, start, clouds[0], room()), lanes)
        shared = task, proposal, stage, *clouds, record
        in_lanes(lambda *lane: filter_sample(*lane, *shared, room()), lanes)
        finish(self.solution, self.observations, task, record)
        return Pass(task, record, clouds[len(task.allowed) % 2].weights)


def _has_episodes(solution: Solution) -> bool:
    return METHODS[solution.method].takes_episodes and any(
        item.probability for item in find_episodes(solution.model, solution.point.constants)
    )


def _example(task: Task) -> tuple[Any, ...]:
    """Arguments of the kinds that `filter_sample` takes."""
    clouds, record = make_room(task._replace(particles=1), 1, 0, False, 0)
    gate, room = np.zeros(2, np.int64), Scratch.of(task.step)
    stage = FirstStage(np.empty((0, 0, BLOCK)), clouds[0].weights, gate)
    return 0, 1, gate, task, NO_PROPOSAL, stage, *clouds, record, room


def particle_pass(
    solution: Solution,
    observations: Observations,
    guided: bool,
    particles: int,
    key: int,
    draws: int = 0,
    history: bool = False,
    allowed: np.ndarray | None = None,
) -> Pass:
    """One pass whose particles follow the data up to each quarter, and no further."""
    passes = Passes.of(solution, observations, guided, False, draws, history, allowed)
    return passes.run(particles, key)
