"""Evaluations kept on disk, so that the search and the correction survive a crash.

Both depend on the seed alone. A resumed run therefore goes through them again from the start, and
finds here every evaluation that it had already made.
"""

import hashlib
import io
import time
import zipfile
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from zlbest._files import FileInUseError, read_whole, replacing
from zlbest._ownership import JOURNAL
from zlbest.estimation.runtime.workers import Pool
from zlbest.progress import Progress

NAME = JOURNAL
FORMAT_VERSION = 1
SAVE_SECONDS = 2.0
DAMAGE = OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error


def read_archive(path: Path) -> dict[str, np.ndarray]:
    """The arrays of a .npz file, whose checksums are tested before any array is parsed."""
    with zipfile.ZipFile(io.BytesIO(read_whole(path))) as archive:
        # Damage to the index could otherwise name a method whose library has errors of its own.
        if any(item.compress_type > zipfile.ZIP_DEFLATED for item in archive.infolist()):
            raise ValueError("its index is wrong")
        if archive.testzip() is not None:
            raise ValueError("a checksum is wrong")
        return {n[:-4]: np.lib.format.read_array(archive.open(n)) for n in archive.namelist()}


class Journal:
    """`owner` names the request and the code. A file with another owner, or damaged, is ignored."""

    def __init__(self, pool: Pool, progress: Progress, path: Path | None = None, owner: str = ""):
        self.pool, self.progress, self._path = pool, progress, path
        self._owner = f"{FORMAT_VERSION} {owner}"
        self._known: dict[int, np.ndarray] = {}
        self._due = 0.0
        if path is not None:
            with suppress(FileInUseError, *DAMAGE):
                stored = read_archive(path)
                if stored["owner"] == self._owner:
                    results = np.split(stored["results"], stored["ends"][:-1])
                    self._known = dict(zip(stored["keys"].tolist(), results, strict=True))

    def map(
        self, stage: str, label: str, function: Callable[[Any], Any], items: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        """The vector of numbers that `function`, known by `label`, gives for each item."""
        keys = [
            int.from_bytes(hashlib.blake2b(label.encode() + item.tobytes(), digest_size=8).digest())
            for item in items
        ]
        new = {key: item for key, item in zip(keys, items, strict=True) if key not in self._known}
        results = self.pool.each(function, list(new.values()))
        done = len(items) - len(new)
        self.progress(stage, done, len(items))
        for key, result in zip(new, results, strict=True):
            self._known[key] = np.array(result, float)
            if time.monotonic() > self._due:
                self._save()
            self.progress(stage, done := done + 1, len(items))
        return [self._known[key] for key in keys]

    def _save(self) -> None:
        began = time.monotonic()
        if self._path is not None:
            with (
                suppress(FileInUseError),
                replacing(self._path, patient=False) as draft,
                draft.open("wb") as file,
            ):
                np.savez(
                    file,
                    owner=self._owner,
                    keys=np.array(list(self._known), np.uint64),
                    ends=np.cumsum([len(result) for result in self._known.values()]),
                    results=np.concatenate(list(self._known.values())),
                )
        self._due = next_save(began)

    def discard(self) -> None:
        """Forget what a checkpoint or a posterior has made needless."""
        self._known = {}
        if self._path is not None:
            with suppress(OSError):
                self._path.unlink()


def next_save(began: float) -> float:
    """When to save again after a save that `began` then: saving takes at most 5% of the time."""
    now = time.monotonic()
    return now + max(SAVE_SECONDS, 20 * (now - began))
