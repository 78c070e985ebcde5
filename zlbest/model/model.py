"""A model in symbolic form, and its evaluation at one point."""

import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import sympy as sp

from zlbest.errors import InputError, SolutionError
from zlbest.model.compiler.codegen import scalar_function
from zlbest.model.compiler.program import Program
from zlbest.model.records import (
    Assignments,
    Constraint,
    EstimationOptions,
    Pinned,
    Scenario,
    Script,
    ShockScale,
)
from zlbest.model.symbols import Bound, Select, bounds_in, dating, resolve_bounds, steady, symbol

# Before a name among the changes, this gives the value from which the steady state is computed:
# the guess of a variable, or a parameter that the steady state may then replace.
GUESS = "initval "


@dataclass(frozen=True)
class Equation:
    """E_t[residual] = 0. `left` holds the symbols that were written left of the equals sign."""

    residual: sp.Expr
    left: frozenset[sp.Symbol]
    label: str


@dataclass(frozen=True)
class Interval:
    """The values that a parameter may take."""

    low: float
    high: float
    text: str

    def __contains__(self, value: float) -> bool:
        at_low = value == self.low and self.text.startswith("[")
        at_high = value == self.high and self.text.endswith("]")
        return self.low < value < self.high or at_low or at_high


@dataclass(frozen=True)
class EstimatedParameter:
    """One line of `estimated_params`; NaN marks a field that was left empty."""

    name: str
    shape: str
    settings: tuple[float, float, float, float]  # mean, sd, third and fourth parameter
    lower: float
    upper: float
    where: str
    problem: str = ""  # why the line has no values, if it has none


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A model read from a .mod file by `load_model`.

    Attributes
    ----------
    name
        The file's name, without .mod.
    variables, shocks, observables
        The names in `var`, `varexo` and `varobs`. Results give shocks in standard deviations.
    defines
        The macro variables that were given from outside the file, as text.
    """

    name: str
    text: str = field(compare=False)
    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    observables: tuple[str, ...]
    parameter_names: tuple[str, ...]
    auxiliary: tuple[str, ...]
    equations: tuple[Equation, ...]
    calibration: Assignments
    steady_state_model: Assignments
    initial_values: Assignments
    linear: bool
    estimated: tuple[EstimatedParameter, ...]
    attributes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    ranges: Mapping[str, Interval] = field(default_factory=dict)
    # Where each name is set or declared.
    places: Mapping[str, str] = field(default_factory=dict, compare=False)
    notice: str = field(default="", compare=False)  # what the reader skipped or filled in
    steady_state_given: bool = False  # by `steady_state_model` or NAME_steadystate.m
    # With `constraints`, `equations` are those of the regime in which none binds, and
    # `regime_residuals` are the same rows for every regime, in terms of the constraints' flags.
    constraints: tuple[Constraint, ...] = ()
    regime_residuals: tuple[sp.Expr, ...] = ()
    scenario: Scenario | None = None
    estimation: EstimationOptions | None = None
    starting_values: Mapping[str, float] = field(default_factory=dict)  # of `estimated_params`
    shock_scales: tuple[ShockScale, ...] = ()
    auxiliary_values: tuple[sp.Expr, ...] = ()  # what each of `auxiliary` stands for
    shock_means: Mapping[str, str] = field(default_factory=dict)  # the parameter, by shock
    shock_sds: Mapping[str, str] = field(default_factory=dict)  # the same, and for observables
    correlations: Mapping[tuple[int, int], str] = field(
        default_factory=dict
    )  # the later shock first
    declared_parameters: tuple[str, ...] = ()  # the first of `parameter_names`
    # The parameter values under which the equations' shocks are in the file's own units.
    unit_shocks: Mapping[str, float] = field(default_factory=dict)
    unchecked_steady_state: bool = False  # `steady(nocheck)`, or a diffuse filter
    in_logs: bool = False  # `loglinear`: each variable is the logarithm of the file's
    script: Script | None = None
    script_sets: frozenset[str] = frozenset()  # the parameters that `script` computes
    script_spares: frozenset[str] = frozenset()  # those that it would compute, but may not
    pinned: tuple[Pinned, ...] = ()
    trends: Mapping[str, sp.Expr] = field(default_factory=dict)  # `observation_trends`
    tagged: bool = False  # a bound is written as a tag, which most of Dynare's commands ignore
    # Why it is unfit for a use: "calibration", "likelihood", "posterior", "bundled data".
    unread: Mapping[str, str] = field(default_factory=dict)
    remarks: tuple[str, ...] = field(default=(), compare=False)  # of `notice`, for every command
    defines: Mapping[str, str] = field(default_factory=dict)  # the macro variables from outside
    in_levels: "Model | None" = field(default=None, compare=False)  # if it is `in_logs`
    has_mcp: bool = False
    has_diff: bool = False  # Dynare makes a variable of each diff()
    takes_guesses: bool = False  # `calibrate` accepts names that begin with GUESS
    surveys: tuple[str, ...] = ()  # the last variables, which `with_surveys` added
    folder: Path | None = field(default=None, compare=False)  # the file's, if it reads more

    def __repr__(self) -> str:
        return f"<Model {self.name}: {len(self.variables)} variables, {len(self.shocks)} shocks>"

    @property
    def parameters(self) -> dict[str, float]:
        """The values that the file gives."""
        return dict(zip(self.parameter_names, self.calibrate({})[0].tolist(), strict=True))

    @cached_property
    def unknowns(self) -> tuple[str, ...]:
        return self.variables + self.auxiliary

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The variables that appear with a lag."""
        residuals = self.regime_residuals or [e.residual for e in self.equations]
        used = {dating(item) for residual in residuals for item in residual.free_symbols}
        return tuple(name for name in self.unknowns if (name, -1) in used)

    @cached_property
    def bounds(self) -> list[Bound]:
        return bounds_in([equation.residual for equation in self.equations])

    @cached_property
    def constants(self) -> list[sp.Symbol]:
        """What kernels receive at run time: the parameters, then the steady state."""
        return [*map(symbol, self.parameter_names), *map(steady, self.unknowns)]

    @cached_property
    def derived(self) -> frozenset[str]:
        """Parameters that `steady_state_model` or NAME_steadystate.m computes."""
        targets = self.script_sets | {target.name for target, _ in self.steady_state_model}
        return targets & set(self.parameter_names)

    def require(self, use: str) -> None:
        """Raise an InputError if the file says something for this `use` that is not read."""
        if use in self.unread:
            raise InputError(self.unread[use])

    def trend_slopes(self, constants: np.ndarray) -> np.ndarray:
        """Each observable's slope in `observation_trends`, given `constants`."""
        return self._trend_slopes(constants)

    @cached_property
    def _trend_slopes(self) -> Callable[[np.ndarray], np.ndarray]:
        slopes = [self.trends.get(name, sp.S.Zero) for name in self.observables]
        return scalar_function(Program(), self.constants, slopes)

    def check_settable(self, name: str) -> None:
        """Raise an InputError unless `name` is a parameter that may be given a value."""
        if self.takes_guesses and name.startswith(GUESS):
            return
        self.check_name(name, "parameter", self.parameter_names)
        if name in self.derived:
            source = self.script.file if self.script else "steady_state_model"
            raise InputError(f"{self.name}: '{name}' is computed in {source}")

    def label(self, name: str) -> str:
        return self.attributes.get(name, {}).get("long_name", name)

    def find_role(self, role: str) -> str | None:
        """The name declared with `(role='...')`, or else the name that equals the role."""
        for name, attributes in self.attributes.items():
            if attributes.get("role") == role:
                return name
        return role if role in (*self.variables, *self.shocks, *self.parameter_names) else None

    def role(self, role: str, purpose: str) -> str:
        name = self.find_role(role)
        if name is None:
            raise InputError(
                f"{self.name}: {purpose} needs a declaration named '{role}' "
                f"or marked (role='{role}')"
            )
        return name

    def check_name(self, name: str, kind: str, known: Iterable[str]) -> None:
        known = list(known)
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            hint = f"did you mean '{close[0]}'?" if close else f"it has {', '.join(known)}"
            raise InputError(f"{self.name} has no {kind} '{name}'; {hint}")

    def calibrate(
        self, changes: Mapping[str, float], *, closed_form: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Parameter values and the steady-state guess, as if the file had assigned `changes`.

        Without `closed_form`, the guess is `initval` even if the file gives the steady state.
        """
        parameters, guess, initval = self._calibrated(changes)
        if self.script is not None:
            self._check_ranges(parameters)
            parameters, guess = self._after_script(self.script, changes, parameters, initval)
        self._check_ranges(parameters)
        for name, value in zip(self.parameter_names, parameters.tolist(), strict=True):
            if not math.isfinite(value) and name in self.needed:
                where = self.places.get(name, self.name)
                raise InputError(f"{where}: the parameter '{name}' has no finite value")
        guess = guess if closed_form else initval
        return parameters, self._logarithms(guess) if self.in_logs else guess

    @cached_property
    def _settable(self) -> dict[str, int]:
        names = self.parameter_names + (self.variables if self.takes_guesses else ())
        return {name: index for index, name in enumerate(names)}

    def _calibrated(self, changes: Mapping[str, float]) -> list[np.ndarray]:
        """The parameters, the guess and `initval`, before any script."""
        count, size = len(self.parameter_names), len(self.unknowns)
        places = self._settable
        given = [0.0] * (2 * len(places))  # the values, then which of them are given
        for name, value in changes.items():
            if places.get(name, count) >= count or name in self.derived:
                self.check_settable(name)
            if name.startswith(GUESS) and (name := name.removeprefix(GUESS)) in changes:
                continue
            if not math.isfinite(value):
                raise InputError(f"{self.name}: {name} = {value} is not a finite number")
            given[places[name]], given[len(places) + places[name]] = value, 1.0
        values = self._calibration(np.array(given, float))
        for pin, found in zip(self.pinned, values[count + 2 * size :], strict=True):
            if not np.isclose(found, pin.value, rtol=1e-12, atol=0, equal_nan=True):
                raise InputError(
                    f"{pin.where}: this MATLAB was worked out at the file's own parameters, and "
                    "would now give something else; make the change in the file"
                )
        ends = count, count + size, count + 2 * size
        return [values[a:b] for a, b in zip((0, *ends), ends, strict=False)]

    def _check_ranges(self, parameters: np.ndarray) -> None:
        for name, value in zip(self.parameter_names, parameters.tolist(), strict=True):
            allowed = self.ranges.get(name)
            if allowed is not None and math.isfinite(value) and value not in allowed:
                raise InputError(f"{self.name}: {name} = {value:g} is outside {allowed.text}")

    def set_by_script(self) -> frozenset[str]:
        """The parameters that NAME_steadystate.m changes from the file's own values."""
        if self.script is None:
            return frozenset()
        before, _, initval = self._calibrated({})
        after, _ = self._after_script(self.script, {}, before, initval)
        same = (before == after) | np.isnan(after)
        return frozenset(n for n, kept in zip(self.parameter_names, same, strict=True) if not kept)

    def _after_script(
        self, script: Script, changes: Mapping[str, float], before: np.ndarray, initval: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        given, count = dict(zip(self.parameter_names, before, strict=True)), len(script.parameters)
        means = np.array([given.get(self.shock_means.get(name, ""), 0.0) for name in self.shocks])
        found, values = script(before[:count], initval[: len(self.variables)], means)
        parameters = np.concatenate([found, before[count:]])
        for index, name in enumerate(script.parameters):
            if name in self.script_spares:
                parameters[index] = before[index]
            elif name in changes and parameters[index] != before[index]:
                raise InputError(f"{self.name}: '{name}' is computed in {script.file}")
        return parameters, self._with_auxiliary(np.concatenate([parameters, values, means]))

    @cached_property
    def _with_auxiliary(self) -> Callable[[np.ndarray], np.ndarray]:
        program = Program()
        names = [*map(symbol, self.parameter_names + self.variables + self.shocks)]
        values = program.assign(dict(zip(names, names, strict=True)), self._auxiliary_guesses)
        return scalar_function(program, names, [values[symbol(name)] for name in self.unknowns])

    @property
    def _auxiliary_guesses(self) -> Assignments:
        count = len(self.auxiliary) + len(self.surveys)
        return self.steady_state_model[len(self.steady_state_model) - count :]

    def _logarithms(self, guess: np.ndarray) -> np.ndarray:
        levels = guess[: len(self.variables)]
        if self.steady_state_given and (levels <= 0).any():
            raise SolutionError(
                f"{self.name}: `loglinear` needs a positive steady state, and that of "
                f"'{self.variables[int(np.argmax(levels <= 0))]}' is not",
                "no steady state",
            )
        return np.concatenate([np.log(np.where(levels <= 0, 1.0, levels)), guess[len(levels) :]])

    @cached_property
    def needed(self) -> set[str]:
        """The names that must have a value before the steady state is computed."""
        expressions = [e.residual for e in self.equations] + [v for _, v in self.steady_state_model]
        expressions += [*self.regime_residuals, *self.trends.values()]
        expressions += [side.excess for c in self.constraints for side in (c.bind, c.relax)]
        used = {item.name for e in expressions for item in e.free_symbols}
        return (used | {f"stderr_{name}" for name in self.observables}) - self.derived

    @cached_property
    def _calibration(self) -> Callable[[np.ndarray], np.ndarray]:
        names = [symbol(name) for name in self.parameter_names]
        given = {symbol(name): symbol(f"given {name}") for name in self._settable}
        is_set = {symbol(name): symbol(f"set {name}") for name in self._settable}

        def unless_set(target: sp.Symbol, value: sp.Expr) -> sp.Expr:
            return Select(is_set[target], given[target], value) if target in given else value

        program = Program()
        values = {item: program.define(unless_set(item, sp.nan)) for item in names}
        values |= {symbol(name): sp.S.Zero for name in (*self.unknowns, *self.shocks)}
        values = program.assign(values, ((t, unless_set(t, v)) for t, v in self.calibration))
        initval = program.assign(values, self.initial_values)
        guessed = [item for item in map(symbol, self.variables) if item in given]
        initval |= {item: program.define(unless_set(item, initval[item])) for item in guessed}
        values = program.assign(initval, self.steady_state_model)
        outputs = [values[symbol(name)] for name in self.parameter_names + self.unknowns]
        initval = program.assign(initval, self._auxiliary_guesses)
        outputs += [initval[symbol(name)] for name in self.unknowns]
        outputs += [values[pin.name] for pin in self.pinned]
        return scalar_function(program, [*given.values(), *is_set.values()], outputs)

    @cached_property
    def arguments(self) -> list[sp.Symbol]:
        """What the equations depend on: lags, current values, leads, then shocks."""
        dated = [symbol(name, offset) for offset in (-1, 0, 1) for name in self.unknowns]
        return dated + [symbol(name) for name in self.shocks]

    def at_rest(
        self,
        expressions: Callable[[Program, list[sp.Expr]], list[sp.Expr]],
    ) -> Callable[[np.ndarray], np.ndarray]:
        """A function of (constants, arguments, one flag a bound) built from the residuals.

        A positive flag makes its bound slack.
        """
        flags = [symbol(f"slack {k}") for k in range(len(self.bounds))]
        chosen = dict(zip(self.bounds, flags, strict=True))
        program = Program()
        residuals = [program.define(resolve_bounds(e.residual, chosen)) for e in self.equations]
        inputs = [*self.constants, *self.arguments, *flags]
        return scalar_function(program, inputs, expressions(program, residuals))
