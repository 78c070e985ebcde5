"""Nonlinear perfect foresight: Newton's method on the equations of all quarters at once.

The stacked Jacobian is block tridiagonal and sparse (Laffargue 1990; Juillard 1996). A bound
takes the slope of the branch that is in force, which makes the method a semismooth one.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from zlbest.errors import InputError, SolutionError
from zlbest.model import Model
from zlbest.model.compiler.codegen import array_function
from zlbest.model.compiler.program import Program
from zlbest.model.planner.planned import sways_of, varying_slopes
from zlbest.model.scenario import Plan
from zlbest.model.symbols import resolve_bounds

# Residuals, as shares of their equations' terms. Within the first no further step is taken, and
# within the second a path is accepted once steps stop gaining.
_EXACT, _ACCEPTABLE = 1e-14, 1e-10
_STEPS, _HALVINGS, _GUESSES = 50, 12, 50
_MEMORY = 5  # a step must beat the worst of this many (Grippo, Lampariello and Lucidi 1986)
_SMALLEST_ADVANCE = 1 / 512  # of the scenario's size, in the continuation
_MOST_SLOPES = 5_000_000  # their factors then take about a gigabyte


class Foreseen(NamedTuple):
    """A path that meets every equation."""

    values: np.ndarray  # by (quarter, unknown)
    binding: np.ndarray  # by (quarter, bound or constraint)
    residual: float  # the largest, as a share of its equation's terms


class _Equations(NamedTuple):
    levels: Callable[[list[Any]], list[np.ndarray]]  # residuals, margins, conditions
    slopes: Callable[[list[Any]], list[np.ndarray]]
    rows: np.ndarray
    columns: np.ndarray  # among lags, values and leads


@functools.lru_cache(maxsize=8)
def _equations(model: Model) -> _Equations:
    written = model.regime_residuals or [equation.residual for equation in model.equations]
    residuals, program = [*map(resolve_bounds, written)], Program()
    tests = [bound.margin for bound in model.bounds]
    tests += [side.excess for item in model.constraints for side in (item.bind, item.relax)]
    dated = {item: j for j, item in enumerate(model.arguments[: 3 * len(residuals)])}
    entries = sorted(
        (i, dated[item]) for i, row in enumerate(residuals) for item in row.free_symbols & {*dated}
    )
    slopes = [program.derivative(residuals[i], model.arguments[j]) for i, j in entries]
    inputs = [*model.constants, *model.arguments, *(item.flag for item in model.constraints)]
    return _Equations(
        array_function(Program(), inputs, [*residuals, *map(resolve_bounds, tests)]),
        array_function(program, inputs, slopes),
        *np.array(entries).T,
    )


@dataclass(frozen=True)
class _Stack:
    """The equations of every quarter, less `offset`, under given regimes."""

    model: Model
    plan: Plan
    flags: np.ndarray  # by (quarter, constraint)
    offset: np.ndarray | float = 0.0

    def _call(self, function: Callable[..., list[np.ndarray]], path: np.ndarray) -> np.ndarray:
        whole = np.vstack([self.plan.initial, path, self.plan.terminal]).T.copy()
        dated = [*whole[:, :-2], *whole[:, 1:-1], *whole[:, 2:]]
        found = function([*self.plan.constants, *dated, *self.plan.shocks.T, *self.flags.T * 1.0])
        return np.column_stack([np.broadcast_to(column, len(path)) for column in found]) * 1.0

    def residuals(self, path: np.ndarray) -> np.ndarray:
        return self._call(_equations(self.model).levels, path)[:, : path.shape[1]] - self.offset

    def tests(self, path: np.ndarray) -> np.ndarray:
        return self._call(_equations(self.model).levels, path)[:, path.shape[1] :]

    def linearise(self, path: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray]:
        """The scaled Jacobian, the size of each equation's terms, and that of each unknown."""
        (quarters, n), (_, function, rows, columns) = path.shape, _equations(self.model)
        sizes = np.abs(path).max(axis=0)
        sizes[sizes < 1e-9] = 1.0  # zero but for rounding, so it has no size of its own
        slopes = self._call(function, path) * sizes[columns % n]
        slopes = np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
        terms = np.bincount(rows, np.abs(slopes).mean(axis=0), n)
        terms[terms == 0] = 1.0
        first = n * np.arange(quarters)[:, None]
        i, j = first + rows, first + columns - n
        inside = (j >= 0) & (j < path.size)
        entries = (slopes / terms[rows])[inside], (i[inside], j[inside])
        return scipy.sparse.csc_array(entries, (path.size, path.size)), terms, sizes


def _direction(matrix: Any, residuals: np.ndarray) -> tuple[np.ndarray, bool]:
    """Newton's step, and whether it is the only one; if not, a short one that serves as well."""
    try:
        # In the order of time, the factors stay within the band of neighbouring quarters.
        return splu(matrix, permc_spec="NATURAL").solve(residuals), True
    except RuntimeError:
        normal = matrix.T @ matrix + 1e-10 * scipy.sparse.identity(len(residuals))
        return splu(normal.tocsc()).solve(matrix.T @ residuals), False


