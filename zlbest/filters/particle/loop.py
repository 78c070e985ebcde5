"""The one loop of every particle filter: the auxiliary filter of Pitt and Shephard (1999).

Particle i is a state and a regime, x[i], with a weight w[i]. Quarter t has the data d, and does:

    1. lambda[i] = w[i] eta(x[i])                       first-stage weights
    2. a[i] ~ lambda                                    parents, by systematic resampling
    3. e[i] ~ q(. | x[a[i]])                            shocks and the new regime
    4. x[i], y[i] = step(x[a[i]], e[i])
    5. w[i] = p(e[i]) p(d | y[i]) / (q(e[i]) eta(x[a[i]]))

The likelihood is the product over quarters of (sum of lambda / sum of the old w) (mean of the new
w). It is unbiased for any q and eta, which are all that the filters differ in:

    bootstrap    q = p                          eta = 1
    guided       q ~ p(e) p(d | y)              eta approximates the integral of that over e
    look-ahead   q ~ p(e) p(d | y) psi(x)       the same

The twist psi(x) approximates the likelihood of all later data (Guarniero, Johansen and Lee 2017).
"""

import math

import numpy as np

from zlbest.filters.particle.cloud import gather, normalise, resample, tally
from zlbest.filters.particle.families import follow
from zlbest.filters.particle.moves import drop_strays, make_plan, propose
from zlbest.filters.particle.proposal import Proposal
from zlbest.filters.particle.state import Cloud, FirstStage, Record, Scratch, Task, advance
from zlbest.kernels.jit import BLOCK, call_block, inner, long_kernel
from zlbest.kernels.random import fill_normal, fill_uniform, one_uniform
from zlbest.kernels.rows import add_scaled, add_squares, copy, fill, largest, prefetch, weighted_sum
from zlbest.kernels.simd import Memory, Value, columns, rowwise, select
from zlbest.kernels.threads import barrier, cancel, share
from zlbest.solvers.step import Start

_BURN_IN_TIME = 1 << 24  # counters from here on belong to the initial draws
# No first-stage weight is more than this far below its block's largest, in logs. An eta that is far
# too small would give a rare child a huge weight. At most one parent in seven is wasted on it.
_DEPTH = 6.0


