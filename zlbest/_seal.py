"""Check a NetCDF file before it is parsed, since HDF5 can crash on a damaged one or never return.

zlbest's files end with a digest of all their bytes, after the end that HDF5 knows of, so other
programs read them as usual. A file without one, from an earlier release or saved again by ArviZ, is
first read by a process that can be stopped.
"""

import hashlib
import io
import subprocess
import sys

from zlbest.errors import MachineError

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MARK = b"\nzlbest sha256 "
_SEAL_BYTES = len(_MARK) + 64
# Processor time, so that a busy machine refuses no good file. The 40 parameters of a medium-scale
# posterior take under 0.2 s.
_SECONDS, _SECONDS_PER_BYTE = 1.5, 5e-8
_TRIAL = """
import io, signal, sys, h5py
content = sys.stdin.buffer.read()
print("ready", flush=True)
if hasattr(signal, "setitimer"):
    signal.setitimer(signal.ITIMER_PROF, float(sys.argv[1]))
def read(_name, item):
    dict(item.attrs)
    if isinstance(item, h5py.Dataset):
        if item.nbytes > 1000 * len(content):
            sys.exit(1)
        item[()]
with h5py.File(io.BytesIO(content)) as file:
    read("", file)
    file.visititems(read)
"""


def sealed(content: bytes) -> bytes:
    return content + _MARK + hashlib.sha256(content).hexdigest().encode()


def opened(content: bytes) -> io.BytesIO:
    """The file, once it is safe to parse. A ValueError says what is wrong with it."""
    if not content.startswith(_SIGNATURE):
        raise ValueError("it is not NetCDF")
    if content[-_SEAL_BYTES:].startswith(_MARK):
        if sealed(content[:-_SEAL_BYTES]) != content:
            raise ValueError("its checksum is wrong")
    elif len(content) < _stated_length(content):
        raise ValueError("its end is missing")
    else:
        _try_apart(content)
    return io.BytesIO(content)


def _stated_length(content: bytes) -> int:
    """The end-of-file address in HDF5's superblock, whose place depends on that block's version."""
    at = {b"\0": 40, b"\1": 44}.get(content[8:9], 28)
    return int.from_bytes(content[at : at + 8], "little")


def _try_apart(content: bytes) -> None:
    seconds = _SECONDS + _SECONDS_PER_BYTE * len(content)
    # It finds h5py where this process does, and nothing in the working folder.
    script = f"import sys; sys.path[:] = {[str(path) for path in sys.path if path]!r}{_TRIAL}"
    command = [sys.executable, "-c", script, str(seconds)]
    wait = seconds + (3 if sys.platform == "win32" else 120)  # Windows has no such timer
    try:
        trial = subprocess.run(command, input=content, capture_output=True, timeout=wait)
    except subprocess.TimeoutExpired:
        raise ValueError("reading it does not end") from None
    except OSError as problem:
        raise MachineError(f"no process could be started to check the file: {problem}") from None
    if b"ready" not in trial.stdout:
        cause = trial.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise MachineError(f"the process that was to check the file did not start: {cause}")
    if trial.returncode:
        raise ValueError("HDF5 cannot read it")
