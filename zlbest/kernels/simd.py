"""Arithmetic on sixteen columns at once, written as plain Python and traced into LLVM's code.

LLVM's own vectoriser takes four columns at a time, and a model's long chains of dependent
operations then leave the processor waiting. A function marked `@rowwise` runs once, during
compilation, on `Value` objects that emit vector instructions. Kernels call it like any other.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from importlib import import_module
from typing import Any

from llvmlite import ir

BLOCK, WIDTH = 64, 16
FLOAT, INTEGER = ir.DoubleType(), ir.IntType(64)
_builders: list[ir.IRBuilder] = []  # one kernel is compiled at a time


def _element(kind: ir.Type) -> ir.Type:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def _spread(value: ir.Value) -> ir.Value:
    if isinstance(value.type, ir.VectorType):
        return value
    builder, index = _builders[-1], ir.IntType(32)
    blank = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    first = builder.insert_element(blank, value, index(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(index, WIDTH), None))


def _alike(*operands: Any) -> list[ir.Value]:
    """Operands of one type: Python numbers follow the others, and scalars follow vectors."""
    known = [item.ir for item in operands if isinstance(item, Value)]
    kind = _element(known[0].type) if known else FLOAT
    values = [
        item.ir if isinstance(item, Value) else kind(float(item) if kind == FLOAT else item)
        for item in operands
    ]
    wide = any(isinstance(item.type, ir.VectorType) for item in values)
    return [_spread(item) for item in values] if wide else values


def _operator(on_floats: str, on_integers: str, reverse: bool = False) -> Callable[..., "Value"]:
    def apply(self: "Value", other: Any) -> "Value":
        a, b = _alike(other, self) if reverse else _alike(self, other)
        if _element(a.type) == FLOAT:
            return Value(getattr(_builders[-1], on_floats)(a, b, flags=("contract",)))
        return Value(getattr(_builders[-1], on_integers)(a, b))

    return apply


def _comparison(sign: str) -> Callable[..., "Value"]:
    return lambda self, other: Value(_builders[-1].fcmp_ordered(sign, *_alike(self, other)))


class Value:
    """A float, unsigned integer or truth value: one, or one for each of `WIDTH` columns."""

    def __init__(self, value: ir.Value) -> None:
        self.ir = value

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", True)
    __truediv__, __rtruediv__ = _operator("fdiv", ""), _operator("fdiv", "", True)
    __and__, __or__, __xor__ = _operator("", "and_"), _operator("", "or_"), _operator("", "xor")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")
    __lt__, __le__, __gt__, __ge__, equals = map(_comparison, ("<", "<=", ">", ">=", "=="))

    def reinterpret(self, element: ir.Type) -> "Value":
        wide = isinstance(self.ir.type, ir.VectorType)
        kind = ir.VectorType(element, WIDTH) if wide else element
        return Value(_builders[-1].bitcast(self.ir, kind))

    def fold(self, combine: Callable[["Value", "Value"], "Value"]) -> "Value":
        """Combine the columns pairwise, always in the same order."""
        builder, value, width = _builders[-1], self.ir, WIDTH
        while width := width // 2:
            mask = ir.VectorType(ir.IntType(32), width)
            picks = (ir.Constant(mask, list(range(at, at + width))) for at in (0, width))
            value = combine(*(Value(builder.shuffle_vector(value, value, p)) for p in picks)).ir
        return Value(builder.extract_element(value, INTEGER(0)))


class Count(Value):
    """As the annotation of a `@rowwise` function's result, it says that this is an integer."""


def select(condition: Value | bool, yes: Any, no: Any) -> Value:
    if isinstance(condition, bool):
        return Value(_alike(yes, no)[0 if condition else 1])
    values = _alike(yes, no)
    if isinstance(condition.ir.type, ir.VectorType):
        values = [_spread(item) for item in values]
    return Value(_builders[-1].select(condition.ir, *values))


def sqrt(x: Any) -> Value:
    (value,) = _alike(x)
    suffix = f"v{WIDTH}f64" if isinstance(value.type, ir.VectorType) else "f64"
    return Value(_call(f"llvm.sqrt.{suffix}", value))


def library(name: str) -> Callable[..., Value]:
    """A function of the C library, called for one column at a time."""

    def apply(*arguments: Any) -> Value:
        builder, values = _builders[-1], _alike(*arguments)
        result = values[0]
        if not isinstance(result.type, ir.VectorType):
            return Value(_call(name, *values))
        for k in map(INTEGER, range(WIDTH)):
            item = _call(name, *(builder.extract_element(value, k) for value in values))
            result = builder.insert_element(result, item, k)
        return Value(result)

    return apply


def _call(name: str, *values: ir.Value, result: ir.Type | None = None) -> ir.Value:
    builder = _builders[-1]
    kind = ir.FunctionType(result or values[0].type, [item.type for item in values])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, values)


