"""What a proposal does to one block of particles: plan, then draw and weigh.

`proposal.py` has the equations. Each function here reads its tables for one quarter.
"""

import math

import numpy as np

from zlbest.filters.particle.exact import meet_exactly
from zlbest.filters.particle.proposal import Proposal
from zlbest.filters.particle.state import CUT, LOG_MASS, MEAN, SHARE, Scratch, Task, advance
from zlbest.kernels.elementary import exp, log
from zlbest.kernels.jit import BLOCK, inner
from zlbest.kernels.rows import add_scaled, add_squares, copy, fill, multiply
from zlbest.kernels.simd import WIDTH, Memory, Total, Value, columns, repeat, rowwise, select
from zlbest.kernels.tails import log_upper_tail, upper_quantile

_MET = 1e-5  # in sds of the shocks: ten times what Newton's method can leave
_WIDER = 1.3  # the scale of the heavy-tailed draws, which are Student's t with 4 degrees of freedom
_NEVER, _DEEPEST = -7.0, 30.0  # a cut is dropped below the first, and held at the second


@inner
def make_plan(
    task: Task, t: int, proposal: Proposal, stored: np.ndarray, plan: np.ndarray, room: Scratch
) -> None:
    """Plan each of quarter t's components for a stored block, whose states precede its regimes."""
    step, first, count = task.step, proposal.first[t], proposal.first[t + 1] - proposal.first[t]
    predictive, height, previous = plan[len(plan) - 1], MEAN + step.shocks, stored[step.states]
    for k in range(step.states):
        copy(stored[k], room.source[k])
    fill(predictive, -1e300)
    for c in range(count):
        component, own = first + c, plan[c * height :]
        _transform(
            proposal.guess[component], len(room.reading), step.states + 1, room.source, room.reading
        )
        if proposal.bends[t]:
            _read_step(task, t, proposal.regime[component], proposal.branch[component], room)
        _transform(
            proposal.plan[component],
            len(room.planned),
            len(room.reading),
            room.reading,
            room.planned,
        )
        for j in range(step.shocks):
            copy(room.planned[1 + j], own[MEAN + j])
        if proposal.checked:  # or parents would be chosen for the error in their plans
            reading, gaps = room.reading, room.planned[1 + step.shocks :]
            for j in range(step.shocks):
                copy(own[MEAN + j], reading[len(reading) - 1 - step.shocks + j])
            _read_step(task, t, proposal.regime[component], proposal.branch[component], room)
            _transform(proposal.gaps[component], len(gaps), len(reading), reading, gaps)
        fill(own[SHARE], proposal.level[component])
        for row in range(1, len(room.planned)):
            add_squares(-0.5, room.planned[row], own[SHARE])
        fill(own[CUT], -math.inf)
        fill(own[LOG_MASS], 0.0)
        for i in range(BLOCK if proposal.cut[component] else 0):
            cut = room.planned[0, i]
            if cut > _NEVER:
                own[CUT, i], own[LOG_MASS, i] = min(cut, _DEEPEST), log_upper_tail(cut)
                own[SHARE, i] += own[LOG_MASS, i]
                if cut > _DEEPEST:
                    own[LOG_MASS, i] = log_upper_tail(_DEEPEST)
        _chance(task, t, previous, proposal.regime[component], room.total)
        _weigh_component(room.total, own[SHARE], predictive)
    fill(room.total, 0.0)
    for c in range(count):
        _leave_logs(predictive, plan[c * height + SHARE], room.total)
    _finish_predictive(room.total, predictive)
    # However unlikely a component looks, it keeps a share in proportion to its prior chance.
    fill(room.spare, 1e-300)
    for c in range(count):
        share = plan[c * height + SHARE]
        multiply(room.total, share, share)
        _chance(task, t, previous, proposal.regime[first + c], room.own[SHARE])
        add_scaled(proposal.wide[t] / count, room.own[SHARE], share)
        add_scaled(1.0, share, room.spare)
    for c in range(count):
        _divide(room.spare, plan[c * height + SHARE])


@inner
def _chance(task: Task, t: int, previous: np.ndarray, regime: int, out: np.ndarray) -> None:
    fill(out, task.chances[t, 0, regime])
    for last in range(1, len(task.transition)):
        _set_where(previous, float(last), task.chances[t, last, regime], out)


