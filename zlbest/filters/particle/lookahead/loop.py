"""One compiled pass of the look-ahead filter, through the burn-in and the sample."""

import math
from typing import NamedTuple

import numpy as np

from zlbest.filters.particle.cloud import Weights, normalise, resample, tally
from zlbest.filters.particle.families import follow
from zlbest.filters.particle.lookahead.exact import meet_exactly
from zlbest.filters.particle.lookahead.moves import (
    Desk,
    choose_parts,
    desk_of,
    draw_shocks,
    make_plan,
)
from zlbest.filters.particle.lookahead.parts import Parts
from zlbest.filters.particle.state import Block, Cloud, Record, Task, advance, block_of
from zlbest.filters.particle.steps import average, inherit, keep, note_particles, weigh
from zlbest.kernels.jit import BLOCK, inlined, inner, shared_kernel
from zlbest.kernels.random import fill_normal, fill_uniform, one_uniform
from zlbest.kernels.rows import add_scaled, add_squares, copy, fill
from zlbest.kernels.threads import barrier, share

_MET = 1e-5  # in sds of the shocks: ten times what Newton's method can leave


class Outlook(NamedTuple):
    """The proposal, each particle's plan, and the weights by which parents are chosen."""

    parts: Parts
    plans: np.ndarray  # block, row, column
    weights: Weights
    counts: np.ndarray  # of particles, at the start and then after each quarter; it never falls


@shared_kernel
def filter_ahead(
    lane: int,
    lanes: int,
    gate: np.ndarray,
    task: Task,
    outlook: Outlook,
    clouds: tuple[Cloud, Cloud],
    blocks: Block,
    desks: Desk,
    record: Record,
) -> None:
    """Filter from the first cloud's particles and log weights; stop where no weight is left.

    The record covers the task's last quarters. Lane 0 does the sums across blocks.
    """
    block, desk = block_of(blocks, task.step, lane), desk_of(desks, lane)
    (old, new), (parts, plans, ahead, counts), level = clouds, outlook, 0.0
    burn_in = len(task.allowed) - len(record.ess)
    for t in range(len(task.allowed)):
        at, offset = max(t - burn_in, 0), one_uniform(task.key, t, 0)
        for b in range(*share(lane, lanes, -(-counts[t] // BLOCK))):
            make_plan(task, t, parts, old.particles[b], plans[b], block, desk)
            copy(old.weights.logs[b], ahead.logs[b])
            add_scaled(1.0, plans[b, plans.shape[1] - 1], ahead.logs[b])
            tally(ahead, b, counts[t])
        if barrier(gate, lanes) and lane == 0:
            predicted, record.ess[at] = normalise(ahead)
            record.increments[at] = record.increments[at] if 0 < t <= burn_in else 0.0
            record.increments[at] += predicted - math.log(counts[t]) - level
            if predicted > -math.inf:
                record.variances[at] += follow(record.families, ahead, offset, counts[t + 1])
        if not barrier(gate, lanes) or record.increments[at] == -math.inf:
            return

        parents = record.parents[at % len(record.parents)]
        first, last = share(lane, lanes, -(-counts[t + 1] // BLOCK))
        resample(ahead, offset, counts[t + 1], first * BLOCK, parents[first * BLOCK : last * BLOCK])
        for b in range(first, last):
            logs = new.weights.logs[b]
            inherit(task, old, parents[b * BLOCK :], block, new.particles[b])
            fill_uniform(task.key, t, b, 0, block.uniform)
            fill_normal(task.key, t, b, parts.free[t], block.normal)
            choose_parts(task, t, parts, plans, parents[b * BLOCK :], block, desk, logs)
            draw_shocks(task, t, parts, block, desk, logs)
            if parts.free[t] < task.step.shocks:
                meet_exactly(task, t, parts.factor, desk.chosen, block.rows, logs, desk.newton)
            _step_and_weigh(task, t, parts, block, desk, logs)
            keep(task, block, new, b)
        if barrier(gate, lanes) and lane == 0:
            level = _close(task, at, t >= burn_in, counts[t + 1], new, record)
        if not barrier(gate, lanes) or record.increments[at] == -math.inf:
            return
        old, new = new, old


@inlined
def _step_and_weigh(
    task: Task, t: int, parts: Parts, block: Block, desk: Desk, logs: np.ndarray
) -> None:
    """The model now picks the branch. A draw counts only on the one that it was meant for."""
    step, observed, margin = task.step, task.observed, block.outputs[task.step.margin_row]
    for j in range(step.shocks):
        add_squares(-0.5, block.rows[step.shock_row + j], logs)
    copy(logs, desk.total)
    fill(block.rows[step.branch_row], 0.0)
    advance(task, t, block.rows)
    weigh(task, t, block, logs)
    for i in range(BLOCK):
        branch = parts.branch[desk.chosen[i]]
        if (branch > 0 and margin[i] <= 0) or (branch < 0 and margin[i] > 0):
            logs[i] = -math.inf
    column = parts.free[t]
    for o, row in enumerate(observed.rows):
        for i in range(BLOCK if observed.exact[t, o] else 0):
            gap = block.outputs[row, i] - observed.values[t, o]
            for j in range(step.shocks):
                if abs(gap * parts.factor[desk.chosen[i], j, column]) > _MET:
                    logs[i] = -math.inf
        column += observed.exact[t, o]
    for i in range(BLOCK):
        if not desk.total[i] > -math.inf:  # it was lost before the step, which is not to blame
            logs[i] = -math.inf


@inner
def _close(task: Task, at: int, sampled: bool, count: int, cloud: Cloud, record: Record) -> float:
    """Add the new weights' log mean to the increment, and give it."""
    level, ess = normalise(cloud.weights)
    level -= math.log(count)
    record.increments[at] += level
    if sampled and level > -math.inf:
        average(cloud.weights, cloud.sums, record.means[at + 1])
        note_particles(task, at, cloud, record)
        if at == len(record.ess) - 1:
            record.ess[at] = min(record.ess[at], ess)
            record.variances[at] += follow(record.families, cloud.weights, 0.0, count)
    return level
