"""FRED's replies, kept on disk."""

import contextlib
import datetime
import hashlib
import json
import os
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from zlbest._paths import cache_directory
from zlbest._warnings import warn

FORMAT_VERSION = 1
LIFETIME_SECONDS = 12 * 3600


class Download(NamedTuple):
    retrieved: float  # Seconds since the epoch.
    observations: dict[str, float | None]  # By ISO date.

    @property
    def day(self) -> datetime.date:
        return datetime.datetime.fromtimestamp(self.retrieved, datetime.UTC).date()


def entry_path(root_url: str, series: str, vintage: datetime.date | None) -> Path:
    # The server is part of the name so that a mirror's figures never pass for FRED's.
    server = hashlib.sha256(root_url.encode()).hexdigest()[:12]
    return cache_directory() / "fred" / f"{series}-{vintage or 'latest'}-{server}.json"


def _checksum(download: Download) -> str:
    return hashlib.sha256(json.dumps(download).encode()).hexdigest()


def load(path: Path, vintage: datetime.date | None) -> Download | None:
    """The entry, unless it is absent, damaged, of another format or out of date."""
    try:
        entry = json.loads(path.read_bytes())
        download = Download(entry["retrieved"], entry["observations"])
        if entry["format"] != FORMAT_VERSION or entry["sha256"] != _checksum(download):
            return None
    except (OSError, ValueError, KeyError, TypeError):
        return None
    # A vintage can change until its day has ended in St. Louis, hours after it has in UTC.
    final = vintage is not None and (download.day - vintage).days > 1
    return download if final or 0 <= time.time() - download.retrieved < LIFETIME_SECONDS else None


def store(path: Path, download: Download) -> None:
    entry = {"format": FORMAT_VERSION, "sha256": _checksum(download), **download._asdict()}
    draft = None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        handle, draft = tempfile.mkstemp(dir=path.parent, suffix=".part")
        with os.fdopen(handle, "w", encoding="utf-8") as file:
            json.dump(entry, file)
        os.replace(draft, path)
    except OSError as error:
        if draft:
            with contextlib.suppress(OSError):
                os.unlink(draft)
        message = f"FRED's reply was not cached in {path.parent}: {error.strerror}."
        warn(message, stacklevel=2)