@inner
def _read_step(task: Task, t: int, regime: int, branch: int, room: Scratch) -> None:
    """Replace the guessed reading by the step's at the guessed shocks, where it has one."""
    step, count, rows = task.step, len(task.observed.rows), room.rows
    for k in range(step.states):
        copy(room.source[k], rows[k])
    for j in range(step.shocks):
        copy(room.reading[count + step.states + 1 + j], rows[step.shock_row + j])
    fill(rows[step.regime_row], float(regime))
    fill(rows[step.branch_row], float(branch))
    advance(task, t, rows)
    outputs = rows[step.inputs :]
    for o in range(count):
        _copy_finite(outputs[task.observed.rows[o]], room.reading[o])
    for k in range(step.states):
        _copy_finite(outputs[step.state_rows[k]], room.reading[count + k])
    _copy_finite(outputs[step.margin_row], room.reading[count + step.states])


@rowwise
def _copy_finite(source: Memory, out: Memory) -> None:
    for at in columns():
        out[0, at] = select((source[0, at] * 0.0).equals(0.0), source[0, at], out[0, at])


@rowwise
def _weigh_component(chance: Memory, share: Memory, top: Memory) -> None:
    for at in columns():
        value = share[0, at] + log(chance[0, at])
        share[0, at] = select(value > -1e300, value, -math.inf)
        top[0, at] = select(value > top[0, at], value, top[0, at])


@rowwise
def _finish_predictive(total: Memory, predictive: Memory) -> None:
    """Also turn `total` into the factor that normalises the shares."""
    for at in columns():
        predictive[0, at] += log(total[0, at])
        total[0, at] = 1.0 / (total[0, at] + 1e-300)


@inner
def propose(
    task: Task,
    t: int,
    proposal: Proposal,
    plans: np.ndarray,
    parents: np.ndarray,
    room: Scratch,
    logs: np.ndarray,
) -> None:
    """Put each child's regime and shocks among the inputs, and log(p / (q eta)) in `logs`."""
    step = task.step
    _choose_components(task, t, proposal, plans, parents, room, logs)
    _draw_shocks(task, t, proposal, room, logs)
    if proposal.free[t] < step.shocks:
        meet_exactly(task, t, proposal.factor, room, logs)
    for j in range(step.shocks):
        add_squares(-0.5, room.rows[step.shock_row + j], logs)
    copy(logs, room.spare)  # for `drop_strays`


@inner
def drop_strays(task: Task, t: int, proposal: Proposal, room: Scratch, logs: np.ndarray) -> None:
    """A draw counts only if the step took the branch that it was meant for, and met exact data."""
    observed, margin = task.observed, room.outputs[task.step.margin_row]
    for i in range(BLOCK):
        # One that was lost before the step is not counted among those where that is undefined.
        branch, lost = proposal.branch[room.chosen[i]], not room.spare[i] > -math.inf
        if lost or (branch > 0 and margin[i] <= 0) or (branch < 0 and margin[i] > 0):
            logs[i] = -math.inf
    column = proposal.free[t]
    for o in range(len(observed.rows)):
        for i in range(BLOCK if observed.exact[t, o] else 0):
            gap = room.outputs[observed.rows[o], i] - observed.values[t, o]
            for j in range(task.step.shocks):
                if abs(gap * proposal.factor[room.chosen[i], j, column]) > _MET:
                    logs[i] = -math.inf
        column += observed.exact[t, o]


@inner
def _choose_components(
    task: Task,
    t: int,
    proposal: Proposal,
    plans: np.ndarray,
    parents: np.ndarray,
    room: Scratch,
    logs: np.ndarray,
) -> None:
    """Draw each child's component, fetch its parent's plan for it, and start its log weight."""
    step, first, count = task.step, proposal.first[t], proposal.first[t + 1] - proposal.first[t]
    height, last_row = MEAN + step.shocks, plans.shape[1] - 1
    for i in range(BLOCK):
        b, column = divmod(np.uint64(parents[i]), np.uint64(BLOCK))
        c, left = 0, room.uniform[0, i]
        while c < count - 1 and left >= plans[b, c * height + SHARE, column]:
            left -= plans[b, c * height + SHARE, column]
            c += 1
        for k in range(height):
            room.own[k, i] = plans[b, c * height + k, column]
        component = room.chosen[i] = first + c
        room.labels[i] = component
        room.rows[step.regime_row, i] = proposal.regime[component]
        room.rows[step.branch_row, i] = proposal.branch[component]
        room.own[SHARE, i] /= task.chances[t, int(room.previous[i]), proposal.regime[component]]
        logs[i] = proposal.log_volume[component] - plans[b, last_row, column]


