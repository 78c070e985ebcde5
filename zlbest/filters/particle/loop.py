"""One compiled pass of the particle filter over a sample."""

import math
from typing import NamedTuple

import numpy as np

from zlbest.filters.particle.cloud import Weights, gather, normalise, resample, tally
from zlbest.filters.particle.guide import Guide, Observed, linearise
from zlbest.filters.particle.proposal import SHARE, look_ahead, plan_rows, propose
from zlbest.kernels.jit import BLOCK, call_block, inlined, inner, shared_kernel
from zlbest.kernels.random import fill_normal, fill_uniform, one_uniform
from zlbest.kernels.rows import add_scaled, add_squares, copy, fill, prefetch, weighted_sum
from zlbest.kernels.threads import barrier, share
from zlbest.solvers.step import Start, Step

_BURN_IN_TIME = 1 << 24  # counters from here on belong to the initial draws


class Task(NamedTuple):
    """Means are taken of the rows `kept`, which index the step's inputs followed by its outputs.

    They begin with the next states and the regime; a cloud may store those alone.
    """

    step: Step
    transition: np.ndarray
    observed: Observed
    allowed: np.ndarray  # quarter, regime: 0 where the regime is known not to hold, else 1
    chances: np.ndarray  # the transition matrix times `allowed`, by quarter
    kept: np.ndarray
    particles: int
    key: int


class Scratch(NamedTuple):
    """Working rows, one set for each lane; a lane is a run of blocks that one thread takes."""

    rows: np.ndarray  # the step's inputs, then its outputs
    uniform: np.ndarray
    normal: np.ndarray
    work: np.ndarray
    plan: np.ndarray


class Record(NamedTuple):
    """What a pass writes, by quarter. `history` and `draws` may be empty."""

    increments: np.ndarray  # minus infinity until the quarter is reached
    ess: np.ndarray
    undefined: np.ndarray
    means: np.ndarray  # the start and then each quarter, kept row
    draws: np.ndarray  # quarter, kept row, draw
    history: np.ndarray  # quarter, block, kept row, column
    parents: np.ndarray  # quarter (or one, reused), particle
    picks: np.ndarray


class Store(NamedTuple):
    """The particles of this quarter and the next, which swap places each quarter."""

    clouds: np.ndarray  # 2, block, kept row, column
    weights: tuple[Weights, Weights, Weights]  # the third is for looking ahead
    plans: np.ndarray  # empty for the bootstrap proposal
    sums: np.ndarray


@inlined
def _draw_regimes(
    chances: np.ndarray, previous: np.ndarray, uniform: np.ndarray, out: np.ndarray
) -> None:
    fill(out, 0.0)
    for r in range(chances.shape[1] - 1):
        for i in range(BLOCK):
            uniform[i] -= chances[int(previous[i]), r]
            out[i] += uniform[i] > 0.0


@inlined
def _draw_prior(
    task: Task, time: int, block: int, scratch: Scratch, lane: int, previous: np.ndarray
) -> None:
    step, inputs = task.step, scratch.rows[lane]
    count = len(step.state_rows)
    fill_normal(task.key, time, block, step.shocks, scratch.normal[lane])
    for j in range(step.shocks):
        copy(scratch.normal[lane, j], inputs[count + j])
    if len(task.transition) > 1 or scratch.plan.shape[1]:
        fill_uniform(task.key, time, block, 0, scratch.uniform[lane])
    _draw_regimes(task.transition, previous, scratch.uniform[lane, 0], inputs[count + step.shocks])
    fill(inputs[count + step.shocks + 1], 0.0)


@inlined
def _keep(
    task: Task, rows: np.ndarray, weights: Weights, block: int, cloud: np.ndarray, sums: np.ndarray
) -> None:
    """Store a block whose log weights are set, with its weighted sums."""
    tally(weights, block, task.particles)
    for k, row in enumerate(task.kept):
        if k < cloud.shape[1]:
            copy(rows[row], cloud[block, k])
        sums[block, k] = weighted_sum(weights.relative[block], rows[row])


