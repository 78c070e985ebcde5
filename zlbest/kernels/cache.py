"""The per-user cache of compiled kernels.

numba's own cache misses an edit to a kernel that another module calls, runs damaged machine code,
fails on a full disk and grows without end. Here each kernel is one file with a checksum. A file
that is missing, damaged or cannot be written costs a compilation, and nothing else.
"""

import functools
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import compiler
from numba.core.caching import NullCache
from numba.core.serialize import dumps

from zlbest._paths import PACKAGE, cache_directory

MAX_BYTES = 500_000_000
_DECORATORS = (b"kernel", b"shared_kernel", b"inner", b"inlined", b"rowwise", b"block_function")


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
    """A folder named after all kernel sources: in the user's cache, or else a temporary one."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.implementation.cache_tag}".encode())
    for path in sorted(PACKAGE.rglob("*.py")):
        source = path.read_bytes()
        if path.parent == Path(__file__).parent or any(b"\n@" + d in source for d in _DECORATORS):
            digest.update(source)
    folder = Path("kernels", digest.hexdigest()[:16])
    for home in _homes():
        with suppress(OSError):
            (home / folder).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=home / folder).close()
            return home / folder
    return cache_directory() / folder


class KernelCache(NullCache):
    """What numba asks for a function's machine code, before and after it compiles."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _path(self, signature: Any, codegen: Any) -> Path:
        function, source = self._function, b""
        with suppress(OSError):  # a generated module has no file, and is named after its source
            source = Path(function.__code__.co_filename).read_bytes()
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        names = function.__module__, function.__qualname__, str(signature), codegen.magic_tuple()
        key = hashlib.sha256(repr(names).encode() + source + dumps(cells)).hexdigest()
        return kernel_directory() / f"{function.__name__}-{key[:24]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        path = self._path(signature, context.codegen())
        try:
            content = path.read_bytes()
        except OSError:
            return None
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        with suppress(OSError):
            path.touch()  # marks it as in use, for _prune
        stored, code = pickle.loads(content[32:])
        # Two types can print alike, such as named tuples of one name from two modules.
        return compiler.CompileResult._rebuild(context, *code) if stored == signature else None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # it holds addresses of this process
            return
        path, content = self._path(signature, result.codegen), dumps((signature, result._reduce()))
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
