"""Turn parse trees into SymPy expressions, node by node; model text is never evaluated."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import sympy as sp
from lark import Token, Tree

from zlbest.errors import InputError
from zlbest.model.dynare.scanner import Statement
from zlbest.model.limits import MAX_NESTING, MAX_OFFSET, Gauge
from zlbest.model.symbols import (
    Bound,
    Expectation,
    Select,
    dating,
    resolve_bounds,
    shift,
    steady,
    symbol,
)

_LARGEST_EXACT = 1_000_000


def _standardised(x: sp.Expr, mean: sp.Expr = sp.S.Zero, sd: sp.Expr = sp.S.One) -> sp.Expr:
    return (x - mean) / sd


def _normcdf(*arguments: sp.Expr) -> sp.Expr:
    return (1 + sp.erf(_standardised(*arguments) * math.sqrt(0.5))) / 2


def _normpdf(x: sp.Expr, mean: sp.Expr = sp.S.Zero, sd: sp.Expr = sp.S.One) -> sp.Expr:
    return sp.exp(-(_standardised(x, mean, sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))


def _tanh(positive: sp.Expr) -> sp.Expr:
    return 2 / (1 + sp.exp(-2 * positive)) - 1


def _asinh(positive: sp.Expr) -> sp.Expr:
    return sp.log(positive + sp.sqrt(positive**2 + 1))


FUNCTIONS: dict[str, tuple[Callable[..., sp.Expr], tuple[int, ...]]] = {
    **{name: (getattr(sp, name), (1,)) for name in ("exp", "log", "sqrt", "erf")},
    **{name: (getattr(sp, name), (1,)) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
    "cbrt": (lambda x: Select(x, x ** (1 / 3), -((-x) ** (1 / 3))), (1,)),
    "ln": (sp.log, (1,)),
    "log10": (lambda x: sp.log(x) / math.log(10), (1,)),
    "erfc": (lambda x: 1 - sp.erf(x), (1,)),
    "sinh": (lambda x: (sp.exp(x) - sp.exp(-x)) / 2, (1,)),
    "cosh": (lambda x: (sp.exp(x) + sp.exp(-x)) / 2, (1,)),
    "tanh": (lambda x: Select(x, _tanh(x), -_tanh(-x)), (1,)),
    "asinh": (lambda x: Select(x, _asinh(x), -_asinh(-x)), (1,)),
    "acosh": (lambda x: sp.log(x + sp.sqrt(x**2 - 1)), (1,)),
    "atanh": (lambda x: sp.log((1 + x) / (1 - x)) / 2, (1,)),
    # As in Dynare, the slope of abs at zero is zero.
    "abs": (lambda x: Select(x, x, Select(-x, -x, 0)), (1,)),
    "sign": (lambda x: Select(x, 1, Select(-x, -1, 0)), (1,)),
    "normcdf": (_normcdf, (1, 3)),
    "normpdf": (_normpdf, (1, 3)),
}
COMPARISONS: dict[str, Callable[[sp.Expr], sp.Expr]] = {
    ">": lambda gap: Select(gap, 1, 0),
    "<": lambda gap: Select(-gap, 1, 0),
    ">=": lambda gap: Select(-gap, 0, 1),
    "<=": lambda gap: Select(gap, 0, 1),
    "==": lambda gap: Select(gap, 0, Select(-gap, 0, 1)),
    "!=": lambda gap: Select(gap, 1, Select(-gap, 1, 0)),
}


@dataclass(frozen=True)
class Scope:
    """What names mean in one statement.

    `lookup(name, offset)` gives a name's expression, or None if the name is unknown there.
    `dynamic` holds the variables and shocks, which may be dated. `outside(name, arguments)`
    does the same as `lookup` for MATLAB's variables and functions.
    """

    statement: Statement
    lookup: Callable[[str, int], sp.Expr | None]
    dynamic: frozenset[str] = frozenset()
    outside: Callable[[str, list[sp.Expr]], sp.Expr | None] = lambda _name, _arguments: None
    gauge: Gauge = field(default_factory=Gauge)

    def is_dated(self, item: sp.Symbol) -> bool:
        """Whether `item` is a variable or a shock."""
        return dating(item)[0] in self.dynamic

    def build(self, tree: Tree) -> sp.Expr:
        try:
            result = self._node(tree, 0)
        except InputError:
            raise
        except (ArithmeticError, ValueError, TypeError):
            result = sp.nan
        if result.has(sp.nan, sp.zoo, sp.I, sp.AccumBounds):
            raise self.statement.error("this expression has no real value (a division by zero?)")
        return result

    def _node(self, tree: Tree, depth: int) -> sp.Expr:
        if depth > MAX_NESTING:
            raise self.statement.error(f"the expression is nested more than {MAX_NESTING} deep")
        tokens = [child for child in tree.children if isinstance(child, Token)]
        parts = [self._node(child, depth + 1) for child in tree.children if isinstance(child, Tree)]
        result = self._combine(str(tree.data), tokens, parts)
        if (excess := self.gauge.excess(result)) is not None:
            raise self.statement.error(f"the expression {excess}")
        # Exact coefficients would grow without limit under repeated products and powers.
        number, rest = result.as_coeff_Mul()
        exact = number.is_Rational and max(abs(number.p), number.q) <= _LARGEST_EXACT
        if exact or number.is_infinite or (number.is_Float and math.isfinite(number)):
            return result
        return _number(float(number)) * rest

    def _combine(self, rule: str, tokens: list[Token], parts: list[sp.Expr]) -> sp.Expr:
        match rule:
            case "number":
                return _number(float(tokens[0].lower().replace("d", "e")))
            case "name":
                return self._name(tokens[0], 0)
            case "call":
                return self._call(tokens[0], parts)
            case "expectation":
                return self._expectation(tokens[0], parts)
            case "sign":
                return -parts[0] if tokens[0] == "-" else parts[0]
            case "sum":
                signs = ["+", *tokens]
                return sp.Add(*(-p if s == "-" else p for s, p in zip(signs, parts, strict=True)))
            case "product":
                signs = ["*", *tokens]
                return sp.Mul(
                    *(1 / p if s == "/" else p for s, p in zip(signs, parts, strict=True))
                )
            case "power":
                return _power(*parts)
            case _:
                return COMPARISONS[tokens[0]](parts[0] - parts[1])

    def _name(self, name: Token, offset: int) -> sp.Expr:
        found = self.lookup(str(name), offset)
        if found is not None or (found := self.outside(str(name), [])) is not None:
            return found
        if name.lower() == "inf":
            return sp.oo
        if name == "pi" and not self.dynamic:  # outside the model block, Dynare has MATLAB's
            return sp.Float(math.pi)
        raise self.statement.error(f"'{name}' is not declared, or has no value here", name)

    def _offset(self, name: Token, arguments: list[sp.Expr]) -> int:
        offset = arguments[0]
        if len(arguments) != 1 or not offset.is_Integer or abs(offset) > MAX_OFFSET:
            cause = f"the lead or lag of '{name}' must be a whole number up to {MAX_OFFSET}"
            raise self.statement.error(cause, name)
        return int(offset)

    def _expectation(self, name: Token, parts: list[sp.Expr]) -> sp.Expr:
        if name.lower() != "expectation" or not self.dynamic:
            cause = f"syntax error: an operator or a semicolon is missing after {name}(...)"
            raise self.statement.error(cause, name)
        offset = self._offset(name, parts[:-1])
        return Expectation(offset, parts[-1]) if self._dated(parts[-1]) else parts[-1]

    def _call(self, name: Token, arguments: list[sp.Expr]) -> sp.Expr:
        if name in self.dynamic:
            return self._name(name, self._offset(name, arguments))
        special: dict[str, tuple[Callable[..., sp.Expr], tuple[int, ...]]] = {
            "max": (lambda a, b: self._bound(1, a, b), (2,)),
            "min": (lambda a, b: self._bound(-1, a, b), (2,)),
            "steady_state": (self._steady, (1,)),
            "diff": (self._difference, (1,)),
        }
        known = (FUNCTIONS | special).get(name.lower())
        if known is None and self.dynamic and self.lookup(str(name), 0) == symbol(str(name)):
            self._offset(name, arguments)
            return symbol(str(name))  # Dynare lets a parameter be dated, to no effect
        if known is None and (found := self.outside(str(name), arguments)) is not None:
            return found
        if known is None:
            raise self.statement.error(f"'{name}' is not a variable or a supported function", name)
        function, counts = known
        if len(arguments) not in counts:
            raise self.statement.error(f"{name}() takes {counts[0]} argument(s)", name)
        if not self.dynamic and name.lower() in ("steady_state", "diff"):
            raise self.statement.error(f"{name}() belongs in the model block", name)
        if all(item.is_Number for item in arguments):
            # Floats keep SymPy from exact arithmetic, whose numbers can grow without limit.
            return _number(float(function(*(sp.Float(item) for item in arguments))))
        return function(*arguments)

    def _dated(self, expression: sp.Expr) -> list[sp.Symbol]:
        return [item for item in expression.free_symbols if self.is_dated(item)]

    def _bound(self, sign: int, a: sp.Expr, b: sp.Expr) -> sp.Expr:
        # The limit is the argument with fewer variables: usually a constant.
        free, limit = (a, b) if len(self._dated(a)) > len(self._dated(b)) else (b, a)
        bound = Bound(sign, free, limit)
        return bound if self._dated(free) else bound.branch()

    def _steady(self, expression: sp.Expr) -> sp.Expr:
        dated, plain = self._dated(expression), expression.replace(Expectation, lambda _, x: x)
        rest = plain.xreplace({item: steady(dating(item)[0]) for item in dated})
        return resolve_bounds(rest)

    def _difference(self, expression: sp.Expr) -> sp.Expr:
        if expression.has(Expectation):
            raise self.statement.error("diff() of an EXPECTATION is not supported")
        return expression - shift(expression, -1, set(self.dynamic))


def _number(value: float) -> sp.Expr:
    if not math.isfinite(value):
        raise OverflowError
    return (
        sp.Integer(int(value))
        if value.is_integer() and abs(value) < _LARGEST_EXACT
        else sp.Float(value)
    )


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if base.is_Number and exponent.is_Number:
        return _number(math.pow(float(base), float(exponent)))
    if exponent.is_Rational and abs(exponent) > 16:
        exponent = sp.Float(exponent)
    if base.is_Pow and not exponent.is_Integer and not (base.exp.is_Number and base.exp % 2 == 0):
        # Both are real in the same cases. Left to itself, SymPy can take hours to decide that.
        return _power(base.base, base.exp * exponent)
    if base.atoms(sp.Pow, sp.exp) - {base}:
        # If the exponent divides by a sum, SymPy multiplies the base out in search of an imaginary
        # part. A power of -1.0 has the same value, and escapes that.
        exponent = exponent.replace(
            lambda item: item.is_Pow and item.base.is_Add and item.exp is sp.S.NegativeOne,
            lambda item: item.base**-1.0,
        )
    return base**exponent


def as_number(value: float) -> sp.Expr:
    """A float as SymPy's number, which is exact if it is small and whole."""
    return _number(value) if math.isfinite(value) else sp.Float(value)


def in_model_terms(value: sp.Expr) -> sp.Expr:
    """`value` without those of SymPy's functions that a model does not compile."""
    for kind, name in ((sp.Abs, "abs"), (sp.sign, "sign"), (sp.erfc, "erfc"), (sp.tanh, "tanh")):
        value = value.replace(kind, FUNCTIONS[name][0]) if value.has(kind) else value
    for kind, sign in ((sp.Max, 1), (sp.Min, -1)):
        if value.has(kind):
            larger = functools.partial(Bound, sign)
            value = value.replace(kind, lambda *items, f=larger: functools.reduce(f, items))
    return resolve_bounds(value)
