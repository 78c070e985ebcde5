"""Read the statements of a .mod file into a Model."""

import math
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import sympy as sp
from lark import Tree

from zlbest.errors import InputError, ZlbestWarning
from zlbest.model.estimated import read_estimated
from zlbest.model.expressions import Scope
from zlbest.model.model import Equation, EstimatedParameter, Interval, Model
from zlbest.model.scanner import Scanner, Statement
from zlbest.model.shocks import Covariance
from zlbest.model.symbols import dating, resolve_bounds, shift, steady, symbol
from zlbest.model.timing import Shortener

_DECLARATIONS = ("var", "varexo", "parameters", "varobs", "predetermined_variables")
_HARMLESS = re.compile(
    r"steady|check|resid|model_(info|diagnostics|local_variable)|write_latex_\w+|close|clear|clc"
    r"|collect_latex_files|set_dynare_seed|options_"
)
# Dynare runs a file from the top, so the model is what stands when the first of these is met.
_COMPUTING = re.compile(
    r"stoch_simul|estimation|simul|perfect_foresight_\w+|extended_path|identification|forecast"
    r"|calib_smoother|shock_decomposition|dynare_sensitivity|method_of_moments"
)
_NUMBER = r"\s*([+-]?(?:inf|[\d.]+(?:e[+-]?\d+)?))\s*"
_RANGE = re.compile(rf"[\[(]{_NUMBER},{_NUMBER}[\])]", re.IGNORECASE)