@long_kernel
def filter_sample(
    lane: int,
    lanes: int,
    gate: np.ndarray,
    task: Task,
    proposal: Proposal,
    stage: FirstStage,
    old: Cloud,
    new: Cloud,
    record: Record,
    room: Scratch,
) -> None:
    """Filter from the particles and log weights in `old`; stop where no weight is left.

    The record covers the task's last quarters. Each lane takes a share of the blocks, and lane 0
    takes the sums across blocks, between barriers.
    """
    plans, counts, guided = stage.plans, stage.counts, len(stage.plans) > 0
    burn_in, increment, level = len(task.allowed) - len(record.ess), 0.0, 0.0
    for t in range(len(task.allowed)):
        at, offset = max(t - burn_in, 0), one_uniform(task.key, t, 0)
        weights = stage.weights if guided else old.weights
        if guided or t == 0:  # 1; with eta = 1, later quarters' weights are ready
            for b in range(*share(lane, lanes, -(-counts[t] // BLOCK))):
                if guided:
                    make_plan(task, t, proposal, old.particles[b], plans[b], room)
                    copy(old.weights.logs[b], weights.logs[b])
                    eta = plans[b, plans.shape[1] - 1]
                    add_scaled(1.0, eta, weights.logs[b])
                    _raise_to(largest(weights.logs[b]) - _DEPTH, eta, weights.logs[b])
                tally(weights, b, counts[t])
            if barrier(gate, lanes) and lane == 0:
                total, record.ess[at] = normalise(weights)
                increment += total - math.log(counts[t]) - level
                if total > -math.inf:
                    record.variances[at] += follow(record.families, weights, offset, counts[t + 1])
                else:
                    cancel(gate)
            if not barrier(gate, lanes):
                return

        parents, count = record.parents[at % len(record.parents)], counts[t + 1]
        first, last = share(lane, lanes, -(-count // BLOCK))
        resample(weights, offset, count, first * BLOCK, parents[first * BLOCK : last * BLOCK])  # 2
        for b in range(first, last):
            logs, mine = new.weights.logs[b], parents[b * BLOCK :]
            _inherit(task, old, mine, new.particles[b], room)
            if guided:  # 3
                fill_uniform(task.key, t, b, 0, room.uniform)
                fill_normal(task.key, t, b, proposal.free[t], room.normal)
                propose(task, t, proposal, plans, mine, room, logs)
            else:
                _draw_prior(task, t, b, room)
                fill(logs, 0.0)
            fill(room.rows[task.step.branch_row], 0.0)
            advance(task, t, room.rows)  # 4
            _weigh(task, t, room, logs)  # 5
            if guided:
                drop_strays(task, t, proposal, room, logs)
            _keep(task, room, new, b)

        if barrier(gate, lanes) and lane == 0:
            level, ess = normalise(new.weights)
            level -= math.log(count)
            increment += level
            if not level > -math.inf:
                cancel(gate)
            elif t >= burn_in:
                record.increments[at], increment, ends = increment, 0.0, t + 1 == len(task.allowed)
                _note(task, at, new, record)
                if ends or not proposal.twisted:  # twisted weights mean little until the next eta
                    record.ess[at] = min(record.ess[at], ess)
                if ends or not guided:
                    offset = one_uniform(task.key, t + 1, 0)
                    record.variances[at] += follow(record.families, new.weights, offset, count)
        if not barrier(gate, lanes):
            return
        old, new = new, old


@rowwise
def _raise_to(least: Value, eta: Memory, logs: Memory) -> None:
    for at in columns():
        low = (logs[0, at] < least) & (logs[0, at] > -1e299)
        eta[0, at] += select(low, least - logs[0, at], 0.0)
        logs[0, at] = select(low, least, logs[0, at])


@inner
def _inherit(task: Task, old: Cloud, parents: np.ndarray, home: np.ndarray, room: Scratch) -> None:
    """Fetch the parents' states and regimes. `home` is where the children will be stored."""
    states = task.step.states
    for k in range(states):
        prefetch(home[k])  # so that the stores in _keep do not wait
    # The regime follows the states in a cloud; with one regime, it is not worth fetching.
    fill(room.rows[states], 0.0)
    gather(old.particles, 0, states + (len(task.transition) > 1), parents, room.rows)
    copy(room.rows[states], room.previous)


@inner
def _draw_prior(task: Task, time: int, b: int, room: Scratch) -> None:
    """Draw the shocks, and the regimes that follow `room.previous`, from their own laws."""
    step, transition = task.step, task.transition
    fill_normal(task.key, time, b, step.shocks, room.normal)
    for j in range(step.shocks):
        copy(room.normal[j], room.rows[step.shock_row + j])
    regime = room.rows[step.regime_row]
    fill(regime, 0.0)
    if len(transition) > 1:
        fill_uniform(task.key, time, b, 0, room.uniform)
    for r in range(len(transition) - 1):
        for last in range(len(transition)):
            _pass_regime(room.previous, float(last), transition[last, r], room.uniform, regime)


@rowwise
def _pass_regime(
    previous: Memory, last: Value, chance: Value, uniform: Memory, regime: Memory
) -> None:
    """Where the last regime was `last`, go on to the next regime unless the draw is used up."""
    for at in columns():
        here = previous[0, at].equals(last)
        uniform[0, at] -= select(here, chance, 0.0)
        regime[0, at] += select(here & (uniform[0, at] > 0.0), 1.0, 0.0)


@inner
def _weigh(task: Task, t: int, room: Scratch, logs: np.ndarray) -> None:
    """Add log p(d | y), without its constant.

    A particle in a regime or on a branch that is known not to hold loses its weight.
    """
    observed, step, gap = task.observed, task.step, room.total
    for o in range(len(observed.rows)):
        fill(gap, -observed.values[t, o] * observed.precisions[t, o])
        add_scaled(observed.precisions[t, o], room.outputs[observed.rows[o]], gap)
        add_squares(-0.5, gap, logs)
    for r in range(len(task.transition)):
        if task.allowed[t, r] == 0.0:
            _drop_regime(room.rows[step.regime_row], float(r), logs)
    if task.timeline.branch[t]:
        _drop_branch(room.outputs[step.margin_row], float(task.timeline.branch[t]), logs)


@rowwise
def _drop_regime(regimes: Memory, regime: Value, logs: Memory) -> None:
    for at in columns():
        logs[0, at] = select(regimes[0, at].equals(regime), -math.inf, logs[0, at])


@rowwise
def _drop_branch(margin: Memory, known: Value, logs: Memory) -> None:
    for at in columns():
        wrong = select(known < 0.0, margin[0, at] > 0.0, margin[0, at] <= 0.0)
        logs[0, at] = select(wrong, -math.inf, logs[0, at])


@inner
def _keep(task: Task, room: Scratch, cloud: Cloud, b: int) -> None:
    """Store block b, whose log weights are set, with its weighted sums."""
    tally(cloud.weights, b, task.particles)
    for k in range(len(task.kept)):
        row = room.rows[task.kept[k]]
        if k < cloud.particles.shape[1]:
            copy(row, cloud.particles[b, k])
        cloud.sums[b, k] = weighted_sum(cloud.weights.relative[b], row)


@inner
def _note(task: Task, t: int, cloud: Cloud, record: Record) -> None:
    """Record quarter t's means, and its particles if the record has room for them."""
    weights, picks = cloud.weights, record.picks
    for b in range(len(cloud.sums)):
        record.undefined[t] += weights.undefined[b]
        for k in range(len(task.kept)):
            record.means[t + 1, k] += weights.scale[b] * cloud.sums[b, k]
            if len(record.history):
                copy(cloud.particles[b, k], record.history[t, b, k])
        for i in range(BLOCK if len(picks) else 0):
            regime = int(cloud.particles[b, task.step.states, i])
            record.regimes[t, regime] += weights.scale[b] * weights.relative[b, i]
    if len(picks):
        resample(weights, one_uniform(task.key, t, 1), len(picks), 0, picks)
        for k in range(len(task.kept)):
            for n in range(len(picks)):
                record.draws[t, k, n] = cloud.particles[picks[n] // BLOCK, k, picks[n] % BLOCK]


@long_kernel
def draw_start(
    lane: int, lanes: int, _gate: np.ndarray, task: Task, start: Start, cloud: Cloud, room: Scratch
) -> None:
    """Fill a cloud from the ergodic distribution. A state that is NaN gets such a weight."""
    step, regime = task.step, room.rows[task.step.regime_row]
    for b in range(*share(lane, lanes, len(cloud.sums))):
        fill_uniform(task.key, _BURN_IN_TIME, b, 0, room.uniform)
        fill(regime, 0.0)
        fill(room.previous, 0.0)
        for r in range(len(start.probabilities) - 1):
            _pass_regime(room.previous, 0.0, start.probabilities[r], room.uniform, regime)
        fill_normal(task.key, _BURN_IN_TIME, b, step.states, room.normal)
        for k in range(step.states):
            for i in range(BLOCK):
                room.rows[k, i] = start.means[int(regime[i]), k]
            for j in range(step.states):
                add_scaled(start.factor[k, j], room.normal[j], room.rows[k])
        for t in range(start.burn_in):
            copy(regime, room.previous)
            _draw_prior(task, _BURN_IN_TIME + 1 + t, b, room)
            call_block(step.address, step.constants, room.rows, room.outputs)
            for k in range(step.states):
                copy(room.outputs[step.state_rows[k]], room.rows[k])
        for k in range(step.states):
            copy(room.rows[k], cloud.particles[b, k])
            add_scaled(0.0, room.rows[k], cloud.weights.logs[b])
        copy(regime, cloud.particles[b, step.states])
