"""Second-order perturbation, simulated with pruning (Kim, Kim, Schaumburg and Sims 2008)."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import sympy as sp

from zlbest.errors import SolutionError
from zlbest.model import Model
from zlbest.model.program import Program
from zlbest.solvers.perturbation import Linear
from zlbest.solvers.polynomial_step import polynomial_step
from zlbest.solvers.steady_state import SteadyState
from zlbest.solvers.step import Start, Step


@dataclass(frozen=True)
class Quadratic:
    """x = first-order terms + (risk + v' curvature v) / 2, for v = (lagged states, shocks).

    Pruning builds v from the states' first-order part, which the step carries as extra states.
    """

    linear: Linear
    curvature: np.ndarray  # variable, v, v
    risk: np.ndarray

    def step(self) -> Step:
        linear = self.linear
        count, states = linear.on_states.shape
        table, first = linear.table(), slice(1, 1 + states)
        own = table[linear.rows]
        own[:, 0] = 0.0
        # Inputs: the states, their first-order part, the shocks.
        slopes = np.vstack(
            [
                np.insert(table, [first.stop] * states, 0.0, axis=1),
                np.insert(own, [first.start] * states, 0.0, axis=1),
            ]
        )
        slopes[:count, 0] += self.risk / 2
        squares = np.zeros((len(slopes), slopes.shape[1] - 1, slopes.shape[1] - 1))
        squares[:count, states:, states:] = self.curvature / 2
        rows = np.concatenate([linear.rows, count + 1 + np.arange(states)])
        return polynomial_step(slopes, squares, rows, count)

    def start(self) -> Start:
        plain = self.linear.start(self.linear.memory)
        zero = np.zeros_like(plain.factor)
        factor = np.block([[plain.factor, zero], [plain.factor, zero]])
        return plain._replace(means=np.hstack([plain.means, 0 * plain.means]), factor=factor)


@functools.lru_cache(maxsize=32)
def _hessian(model: Model) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """The (equation, argument, argument) of each second derivative, and a function for them."""
    entries = [
        (i, j, k)
        for i, used in enumerate(equation.residual.free_symbols for equation in model.equations)
        for j, first in enumerate(model.arguments)
        if first in used
        for k, second in enumerate(model.arguments[: j + 1])
        if second in used
    ]

    def outputs(program: Program, residuals: list[sp.Expr]) -> list[sp.Expr]:
        slope, at = program.derivative, model.arguments
        return [slope(slope(residuals[i], at[j]), at[k]) for i, j, k in entries]

    return np.array(entries), model.at_rest(outputs)


def second_order(model: Model, point: SteadyState, linear: Linear) -> Quadratic:
    """Differentiate the equations twice along the solution (Schmitt-Grohe and Uribe 2004)."""
    (n, states), rows = linear.on_states.shape, linear.rows
    entries, function = _hessian(model)
    values = function(point.point)
    if not np.isfinite(values).all():
        raise SolutionError(
            f"{model.name}: an equation has no second derivative at the steady state"
        )

    def along(directions: np.ndarray) -> np.ndarray:
        """The Hessians, between the columns of `directions` in the space of the arguments."""
        i, j, k = entries.T
        halves = np.where(j == k, 0.5, 1.0) * values
        total = np.zeros((n, directions.shape[1], directions.shape[1]))
        np.add.at(total, i, halves[:, None, None] * directions[j, :, None] * directions[k, None, :])
        return total + total.transpose(0, 2, 1)

    now = np.hstack([linear.on_states, linear.on_shocks])
    identity, onward = np.eye(now.shape[1]), now[rows]
    lag = np.zeros_like(now)
    lag[rows] = identity[:states]
    forcing = along(np.vstack([lag, now, linear.on_states @ onward, identity[states:]]))
    impact, lead = np.hsplit(point.expansion.jacobian[:, n : 3 * n].copy(), 2)
    impact[:, rows] += lead @ linear.on_states

    # impact X + lead X (h kron h) = -forcing, which is triangular in the Schur basis of h.
    upper, basis = scipy.linalg.schur(onward[:, :states], output="complex")
    kron, right = (
        np.kron(upper, upper),
        (basis.T @ forcing[:, :states, :states] @ basis).reshape(n, -1),
    )
    solved = np.zeros_like(right)
    for c in range(states**2):
        known = right[:, c] + lead @ (solved[:, :c] @ kron[:c, c])
        solved[:, c] = np.linalg.solve(impact + kron[c, c] * lead, -known)
    on_states = (basis.conj() @ solved.reshape(n, states, states) @ basis.conj().T).real
    forcing += np.tensordot(lead, onward.T @ on_states @ onward, 1)
    curvature = np.linalg.solve(impact, -forcing.reshape(n, -1)).reshape(forcing.shape)

    surprise = np.zeros((len(model.arguments), len(model.shocks)))
    surprise[2 * n : 3 * n] = linear.on_shocks
    expected = lead @ np.einsum("ijj->i", curvature[:, states:, states:])
    risk = np.linalg.solve(impact + lead, -expected - np.einsum("ijj->i", along(surprise)))
    return Quadratic(linear, curvature, risk)
