"""The moves that every particle filter makes: inherit a state, weigh, store and summarise."""

import math

import numpy as np

from zlbest.filters.particle.cloud import Weights, gather, resample, tally
from zlbest.filters.particle.state import Block, Cloud, Record, Task
from zlbest.kernels.jit import BLOCK, inlined, inner
from zlbest.kernels.random import one_uniform
from zlbest.kernels.rows import add_scaled, add_squares, copy, fill, prefetch, weighted_sum


@inlined
def inherit(task: Task, old: Cloud, parents: np.ndarray, block: Block, home: np.ndarray) -> None:
    """Fetch the parents' states and regimes. `home` is where the children will be stored."""
    states = task.step.states
    for k in range(states):
        prefetch(home[k])  # so that the stores in keep do not wait
    # The regime follows the states in a cloud; with one regime, it is not worth fetching.
    fill(block.rows[states], 0.0)
    gather(old.particles, 0, states + (len(task.transition) > 1), parents, block.rows)
    copy(block.rows[states], block.previous)


@inlined
def weigh(task: Task, t: int, block: Block, logs: np.ndarray) -> None:
    """Add the log density of quarter t's observations, without its constant.

    A particle in a regime or on a branch that is known not to hold loses its weight.
    """
    observed, gap = task.observed, block.gaps[0]
    for o, row in enumerate(observed.rows):
        fill(gap, -observed.values[t, o] * observed.precisions[t, o])
        add_scaled(observed.precisions[t, o], block.outputs[row], gap)
        add_squares(-0.5, gap, logs)
    for r in range(len(task.transition)):
        for i in range(BLOCK if task.allowed[t, r] == 0.0 else 0):
            if block.rows[task.step.regime_row, i] == r:
                logs[i] = -math.inf
    known, margin = task.timeline.branch[t], block.outputs[task.step.margin_row]
    for i in range(BLOCK if known else 0):
        if margin[i] > 0 if known < 0 else margin[i] <= 0:
            logs[i] = -math.inf


@inlined
def keep(task: Task, block: Block, cloud: Cloud, b: int) -> None:
    """Store block b, whose log weights are set, with its weighted sums."""
    tally(cloud.weights, b, task.particles)
    for k, row in enumerate(task.kept):
        if k < cloud.particles.shape[1]:
            copy(block.rows[row], cloud.particles[b, k])
        cloud.sums[b, k] = weighted_sum(cloud.weights.relative[b], block.rows[row])


@inner
def average(weights: Weights, sums: np.ndarray, mean: np.ndarray) -> None:
    for k in range(len(mean)):
        mean[k] = 0.0
    for b in range(len(sums)):
        for k in range(len(mean)):
            mean[k] += weights.scale[b] * sums[b, k]


@inner
def note_particles(task: Task, t: int, cloud: Cloud, record: Record) -> None:
    for b in range(len(cloud.sums)):
        record.undefined[t] += cloud.weights.undefined[b]
        for k in range(len(task.kept) if len(record.history) else 0):
            copy(cloud.particles[b, k], record.history[t, b, k])
    if len(record.draws):
        picks = record.picks
        resample(cloud.weights, one_uniform(task.key, t, 1), len(picks), 0, picks)
        for k in range(len(task.kept)):
            for n in range(len(picks)):
                record.draws[t, k, n] = cloud.particles[picks[n] // BLOCK, k, picks[n] % BLOCK]
