"""Third-order perturbation with pruning, for the statistics of `stoch_simul(order=3)`.

With v the lagged states and the shocks, the rules gain the terms cubic(v, v, v) / 6 and
risk_slopes v / 2 (Andreasen, Fernandez-Villaverde and Rubio-Ramirez 2018).
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import sympy as sp

from zlbest.errors import InputError, SolutionError
from zlbest.model import Model
from zlbest.model.compiler.program import Program
from zlbest.solvers.diagnostics.second_moments import Asked, SecondMoments, sample_covariances
from zlbest.solvers.linear.first_order import Linear
from zlbest.solvers.steady.state import SteadyState

MOST_INPUTS = 40  # states and shocks; their 11,480 triples take about ten seconds to simulate
_DOUBLINGS = 40
_QUARTERS, _PATHS = 256, 64  # of one batch


@dataclass(frozen=True)
class Cubic:
    linear: Linear
    curvature: np.ndarray
    risk: np.ndarray
    cubic: np.ndarray  # by (unknown, v, v, v)
    risk_slopes: np.ndarray  # by (unknown, v)

    @functools.cached_property
    def _monomials(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct triples, and their coefficients by (unknown, triple)."""
        every = itertools.combinations_with_replacement(range(self.cubic.shape[1]), 3)
        i, j, k = triples = np.array([*every]).T
        orders = np.select([i == k, (i == j) | (j == k)], [1, 3], 6)
        return triples, self.cubic[:, i, j, k] * orders / 6

    def paths(self, parts: np.ndarray, shocks: np.ndarray) -> Iterator[np.ndarray]:
        """Each quarter's unknowns by (order, unknown, path), from the states' `parts` likewise."""
        linear, ((i, j, k), weights) = self.linear, self._monomials
        slopes, states = np.hstack([linear.on_states, linear.on_shocks]), len(linear.rows)
        square = self.curvature.reshape(len(slopes), -1)
        mixed = self.curvature[:, :states].reshape(len(slopes), -1)
        for shock in shocks:
            v = np.vstack([parts[0], shock])
            second = square @ (v[:, None] * v).reshape(-1, v.shape[1]) + self.risk[:, None]
            third = mixed @ (parts[1][:, None] * v).reshape(-1, v.shape[1])
            third += weights @ (v[i] * v[j] * v[k]) + self.risk_slopes @ v / 2
            found = np.array([slopes @ v, second / 2, third])
            found[1:] += linear.on_states @ parts[1:]
            parts = found[:, linear.rows]
            yield found

    def batch(
        self, first: SecondMoments, asked: Asked, size: np.ndarray, seed: int
    ) -> SecondMoments:
        """The exact `first`-order figures, plus what the higher orders add to them in a sample."""
        linear, generator = self.linear, np.random.default_rng(seed)

        def draws(quarters: int) -> np.ndarray:
            half = generator.standard_normal((quarters, len(size), _PATHS // 2))
            return np.concatenate([half, -half], axis=2)

        length = _QUARTERS + (0 if asked.gain is None else 2 * len(asked.gain) - 2)
        kept, parts = [], np.zeros((3, len(linear.rows), _PATHS))
        for found in self.paths(parts, draws(linear.memory + length)):
            kept.append([found[0, asked.rows], found[:, asked.rows].sum(axis=0)])
            parts = found[:, linear.rows]
        low, high = (
            sample_covariances(x, asked) for x in np.moveaxis(np.array(kept[-length:]), 0, 2)
        )

        def totals(shocks: np.ndarray) -> np.ndarray:
            return np.array(
                [x[:, asked.rows].sum(axis=0).mean(axis=1) for x in self.paths(parts, shocks)]
            )

        responses, future = np.zeros_like(first.responses), draws(asked.quarters)
        if asked.quarters:
            baseline = totals(future)
            for k in np.flatnonzero(
                self.curvature[:, len(linear.rows) :].any(axis=(0, 2))
                | linear.on_shocks.any(axis=0)
            ):
                moved = future.copy()
                moved[0, k] += size[k]
                responses[k] = (totals(moved) - baseline).T / size[k]
        return first._replace(
            covariance=first.covariance + high[0] - low[0],
            autocovariance=first.autocovariance + high[1] - low[1],
            responses=responses,
        )


@functools.lru_cache(maxsize=8)
def _derivatives(model: Model) -> tuple[list[tuple[int, ...]], Callable[[np.ndarray], np.ndarray]]:
    """The equation and the arguments of each second and third derivative, and their function."""
    entries: list[tuple[int, ...]] = []

    def outputs(program: Program, residuals: list[sp.Expr]) -> list[sp.Expr]:
        found, at = list[sp.Expr](), model.arguments
        for i, (equation, residual) in enumerate(zip(model.equations, residuals, strict=True)):
            symbols = equation.residual.free_symbols
            used = [j for j, item in enumerate(at) if item in symbols]
            level: dict[tuple[int, ...], sp.Expr] = {
                (j,): program.derivative(residual, at[j]) for j in used
            }
            for _ in range(2):
                pairs = [
                    ((*key, j), slope) for key, slope in level.items() for j in used if j >= key[-1]
                ]
                slopes = ((key, program.derivative(slope, at[key[-1]])) for key, slope in pairs)
                level = {key: slope for key, slope in slopes if slope != 0}
                entries.extend((i, *key) for key in level)
                found += level.values()
        return found

    return entries, model.at_rest(outputs)


def _by_equation(
    model: Model, point: SteadyState
) -> Iterator[tuple[int, list[int], np.ndarray, np.ndarray]]:
    """Each nonlinear equation, the arguments in which it bends, and its dense derivatives."""
    entries, function = _derivatives(model)
    if not np.isfinite(values := function(point.point)).all():
        raise SolutionError(
            f"{model.name}: an equation has no third derivative at the steady state"
        )
    for i, group in itertools.groupby(zip(entries, values, strict=True), lambda item: item[0][0]):
        own = [(entry[1:], value) for entry, value in group]
        used = sorted({j for key, _ in own for j in key})
        dense = {order: np.zeros((len(used),) * order) for order in (2, 3)}
        for key, value in own:
            for order in itertools.permutations(map(used.index, key)):
                dense[len(key)][order] = value
        yield i, used, dense[2], dense[3]


def _along(tensor: np.ndarray, *directions: np.ndarray) -> np.ndarray:
    """`tensor` with each of its last axes turned into the columns of a matrix of `directions`."""
    for matrix in directions:
        tensor = np.tensordot(tensor, matrix, (tensor.ndim - len(directions), 0))
    return tensor


def _symmetric(tensor: np.ndarray) -> np.ndarray:
    """The three terms of a product rule, from one that is symmetric in its last two axes."""
    return tensor + np.moveaxis(tensor, -3, -2) + np.moveaxis(tensor, -3, -1)


def _forward(echo: np.ndarray, push: np.ndarray, onward: np.ndarray) -> np.ndarray:
    """X = push + echo X(onward, ..., onward), by doubling. The unstable roots make `echo` fade."""
    states, order = len(onward), push.ndim - 1
    block, motion, power = push[(slice(None), *[slice(states)] * order)], onward[:, :states], echo
    for _ in range(_DOUBLINGS):
        block = block + (change := np.tensordot(power, _along(block, *[motion] * order), 1))
        if np.abs(change).max(initial=0.0) <= 1e-15 * np.abs(block).max(initial=0.0):
            return push + np.tensordot(echo, _along(block, *[onward] * order), 1)
        motion, power = motion @ motion, power @ power
    raise SolutionError("the terms of the third order do not converge")


def third_order(
    model: Model, point: SteadyState, linear: Linear, curvature: np.ndarray, risk: np.ndarray
) -> Cubic:
    """Differentiate the equations three times along the solution, in v and in the size of risk."""
    (n, states), rows, slopes = linear.on_states.shape, linear.rows, linear.on_states
    now = np.hstack([slopes, linear.on_shocks])
    if (width := now.shape[1]) > MOST_INPUTS:
        cause = f"order=3 takes up to {MOST_INPUTS} states and shocks, not {width}; use order=2"
        raise InputError(f"{model.name}: {cause}")
    onward, shocks = now[rows], width - states
    xx, xe, ee = (
        curvature[:, :states, :states],
        curvature[:, :states, states:],
        curvature[:, states:, states:],
    )

    def stacked(today: np.ndarray, tomorrow: np.ndarray) -> np.ndarray:
        """A derivative of the equations' arguments, where lags and shocks have none."""
        return np.concatenate([0 * today, today, tomorrow, np.zeros((shocks, *today.shape[1:]))])

    # The arguments' derivatives in v, in next quarter's shocks e, and twice in the size of risk.
    in_v = stacked(now, slopes @ onward)
    in_v[rows], in_v[3 * n :] = np.eye(width)[:states], np.eye(width)[states:]
    in_e = stacked(0 * linear.on_shocks, linear.on_shocks)
    in_vv = stacked(
        curvature, _along(xx, onward, onward) + np.tensordot(slopes, curvature[rows], 1)
    )
    in_ve = stacked(0 * (crossed := _along(xe, onward, np.eye(shocks))), crossed)
    in_risk = stacked(risk, risk + slopes @ risk[rows] + np.einsum("ijj->i", ee))

    impact, lead = np.hsplit(point.expansion.jacobian[:, n : 3 * n].copy(), 2)
    impact[:, rows] += lead @ slopes
    bent = _along(xx, onward, np.eye(states))
    cubic = np.tensordot(lead, _symmetric(np.tensordot(bent, curvature[rows], 1)), 1)
    risky = lead @ (bent @ risk[rows])
    for i, used, second, third in _by_equation(model, point):
        v, e = in_v[used], in_e[used]
        cubic[i] += _along(third, v, v, v) + _symmetric(np.tensordot(v.T @ second, in_vv[used], 1))
        risky[i] += v.T @ (np.tensordot(third, e @ e.T, 2) + second @ in_risk[used])
        risky[i] += 2 * np.einsum("ajk,ak->j", in_ve[used], second @ e)
    inverse = -np.linalg.inv(impact)
    cubic = _forward(echo := inverse @ lead, np.tensordot(inverse, cubic, 1), onward)
    risky += lead @ np.einsum("ixjj->ix", cubic[:, :states, states:, states:]) @ onward
    return Cubic(linear, curvature, risk, cubic, _forward(echo, inverse @ risky, onward))
