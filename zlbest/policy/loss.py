"""The expected loss under a policy, on random numbers that every policy shares."""

import functools
import math
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy
import sympy as sp

from zlbest._warnings import held_warnings, warn
from zlbest.errors import InputError, SolutionError
from zlbest.kernels.random import stream_key
from zlbest.model import Model
from zlbest.model.compiler.codegen import array_function
from zlbest.model.compiler.program import Program
from zlbest.model.dynare.planner import read_discount, read_loss
from zlbest.model.planner.planned import PlannedModel
from zlbest.model.planner.problem import names_in
from zlbest.model.symbols import resolve_bounds, symbol
from zlbest.solvers.diagnostics.error import COVER
from zlbest.solvers.solution import Solution
from zlbest.solvers.steady.state import own_steady_state
from zlbest.solvers.step import draw_regimes, run_paths
from zlbest.solvers.table import METHODS

# A root of 0.988, the slowest that the solvers' own burn-in allows for, leaves 1% of a variance
# to build up after the first of these.
_BURN_IN, _KEPT = 200, 400
_FEWEST_PATHS, _MOST_PATHS = 16, 5000
_RUNAWAY = 100  # times a state's peak inside the fitted region; normal shocks give under 2
Z95 = 1.96


class Simulated(NamedTuple):
    """Outputs by (row, quarter, path). Quarter 0 holds the values from which the paths start."""

    solution: Solution
    outputs: np.ndarray

    @property
    def settled(self) -> np.ndarray:
        return self.outputs[:, -_KEPT:]

    def of(self, name: str) -> np.ndarray:
        return self.settled[self.solution.model.variables.index(name)]

    def spells(self) -> tuple[float, float]:
        """The share of quarters at the bound, and the mean length of a spell."""
        binds = self.solution.step.binds(self.outputs[:, -_KEPT - 1 :])
        total, entries = int(binds[1:].sum()), int((binds[1:] & ~binds[:-1]).sum())
        return total / binds[1:].size, total / entries if entries else math.inf if total else 0.0