class Reader:
    """Accumulates what the statements of one file say."""

    def __init__(self, text: str, file: str) -> None:
        self.text, self.file = text, file
        self.scanner = Scanner(text, file)
        self.declared: dict[str, list[str]] = {kind: [] for kind in _DECLARATIONS}
        self.attributes: dict[str, dict[str, str]] = {}
        self.ranges: dict[str, Interval] = {}
        self.calibration: list[tuple[sp.Symbol, sp.Expr]] = []
        self.blocks: dict[str, list[tuple[sp.Symbol, sp.Expr]]] = {}
        self.equations: list[Equation] = []
        self.locals: dict[str, sp.Expr] = {}
        self.estimated: list[EstimatedParameter] = []
        self.covariance = Covariance(self.declared["varexo"], self.declared["var"])
        self.linear = False
        self.skipped: list[str] = []

    def read(self, name: str) -> Model:
        blocks: dict[str, Callable[[Statement, list[Statement]], None]] = {
            "model": self._model,
            "steady_state_model": self._values,
            "initval": self._values,
            "shocks": self._shocks,
            "estimated_params": self._estimated,
        }
        computed = False
        while (word := self.scanner.peek()) is not None:
            if computed and word not in ("varobs", "estimated_params"):
                self.skipped.append(f"{word} (line {self.scanner.rest_of_line().line})")
                continue
            if word == "@":
                raise self.scanner.rest_of_line().error("macro directives are not supported")
            statement = self.scanner.statement()
            if word in _DECLARATIONS:
                self._declare(word, statement)
            elif word in blocks:
                blocks[word](statement, self.scanner.block(statement))
            elif re.match(r"\w+\s*=", statement.text):
                self._assign(statement)
            elif _HARMLESS.fullmatch(word) or _COMPUTING.fullmatch(word):
                self.skipped.append(f"{word} (line {statement.line})")
                computed = bool(_COMPUTING.fullmatch(word))
            else:
                raise statement.error(f"'{word}' is not a statement that zlbest supports")
        model = self._finish(name)
        if self.skipped:
            more = f" and {len(self.skipped) - 6} more lines" if len(self.skipped) > 6 else ""
            notice = f"{self.file}: skipped {', '.join(self.skipped[:6])}{more}"
            warnings.warn(notice, ZlbestWarning, stacklevel=4)
        return model

    def _declare(self, kind: str, statement: Statement) -> None:
        if re.match(r"\w+\s*\(", statement.text):
            raise statement.error(f"options of `{kind}` are not supported")
        items: list[Any] = statement.parse("declaration").children[1:]
        for item in items:
            token = item.children[0]
            name = str(token)
            if kind in ("varobs", "predetermined_variables"):
                if name not in self.declared["var"] or name in self.declared[kind]:
                    raise statement.error(f"'{name}' is repeated or is not a variable", token)
            elif name in self.attributes:
                raise statement.error(f"'{name}' is declared twice; is a semicolon missing?", token)
            elif name in (*_DECLARATIONS, "model", "end"):
                raise statement.error(f"a semicolon is missing before '{name}'", token)
            else:
                self.attributes[name] = _attributes(item)
                if (text := self.attributes[name].get("range")) is not None:
                    self.ranges[name] = _interval(text, statement)
            self.declared[kind].append(name)

    def _scope(self, statement: Statement, *known: set[str]) -> Scope:
        names = set().union(*known)
        return Scope(statement, lambda name, _: symbol(name) if name in names else None)

    def _assigned(self) -> set[str]:
        return {target.name for target, _ in self.calibration}

    def _assign(self, statement: Statement) -> None:
        parts: list[Any] = statement.parse("assignment").children
        name = str(parts[0])
        if name in self.declared["var"] + self.declared["varexo"]:
            raise statement.error(f"'{name}' is not a parameter; give its value in `initval`")
        value = self._scope(statement, self._assigned()).build(parts[1])
        self.calibration.append((symbol(name), value))

    def _values(self, opening: Statement, body: list[Statement]) -> None:
        kind = opening.text.split("(")[0].strip()
        if kind not in ("initval", "steady_state_model"):
            raise opening.error("syntax error: a semicolon is missing after the block's name")
        steps = self.blocks.setdefault(kind, [])
        known = {*self.declared["parameters"], *self.declared["varexo"], *self._assigned()}
        for statement in body:
            parts: list[Any] = statement.parse("assignment").children
            name = str(parts[0])
            value = self._scope(statement, known, {t.name for t, _ in steps}).build(parts[1])
            if name in self.declared["varexo"] and not value.is_zero:
                raise statement.error(f"the shock '{name}' must have a mean of zero")
            if kind == "initval" and name not in self.declared["var"] + self.declared["varexo"]:
                raise statement.error(f"'{name}' is not a variable")
            steps.append((symbol(name), value))

    def _model(self, opening: Statement, body: list[Statement]) -> None:
        if not re.fullmatch(r"model\s*(\([^()]*\))?\s*", opening.text):
            raise opening.error("syntax error: a semicolon is missing after `model`")
        self.linear |= bool(re.search(r"\blinear\b", opening.text))
        dynamic = frozenset(self.declared["var"] + self.declared["varexo"])

        def lookup(name: str, offset: int) -> sp.Expr | None:
            known = name in dynamic or name in self.declared["parameters"]
            return symbol(name, offset) if known else self.locals.get(name)

        for statement in body:
            tree, scope = statement.parse("model_line"), Scope(statement, lookup, dynamic)
            parts: list[Any] = tree.children
            if tree.data == "local":
                if lookup(str(parts[0]), 0) is not None:
                    raise statement.error(f"the local name '{parts[0]}' is already in use")
                self.locals[str(parts[0])] = scope.build(parts[1])
                continue
            tags = _attributes(parts[0])
            for tag in ("static", "dynamic", "mcp", "bind", "relax"):
                if tag in tags:
                    raise statement.error(f"the tag '{tag}' is not supported")
            left, right = [*map(scope.build, parts[1:]), sp.S.Zero][:2]
            if not any(dating(item)[0] in dynamic for item in (left - right).free_symbols):
                raise statement.error("this equation has no variable")
            label = tags.get("name", f"the equation on line {statement.line}")
            self.equations.append(Equation(left - right, frozenset(left.free_symbols), label))

    def _shocks(self, opening: Statement, body: list[Statement]) -> None:
        if opening.text.strip() != "shocks":
            raise opening.error("options of `shocks` are not supported")
        for statement in body:
            scope = self._scope(statement, self._assigned())
            self.calibration.extend(self.covariance.read(statement, scope))

    def _estimated(self, _opening: Statement, body: list[Statement]) -> None:
        for statement in body:
            entry = read_estimated(statement, self.declared["parameters"], self.covariance)
            if any(entry.name == other.name for other in self.estimated):
                raise statement.error(f"'{entry.name}' has two priors")
            self.estimated.append(entry)

    def _finish(self, name: str) -> Model:
        variables, shocks = self.declared["var"], self.declared["varexo"]
        if not self.equations:
            raise InputError(f"{self.file}: there is no `model;` block with equations")
        if len(self.equations) != len(variables):
            counts = f"{len(self.equations)} equations for {len(variables)} variables"
            raise InputError(f"{self.file}: the model has {counts}")
        used = {dating(s)[0] for e in self.equations for s in e.residual.free_symbols}
        if unused := [item for item in variables if item not in used]:
            raise InputError(f"{self.file}: the variable '{unused[0]}' is in no equation")
        early = set(self.declared["predetermined_variables"])
        shortener = Shortener(variables, shocks)
        equations = []
        for equation in self.equations:
            left = frozenset(shift(item, -1, early) for item in equation.left)
            residual = shift(equation.residual, -1, early)
            equations.append(shortener.shorten(Equation(residual, left, equation.label)))
        scaled = self.covariance.loadings() | {steady(item): sp.S.Zero for item in shocks}
        extra = self.covariance.parameters(self.declared["varobs"])
        if clash := set(extra) & set(self.attributes):
            raise InputError(f"{self.file}: the name '{min(clash)}' is reserved")
        auxiliary = tuple(
            (symbol(item), value.xreplace({s: symbol(dating(s)[0]) for s in value.free_symbols}))
            for value, item in shortener.definitions.items()
        )
        return Model(
            name=name,
            text=self.text,
            variables=tuple(variables),
            shocks=tuple(shocks),
            observables=tuple(self.declared["varobs"]),
            parameter_names=(*self.declared["parameters"], *extra),
            auxiliary=tuple(shortener.definitions.values()),
            equations=tuple(
                replace(e, residual=e.residual.xreplace(scaled))
                for e in equations + shortener.equations
            ),
            calibration=(*((symbol(item), sp.S.Zero) for item in extra), *self.calibration),
            steady_state_model=(*self.blocks.get("steady_state_model", ()), *_guesses(auxiliary)),
            initial_values=tuple(self.blocks.get("initval", ())),
            linear=self.linear,
            estimated=tuple(self.estimated),
            attributes=self.attributes,
            ranges=self.ranges | extra,
        )


def _guesses(auxiliary: tuple[tuple[sp.Symbol, sp.Expr], ...]) -> list[tuple[sp.Symbol, sp.Expr]]:
    """Steady-state values of auxiliary variables, in terms that a calibration can evaluate."""
    guesses = []
    for target, value in auxiliary:
        plain = {s: symbol(s.name.removeprefix("steady ")) for s in value.free_symbols}
        guesses.append((target, resolve_bounds(value.xreplace(plain))))
    return guesses


def _attributes(tree: Tree) -> dict[str, str]:
    pairs = ([*map(str, item.children), "''"] for item in tree.find_data("attribute"))
    return {pair[0]: pair[1][1:-1] for pair in pairs}


def _interval(text: str, statement: Statement) -> Interval:
    match = _RANGE.fullmatch(text.strip())
    try:
        low, high = (float(match[1]), float(match[2])) if match else (math.nan, math.nan)
    except ValueError:
        low = high = math.nan
    if not low < high:
        raise statement.error(f"the range '{text}' is not an interval such as '[0, 1)'")
    return Interval(low, high, text.strip())
