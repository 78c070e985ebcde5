"""Read the statements of a .mod file into a Model."""

import math
import re
from collections import ChainMap
from collections.abc import Container
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from zlbest.errors import InputError
from zlbest.model.compiler.codegen import scalar_function
from zlbest.model.compiler.program import Program
from zlbest.model.dynare import declarations, estimated
from zlbest.model.dynare.commands import SPECIAL_VARIABLES, Skipper, listed, refuse_tags
from zlbest.model.dynare.expressions import Scope
from zlbest.model.dynare.scanner import Scanner, Statement
from zlbest.model.dynare.shocks import Covariance, Steps
from zlbest.model.model import Equation, Model
from zlbest.model.source import Line, Place
from zlbest.model.symbols import dating, resolve_bounds, shift, symbol
from zlbest.model.timing import Shortener

_BLOCKS = ("model", "steady_state_model", "initval", "shocks", *estimated.BLOCKS)
# Options that are not listed here change the model; those of `model` only guide Dynare's solvers.
_OPTIONS = {
    "initval": ("all_values_required",),
    "shocks": ("overwrite",),
    "estimated_params": ("overwrite",),
    "estimated_params_init": ("use_calibration",),
}


class Reader:
    """Accumulates what the statements of one file say."""

    def __init__(self, lines: list[Line], file: str) -> None:
        self.file = file
        self.scanner = Scanner(lines)
        self.skipper = Skipper(self.scanner, file)
        self.declared = declarations.Declarations()
        names = self.declared.names
        self.variables, self.shocks = names["var"], names["varexo"]
        self.parameters = names["parameters"]
        self.calibration: Steps = []
        self.assigned: dict[str, Place] = {}  # parameters and MATLAB variables that have a value
        self.unreadable: dict[str, InputError] = {}  # MATLAB variables whose value is not known
        self.unused: set[str] = set()
        self.temporary: dict[str, Place] = {}  # names that are not declared, but are assigned
        self.taken: Container[str] = ChainMap[str, Any](self.declared.places, self.temporary)
        self.blocks: dict[str, Steps] = {"initval": [], "steady_state_model": []}
        self.equations: list[tuple[Equation, Place]] = []
        self.locals: dict[str, sp.Expr] = {}
        self.covariance = Covariance(self.shocks, self.variables, self.taken)
        self.estimated = estimated.Estimated(self.parameters, self.covariance, self._evaluate)
        self.linear = False

    def read(self, text: str) -> Model:
        try:
            self._statements()
        except InputError:
            self.skipper.refuse_planner()
            raise
        return self._finish(text)

    def _statements(self) -> None:
        while (word := self.scanner.peek()) is not None:
            key = word.lower()
            if self.scanner.sees(r"\w+\s*=(?!=)") and word not in SPECIAL_VARIABLES:
                self._assignment(word)
            elif key in declarations.KINDS:
                self.declared.read(key, self.scanner.statement())
            elif key in _BLOCKS and not self.scanner.sees(r"\w+[.{]"):
                self._block(key, self.scanner.statement())
            else:
                self._forget(self.skipper.skip(word, self.taken))

    def _scope(self, statement: Statement, *more: Container[str]) -> Scope:
        def lookup(name: str, _offset: int) -> sp.Expr | None:
            self.unused.discard(name)
            if any(name in names for names in (*more, self.assigned)):
                return symbol(name)
            if name in self.unreadable:
                raise self.unreadable[name]
            if name == "pi" and name in self.taken:
                raise statement.error("'pi' has no value here")
            return None

        return Scope(statement, lookup)

    def _set(self, steps: Steps, statement: Statement) -> None:
        self.calibration += steps
        self.assigned |= {target.name: statement.place for target, _ in steps}

    def _evaluate(self, statement: Statement, tree: Any) -> float:
        value, program = self._scope(statement).build(tree), Program()
        if value.is_Number:
            return float(value)
        known = program.assign({}, self.calibration)
        number = scalar_function(program, [], [value.xreplace(known)])(np.zeros(0))[0]
        if math.isnan(number):
            raise statement.error("this expression has no real value")
        return float(number)

    def _assignment(self, name: str) -> None:
        declared = name in self.declared.places
        if self.skipper.computed:
            statement = self.scanner.native()
            if declared:
                self.skipper.admits(name, statement)
            else:
                self.skipper.native(name, statement, self.taken)
        elif not declared:
            self._matlab_variable(name, self.scanner.native())
        else:
            self.skipper.admits(name, statement := self.scanner.statement())
            if name not in self.parameters:
                raise statement.error(f"'{name}' is not a parameter; give its value in `initval`")
            if statement.place in self.temporary.values():
                self.skipper.remarks.append(
                    f"{name} ({statement.place.within(self.file)}) is set, though Dynare takes "
                    "that whole line for MATLAB"
                )
            self._assign(statement)

    def _assign(self, statement: Statement) -> None:
        parts: list[Any] = statement.parse("assignment").children
        self._set([(symbol(str(parts[0])), self._scope(statement).build(parts[1]))], statement)

    def _matlab_variable(self, name: str, statement: Statement) -> None:
        """A name that is not declared may help to calibrate, if we can read its value."""
        self.temporary[name] = statement.place
        problem = None
        if not self.skipper.branches:
            try:
                self._assign(replace(statement, text=re.sub(r"\.\.\..*", "", statement.text)))
                self.unused.add(name)
                return
            except InputError as error:
                problem = error
        self._forget(self.skipper.native(name, statement, self.taken), problem)

    def _forget(self, changed: tuple[str, Place] | None, problem: InputError | None = None) -> None:
        if changed is None:
            return
        name, place = changed
        error = place.error(f"'{name}' is computed in MATLAB, which zlbest does not run")
        if name in self.parameters:
            raise error
        self.assigned.pop(name, None)
        self.unused.discard(name)
        self.unreadable[name] = problem or error

    def _block(self, kind: str, opening: Statement) -> None:
        header = re.fullmatch(r"\w+\s*(?:\((.*)\))?\s*", opening.text, re.DOTALL)
        if header is None or (kind == "model" and re.search(r"\n\s*\(", opening.text)):
            raise opening.error(f"syntax error: a semicolon is missing after `{kind}`")
        options, body = re.findall(r"\w+", (header[1] or "").lower()), self.scanner.block(opening)
        if kind in ("shocks", "initval") and not self.skipper.admits(kind, opening):
            if kind == "shocks":
                self._late_measurement_errors(body)
            return
        if kind != "model" and (others := set(options) - set(_OPTIONS.get(kind, ()))):
            raise opening.error(f"the option '{min(others)}' of `{kind}` is not supported")
        if kind == "model":
            self.linear |= "linear" in options
            self._model(body)
        elif kind == "shocks":
            if "overwrite" in options:
                self._set(self.covariance.reset(), opening)
            for names, form, statement, tree in self.covariance.entries(body):
                self._set(
                    self.covariance.assign(names, form, self._scope(statement), tree), statement
                )
        elif kind in self.blocks:
            self._values(kind, body)
        else:
            if "overwrite" in options:
                self.estimated.entries.clear()
            for statement in body:
                self.estimated.read(kind, statement)

    def _late_measurement_errors(self, body: list[Statement]) -> None:
        """They belong with `varobs` and the priors, which often follow a first simulation."""
        if any(re.match(r"periods\b", item.text, re.IGNORECASE) for item in body):
            return
        for names, form, statement, tree in self.covariance.entries(body):
            if names[0] in self.variables:
                self._set(
                    self.covariance.assign(names, form, self._scope(statement), tree), statement
                )
                where = statement.place.within(self.file)
                self.skipper.remarks.append(
                    f"the measurement error of {names[0]} ({where}) is read"
                )

    def _values(self, kind: str, body: list[Statement]) -> None:
        steps = self.blocks[kind]
        known = {*self.parameters, *self.shocks, *(target.name for target, _ in steps)}
        if kind == "initval":
            known.update(self.variables)  # zero until they are given
        for statement in body:
            if statement.text.startswith("["):
                raise statement.error("this calls a MATLAB function, and zlbest runs no MATLAB")
            parts: list[Any] = statement.parse("assignment").children
            name, value = str(parts[0]), self._scope(statement, known).build(parts[1])
            if name in self.shocks and (name in self.covariance.means or not value.is_zero):
                if kind != "initval":
                    raise statement.error(f"give the mean of the shock '{name}' in `initval`")
                value = symbol(self.covariance.mean(name))
                self._set([(value, self._scope(statement).build(parts[1]))], statement)
            elif kind == "initval" and name not in self.variables + self.shocks:
                raise statement.error(f"'{name}' is not a variable")
            elif name not in self.declared.places:
                self.temporary.setdefault(name, statement.place)
            steps.append((symbol(name), value))
            known.add(name)

    def _model(self, body: list[Statement]) -> None:
        dynamic, parameters = frozenset(self.variables + self.shocks), set(self.parameters)

        def lookup(name: str, offset: int) -> sp.Expr | None:
            known = name in dynamic or name in parameters
            return symbol(name, offset) if known else self.locals.get(name)

        for statement in body:
            if "⟂" in statement.text or "_|_" in statement.text:
                refuse_tags(["mcp"], statement)
            tree, scope = statement.parse("model_line"), Scope(statement, lookup, dynamic)
            parts: list[Any] = tree.children
            if tree.data == "local":
                if lookup(str(parts[0]), 0) is not None:
                    raise statement.error(f"the local name '{parts[0]}' is already in use")
                self.locals[str(parts[0])] = scope.build(parts[1])
                continue
            tags = declarations.attributes(parts[0])
            refuse_tags([*map(str.lower, tags)], statement)
            left, right = [*map(scope.build, parts[1:]), sp.S.Zero][:2]
            if not any(dating(item)[0] in dynamic for item in (left - right).free_symbols):
                raise statement.error("this equation has no variable")
            label = tags.get("name") or f"the equation on {statement.place.within(self.file)}"
            equation = Equation(left - right, frozenset(left.free_symbols), label)
            self.equations.append((equation, statement.place))

    def _check_counts(self) -> None:
        if not self.equations:
            raise InputError(f"{self.file}: there is no `model;` block with equations")
        if len(self.equations) != len(self.variables):
            counts = f"{len(self.equations)} equations for {len(self.variables)} variables"
            raise self.equations[0][1].error(f"the model has {counts}")
        used = {dating(s)[0] for e, _ in self.equations for s in e.residual.free_symbols}
        for name in self.variables:
            if name not in used:
                raise self.declared.places[name].error(f"the variable '{name}' is in no equation")

    def _timed_equations(self) -> tuple[list[Equation], Shortener]:
        early = set(self.declared.names["predetermined_variables"])
        shortener, equations = Shortener(self.variables, self.shocks), []
        for equation, place in self.equations:
            left = frozenset(shift(item, -1, early) for item in equation.left)
            residual = shift(equation.residual, -1, early)
            try:
                equations.append(shortener.shorten(Equation(residual, left, equation.label)))
            except InputError as problem:
                raise place.error(str(problem)) from None
        return equations + shortener.equations, shortener

    def _from_priors(self) -> Steps:
        """Values for the estimated parameters that the file gives none."""
        given = {*self.assigned, *(t.name for t, _ in self.blocks["steady_state_model"])}
        given.update(target.name for target in self.covariance.covariances)
        starts = self.estimated.starts
        names = [n for n in self.estimated.entries if n not in given and math.isfinite(starts[n])]
        if names:
            self.skipper.remarks.append(f"`estimated_params` gives the value of {listed(names)}")
        return [(symbol(name), sp.Float(starts[name])) for name in names]

    def _finish(self, text: str) -> Model:
        self._check_counts()
        equations, shortener = self._timed_equations()
        observables, scaled = self.declared.names["varobs"], self.covariance.loadings()
        extra = self.covariance.parameters(observables)
        episodes = [item for item in self.shocks if "lasts" in self.declared.attributes[item]]
        for name in (*extra, *(f"stderr_{item}" for item in episodes)):
            if name in self.taken:
                place = (self.temporary | self.declared.places)[name]
                raise place.error(
                    f"zlbest gives the name '{name}' to an entry of `shocks`; rename it"
                )
        if idle := sorted(self.unused - set(self.parameters)):
            names = [f"{name} ({self.assigned[name].within(self.file)})" for name in idle]
            self.skipper.remarks.append(f"set, but neither a parameter nor used: {listed(names)}")
        calibration = (
            *((symbol(name), sp.S.Zero) for name in extra),
            *self.calibration,
            *self._from_priors(),
            *self.covariance.covariances.items(),
        )
        places = self.declared.places | self.assigned
        return Model(
            name=Path(self.file).stem,
            text=text,
            variables=tuple(self.variables),
            shocks=tuple(self.shocks),
            observables=tuple(observables),
            parameter_names=(*self.parameters, *extra),
            auxiliary=tuple(shortener.definitions.values()),
            equations=tuple(replace(e, residual=e.residual.xreplace(scaled)) for e in equations),
            calibration=calibration,
            steady_state_model=(*self.blocks["steady_state_model"], *_guesses(shortener)),
            initial_values=tuple(self.blocks["initval"]),
            linear=self.linear,
            estimated=tuple(self.estimated.entries.values()),
            attributes=self.declared.attributes,
            ranges=self.declared.ranges | extra,
            places={name: str(place) for name, place in places.items()},
            notice=self.skipper.notice(),
        )


def _guesses(shortener: Shortener) -> Steps:
    """Steady-state values of auxiliary variables, in terms that a calibration can evaluate."""
    guesses = []
    for value, name in shortener.definitions.items():
        plain = {s: symbol(dating(s)[0].removeprefix("steady ")) for s in value.free_symbols}
        guesses.append((symbol(name), resolve_bounds(value.xreplace(plain))))
    return guesses
