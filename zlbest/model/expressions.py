"""Turn parse trees into SymPy expressions, node by node; model text is never evaluated."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp
from lark import Token, Tree

from zlbest.model.scanner import Statement
from zlbest.model.symbols import Bound, Select, dating, steady

MAX_NESTING = 100
MAX_OFFSET = 100


def _standardised(x: sp.Expr, mean: sp.Expr = sp.S.Zero, sd: sp.Expr = sp.S.One) -> sp.Expr:
    return (x - mean) / sd


def _normcdf(*arguments: sp.Expr) -> sp.Expr:
    return (1 + sp.erf(_standardised(*arguments) * math.sqrt(0.5))) / 2


def _normpdf(x: sp.Expr, mean: sp.Expr = sp.S.Zero, sd: sp.Expr = sp.S.One) -> sp.Expr:
    return sp.exp(-(_standardised(x, mean, sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))


_FUNCTIONS: dict[str, tuple[Callable[..., sp.Expr], tuple[int, ...]]] = {
    **{name: (getattr(sp, name), (1,)) for name in ("exp", "log", "sqrt", "cbrt", "erf")},
    **{name: (getattr(sp, name), (1,)) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
    "ln": (sp.log, (1,)),
    "log10": (lambda x: sp.log(x) / math.log(10), (1,)),
    "abs": (lambda x: Select(x, x, -x), (1,)),
    "sign": (lambda x: Select(x, 1, Select(-x, -1, 0)), (1,)),
    "normcdf": (_normcdf, (1, 3)),
    "normpdf": (_normpdf, (1, 3)),
}
_COMPARISONS: dict[str, Callable[[sp.Expr], sp.Expr]] = {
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
    `dynamic` holds the variables and shocks, which may be dated.
    """

    statement: Statement
    lookup: Callable[[str, int], sp.Expr | None]
    dynamic: frozenset[str] = frozenset()

    def build(self, tree: Tree) -> sp.Expr:
        try:
            result = self._node(tree, 0)
        except (ArithmeticError, ValueError, TypeError) as problem:
            if type(problem).__module__.startswith("zlbest"):
                raise
            result = sp.nan
        if result.has(sp.nan, sp.zoo, sp.I):
            raise self.statement.error("this expression has no real value (a division by zero?)")
        return result

    def _node(self, tree: Tree, depth: int) -> sp.Expr:
        if depth > MAX_NESTING:
            raise self.statement.error(f"the expression is nested more than {MAX_NESTING} deep")
        tokens = [child for child in tree.children if isinstance(child, Token)]
        parts = [self._node(child, depth + 1) for child in tree.children if isinstance(child, Tree)]
        match tree.data:
            case "number":
                return _number(float(tokens[0].lower().replace("d", "e")))
            case "name":
                return self._name(tokens[0], 0)
            case "call":
                return self._call(tokens[0], parts)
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
                return _COMPARISONS[tokens[0]](parts[0] - parts[1])

    def _name(self, name: Token, offset: int) -> sp.Expr:
        found = self.lookup(str(name), offset)
        if found is not None:
            return found
        if name.lower() == "inf":
            return sp.oo
        raise self.statement.error(f"'{name}' is not declared, or has no value here", name)

    def _call(self, name: Token, arguments: list[sp.Expr]) -> sp.Expr:
        if name in self.dynamic:
            offset = arguments[0]
            if len(arguments) != 1 or not offset.is_Integer or abs(offset) > MAX_OFFSET:
                cause = f"the lead or lag of '{name}' must be a whole number up to {MAX_OFFSET}"
                raise self.statement.error(cause, name)
            return self._name(name, int(offset))
        special: dict[str, tuple[Callable[..., sp.Expr], tuple[int, ...]]] = {
            "max": (lambda a, b: self._bound(1, a, b), (2,)),
            "min": (lambda a, b: self._bound(-1, a, b), (2,)),
            "steady_state": (self._steady, (1,)),
        }
        known = (_FUNCTIONS | special).get(name.lower())
        if known is None:
            raise self.statement.error(f"'{name}' is not a variable or a supported function", name)
        function, counts = known
        if len(arguments) not in counts:
            raise self.statement.error(f"{name}() takes {counts[0]} argument(s)", name)
        if all(item.is_Number for item in arguments):
            # Floats keep SymPy from exact arithmetic, whose numbers can grow without limit.
            return _number(float(function(*(sp.Float(item) for item in arguments))))
        return function(*arguments)

    def _dated(self, expression: sp.Expr) -> list[sp.Symbol]:
        return [item for item in expression.free_symbols if dating(item)[0] in self.dynamic]

    def _bound(self, sign: int, a: sp.Expr, b: sp.Expr) -> sp.Expr:
        # The limit is the argument with fewer variables: usually a constant.
        free, limit = (a, b) if len(self._dated(a)) > len(self._dated(b)) else (b, a)
        bound = Bound(sign, free, limit)
        return bound if self._dated(free) else bound.branch()

    def _steady(self, expression: sp.Expr) -> sp.Expr:
        dated = self._dated(expression)
        return expression.xreplace({item: steady(dating(item)[0]) for item in dated})


def _number(value: float) -> sp.Expr:
    if not math.isfinite(value):
        raise OverflowError
    return sp.Integer(int(value)) if value.is_integer() and abs(value) < 1e6 else sp.Float(value)


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if base.is_Number and exponent.is_Number:
        return _number(math.pow(float(base), float(exponent)))
    if exponent.is_Rational and abs(exponent) > 16:
        exponent = sp.Float(exponent)
    return base**exponent
