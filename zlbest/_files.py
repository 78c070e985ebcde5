"""Write results so that a crash leaves no half-written file, and check their format versions."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from zlbest.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to, which then takes the place of `path`."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        os.replace(draft, path)
    except OSError as problem:
        raise InputError(f"{path} cannot be written: {problem.strerror or problem}") from None
    finally:
        if os.path.exists(draft):
            draft.unlink()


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
