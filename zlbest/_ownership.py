"""Which files of an output folder zlbest wrote, and for which recipe or command."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from zlbest._files import require_version, write_files

NAME = ".zlbest.json"
FORMAT_VERSION = 1
UNFINISHED = "zlbest-unfinished"  # where a new result waits until it may replace an earlier one
UNKNOWN = ""  # the owner of what a release wrote before folders had a record
CHECKPOINT, JOURNAL, POSTERIOR = ESTIMATION = "checkpoint.npz", "evaluations.npz", "posterior.nc"
RESULTS, REPORT = "results.json", "report.html"
_PLAIN_NAME = re.compile(rf"({UNFINISHED}/)?[^./\\:\0][^/\\:\0]*")


@dataclass
class Written:
    """A file that zlbest wrote.

    `digests` are those that it may have: two while it is being replaced, and none if it changes all
    through a run. `partial` says that a step of its run failed.
    """

    owner: str
    digests: list[str] = field(default_factory=list)
    partial: bool = False


@dataclass
class Ownership:
    """`folder` is the folder's name when it was written, by which a copy is told from it.

    `restarted` says that the estimation in UNFINISHED is to take the place of the folder's own.
    """

    folder: str
    files: dict[str, Written] = field(default_factory=dict)
    restarted: bool = False

    def save(self, folder: Path) -> None:
        text = json.dumps({"format_version": FORMAT_VERSION, **asdict(self)}, indent=1)
        write_files({folder / NAME: text.encode()})


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def read_ownership(folder: Path) -> Ownership:
    """With only the files that are still as zlbest left them; any other is the user's."""
    record = _recorded(folder) or Ownership(folder.name, _recognised(folder))
    record.files = {
        name: entry for name, entry in record.files.items() if is_intact(folder, name, entry)
    }
    record.restarted &= any(name.startswith(f"{UNFINISHED}/") for name in record.files)
    return record


def _recorded(folder: Path) -> Ownership | None:
    try:
        stored = json.loads(_content(folder / NAME))
        version = stored["format_version"]
        if version == FORMAT_VERSION:
            files = {
                name: Written(str(entry["owner"]), list(entry["digests"]), bool(entry["partial"]))
                for name, entry in stored["files"].items()
            }
            return Ownership(str(stored["folder"]), files, bool(stored["restarted"]))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None
    require_version(folder / NAME, version, FORMAT_VERSION)
    return None


def is_intact(folder: Path, name: str, entry: Written) -> bool:
    path = folder / name
    if not _PLAIN_NAME.fullmatch(name) or ("/" in name and path.parent.is_symlink()):
        return False
    if path.is_symlink() or not path.is_file():
        return False
    return not entry.digests or digest(_content(path)) in entry.digests


def _content(path: Path) -> bytes:
    with suppress(OSError):
        if path.is_file():
            return path.read_bytes()
    return b""


def stored_results(folder: Path) -> dict[str, Any]:
    """The folder's results.json, if zlbest wrote it."""
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        results = json.loads(_content(folder / RESULTS))
        if results["format_version"] and results["versions"]["zlbest"]:
            return results
    return {}


def _recognised(folder: Path) -> dict[str, Written]:
    """What a release wrote before folders had a record, known by its content."""
    marks = {CHECKPOINT: b"points.npy", JOURNAL: b"owner.npy"}
    if marks[CHECKPOINT] in _content(folder / CHECKPOINT):
        marks[POSTERIOR] = b"total_log_likelihood"
    if results := stored_results(folder):
        marks |= {RESULTS: b"zlbest", REPORT: b"Computed with zlbest"}
        marks |= {f"filtered_{name}.nc": b"format_version" for name in results.get("filter", ())}
        report = _content(folder / REPORT)
        for path in folder.glob("*_*.png") if "paper" in results else ():
            if f"{path.stem.replace('_', ' ', 1).title()}. ".encode() in report:  # its caption
                marks[path.name] = b"Matplotlib"
    partial, found = bool(results.get("failures")), {}
    for name, mark in marks.items():
        if mark in (content := _content(folder / name)):
            digests = [] if name in (CHECKPOINT, JOURNAL) else [digest(content)]
            found[name] = Written(UNKNOWN, digests, partial)
    return found