@inner
def _draw_shocks(task: Task, t: int, proposal: Proposal, room: Scratch, logs: np.ndarray) -> None:
    """Draw from the planned normal law, cut at the kink, or now and then from a heavy-tailed one.

    The shocks go in the block's inputs, and the log density of the draws is taken off `logs`.
    """
    step, own, normal, uniform = task.step, room.own, room.normal, room.uniform
    free, wide = proposal.free[t], proposal.wide[t] if proposal.free[t] else 0.0
    for i in range(BLOCK):
        if uniform[1, i] < wide:
            stretch = _WIDER / math.sqrt(-0.5 * math.log(uniform[2, i] * uniform[3, i]))
            for k in range(free):
                normal[k, i] *= stretch
        elif normal[0, i] < own[CUT, i]:
            normal[0, i] = upper_quantile(uniform[2, i] * math.exp(own[LOG_MASS, i]))
    fill(room.total, 0.0)
    for k in range(step.shocks):
        if k >= free:
            fill(normal[k], 0.0)
        add_squares(1.0, normal[k], room.total)
    for component in range(proposal.first[t], proposal.first[t + 1]):
        _transform(proposal.factor[component], step.shocks, step.shocks, normal, room.planned)
        for j in range(step.shocks):
            add_scaled(1.0, own[MEAN + j], room.planned[j])
            _copy_where(
                room.labels, float(component), room.planned[j], room.rows[step.shock_row + j]
            )
    # Both densities leave out the normal's (2 pi)^(-free / 2).
    peak = math.lgamma(2.0 + 0.5 * free) - 0.5 * free * math.log(2.0 * _WIDER**2)
    _divide_by_density(own, normal, room.total, wide, peak, 2.0 + 0.5 * free, logs)


@rowwise
def _divide_by_density(
    own: Memory,
    draws: Memory,
    squares: Memory,
    wide: Value,
    peak: Value,
    power: Value,
    logs: Memory,
) -> None:
    for at in columns():
        inside = draws[0, at] >= own[CUT, at] - 1e-6  # the quantile has that error
        narrow = select(inside, exp(-0.5 * squares[0, at] - own[LOG_MASS, at]), 0.0)
        heavy = exp(peak - power * log(1.0 + squares[0, at] * (0.25 / _WIDER**2)))
        logs[0, at] -= log(own[SHARE, at] * ((1.0 - wide) * narrow + wide * heavy))


@rowwise
def _transform(matrix: Memory, height: Value, width: Value, source: Memory, out: Memory) -> None:
    """out = matrix @ source, for a matrix of this height and width, which is at least 1."""
    for row in repeat(height):
        totals = {at: Total(matrix[row * width] * source[0, at]) for at in range(0, BLOCK, WIDTH)}
        for k in repeat(width - 1):
            for at, total in totals.items():
                total.add(matrix[row * width + k + 1] * source[k + 1, at])
        for at, total in totals.items():
            out[row, at] = total.value


@rowwise
def _copy_where(labels: Memory, label: Value, values: Memory, out: Memory) -> None:
    for at in columns():
        out[0, at] = select(labels[0, at].equals(label), values[0, at], out[0, at])


@rowwise
def _leave_logs(top: Memory, share: Memory, total: Memory) -> None:
    """Turn log shares into shares of the largest, and add them to the total."""
    for at in columns():
        share[0, at] = exp(share[0, at] - top[0, at])
        total[0, at] += share[0, at]


@rowwise
def _set_where(labels: Memory, label: Value, value: Value, out: Memory) -> None:
    for at in columns():
        out[0, at] = select(labels[0, at].equals(label), value, out[0, at])


@rowwise
def _divide(divisor: Memory, row: Memory) -> None:
    for at in columns():
        row[0, at] /= divisor[0, at]
