"""Compilation options, the per-user kernel cache, and calls between kernels.

Kernels work on blocks of `BLOCK` columns, one column for each particle or quadrature node and one
row for each quantity.
"""

import functools
import hashlib
import math
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from zlbest._paths import PACKAGE, cache_directory

BLOCK = 64

# Only fused multiply-adds are allowed: the other fast-math flags would erase tests for NaN.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
_POINTER = types.CPointer(types.float64)
_DECORATORS = (b"kernel", b"shared_kernel", b"inner", b"inlined", b"rowwise", b"block_function")


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + 8)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + size].reshape(shape)


@functools.cache
def kernel_directory() -> Path:
    """A writable folder named after all kernel sources.

    numba's own cache does not notice an edit to a kernel that another module calls.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(PACKAGE.rglob("*.py")):
        source = path.read_bytes()
        if path.parent == Path(__file__).parent or _has_kernels(source):
            digest.update(source)
    folder = cache_directory() / "kernels" / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="zlbest-"))
    return folder


def _has_kernels(source: bytes) -> bool:
    return any(b"\n@" + mark in source for mark in _DECORATORS)


def _cached(decorator: Callable[..., Any], *signature: Any, **options: Any) -> Callable[..., Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        # numba reads its cache location when it decorates, so users' own kernels are unaffected.
        config: Any = numba.config
        previous, config.CACHE_DIR = config.CACHE_DIR, os.fspath(kernel_directory())
        try:
            return decorator(*signature, cache=True, **options)(function)
        finally:
            config.CACHE_DIR = previous

    return decorate


_njit: Any = functools.partial(numba.njit, no_cfunc_wrapper=True)
kernel = _cached(_njit, **_OPTIONS)
# These allocate nothing, so they skip the reference counts that threads would contend for. Python
# calls a shared kernel, and other kernels call an inner one.
shared_kernel = _cached(_njit, _nrt=False, **_OPTIONS)
inner = _njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)
# For calls made once a block: passing a tuple's arrays takes seven or more words each.
inlined = _njit(_nrt=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
# A block function is `f(constants, inputs, outputs)`. Other kernels call it by its address, so
# they are compiled once for all models.
block_function = _cached(
    numba.cfunc,
    types.void(_POINTER, _POINTER, _POINTER),
    fastmath={"contract"},
    error_model="numpy",
)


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
