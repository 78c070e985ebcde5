"""What the look-ahead filter does to one block of particles: plan, then draw and weigh.

A cloud's weights leave the twist out. It enters through the evidence, by which parents are chosen
and by which their children's weights are divided, so the likelihood is unbiased whatever it is.
"""

import math
from typing import NamedTuple

import numpy as np

from zlbest.filters.particle.block_rows import copy_where, leave_logs, transform
from zlbest.filters.particle.lookahead.exact import Newton
from zlbest.filters.particle.lookahead.parts import Parts
from zlbest.filters.particle.state import Block, Task, advance
from zlbest.filters.particle.tails import log_upper_tail, upper_quantile
from zlbest.kernels.elementary import exp, log
from zlbest.kernels.jit import BLOCK, aligned_zeros, inlined, inner
from zlbest.kernels.rows import add_scaled, add_squares, copy, fill, multiply
from zlbest.kernels.simd import Memory, Value, columns, rowwise, select

# A plan has these rows for each part, then the mean of each shock. Its last row is the evidence.
SHARE, LOG_MASS, CUT, MEAN = 0, 1, 2, 3
_WIDER = 1.3  # the scale of the heavy-tailed draws, which are Student's t with 4 degrees of freedom
_NEVER, _DEEPEST = -7.0, 30.0  # a cut is dropped below the first, and held at the second


class Desk(NamedTuple):
    """The rows in which one lane plans and draws."""

    source: np.ndarray  # the last states, and 1
    reading: np.ndarray
    planned: np.ndarray  # the cut, the mean and the residuals
    own: np.ndarray  # each particle's plan for the part that it drew
    chosen: np.ndarray  # that part
    labels: np.ndarray  # the same, as floats
    total: np.ndarray
    newton: Newton

    @classmethod
    def for_lanes(cls, lanes: int, task: Task, parts: Parts) -> "Desk":
        """Each field with a leading axis of lanes, for `desk_of`."""
        step, (_, planned, reading) = task.step, parts.plan.shape
        return cls(
            aligned_zeros(lanes, step.states + 1, BLOCK) + 1.0,
            aligned_zeros(lanes, reading, BLOCK),
            aligned_zeros(lanes, planned, BLOCK),
            aligned_zeros(lanes, MEAN + step.shocks, BLOCK),
            np.zeros((lanes, BLOCK), np.int64),
            aligned_zeros(lanes, BLOCK),
            aligned_zeros(lanes, BLOCK),
            Newton(
                aligned_zeros(lanes, step.inputs + step.outputs, BLOCK),
                np.zeros((lanes, step.shocks, step.shocks + 1)),
                np.zeros((lanes, step.shocks), np.int64),
                np.zeros((lanes, BLOCK), np.int64),
            ),
        )


@inlined
def desk_of(desks: Desk, lane: int) -> Desk:
    trial, system, pinned, unsolved = desks.newton
    return Desk(
        desks.source[lane],
        desks.reading[lane],
        desks.planned[lane],
        desks.own[lane],
        desks.chosen[lane],
        desks.labels[lane],
        desks.total[lane],
        Newton(trial[lane], system[lane], pinned[lane], unsolved[lane]),
    )


@inner
def make_plan(
    task: Task, t: int, parts: Parts, stored: np.ndarray, plan: np.ndarray, block: Block, desk: Desk
) -> None:
    """Plan each of quarter t's parts for a stored block, whose states precede its regimes."""
    step, first, count = task.step, parts.first[t], parts.first[t + 1] - parts.first[t]
    evidence, height, previous = plan[len(plan) - 1], MEAN + step.shocks, stored[step.states]
    for k in range(step.states):
        copy(stored[k], desk.source[k])
    fill(evidence, -1e300)
    for c in range(count):
        part, own = first + c, plan[c * height :]
        transform(parts.guess[part], len(desk.reading), step.states + 1, desk.source, desk.reading)
        if parts.bends[t]:
            _read_step(task, t, parts.regime[part], parts.branch[part], block.rows, desk)
        transform(
            parts.plan[part], len(desk.planned), len(desk.reading), desk.reading, desk.planned
        )
        for j in range(step.shocks):
            copy(desk.planned[1 + j], own[MEAN + j])
        fill(own[SHARE], parts.level[part])
        for row in range(1, len(desk.planned)):
            add_squares(-0.5, desk.planned[row], own[SHARE])
        fill(own[CUT], -math.inf)
        fill(own[LOG_MASS], 0.0)
        for i in range(BLOCK if parts.cut[part] else 0):
            cut = desk.planned[0, i]
            if cut > _NEVER:
                own[CUT, i], own[LOG_MASS, i] = min(cut, _DEEPEST), log_upper_tail(cut)
                own[SHARE, i] += own[LOG_MASS, i]
                if cut > _DEEPEST:
                    own[LOG_MASS, i] = log_upper_tail(_DEEPEST)
        _chance(task, t, previous, parts.regime[part], desk.total)
        _weigh_part(desk.total, own[SHARE], evidence)
    fill(desk.total, 0.0)
    for c in range(count):
        leave_logs(evidence, plan[c * height + SHARE], desk.total)
    _finish_evidence(desk.total, evidence)
    # However unlikely a part looks, it keeps a share in proportion to its prior chance.
    fill(desk.labels, 1e-300)
    for c in range(count):
        share = plan[c * height + SHARE]
        multiply(desk.total, share, share)
        _chance(task, t, previous, parts.regime[first + c], desk.own[SHARE])
        add_scaled(parts.wide[t] / count, desk.own[SHARE], share)
        add_scaled(1.0, share, desk.labels)
    for c in range(count):
        for i in range(BLOCK):
            plan[c * height + SHARE, i] /= desk.labels[i]


