"""What every solver returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from zlbest import _netcdf
from zlbest._arrays import flatten, nest
from zlbest._names import unused
from zlbest._warnings import held_warnings, warn
from zlbest.errors import InputError, SolutionError
from zlbest.results import Result
from zlbest.solvers.approximation import Approximation, Refinable
from zlbest.solvers.diagnostics.cycles import cycle_gain
from zlbest.solvers.diagnostics.error import SolverError, solver_error
from zlbest.solvers.diagnostics.euler import FINE_NODES, euler_errors
from zlbest.solvers.diagnostics.moments import Controls, ErgodicSample, Sums, round_the_bound
from zlbest.solvers.diagnostics.sizes import typical_sizes
from zlbest.solvers.diagnostics.statistics import Statistics, request, statistics
from zlbest.solvers.diagnostics.survival import redraw_failures
from zlbest.solvers.economy import Economy, solving
from zlbest.solvers.settings import Settings
from zlbest.solvers.step import Draws, Start, Step, run_paths

FORMAT_VERSION = 2
_MOMENT_SIZE = (1000, 512)  # quarters, paths
# With more rows, that many quarters fill over 300 MB. A first-order solution then takes its moments
# from formulas, and simulates only to find states near the bound.
_MOST_ROWS, _BRIEF_SIZE = 80, (100, 128)
_TOLERATED_OUTSIDE = 0.01
# A bound that multiplies an sd by so much takes the economy far from where its equations were
# linearised, and the risk that they leave out is then of the first order.
_WILD = 3
_PROBES = 16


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


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Economy, Result):
    """An equilibrium of a model at given parameters, as returned by `solve`.

    Attributes
    ----------
    model
        The model that was solved.
    method
        The name of the solution method.
    equilibrium
        "targeted", "deflation" or "sunspot".
    regimes
        The names of its regimes; only a sunspot or a Markov chain has two.
    parameters
        Every parameter's value, by name.
    """

    method: str
    settings: Settings
    approximation: Approximation

    @classmethod
    def of(
        cls, economy: Economy, method: str, settings: Settings, approximation: Approximation
    ) -> "Solution":
        shared = {item.name: getattr(economy, item.name) for item in fields(Economy)}
        return cls(**shared, method=method, settings=settings, approximation=approximation)

    def __repr__(self) -> str:
        return f"<Solution of {self.model.name}: {self.equilibrium} equilibrium by {self.method}>"

    @cached_property
    def step(self) -> Step:
        return self.approximation.step

    @cached_property
    def start(self) -> Start:
        return self.approximation.start

    @property
    def kinked(self) -> bool:
        """Whether the step enforces a bound."""
        return self.approximation.kinked

    @property
    def steady_state(self) -> pd.Series:
        """The deterministic steady state; for a sunspot, the targeted one."""
        return self._labelled(self.point.values)

    @property
    def risky_steady_state(self) -> pd.Series:
        """Where the economy rests if no shock comes, in the targeted or the first regime."""
        return self._stationary(self.resting_outputs[self.step.unknown_rows])

    @property
    def headline(self) -> list[str]:
        """The observables, inflation and the interest rate; with none, the first variables."""
        model = self.model
        names = model.find_role("inflation"), model.find_role("interest_rate"), *model.observables
        known = [name for name in dict.fromkeys(names) if name in model.variables]
        return known or list(model.variables[:3])  # type: ignore[return-value]

    @cached_property
    def wanders(self) -> np.ndarray:
        """Which unknowns a unit root moves. Their moments are NaN."""
        return self.linear.wanders | self.approximation.also_wanders

    @cached_property
    def resting_outputs(self) -> np.ndarray:
        """The step's outputs at the risky steady state."""
        regime = np.array(len(self.regimes) - 1)
        calm = np.zeros((5 * self.linear.memory, self.step.shocks, 1))
        states = self.start.means[-1][:, None]
        for _ in range(10):
            path = run_paths(self.step, states, calm, regime)[:, :, 0]
            moves = ~np.isclose(path[:, -1], path[:, -2], rtol=1e-9, atol=1e-10)
            moves[self.step.unknown_rows] &= ~self.wanders
            if not moves.any():
                return path[:, -1]
            states = path[self.step.state_rows, -1:]
        raise SolutionError(f"{self.model.name}: without shocks the economy does not come to rest")

    @cached_property
    def moments(self) -> Moments:
        """From 512,000 simulated quarters, or 2,048,000 with two regimes.

        A first-order solution's mean and sd are exact. A warning says if a global solution leaves
        a material error in them.
        """
        moments = self.unchecked_moments
        self.warn_of_error()
        if self.kinked and not isinstance(self.approximation, Refinable):
            self._warn_if_wild(moments.sd)
        return moments

    def _warn_if_wild(self, sd: pd.Series) -> None:
        free = self._labelled(self.linear.sd)
        ratios = (sd / free)[free >= self._labelled(typical_sizes(self))]
        if (ratios > _WILD).any():
            name = ratios.idxmax()
            warn(
                f"{self.model.name}: the bound multiplies the sd of {name} by {ratios[name]:.0f}. "
                f"So far from the steady state a {self.method} solution cannot be trusted, and the "
                "model may have no equilibrium; try a global method",
                stacklevel=4,
            )

    @cached_property
    def unchecked_moments(self) -> Moments:
        if (exact := self.approximation.exact_moments) and not self.model.bounds:
            mean, sd = map(self._stationary, exact)
            return Moments(mean, sd, BoundStatistics(0.0, 0.0))
        if exact and self._simulates_briefly and (spells := self.linear.spells()):
            if spells[0] > _TOLERATED_OUTSIDE:
                self.warn_about(f"{spells[0]:.0%} of the quarters")
            mean, sd = map(self._stationary, exact)
            return Moments(mean, sd, BoundStatistics(*spells))
        whole, *regimes = self._simulation.sums
        if (share := self._simulation.outside) > _TOLERATED_OUTSIDE:
            self.warn_about(f"{share:.0%} of the simulated quarters")
        visited = zip(self.regimes, regimes, strict=False)
        parts = {name: self._summarise(sums) for name, sums in visited if sums.quarters.any()}
        return replace(self._summarise(whole), regimes=parts)

    def _summarise(self, sums: Sums) -> Moments:
        origin = self.point.values[: len(self.model.variables)]
        mean, sd = self.approximation.exact_moments or (origin + sums.shift, sums.sd)
        bound = BoundStatistics(sums.frequency, sums.duration)
        return Moments(self._stationary(mean), self._stationary(sd), bound)

    @property
    def _simulates_briefly(self) -> bool:
        is_large = self.step.outputs > _MOST_ROWS and len(self.regimes) == 1
        return bool(is_large and self.approximation.exact_moments and self.linear.spells())

    @cached_property
    def _simulation(self) -> ErgodicSample:
        origin, batches, outside = self.point.values[: len(self.model.variables)], [], 0.0
        # Regimes last, and share the quarters.
        count, (quarters, paths) = self.settings.batches * len(self.regimes) ** 2, _MOMENT_SIZE
        is_global, controls = isinstance(self.approximation, Refinable), []
        if self._simulates_briefly:
            quarters, paths = _BRIEF_SIZE
        elif is_global and self.step.outputs > _MOST_ROWS / 2:
            count, paths = 4 * count, paths // 4
        for seed in range(count):
            draws, outputs = self.ergodic_paths(quarters, paths, seed)
            binding = self.step.binds(outputs)
            masks = [draws.regimes == k for k in range(len(self.regimes)) if len(self.regimes) > 1]
            masks.insert(0, np.ones_like(binding))
            batches.append([Sums.of(outputs, origin, binding, mask) for mask in masks])
            outside += self.outside(outputs[:, ::20]).mean() / count
            if is_global and len(self.regimes) == 1:
                controls.append(Controls.of(self.linear, draws, len(origin)))
        sums = [Sums.joined(parts) for parts in zip(*batches, strict=True)]
        if controls:
            sums[0] = sums[0].controlled(Controls(*map(np.hstack, zip(*controls, strict=True))))
        return ErgodicSample(sums, outside, round_the_bound(self.step, draws, outputs))

    @cached_property
    def comparisons(self) -> "list[Solution]":
        """The same equilibrium at other finenesses; none unless the method is global."""
        if isinstance(found := self._other_rules, SolutionError):
            raise found
        return [replace(self, approximation=rules) for rules in found]

    @cached_property
    def _other_rules(self) -> "Sequence[Refinable] | SolutionError":
        if not isinstance(self.approximation, Refinable):
            return []
        try:
            with solving(self):
                return self.approximation.comparisons(self)
        except SolutionError as failure:
            return failure

    def _as_error(self, table: np.ndarray) -> SolverError:
        """From a row of `_statistics` for all quarters, and one for each regime."""
        count = len(self.model.variables)
        whole, *regimes = (
            SolverError(
                self._labelled(row[:count]), self._labelled(row[count:]), *row[-2:].tolist()
            )
            for row in table
        )
        visited = zip(self.regimes, regimes, strict=False)
        return replace(
            whole, regimes={k: e for k, e in visited if k in self.unchecked_moments.regimes}
        )

    def _statistics(self) -> np.ndarray:
        whole = self.unchecked_moments
        parts = [whole.regimes.get(name, whole) for name in self.regimes if len(self.regimes) > 1]
        spells = [(m.bound.frequency, min(m.bound.mean_duration, 1e9)) for m in (whole, *parts)]
        return np.hstack([[[*m.mean, *m.sd] for m in (whole, *parts)], spells])

    @cached_property
    def _sampling_bounds(self) -> np.ndarray:
        sums = self._simulation.sums
        return 1.96 * np.array(
            [(s if s.quarters.any() else sums[0]).standard_errors() for s in sums]
        )

    @cached_property
    def sampling_error(self) -> SolverError:
        """The part of `error` that is due to the simulation behind `moments`."""
        return self._as_error(self._sampling_bounds)

    @cached_property
    def error(self) -> SolverError:
        """95% bounds on the errors of `moments`, also by regime; NaN unless it is global."""
        own = self._statistics()
        with held_warnings():
            gaps = solver_error(self, Solution._statistics, own)
        is_global = isinstance(self.approximation, Refinable)
        return self._as_error(np.hypot(gaps, self._sampling_bounds) if is_global else gaps)

    def warn_of_error(self) -> None:
        """Warn if `error` is material."""
        if isinstance(self.approximation, Refinable):
            sizes = np.maximum(self._labelled(typical_sizes(self)), self.unchecked_moments.sd)
            others = self._other_rules if np.isfinite(self.error.largest) else []
            assert not isinstance(others, SolutionError)
            notices = [self.error.notice(sizes, self.headline), *(item.caveat for item in others)]
            where = f"{self.model.name}, {self.equilibrium} equilibrium"
            for notice in filter(None, notices):
                warn(f"{where}: {notice}", stacklevel=4)

    @cached_property
    def euler_error(self) -> EulerError:
        """At 1,024 fresh draws from the ergodic set, with finer quadrature than the solver's."""
        return self.error_at(self.ergodic_inputs(1024))

    @cached_property
    def bound_euler_error(self) -> dict[str, EulerError]:
        """In simulated quarters "at_bound" and "near_bound", as far as there are any."""
        points = self._simulation.round_the_bound if self.model.bounds else {}
        return {name: self.error_at(inputs) for name, inputs in points.items() if inputs.size}

    def statistics(
        self,
        *variables: str,
        lags: int = 5,
        horizons: Sequence[int] = (),
        quarters: int = 40,
        hp_filter: float | None = None,
        bandpass_filter: Sequence[float] | None = None,
    ) -> Statistics:
        """The tables of Dynare's `stoch_simul`: exact at first order, and else simulated.

        Parameters
        ----------
        variables
            Their names; by default all.
        lags
            The number of autocorrelations.
        horizons
            Those of the conditional variance decomposition, in quarters from 1.
        quarters
            The length of the impulse responses.
        hp_filter
            Take second moments of the Hodrick-Prescott cycle with this smoothing, such as 1600.
        bandpass_filter
            Take them of the cycles between these two lengths in quarters, such as (6, 32).

        Returns
        -------
        Statistics
            Moments, variance decompositions and responses, with their `error`.
        """
        gain = cycle_gain(hp_filter, bandpass_filter)
        return statistics(self, request(self.model, variables, lags, horizons, quarters, gain))

    def simulate(self, quarters: int, *, seed: int = 0) -> pd.DataFrame:
        """Simulate one path from the ergodic set.

        Parameters
        ----------
        quarters
            Its length, up to 10,000,000.
        seed
            The seed of the random numbers.

        Returns
        -------
        pandas.DataFrame
            By quarter: the variables, the shocks in standard deviations, `regime` and `at_bound`.
            If the model has one of those two names, ours ends in an underscore.
        """
        if not 1 <= quarters <= 10_000_000:
            raise InputError(f"a simulation takes 1 to 10,000,000 quarters, not {quarters}")
        draws, outputs = self.ergodic_paths(quarters, 1, seed)
        self.warn_outside(outputs, "the simulated quarters")
        columns = dict(zip(self.model.variables, outputs[:, :, 0], strict=False))
        columns |= dict(zip(self.model.shocks, draws.shocks[:, :, 0].T, strict=True))
        columns[unused("regime", columns)] = np.array(self.regimes)[draws.regimes[:, 0]]
        columns[unused("at_bound", columns)] = outputs[self.step.margin_row, :, 0] <= 0
        return pd.DataFrame(columns).rename_axis("quarter")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the solution, with its model's text, for `load_solution`.

        Parameters
        ----------
        path
            The NetCDF file to write, such as "solution.nc". An existing one is replaced.
        """
        header = {
            "name": self.model.name,
            "text": self.model.text,
            "method": self.method,
            "equilibrium": self.equilibrium,
            "changes": {name: float(value) for name, value in self.changes.items()},
            "regimes": self.regimes,
        }
        arrays = flatten(self, *header, "model", "linear", "approximation")
        arrays |= nest("linear", flatten(self.linear, "name"))
        arrays |= nest("approximation", self.approximation.to_arrays())
        arrays |= nest("probe", self._probe())
        _netcdf.write(Path(path), "solution", FORMAT_VERSION, header, arrays)

    def _probe(self) -> dict[str, np.ndarray]:
        """A few steps in each regime, by which a reader can tell that it has the same rules."""
        step, regimes = self.step, np.arange(_PROBES) % len(self.regimes)
        normal = np.random.default_rng(0).standard_normal((step.regime_row, _PROBES))
        states = self.start.means[regimes].T + self.start.factor @ normal[: step.states]
        inputs = np.vstack([states, 2 * normal[step.shock_rows], regimes])
        return {"inputs": inputs, "outputs": step.apply(inputs)[step.unknown_rows]}

    def ergodic_paths(self, quarters: int, paths: int, seed: int) -> tuple[Draws, np.ndarray]:
        """Draws and outputs by (row, quarter, path), after the burn-in."""
        step, skip = self.step, self.start.burn_in
        size = (skip + quarters, paths)
        draws = Draws.make(step.states, step.shocks, self.transition, size, seed)
        outputs = draws.run(step, self.start)
        is_sudden = self.approximation.has_gaps
        redraw_failures(self.model.name, step, self.start, draws, outputs, is_sudden)
        outputs = outputs[:, skip:]
        self.require_finite(outputs)
        return draws._replace(shocks=draws.shocks[skip:], regimes=draws.regimes[skip:]), outputs

    def ergodic_inputs(self, points: int) -> np.ndarray:
        """Independent draws of the step's inputs, by (row, draw)."""
        draws, outputs = self.ergodic_paths(2, points, seed=1)
        return np.vstack([outputs[self.step.state_rows, 0], draws.shocks[1], draws.regimes[1]])

    def error_at(self, inputs: np.ndarray, nodes: int = FINE_NODES) -> EulerError:
        """Errors at columns of the step's inputs: states, shocks and regime."""
        lags = inputs[: len(self.linear.rows)]
        constants = self.point.constants
        errors = euler_errors(
            self.model, constants, self.step, self.transition, inputs, lags, nodes
        )
        worst = errors.max(axis=1, initial=0.0)
        # Next to a state with no solution there is no expectation, and so no error to measure.
        if self.approximation.has_gaps and np.isfinite(worst).any():
            worst = worst[np.isfinite(worst)]
        return EulerError(float(worst.mean()), float(worst.max()))

    def outside(self, outputs: np.ndarray) -> np.ndarray:
        """Where outputs by (row, ...) lie outside the region in which the rules were fitted.

        For a perturbation, that is wherever the bound that it ignores would bind.
        """
        return self.approximation.outside(outputs)

    def warn_outside(self, outputs: np.ndarray, what: str) -> None:
        if (share := self.outside(outputs).mean()) > _TOLERATED_OUTSIDE:
            self.warn_about(f"{share:.0%} of {what}")

    def warn_about(self, where: str) -> None:
        cause = (
            f"the bound would bind, which a {self.method} solution ignores"
            if self.approximation.ignores_bound
            else "the state is outside the region where the solution was fitted, so its stated "
            "accuracy does not hold"
        )
        warn(f"{self.model.name}: in {where} {cause}", stacklevel=3)

    def _stationary(self, values: np.ndarray) -> pd.Series:
        return self._labelled(np.where(self.wanders[: len(values)], np.nan, values))

    def _labelled(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values[: len(self.model.variables)], index=self.model.variables)
