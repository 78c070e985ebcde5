"""Find a model's policy rule: the equation that a promised rate takes the place of."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy as sp

from zlbest.errors import InputError
from zlbest.model import Model
from zlbest.model.compiler.codegen import array_function
from zlbest.model.compiler.program import Program
from zlbest.model.structure.ordering import isolate
from zlbest.model.symbols import Bound, dating, symbol


@dataclass(frozen=True, eq=False)
class PolicyRate:
    """The rule sets `instrument`, of which `variable` is a function, such as 400*log(R)."""

    model: Model
    variable: str
    instrument: str
    equation: int
    definition: sp.Expr

    @property
    def row(self) -> int:
        return self.model.unknowns.index(self.variable)

    @property
    def instrument_row(self) -> int:
        return self.model.unknowns.index(self.instrument)

    @property
    def bounds(self) -> list[int]:
        """Those of the model that are part of the rule, and so are set aside with it."""
        rule = self.model.equations[self.equation].residual
        return [k for k, bound in enumerate(self.model.bounds) if rule.has(bound)]

    def of_instrument(self, constants: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._evaluate(self.definition, self.instrument, constants, values)

    def to_instrument(self, constants: np.ndarray, values: np.ndarray) -> np.ndarray:
        inverse = isolate(self.definition, symbol(self.instrument), symbol(self.variable))
        if inverse is None:
            cause = f"'{self.instrument}' does not follow from '{self.variable}' in closed form"
            raise InputError(f"{self.model.name}: {cause}, so promise '{self.instrument}' itself")
        return self._evaluate(inverse, self.variable, constants, values)

    def _evaluate(
        self, formula: sp.Expr, name: str, constants: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        function = array_function(Program(), [*self.model.constants, symbol(name)], [formula])
        return function([*constants, values])[0]


def _moving(model: Model, expression: sp.Expr) -> set[sp.Symbol]:
    return expression.free_symbols - set(model.constants)


def _setting(model: Model, name: str) -> Iterator[tuple[int, sp.Expr]]:
    """The equations that have this variable, and no other of this quarter, on their left.

    A complementarity, such as 0 = min(i, i - rule), has it alone on one side of its bound.
    """
    current = set(map(symbol, model.unknowns))
    for k, equation in enumerate(model.equations):
        sides = (side for bound in equation.residual.atoms(Bound) for side in bound.args[1:])
        is_paired = not equation.left & current and any(
            _moving(model, side) == {symbol(name)} for side in sides
        )
        if is_paired or equation.left & current == {symbol(name)}:
            yield k, equation.residual


def has_shock(model: Model, residual: sp.Expr, shock: str) -> bool:
    """Whether the shock is in an equation, itself or as a process such as m = rho*m(-1) + e."""
    carriers = {shock}
    for equation in model.equations:
        names = {dating(item)[0] for item in _moving(model, equation.residual)}
        if shock in names and len(names - set(model.shocks)) == 1:
            if equation.residual == residual:
                return False
            carriers |= names - set(model.shocks)
    return any(dating(item)[0] in carriers for item in residual.free_symbols)


def _from(model: Model, variable: str) -> PolicyRate | None:
    """Follow definitions down to an equation with the lower bound or the policy shock."""
    name, definition, seen = variable, symbol(variable), set()
    shock, current = model.find_role("policy_shock"), set(map(symbol, model.unknowns))
    while name not in seen:
        seen.add(name)
        own, is_marked = list(_setting(model, name)), name == model.find_role("interest_rate")
        bounds = model.bounds if is_marked else model.bounds[:1]
        rules = [k for k, residual in own if residual.has(*bounds)]
        rules = rules or [k for k, residual in own if shock and has_shock(model, residual, shock)]
        if rules:
            return PolicyRate(model, variable, name, rules[0], definition)
        for _, residual in own:
            others = _moving(model, residual) - {symbol(name)}
            is_definition = len(others) == 1 and others <= current and not residual.has(Bound)
            if is_definition and (value := isolate(residual, symbol(name))) is not None:
                definition, name = definition.xreplace({symbol(name): value}), others.pop().name
                break
        else:
            if is_marked and len(own) == 1:
                return PolicyRate(model, variable, name, own[0][0], definition)
    return None


def default_rate(model: Model) -> PolicyRate | None:
    """The variable marked as the interest rate, or else the one that the rule sets."""
    if (marked := model.find_role("interest_rate")) in model.variables:
        return _from(model, str(marked))
    found = [rate for name in model.variables if (rate := _from(model, name))]
    found.sort(key=lambda rate: (not rate.bounds, rate.variable != rate.instrument))
    return found[0] if found else None


def policy_rate(model: Model, variable: str | None) -> PolicyRate:
    """Or an InputError, if promising this variable would not take the place of a policy rule."""
    if variable is not None:
        model.check_name(variable, "variable", model.variables)
    usual = default_rate(model)
    if (rate := usual if variable is None else _from(model, variable)) is None:
        if usual:
            cause = f"'{variable}' is not the policy rate, which is '{usual.variable}'"
            raise InputError(f"{model.name}: only the policy rate can be promised, and {cause}")
        raise InputError(
            f"{model.name}: guidance needs a policy rule, with the rate alone on its left. Give it "
            "a lower bound, or mark the rate (role='interest_rate') or the rule's shock "
            "(role='policy_shock')"
        )
    rule = model.equations[rate.equation]
    others = [equation.residual for equation in model.equations if equation is not rule]
    read = {dating(item)[0] for residual in others for item in residual.free_symbols}
    bounds = [model.bounds[k] for k in rate.bounds]
    if rate.instrument not in read or any(residual.has(*bounds) for residual in others):
        raise InputError(
            f"{model.name}: a promise replaces {rule.label}, so the other equations must take the "
            f"rate from '{rate.instrument}', and not from the rule's own terms"
        )
    return rate
