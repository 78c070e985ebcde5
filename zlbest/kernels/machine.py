"""Turn an LLVM module into machine code, store that, and load it.

Code that was just compiled is loaded exactly as it will be from the cache, and it shows one symbol
only. Were the helpers of two kernels linked by name, a kernel would call whichever copy came first.
Copies differ in which multiplications and additions are fused, so a seed would have two results.
"""

import atexit
import functools
import gc
import hashlib
import json
import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from subprocess import DEVNULL
from typing import Any

import llvmlite.binding as llvm

from zlbest.kernels import cache

ENTRY = "zlbest_entry"  # the name of the function that a module is compiled for
log = logging.getLogger("zlbest.kernels")  # each compilation is announced at the level INFO
_lock, _spent = threading.RLock(), [0.0]
_PATIENCE = 90  # seconds to wait for another process, which normally takes under ten
_loaded: dict[str, int] = {}
_aside: dict[str, subprocess.Popen[bytes]] = {}
_ASIDE = """
import gc, importlib, os, pickle, sys
gc.disable()
sys.path = sys.argv[2:]
module, name, variant = pickle.loads(bytes.fromhex(sys.argv[1]))
getattr(importlib.import_module(module), name).entry(variant)
os._exit(0)
"""


@functools.cache
def _processor() -> tuple[str, str]:
    """Its name and features. As in numba, two environment variables can replace them."""
    name = os.environ.get("NUMBA_CPU_NAME", llvm.get_host_cpu_name())
    try:
        features = "" if name == "generic" else llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return name, os.environ.get("NUMBA_CPU_FEATURES", features)


def _target() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target, (name, features) = llvm.Target.from_triple(llvm.get_process_triple()), _processor()
    reloc = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, 3, reloc, "jitdefault", jit=True)


@functools.cache
def _engine() -> llvm.ExecutionEngine:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())


def optimised(module: llvm.ModuleRef, target: llvm.TargetMachine, unroll: bool) -> llvm.ModuleRef:
    """The module with all but its entry made private, and then optimised as a whole."""
    module.triple, module.data_layout = target.triple, str(target.target_data)
    for item in (*module.functions, *module.global_variables):
        if not item.is_declaration and item.name != ENTRY and not item.name.startswith("llvm."):
            item.linkage = "internal"
    options = llvm.create_pipeline_tuning_options(speed_level=3 if unroll else 2)
    options.loop_unrolling = options.loop_interleaving = unroll
    options.loop_vectorization, options.slp_vectorization = True, False
    builder = llvm.create_pass_builder(target, options)
    builder.getModulePassManager().run(module, builder)
    return module


def _compile(build: Callable[[], llvm.ModuleRef], symbol: str, unroll: bool) -> bytes:
    """A line that lists the symbols which the code needs from outside, and then the code."""
    target, collecting = _target(), gc.isenabled()
    gc.disable()  # numba makes millions of objects, and sweeping them takes a quarter of its time
    try:
        module = optimised(build(), target, unroll)
    finally:
        if collecting:
            gc.enable()
    module.get_function(ENTRY).name = symbol
    outside = [
        item.name for item in (*module.functions, *module.global_variables) if item.is_declaration
    ]
    needed = [name for name in outside if not name.startswith("llvm.")]
    return json.dumps(needed).encode() + b"\n" + target.emit_object(module)


def _name(function: Callable[..., Any], variant: Any) -> str:
    details = repr((variant, _processor())).encode()
    key = hashlib.sha256(cache.fingerprint(function) + details).hexdigest()
    return f"{function.__name__.strip('<>')}_{key[:24]}"


def compile_aside(function: Callable[..., Any], variant: Any) -> None:
    """Have another process put a kernel in the cache. If that fails, `address` compiles it."""
    with _lock, suppress(OSError):
        name = _name(function, variant)
        if name not in _loaded and name not in _aside and cache.read(name) is None:
            log.info("compiling %s in %s", function.__name__, function.__module__)
            job = pickle.dumps((function.__module__, function.__name__, variant))
            command = [sys.executable, "-P", "-c", _ASIDE, job.hex(), *sys.path]
            _aside[name] = subprocess.Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
            atexit.register(_aside[name].kill)


def address(
    function: Callable[..., Any],
    variant: Any,
    build: Callable[[], llvm.ModuleRef],
    unroll: bool = True,
) -> int:
    """Where a function's machine code is, for one `variant` of its arguments.

    If the cache lacks it, it is compiled from the module that `build` gives.
    """
    with _lock:
        began, name = time.perf_counter(), _name(function, variant)
        if name not in _loaded:
            if name in _aside:
                with suppress(subprocess.TimeoutExpired):
                    _aside[name].wait(_PATIENCE)
            if (content := cache.read(name)) is None:
                log.info("compiling %s in %s", function.__name__, function.__module__)
                cache.write(name, content := _compile(build, name, unroll))
            needed, _, code = content.partition(b"\n")
            engine = _engine()
            # Elsewhere than on Linux, numba may have to supply the C library's functions too.
            if sys.platform != "linux" or not all(map(llvm.address_of_symbol, json.loads(needed))):
                import_module("zlbest.kernels.lowering").start_runtime()
            if lost := [item for item in json.loads(needed) if not llvm.address_of_symbol(item)]:
                raise RuntimeError(f"the kernel {name} needs {lost}, which this process lacks")
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _loaded[name] = engine.get_function_address(name)
        _spent[0] += time.perf_counter() - began
        return _loaded[name]


def seconds_compiling() -> float:
    """The time that this process has spent so far in compiling and loading kernels."""
    return _spent[0]
