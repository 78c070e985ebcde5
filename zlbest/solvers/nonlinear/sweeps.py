"""Run the equilibrium system under given rules: the step, expected residuals, and simulation.

The kernels know the model and the rules by their addresses alone, so they are compiled once.
"""

from typing import NamedTuple

import numpy as np

from zlbest.kernels.control import after, below, scratch, whole
from zlbest.kernels.jit import BLOCK, aligned_zeros, block_function, call_block, shared_kernel
from zlbest.kernels.simd import Memory, Value, call_address, columns, repeat, rowwise, select
from zlbest.kernels.threads import in_lanes, lane_count, share
from zlbest.solvers.linear.first_order import state_rows
from zlbest.solvers.nonlinear.nodes import Nodes
from zlbest.solvers.nonlinear.system import EquilibriumSystem, Stages
from zlbest.solvers.step import Step

_RARE = 0.2  # a regime with this chance adds a sixteenth of the variance of the likely one's nodes
_WORK_OF_A_LANE = 4e6  # rows times columns that repay the start of a thread, some 0.1 ms


class RuleFunction(NamedTuple):
    """A block function from the regime, the branch and the coordinates to the rules.

    It may write `rows` rows, of which the rules are the first.
    """

    address: int
    numbers: np.ndarray
    rows: int


@rowwise
def _copy(count: Value, factor: Value, source: Memory, target: Memory) -> None:
    for k in repeat(count):
        for at in columns():
            target[k, at] = factor * source[k, at]


@block_function
@rowwise
def _step(numbers: Memory, inputs: Memory, outputs: Memory) -> None:
    enter, rules, close, count, size, room, length = (whole(numbers[k]) for k in range(7))
    constants = after(numbers, length + 8)
    with scratch(count + size + room) as stack:
        _copy(count, numbers[7], inputs, stack)
        call_address(enter, constants, stack, below(stack, count))
        call_address(rules, after(numbers, 8), below(stack, count - 2), below(stack, count + size))
        call_address(close, constants, stack, outputs)


def step_under(system: EquilibriumSystem, constants: np.ndarray, rules: RuleFunction) -> Step:
    """Its extras are the coordinates and the regime. A float holds an address exactly."""
    model, size = system.model, system.dimension
    head = [system.entering, rules.address, system.closing, len(model.states + model.shocks) + 2]
    head += [size, rules.rows, len(rules.numbers), 1]
    return Step.of(
        _step.address,
        np.concatenate([head, rules.numbers, constants]),
        state_rows(model),
        shocks=len(model.shocks),
        unknowns=len(model.unknowns),
        extras=size + 1,
    )


@rowwise
def _add(count: Value, factors: Memory, source: Memory, target: Memory) -> None:
    for k in repeat(count):
        for at in columns():
            target[k, at] += factors[k] * source[k, at]


@rowwise
def _add_weighted(weights: Memory, count: Value, values: Memory, sums: Memory) -> None:
    for k in repeat(count):
        for at in columns():
            sums[k, at] += weights[0, at] * values[k, at]


@rowwise
def _accumulate(chance: Value, weights: Memory, count: Value, values: Memory, sums: Memory) -> None:
    """Add a node to the sums, and its weight to the row after them, where it has a real value."""
    for at in columns():
        values[count, at] = 0.0
        for k in repeat(count):
            values[count, at] += values[k, at] * 0.0
        is_real = values[count, at].equals(0.0)
        weight = select(is_real, chance * weights[0, at], 0.0)
        for k in repeat(count):
            sums[k, at] += weight * select(is_real, values[k, at], 0.0)
        sums[count, at] += weight


@shared_kernel
def _expect(
    lane: int,
    lanes: int,
    _gate: np.ndarray,
    stages: Stages,
    constants: np.ndarray,
    rules: RuleFunction,
    room: np.ndarray,
    points: np.ndarray,
    transition: np.ndarray,
    usual: Nodes,
    rare: Nodes,
    size: float,
    nudge: np.ndarray,
    of_rules: bool,
    out: np.ndarray,
) -> None:
    rows, count, shocks = room[lane], stages.rules, usual.shocks.shape[3]
    stack, ruled, choices = rows[stages.inputs_row], rows[stages.regime_row], rows[stages.rule_row]
    position, values = rows[stages.position_row], rows[len(rows) - count - 1]
    for block in range(*share(lane, lanes, len(points))):
        _copy(points.shape[1], 1.0, points[block], ruled)
        call_block(rules.address, rules.numbers, ruled, choices)
        for k in range(count):
            for i in range(BLOCK if nudge[k] else 0):
                rows[stages.rule_row + k, i] += nudge[k]
        call_block(stages.today, constants, stack, rows)
        _copy(stages.states, 1.0, rows, stack)
        for later in range(len(transition)):
            chance = transition[int(points[block, 0, 0]), later]
            nodes = usual if chance > _RARE else rare
            turn = block % len(nodes.weights)
            for i in range(BLOCK):
                ruled[i] = later
            for node in range(nodes.weights.shape[1] if chance > 0 else 0):
                _copy(shocks, size, nodes.shocks[later, turn, node], rows[stages.shock_row])
                call_block(stages.enter, constants, stack, position)
                call_block(rules.address, rules.numbers, ruled, choices)
                weights = nodes.weights[turn, node]
                if of_rules:
                    _add_weighted(weights, out.shape[1], choices, out[block])
                else:
                    call_block(stages.integrand, constants, rows, values)
                    _accumulate(chance, weights, count, values, out[block])


