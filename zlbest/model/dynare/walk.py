"""Go through a file from the top, so that each command sees the state that Dynare's would."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from zlbest._warnings import warn
from zlbest.errors import InputError
from zlbest.model import edit_model
from zlbest.model.dynare import estimated, paths
from zlbest.model.dynare.expressions import Scope, as_number
from zlbest.model.dynare.flow import Flow
from zlbest.model.dynare.instructions import (
    COMPUTING,
    SIMULATIONS,
    STRINGS,
    Instruction,
    instructions,
)
from zlbest.model.dynare.live_matlab import LiveMatlab
from zlbest.model.dynare.macros.expansion import expand
from zlbest.model.dynare.notices import ONLY_MATLAB
from zlbest.model.dynare.options import saved_values, whole_option
from zlbest.model.dynare.planner import DISCOUNT, POLICY_COMMANDS, discount_assignment
from zlbest.model.dynare.scanner import Scanner, Statement
from zlbest.model.dynare.shocks import Covariance
from zlbest.model.dynare.state import Revision, State
from zlbest.model.edits import IN_ORDER, split_edit
from zlbest.model.limits import MAX_OFFSET, MAX_PERIODS
from zlbest.model.model import Model
from zlbest.model.side_files import SideFiles

_PREPROCESSED = ("model", "steady_state_model", "occbin_constraints", "observation_trends")
_LAST = re.compile(rf"\b({COMPUTING.pattern}|steady|check|resid)\b", re.IGNORECASE)
# Files call this function themselves, to run `stoch_simul` in a loop.
_CALLED = re.compile(
    r"\[[^=]*\boo_\b[^=]*\]\s*=\s*stoch_simul\s*\(\s*M_\s*,\s*options_\s*,\s*oo_\s*,(.*)\)"
    r"|\w+\s*=\s*stoch_simul\s*\(([^,]*)\)"
)
_SIMULATION = re.compile(rf"(?m)^\s*({'|'.join(SIMULATIONS)})\s*[(;]")
_CHANGE = re.compile(r"(\w+)\s*([+*]?)=(.*)", re.DOTALL)


class _Unassigned(InputError):
    """An expression uses a parameter that is still NaN."""


class Walk:
    """Iterating gives the commands in order. At each, `state` is what that command sees, and the
    caller writes into it what the command leaves behind.

    `fixed` holds parameter values that replace the file's, wherever it assigns them. Unless
    `to_the_end`, what follows the last command is not read.
    """

    def __init__(self, model: Model, fixed: Mapping[str, float], to_the_end: bool = False) -> None:
        self.source, self.to_the_end = model, to_the_end
        self.model, self.file = edit_model(model, IN_ORDER), f"{model.name}.mod"
        text = model.text
        while (split := split_edit(text))[1] is not None:
            text = split[0]
        self.files = SideFiles(text, model.folder)
        self.scanner = Scanner(expand(self.files.bare, self.file))
        self.state = State.at_start(self.model, list(model.declared_parameters), fixed)
        self.matlab = LiveMatlab(self.file, self.files, self.state)
        self.flow = Flow(self.scanner, self.matlab, self.matlab.pass_over)
        self.entries = Covariance.named_as_in(model)
        self.priors = estimated.Estimated([*self.state.parameters], self.entries, self._number)
        self.has_computed = False
        self._declared: set[str] = set()
        self._block_values: dict[str, float] = {}

    def __iter__(self) -> Iterator[Instruction]:
        last = max((found.end() for found in _LAST.finditer(self.scanner.text)), default=math.inf)
        self.matlab.refresh()
        for item in instructions(self.scanner, self._declared, lambda: self.flow.verbatim):
            if item.kind == "declaration":
                self._declare(item)
            elif item.kind == "matlab" and self.flow.steers(item.statement):
                pass
            elif self.flow.idle or (item.kind == "block" and item.name in _PREPROCESSED):
                continue
            elif item.name == "return" and not self.flow.undecided:
                return
            elif (command := self._take(item)) is not None:
                yield command
                self.matlab.refresh()
            # What follows the last command only draws and saves.
            if self.scanner.position >= last and not (self.to_the_end or self.flow.looping):
                return

    def simulations_left(self) -> str:
        """The line of a simulation that is still to come, or "" if there is none."""
        found = _SIMULATION.search(self.scanner.text, self.scanner.position)
        row = self.scanner.text.count("\n", 0, found.end() if found else self.scanner.position)
        return self.scanner.places[row].within(self.file) if found or self.flow.looping else ""

    def _declare(self, item: Instruction) -> None:
        known = self.state.parameters | self.state.values | self.state.levels
        words = re.findall(
            r"\w+", re.sub(r"\$[^$]*\$|\([^)]*\)", " ", STRINGS.sub("", item.statement.text))
        )
        self._declared.update(word for word in words if word in known)
        self.state.foreseen.update(words if item.name == "varexo_det" else ())

    def _take(self, item: Instruction) -> Instruction | None:
        """Apply an instruction, and give it back if it is a command for the caller."""
        if item.kind == "matlab" and (called := _CALLED.fullmatch(item.statement.text.strip())):
            item = self._called(item, called[1] or called[2])
        try:
            if item.kind == "matlab":
                self._matlab(item)
                return None
            if not (
                item.after_matlab or (item.kind == "command" and COMPUTING.fullmatch(item.name))
            ):
                self.flow.require_decided(item.within(self.file))
            if item.kind == "command":
                self.has_computed |= bool(COMPUTING.fullmatch(item.name))
                return self._command(item)
            getattr(self, f"_{item.kind}")(item)
            self.matlab.refresh()
        except InputError as problem:
            self.state.spoil(problem)
        return item if item.kind == "command" else None

    def _called(self, item: Instruction, listed: str) -> Instruction:
        order = {"order": self.state.options.get("order", "2")}
        names = self.state.options.get("var_list_", "").split() if "var_list_" in listed else []
        return Instruction("command", "stoch_simul", item.statement, order, tuple(names))

    def _matlab(self, item: Instruction) -> None:
        if item.name in ("break", "continue", "return") and (
            self.flow.looping or item.name == "return"
        ):
            raise item.statement.error(f"MATLAB's `{item.name}` is not supported here; use @#for")
        self.matlab.read(item.statement, not self.flow.undecided)

    def _command(self, item: Instruction) -> Instruction | None:
        state = self.state
        if item.name == "load_params_and_steady_state":
            for name, value in saved_values(item.statement, self.files):
                if name in self._declared:
                    state.assign(name, value)
            self.matlab.refresh()
        elif item.name == "periods":
            state.options["periods"] = item.variables[0]
        elif item.name == "data":
            state.options |= {"datafile" if k == "file" else k: x for k, x in item.options.items()}
        elif item.name == "unit_root_vars":
            state.options |= {"diffuse_filter": "", "nocheck": ""}
        elif item.name in POLICY_COMMANDS:
            if math.isnan(state.parameters[DISCOUNT]) or "planner_discount" in item.options:
                self._assignment(discount_assignment(item))
            return item if COMPUTING.fullmatch(item.name) else None
        elif item.name in ("osr_params", "planner_objective", "prior", "varexobs"):
            state.kept.setdefault(item.name, []).append(item)
        else:
            return item
        return None

    def _scope(self, statement: Statement) -> Scope:
        def lookup(name: str, _offset: int) -> sp.Expr | None:
            value = self._block_values.get(name, self.state.parameters.get(name))
            if value is not None and math.isnan(value):
                raise _Unassigned(f"{statement.place}: '{name}' has no value here")
            return None if value is None else as_number(value)

        self.matlab.place = statement.place
        return Scope(statement, lookup, outside=self.matlab.outside)

    def _number(self, statement: Statement, tree: Any) -> float:
        return float(self._scope(statement).build(tree))

    def evaluate(self, statement: Statement) -> float:
        """The value of an expression, as the file stands."""
        return self._number(statement, statement.parse("value").children[0])

    def _numbers(self, statement: Statement) -> list[float]:
        try:
            return [self.evaluate(statement)]
        except InputError:
            return [*map(float, self.matlab.array(statement))]

    def _assignment(self, item: Instruction) -> None:
        name, statement, state = item.name, item.statement, self.state
        is_matlab = item.after_matlab or self.flow.verbatim
        if is_matlab and not math.isnan(state.parameters.get(name, 0.0)):
            if name in state.parameters:
                warn(f"{self.file}: as in Dynare, {item.within(self.file)} {ONLY_MATLAB}")
            self.matlab.read(statement, not self.flow.undecided)
            return
        self.flow.require_decided(item.within(self.file))
        if name not in state.parameters:
            raise statement.error(f"'{name}' is not a parameter; give its value in `initval`")
        if is_matlab:
            warn(f"{item.place}: {name} is set, though Dynare takes that whole line for MATLAB")
        if name in state.fixed and self.has_computed:
            warn(f"{item.place}: {name} keeps the value that you gave, in place of this one")
        try:
            state.assign(name, self._number(statement, statement.parse("assignment").children[1]))
        except _Unassigned:  # as in Dynare, that matters only if the parameter is used like this
            state.assign(name, math.nan)
        self.matlab.set_variable(name, as_number(state.parameters[name]))

    def _block(self, block: Instruction) -> None:
        if self.flow.verbatim:
            raise block.statement.error(f"Dynare would not apply {block.name} inside `verbatim`")
        if block.name in ("initval", "endval"):
            self._initial_values(block)
        elif block.name == "histval":
            self.state.history = dict(map(self._history, block.body))
        elif block.name in ("shocks", "mshocks"):
            self._shocks(block)
        elif block.name == "homotopy_setup":
            self.state.homotopy = dict(map(self._homotopy, block.body))
        elif block.name in estimated.BLOCKS:
            self.priors.take(block)
        elif block.name == "conditional_forecast_paths":
            try:
                known = self.model.variables
                self.state.conditions = [*paths.conditions(block.body, known, self._numbers)]
            except InputError as problem:  # it matters to one command only
                self.state.conditions = problem
        else:
            self.state.kept.setdefault(block.name, []).append(block)

    def _revision(self, block: Instruction) -> Revision | None:
        """None for what is known from the first period."""
        if "learnt_in" not in block.options:
            return None
        period = whole_option(block.options, "learnt_in", block.statement, 1, MAX_PERIODS)
        return self.state.revisions.setdefault(period, Revision([], [])) if period > 1 else None

    def _initial_values(self, block: Instruction) -> None:
        state, revision = self.state, self._revision(block)
        if block.name == "initval":
            state.setup = None
        elif revision is None:
            state.initial = state.values | state.levels
        for statement in block.body:
            found = _CHANGE.fullmatch(statement.text)
            if found is None or found[1] not in (
                state.levels if revision else state.values | state.levels
            ):
                statement.parse("assignment")
                cause = "is not a shock" if revision else "is not a variable"
                raise statement.error(f"'{statement.text.partition('=')[0].strip()}' {cause}")
            self._block_values, text = (
                state.values | state.levels,
                replace(statement, text=found[3]),
            )
            try:
                value = self._number(statement, text.parse("value").children[0])
            finally:
                self._block_values = {}
            kind = {"": "values", "+": "add", "*": "multiply"}[found[2]]
            if revision is not None:
                path = paths.ShockPath(found[1], 0, 0, kind, (value,), str(statement.place))
                revision.terminal.append(path)
            elif kind != "values":
                raise statement.error(f"{found[2]}= belongs in `endval(learnt_in=...)`")
            else:
                mean = self.model.shock_means.get(found[1], "") if block.name == "initval" else ""
                state.assign(found[1], state.fixed.get(mean, value))

    def _history(self, statement: Statement) -> tuple[tuple[str, int], float]:
        parts: list[Any] = statement.parse("history_line").children
        if (name := str(parts[0])) not in self.state.values | self.state.levels:
            raise statement.error(f"'{name}' is neither a variable nor a shock")
        if (
            not (period := self._number(statement, parts[1])).is_integer()
            or not -MAX_OFFSET <= period <= 0
        ):
            raise statement.error("a period in `histval` is 0 or a negative whole number")
        return (name, int(period)), self._number(statement, parts[2])

    def _homotopy(self, statement: Statement) -> tuple[str, tuple[float | None, float]]:
        parts: list[Any] = statement.parse("estimated_line").children
        name, ends = str(parts[0].children[0]), [item.children for item in parts[1:]]
        if name not in self.state.parameters | self.state.levels or not (
            0 < len(ends) < 3 and all(ends)
        ):
            raise statement.error("an entry is `NAME, FIRST, LAST;` or `NAME, LAST;`")
        *first, last = (self._number(statement, item[0]) for item in ends)
        return name, (first[0] if first else None, last)

    def _shocks(self, block: Instruction) -> None:
        state, revision = self.state, self._revision(block)
        variances, triples = paths.split_paths(block.body)
        known = state.surprises if "surprise" in block.options else state.paths
        known = known if revision is None else revision.paths
        if "overwrite" in block.options:
            known.clear()
            if known is state.paths and block.name == "shocks":
                state.covariance, state.errors = np.zeros_like(state.covariance), {}
                state.correlations.clear()
        for triple in triples:
            for path in paths.groups(triple, self.model.shocks, self._numbers):
                if path.kind == "scales" or (path.kind != "values" and revision is None):
                    raise triple[2].error(f"`{path.kind}` does not belong in this block")
                known.append(path._replace(kind="multiply") if block.name == "mshocks" else path)
        # Dynare sets the variances first, and turns a correlation into a covariance at once.
        entries = sorted(self.entries.entries(variances), key=lambda entry: len(entry[0]))
        covariance = state.covariance = state.covariance.copy()
        for names, form, statement, tree in entries:
            value = self._number(statement, tree)
            if len(names) == 2:
                label = self.entries.correlation(names[0], names[1], statement)
                state.correlations |= {label: value} if form == "shock_correlation" else {}
            else:
                self.entries.sd(names[0], statement)
            if names[0] in state.values:
                state.errors[names[0]] = value**2 if form == "shock_sd" else value
                continue
            i, j = (self.model.shocks.index(names[k]) for k in (0, -1))
            scale = {
                "shock_sd": value,
                "shock_correlation": math.sqrt(abs(covariance[i, i] * covariance[j, j])),
            }
            covariance[i, j] = covariance[j, i] = value * scale.get(form, 1.0)
