"""One compiled pass of the particle filter over a sample."""

import math

import numpy as np

from zlbest.filters.particle.cloud import Weights, gather, normalise, resample, tally
from zlbest.filters.particle.proposal import (
    Proposal,
    look_ahead,
    prepare,
    proposal_of,
    propose,
)
from zlbest.filters.particle.state import Block, Cloud, Record, Task, block_of
from zlbest.kernels.jit import BLOCK, call_block, inlined, inner, shared_kernel
from zlbest.kernels.random import fill_normal, fill_uniform, one_uniform
from zlbest.kernels.rows import add_scaled, add_squares, copy, fill, prefetch, weighted_sum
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
    first, last = share(lane, lanes, len(old.sums))
    for b in range(first, last):
        _draw_start(task, start, b, block, old.weights.logs[b])
        _keep(task, block, old, b)

    for t in range(len(record.ess) + 1):
        parents = record.parents[t % len(record.parents)]
        if barrier(gate, lanes) and lane == 0:
            level = _summarise(task, t, old, record)
            if guided and t < len(record.ess) and level > -math.inf:
                prepare(task, t, proposal, old, record.means[t], block)
        if not barrier(gate, lanes) or t == len(record.ess) or record.increments[t] == -math.inf:
            return

        if guided:
            for b in range(first, last):
                look_ahead(task, t, proposal, old, b, block)
            if barrier(gate, lanes) and lane == 0:
                predicted, record.ess[t] = normalise(proposal.weights)
                record.increments[t] += predicted - level
            if not barrier(gate, lanes):
                return

        weights, mine = proposal.weights if guided else old.weights, parents[first * BLOCK :]
        offset = one_uniform(task.key, t, 0)
        resample(weights, offset, task.particles, first * BLOCK, mine[: (last - first) * BLOCK])
        for b in range(first, last):
            logs = new.weights.logs[b]
            _inherit(task, old, parents[b * BLOCK :], block, new.particles[b])
            _draw_prior(task, t, b, block, guided)
            fill(logs, 0.0)
            if guided:
                propose(task, proposal, parents[b * BLOCK :], block, logs)
            call_block(task.step.address, task.step.constants, block.rows, block.outputs)
            _weigh(task, t, block, logs)
            _keep(task, block, new, b)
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
def _inherit(task: Task, old: Cloud, parents: np.ndarray, block: Block, home: np.ndarray) -> None:
    """Fetch the parents' states and regimes. `home` is where the children will be stored."""
    states = task.step.states
    for k in range(states):
        prefetch(home[k])  # so that the stores in _keep do not wait
    # The regime follows the states in a cloud; with one regime, it is not worth fetching.
    fill(block.rows[states], 0.0)
    gather(old.particles, 0, states + (len(task.transition) > 1), parents, block.rows)
    copy(block.rows[states], block.previous)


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


@inlined
def _weigh(task: Task, t: int, block: Block, logs: np.ndarray) -> None:
    """Add the log density of quarter t's observations, without its constant."""
    observed, gap = task.observed, block.gaps[0]
    for o, row in enumerate(observed.rows):
        fill(gap, -observed.values[t, o] * observed.precisions[t, o])
        add_scaled(observed.precisions[t, o], block.outputs[row], gap)
        add_squares(-0.5, gap, logs)
    for r in range(len(task.transition)):
        for i in range(BLOCK if task.allowed[t, r] == 0.0 else 0):
            if block.rows[task.step.regime_row, i] == r:
                logs[i] = -math.inf


@inlined
def _keep(task: Task, block: Block, cloud: Cloud, b: int) -> None:
    """Store block b, whose log weights are set, with its weighted sums."""
    tally(cloud.weights, b, task.particles)
    for k, row in enumerate(task.kept):
        if k < cloud.particles.shape[1]:
            copy(block.rows[row], cloud.particles[b, k])
        cloud.sums[b, k] = weighted_sum(cloud.weights.relative[b], block.rows[row])


@inner
def _summarise(task: Task, t: int, cloud: Cloud, record: Record) -> float:
    """Close quarter t - 1 and, if any weight is left, open quarter t; give the log total weight."""
    level, ess = normalise(cloud.weights)
    _average(cloud.weights, cloud.sums, record.means[t])
    if t > 0:
        record.increments[t - 1] += level
        record.ess[t - 1] = min(record.ess[t - 1], ess)
    if level > -math.inf:
        if t > 0:
            _record(task, t - 1, cloud, record)
        if t < len(record.ess):
            record.increments[t], record.ess[t] = -math.log(task.particles), task.particles
    return level


@inner
def _average(weights: Weights, sums: np.ndarray, mean: np.ndarray) -> None:
    for k in range(len(mean)):
        mean[k] = 0.0
    for b in range(len(sums)):
        for k in range(len(mean)):
            mean[k] += weights.scale[b] * sums[b, k]


@inner
def _record(task: Task, t: int, cloud: Cloud, record: Record) -> None:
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
