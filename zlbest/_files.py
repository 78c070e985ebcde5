"""Write results so that a crash leaves no half-written file and two runs never share a folder."""

import errno
import os
import secrets
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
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
    # Nobody can have put a link under this name, and no other writer has it.
    draft = path.parent / f".zlbest-{secrets.token_hex(8)}.draft"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(exist_ok=False)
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


def move(source: Path, path: Path) -> None:
    _retrying(lambda: os.replace(source, path), path, patient=True)


def write_files(contents: Mapping[Path, bytes]) -> None:
    """No file is replaced until the drafts of all are written."""
    with ExitStack() as drafts:
        for path, content in contents.items():
            drafts.enter_context(replacing(path)).write_bytes(content)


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
        _remove_lost_drafts(folder)
        yield
    finally:
        _held.discard(claim)
        with suppress(OSError):  # Windows keeps a file that is open; left behind, it blocks nobody
            path.unlink()
        os.close(handle)


def _remove_lost_drafts(folder: Path) -> None:
    """Those of a run that was killed. A recent one may be that of a `save` in another program."""
    for draft in folder.glob(f".zlbest-{'[0-9a-f]' * 16}.draft"):
        with suppress(OSError):
            if time.time() - draft.lstat().st_mtime > 60:
                draft.unlink()


def _lock(path: Path) -> int | None:
    """A handle that holds the lock on `path`, or None if another has it."""
    while True:
        if path.is_symlink():
            raise InputError(f"{path} is a link, and zlbest needs that name; remove it")
        handle = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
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