def _newton(stack: _Stack, path: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The path and its largest scaled residual, or None if the search fails.

    The residuals may rise for a while, as they do when a step crosses a bound.
    """
    residuals, previous = stack.residuals(path), np.inf
    recent = [residuals]
    for _ in range(_STEPS):
        matrix, terms, sizes = stack.linearise(path)
        scaled = (residuals / terms).ravel()
        if not np.isfinite(error := float(np.abs(scaled).max())):
            return None
        if error < _EXACT or previous / 2 < error < _ACCEPTABLE:
            return path, error
        step = _direction(matrix, scaled)[0].reshape(path.shape) * sizes
        # The first step is often onto a bound that the guess knew nothing of.
        worst = max(np.linalg.norm(item / terms) for item in recent[-_MEMORY:])
        worst *= 10 if len(recent) == 1 else 1
        for halvings in range(_HALVINGS):
            residuals = stack.residuals(moved := path - step / 2**halvings)
            if np.linalg.norm(residuals / terms) < (1 - 1e-4) * worst:
                break
        else:
            return (path, error) if error < _ACCEPTABLE else None
        path, previous = moved, error
        recent.append(residuals)
    return None


def _marched(stack: _Stack, guess: np.ndarray) -> np.ndarray | None:
    """Each quarter solved in turn, with `guess` as its future. That is exact with no leads."""
    plan, ahead = stack.plan, np.vstack([guess[1:], stack.plan.terminal])
    path = [plan.initial]
    for t, lead in enumerate(ahead):
        one = replace(plan, initial=path[-1], terminal=lead, shocks=plan.shocks[t : t + 1])
        found = _newton(replace(stack, plan=one, flags=stack.flags[t : t + 1]), path[-1][None])
        if found is None:
            return None
        path.append(found[0][0])
    return np.array(path[1:])


def _continue(stack: _Stack, guess: np.ndarray) -> tuple[np.ndarray, float]:
    """Try the whole scenario; then let it grow from nothing in steps; then march through it."""
    if found := _newton(stack, guess):
        return found
    plan, model = stack.plan, stack.model

    def shrunk(share: float) -> _Stack:
        initial = share * plan.initial + (1 - share) * plan.terminal
        return replace(stack, plan=replace(plan, initial=initial, shocks=share * plan.shocks))

    path = np.tile(plan.terminal, (len(guess), 1))
    if not (defined := np.isfinite(at_rest := shrunk(0.0).residuals(path))).all():
        label = model.equations[int(defined.all(axis=0).argmin())].label
        cause = f"{label} has no real value at the terminal values"
        raise SolutionError(f"{model.name}: no path was found: {cause}")
    done, advance = 0.0, 0.5
    while advance >= _SMALLEST_ADVANCE:
        share = min(done + advance, 1.0)
        if found := _newton(replace(shrunk(share), offset=(1 - share) * at_rest), path):
            if share == 1:
                return found
            path, done, advance = found[0], share, 1.5 * advance
        else:
            advance = (share - done) / 2
    if (marched := _marched(stack, guess)) is not None and (found := _newton(stack, marched)):
        return found
    if not done:
        raise SolutionError(
            f"{model.name}: no path was found, however small the shocks; check the equations and "
            "their bounds, and that the terminal values are a steady state"
        )
    raise SolutionError(
        f"{model.name}: no path was found: there is one for {done:.1%} of the scenario's shocks "
        "and initial gap, and none beyond; try smaller ones, or more periods"
    )


@np.errstate(all="ignore")
def perfect_foresight(model: Model, plan: Plan) -> Foreseen:
    """The path between the plan's two ends when all its shocks are known from the first quarter."""
    if sways_of(model):
        raise InputError(f"{varying_slopes(model)}; solve it globally, and ask for a response")
    quarters, bounds = len(plan.shocks), len(model.bounds)
    if quarters > (most := _MOST_SLOPES // len(_equations(model).rows)):
        raise InputError(f"{model.name}: this model takes up to {most:,} periods, not {quarters:,}")
    stack = _Stack(model, plan, np.zeros((quarters, len(model.constraints)), bool))
    path = np.tile(plan.terminal, (quarters, 1))
    if plan.guess is not None and (found := _newton(stack, plan.guess)):
        path = found[0]
    strict = np.array([s.strict for c in model.constraints for s in (c.bind, c.relax)], bool)
    for _ in range(_GUESSES):
        path, error = _continue(stack, path)
        margins, excess = np.hsplit(stack.tests(path), [bounds])
        holds = np.where(strict, excess > 0, excess >= 0)
        flags = np.where(stack.flags, ~holds[:, 1::2], holds[:, ::2])
        if (flags == stack.flags).all():
            break
        stack = replace(stack, flags=flags)
    else:
        raise SolutionError(f"{model.name}: no path was found: no guess of the regimes holds")
    if not _direction(stack.linearise(path)[0], np.zeros(path.size))[1]:
        cause = "the equations do not determine every variable along the path"
        raise SolutionError(f"{model.name}: {cause}", "singular")
    return Foreseen(path, np.hstack([margins <= 0, flags]), error)
