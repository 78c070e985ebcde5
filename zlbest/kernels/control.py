"""Branches, offsets and scratch rows, for `@rowwise` functions that are whole kernels."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from zlbest.kernels.machine import _processor
from zlbest.kernels.simd import BLOCK, FLOAT, INTEGER, Memory, Value, _builders, _call


def has_wide_vectors() -> bool:
    """Whether kernels are compiled for 32 registers of 512 bits."""
    return "+avx512f" in _processor()[1]


@contextmanager
def when(condition: Value) -> Iterator[None]:
    """Compile the body to run only if a single truth value holds."""
    with _builders[-1].if_then(condition.ir):
        yield


def whole(number: Value) -> Value:
    """A float that holds a count or an address, as an integer."""
    return Value(_builders[-1].fptosi(number.ir, INTEGER))


def real(count: Value) -> Value:
    return Value(_builders[-1].sitofp(count.ir, FLOAT))


def after(memory: Memory, numbers: Any) -> Memory:
    """The same array from a later number on."""
    return Memory(memory._address(numbers))


def below(memory: Memory, rows: Any) -> Memory:
    """The same block from a later row on."""
    return after(memory, rows * BLOCK)


@contextmanager
def scratch(rows: Value) -> Iterator[Memory]:
    """Rows that start on a cache line, and last as long as the body."""
    builder = _builders[-1]
    room = _call("malloc", (rows * (8 * BLOCK) + 64).ir, result=ir.IntType(8).as_pointer())
    first = (Value(builder.ptrtoint(room, INTEGER)) + 63) & -64
    yield Memory(builder.inttoptr(first.ir, FLOAT.as_pointer()))
    _call("free", room, result=ir.VoidType())