@inner
def _begin_block(
    task: Task,
    start: Start,
    block: int,
    scratch: Scratch,
    lane: int,
    cloud: np.ndarray,
    weights: Weights,
    sums: np.ndarray,
) -> None:
    step, rows, normal = task.step, scratch.rows[lane], scratch.normal[lane]
    count, previous = len(step.state_rows), scratch.work[lane, 0]
    regime, outputs = rows[count + step.shocks], rows[count + step.shocks + 2 :]
    fill_uniform(task.key, _BURN_IN_TIME, block, 0, scratch.uniform[lane])
    fill(previous, 0.0)
    _draw_regimes(start.probabilities[None], previous, scratch.uniform[lane, 0], regime)
    fill_normal(task.key, _BURN_IN_TIME, block, count, normal)
    for k, row in enumerate(step.state_rows):
        for i in range(BLOCK):
            outputs[row, i] = start.means[int(regime[i]), k]
        for j in range(count):
            add_scaled(start.factor[k, j], normal[j], outputs[row])
    for t in range(start.burn_in):
        for k, row in enumerate(step.state_rows):
            copy(outputs[row], rows[k])
        copy(regime, previous)
        _draw_prior(task, _BURN_IN_TIME + 1 + t, block, scratch, lane, previous)
        call_block(step.address, step.constants, rows, outputs)
    fill(weights.logs[block], 0.0)
    for row in step.state_rows:
        add_scaled(0.0, outputs[row], weights.logs[block])  # passes on a NaN
    _keep(task, rows, weights, block, cloud, sums)


@inlined
def _look_ahead_block(
    task: Task,
    t: int,
    guide: Guide,
    particles: np.ndarray,
    scratch: Scratch,
    lane: int,
    plan: np.ndarray,
) -> None:
    step, rows = task.step, scratch.rows[lane]
    count = len(step.state_rows)
    for k in range(count):
        copy(particles[k], rows[k])
    outputs, work = rows[count + step.shocks + 2 :], scratch.work[lane]
    look_ahead(
        step, task.observed, t, guide, task.chances[t], particles[count], rows, outputs, work, plan
    )


@inlined
def _move_block(
    task: Task,
    t: int,
    guide: Guide,
    plans: np.ndarray,
    old: np.ndarray,
    parents: np.ndarray,
    block: int,
    scratch: Scratch,
    lane: int,
    logs: np.ndarray,
) -> None:
    """Move the children of `parents` to quarter t, and set their log weights."""
    step, rows, observed = task.step, scratch.rows[lane], task.observed
    count, work = len(step.state_rows), scratch.work[lane]
    outputs, previous = rows[count + step.shocks + 2 :], work[len(work) - 1]
    fill(rows[count], 0.0)  # with one regime, its row is not worth fetching
    gather(old, 0, count + (len(task.transition) > 1), parents, rows)
    copy(rows[count], previous)
    _draw_prior(task, t, block, scratch, lane, previous)
    fill(logs, 0.0)
    if len(plans):
        uniform, normal, plan = scratch.uniform[lane], scratch.normal[lane], scratch.plan[lane]
        propose(
            step,
            guide,
            task.transition,
            plans,
            parents,
            previous,
            uniform,
            normal,
            rows,
            work,
            plan,
            logs,
        )
    call_block(step.address, step.constants, rows, outputs)
    for o, row in enumerate(observed.rows):
        fill(work[0], -observed.values[t, o] * observed.precisions[t, o])
        add_scaled(observed.precisions[t, o], outputs[row], work[0])
        add_squares(-0.5, work[0], logs)
    for r in range(len(task.transition)):
        for i in range(BLOCK if task.allowed[t, r] == 0.0 else 0):
            if rows[count + step.shocks, i] == r:
                logs[i] = -math.inf


@inner
def _prepare_guide(
    task: Task,
    t: int,
    guide: Guide,
    mean: np.ndarray,
    cloud: np.ndarray,
    weights: Weights,
    scratch: Scratch,
    parents: np.ndarray,
) -> None:
    """Linearise each component, and drop a branch that a sample of particles has no use for."""
    step, rows, plan, sample = task.step, scratch.rows[0], scratch.plan[0], scratch.normal[0]
    count = len(step.state_rows)
    for k in range(count):
        fill(rows[k], mean[k])
    for c in range(len(guide.active)):
        linearise(step, task.observed, t, guide, c, rows, rows[count + step.shocks + 2 :])
    if guide.branches == 1:
        return
    resample(weights, 0.5, BLOCK, 0, parents)
    gather(cloud, 0, count + 1, parents, sample)
    _look_ahead_block(task, t, guide, sample, scratch, 0, plan)
    for c in range(len(guide.active)):
        mine, other = plan[plan_rows(step, c) + SHARE], plan[plan_rows(step, c ^ 1) + SHARE]
        useful = False
        for i in range(BLOCK):
            useful |= mine[i] >= 1e-9 * other[i]
        guide.active[c] &= useful


