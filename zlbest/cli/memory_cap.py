"""Under a cap on memory (`ulimit -v` or `-d`), end with one message however the libraries fail.

Short of memory, OpenBLAS tries again for ever, LLVM and OpenMP end the process, and an import
raises nearly any error. So the command runs in a child process, and its parent has the last word.
"""

import mmap
import os
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

from zlbest.errors import ZlbestError

_MB = 1 << 20
_ROOM = 256 * _MB  # for NumPy, SciPy and their buffers (230 MB), or the largest library (LLVM)
_AMPLE, _AMPLE_PER_CORE = 4096 * _MB, 256 * _MB  # each thread of BLAS has a stack and buffers
_FULL, _STUCK_SECONDS = 2 * _MB, 3  # with no room for even its exception, Python itself can loop


@contextmanager
def guarding(arguments: list[str]) -> Iterator[None]:
    """Run the command inside, before any numerical import. With a cap, only the child enters."""
    if (last_words := _fork()) is None:
        yield
        return
    try:
        _end_with_parent()
        if arguments and arguments[0] != "data" and not {"--help", "--version"} & {*arguments}:
            _reserve_buffers()
        yield
    except Exception as problem:
        if not isinstance(problem, ZlbestError) and not _has_room():
            notes = "".join(f". {note}" for note in getattr(problem, "__notes__", ()))
            last_words.write(notes.encode(errors="replace")[: len(last_words) - 1])
            os._exit(2)
        raise
    finally:
        last_words[-1] = 1


def _fork() -> mmap.mmap | None:
    """In the child, memory that the parent reads: a note, and last a 1 if it need say nothing."""
    if sys.platform != "linux":  # no other system enforces these caps
        return None
    import resource

    # By the fields of /proc/PID/statm that they limit.
    limits = {0: resource.RLIMIT_AS, 5: resource.RLIMIT_DATA}
    caps = {field: cap for field, k in limits.items() if (cap := resource.getrlimit(k)[0]) > 0}
    if not caps:
        return None
    if min(caps.values()) < _AMPLE + _AMPLE_PER_CORE * (os.cpu_count() or 1):
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
    try:
        noise, last_words = tempfile.TemporaryFile(), mmap.mmap(-1, mmap.PAGESIZE)  # noqa: SIM115
        watched = {signal.SIGCHLD, signal.SIGINT, signal.SIGTERM}
        usual = signal.pthread_sigmask(signal.SIG_BLOCK, watched)
    except OSError:
        return None
    try:
        if child := os.fork():
            status = _watch(child, caps, watched)
            noise.seek(0)
            _conclude(status, last_words[:], noise.read(), min(caps.values()))
    except OSError:  # there may be a cap on processes too
        return None
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)
    sys.stderr = open(os.dup(2), "w", 1, sys.stderr.encoding, "backslashreplace")  # noqa: SIM115
    os.dup2(noise.fileno(), 2)
    return last_words


def _has_room() -> bool:
    try:
        mmap.mmap(-1, _ROOM, mmap.MAP_PRIVATE).close()
    except (OSError, MemoryError):
        return False
    return True


def _end_with_parent() -> None:
    import ctypes

    ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG


def _reserve_buffers() -> None:
    """Each OpenBLAS keeps the buffer of its first product, so later ones cannot wait for memory."""
    if not _has_room():
        os._exit(2)
    import numpy as np
    from scipy.linalg import blas

    square = np.ones((256, 256))
    blas.dgemm(1.0, square, square @ square)


def _watch(child: int, caps: dict[int, int], watched: set[signal.Signals]) -> int:
    """The child's exit status, or minus the signal that ended it."""
    last_room = time.monotonic()
    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        sent = signal.sigtimedwait(watched, 0.5)
        if sent and sent.si_signo != signal.SIGCHLD and sent.si_pid:  # a terminal's reaches both
            os.kill(child, sent.si_signo)
        with suppress(OSError):
            pages = Path(f"/proc/{child}/statm").read_text().split()
            if all(int(pages[k]) * mmap.PAGESIZE < cap - _FULL for k, cap in caps.items()):
                last_room = time.monotonic()
            elif time.monotonic() > last_room + _STUCK_SECONDS:
                os.kill(child, signal.SIGKILL)
    return os.waitstatus_to_exitcode(ended[1])


def _conclude(status: int, last_words: bytes, noise: bytes, cap: int) -> NoReturn:
    """`noise` is what the libraries wrote to standard error."""
    if status in (-signal.SIGINT, -signal.SIGTERM):
        os._exit(128 - status)
    if not last_words[-1]:
        message = f"Error: there is too little memory; raise the cap of {cap // _MB:,} MB (ulimit)"
        os.write(2, message.encode() + last_words.rstrip(b"\0") + b"\n")
        os._exit(2)
    os.write(2, noise)
    os._exit(status if status >= 0 else 128 - status)
