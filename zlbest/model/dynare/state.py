"""What Dynare holds between two statements of a file, in numbers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from zlbest._warnings import warn
from zlbest.errors import InputError
from zlbest.matlab.values import Value
from zlbest.model.dynare.instructions import Instruction
from zlbest.model.dynare.notices import listed
from zlbest.model.dynare.paths import ShockPath
from zlbest.model.model import GUESS, Model
from zlbest.model.scenario import Setup

# Dynare takes a perfect correlation by adding 1e-14 to each variance. This is as good.
_LARGEST_CORRELATION = 1 - 1e-12


class Revision(NamedTuple):
    """What people learn in one period: new paths of shocks, and new terminal values."""

    paths: list[ShockPath]
    terminal: list[ShockPath]


@dataclass
class State:
    """The comments give Dynare's names. Dictionaries by name keep the order of declaration.

    `fixed` holds the caller's values, which replace every assignment to those parameters.
    """

    model: Model
    fixed: Mapping[str, float]
    parameters: dict[str, float]  # M_.params, with NaN for one that has no value
    values: dict[str, float]  # oo_.steady_state
    levels: dict[str, float]  # oo_.exo_steady_state
    covariance: np.ndarray  # M_.Sigma_e
    # The entries of M_.Correlation_matrix that `corr` has set. Only an estimation reads them.
    correlations: dict[str, float] = field(default_factory=dict)
    foreseen: set[str] = field(default_factory=set)  # `varexo_det`
    errors: dict[str, float] = field(default_factory=dict)  # the diagonal of M_.H
    initial: dict[str, float] | None = None  # ys0_ and ex0_, once there has been an `endval`
    history: dict[tuple[str, int], float] | None = None  # `histval`
    paths: list[ShockPath] = field(default_factory=list)  # M_.det_shocks
    surprises: list[ShockPath] = field(default_factory=list)  # M_.surprise_shocks
    prepared: list[ShockPath] | None = None  # those that `occbin_setup` last saw
    revisions: dict[int, Revision] = field(default_factory=dict)  # by `learnt_in`
    homotopy: dict[str, tuple[float | None, float]] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)  # options_; most stay in force
    setup: Setup | None = None
    setup_paths: tuple[ShockPath, ...] = ()  # `paths` as `setup` found them
    results: dict[str, Value] = field(default_factory=dict)  # the other fields of oo_
    # The instructions that only some command reads, such as `optim_weights`, by name.
    kept: dict[str, list[Instruction]] = field(default_factory=dict)
    # The last `conditional_forecast_paths`, or what is wrong with it.
    conditions: list[ShockPath] | InputError | None = None
    zero_at_start: tuple[str, ...] = ()  # variables that the caller starts at zero
    problem: str = ""  # why none of this can be trusted any longer
    setup_problem: str = ""  # the same for `setup` alone

    @classmethod
    def at_start(cls, model: Model, parameters: list[str], fixed: Mapping[str, float]) -> "State":
        for name, value in fixed.items():
            model.check_settable(name)
            if not math.isfinite(value):
                raise InputError(f"{model.name}: {name} = {value} is not a finite number")
        means = {name: fixed.get(model.shock_means.get(name, ""), 0.0) for name in model.shocks}
        given = {name: fixed.get(name, math.nan) for name in parameters}
        values, size = dict.fromkeys(model.variables, 0.0), len(model.shocks)
        return cls(model, fixed, given, values, means, np.zeros((size, size)))

    def spoil(self, problem: InputError | str) -> None:
        self.problem = self.problem or str(problem)

    def keep_options(self, command: Instruction) -> dict[str, str]:
        """Let the options of `command` stay in force, as Dynare does, and give all that are."""
        self.options |= command.options
        return self.options

    def assign(self, name: str, value: float) -> None:
        """Set a parameter, or else the steady state of a variable or shock."""
        if name in self.parameters:
            self.parameters[name] = self.fixed.get(name, value)
        elif name in self.values:
            self.values[name] = value
        elif value == 0 or name in self.model.shock_means:
            self.levels[name] = value
        else:
            self.spoil(f"{self.model.name}: give the steady state of '{name}' in `initval`")

    def changes(self, *, stochastic: bool = True) -> dict[str, float]:
        """This state as changes to the model's own values.

        Unless `stochastic`, every shock has a standard deviation of one, and no correlation.
        """
        model = self.model
        if self.problem:
            raise InputError(self.problem)
        found = {GUESS + name: x for name, x in self.values.items() if math.isfinite(x)}
        for name, value in self.parameters.items():
            if math.isfinite(value):
                found[GUESS + name if model.script or name in model.derived else name] = value
        found |= self._second_moments() if stochastic else {}
        found |= {name: x for name, x in self.fixed.items() if name not in self.parameters}
        found |= {mean: self.levels[name] for name, mean in model.shock_means.items()}
        return found if stochastic else found | dict(model.unit_shocks)

    def _second_moments(self) -> dict[str, float]:
        model, variances = self.model, self.covariance.diagonal()
        found = {}
        for name, variance in (*zip(model.shocks, variances, strict=True), *self.errors.items()):
            if not 0 <= variance < math.inf:
                raise InputError(f"{model.name}: the variance of '{name}' is {variance:g}")
            found[model.shock_sds.get(name, f"stderr_{name}")] = math.sqrt(variance)
        found = {sd: found.get(sd, 0.0) for sd in model.shock_sds.values()}
        for i, j in zip(*np.tril_indices(len(variances), -1), strict=True):
            label, covariance = model.correlations.get((int(i), int(j))), self.covariance[i, j]
            value = covariance / (math.sqrt(variances[i] * variances[j]) or math.inf)
            pair = f"'{model.shocks[j]}' and '{model.shocks[i]}'"
            if label is None and covariance:
                raise InputError(f"{model.name}: name the correlation of {pair} in `shocks`")
            if not abs(value) <= 1 + 1e-9 or (covariance and not value):
                raise InputError(f"{model.name}: the covariance of {pair} exceeds their variances")
            if label is not None:
                found[label] = float(np.clip(value, -_LARGEST_CORRELATION, _LARGEST_CORRELATION))
        return found

    def calibrate(self) -> tuple[np.ndarray, np.ndarray]:
        """The model's parameters with unit shocks, and its guess of the steady state.

        As in Dynare, the parameters that the steady state computes then keep those values.
        """
        model = self.model
        parameters, guess = model.calibrate(self.changes(stochastic=False))
        lacking = [n for n, x in self.parameters.items() if math.isnan(x) and n in model.needed]
        if lacking:
            warn(
                f"{model.name}: Dynare has no value for {listed(lacking)} at this command; the "
                "file's first value, or that of `estimated_params`, is used"
            )
        self.parameters = dict(zip(self.parameters, parameters.tolist(), strict=False))
        return parameters, guess

    def set_up(self, periods: int) -> None:
        """Lay out the paths, as `perfect_foresight_setup` does."""
        model, after = self.model, self.values | self.levels
        before = self.initial or after
        if self.history is not None:
            before = dict.fromkeys(after, 0.0)
        earlier, count = self.history or {}, len(model.variables)
        table = np.tile([*after.values()], (periods + 2, 1))
        table[0] = [earlier.get((name, 0), before[name]) for name in after]
        levels = with_paths(model, table[:, count:], self.paths)
        self.setup, self.setup_problem = Setup(table[:, :count], levels, earlier, before, after), ""
        self.setup_paths = tuple(self.paths)
        self.start_at_zero(self.zero_at_start)
        for name in ("endo_simul", "exo_simul"):
            self.results.pop(name, None)

    def start_at_zero(self, names: tuple[str, ...]) -> None:
        """Make these variables zero in period 0, of this setup and of any later one."""
        self.zero_at_start = names
        if self.setup is not None:
            self.setup.values[0, [*map(self.model.variables.index, names)]] = 0.0

    def end_at_steady_state(self) -> None:
        """Make the steady state the terminal condition of `setup`, and its guess."""
        assert self.setup is not None
        values = self.setup.values.copy()
        values[1:] = [*self.values.values()]
        self.setup = replace(self.setup, values=values, after=self.values | self.levels)


def with_paths(model: Model, levels: np.ndarray, paths: list[ShockPath]) -> np.ndarray:
    """`levels`, by period from 0 to the one after the last, once `paths` have been applied."""
    levels = levels.copy()
    for path in paths:
        if path.last > len(levels) - 2:
            raise InputError(
                f"{path.where}: '{path.shock}' has a value in period {path.last}, but the "
                f"simulation has {len(levels) - 2} periods"
            )
        if not np.isfinite(path.numbers).all():
            raise InputError(f"{path.where}: a value of '{path.shock}' is not a finite number")
        rows = levels[path.first : path.last + 1, model.shocks.index(path.shock)]
        numbers = np.array(path.numbers)
        rows[:] = {"add": rows + numbers, "multiply": rows * numbers}.get(path.kind, numbers)
    return levels
