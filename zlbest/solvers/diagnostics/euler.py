"""Euler errors of any solution, from its step and the model's equations as written."""

import functools

import numpy as np

from zlbest.kernels.jit import BLOCK, call_block, kernel
from zlbest.kernels.rows import copy, fill, weighted_sum
from zlbest.kernels.threads import in_lanes, share
from zlbest.model import Model
from zlbest.model.compiler.codegen import block_kernel
from zlbest.model.compiler.program import Program
from zlbest.model.markov import find_chain
from zlbest.model.model import Equation
from zlbest.model.planner.planned import sways_of
from zlbest.model.structure.ordering import order_equations
from zlbest.model.symbols import Bound, has_lead, resolve_bounds, symbol
from zlbest.solvers.diagnostics.units import unit_slope
from zlbest.solvers.quadrature import Quadrature, normal_rule
from zlbest.solvers.steady.state import positive_variables
from zlbest.solvers.step import Step

FINE_NODES = 1400
_MOST_ORDERED = 60  # a larger model takes seconds to order, and only its expectations are checked


def checked_equations(model: Model) -> tuple[Equation, ...]:
    """Those with expectations, a bound or no closed form; global solutions meet the rest."""
    conditions = tuple(e for e in model.equations if has_lead(e.residual))
    if len(model.equations) <= _MOST_ORDERED or max(len(conditions), len(model.states)) <= 10:
        conditions = order_equations(model).conditions
    checked = [e in conditions or e.residual.has(Bound) for e in model.equations]
    # An equation that changes with the regime is written here only for the slack one.
    flags = [item.flag for item in model.constraints]
    changing = {k for k, row in enumerate(model.regime_residuals) if row.has(*flags)}
    # So is a planner's condition that holds the slopes of tomorrow's rules, for the steady state.
    changing |= {model.equations.index(sway.condition) for sway in sways_of(model)}
    return tuple(e for k, e in enumerate(model.equations) if checked[k] and k not in changing)


@functools.lru_cache(maxsize=32)
def _residual_kernel(model: Model) -> int:
    """Leads are the input rows; lags, current values and shocks end the constants."""
    today = [symbol(name, -1) for name in model.states]
    today += [symbol(name) for name in model.shocks + model.unknowns]
    equations = checked_equations(model)
    outputs = [resolve_bounds(equation.residual) for equation in equations]
    outputs += [unit_slope(model, equation, positive_variables(model)) for equation in equations]
    leads = [symbol(name, 1) for name in model.unknowns]
    return block_kernel(Program(), [*model.constants, *today], leads, outputs)


@kernel
def _expect(
    lane: int,
    lanes: int,
    _gate: np.ndarray,
    address: int,
    constants: np.ndarray,
    step: Step,
    states: np.ndarray,
    chances: np.ndarray,
    rule: Quadrature,
    out: np.ndarray,
) -> None:
    inputs = np.zeros((step.inputs, BLOCK))
    leads, values = np.empty((step.outputs, BLOCK)), np.empty((out.shape[1], BLOCK))
    for point in range(*share(lane, lanes, len(states))):
        for k in range(step.states):
            fill(inputs[k], states[point, k])
        for regime in range(chances.shape[1]):
            fill(inputs[step.regime_row], float(regime))
            for block in range(len(rule.weights)):
                for k in range(step.shocks):
                    copy(rule.nodes[block, k], inputs[step.shock_row + k])
                call_block(step.address, step.constants, inputs, leads)
                call_block(address, constants[point], leads, values)
                for k in range(len(values)):
                    total = weighted_sum(rule.weights[block], values[k])
                    out[point, k] += chances[point, regime] * total


def euler_errors(
    model: Model,
    constants: np.ndarray,
    step: Step,
    transition: np.ndarray,
    inputs: np.ndarray,
    lags: np.ndarray,
    nodes: int = FINE_NODES,
) -> np.ndarray:
    """Absolute errors in consumption units, by (point, equation).

    `inputs` holds the step's states, shocks and regime in rows; `lags` the lagged variables.
    """
    _, shocks, regimes = step.split(inputs)
    now = step.apply(inputs)
    chain = find_chain(model)
    by_regime = chain.constants(constants) if chain else np.tile(constants, (len(transition), 1))
    today = np.vstack([by_regime[regimes].T, lags, shocks, now[step.unknown_rows]])
    out = np.zeros((len(regimes), 2 * len(checked_equations(model))))
    in_lanes(
        _expect,
        len(regimes) // 64,
        _residual_kernel(model),
        today.T.copy(),
        step,
        now[step.state_rows].T.copy(),
        transition[regimes],
        normal_rule(step.shocks, nodes),
        out,
    )
    residuals, units = np.hsplit(out, 2)
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.abs(residuals / units), nan=np.inf, posinf=np.inf)
