"""What a pass of the particle filter is given, works on and writes."""

from typing import NamedTuple

import numpy as np

from zlbest.filters.particle.block_rows import scale
from zlbest.filters.particle.cloud import Weights
from zlbest.filters.particle.families import Families
from zlbest.kernels.jit import BLOCK, aligned_zeros, call_block, inlined
from zlbest.solvers.step import Step


class Observed(NamedTuple):
    """Observations by (quarter, observable); a missing one has a precision of zero."""

    rows: np.ndarray
    values: np.ndarray
    precisions: np.ndarray  # 1 / sd, or 1 for an exact observation
    exact: np.ndarray  # present, and with no measurement error


class Timeline(NamedTuple):
    """What changes from quarter to quarter. A stage is one level of the bound."""

    addresses: np.ndarray  # of each stage's step
    constants: np.ndarray  # stage, constant
    stage: np.ndarray
    scales: np.ndarray  # quarter, shock
    branch: np.ndarray  # -1 where the bound is known to bind, 1 where known to be slack, else 0


class Task(NamedTuple):
    """Means are taken of the rows `kept`, which index the step's inputs followed by its outputs.

    They begin with the next states and the regime; a cloud may store those alone.
    """

    step: Step
    transition: np.ndarray
    observed: Observed
    timeline: Timeline
    allowed: np.ndarray  # quarter, regime: 0 where the regime is known not to hold, else 1
    chances: np.ndarray  # the transition matrix times `allowed`, by quarter
    kept: np.ndarray
    particles: int
    key: int


class Cloud(NamedTuple):
    """One quarter's weighted particles."""

    particles: np.ndarray  # block, kept row, column
    weights: Weights
    sums: np.ndarray  # block, kept row: weighted within the block

    @classmethod
    def empty(cls, blocks: int, stored: int, kept: int) -> "Cloud":
        particles = aligned_zeros(blocks, stored, BLOCK)
        return cls(particles, Weights.empty(blocks), np.zeros((blocks, kept)))


class Record(NamedTuple):
    """What a pass writes, by quarter. `history` and `draws` may be empty."""

    increments: np.ndarray  # minus infinity until the quarter is reached
    variances: np.ndarray  # they sum to the log-likelihood's
    families: Families
    ess: np.ndarray
    undefined: np.ndarray
    means: np.ndarray  # the start and then each quarter, kept row
    draws: np.ndarray  # quarter, kept row, draw
    history: np.ndarray  # quarter, block, kept row, column
    parents: np.ndarray  # quarter (or one, reused), particle
    picks: np.ndarray


class Block(NamedTuple):
    """The rows in which one lane (a thread) works on one block of particles."""

    rows: np.ndarray  # the step's inputs, then its outputs
    outputs: np.ndarray  # a view of `rows`
    previous: np.ndarray  # last quarter's regime
    uniform: np.ndarray
    normal: np.ndarray
    gaps: np.ndarray  # between the data and the model, in measurement-error sds

    @classmethod
    def for_lanes(cls, lanes: int, step: Step, observables: int) -> "Block":
        """Each field with a leading axis of lanes, for `block_of`."""
        return cls(
            rows=aligned_zeros(lanes, step.inputs + step.outputs, BLOCK),
            outputs=np.empty(0),
            previous=aligned_zeros(lanes, BLOCK),
            uniform=aligned_zeros(lanes, 4, BLOCK),
            normal=aligned_zeros(lanes, max(step.states, step.shocks) + 4, BLOCK),
            gaps=aligned_zeros(lanes, observables, BLOCK),
        )


@inlined
def block_of(blocks: Block, step: Step, lane: int) -> Block:
    rows = blocks.rows[lane]
    return Block(
        rows,
        rows[step.inputs :],
        blocks.previous[lane],
        blocks.uniform[lane],
        blocks.normal[lane],
        blocks.gaps[lane],
    )


@inlined
def advance(task: Task, t: int, rows: np.ndarray) -> None:
    """Take quarter t's step. Its standardised shocks are replaced by the scaled ones."""
    step, timeline, stage = task.step, task.timeline, task.timeline.stage[t]
    for j in range(step.shocks):
        if timeline.scales[t, j] != 1.0:
            scale(timeline.scales[t, j], rows[step.shock_row + j])
    call_block(timeline.addresses[stage], timeline.constants[stage], rows, rows[step.inputs :])
