"""Read the statements of a .mod file, in the order in which Dynare would run them."""

import math
import re
from collections import ChainMap
from collections.abc import Container
from dataclasses import replace
from typing import Any

import sympy as sp

from zlbest.errors import InputError
from zlbest.model.dynare import declarations, estimated, simulation
from zlbest.model.dynare.calibration import ParameterSteps
from zlbest.model.dynare.commands import Skipper
from zlbest.model.dynare.equations import ModelBlock
from zlbest.model.dynare.expressions import Scope, as_number
from zlbest.model.dynare.native import Native
from zlbest.model.dynare.options import Requests, command_options
from zlbest.model.dynare.scanner import Scanner, Statement
from zlbest.model.dynare.shocks import Covariance, Steps
from zlbest.model.limits import MAX_OFFSET
from zlbest.model.readings import Reading
from zlbest.model.records import ShockScale
from zlbest.model.side_files import SideFiles
from zlbest.model.source import Line, Place
from zlbest.model.symbols import symbol

# Options that are not listed here change the model; those of `model` only guide Dynare's solvers.
_BLOCKS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("model", "steady_state_model", "occbin_constraints", *estimated.BLOCKS), ()),
    **dict.fromkeys(("initval", "endval", "histval"), ("all_values_required",)),
    **dict.fromkeys(("mshocks", "heteroskedastic_shocks", "estimated_params"), ("overwrite",)),
    "shocks": ("overwrite", "surprise"),
    "estimated_params_init": ("use_calibration",),
}


