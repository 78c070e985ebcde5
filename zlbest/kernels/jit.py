"""The decorators that mark code for compilation, and calls from Python into that code.

Kernels work on blocks of `BLOCK` columns, one column for each particle or quadrature node and one
row for each quantity. Nothing is compiled before it is called, and numba is imported only to
compile, or for a kernel that needs its helpers, as `np.dot` does.
"""

import ctypes
import math
import pickle
import struct
from collections.abc import Callable
from functools import cached_property, partial
from importlib import import_module
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir

from zlbest.kernels import machine
from zlbest.kernels.simd import BLOCK as BLOCK
from zlbest.kernels.simd import FLOAT, Memory, Traced, Value, call_address, rowwise

_BITS, _NUMBER = struct.Struct("q"), struct.Struct("d")
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + 8)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + size].reshape(shape)


def _lowering() -> Any:
    return import_module("zlbest.kernels.lowering")


def _flatten(item: Any, words: list[int]) -> Any:
    """Add a word for each number and array in an argument, and give the argument's kind."""
    if isinstance(item, np.ndarray):
        words.append(id(item))
        flags = item.flags
        return item.dtype, item.ndim, "C" if flags.c_contiguous else "AF"[flags.f_contiguous]
    if isinstance(item, tuple):
        return type(item), getattr(item, "_fields", ()), *[_flatten(x, words) for x in item]
    if isinstance(item, int | np.integer | np.bool_):
        words.append(int(item))
        return bool if isinstance(item, bool | np.bool_) else int
    if isinstance(item, float | np.floating):
        words += _BITS.unpack(_NUMBER.pack(item))
        return float
    raise TypeError(f"a kernel takes numbers, arrays and tuples of them, not {type(item)}")


class Inner:
    """A function that only compiled code calls, with positional arguments."""

    def __init__(
        self, function: Callable[..., Any], allocates: bool = False, inline: bool = False
    ) -> None:
        self.py_func, self.allocates, self.inline = function, allocates, inline

    @cached_property
    def _numba_type_(self) -> Any:
        """numba asks for this when it meets the function in a kernel."""
        return _lowering().function_type(self)


class Kernel(Inner):
    """A function that Python calls too, without the GIL. It returns one number, or nothing."""

    def __init__(self, function: Callable[..., Any], allocates: bool, unroll: bool = True) -> None:
        super().__init__(function, allocates)
        self.unroll = unroll
        self._entries: dict[Any, Callable[[Any], int]] = {}

    def entry(self, kinds: Any) -> Callable[[Any], int]:
        """The machine code for arguments of these kinds."""
        if (entry := self._entries.get(kinds)) is None:
            address = machine.address(
                self.py_func, kinds, lambda: _lowering().kernel(self, kinds), self.unroll
            )
            entry = self._entries[kinds] = _ENTRY(address)
        return entry

    def foresee(self, example: Callable[[], tuple[Any, ...]]) -> None:
        """Compile on another core, for a later call with arguments of the example's kinds."""
        if not self._entries:
            machine.compile_aside(self.py_func, _flatten(example(), []))

    def __call__(self, *arguments: Any) -> Any:
        words = [0]  # the first is for the result
        entry = self.entry(_flatten(arguments, words))
        packed = ctypes.create_string_buffer(struct.pack(f"{len(words)}q", *words))
        if (form := entry(packed)) < 0:
            # numba describes an exception by the address and the length of a pickle.
            (where,) = struct.unpack_from("P", packed)
            pickled = ctypes.string_at(*struct.unpack("Pi", ctypes.string_at(where, 12)))
            kind, details, _ = pickle.loads(pickled)
            raise kind(*details or ())
        return struct.unpack_from(chr(form), packed)[0] if form else None


class BlockFunction:
    """`f(constants, inputs, outputs)`, on three pointers. It may be a `@rowwise` function.

    Other kernels call it by its address, so they are compiled once for all models.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _module(self) -> llvm.ModuleRef:
        if not isinstance(self._function, Traced):
            return _lowering().block_function(Inner(self._function, allocates=True))
        kind = ir.FunctionType(ir.VoidType(), [FLOAT.as_pointer()] * 3)
        entry = ir.Function(ir.Module(), kind, machine.ENTRY)
        builder = ir.IRBuilder(entry.append_basic_block())
        self._function.emit(builder, [Memory(pointer) for pointer in entry.args])
        builder.ret_void()
        return llvm.parse_assembly(str(entry.module))

    @cached_property
    def address(self) -> int:
        plain = getattr(self._function, "py_func", self._function)
        return machine.address(plain, "block", self._module)


block_function: Callable[..., Any] = BlockFunction
kernel: Callable[..., Any] = partial(Kernel, allocates=True)
# These allocate nothing, so they skip the counting of references. Python calls a shared
# kernel, and other kernels call an inner one.
shared_kernel: Callable[..., Any] = partial(Kernel, allocates=False)
inner: Callable[..., Any] = Inner
# A shared kernel whose loops are not unrolled. LLVM then takes 44% less time over the particle
# filter, which runs as fast; a kernel that is all short loops may run a quarter slower.
long_kernel: Callable[..., Any] = partial(Kernel, allocates=False, unroll=False)
# For calls made once a block, since passing an array takes seven or more words.
inlined: Callable[..., Any] = partial(Inner, inline=True)


@rowwise
def call_block(address: Value, constants: Memory, inputs: Memory, outputs: Memory) -> None:
    call_address(address, constants, inputs, outputs)
