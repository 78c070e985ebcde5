"""The `model` block."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import sympy as sp

from zlbest.errors import InputError
from zlbest.model.dynare.declarations import Declarations, attributes
from zlbest.model.dynare.expressions import Scope
from zlbest.model.dynare.regimes import OccbinConstraints, with_mcp
from zlbest.model.dynare.scanner import Statement
from zlbest.model.limits import LONGEST_LOCAL
from zlbest.model.model import Equation
from zlbest.model.readings import Reading
from zlbest.model.records import Constraint
from zlbest.model.source import Place
from zlbest.model.symbols import Bound, Expectation, dating, has_lead, shift, symbol
from zlbest.model.timing import Shortener


class DatedEquations(NamedTuple):
    """The equations in t-1, t and t+1, with the flags of the constraints that remain."""

    equations: list[Equation]
    constraints: list[Constraint]
    auxiliary: dict[str, sp.Expr]


class ModelBlock:
    """Accumulates the equations. `tagged` says whether a tag gives one of them a bound.

    Without `tags` those bounds are left out, as most of Dynare's commands leave them.
    """

    def __init__(self, declared: Declarations, file: str, reading: Reading, tags: bool) -> None:
        self.declared, self.file, self.tags = declared, file, tags
        self.in_order = reading >= Reading.IN_ORDER
        self.variables, self.shocks = declared.names["var"], declared.names["varexo"]
        self.regimes = OccbinConstraints()
        self.tagged = self.has_mcp = self.has_diff = False
        self._rows: list[tuple[Equation, Place, bool]] = []  # True for one that regimes switch
        self._locals: dict[str, sp.Expr] = {}
        self._long: dict[str, tuple[sp.Expr, Place]] = {}  # locals that are variables of their own

    def scope(self, statement: Statement) -> Scope:
        """What names mean in the model."""
        dynamic, parameters = (
            frozenset([*self.variables, *self.shocks, *self._long]),
            self.declared.places,
        )

        def lookup(name: str, offset: int) -> sp.Expr | None:
            return symbol(name, offset) if name in parameters else self._locals.get(name)

        return Scope(statement, lookup, dynamic)

    def read(self, body: Iterable[Statement]) -> None:
        """Take in the statements of a `model` block."""
        for statement in body:
            text, *condition = re.split(r"⟂|_\|_", statement.text, maxsplit=1)
            tree, scope = replace(statement, text=text).parse("model_line"), self.scope(statement)
            parts: list[Any] = tree.children
            self.has_diff |= bool(re.search(r"\bdiff\s*\(", text))
            if tree.data != "local":
                self._equation(parts, scope, condition)
            elif scope.lookup(str(parts[0]), 0) is not None:
                raise statement.error(f"the local name '{parts[0]}' is already in use")
            else:
                self._locals[str(parts[0])] = self._local(
                    str(parts[0]), scope.build(parts[1]), scope
                )

    def _local(self, name: str, value: sp.Expr, scope: Scope) -> sp.Expr:
        """A long local becomes a variable, so that a chain of them is never written out.

        One with a lead cannot: its own equation would put an expectation round it.
        """
        is_long = self.in_order and scope.gauge.size(value) > LONGEST_LOCAL
        if not is_long or value.has(Bound, Expectation) or has_lead(value):
            return value
        self._long[f"local {name}"] = value, scope.statement.place
        return symbol(f"local {name}")

    def _equation(self, parts: list[Any], scope: Scope, conditions: list[str]) -> None:
        statement = scope.statement
        tags = {name.lower(): value for name, value in attributes(parts[0]).items()}
        for tag in {"static", "dynamic"} & tags.keys():
            cause = "give the steady state in `steady_state_model`"
            raise statement.error(f"the tag '{tag}' is not supported; {cause}")
        left, right = [*map(scope.build, parts[1:]), sp.S.Zero][:2]
        if not any(map(scope.is_dated, (left - right).free_symbols)):
            raise statement.error("this equation has no variable")
        label = tags.get("name") or f"the equation on {statement.place.within(self.file)}"
        equation = Equation(left - right, frozenset(left.free_symbols), label)
        conditions = conditions or ([tags["mcp"]] if "mcp" in tags else [])
        switched = "bind" in tags or "relax" in tags
        self.has_mcp |= bool(conditions)
        self.tagged |= bool(conditions) or switched
        if not self.tags:
            if "bind" not in tags:
                self._rows.append((equation, statement.place, False))
            return
        early = self.declared.names["predetermined_variables"] if self.in_order else []
        for condition in conditions:
            equation = with_mcp(equation, condition, scope, set(early))
        if not switched or self.regimes.add(equation, tags, statement):
            self._rows.append((equation, statement.place, switched))

    def system(self, has_planner: bool = False) -> DatedEquations:
        """The whole model, once its counts have been checked; a planner checks them itself."""
        if not self._rows:
            raise InputError(f"{self.file}: there is no `model;` block with equations")
        if len(self._rows) != len(self.variables) and not has_planner:
            counts = f"{len(self._rows)} equations for {len(self.variables)} variables"
            raise self._rows[0][1].error(f"the model has {counts}")
        switched, constraints = self.regimes.resolve({*self.variables, *self.shocks})
        rows = [(switched[e.label] if tagged else e, place) for e, place, tagged in self._rows]
        written = [e.residual for e, _ in rows] + [value for value, _ in self._long.values()]
        used = {dating(item)[0] for value in written for item in value.free_symbols}
        for name in self.variables:
            if name not in used:
                raise self.declared.places[name].error(f"the variable '{name}' is in no equation")
        early = set(self.declared.names["predetermined_variables"])
        shortener, equations = Shortener(self.variables, self.shocks), []
        for name, (value, place) in self._long.items():
            label = f"the {name} on {place.within(self.file)}"
            try:
                shortener.define(name, shift(value, -1, early), label)
            except InputError as problem:
                raise place.error(str(problem)) from None
        for equation, place in rows:
            left = frozenset(shift(item, -1, early) for item in equation.left)
            residual = shift(equation.residual, -1, early)
            try:
                equations.append(shortener.shorten(Equation(residual, left, equation.label)))
            except InputError as problem:
                raise place.error(str(problem)) from None
        return DatedEquations(equations + shortener.equations, constraints, shortener.values)
