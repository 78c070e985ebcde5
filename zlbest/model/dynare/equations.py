"""The `model` block."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import sympy as sp

from zlbest.errors import InputError
from zlbest.model.dynare.declarations import Declarations, attributes
from zlbest.model.dynare.expressions import Scope
from zlbest.model.dynare.regimes import OccbinConstraints, with_mcp
from zlbest.model.dynare.scanner import Statement
from zlbest.model.model import Equation
from zlbest.model.records import Constraint
from zlbest.model.source import Place
from zlbest.model.symbols import dating, shift, symbol
from zlbest.model.timing import Shortener


class DatedEquations(NamedTuple):
    """The equations in t-1, t and t+1, with the flags of the constraints that remain."""

    equations: list[Equation]
    constraints: list[Constraint]
    auxiliary: dict[sp.Expr, str]


class ModelBlock:
    """Accumulates the equations. `has_mcp` says whether one of them is a complementarity."""

    def __init__(self, declared: Declarations, file: str) -> None:
        self.declared, self.file = declared, file
        self.variables, self.shocks = declared.names["var"], declared.names["varexo"]
        self.regimes = OccbinConstraints()
        self.has_mcp = False
        self._rows: list[tuple[Equation, Place, bool]] = []  # True for one that regimes switch
        self._locals: dict[str, sp.Expr] = {}

    def scope(self, statement: Statement) -> Scope:
        """What names mean in the model."""
        dynamic, parameters = frozenset(self.variables + self.shocks), self.declared.places

        def lookup(name: str, offset: int) -> sp.Expr | None:
            return symbol(name, offset) if name in parameters else self._locals.get(name)

        return Scope(statement, lookup, dynamic)

    def read(self, body: list[Statement]) -> None:
        """Take in the statements of a `model` block."""
        for statement in body:
            text, *condition = re.split(r"⟂|_\|_", statement.text, maxsplit=1)
            tree, scope = replace(statement, text=text).parse("model_line"), self.scope(statement)
            parts: list[Any] = tree.children
            if tree.data != "local":
                self._equation(parts, scope, condition)
            elif scope.lookup(str(parts[0]), 0) is not None:
                raise statement.error(f"the local name '{parts[0]}' is already in use")
            else:
                self._locals[str(parts[0])] = scope.build(parts[1])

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
        for condition in conditions or ([tags["mcp"]] if "mcp" in tags else []):
            equation, self.has_mcp = with_mcp(equation, condition, scope), True
        switched = "bind" in tags or "relax" in tags
        if not switched or self.regimes.add(equation, tags, statement):
            self._rows.append((equation, statement.place, switched))

    def system(self) -> DatedEquations:
        """The whole model, once its counts have been checked."""
        if not self._rows:
            raise InputError(f"{self.file}: there is no `model;` block with equations")
        if len(self._rows) != len(self.variables):
            counts = f"{len(self._rows)} equations for {len(self.variables)} variables"
            raise self._rows[0][1].error(f"the model has {counts}")
        switched, constraints = self.regimes.resolve({*self.variables, *self.shocks})
        rows = [(switched[e.label] if tagged else e, place) for e, place, tagged in self._rows]
        used = {dating(item)[0] for equation, _ in rows for item in equation.residual.free_symbols}
        for name in self.variables:
            if name not in used:
                raise self.declared.places[name].error(f"the variable '{name}' is in no equation")
        early = set(self.declared.names["predetermined_variables"])
        shortener, equations = Shortener(self.variables, self.shocks), []
        for equation, place in rows:
            left = frozenset(shift(item, -1, early) for item in equation.left)
            residual = shift(equation.residual, -1, early)
            try:
                equations.append(shortener.shorten(Equation(residual, left, equation.label)))
            except InputError as problem:
                raise place.error(str(problem)) from None
        return DatedEquations(equations + shortener.equations, constraints, shortener.definitions)
