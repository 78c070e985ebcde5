"""The piecewise-linear solution of a model whose equations change with `occbin_constraints`.

Each regime's equations are linearised at the steady state of the slack regime, as in Guerrieri
and Iacoviello (2015). The conditions that choose the regime are not linearised.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from zlbest._arrays import Arrays, PicklesFields
from zlbest.errors import InputError, SolutionError
from zlbest.kernels.jit import BLOCK
from zlbest.model import Model
from zlbest.model.compiler.codegen import block_kernel, scalar_function
from zlbest.model.compiler.program import Program
from zlbest.model.episodes import find_episodes
from zlbest.model.symbols import resolve_bounds, symbol
from zlbest.solvers.economy import Economy
from zlbest.solvers.linear.first_order import Linear
from zlbest.solvers.local.piecewise_linear.news import iterates
from zlbest.solvers.pieces import LABEL, Pieces, Piecewise
from zlbest.solvers.steady.state import SteadyState
from zlbest.solvers.step import Start, Step

if TYPE_CHECKING:  # at run time its kernels are compiled only for a model that needs them
    from zlbest.solvers.local.piecewise_linear.regime_step import Regimes

_MOST_CONSTRAINTS = 6  # each doubles the regimes; Dynare takes two
_LEAST_HORIZON = 200  # Dynare's `check_ahead_periods`


@dataclass(frozen=True, eq=False)
class Switching(PicklesFields, Piecewise):
    """Rules under which people foresee the regimes on the path with no further surprise."""

    model: Model
    point: SteadyState
    linear: Linear
    kinked = has_gaps = True

    @cached_property
    def _regimes(self) -> "Regimes":
        from zlbest.solvers.local.piecewise_linear.regime_step import Regimes

        model, linear, rows = self.model, self.linear, self.linear.rows
        address, watched = _conditions(model)
        n, count = len(linear.steady), len(model.constraints)
        at_rest = self.point.point
        flags = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
        expanded = np.array([_expander(model)(np.append(at_rest, own)) for own in flags])
        if not np.isfinite(expanded[:, :n]).all():
            label = model.equations[int(np.isfinite(expanded[:, :n]).all(axis=(0, 2)).argmin())]
            cause = f"in a binding regime, {label.label} has no derivative at the steady state"
            raise SolutionError(cause, "singular")
        lag, now, lead, shocks, residual = np.split(expanded, [n, 2 * n, 3 * n, -1], axis=2)
        equations = np.concatenate([now, lag[..., rows], shocks, residual, lead], axis=2)[:, :n]
        sizes = np.abs(expanded[:, :n, : 3 * n]).max(axis=2, keepdims=True)
        sides = [side for item in model.constraints for side in (item.bind, item.relax)]
        least = np.array([5e-324 if side.strict else 0.0 for side in sides])
        for item, excess in zip(model.constraints, residual[0, n::2, 0], strict=True):
            if excess > 0 or (excess == 0 and not item.bind.strict):
                cause = f"'{item.name}' binds in the steady state, so no spell is sure to end"
                raise SolutionError(f"{cause}; exchange its bind and relax", "no steady state")
        asked = model.scenario.check_ahead if model.scenario else 0
        horizon = BLOCK * (1 + max(asked, _LEAST_HORIZON, linear.memory) // BLOCK)
        tail = iterates(linear.on_states[watched], linear.on_states[rows], horizon)
        return Regimes(
            address,
            self.point.constants,
            rows,
            watched,
            least,
            linear.steady,
            np.column_stack([linear.on_states, linear.on_shocks, np.zeros(n)]),
            np.ascontiguousarray(equations / np.maximum(sizes, 1e-300)),
            np.ascontiguousarray(tail.transpose(1, 2, 0)),
            np.nan_to_num(now[0, n : n + 2], posinf=0.0, neginf=0.0),
        )

    @cached_property
    def _compiled(self) -> tuple[Step, Pieces]:
        from zlbest.solvers.local.piecewise_linear.regime_step import regime_step

        return regime_step(self._regimes)

    @property
    def step(self) -> Step:
        return self._compiled[0]

    @property
    def pieces(self) -> Pieces:
        return self._compiled[1]

    @cached_property
    def start(self) -> Start:
        return self.linear.start(self.linear.memory)

    def to_arrays(self) -> Arrays:
        return {}

    def follow(self, states: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """As in Dynare, each quarter's first guess is what people foresaw a quarter before."""
        from zlbest.solvers.local.piecewise_linear.regime_step import follow_regimes

        return follow_regimes(self._regimes, states, shocks)

    def floor(self, row: int) -> float:
        table = self.pieces.at(self.linear.steady[self.linear.rows], np.zeros(self.step.shocks), -1)
        free = np.abs(self._regimes.slack[row]).max()
        is_pinned = np.isfinite(table[-1, LABEL]) and np.abs(table[row, 1:]).max() < 1e-9 * free
        return float(table[row, 0]) if is_pinned else np.nan

    def with_floor(self, row: int, level: float) -> "Switching":
        raise InputError(
            f"{self.model.name}: a bound that moves must be a max or min, and "
            f"'{self.model.constraints[0].name}' changes more than that"
        )


@functools.lru_cache(maxsize=32)
def _conditions(model: Model) -> tuple[int, np.ndarray]:
    """The address of the kernel for the conditions, and the unknowns that it reads."""
    sides = [resolve_bounds(s.excess) for c in model.constraints for s in (c.bind, c.relax)]
    used = set().union(*(side.free_symbols for side in sides))
    watched = [k for k, name in enumerate(model.unknowns) if symbol(name) in used]
    inputs = [symbol(model.unknowns[k]) for k in watched]
    return block_kernel(Program(), model.constants, inputs, sides), np.array(watched, np.int64)


@functools.lru_cache(maxsize=32)
def _expander(model: Model) -> Callable[[np.ndarray], np.ndarray]:
    """Each equation and then each condition: its slopes on the arguments, and its value."""
    sides = [side.excess for item in model.constraints for side in (item.bind, item.relax)]
    rows, program = [*map(resolve_bounds, [*model.regime_residuals, *sides])], Program()
    entries = {(i, len(model.arguments)): row for i, row in enumerate(rows)}
    for i, (row, used) in enumerate((row, row.free_symbols) for row in rows):
        for j, item in enumerate(model.arguments):
            if item in used:
                entries[i, j] = program.derivative(row, item)
    inputs = [*model.constants, *model.arguments, *(item.flag for item in model.constraints)]
    function = scalar_function(program, inputs, list(entries.values()))
    where = tuple(np.array(list(entries)).T)

    def expand(point: np.ndarray) -> np.ndarray:
        table = np.zeros((len(rows), len(model.arguments) + 1))
        table[where] = function(point)
        return table

    return expand


def require_plain_regimes(model: Model) -> None:
    """Refuse what cannot be combined with regimes."""
    if len(model.constraints) > _MOST_CONSTRAINTS:
        count = len(model.constraints)
        raise InputError(f"{model.name}: up to {_MOST_CONSTRAINTS} constraints work, not {count}")
    if model.constraints and model.bounds:
        raise InputError(
            f"{model.name}: it has both OccBin regimes and a max or min; write the max or min as "
            "another entry of occbin_constraints"
        )


def switching(economy: Economy) -> Switching:
    """Linearise every regime of the economy's model."""
    model = economy.model
    if find_episodes(model, economy.point.constants):
        raise InputError(f"{model.name}: episodes need bounds written with max or min")
    rules = Switching(model, economy.point, economy.linear)
    _ = rules.step  # a failure belongs to the solving, not to the first use
    return rules
