"""Bounds that are written as tags: `mcp`, and `bind` and `relax` with `occbin_constraints`."""

import itertools
import re
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from zlbest.model.dynare.expressions import Scope
from zlbest.model.dynare.scanner import Statement
from zlbest.model.model import Equation
from zlbest.model.records import Condition, Constraint
from zlbest.model.source import Place
from zlbest.model.symbols import Bound, Select, dating, has_lead, ordered_symbols, shift, symbol

_MOST_CONSTRAINTS = 2  # as in Dynare


@dataclass(frozen=True)
class _Version:
    """One version of an equation, and the constraints that bind (True) or not where it holds."""

    equation: Equation
    regime: Mapping[str, bool]
    place: Place


def complementary(
    slack: sp.Expr, binding: sp.Expr, like: Equation, names: Container[str]
) -> Equation:
    """The equation min(slack, binding) = 0, as x = max(...) or x = min(...) where it can be."""
    shared = [s for s in ordered_symbols(binding) if s.name in names and slack.has(s)]
    for item in sorted(shared, key=lambda s: s not in like.left):
        if slack.has(Bound, Select) or has_lead(slack):
            break
        a, b = slack.diff(item), binding.diff(item)
        if a.is_Number and b.is_Number and a * b > 0:
            free, limit = (-x.xreplace({item: 0}) / k for x, k in ((slack, a), (binding, b)))
            return Equation(
                item - Bound(1 if a > 0 else -1, free, limit), frozenset([item]), like.label
            )
    return replace(like, residual=Bound(-1, slack, binding))


def with_mcp(equation: Equation, text: str, scope: Scope, early: set[str]) -> Equation:
    """Dynare's mixed complementarity: the residual may be positive where the variable is at its
    lower limit, and negative where it is at its upper limit.

    A variable among the `early` ones is predetermined, so the limit is on its value at t+1.
    """
    pieces = re.split(r"([<>])=?", text)
    statement = scope.statement
    terms = [
        scope.build(replace(statement, text=x).parse("value").children[0]) for x in pieces[::2]
    ]  # type: ignore[arg-type]
    dated = [k for k, x in enumerate(terms) if any(map(scope.is_dated, x.free_symbols))]
    if len(terms) not in (2, 3) or len(dated) != 1 or not terms[dated[0]].is_Symbol:
        raise statement.error(f"the condition '{text.strip()}' is not of the form 'rate > 0'")
    if len(terms) == 3 and (dated != [1] or pieces[1] != pieces[3]):
        raise statement.error(f"the condition '{text.strip()}' is not of the form '0 < rate < 9'")
    variable = shift(terms[dated[0]], 1, early)
    for k, limit in enumerate(terms):
        if k != dated[0] and limit.is_finite is not False:
            is_lower = (pieces[1] == "<") == (k < dated[0])
            sign = 1 if is_lower else -1
            pair = sign * equation.residual, sign * (variable - limit)
            equation = complementary(*pair, equation, scope.dynamic)
            if not is_lower and isinstance(equation.residual, Bound):
                turned = Bound(1, -pair[0], -pair[1])
                equation = replace(equation, residual=turned)
    return equation


