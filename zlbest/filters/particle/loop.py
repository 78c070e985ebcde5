"""One compiled pass of the particle filter over a sample."""

import math

import numpy as np

from zlbest.filters.particle.cloud import normalise, resample
from zlbest.filters.particle.families import follow
from zlbest.filters.particle.proposal import (
    Proposal,
    look_ahead,
    prepare,
    proposal_of,
    propose,
)
from zlbest.filters.particle.state import Block, Cloud, Record, Task, advance, block_of
from zlbest.filters.particle.steps import average, inherit, keep, note_particles, weigh
from zlbest.kernels.jit import BLOCK, call_block, inlined, inner, shared_kernel
from zlbest.kernels.random import fill_normal, fill_uniform, one_uniform
from zlbest.kernels.rows import add_scaled, copy, fill
from zlbest.kernels.threads import barrier, share
from zlbest.solvers.step import Start

_BURN_IN_TIME = 1 << 24  # counters from here on belong to the initial draws


@shared_kernel
def filter_sample(
    lane: int,
    lanes: int,
    gate: np.ndarray,
    task: Task,
    start: Start,
    clouds: tuple[Cloud, Cloud],
    blocks: Block,
    proposals: Proposal,
    record: Record,
) -> None:
    """Filter the sample, resampling each quarter; stop where no particle has any weight.

    With plans, it is an auxiliary filter (Pitt and Shephard 1999): parents are resampled by how
    well they predict the observations. Lane 0 does the sums across blocks between barriers.
    """
    block, proposal = block_of(blocks, task.step, lane), proposal_of(proposals, lane)
    (old, new), guided, level = clouds, len(proposal.plans) > 0, 0.0
    (first, last), count = share(lane, lanes, len(old.sums)), task.particles
    for b in range(first, last):
        _draw_start(task, start, b, block, old.weights.logs[b])
        keep(task, block, old, b)

    for t in range(len(record.ess) + 1):
        parents, offset = record.parents[t % len(record.parents)], one_uniform(task.key, t, 0)
        if barrier(gate, lanes) and lane == 0:
            level = _summarise(task, t, old, record)
            if level > -math.inf and guided and t < len(record.ess):
                prepare(task, t, proposal, old, record.means[t], block)
            elif level > -math.inf and t > 0:
                record.variances[t - 1] += follow(record.families, old.weights, offset, count)
        if not barrier(gate, lanes) or t == len(record.ess) or record.increments[t] == -math.inf:
            return

        if guided:
            for b in range(first, last):
                look_ahead(task, t, proposal, old, b, block)
            if barrier(gate, lanes) and lane == 0:
                predicted, record.ess[t] = normalise(proposal.weights)
                record.increments[t] += predicted - level
                record.variances[t] += follow(record.families, proposal.weights, offset, count)
            if not barrier(gate, lanes):
                return

        weights, mine = proposal.weights if guided else old.weights, parents[first * BLOCK :]
        resample(weights, offset, count, first * BLOCK, mine[: (last - first) * BLOCK])
        for b in range(first, last):
            logs = new.weights.logs[b]
            inherit(task, old, parents[b * BLOCK :], block, new.particles[b])
            _draw_prior(task, t, b, block, guided)
            fill(logs, 0.0)
            if guided:
                propose(task, proposal, parents[b * BLOCK :], block, logs)
            advance(task, t, block.rows)
            weigh(task, t, block, logs)
            keep(task, block, new, b)
        old, new = new, old


@inner
def _draw_start(task: Task, start: Start, b: int, block: Block, logs: np.ndarray) -> None:
    """Draw block b from the ergodic distribution, into the outputs."""
    step, outputs = task.step, block.outputs
    regime = block.rows[step.regime_row]
    fill_uniform(task.key, _BURN_IN_TIME, b, 0, block.uniform)
    fill(regime, 0.0)
    for r in range(len(start.probabilities) - 1):
        for i in range(BLOCK):
            block.uniform[0, i] -= start.probabilities[r]
            regime[i] += block.uniform[0, i] > 0.0
    fill_normal(task.key, _BURN_IN_TIME, b, step.states, block.normal)
    for k, row in enumerate(step.state_rows):
        for i in range(BLOCK):
            outputs[row, i] = start.means[int(regime[i]), k]
        for j in range(step.states):
            add_scaled(start.factor[k, j], block.normal[j], outputs[row])
    for t in range(start.burn_in):
        for k, row in enumerate(step.state_rows):
            copy(outputs[row], block.rows[k])
        copy(regime, block.previous)
        _draw_prior(task, _BURN_IN_TIME + 1 + t, b, block, False)
        call_block(step.address, step.constants, block.rows, outputs)
    fill(logs, 0.0)
    for row in step.state_rows:
        add_scaled(0.0, outputs[row], logs)  # passes on a NaN


@inlined
def _draw_prior(task: Task, time: int, b: int, block: Block, guided: bool) -> None:
    """Draw shocks and regimes from their own laws. The proposal may use the same random numbers."""
    step, transition, uniform = task.step, task.transition, block.uniform[0]
    fill_normal(task.key, time, b, step.shocks, block.normal)
    for j in range(step.shocks):
        copy(block.normal[j], block.rows[step.shock_row + j])
    if len(transition) > 1 or guided:
        fill_uniform(task.key, time, b, 0, block.uniform)
    regime = block.rows[step.regime_row]
    fill(regime, 0.0)
    for r in range(len(transition) - 1):
        for i in range(BLOCK):
            uniform[i] -= transition[int(block.previous[i]), r]
            regime[i] += uniform[i] > 0.0
    fill(block.rows[step.branch_row], 0.0)


@inner
def _summarise(task: Task, t: int, cloud: Cloud, record: Record) -> float:
    """Close quarter t - 1 and, if any weight is left, open quarter t; give the log total weight."""
    level, ess = normalise(cloud.weights)
    average(cloud.weights, cloud.sums, record.means[t])
    if t > 0:
        record.increments[t - 1] += level
        record.ess[t - 1] = min(record.ess[t - 1], ess)
    if level > -math.inf:
        if t > 0:
            note_particles(task, t - 1, cloud, record)
        if t < len(record.ess):
            record.increments[t], record.ess[t] = -math.log(task.particles), task.particles
    return level
