"""What every solver returns."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from zlbest.errors import InputError, SolutionError, ZlbestWarning
from zlbest.model import Model
from zlbest.results import Result
from zlbest.solvers.diagnostics.euler import FINE_NODES, euler_errors
from zlbest.solvers.linear import Linear
from zlbest.solvers.perturbation.second_order import Quadratic
from zlbest.solvers.projection.fitting import Fit
from zlbest.solvers.projection.grid import Region
from zlbest.solvers.steady_state import SteadyState
from zlbest.solvers.step import Draws, Start, Step, run_paths

_MOMENT_SIZE = (1000, 512)  # quarters, paths
_TOLERATED_OUTSIDE = 0.01


@dataclass(frozen=True)
class BoundStatistics:
    """The share of quarters at the bound, and the mean length of a spell.

    That length is 0 if the bound never binds, and infinite if it always does.
    """

    frequency: float
    mean_duration: float


@dataclass(frozen=True)
class Moments:
    """Moments of the ergodic distribution; `regimes` has them for each regime that occurs."""

    mean: pd.Series
    sd: pd.Series
    bound: BoundStatistics
    regimes: Mapping[str, "Moments"] = field(default_factory=dict)


@dataclass(frozen=True)
class EulerError:
    """The largest absolute error across equations, in consumption units, summarised over points."""

    mean: float
    max: float


class Approximation(Protocol):
    """What a solver that enforces the bound supplies. Projection has `Fit` instead."""

    @property
    def step(self) -> Step: ...

    @property
    def start(self) -> Start: ...

    def outside(self, outputs: np.ndarray) -> np.ndarray:
        """Where outputs by (row, ...) lie beyond the region in which the step is accurate."""


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
    """An equilibrium of a model at given parameters, as returned by `solve`."""

    model: Model
    method: str
    equilibrium: str
    changes: Mapping[str, float]  # the values that replaced the file's
    regimes: tuple[str, ...]
    transition: np.ndarray
    point: SteadyState
    linear: Linear
    quadratic: Quadratic | None = None
    fit: Fit | None = None
    approximation: Approximation | None = None

    def __repr__(self) -> str:
        return f"<Solution of {self.model.name}: {self.equilibrium} equilibrium by {self.method}>"

    @cached_property
    def step(self) -> Step:
        own = self.fit or self.approximation
        return own.step if own else (self.quadratic or self.linear).step()

    @cached_property
    def start(self) -> Start:
        own = self.fit or self.approximation
        return own.start if own else (self.quadratic or self.linear).start()

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(self.model.parameter_names, self.point.constants.tolist(), strict=False))

    @property
    def order(self) -> int:
        """The `order` with which `solve` gives this solution again."""
        return self.fit.settings.order if self.fit else getattr(self.approximation, "order", 4)

    @property
    def kinked(self) -> bool:
        """Whether the step enforces a bound."""
        if self.approximation is not None:
            return bool(self.model.bounds)
        return self.fit is not None and self.fit.problem.system.branches > 1

    @property
    def steady_state(self) -> pd.Series:
        """The deterministic steady state; for a sunspot, the targeted one."""
        return self._labelled(self.point.values)

    @property
    def risky_steady_state(self) -> pd.Series:
        """Where the economy rests if no shock comes, in the targeted or the first regime."""
        return self._labelled(self.resting_outputs.copy())

    @cached_property
    def resting_outputs(self) -> np.ndarray:
        """The step's outputs at the risky steady state."""
        regime = np.array(len(self.regimes) - 1)
        calm = np.zeros((5 * self.linear.memory, self.step.shocks, 1))
        states = self.start.means[-1][:, None]
        for _ in range(10):
            path = run_paths(self.step, states, calm, regime)[:, :, 0]
            if np.allclose(path[:, -1], path[:, -2], rtol=1e-9, atol=1e-10):
                return path[:, -1]
            states = path[self.step.state_rows, -1:]
        raise SolutionError(f"{self.model.name}: without shocks the economy does not come to rest")

    @cached_property
    def moments(self) -> Moments:
        """From 512,000 simulated quarters; a first-order solution's mean and sd are exact."""
        draws, outputs = self.ergodic_paths(*_MOMENT_SIZE, seed=0)
        self.warn_outside(outputs[:, ::20], "the simulated quarters")
        binding = self.step.binds(outputs)

        def summarise(inside: np.ndarray) -> Moments:
            spell = binding & inside
            entries = int((spell[1:] & ~spell[:-1]).sum())
            unbroken = np.inf if binding.all() else 0.0
            duration = float(spell[1:].sum() / entries) if entries else unbroken
            values = [row[inside] for row in outputs[: len(self.model.variables)]]
            mean, sd = np.array([(row.mean(), row.std()) for row in values]).T
            if self.method == "first-order":
                mean, sd = self.linear.steady, self.linear.sd
            bound = BoundStatistics(float(spell.sum() / inside.sum()), duration)
            return Moments(self._labelled(mean), self._labelled(sd), bound)

        whole = summarise(np.ones_like(binding))
        visits = {name: draws.regimes == k for k, name in enumerate(self.regimes)}
        parts = {n: summarise(seen) for n, seen in visits.items() if len(visits) > 1 and seen.any()}
        return Moments(whole.mean, whole.sd, whole.bound, parts)

    @cached_property
    def euler_error(self) -> EulerError:
        """At 1,024 fresh draws from the ergodic set, with finer quadrature than the solver's."""
        return self.ergodic_error(1024, FINE_NODES)

    def simulate(self, quarters: int, *, seed: int = 0) -> pd.DataFrame:
        """One path from the ergodic set: variables, shocks, `regime` and `at_bound` by quarter."""
        if not 1 <= quarters <= 10_000_000:
            raise InputError(f"a simulation takes 1 to 10,000,000 quarters, not {quarters}")
        draws, outputs = self.ergodic_paths(quarters, 1, seed)
        self.warn_outside(outputs, "the simulated quarters")
        columns = dict(zip(self.model.variables, outputs[:, :, 0], strict=False))
        columns |= dict(zip(self.model.shocks, draws.shocks[:, :, 0].T, strict=True))
        columns["regime"] = np.array(self.regimes)[draws.regimes[:, 0]]
        columns["at_bound"] = outputs[self.step.margin_row, :, 0] <= 0
        return pd.DataFrame(columns).rename_axis("quarter")

    def ergodic_paths(self, quarters: int, paths: int, seed: int) -> tuple[Draws, np.ndarray]:
        """Draws and outputs by (row, quarter, path), after the burn-in."""
        step, skip = self.step, self.start.burn_in
        size = (skip + quarters, paths)
        draws = Draws.make(step.states, step.shocks, self.transition, size, seed)
        outputs = draws.run(step, self.start)[:, skip:]
        self.require_finite(outputs)
        return draws._replace(shocks=draws.shocks[skip:], regimes=draws.regimes[skip:]), outputs

    def ergodic_error(self, points: int, nodes: int) -> EulerError:
        draws, outputs = self.ergodic_paths(2, points, seed=1)
        inputs = np.vstack([outputs[self.step.state_rows, 0], draws.shocks[1], draws.regimes[1]])
        return self.error_at(inputs, nodes)

    def error_at(self, inputs: np.ndarray, nodes: int = FINE_NODES) -> EulerError:
        """Errors at columns of the step's inputs: states, shocks and regime."""
        lags = inputs[: len(self.linear.rows)]
        constants = self.point.constants
        errors = euler_errors(
            self.model, constants, self.step, self.transition, inputs, lags, nodes
        )
        worst = errors.max(axis=1, initial=0.0)
        return EulerError(float(worst.mean()), float(worst.max()))

    @cached_property
    def _region(self) -> Region | None:
        return None if self.fit is None else Region.around(self.fit.grid.points)

    def outside(self, outputs: np.ndarray) -> np.ndarray:
        """Where outputs by (row, ...) lie outside the region in which the rules were fitted.

        For a perturbation, that is wherever the bound that it ignores would bind.
        """
        if self.approximation is not None:
            return self.approximation.outside(outputs)
        if self._region is None:
            return self.step.binds(outputs)
        return self._region.excludes(np.moveaxis(outputs[self.step.extra_rows], 0, -1))

    def warn_outside(self, outputs: np.ndarray, what: str) -> None:
        if (share := self.outside(outputs).mean()) > _TOLERATED_OUTSIDE:
            self.warn_about(f"{share:.0%} of {what}")

    def warn_about(self, where: str) -> None:
        cause = (
            f"the bound would bind, which a {self.method} solution ignores"
            if self.fit is None and self.approximation is None
            else "the state is outside the region where the solution was fitted, so its stated "
            "accuracy does not hold"
        )
        warnings.warn(f"{self.model.name}: in {where} {cause}", ZlbestWarning, stacklevel=3)

    def require_finite(self, outputs: np.ndarray) -> None:
        if not np.isfinite(outputs).all():
            raise SolutionError(
                f"{self.model.name}: a simulation of the {self.equilibrium} equilibrium left the "
                "region where the solution is defined",
                "explosive",
            )

    def _labelled(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values[: len(self.model.variables)], index=self.model.variables)