class OccbinConstraints:
    """The constraints of `occbin_constraints`, and the equations that they switch."""

    def __init__(self) -> None:
        self.constraints: dict[str, Constraint] = {}
        self.versions: dict[str, list[_Version]] = {}
        self.remarks: list[str] = []

    def add(self, equation: Equation, tags: Mapping[str, str], statement: Statement) -> bool:
        """Note an equation with `bind` or `relax`, and say whether it is the first of its name."""
        if not tags.get("name"):
            raise statement.error("an equation with `bind` or `relax` needs a `name` tag too")
        bind, relax = (re.findall(r"[^\s,]+", tags.get(key, "")) for key in ("bind", "relax"))
        if set(bind) & set(relax) or not bind + relax:
            raise statement.error("`bind` and `relax` must name different constraints")
        regime = dict.fromkeys(bind, True) | dict.fromkeys(relax, False)
        versions = self.versions.setdefault(tags["name"], [])
        versions.append(_Version(equation, regime, statement.place))
        return len(versions) == 1

    def read(self, body: list[Statement], scope: Callable[[Statement], Scope]) -> None:
        """Take in the statements of an `occbin_constraints` block."""
        entries: list[tuple[str, Statement, dict[str, Condition]]] = []
        for statement in body:
            if name := re.fullmatch(r"""name\s*(['"])(\w+)\1\s*""", statement.text, re.IGNORECASE):
                entries.append((name[2], statement, {}))
                continue
            word = re.match(r"(error_)?(bind|relax)\b", statement.text, re.IGNORECASE)
            if word is None or not entries or word[0].lower() in entries[-1][2]:
                raise statement.error("a constraint is `name 'NAME'; bind ...; relax ...;`")
            if not word[1]:  # the errors only choose among paths that do not converge
                rest = replace(statement, text=statement.text[word.end() :])
                entries[-1][2][word[2].lower()] = _condition(scope(rest))
        for label, statement, sides in entries:
            if label in self.constraints or "bind" not in sides:
                raise statement.error(f"the constraint '{label}' is repeated or has no `bind`")
            if len(self.constraints) == _MOST_CONSTRAINTS:
                raise statement.error("OccBin takes at most two constraints")
            bind = sides["bind"]
            relax = sides.get("relax", Condition(-bind.excess, not bind.strict))
            flag, where = symbol(f"binds {label}"), str(statement.place)
            self.constraints[label] = Constraint(label, flag, bind, relax, where)

    def resolve(self, variables: Container[str]) -> tuple[dict[str, Equation], list[Constraint]]:
        """Each switched equation by name, and the constraints whose flags remain in them.

        None remains if every constraint is a complementarity, which is then a max or min.
        """
        tables = {name: self._table(name) for name in self.versions}
        used = {c for versions in self.versions.values() for x in versions for c in x.regime}
        for name in self.constraints.keys() - used:
            raise self._place(name).error(f"no equation has the tag bind='{name}'")
        bounded = {name: self._bounded(name, variables) for name in self.versions}
        found = {name: equation for name, equation in bounded.items() if equation is not None}
        if len(found) == len(bounded) == len(self.constraints):
            return found, []
        self.remarks.clear()
        flags = [constraint.flag for constraint in self.constraints.values()]

        def switch(table: dict[tuple[bool, ...], Equation], chosen: tuple[bool, ...]) -> sp.Expr:
            if len(chosen) == len(flags):
                return table[chosen].residual
            return Select(flags[len(chosen)], *(switch(table, (*chosen, x)) for x in (True, False)))

        slack = (False,) * len(flags)
        switched = {n: replace(x[slack], residual=switch(x, ())) for n, x in tables.items()}
        return switched, list(self.constraints.values())

    def _place(self, name: str) -> Place:
        file, _, line = self.constraints[name].where.rpartition(", line ")
        return Place(file, int(line))

    def _table(self, name: str) -> dict[tuple[bool, ...], Equation]:
        versions, table = self.versions[name], {}
        for version in versions:
            if unknown := version.regime.keys() - self.constraints.keys():
                raise version.place.error(f"'{min(unknown)}' is not in `occbin_constraints`")
        for binding in itertools.product((False, True), repeat=len(self.constraints)):
            regime = dict(zip(self.constraints, binding, strict=True))
            found = [item for item in versions if item.regime.items() <= regime.items()]
            if len(found) != 1:
                case = " and ".join(
                    f"{c} {'binds' if x else 'is slack'}" for c, x in regime.items()
                )
                cause = f"the equation '{name}' has {len(found)} versions where {case}"
                raise versions[0].place.error(cause)
            table[binding] = found[0].equation
        return table

    def _bounded(self, name: str, variables: Container[str]) -> Equation | None:
        """With the residuals R (slack) and B (binding), the pair is min(b R, a B) = 0 if
        `bind` reads a B < 0 wherever R = 0, and `relax` reads b R < 0 wherever B = 0."""
        versions = self.versions[name]
        labels = {label for item in versions for label in item.regime}
        if len(labels) != 1:
            return None
        constraint = self.constraints[label := labels.pop()]
        slack, binding = sorted(versions, key=lambda item: item.regime[label])
        residuals = slack.equation.residual, binding.equation.residual
        a = _weight(-constraint.bind.excess, *residuals[::-1], variables)
        b = _weight(-constraint.relax.excess, *residuals, variables)
        if a is None or b is None:
            return None
        sides = constraint.bind.excess, constraint.relax.excess
        if not all(term.is_Atom for side in sides for term in _terms(side, variables)):
            self.remarks.append(
                f"the piecewise-linear method linearises the conditions of '{label}', which "
                "Dynare does not, so a spell can differ by a quarter"
            )
        return complementary(b * residuals[0], a * residuals[1], slack.equation, variables)


def _condition(scope: Scope) -> Condition:
    tree: Any = scope.statement.parse("value").children[0]
    if tree.data != "comparison" or tree.children[1] not in ("<", "<=", ">", ">="):
        raise scope.statement.error("a condition compares two sides with <, <=, > or >=")
    left, sign, right = tree.children
    excess = (scope.build(left) - scope.build(right)) * (1 if ">" in sign else -1)
    if any(dating(item)[1] for item in excess.free_symbols) or excess.has(Bound):
        raise scope.statement.error("a condition can have no lead, lag, max or min")
    return Condition(excess, "=" not in sign)


def _terms(expression: sp.Expr, variables: Container[str]) -> dict[sp.Expr, sp.Expr]:
    """The coefficient of each distinct function of the variables; that of 1 is the rest."""
    dated = [item for item in expression.free_symbols if dating(item)[0] in variables]
    terms: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(expression):
        factor, rest = term.as_independent(*dated, as_Add=False) if dated else (term, sp.S.One)
        for key, value in (_terms(rest, variables) if rest.is_Add else {rest: 1}).items():
            terms[key] = terms.get(key, 0) + factor * value
    return terms


def _weight(
    target: sp.Expr, wanted: sp.Expr, other: sp.Expr, variables: Container[str]
) -> sp.Expr | None:
    """The number w, not zero, for which target - w * wanted is a multiple of `other`."""
    w, k = sp.Dummy(), sp.Dummy()
    columns = [_terms(item, variables) for item in (target, wanted, other)]
    keys = sorted({key for column in columns for key in column}, key=str)
    rows = [[sp.nsimplify(x.get(key, 0), rational=True) for x in columns] for key in keys]
    found = sp.linsolve([sp.expand(a - w * b - k * c) for a, b, c in rows], w, k)
    weight = next((solution[0] for solution in found), sp.S.Zero)
    return weight if weight.is_Number and weight != 0 else None
