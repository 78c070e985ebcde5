"""Write results so that a crash leaves no half-written file and two runs never share a folder."""

import errno
import io
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from zlbest.errors import InputError, MachineError

_LOCK = ".zlbest.lock"
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0, 2.0, 4.0)  # seconds
_held: set[tuple[int, Path]] = set()  # by thread and folder


class FileInUseError(MachineError):
    """Another program holds the file open, which on Windows keeps it from being replaced."""


@contextmanager
def replacing(path: Path, patient: bool = True) -> Iterator[Path]:
    """A draft to write to, which then takes the place of `path`.

    If another program has `path` open on Windows, a `patient` writer waits some seconds for it.
    """
    draft = path.with_name(f".{path.name}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        _retrying(lambda: os.replace(draft, path), path, patient)
    except OSError as problem:
        raise MachineError(f"{path} cannot be written: {problem.strerror or problem}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _retrying(action: Callable[[], Any], path: Path, patient: bool) -> Any:
    """Windows refuses to replace a file that is being read, and to read one being replaced."""
    for pause in _PAUSES if patient else _PAUSES[:3]:
        try:
            return action()
        except PermissionError:
            time.sleep(pause)
    raise FileInUseError(f"{path} is protected or in use; close the program that has it open")


def read_whole(path: Path) -> bytes:
    """Read a file that a run may be replacing, and let go of it at once."""
    return _retrying(path.read_bytes, path, patient=False)


def remove(path: Path) -> None:
    """Delete a file if it exists, waiting for a reader to let go of it."""
    _retrying(lambda: path.unlink(missing_ok=True), path, patient=True)


def write_netcdf(content: Any, path: Path) -> None:
    """Store an xarray Dataset or DataTree.

    The file is built in memory, since HDF5 crashes the interpreter when the disk is full.
    """
    image = io.BytesIO()
    content.to_netcdf(image, engine="h5netcdf")
    with replacing(path) as draft:
        draft.write_bytes(image.getbuffer())


def require_version(path: Path, found: object, newest: int) -> None:
    if found not in range(1, newest + 1):
        raise InputError(
            f"{path} has format version {found}, and this zlbest reads up to {newest}; upgrade it"
        )


def require_writable(folder: Path) -> None:
    """Fail before a long computation, and not after it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as problem:
        raise InputError(f"the folder {folder} cannot be made: {problem.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"the folder {folder} cannot be written to")


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Keep other runs out of `folder`, which is made if need be. The holder may hold it again.

    The claim is a lock of the operating system, so it ends with its process, however that ends.
    """
    require_writable(folder)
    claim, path = (threading.get_ident(), folder.resolve()), folder.resolve() / _LOCK
    if claim in _held:
        yield
        return
    try:
        handle = _lock(path)
    except OSError as problem:
        raise InputError(f"the folder {folder} cannot be written to: {problem.strerror}") from None
    if handle is None:
        raise InputError(f"another run is using {folder}; wait for it, or choose another folder")
    _held.add(claim)
    try:
        yield
    finally:
        _held.discard(claim)
        with suppress(OSError):  # Windows keeps a file that is open; left behind, it blocks nobody
            path.unlink()
        os.close(handle)


def _lock(path: Path) -> int | None:
    """A handle that holds the lock on `path`, or None if another has it."""
    while True:
        handle = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as problem:  # any other error is from a file system that has no locks
            if problem.errno in (errno.EAGAIN, errno.EACCES):
                os.close(handle)
                return None
        # The last holder may have removed the file between our opening and our locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(handle), path.stat()):
                return handle
        os.close(handle)


def claim_folder(folder: Path, ours: tuple[str, ...], overwrite: bool) -> None:
    """Refuse a folder that holds files matching `ours`, or remove just those if asked to."""
    require_writable(folder)
    found = sorted(path for pattern in ours for path in folder.glob(pattern))
    if found and not overwrite:
        raise InputError(
            f"{folder} holds an earlier run's output ({found[0].name}); choose another folder, or "
            "pass --overwrite"
        )
    for path in found:
        path.unlink()


def numbered_folder(base: Path, latest: bool = False) -> Path:
    """The first of base, base-2, base-3, ... that is unused, or else the last one in use."""
    used, number = base, 1
    while (path := base.with_name(f"{base.name}-{number}") if number > 1 else base).exists():
        if path.is_dir() and not any(path.iterdir()):
            return path
        used, number = path, number + 1
    return used if latest else path