@inner
def _average(weights: Weights, sums: np.ndarray, mean: np.ndarray) -> None:
    for k in range(len(mean)):
        mean[k] = 0.0
    for block in range(len(sums)):
        for k in range(len(mean)):
            mean[k] += weights.scale[block] * sums[block, k]


@inner
def _record(task: Task, t: int, cloud: np.ndarray, weights: Weights, record: Record) -> None:
    for block in range(len(cloud)):
        record.undefined[t] += weights.undefined[block]
        for k in range(len(task.kept) if len(record.history) else 0):
            copy(cloud[block, k], record.history[t, block, k])
    if len(record.draws):
        picks = record.picks
        resample(weights, one_uniform(task.key, t, 1), len(picks), 0, picks)
        for k in range(len(task.kept)):
            for n in range(len(picks)):
                record.draws[t, k, n] = cloud[picks[n] // BLOCK, k, picks[n] % BLOCK]


@shared_kernel
def sweep(
    lane: int,
    lanes: int,
    gate: np.ndarray,
    task: Task,
    start: Start,
    guide: Guide,
    store: Store,
    scratch: Scratch,
    record: Record,
) -> None:
    """Filter the sample, resampling each quarter; stop where no particle has any weight.

    With plans, it is an auxiliary filter (Pitt and Shephard 1999): parents are resampled by how
    well they predict the observations. Lane 0 does the sums across blocks between barriers.
    """
    old, new, plans, sums = store.clouds[0], store.clouds[1], store.plans, store.sums
    current, fresh, ahead = store.weights
    first, last = share(lane, lanes, len(old))
    for block in range(first, last):
        _begin_block(task, start, block, scratch, lane, old, current, sums)
    level = 0.0
    for t in range(len(record.ess) + 1):
        if not barrier(gate, lanes):
            return
        parents = record.parents[t % len(record.parents)]
        if lane == 0:
            level, ess = normalise(current)
            _average(current, sums, record.means[t])
            if t > 0:
                record.increments[t - 1] += level
                record.ess[t - 1] = min(record.ess[t - 1], ess)
            if level > -math.inf:
                if t > 0:
                    _record(task, t - 1, old, current, record)
                if t < len(record.ess):
                    record.increments[t], record.ess[t] = -math.log(task.particles), task.particles
                    if len(plans):
                        _prepare_guide(
                            task, t, guide, record.means[t], old, current, scratch, parents[:BLOCK]
                        )
        if not barrier(gate, lanes) or t == len(record.ess) or record.increments[t] == -math.inf:
            return
        source = current
        if len(plans):
            for block in range(first, last):
                _look_ahead_block(task, t, guide, old[block], scratch, lane, plans[block])
                copy(current.logs[block], ahead.logs[block])
                add_scaled(1.0, plans[block, plans.shape[1] - 1], ahead.logs[block])
                tally(ahead, block, task.particles)
            if not barrier(gate, lanes):
                return
            if lane == 0:
                predicted, record.ess[t] = normalise(ahead)
                record.increments[t] += predicted - level
            if not barrier(gate, lanes):
                return
            source = ahead
        offset, mine = one_uniform(task.key, t, 0), parents[first * BLOCK : last * BLOCK]
        resample(source, offset, task.particles, first * BLOCK, mine)
        for block in range(first, last):
            for k in range(len(task.step.state_rows)):
                prefetch(new[block, k])  # so that the stores in _keep do not wait
            _move_block(
                task,
                t,
                guide,
                plans,
                old,
                parents[block * BLOCK :],
                block,
                scratch,
                lane,
                fresh.logs[block],
            )
            _keep(task, scratch.rows[lane], fresh, block, new, sums)
        old, new, current, fresh = new, old, fresh, current
