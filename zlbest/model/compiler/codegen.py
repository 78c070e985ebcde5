"""Write a program as Python source: a scalar function, or a kernel over a block of columns.

The source holds only generated names and numbers, never text from a model file.
"""

import functools
import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy
import sympy as sp

from zlbest.kernels.elementary import exp, log
from zlbest.kernels.jit import block_function
from zlbest.kernels.simd import columns, library, rowwise, select, sqrt
from zlbest.model.compiler.program import Program
from zlbest.model.symbols import Select

_LIBRARY = ("sin", "cos", "tan", "asin", "acos", "atan", "pow")
_LINE_TERMS = 400
_TRACED_NAMES: dict[str, Any] = {
    **{name: library(name) for name in (*_LIBRARY, "erf")},
    **{item.__name__: item for item in (columns, exp, log, select, sqrt)},
    **{"inf": np.inf, "nan": np.nan, "__name__": __name__},
}
_SCALAR_NAMES = {
    **{name: getattr(np, name) for name in (*_LIBRARY, "sqrt", "exp", "log", "inf", "nan")},
    "erf": lambda x: scipy.special.erf(x),  # so that it is imported only for a model that needs it
    "select": lambda test, yes, no: np.float64(yes if test else no),
    "np": np,
}


class _Writer:
    """Emits one line an operation, each once; what depends on constants alone goes first."""

    def __init__(self, program: Program, constants: dict[Any, str], inputs: dict[Any, str]) -> None:
        self.definitions = program.definitions
        self.constants, self.inputs = constants, inputs
        self.lines: tuple[list[str], list[str]] = ([], [])
        self.by_node: dict[sp.Expr, tuple[str, bool]] = {}
        self.by_code: dict[str, str] = {}

    def line(self, code: str, varies: bool) -> tuple[str, bool]:
        if code not in self.by_code:
            self.by_code[code] = f"t{len(self.by_code)}"
            self.lines[varies].append(f"{self.by_code[code]} = {code}")
        return self.by_code[code], varies

    def emit(self, node: sp.Expr) -> tuple[str, bool]:
        """The name that holds `node`, and whether it varies from column to column."""
        if node not in self.by_node:
            self.by_node[node] = self._emit(node)
        return self.by_node[node]

    def _emit(self, node: sp.Expr) -> tuple[str, bool]:
        if node.is_number and not node.has(Select):
            return f"({float(node) if node.is_extended_real else float('nan')!r})", False
        if node in self.definitions:
            return self.emit(self.definitions[node])
        if node.is_Symbol:
            varies = node in self.inputs
            return self.line(self.inputs[node], True) if varies else (self.constants[node], False)
        if node.is_Pow:
            return self._power(*node.args)
        parts = [self.emit(argument) for argument in node.args]
        if node.is_Add or node.is_Mul:
            operator = " + " if node.is_Add else " * "
            fixed = [name for name, varies in parts if not varies]
            moving = [name for name, varies in parts if varies]
            if len(fixed) > 1:
                fixed = [self._fold(operator, fixed, False)[0]]
            return self._fold(operator, fixed + moving, True) if moving else (fixed[0], False)
        names, varies = [name for name, _ in parts], any(varies for _, varies in parts)
        if isinstance(node, Select):
            # Tested this way round, a NaN takes the first branch, which is where it came from.
            return self.line(f"select({names[0]} <= 0.0, {names[2]}, {names[1]})", varies)
        if isinstance(node, sp.Abs):
            return self.emit(Select(node.args[0], node.args[0], -node.args[0]))
        if isinstance(node, sp.sign):
            return self.emit(Select(node.args[0], 1, -1))
        if type(node).__name__ not in (*_LIBRARY, "exp", "log", "erf"):
            return self.emit(sp.nan)  # SymPy's answer where there is no real value, as in atan(1/0)
        return self.line(f"{type(node).__name__}({names[0]})", varies)

    def _fold(self, operator: str, names: list[str], varies: bool) -> tuple[str, bool]:
        """Python's compiler recurses once for each operator on a line, so long ones are split."""
        while len(names) > _LINE_TERMS:
            names = [self.line(operator.join(names[:_LINE_TERMS]), varies)[0], *names[_LINE_TERMS:]]
        return self.line(operator.join(names), varies)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> tuple[str, bool]:
        name, varies = self.emit(base)
        if exponent.is_Number and exponent < 0:
            return self.line(f"1.0 / {self._power(base, -exponent)[0]}", varies)
        if exponent.is_Integer and 0 < exponent <= 16:
            return self.line(" * ".join([name] * int(exponent)), varies)
        if exponent == sp.S.Half:
            return self.line(f"sqrt({name})", varies)
        power, power_varies = self.emit(exponent)
        if not (varies or power_varies):
            return self.line(f"pow({name}, {power})", False)
        return self.line(f"exp({power} * {self.line(f'log({name})', varies)[0]})", True)