class Reader:
    """Accumulates what the statements of one file say; `assembly` makes a Model of it."""

    def __init__(self, lines: list[Line], file: str, files: SideFiles, reading: Reading) -> None:
        self.file, self.files, self.reading = file, files, reading
        self.scanner = Scanner(lines)
        self.declared = declarations.Declarations()
        names = self.declared.names
        self.variables, self.shocks = names["var"], names["varexo"]
        self.parameters = names["parameters"]
        self.values = ParameterSteps(file, files, self.declared)
        self.native = Native(self.scanner, self.values, self.declared.places, reading)
        self.skipper = Skipper(self.scanner, self.native, file)
        self.temporary: dict[str, Place] = {}  # names that are not declared, but are assigned
        self.taken: Container[str] = ChainMap[str, Any](self.declared.places, self.temporary)
        self.blocks: dict[str, Steps] = {"initval": [], "steady_state_model": []}
        self.equations = ModelBlock(self.declared, file)
        self.covariance = Covariance(self.shocks, self.variables, self.taken)
        self.estimated = estimated.Estimated(self.parameters, self.covariance, self._evaluate)
        self.simulation = simulation.ForesightSetup()
        self.requests = Requests()
        self.scales: list[ShockScale] = []
        self.script = f"{file.removesuffix('.mod')}_steadystate.m"
        self.linear = self.settled = False
        self.stale: dict[str, Place] = {}  # parameters that were used after `steady` or `check`

    def read(self) -> None:
        """Go through the whole file."""
        try:
            while (word := self.scanner.peek()) is not None:
                self._statement(word)
        except InputError:
            self.skipper.refuse_planner()
            raise

    def _statement(self, word: str) -> None:
        key = word.lower()
        if self.scanner.sees(r"\w+\s*=(?!=)"):
            self._assignment(word)
        elif key in declarations.KINDS:
            self.declared.read(key, self.scanner.statement())
        elif key in _BLOCKS and not self.scanner.sees(r"\w+[.{]"):
            self._block(key, self.scanner.statement())
        elif (command := self.skipper.skip(word)) is not None:
            self.skipper.passed(key, command, self._command(key, command))

    def _command(self, key: str, statement: Statement) -> bool:
        """Whether the command is put to use."""
        if self.reading is Reading.EQUATIONS_ONLY:
            return False
        options = command_options(statement)
        if key == "load_params_and_steady_state":
            if self.skipper.admits(key, statement):
                self._saved_values(statement)
            return True
        if key in simulation.COMMANDS:
            first = not self.simulation.done
            self.simulation.command(key, options, statement)
            return first
        self.settled |= key in ("steady", "check")
        if key == "steady":
            self.simulation.steady()
        elif key == "periods" and (count := re.search(r"\b[0-9]{1,5}\b", statement.text)):
            self.simulation.periods[False] = max(int(count[0]), 1)
        elif key == "histval_file" and not self.simulation.done:
            cause = "`histval_file` is not supported; give the values in `histval`"
            self.simulation.problem = str(statement.error(cause))
        return self.requests.command(key, options, statement, self.native.options)

    def _saved_values(self, statement: Statement) -> None:
        name = re.search(r"""\(\s*['"]?([^'")]+?)['"]?\s*\)""", statement.text)
        if name is None or (text := self.files.text(name[1])) is None:
            raise statement.error("the file of saved values is not beside the model")
        for number, line in enumerate(text.splitlines(), start=1):
            if not (words := line.split()):
                continue
            try:
                [value] = (as_number(float(word)) for word in words[1:])
            except ValueError:
                raise Place(name[1], number).error("expected a name and a number") from None
            if words[0] in self.parameters:
                self.values.record([(symbol(words[0]), value)], statement.place)
            elif words[0] in self.variables:
                self.blocks["initval"].append((symbol(words[0]), value))
            elif words[0] in self.shocks and (value != 0 or words[0] in self.covariance.means):
                mean = symbol(self.covariance.mean(words[0]))
                self.values.record([(mean, value)], statement.place)

    def _scope(self, statement: Statement, *more: Container[str]) -> Scope:
        def lookup(name: str, _offset: int) -> sp.Expr | None:
            if any(name in names for names in more):
                return symbol(name)
            if name in self.values.assigned and name in self.parameters:
                if self.settled and not self.skipper.computed:
                    self.stale.setdefault(name, statement.place)
                return symbol(name)
            if name == "pi" and name in self.declared.places:
                raise statement.error("'pi' has no value here")
            return None

        self.values.place = statement.place
        return Scope(statement, lookup, outside=self.values.outside)

    def _evaluate(self, statement: Statement, tree: Any) -> float:
        number = self.values.number(self._scope(statement).build(tree))
        if math.isnan(number):
            raise statement.error("this expression has no real value")
        return number

    def _assignment(self, name: str) -> None:
        if name not in self.declared.places:
            statement = self.scanner.native()
            if not (self.skipper.computed or self.native.idle):
                self.temporary[name] = self.values.unused[name] = statement.place
            self.native.read(statement)
            return
        statement = self.scanner.native() if self.skipper.computed else self.scanner.statement()
        if not self.skipper.admits(name, statement):
            return
        if name not in self.parameters:
            raise statement.error(f"'{name}' is not a parameter; give its value in `initval`")
        if statement.place in self.temporary.values():
            self.skipper.remarks.append(
                f"{self.skipper.named(name, statement)} is set, though Dynare takes that whole "
                "line for MATLAB"
            )
        value = self._scope(statement).build(statement.parse("assignment").children[1])  # type: ignore[arg-type]
        self.values.record([(symbol(name), value)], statement.place)
        self.values.set_variable(name, symbol(name))

    def _block(self, kind: str, opening: Statement) -> None:
        header = re.fullmatch(r"\w+\s*(?:\((.*)\))?\s*", opening.text, re.DOTALL)
        if header is None or (kind == "model" and re.search(r"\n\s*\(", opening.text)):
            raise opening.error(f"syntax error: a semicolon is missing after `{kind}`")
        options, body = re.findall(r"\w+", (header[1] or "").lower()), self.scanner.block(opening)
        if kind != "model" and (others := set(options) - set(_BLOCKS[kind])):
            raise opening.error(f"the option '{min(others)}' of `{kind}` is not supported")
        if kind == "model":
            self.linear |= "linear" in options
            self.equations.read(body)
        elif kind == "occbin_constraints":
            self.equations.regimes.read(body, self.equations.scope)
        elif kind == "steady_state_model":
            self._values(kind, body, self.blocks[kind])
        elif self.native.idle:
            return
        elif kind == "initval":
            if self.skipper.admits(kind, opening):
                self.simulation.initial_steady = False
                self._values(kind, body, self.blocks[kind])
        elif kind == "heteroskedastic_shocks":
            self._scales(body, "overwrite" in options)
        elif kind in estimated.BLOCKS:
            if "overwrite" in options:
                self.estimated.entries.clear()
            self.estimated.use_calibration |= "use_calibration" in options
            for statement in body:
                self.estimated.read(kind, statement)
        elif kind in ("endval", "histval"):
            self._scenario(kind, opening, options, body)
        else:
            self._shocks(kind, opening, options, body)

    def _shocks(
        self, kind: str, opening: Statement, options: list[str], body: list[Statement]
    ) -> None:
        variances, paths = simulation.split_paths(body)
        if variances and (kind == "mshocks" or "surprise" in options):
            raise variances[0].error(f"`{opening.text.strip()}` takes only `periods` and `values`")
        if paths or ("overwrite" in options and not self.simulation.done):
            self._scenario(kind, opening, options, body)
        if kind == "mshocks" or "surprise" in options or not (variances or "overwrite" in options):
            return
        in_time = self.skipper.admits(kind, opening)
        if in_time and "overwrite" in options:
            self.values.record(self.covariance.reset(), opening.place)
        for names, form, statement, tree in self.covariance.entries(variances):
            # Measurement errors belong with the priors, which often follow a first simulation.
            if in_time or names[0] in self.variables:
                steps = self.covariance.assign(names, form, self._scope(statement), tree)
                self.values.record(steps, statement.place)
            if not in_time and names[0] in self.variables:
                named = self.skipper.named(names[0], statement)
                self.skipper.remarks.append(f"the measurement error of {named} is read")

    def _scenario(
        self, kind: str, opening: Statement, options: list[str], body: list[Statement]
    ) -> None:
        """A simulation may follow another command, and then its faults spare the model."""
        if self.reading is Reading.EQUATIONS_ONLY:
            return
        plan = self.simulation
        try:
            if not self.skipper.admits(kind, opening, until_later=not plan.done):
                return
            if kind == "endval":
                plan.terminal, plan.terminal_steady = plan.terminal or [], False
                self._values(kind, body, plan.terminal)
            elif kind == "histval":
                plan.history = dict(map(self._history, body))
            else:
                shocks = plan.shocks["surprise" in options]
                if "overwrite" in options:
                    shocks.clear()
                for triple in simulation.split_paths(body)[1]:
                    for word, group in simulation.groups(triple, self.shocks, self._numbers):
                        if word != "values":
                            raise triple[2].error("`scales` belong in `heteroskedastic_shocks`")
                        shocks.append(replace(group, multiplies=kind == "mshocks"))
        except InputError as problem:
            if not self.skipper.computed:
                raise
            plan.problem = plan.problem or str(problem)

    def _as_it_stands(self, value: sp.Expr) -> sp.Expr:
        """`value` with the parameters as they are now, but for those that `steady` may set."""
        if self.files.has(self.script):
            return value
        names = self.values.assigned.keys() - {t.name for t, _ in self.blocks["steady_state_model"]}
        used = sorted((item for item in value.free_symbols if item.name in names), key=str)
        return value.xreplace({item: self.values.hold(item) for item in used})

    def _numbers(self, statement: Statement) -> list[sp.Expr]:
        try:
            scope = self._scope(statement, self.parameters)
            return [self._as_it_stands(scope.build(statement.parse("value").children[0]))]  # type: ignore[arg-type]
        except InputError:
            return self.values.array(statement)

    def _history(self, statement: Statement) -> tuple[tuple[str, int], sp.Expr]:
        parts: list[Any] = statement.parse("history_line").children
        name, scope = str(parts[0]), self._scope(statement, self.parameters)
        if name not in self.variables + self.shocks:
            raise statement.error(f"'{name}' is neither a variable nor a shock")
        if not (period := scope.build(parts[1])).is_Integer or not -MAX_OFFSET <= period <= 0:
            raise statement.error("a period in `histval` is 0 or a negative whole number")
        return (name, int(period)), self._as_it_stands(scope.build(parts[2]))

    def _scales(self, body: list[Statement], overwrite: bool) -> None:
        others, paths = simulation.split_paths(body)
        if others:
            raise others[0].error("an entry is `var NAME; periods ...;` with `values` or `scales`")
        if overwrite:
            self.scales.clear()
        for triple in paths:
            for word, group in simulation.groups(triple, self.shocks, self._numbers):
                each = len(group.values) > 1
                for first, item in enumerate(group.values, start=group.first):
                    last, value = first if each else group.last, self.values.number(item)
                    if not (first > 0 and 0 <= value < math.inf):
                        raise triple[2].error(f"{word} are finite, not negative, and from period 1")
                    scale = ShockScale(
                        group.shock, first, last, value, word == "scales", group.where
                    )
                    self.scales.append(scale)

    def _values(self, kind: str, body: list[Statement], steps: Steps) -> None:
        known = {*self.parameters, *self.shocks, *(target.name for target, _ in steps)}
        is_guess = kind != "steady_state_model"
        if is_guess:
            known.update(self.variables)  # zero until they are given
        for statement in body:
            if statement.text.startswith("["):
                raise statement.error("this calls a MATLAB function, and zlbest runs no MATLAB")
            parts: list[Any] = statement.parse("assignment").children
            name, value = str(parts[0]), self._scope(statement, known).build(parts[1])
            if is_guess and name not in self.variables + self.shocks:
                raise statement.error(f"'{name}' is not a variable")
            if name in self.shocks and (name in self.covariance.means or not value.is_zero):
                if not is_guess:
                    raise statement.error(f"give the mean of the shock '{name}' in `initval`")
                mean = symbol(self.covariance.mean(name))
                if kind == "initval":
                    self.values.record(
                        [(mean, self._from_parameters(value, steps))], statement.place
                    )
                    value = mean
            elif name not in self.declared.places:
                self.temporary.setdefault(name, statement.place)
            steps.append((symbol(name), self._as_it_stands(value) if kind == "endval" else value))
            known.add(name)

    def _from_parameters(self, value: sp.Expr, earlier: Steps) -> sp.Expr:
        """`value` with the `earlier` assignments of its block in place of variables and shocks."""
        if not any(item.name in self.variables + self.shocks for item in value.free_symbols):
            return value
        known = {symbol(name): sp.S.Zero for name in self.variables + self.shocks}
        for target, step in earlier:
            known[target] = self.values.hold(step.xreplace(known))
        return value.xreplace(known)