@inner
def _chance(task: Task, t: int, previous: np.ndarray, regime: int, out: np.ndarray) -> None:
    fill(out, task.chances[t, 0, regime])
    for last in range(1, len(task.transition)):
        for i in range(BLOCK):
            out[i] = task.chances[t, last, regime] if previous[i] == last else out[i]


@inner
def _read_step(task: Task, t: int, regime: int, branch: int, rows: np.ndarray, desk: Desk) -> None:
    """Replace the guessed reading by the step's at the guessed shocks, where it has one."""
    step, count = task.step, len(task.observed.rows)
    for k in range(step.states):
        copy(desk.source[k], rows[k])
    for j in range(step.shocks):
        copy(desk.reading[count + step.states + 1 + j], rows[step.shock_row + j])
    fill(rows[step.regime_row], float(regime))
    fill(rows[step.branch_row], float(branch))
    advance(task, t, rows)
    outputs = rows[step.inputs :]
    for o in range(count):
        _copy_finite(outputs[task.observed.rows[o]], desk.reading[o])
    for k in range(step.states):
        _copy_finite(outputs[step.state_rows[k]], desk.reading[count + k])
    _copy_finite(outputs[step.margin_row], desk.reading[count + step.states])


@rowwise
def _copy_finite(source: Memory, out: Memory) -> None:
    for at in columns():
        out[0, at] = select((source[0, at] * 0.0).equals(0.0), source[0, at], out[0, at])


@rowwise
def _weigh_part(chance: Memory, share: Memory, top: Memory) -> None:
    for at in columns():
        value = share[0, at] + log(chance[0, at])
        share[0, at] = select(value > -1e300, value, -math.inf)
        top[0, at] = select(value > top[0, at], value, top[0, at])


@rowwise
def _finish_evidence(total: Memory, evidence: Memory) -> None:
    """Also turn `total` into the factor that normalises the shares."""
    for at in columns():
        evidence[0, at] += log(total[0, at])
        total[0, at] = 1.0 / (total[0, at] + 1e-300)


@inner
def choose_parts(
    task: Task,
    t: int,
    parts: Parts,
    plans: np.ndarray,
    parents: np.ndarray,
    block: Block,
    desk: Desk,
    logs: np.ndarray,
) -> None:
    """Draw each child's part and fetch its parent's plan; `logs` gets the odds of that choice."""
    step, first, count = task.step, parts.first[t], parts.first[t + 1] - parts.first[t]
    height, last_row = MEAN + step.shocks, plans.shape[1] - 1
    for i in range(BLOCK):
        b, column = divmod(np.uint64(parents[i]), np.uint64(BLOCK))
        c, left = 0, block.uniform[0, i]
        while c < count - 1 and left >= plans[b, c * height + SHARE, column]:
            left -= plans[b, c * height + SHARE, column]
            c += 1
        for k in range(height):
            desk.own[k, i] = plans[b, c * height + k, column]
        part = desk.chosen[i] = first + c
        desk.labels[i] = part
        block.rows[step.regime_row, i] = parts.regime[part]
        block.rows[step.branch_row, i] = parts.branch[part]
        desk.own[SHARE, i] /= task.chances[t, int(block.previous[i]), parts.regime[part]]
        logs[i] = parts.log_volume[part] - plans[b, last_row, column]


@inner
def draw_shocks(
    task: Task, t: int, parts: Parts, block: Block, desk: Desk, logs: np.ndarray
) -> None:
    """Draw from the planned normal law, cut at the kink, or now and then from a heavy-tailed one.

    The shocks go in the block's inputs, and the log density of the draws is taken off `logs`.
    """
    step, own, normal, uniform = task.step, desk.own, block.normal, block.uniform
    free, wide = parts.free[t], parts.wide[t] if parts.free[t] else 0.0
    for i in range(BLOCK):
        if uniform[1, i] < wide:
            stretch = _WIDER / math.sqrt(-0.5 * math.log(uniform[2, i] * uniform[3, i]))
            for k in range(free):
                normal[k, i] *= stretch
        elif normal[0, i] < own[CUT, i]:
            normal[0, i] = upper_quantile(uniform[2, i] * math.exp(own[LOG_MASS, i]))
    fill(desk.total, 0.0)
    for k in range(step.shocks):
        if k >= free:
            fill(normal[k], 0.0)
        add_squares(1.0, normal[k], desk.total)
    for part in range(parts.first[t], parts.first[t + 1]):
        transform(parts.factor[part], step.shocks, step.shocks, normal, desk.planned)
        for j in range(step.shocks):
            add_scaled(1.0, own[MEAN + j], desk.planned[j])
            copy_where(desk.labels, float(part), desk.planned[j], block.rows[step.shock_row + j])
    # Both densities leave out the normal's (2 pi)^(-free / 2).
    peak = math.lgamma(2.0 + 0.5 * free) - 0.5 * free * math.log(2.0 * _WIDER**2)
    _divide_by_density(own, normal, desk.total, wide, peak, 2.0 + 0.5 * free, logs)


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