@shared_kernel
def _simulate(
    lane: int,
    lanes: int,
    _gate: np.ndarray,
    stages: Stages,
    constants: np.ndarray,
    rules: RuleFunction,
    room: np.ndarray,
    points: np.ndarray,
    regimes: np.ndarray,
    draws: np.ndarray,
    size: float,
    tremble: np.ndarray,
    out: np.ndarray,
) -> None:
    rows, count, skipped = room[lane], stages.rules, len(regimes) - out.shape[1]
    stack, ruled, choices = rows[stages.inputs_row], rows[stages.regime_row], rows[stages.rule_row]
    position, kept = rows[stages.position_row], len(out) - stages.bounds
    for block in range(*share(lane, lanes, len(points))):
        _copy(points.shape[1], 1.0, points[block], ruled)
        for t in range(len(regimes)):
            # The last quarters, which are kept, never share a draw.
            draw = draws[((len(regimes) - t) * len(points) + block) % len(draws)]
            if t:
                _copy(1, 1.0, regimes[t, block], ruled)
                _copy(len(draw) - count, size, draw[count:], rows[stages.shock_row])
                call_block(stages.enter, constants, stack, position)
            call_block(rules.address, rules.numbers, ruled, choices)
            if t >= skipped:
                call_block(stages.today, constants, stack, rows)
                for k in range(len(out)):
                    row = stages.position_row + k if k < kept else stages.states + k - kept
                    _copy(1, 1.0, rows[row], out[k, t - skipped, block])
            _add(count, tremble, draw, choices)
            call_block(stages.today, constants, stack, rows)
            _copy(stages.states, 1.0, rows, stack)


def in_blocks(points: np.ndarray, regimes: np.ndarray) -> np.ndarray:
    """The regime, a branch of 0 and the coordinates by (block, row, column), padded."""
    size, count = points.shape
    rows = np.zeros((2 + size, -(-count // BLOCK) * BLOCK))
    rows[0, :count], rows[2:, :count] = regimes, points
    return np.ascontiguousarray(rows.reshape(len(rows), -1, BLOCK).swapaxes(0, 1))


def _room(stages: Stages, rules: RuleFunction, columns: int) -> np.ndarray:
    """Rows for each lane that so many columns' work can keep busy."""
    rows = stages.rule_row + rules.rows + stages.rules + 1
    lanes = lane_count(int(columns * rows * (1 + stages.rules / 4) / _WORK_OF_A_LANE))
    return aligned_zeros(lanes, rows, BLOCK)


def expected_residuals(
    stages: Stages,
    constants: np.ndarray,
    rules: RuleFunction,
    points: np.ndarray,
    transition: np.ndarray,
    nodes: tuple[Nodes, Nodes],
    size: float,
    nudge: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """By (condition, point), and at each point the chance that they have a real value.

    `points` are `in_blocks`, with one regime a block. The second `nodes` are for a regime that
    is unlikely to come next. The shocks are multiplied by `size`, and
    `nudge` is added to today's rules.
    """
    out = np.zeros((len(points), stages.rules + 1, BLOCK))
    room = _room(stages, rules, len(points) * nodes[0].weights[0].size)
    arguments = stages, constants, rules, room, points, transition, *nodes, float(size), nudge
    in_lanes(_expect, len(room), *arguments, False, out)
    chance = out[:, -1].ravel()
    sums = out[:, :-1].swapaxes(0, 1).reshape(stages.rules, len(chance))
    return sums / np.maximum(chance, 1e-300), chance


def expected_rows(
    stages: Stages,
    constants: np.ndarray,
    rules: RuleFunction,
    points: np.ndarray,
    nodes: Nodes,
    size: float,
    regime: int,
    count: int,
) -> np.ndarray:
    """The first `count` rows that the rules write tomorrow in `regime`, averaged over the nodes."""
    out, certain = np.zeros((len(points), count, BLOCK)), np.zeros((len(nodes.shocks),) * 2)
    room, certain[:, regime] = _room(stages, rules, len(points) * nodes.weights[0].size), 1.0
    arguments = stages, constants, rules, room, points, certain, nodes, nodes, float(size)
    in_lanes(_expect, len(room), *arguments, np.zeros(stages.rules), True, out)
    return out.swapaxes(0, 1).reshape(count, len(points) * BLOCK)


def simulate(
    stages: Stages,
    constants: np.ndarray,
    rules: RuleFunction,
    points: np.ndarray,
    regimes: np.ndarray,
    draws: np.ndarray,
    size: float,
    tremble: np.ndarray,
    kept: int,
) -> np.ndarray:
    """The last `kept` quarters' coordinates, rules and margins, by (row, quarter, path).

    Paths start from `points`, which are `in_blocks`, and `regimes` is by (quarter, path). `draws`
    is by (draw, rule and then shock, column), and is used in turn. The shocks are `size` times
    their draws, and the states follow from the rules plus `tremble` times theirs.
    """
    out = np.empty((points.shape[1] - 2 + stages.rules + stages.bounds, kept, len(points), BLOCK))
    room, by_block = _room(stages, rules, regimes.size), regimes.reshape(-1, len(points), BLOCK)
    arguments = stages, constants, rules, room, points, by_block, draws, float(size), tremble, out
    in_lanes(_simulate, min(len(room), len(points)), *arguments)
    return out.reshape(len(out), kept, regimes.shape[1])


@shared_kernel
def _apply(rules: RuleFunction, points: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    for block in range(len(points)):
        call_block(rules.address, rules.numbers, points[block], rows)
        for k in range(len(out)):
            _copy(1, 1.0, rows[k], out[k, block])


def first_rows(rules: RuleFunction, points: np.ndarray, count: int) -> np.ndarray:
    """The first `count` rows that the rules write, by (row, point), at points `in_blocks`."""
    out = np.empty((count, len(points), BLOCK))
    _apply(rules, points, aligned_zeros(rules.rows, BLOCK), out)
    return out.reshape(count, len(points) * BLOCK)
