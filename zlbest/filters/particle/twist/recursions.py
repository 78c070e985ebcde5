"""The backward and forward recursions on a linearised model, in square-root form.

Quarter t's unknowns are (noise, shocks, last states, 1), where the standard normal noise stands for
what the linearisation misses. A triangular matrix R means the function exp(-|R unknowns|^2 / 2).
"""

import math
from typing import NamedTuple

import numpy as np

from zlbest.kernels.dense import add_row, dot
from zlbest.kernels.jit import inner, long_kernel
from zlbest.kernels.simd import FLOAT, WIDTH, Memory, Total, Value, repeat, rowwise
from zlbest.kernels.tails import hazard, log_upper_tail, upper_quantile, upper_tail

MEMBERS = 2 * WIDTH  # of the ensemble
_WIDTH_BITS = WIDTH.bit_length() - 1


class LinearModel(NamedTuple):
    """The observables, the next states and the margin, by (quarter, regime, row, unknown).

    The slopes' rows are `padded` with zeros.
    """

    slopes: np.ndarray
    values: np.ndarray  # quarter, observable
    precisions: np.ndarray
    censored: np.ndarray  # by quarter
    chances: np.ndarray  # quarter, last regime, regime
    anchors: np.ndarray  # quarter, regime, state: where the new states are pulled to
    pulls: np.ndarray  # quarter, state: as the precisions of observations of them; mostly zero


class Twist(NamedTuple):
    """The likelihood of the data from quarter t on, as exp(level - |root (states, 1)|^2 / 2).

    `root` and `level` are by (t, last regime), with one entry more than quarters. The others are by
    (t, this regime), and still hold this quarter's noise and shocks.
    """

    root: np.ndarray
    level: np.ndarray
    joint: np.ndarray
    joint_level: np.ndarray
    margin: np.ndarray  # on the standardised noise and shocks, then on the last states and 1

    @classmethod
    def empty(cls, ensemble: "Ensemble") -> "Twist":
        (quarters, regimes, width, _), states = ensemble.unknowns.shape, ensemble.ends.shape[2] - 1
        return cls(
            np.zeros((quarters + 1, regimes, states + 1, states + 1)),
            np.zeros((quarters + 1, regimes)),
            np.zeros((quarters, regimes, width, width)),
            np.zeros((quarters, regimes)),
            np.zeros((quarters, regimes, width)),
        )


class Ensemble(NamedTuple):
    """Likely histories. Arrays are by (quarter, regime, row, member), given that regime."""

    unknowns: np.ndarray
    ends: np.ndarray  # the states and 1, before the first quarter and then after each
    probabilities: np.ndarray  # of each regime, at the same times as `ends`


class Buffers(NamedTuple):
    stack: np.ndarray  # a row of a root, and then the rows that it absorbs; padded like the slopes
    column: np.ndarray  # one of the stack's
    cuts: np.ndarray  # a member each
    logs: np.ndarray  # regime, member
    moves: np.ndarray  # last regime, regime, member: the chance of that regime

    @classmethod
    def of(cls, model: LinearModel) -> "Buffers":
        _, regimes, rows, width = model.slopes.shape
        height = 1 + rows * max(regimes, 2)
        shapes = (height, width), height, MEMBERS, (regimes, MEMBERS), (regimes, regimes, MEMBERS)
        return cls(*map(np.zeros, shapes))


