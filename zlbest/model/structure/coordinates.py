"""Find the fewest numbers through which the past affects a quarter.

A rule such as R = rho R(-1) + psi (y - y(-1)) + e reads R(-1), y(-1) and e only through their sum.
Approximating over that sum needs far fewer coefficients and loses nothing.
"""

from dataclasses import replace

import sympy as sp

from zlbest.model.model import Model
from zlbest.model.structure.ordering import Structure
from zlbest.model.symbols import Bound, dating, ordered_symbols, symbol


class _Gatherer:
    """Rewrites expressions so that sums and products of known terms become single symbols."""

    def __init__(
        self,
        known: set[sp.Symbol],
        loose: set[sp.Symbol],
        fixed: set[sp.Symbol],
        positive: set[str],
    ) -> None:
        self.known, self.loose, self.fixed, self.positive = known | fixed, loose, fixed, positive
        self.indices: dict[sp.Expr, sp.Symbol] = {}

    def rewrite(self, node: sp.Expr) -> sp.Expr:
        if len(node.free_symbols & self.loose) < 2:
            return node
        known, rest = self._sum(node)
        if len(known.free_symbols & self.loose) > 1:
            return self._index(known) + self.rewrite(rest)
        known, rest = self._product(node)
        if len(known.free_symbols & self.loose) > 1:
            return sp.exp(self._index(known)) * self.rewrite(rest)
        return node.func(*map(self.rewrite, node.args))

    def _index(self, value: sp.Expr) -> sp.Symbol:
        return self.indices.setdefault(value, symbol(f"index {len(self.indices) + 1}"))

    def _is_known(self, node: sp.Expr) -> bool:
        if node.has(Bound):  # the solver must see it, to bend the rules there
            return False
        return node.free_symbols <= self.known and not node.free_symbols <= self.fixed

    def _sum(self, node: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """(known, rest) with node = known + rest."""
        if self._is_known(node):
            return node, sp.S.Zero
        if node.is_Add:
            known, rest = zip(*map(self._sum, node.args), strict=True)
            return sp.Add(*known), sp.Add(*rest)
        if node.is_Mul:
            moving = [item for item in node.args if not item.free_symbols <= self.fixed]
            if len(moving) == 1:
                scale = sp.Mul(*(item for item in node.args if item != moving[0]))
                part, other = self._sum(moving[0])
                return scale * part, scale * other
        if isinstance(node, sp.log):
            part, other = self._product(node.args[0])
            return part, sp.log(other)
        return sp.S.Zero, node

    def _product(self, node: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """(known, rest) with node = exp(known) rest."""
        if node.is_Symbol and self._is_known(node) and dating(node)[0] in self.positive:
            return sp.log(node), sp.S.One
        if node.is_Mul:
            known, rest = zip(*map(self._product, node.args), strict=True)
            return sp.Add(*known), sp.Mul(*rest)
        if node.is_Pow and node.exp.free_symbols <= self.fixed:
            part, other = self._product(node.base)
            return node.exp * part, other**node.exp
        if isinstance(node, sp.exp):
            part, other = self._sum(node.args[0])
            return part, sp.exp(other)
        return sp.S.Zero, node


def choose_coordinates(
    model: Model, structure: Structure, positive: set[str]
) -> tuple[Structure, dict[sp.Symbol, sp.Expr]]:
    """The structure written in its coordinates, and each coordinate's definition.

    `positive` names the variables whose logarithm may be taken.
    """
    predetermined = dict(structure.predetermined)
    known = {symbol(name, -1) for name in model.states}
    known |= {*map(symbol, model.shocks), *predetermined}

    def core(ordering: Structure) -> sp.Tuple:
        return sp.Tuple(*dict(ordering.closed).values(), *(e.residual for e in ordering.conditions))

    # Next quarter needs these on their own, whatever else this quarter does with them.
    read_later = sp.Tuple(core(structure), *predetermined.values()).free_symbols
    carried = {item for item in predetermined if symbol(item.name, -1) in read_later}

    def raw(ordering: Structure) -> dict[sp.Symbol, sp.Expr]:
        needed = sp.Tuple(*(core(ordering).free_symbols & known), *carried)
        return {item: item for item in ordered_symbols(needed)}

    gatherer = _Gatherer(known, known - carried, set(model.constants), positive)
    reduced = replace(
        structure,
        closed=tuple((target, gatherer.rewrite(value)) for target, value in structure.closed),
        conditions=tuple(
            replace(e, residual=gatherer.rewrite(e.residual)) for e in structure.conditions
        ),
    )
    coordinates = {name: value for value, name in gatherer.indices.items()} | raw(reduced)
    if len(coordinates) < len(raw(structure)):
        return reduced, coordinates
    return structure, raw(structure)
