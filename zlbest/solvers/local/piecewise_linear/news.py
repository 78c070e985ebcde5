"""How a linearised model answers to what it learns today about later quarters.

With x the unknowns and then the bounds' margins, and u the shocks and then the bounds' pushes,

    x(t) = P x(t-1) + sum over k of F^k D u(t+k).
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from zlbest.errors import SolutionError
from zlbest.model import Model
from zlbest.model.compiler.codegen import scalar_function
from zlbest.model.compiler.program import Program
from zlbest.model.symbols import Bound, symbol
from zlbest.solvers.linear.first_order import Linear
from zlbest.solvers.steady.balancing import balance
from zlbest.solvers.steady.state import SteadyState


@functools.lru_cache(maxsize=32)
def _loadings(model: Model) -> Callable[[np.ndarray], np.ndarray]:
    """Slopes of residuals and margins on u, once each bound is its free value plus a push."""
    pushes = {bound: symbol(f"push {k}") for k, bound in enumerate(model.bounds)}

    def opened(node: sp.Expr) -> sp.Expr:
        if isinstance(node, Bound):
            return opened(node.args[1]) + node.args[0] * pushes[node]
        return node.func(*map(opened, node.args)) if node.has(Bound) else node

    rows = [e.residual for e in model.equations] + [bound.margin for bound in model.bounds]
    program, columns = Program(), [*map(symbol, model.shocks), *pushes.values()]
    slopes = [program.derivative(row, item) for row in map(opened, rows) for item in columns]
    return scalar_function(program, [*model.constants, *model.arguments, *pushes.values()], slopes)


def iterates(first: np.ndarray, matrix: np.ndarray, count: int) -> np.ndarray:
    """first @ matrix^t for each t below `count`, by repeated doubling."""
    out, done = np.empty((count, *first.shape)), 1
    out[0] = first
    while done < count:
        more = min(done, count - done)
        block = out[:more].reshape(more * len(first), len(matrix)) @ matrix
        out[done : done + more] = block.reshape(more, *first.shape)
        done, matrix = done + more, matrix @ matrix
    return out


@dataclass(frozen=True)
class News:
    """P, F and D above. Margins and pushes are in units of the steady-state margin."""

    unknowns: int
    backward: np.ndarray
    forward: np.ndarray
    impact: np.ndarray

    @classmethod
    def of(
        cls,
        model: Model,
        point: SteadyState,
        linear: Linear,
        unit: list[str],
        wedges: Sequence[int] = (),
    ) -> "News":
        """The shocks named in `unit` get a standard deviation of one.

        A wedge in each of the equations numbered in `wedges` follows the pushes in u.
        """
        n, margins = len(point.values), point.expansion.margins
        size, count = n + len(margins), len(model.shocks)
        arguments = point.point
        arguments[len(arguments) - len(margins) :] = 0.0
        arguments[[model.parameter_names.index(f"stderr_{name}") for name in unit]] = 1.0
        loadings = _loadings(model)(arguments).reshape(size, -1)
        loadings[:, count:] *= margins
        loadings = np.hstack([loadings, np.eye(size)[:, list(wedges)]])
        slopes = np.vstack([point.expansion.jacobian, point.expansion.margin_jacobian])
        if not (np.isfinite(slopes).all() and np.isfinite(loadings).all()):
            raise SolutionError("a bound has no derivative at the steady state", "singular")
        lag, now, lead = np.zeros((3, size, size))
        lag[:, :n], now[:, :n], lead[:, :n] = np.hsplit(slopes[:, : 3 * n], 3)
        now[n:, n:] = -np.diag(margins)
        now[:, linear.rows] += lead[:, :n] @ linear.on_states
        weights, units = balance(np.abs(now))
        given = np.hstack([lag, lead, loadings]) * weights[:, None]
        solved = -np.linalg.solve(now * weights[:, None] * units, given)
        solved[np.abs(solved) < 1e-14 * np.abs(solved).max(axis=0)] = 0.0
        return cls(n, *np.hsplit(solved * units[:, None], [size, 2 * size]))

    def outlook(self, quarters: int) -> np.ndarray:
        """The slopes of expected margins on today's x, by (quarter, bound, x)."""
        size = len(self.backward)
        return iterates(np.eye(size)[self.unknowns :], self.backward, quarters)

    def effects(
        self, columns: np.ndarray, ahead: int, outlook: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the `columns` of u, due 0 to `ahead` - 1 quarters from now.

        On today's x, by (due, column, x), and on margins, by (due, column, quarter, bound).
        """
        today = iterates(self.impact[:, columns].T, self.forward.T, ahead)
        margins = np.tensordot(today, outlook, (2, 2))
        # Next quarter the same news is one quarter nearer, and adds that effect to today's.
        for k in range(1, ahead):
            margins[k, :, 1:] += margins[k - 1, :, :-1]
        return today, margins
