"""What a pass of the particle filter is given, works on and writes."""

from typing import NamedTuple

import numpy as np

from zlbest.filters.particle.cloud import Weights
from zlbest.filters.particle.families import Families
from zlbest.kernels.jit import BLOCK, aligned_zeros, call_block, inlined
from zlbest.kernels.simd import Memory, Value, columns, rowwise
from zlbest.solvers.step import Step

# A particle's plan has these rows for each component of the proposal, then the mean of each shock.
# Its last row is the log of the particle's predictive density.
SHARE, LOG_MASS, CUT, MEAN = 0, 1, 2, 3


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


class FirstStage(NamedTuple):
    """Each particle's plan for the coming quarter, and the weights by which parents are chosen."""

    plans: np.ndarray  # block, row, column; with no blocks for the bootstrap filter
    weights: Weights
    counts: np.ndarray  # of particles, at the start and then after each quarter; it never falls


class Record(NamedTuple):
    """What a pass writes, by quarter. `history` and `draws` may be empty."""

    increments: np.ndarray  # minus infinity until the quarter is reached
    variances: np.ndarray  # they sum to the log-likelihood's
    families: Families
    ess: np.ndarray
    undefined: np.ndarray
    means: np.ndarray  # quarter + 1, kept row
    regimes: np.ndarray  # quarter, regime: its probability; only with `draws`
    draws: np.ndarray  # quarter, kept row, draw
    history: np.ndarray  # quarter, block, kept row, column
    parents: np.ndarray  # quarter (or one, reused), particle
    picks: np.ndarray


class Scratch(NamedTuple):
    """The rows in which one lane (a thread) works on one block of particles."""

    rows: np.ndarray  # the step's inputs, then its outputs
    outputs: np.ndarray  # a view of `rows`
    previous: np.ndarray  # last quarter's regime
    uniform: np.ndarray
    normal: np.ndarray
    total: np.ndarray
    spare: np.ndarray
    # The rest is for a proposal.
    source: np.ndarray  # the last states, and 1
    reading: np.ndarray
    planned: np.ndarray  # the cut, the mean and the residuals
    own: np.ndarray  # each particle's plan for the component that it drew
    chosen: np.ndarray  # that component
    labels: np.ndarray  # the same, as floats
    trial: np.ndarray  # like `rows`, for Newton's method: each particle, then its differences
    system: np.ndarray  # the Jacobian, then the gaps
    pinned: np.ndarray  # the exact observables
    unsolved: np.ndarray  # particles

    @classmethod
    def of(cls, step: Step, planned: int = 0, reading: int = 0) -> "Scratch":
        rows = aligned_zeros(step.inputs + step.outputs, BLOCK)
        return cls(
            rows=rows,
            outputs=rows[step.inputs :],
            previous=aligned_zeros(BLOCK),
            uniform=aligned_zeros(4, BLOCK),
            normal=aligned_zeros(max(step.states, step.shocks) + 4, BLOCK),
            total=aligned_zeros(BLOCK),
            spare=aligned_zeros(BLOCK),
            source=np.add(source := aligned_zeros(step.states + 1, BLOCK), 1.0, out=source),
            reading=aligned_zeros(reading, BLOCK),
            planned=aligned_zeros(planned, BLOCK),
            own=aligned_zeros(MEAN + step.shocks, BLOCK),
            chosen=np.zeros(BLOCK, np.int64),
            labels=aligned_zeros(BLOCK),
            trial=aligned_zeros(*rows.shape),
            system=np.zeros((step.shocks, step.shocks + 1)),
            pinned=np.zeros(step.shocks, np.int64),
            unsolved=np.zeros(BLOCK, np.int64),
        )


@rowwise
def _scale(factor: Value, row: Memory) -> None:
    for at in columns():
        row[0, at] *= factor


@inlined
def advance(task: Task, t: int, rows: np.ndarray) -> None:
    """Take quarter t's step. Its standardised shocks are replaced by the scaled ones."""
    step, timeline, stage = task.step, task.timeline, task.timeline.stage[t]
    for j in range(step.shocks):
        if timeline.scales[t, j] != 1.0:
            _scale(timeline.scales[t, j], rows[step.shock_row + j])
    call_block(timeline.addresses[stage], timeline.constants[stage], rows, rows[step.inputs :])
