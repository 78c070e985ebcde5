"""How a quarter begins under either global method: from the past and the shocks to coordinates."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from zlbest.model import Model
from zlbest.model.compiler.codegen import array_function, block_kernel
from zlbest.model.compiler.program import Program
from zlbest.model.markov import find_chain
from zlbest.model.structure.coordinates import choose_coordinates
from zlbest.model.structure.ordering import Structure
from zlbest.model.symbols import Select, bounds_in, symbol
from zlbest.solvers.steady.state import positive_variables

Values = dict[sp.Symbol, sp.Expr]


def numbered(prefix: str, count: int) -> list[sp.Symbol]:
    return [symbol(f"{prefix} {k}") for k in range(count)]


def core(structure: Structure) -> list[sp.Expr]:
    return [*dict(structure.closed).values(), *(e.residual for e in structure.conditions)]


class SystemInCoordinates:
    """`structure` is the ordering written in the coordinates, and `_rewritten` maps its bounds."""

    _constants: list[sp.Symbol]  # the model's, and then those of the method

    def __init__(self, model: Model, ordering: Structure) -> None:
        self.model, self.chain = model, find_chain(model)
        positive = set(positive_variables(model))
        self.structure, self.coordinates = choose_coordinates(model, ordering, positive)
        pairs = zip(bounds_in(core(ordering)), bounds_in(core(self.structure)), strict=True)
        self._rewritten = dict(pairs)
        self.rules, self.dimension = len(self.structure.approximated), len(self.coordinates)
        self._regime, self._branch = symbol("the regime"), symbol("the branch")
        self._past = [*(symbol(name, -1) for name in model.states), *map(symbol, model.shocks)]
        self._inputs = [*self._past, self._regime, self._branch]
        self._position = numbered("position", self.dimension)

    def _switched(self, program: Program, regime: sp.Symbol) -> Values:
        switches = self.chain.switches if self.chain else {}
        return {p: program.define(Select(regime - 0.5, p, new)) for p, new in switches.items()}

    def _enter(self, program: Program) -> Values:
        steps = [*self.structure.predetermined, *self.coordinates.items()]
        return program.assign(self._switched(program, self._regime), steps)

    @cached_property
    def position(self) -> Callable[[list[Any]], list[np.ndarray]]:
        """The coordinates, as a function of the model's constants, lags, shocks and regime."""
        program = Program()
        known = self._enter(program)
        arguments = [*self.model.constants, *self._past, self._regime]
        return array_function(program, arguments, [known[item] for item in self.coordinates])

    @cached_property
    def entering(self) -> int:
        program = Program()
        known = self._enter(program)
        position = [known[item] for item in self.coordinates]
        return block_kernel(program, self._constants, self._inputs, position)
