"""Compilation options, and calls between kernels.

Kernels work on blocks of `BLOCK` columns, one column for each particle or quadrature node and one
row for each quantity.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from zlbest.kernels.cache import KernelCache

BLOCK = 64

# Only fused multiply-adds are allowed: the other fast-math flags would erase tests for NaN.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
_POINTER = types.CPointer(types.float64)


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + 8)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + size].reshape(shape)


def _cached(**options: Any) -> Callable[..., Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        compiled = _njit(**options)(function)
        compiled._cache = KernelCache(function)
        return compiled

    return decorate


def block_function(function: Callable[..., Any]) -> Any:
    """Compile `f(constants, inputs, outputs)`.

    Other kernels call it by its address, so they are compiled once for all models.
    """
    signature = (_POINTER, _POINTER, _POINTER), types.void
    compiled = CFunc(function, signature, {}, {"fastmath": {"contract"}, "error_model": "numpy"})
    compiled._cache = KernelCache(function)  # type: ignore[attr-defined]
    compiled.compile()
    return compiled


_njit: Any = functools.partial(numba.njit, no_cfunc_wrapper=True)
kernel = _cached(**_OPTIONS)
# These allocate nothing, so they skip the reference counts that threads would contend for. Python
# calls a shared kernel, and other kernels call an inner one.
shared_kernel = _cached(_nrt=False, **_OPTIONS)
inner = _njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)
# For calls made once a block: passing a tuple's arrays takes seven or more words each.
inlined = _njit(_nrt=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


def _call_block(_context: Any, address: Any, constants: Any, inputs: Any, outputs: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = [
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[1:], arguments[1:], strict=True)
        ]
        kind = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), pointers)

    if all(array.layout == "C" for array in (constants, inputs, outputs)):
        return types.void(address, constants, inputs, outputs), emit
    return None


call_block: Any = intrinsic(_call_block)