@dataclass(frozen=True)
class Criterion:
    """The mean loss in a quarter: in the long run, or discounted from a start if `conditional`.

    `start` holds the variables in the quarter before the first. Those that it lacks are at the
    solution's steady state. A planner's multipliers are among them: where they rest away from zero,
    zero lies far outside the region in which a global solution holds.
    """

    loss: sp.Expr
    discount: sp.Expr | None
    paths: int
    seed: int
    start: Mapping[str, float]

    @classmethod
    def of(
        cls,
        model: Model,
        loss: str | None,
        discount: str | float | None,
        conditional: bool,
        quarters: int,
        seed: int,
    ) -> "Criterion":
        low, high = _FEWEST_PATHS * _KEPT, _MOST_PATHS * _KEPT
        if not low <= quarters <= high:
            raise InputError(f"a loss takes {low:,} to {high:,} simulated quarters, not {quarters}")
        if loss is None and isinstance(model, PlannedModel):
            raise InputError(f"{model.name} has a planner, and no rule to judge")
        factor = read_discount(model, discount) if conditional else None
        return cls(read_loss(model, loss), factor, quarters // _KEPT, seed, {})

    def require(self, model: Model) -> None:
        """Raise an InputError unless the model has every name that the loss needs."""
        known = (*model.variables, *model.parameter_names)
        for name in sorted(names_in([self.loss, self.discount or sp.S.One])):
            model.check_name(name.removeprefix("steady "), "variable or parameter", known)

    def sample(self, solution: Solution) -> Simulated:
        model, step = solution.model, solution.step
        self._check(solution)
        first = np.zeros(step.outputs)
        first[step.state_rows] = solution.start.means[-1]
        first[step.unknown_rows] = solution.point.values
        if self.discount is not None:
            for name in self.start.keys() & set(model.variables):
                first[model.variables.index(name)] = self.start[name]
            _warn_of_promises(solution)
        shocks = np.empty((_BURN_IN + _KEPT, step.shocks, self.paths))
        for row, name in enumerate(model.shocks):
            shocks[:, row] = _normal(name, self.paths, self.seed)
        uniform = np.random.default_rng(stream_key(self.seed)).random((len(shocks), self.paths))
        usual = np.full(self.paths, len(solution.regimes) - 1)
        regimes = draw_regimes(solution.transition, usual, uniform)
        outputs = run_paths(step, first[step.state_rows, None], shocks, regimes)
        # To leave such paths out would flatter the rule where it does worst.
        solution.require_finite(outputs[step.unknown_rows])
        _require_contained(solution, outputs)
        before = np.broadcast_to(first[:, None, None], (step.outputs, 1, self.paths))
        return Simulated(solution, np.concatenate([before, outputs], axis=1))

    def _check(self, solution: Solution) -> None:
        model = solution.model
        names = [name for name in model.variables if name in names_in([self.loss])]
        if not names:
            raise InputError(f"{model.name}: the loss has no variable")
        for name in names:
            if solution.wanders[model.variables.index(name)]:
                cause = f"'{name}' has a unit root, so the loss has no mean"
                raise SolutionError(f"{model.name}: {cause}", "unit root")
        if METHODS[solution.method].linearised and _is_linear(self.loss, model):
            raise InputError(
                f"{model.name}: a {solution.method} solution linearises '{names[0]}', so its mean "
                "omits the cost of fluctuations; write the loss out, or use another method"
            )

    def by_path(self, sample: Simulated) -> np.ndarray:
        solution, outputs = sample
        values = outputs[solution.step.unknown_rows]
        dated = [*solution.point.constants, *values[:, :-1], *values[:, 1:]]
        (losses,) = _function(self.loss, solution.model)(dated)
        if not np.isfinite(losses).all():
            cause = "the loss has no value in some of the simulated quarters"
            raise SolutionError(f"{solution.model.name}: {cause}", "undefined measure")
        long_run = losses[-_KEPT:].mean(axis=0)
        if self.discount is None:
            return np.asarray(long_run)
        given = {symbol(name): value for name, value in solution.parameters.items()}
        if not 0 < (factor := float(self.discount.xreplace(given))) <= 1:
            raise InputError(f"{solution.model.name}: the discount factor is outside (0, 1]")
        weights = (1 - factor) * factor ** np.arange(_BURN_IN)
        return np.asarray(weights @ losses[:_BURN_IN] + factor**_BURN_IN * long_run)

    def mean(self, solution: Solution) -> float:
        return float(self.by_path(self.sample(solution)).mean())

    def solver_error(self, solution: Solution, value: float) -> float:
        """A 95% bound; zero for a method that has no estimate of its own error."""
        name, gaps = solution.model.name, []
        try:
            others = solution.comparisons
        except SolutionError:
            others = [solution]
        else:
            for other in others:
                with suppress(SolutionError), held_warnings():
                    gaps.append(abs(self.mean(other) - value))
        if others and not gaps:
            warn(f"{name}: no second solution gives the loss, so its error is unknown")
            return math.inf
        if len(gaps) < len(others):
            warn(
                f"{name}: one of the solutions that check the loss failed; its error may be larger"
            )
        return COVER * max(gaps, default=0.0)

    def consumption_equivalent(self, best: Simulated, loss: float, consumption: str) -> float:
        """The percent cut in consumption, in each quarter of `best`, that gives it this loss."""
        name = consumption_name(self.loss, consumption)
        cut = best.solution.model.unknowns.index(name)

        def excess(log_share: float) -> float:
            outputs = best.outputs.copy()
            if name == consumption.strip():
                outputs[cut] *= math.exp(log_share)
            else:
                outputs[cut] += log_share
            return float(self.by_path(best._replace(outputs=outputs)).mean()) - loss

        for width in (0.01, 0.1, 1.0):
            if excess(-width) > 0 > excess(width):
                return -100 * math.expm1(scipy.optimize.brentq(excess, -width, width, xtol=1e-10))
        raise SolutionError(
            f"no change in '{name}' makes up for the loss; does the loss fall as it rises?",
            "undefined measure",
        )

    def starting_from(self, model: Model, changes: Mapping[str, float]) -> "Criterion":
        """With that model's steady state as the start."""
        values = own_steady_state(model, changes).values.tolist()
        return replace(self, start=dict(zip(model.variables, values, strict=False)))


def _warn_of_promises(solution: Solution) -> None:
    model = solution.model
    carried = set(model.promises) & set(model.states) if isinstance(model, PlannedModel) else ()
    if any(abs(solution.point.values[model.unknowns.index(name)]) > 1e-10 for name in carried):
        warn(
            f"{model.name}: the steady state is distorted, and the planner keeps its promises "
            "(the timeless perspective), so a rule that breaks those can have a lower loss"
        )


def _require_contained(solution: Solution, outputs: np.ndarray) -> None:
    """One path that runs away beyond the fitted region would decide the mean."""
    solution.warn_outside(outputs[:, ::20], "the simulated quarters")
    rows = solution.step.state_rows[: len(solution.model.states)]
    rows = rows[~solution.wanders[rows]]
    gaps = np.abs(outputs[rows] - solution.point.values[rows, None, None])
    peaks = gaps.max(axis=1)
    if not (peaks > _RUNAWAY * np.median(peaks, axis=1, keepdims=True)).any():
        return
    inside = gaps[:, ~solution.outside(outputs)].max(axis=1, keepdims=True, initial=0.0)
    if lost := int(((peaks > _RUNAWAY * inside) & (inside > 0)).any(axis=0).sum()):
        cause = f"{lost} of {peaks.shape[1]} paths run away from where the solution holds"
        raise SolutionError(f"{solution.model.name}: {cause}", "explosive")


def consumption_name(loss: sp.Expr, consumption: str) -> str:
    """The variable in "c" or "exp(c)"."""
    text = consumption.strip()
    name = text[4:-1].strip() if text.startswith("exp(") and text.endswith(")") else text
    if not loss.has(symbol(name)):
        raise InputError(
            f"consumption is 'c', or 'exp(c)' for a logarithm, where the loss is written out in "
            f"terms of c; it has no '{name}'"
        )
    return name


def sampling_error(by_path: np.ndarray) -> float:
    """A 95% bound."""
    return Z95 * float(by_path.std(ddof=1)) / math.sqrt(len(by_path))


@functools.lru_cache(maxsize=16)
def _normal(shock: str, paths: int, seed: int) -> np.ndarray:
    """A shock's draws depend on its name alone, so that different models share them."""
    generator = np.random.default_rng(stream_key(seed, zlib.crc32(shock.encode())))
    return generator.standard_normal((_BURN_IN + _KEPT, paths))


@functools.lru_cache(maxsize=32)
def _function(loss: sp.Expr, model: Model) -> Callable[[list[Any]], list[np.ndarray]]:
    arguments = [*model.constants, *model.arguments[: 2 * len(model.unknowns)]]
    return array_function(Program(), arguments, [resolve_bounds(loss)])


@functools.lru_cache(maxsize=32)
def _is_linear(loss: sp.Expr, model: Model) -> bool:
    dated = loss.free_symbols & set(model.arguments)
    return not any(resolve_bounds(loss).diff(item).free_symbols & dated for item in dated)