class Memory:
    """A contiguous array: `a[k]` is one number; `a[row, at]` is the columns from `at` of a row."""

    def __init__(self, pointer: ir.Value, element: ir.Type = FLOAT) -> None:
        self.pointer, self.element = pointer, element

    def _kind(self, index: Any) -> ir.Type:
        return ir.VectorType(self.element, WIDTH) if isinstance(index, tuple) else self.element

    def _address(self, index: Any) -> ir.Value:
        builder = _builders[-1]
        offset = index[0] * BLOCK + index[1] if isinstance(index, tuple) else index
        offset = offset.ir if isinstance(offset, Value) else INTEGER(offset)
        address = builder.gep(self.pointer, [offset], source_etype=self.element)
        return builder.bitcast(address, self._kind(index).as_pointer())

    def __getitem__(self, index: Any) -> Value:
        return Value(_builders[-1].load(self._address(index), align=8, typ=self._kind(index)))

    def __setitem__(self, index: Any, value: Any) -> None:
        (item,) = _alike(value)
        item = _spread(item) if isinstance(index, tuple) else item
        _builders[-1].store(item, self._address(index), align=8)

    def pick(self, places: Sequence[Value]) -> Value:
        """One number for each column, from any place; faster on AMD than a gather instruction."""
        result = ir.Constant(ir.VectorType(FLOAT, WIDTH), ir.Undefined)
        for k, place in enumerate(places):
            result = _builders[-1].insert_element(result, self[place].ir, INTEGER(k))
        return Value(result)

    def prefetch(self, index: Any) -> None:
        """Ask for one number's cache line ahead of its use."""
        builder, word = _builders[-1], ir.IntType(32)
        address = builder.bitcast(self._address(index), ir.IntType(8).as_pointer())
        options = word(0), word(2), word(1)  # to read; second level; data
        _call("llvm.prefetch.p0", address, *options, result=ir.VoidType())

    def atomic_add(self, index: Any, amount: Value) -> Value:
        """Add to one integer, which other threads may be changing, and give its old value."""
        return Value(_builders[-1].atomic_rmw("add", self._address(index), amount.ir, "seq_cst"))


class Total:
    """A sum for each of `WIDTH` columns that stays in registers through a compiled loop."""

    def __init__(self, first: Value) -> None:
        builder, value = _builders[-1], _spread(first.ir)
        here = builder.block
        builder.position_at_start(builder.function.entry_basic_block)  # or a loop fills the stack
        self._slot = builder.alloca(value.type)
        builder.position_at_end(here)
        builder.store(value, self._slot)

    @property
    def value(self) -> Value:
        return Value(_builders[-1].load(self._slot))

    def add(self, term: Value) -> None:
        _builders[-1].store((self.value + term).ir, self._slot)


def repeat(count: Value) -> Iterator[Value]:
    """A compiled loop over 0, 1, ... up to `count`."""
    builder = _builders[-1]
    before, test, body, after = builder.block, *(builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.phi(count.ir.type)
    index.add_incoming(index.type(0), before)
    builder.cbranch(builder.icmp_signed("<", index, count.ir), body, after)
    builder.position_at_end(body)
    yield Value(index)
    index.add_incoming(builder.add(index, index.type(1), flags=["nsw"]), builder.block)
    builder.branch(test)
    builder.position_at_end(after)


def columns() -> Iterator[Value]:
    """A compiled loop over a block; it gives the first column of each group."""
    return (k * WIDTH for k in repeat(Value(INTEGER(BLOCK // WIDTH))))


def column_numbers(at: Value) -> Value:
    return at + Value(ir.Constant(ir.VectorType(INTEGER, WIDTH), list(range(WIDTH))))


def call_address(address: Value, *arrays: Memory) -> None:
    """Call the C function at an address, which takes arrays and returns nothing."""
    builder, pointers = _builders[-1], [item.pointer for item in arrays]
    kind = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
    builder.call(builder.inttoptr(address.ir, kind.as_pointer()), pointers)


def call_system(name: str) -> None:
    """Call a function of the operating system that takes nothing."""
    _call(name, result=ir.IntType(32))


class Traced:
    """A `@rowwise` function. Another such function calls it as plain Python."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func = function

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)

    def emit(self, builder: ir.IRBuilder, arguments: Sequence[Memory | Value]) -> Value | None:
        _builders.append(builder)
        try:
            return self.py_func(*arguments)
        finally:
            _builders.pop()

    @cached_property
    def _numba_type_(self) -> Any:
        """numba asks for this when it meets the function in a kernel."""
        return import_module("zlbest.kernels.lowering").traced_type(self)


def rowwise(function: Callable[..., Any]) -> Any:
    """Let kernels call `function`, with contiguous arrays as Memory and numbers as Value.

    It returns a float if it is annotated to return a Value, and otherwise nothing.
    """
    return Traced(function)
