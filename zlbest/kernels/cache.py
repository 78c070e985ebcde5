"""The per-user cache of machine code.

numba's own cache needs numba to be read, misses an edit to a function in another module, runs
damaged code, fails on a full disk and grows without end. Here each kernel is one file with a
checksum. A file that is missing, damaged or cannot be written costs a compilation and nothing else.
"""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numpy as np

from zlbest._paths import cache_directory

MAX_BYTES = 500_000_000


def _homes() -> Iterator[Path]:
    yield cache_directory()
    # Workers and later runs find this one again. It holds code, so it must be ours alone.
    user = os.getuid() if hasattr(os, "getuid") else 0
    with suppress(OSError):
        spare = Path(tempfile.gettempdir(), f"zlbest-{user}")
        spare.mkdir(mode=0o700, exist_ok=True)
        found = spare.lstat()
        if sys.platform == "win32" or (found.st_uid == user and not found.st_mode & 0o077):
            yield spare


@functools.cache
def kernel_directory() -> Path:
    """A folder for this LLVM and Python: in the user's cache, or else a temporary one."""
    folder = Path("kernels", f"llvmlite-{llvmlite.__version__}-{sys.implementation.cache_tag}")
    for home in _homes():
        with suppress(OSError):
            (home / folder).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=home / folder).close()
            return home / folder
    return cache_directory() / folder


@functools.cache
def _file_digest(path: str | Path) -> bytes:
    try:
        return hashlib.sha256(Path(path).read_bytes()).digest()
    except OSError:  # generated source has no file, and its name is its digest
        return str(path).encode()


@functools.cache
def _compilers() -> bytes:
    """A digest of the modules that compile, and of the version of numba, which is not imported."""
    numba = find_spec("numba")
    assert numba and numba.origin
    ours = [Path(__file__).with_stem(name) for name in ("jit", "lowering", "machine", "simd")]
    return b"".join(map(_file_digest, [*ours, Path(numba.origin).with_stem("_version")]))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def fingerprint(function: Callable[..., Any]) -> bytes:
    """A digest of all that can end up in a function's machine code.

    That is the file of each function and class that it reaches, and the value of each constant.
    """
    digest, seen = hashlib.sha256(_compilers()), set()
    waiting: list[Any] = [function]
    while waiting:
        item = waiting.pop()
        if isinstance(item, int | float | str | None):
            digest.update(repr(item).encode())
        elif isinstance(item, np.ndarray | np.generic):
            digest.update(item.tobytes())
        elif isinstance(item, tuple | range):
            waiting += item
        elif id(item) in seen or isinstance(item, ModuleType):
            continue
        elif isinstance(item, FunctionType):
            digest.update(item.__qualname__.encode() + _file_digest(item.__code__.co_filename))
            names = list(_names(item.__code__))
            found = [item.__globals__.get(name) for name in names]
            for module in [value for value in found if isinstance(value, ModuleType)]:
                if module.__name__.startswith("zlbest."):
                    found += map(vars(module).get, names)
            waiting += [*found, *(cell.cell_contents for cell in item.__closure__ or ())]
        elif isinstance(item, type) and item.__module__.startswith("zlbest."):
            digest.update(_file_digest(str(sys.modules[item.__module__].__file__)))
        elif hasattr(item, "py_func"):
            waiting.append(item.py_func)
        seen.add(id(item))
    return digest.digest()


def read(name: str) -> bytes | None:
    """What was stored under this name, if it is still whole."""
    path = kernel_directory() / f"{name}.nbc"
    try:
        content = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        path.touch()  # marks it as in use, for _prune
    return content[32:] if hashlib.sha256(content[32:]).digest() == content[:32] else None


def write(name: str, content: bytes) -> None:
    path = kernel_directory() / f"{name}.nbc"
    draft = path.with_suffix(f".{os.urandom(6).hex()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        os.replace(draft, path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
    _prune(path.parents[1])


def _prune(root: Path) -> None:
    """Remove the files used longest ago, until the rest fit in MAX_BYTES."""
    files = []
    for folder, _, names in os.walk(root):
        for name in names:
            with suppress(OSError):  # another process may be pruning too
                found = os.stat(path := os.path.join(folder, name))
                files.append((found.st_mtime, found.st_size, path))
    excess = sum(size for _, size, _ in files) - MAX_BYTES
    for _, size, path in sorted(files):
        if excess <= 0:
            break
        excess -= size
        with suppress(OSError):
            os.unlink(path)
            os.rmdir(os.path.dirname(path))  # succeeds once it is empty
