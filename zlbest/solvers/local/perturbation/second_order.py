"""Second-order perturbation, simulated with pruning (Kim, Kim, Schaumburg and Sims 2008)."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import sympy as sp

from zlbest._arrays import Arrays, PicklesFields, flatten
from zlbest.errors import SolutionError
from zlbest.model import Model
from zlbest.model.compiler.program import Program
from zlbest.model.symbols import resolve_bounds
from zlbest.solvers.approximation import Approximation
from zlbest.solvers.diagnostics.second_moments import Asked, SecondMoments, exact
from zlbest.solvers.economy import Economy
from zlbest.solvers.linear.first_order import Linear
from zlbest.solvers.linear.polynomial_step import polynomial_step
from zlbest.solvers.local.perturbation import pruned
from zlbest.solvers.local.perturbation.third_order import third_order
from zlbest.solvers.steady.state import SteadyState
from zlbest.solvers.step import Start, Step


@dataclass(frozen=True)
class Quadratic(PicklesFields, Approximation):
    """x = first-order terms + (risk + v' curvature v) / 2, for v = (lagged states, shocks).

    Pruning builds v from the states' first-order part, which the step carries as extra states.
    """

    linear: Linear
    curvature: np.ndarray  # variable, v, v
    risk: np.ndarray
    margin_curvature: np.ndarray  # those of the first bound's margin
    margin_risk: float
    ignores_bound = True

    def to_arrays(self) -> Arrays:
        return flatten(self, "linear")

    @property
    def is_flat(self) -> bool:
        return not self.curvature.any()

    def pruned_moments(self, asked: Asked, size: np.ndarray, in_variances: bool) -> SecondMoments:
        """See `HasPrunedMoments`."""
        linear, rows = self.linear, asked.rows
        found, wanders = exact(linear, asked), (linear.wanders | self.also_wanders)[rows]
        shift = np.where(
            wanders, np.nan, pruned.mean_shift(linear, self.curvature, self.risk)[rows]
        )
        for k, impulse in enumerate(np.diag(size)):
            extra = pruned.extra_responses(linear, self.curvature, impulse, asked.quarters)
            found.responses[k] = size[k] * found.responses[k] + extra[rows]
        if in_variances:
            covariance, lagged = pruned.extra_covariances(linear, self.curvature, asked.lags)
            covariance[self.also_wanders] = covariance[:, self.also_wanders] = np.nan
            found.covariance[:] += covariance[np.ix_(rows, rows)]
            found.autocovariance[:] += lagged[rows]
        return found._replace(mean=found.mean + shift)

    def third_order_batches(
        self, economy: Economy, asked: Asked, size: np.ndarray, count: int
    ) -> list[SecondMoments]:
        """See `HasPrunedMoments`. With normal shocks, the third order adds nothing to a mean."""
        rules = third_order(economy.model, economy.point, self.linear, self.curvature, self.risk)
        first = self.pruned_moments(asked, size, False)
        return [rules.batch(first, asked, size, seed) for seed in range(count)]

    def state_copies(self, lag: int) -> list[int]:
        return [lag, len(self.linear.rows) + lag]

    @functools.cached_property
    def also_wanders(self) -> np.ndarray:
        """Those whose slopes change along a unit root, and those that follow them."""
        linear, (n, width, _) = self.linear, self.curvature.shape
        bends = self.curvature[:, :, : len(linear.rows)].reshape(n * width, len(linear.rows))
        slopes = np.abs(np.hstack([linear.on_states, linear.on_shocks])).max(axis=1, initial=0.0)
        is_rounding = np.abs(bends).max(axis=1, initial=0.0) < 1e-10 * slopes.repeat(width)
        found = (linear.trending(bends) & ~is_rounding).reshape(n, -1).any(axis=1) & ~linear.wanders
        for _ in range(len(linear.rows) if found.any() else 0):
            found |= linear.on_states[:, found[linear.rows]].any(axis=1)
        return found

    @functools.cached_property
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
        slopes[: count + 1, 0] += np.append(self.risk, self.margin_risk) / 2
        squares = np.zeros((len(slopes), slopes.shape[1] - 1, slopes.shape[1] - 1))
        squares[:count, states:, states:] = self.curvature / 2
        squares[count, states:, states:] = self.margin_curvature / 2
        rows = np.concatenate([linear.rows, count + 1 + np.arange(states)])
        return polynomial_step(slopes, squares, rows, count)

    @property
    def start(self) -> Start:
        plain = self.linear.start(self.linear.memory)
        zero = np.zeros_like(plain.factor)
        factor = np.block([[plain.factor, zero], [plain.factor, zero]])
        return plain._replace(means=np.hstack([plain.means, 0 * plain.means]), factor=factor)


@functools.lru_cache(maxsize=32)
def _hessian(model: Model) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """The (equation, argument, argument) of each second derivative, and a function for them.

    The first bound's margin follows the equations.
    """
    margin = [resolve_bounds(bound.margin) for bound in model.bounds[:1]]
    rows = [equation.residual for equation in model.equations] + margin
    entries = [
        (i, j, k)
        for i, used in enumerate(row.free_symbols for row in rows)
        for j, first in enumerate(model.arguments)
        if first in used
        for k, second in enumerate(model.arguments[: j + 1])
        if second in used
    ]

    def outputs(program: Program, residuals: list[sp.Expr]) -> list[sp.Expr]:
        slope, at, levels = program.derivative, model.arguments, residuals + margin
        return [slope(slope(levels[i], at[j]), at[k]) for i, j, k in entries]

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
        total = np.zeros((n + 1, directions.shape[1], directions.shape[1]))
        np.add.at(total, i, halves[:, None, None] * directions[j, :, None] * directions[k, None, :])
        return total + total.transpose(0, 2, 1)

    now = np.hstack([linear.on_states, linear.on_shocks])
    identity, onward = np.eye(now.shape[1]), now[rows]
    lag = np.zeros_like(now)
    lag[rows] = identity[:states]
    forcing = along(np.vstack([lag, now, linear.on_states @ onward, identity[states:]]))
    # Row n is the margin, which follows from the variables and is not solved for.
    margin = point.expansion.margin_jacobian[:1].sum(axis=0)  # zero without a bound
    impact, lead = np.hsplit(np.vstack([point.expansion.jacobian, margin])[:, n : 3 * n], 2)
    impact[:, rows] += lead @ linear.on_states

    # impact X + lead X (h kron h) = -forcing, which is triangular in the Schur basis of h.
    upper, basis = scipy.linalg.schur(onward[:, :states], output="complex")
    kron, right = (
        np.kron(upper, upper),
        (basis.T @ forcing[:n, :states, :states] @ basis).reshape(n, -1),
    )
    solved = np.zeros_like(right)
    for c in range(states**2):
        known = right[:, c] + lead[:n] @ (solved[:, :c] @ kron[:c, c])
        solved[:, c] = np.linalg.solve(impact[:n] + kron[c, c] * lead[:n], -known)
    on_states = (basis.conj() @ solved.reshape(n, states, states) @ basis.conj().T).real
    forcing += np.tensordot(lead, onward.T @ on_states @ onward, 1)
    curvature = np.linalg.solve(impact[:n], -forcing[:n].reshape(n, -1)).reshape(forcing[:n].shape)

    surprise = np.zeros((len(model.arguments), len(model.shocks)))
    surprise[2 * n : 3 * n] = linear.on_shocks
    expected = lead @ np.einsum("ijj->i", curvature[:, states:, states:])
    expected += np.einsum("ijj->i", along(surprise))
    risk = np.linalg.solve((impact + lead)[:n], -expected[:n])
    bend, shift = forcing[n] + np.tensordot(impact[n], curvature, 1), (impact + lead)[n] @ risk
    return Quadratic(linear, curvature, risk, bend, float(expected[n] + shift))
