"""The per-user cache of compiled kernels.

numba's own cache misses an edit to a kernel that another module calls, runs damaged machine code,
fails on a full disk and grows without end. Here each kernel is one file with a checksum. A file
that is missing, damaged or cannot be written costs a compilation, and nothing else.
"""

import functools
import hashlib
import os
import pickle
import re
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
_IMPORT = re.compile(r"^from (zlbest[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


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
    """A folder for this numba and Python: in the user's cache, or else a temporary one."""
    folder = Path("kernels", f"numba-{numba.__version__}-{sys.implementation.cache_tag}")
    for home in _homes():
        with suppress(OSError):
            (home / folder).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=home / folder).close()
            return home / folder
    return cache_directory() / folder


@functools.cache
def _source(module: str) -> bytes:
    """Empty for a name that is no module of this package."""
    stem = PACKAGE.parent.joinpath(*module.split("."))
    for path in (stem.with_suffix(".py"), stem / "__init__.py"):
        with suppress(OSError):
            return path.read_bytes()
    return b""


@functools.cache
def _imports(module: str) -> dict[str, bool]:
    """The modules of this package that one imports, and whether it takes a CONSTANT from each."""
    found: dict[str, bool] = {}
    for source, names in _IMPORT.findall(_source(module).decode()):
        words = re.findall(r"\w+", names)
        found |= {f"{source}.{word}": True for word in words if word.islower()}
        found[source] = found.get(source, False) or any(word.isupper() for word in words)
    return {name: constant for name, constant in found.items() if _source(name)}


@functools.cache
def _ingredients(module: str) -> bytes:
    """A digest of all the source that can end up in the machine code of a module's kernels."""
    shared = {f"zlbest.kernels.{path.stem}" for path in Path(__file__).parent.glob("*.py")}
    used, seen, waiting = {module, *shared}, {module}, [module]
    while waiting:
        imports = _imports(name := waiting.pop())
        if any(b"\n@" + decorator in _source(name) for decorator in _DECORATORS):
            used |= {name, *(source for source, constant in imports.items() if constant)}
        waiting += imports.keys() - seen
        seen |= imports.keys()
    return hashlib.sha256(b"".join(_source(name) for name in sorted(used))).digest()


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
        source += _ingredients(function.__module__)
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