def scalar_function(
    program: Program, arguments: Sequence[sp.Symbol], outputs: Sequence[sp.Expr]
) -> Callable[[np.ndarray], np.ndarray]:
    """An uncompiled function of one vector, for what is evaluated once a parameter draw.

    Outside its domain it returns NaN.
    """
    return _python(program, arguments, outputs, "np.array([{}], dtype=float)", _SCALAR_NAMES)


def carry_out(
    steps: Iterable[tuple[sp.Symbol, sp.Expr]], known: Mapping[str, float]
) -> dict[str, float]:
    """The values by name after the assignments in `steps`, starting from those `known`."""
    steps = list(steps)
    used = {item for _, value in steps for item in value.free_symbols}
    program, inputs = Program(), sorted((item for item in used if item.name in known), key=str)
    values = program.assign(dict.fromkeys(used - set(inputs), sp.nan), steps)
    targets = [*dict(steps)]
    function = scalar_function(program, inputs, [values[item] for item in targets])
    found = function(np.array([known[item.name] for item in inputs])).tolist()
    return {**known, **{item.name: x for item, x in zip(targets, found, strict=True)}}


def array_function(
    program: Program, arguments: Sequence[sp.Symbol], outputs: Sequence[sp.Expr]
) -> Callable[[list[Any]], list[np.ndarray]]:
    """An uncompiled function of a list of arrays that broadcast together."""
    return _python(program, arguments, outputs, "[{}]", {**_SCALAR_NAMES, "select": np.where})


def _python(
    program: Program,
    arguments: Sequence[sp.Symbol],
    outputs: Sequence[sp.Expr],
    result: str,
    names: dict[str, Any],
) -> Callable[..., Any]:
    writer = _Writer(program, {item: f"x[{k}]" for k, item in enumerate(arguments)}, {})
    # Written in order, a long chain of definitions needs no deep recursion.
    needed = {item for output in outputs for item in (sp.S.One * output).free_symbols}
    for name, value in reversed(program.definitions.items()):
        if name in needed:
            needed |= value.free_symbols
    for name in filter(needed.__contains__, program.definitions):
        writer.emit(name)
    returned = result.format(", ".join(writer.emit(sp.S.One * item)[0] for item in outputs))
    body = _indent([*writer.lines[0], f"return {returned}"], 1)
    namespace = dict(names)
    exec("@np.errstate(all='ignore')\ndef generated(x):\n" + body, namespace)
    return namespace["generated"]


def block_kernel(
    program: Program,
    constants: Sequence[sp.Symbol],
    inputs: Sequence[sp.Symbol],
    outputs: Sequence[sp.Expr],
) -> int:
    """The address of a compiled `f(constants, input rows, output rows)` over one block."""
    writer = _Writer(
        program,
        {item: f"constants[{k}]" for k, item in enumerate(constants)},
        {item: f"inputs[{k}, at]" for k, item in enumerate(inputs)},
    )
    results = [writer.emit(sp.S.One * item)[0] for item in outputs]
    stores = [f"outputs[{k}, at] = {name}" for k, name in enumerate(results)]
    head = _indent([*writer.lines[0], "for at in columns():"], 1)
    return _compile(head + _indent([*writer.lines[1], *stores] or ["pass"], 2))


@functools.cache
def _compile(body: str) -> int:
    """Compile the body of a block function, or load it from the cache, and give its address."""
    source, namespace = "def equations(constants, inputs, outputs):\n" + body, dict(_TRACED_NAMES)
    exec(compile(source, f"<{hashlib.sha256(source.encode()).hexdigest()}>", "exec"), namespace)
    return block_function(rowwise(namespace["equations"])).address


def _indent(lines: list[str], depth: int) -> str:
    return "".join("    " * depth + line + "\n" for line in lines)