def padded(width: int) -> int:
    return -(-width // WIDTH) * WIDTH


@rowwise
def _weighted_rows(factors: Memory, count: Value, rows: Memory, width: Value, out: Memory) -> None:
    """out = factors @ rows, for `count` rows whose width is a multiple of WIDTH."""
    for group in repeat(width >> _WIDTH_BITS):
        total = Total(Value(FLOAT(0.0)))
        for j in repeat(count):
            total.add(factors[j] * rows[0, j * width + group * WIDTH])
        out[0, group * WIDTH] = total.value


@inner
def _combine(factors: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    _weighted_rows(factors, len(factors), rows, len(out), out)


@rowwise
def _reflect(v: Memory, count: Value, scale: Value, stack: Memory, width: Value, j: Value) -> None:
    """stack -= scale v v' stack, on the groups of columns from that of column j on."""
    skipped = j >> _WIDTH_BITS
    for group in repeat((width >> _WIDTH_BITS) - skipped):
        at = (group + skipped) * WIDTH
        total = Total(Value(FLOAT(0.0)))
        for i in repeat(count):
            total.add(v[i] * stack[0, i * width + at])
        along = scale * total.value
        for i in repeat(count):
            stack[0, i * width + at] -= v[i] * along


@inner
def _absorb(root: np.ndarray, count: int, work: Buffers) -> None:
    """Multiply by exp(-|rows unknowns|^2 / 2), for rows 1 to `count` of the stack.

    Householder's reflections move the rows into the triangular root, a column at a time.
    """
    stack, v = work.stack, work.column
    for j in range(len(root)):
        squares = 0.0
        for i in range(1, count + 1):
            v[i] = stack[i, j]
            squares += v[i] ** 2
        if not squares <= 1e-200:
            length = math.sqrt(root[j, j] ** 2 + squares)
            v[0] = root[j, j] + length
            _assign(1.0, root[j], stack[0])
            _reflect(v, count + 1, 1.0 / (length * v[0]), stack, stack.shape[1], j)
            _assign(-1.0, stack[0, j : len(root)], root[j, j:])


@inner
def _assign(factor: float, source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = factor * source[i]


@long_kernel
def look_back(model: LinearModel, ensemble: Ensemble, twist: Twist, work: Buffers) -> None:
    """Fill the twist from its last entry. What is not normal is fitted at the ensemble."""
    (quarters, regimes, width, _), stack = twist.joint.shape, work.stack
    states, observables = twist.root.shape[2] - 1, model.values.shape[1]
    drawn = width - states - 1
    for t in range(quarters - 1, -1, -1):
        for r in range(regimes):
            slopes, joint, later = model.slopes[t, r], twist.joint[t, r], twist.root[t + 1, r]
            for j in range(drawn):  # the law of the noise and the shocks
                joint[j, j] = 1.0
            for o in range(observables):  # this quarter's data
                _assign(model.precisions[t, o], slopes[o], stack[1 + o])
                stack[1 + o, width - 1] -= model.precisions[t, o] * model.values[t, o]
            for k in range(states + 1):  # the later data, through the new states
                row = stack[1 + observables + k]
                _combine(later[k, :states], slopes[observables:], row)
                row[width - 1] += later[k, states]
            count = observables + states + 1
            for k in range(states):
                if model.pulls[t, k]:
                    count += 1
                    _assign(model.pulls[t, k], slopes[observables + k], stack[count])
                    stack[count, width - 1] -= model.pulls[t, k] * model.anchors[t, r, k]
            _absorb(joint, count, work)
            level = twist.level[t + 1, r]
            for j in range(drawn):  # integrate the noise and the shocks out
                level -= math.log(joint[j, j])
            if model.censored[t]:
                points = ensemble.unknowns[t, r, drawn:]
                level += _censor(slopes[len(slopes) - 1], points, joint, twist.margin[t, r], work)
            twist.joint_level[t, r] = level
        for last in range(regimes):
            _merge_regimes(model.chances[t, last], ensemble.ends[t, last], twist, t, last, work)


@inner
def _censor(
    slopes: np.ndarray, points: np.ndarray, joint: np.ndarray, margin: np.ndarray, work: Buffers
) -> float:
    """Multiply by the chance that the bound binds, whose log is made quadratic in the states.

    The quadratic has the same mean value, slope and curvature over `points`. Gives its constant.
    """
    drawn, cuts, members = len(joint) - len(points), work.cuts, len(work.cuts)
    for j in range(len(margin)):
        margin[j] = slopes[j]
    for j in range(drawn):
        margin[j] /= joint[j, j]
        add_row(-margin[j], joint[j, j + 1 :], margin[j + 1 :])
    _combine(margin[drawn:], points, cuts)
    mean = spread = slope = curvature = level = 0.0
    for cut in cuts:
        mean += cut / members
    for cut in cuts:
        spread += (cut - mean) ** 2 / members
    # If the states alone fix the margin, the chance is a step, which must be smoothed to be fitted.
    sd = math.sqrt(max(dot(margin[:drawn], margin[:drawn]), 0.1 * spread, 1e-200))
    for cut in cuts:
        rate = hazard(cut / sd)
        level += log_upper_tail(cut / sd) / members
        slope += rate / members
        curvature += min(max(rate * (rate - cut / sd), 0.0), 1.0) / members
    if curvature < 1e-12:
        return level
    root = math.sqrt(curvature)
    for j in range(len(joint)):
        work.stack[1, j] = margin[j] * root / sd if j >= drawn else 0.0
    work.stack[1, len(joint) - 1] += slope / root - root * mean / sd
    _absorb(joint, 1, work)
    return level + 0.5 * (curvature * spread / sd**2 + slope**2 / curvature)


@inner
def _regime_chances(
    chances: np.ndarray, points: np.ndarray, twist: Twist, t: int, out: np.ndarray, work: Buffers
) -> float:
    """Each regime's chance at each point, given the data from t on.

    Gives the mean log-likelihood of those data, and leaves each regime's in `work.logs`.
    """
    logs, drawn, mean = work.logs, twist.joint.shape[2] - len(points), 0.0
    regimes, members = logs.shape
    for r in range(regimes):
        for i in range(members):
            logs[r, i] = twist.joint_level[t, r]
        for k in range(len(points)):
            _combine(twist.joint[t, r, drawn + k, drawn:], points, work.cuts)
            for i in range(members):
                logs[r, i] -= 0.5 * work.cuts[i] ** 2
    for i in range(members):
        top, total = -math.inf, 0.0
        for r in range(regimes):
            out[r, i] = logs[r, i] + math.log(chances[r] + 1e-300)
            top = max(top, out[r, i])
        for r in range(regimes):
            out[r, i] = math.exp(out[r, i] - top)
            total += out[r, i]
        for r in range(regimes):
            out[r, i] /= total
        mean += (top + math.log(total)) / members
    return mean


@inner
def _merge_regimes(
    chances: np.ndarray, points: np.ndarray, twist: Twist, t: int, last: int, work: Buffers
) -> None:
    """Replace a sum over regimes by one function, with its mean log and slope at the points."""
    (regimes, members), moves, size = work.logs.shape, work.moves[last], len(points)
    drawn = twist.joint.shape[2] - size
    level = _regime_chances(chances, points, twist, t, moves, work) if regimes > 1 else 0.0
    for r in range(regimes):
        weight = 1.0
        if regimes > 1:
            weight = mean = 0.0
            for i in range(members):
                weight += moves[r, i] / members
                mean += work.logs[r, i] / members
            level -= weight * mean
        level += weight * twist.joint_level[t, r]
        for k in range(size):
            row = twist.joint[t, r, drawn + k, drawn:]
            _assign(math.sqrt(weight), row, work.stack[1 + r * size + k])
    _absorb(twist.root[t, last], regimes * size, work)
    twist.level[t, last] = level - 0.5 * twist.root[t, last, size - 1, size - 1] ** 2
    twist.root[t, last, size - 1, size - 1] = 0.0


@long_kernel
def run_forward(
    model: LinearModel, twist: Twist, normal: np.ndarray, ensemble: Ensemble, work: Buffers
) -> None:
    """Fill the ensemble from its first `ends`, with draws by (quarter, row, member)."""
    quarters, regimes, width, members = ensemble.unknowns.shape
    drawn, observables, ends = normal.shape[1], model.values.shape[1], ensemble.ends
    for t in range(quarters):
        for last in range(regimes):
            if regimes > 1:
                chances = model.chances[t, last]
                _regime_chances(chances, ends[t, last], twist, t, work.moves[last], work)
            for r in range(regimes):
                for i in range(members):
                    move = work.moves[last, r, i] + 1e-200 if regimes > 1 else 1.0
                    work.moves[last, r, i] = move * (ensemble.probabilities[t, last] + 1e-50)
        for r in range(regimes):
            unknowns, joint = ensemble.unknowns[t, r], twist.joint[t, r]
            ensemble.probabilities[t + 1, r] = _descend(ends[t], work.moves, r, unknowns[drawn:])
            for j in range(drawn):
                for i in range(members):
                    unknowns[j, i] = normal[t, j, i]
            if model.censored[t]:
                _push_to_bound(twist.margin[t, r], drawn, unknowns, work)
            for j in range(drawn - 1, -1, -1):
                _combine(joint[j, j + 1 :], unknowns[j + 1 :], work.cuts)
                for i in range(members):
                    unknowns[j, i] = (unknowns[j, i] - work.cuts[i]) / joint[j, j]
            for k in range(ends.shape[2] - 1):
                _combine(model.slopes[t, r, observables + k, :width], unknowns, ends[t + 1, r, k])


@inner
def _descend(ends: np.ndarray, moves: np.ndarray, r: int, out: np.ndarray) -> float:
    """Resample the members that move to regime r, and give that regime's probability."""
    (regimes, size, members), total = ends.shape, 0.0
    for last in range(regimes):
        for i in range(members):
            total += moves[last, r, i]
    child, passed = 0, 0.0
    for last in range(regimes):
        for i in range(members):
            passed += moves[last, r, i]
            while child < members and (child + 0.5) * total < passed * members:
                for k in range(size):
                    out[k, child] = ends[last, k, i]
                child += 1
    return total / members


@inner
def _push_to_bound(margin: np.ndarray, drawn: int, unknowns: np.ndarray, work: Buffers) -> None:
    """Move standard normal draws to the same quantile of their law given a margin below zero."""
    sd = math.sqrt(dot(margin[:drawn], margin[:drawn])) + 1e-100
    _combine(margin[:drawn], unknowns, work.logs[0])
    _combine(margin[drawn:], unknowns[drawn:], work.cuts)
    for i in range(len(work.cuts)):
        depth, cut = -work.logs[0, i] / sd, min(work.cuts[i] / sd, 30.0)
        move = upper_quantile(upper_tail(depth) * upper_tail(cut)) - depth
        for j in range(drawn):
            unknowns[j, i] -= move * margin[j] / sd
