"""A run's output folder, in which only what zlbest wrote is ever replaced, and only at the end."""

import itertools
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from zlbest import _ownership
from zlbest._files import holding, move, remove, write_files
from zlbest._ownership import (
    CHECKPOINT,
    ESTIMATION,
    JOURNAL,
    REPORT,
    RESULTS,
    UNFINISHED,
    UNKNOWN,
    Written,
    digest,
    is_intact,
    read_ownership,
)
from zlbest._warnings import warn
from zlbest.errors import InputError

REPORT_FILES = RESULTS, REPORT


def default_folder(
    base: Path, owner: str, again: bool, inherits: Callable[[Path], bool] = lambda _: False
) -> Path:
    """The first of base, base-2, ... that is unused; to run `again`, the last that is `owner`'s.

    `inherits` says whether a folder from before there were records is the owner's.
    """
    if again and base.parent.is_dir():
        pattern = re.compile(rf"{re.escape(base.name)}(?:-([0-9]+))?")
        matches = filter(None, map(pattern.fullmatch, os.listdir(base.parent)))
        for _, name in sorted(((int(found[1] or 1), found[0]) for found in matches), reverse=True):
            if _belongs_to(owner, base.with_name(name), inherits):
                return base.with_name(name)
    numbered = (base.with_name(f"{base.name}-{number}") for number in itertools.count(2))
    paths = itertools.chain([base], (path for path in numbered if not has_namesake(path)))
    return next(path for path in paths if _is_unused(path))


def has_namesake(folder: Path) -> bool:
    """Whether a recipe or a model beside `folder` would take it for its own output."""
    return any(os.path.isfile(f"{folder}{suffix}") for suffix in (".toml", ".mod"))


def _is_unused(path: Path) -> bool:
    return not path.is_symlink() and not (path.exists() and (path.is_file() or any(path.iterdir())))


def _belongs_to(owner: str, folder: Path, inherits: Callable[[Path], bool]) -> bool:
    record = read_ownership(folder)
    owners = {entry.owner for entry in record.files.values()}
    if RESULTS in record.files:
        owners = {record.files[RESULTS].owner}
    return record.folder == folder.name and (
        owners == {owner} or (owners == {UNKNOWN} and inherits(folder))
    )


class OutputFolder:
    """What `output_folder` gives. A run `add`s its files and then calls `finish`."""

    def __init__(self, path: Path, owner: str, named: bool, overwrite: bool, resume: bool) -> None:
        self.path, self.owner, self.resume = path, owner, resume
        self._named, self._overwrite = named, overwrite
        self._record = read_ownership(path)
        self._added: dict[str, bytes] = {}
        self._worked_on: set[str] = set()
        self._restarts = resume and self._record.restarted
        self._before = dict(self._record.files)

    def __fspath__(self) -> str:
        return str(self.path)

    def _admit(self, writes: Collection[str]) -> None:
        """Refuse, before any work, a run that could not write these files at its end."""
        files = self._record.files
        for name in writes:
            self._require_ours(name)
        clashes = {name: files[name].owner for name in writes if name in files}
        others = {name: by for name, by in clashes.items() if by not in (self.owner, UNKNOWN)}
        # A checkpoint tells for itself whether it is the start of the estimation that is asked for.
        continues = self.resume and CHECKPOINT in clashes
        if others and not (self._named and (self._overwrite or continues)):
            name, by = next(iter(others.items()))
            raise InputError(
                f"{self.path} holds the output of `zlbest {by}` ({name}); choose another folder"
                + ", or name it with --out and pass --overwrite" * (self.owner != "estimate")
            )
        if clashes and not (self._overwrite or self.resume):
            raise InputError(
                f"{self.path} holds an earlier estimation; resume it, or choose another folder"
                if self.owner == "estimate"
                else f"{self.path} holds an earlier run's output ({min(clashes)}); choose another "
                "folder, or pass --overwrite"
            )
        self._restarts |= self._overwrite and bool(clashes)
        if files:
            self._require_own_subfolder()
        for name in writes:
            self._require_ours(f"{UNFINISHED}/{name}")

    def _is_foreign(self, name: str) -> bool:
        return name not in self._record.files and os.path.lexists(self.path / name)

    def _require_ours(self, name: str) -> None:
        if self._is_foreign(name):
            raise InputError(
                f"{self.path / name} is not as zlbest wrote it: it is yours, or was changed or "
                "damaged. This run would replace it, so move it away, or choose another folder"
            )

    def _require_own_subfolder(self) -> None:
        if (path := self.path / UNFINISHED).is_symlink() or path.is_file():
            raise InputError(f"zlbest needs the name {path} for a folder of its own; move it away")

    @property
    def workplace(self) -> Path:
        """Where the estimation is kept: apart, while it is to replace an earlier run."""
        return self.path / UNFINISHED if self._restarts else self.path

    def _at_work(self, name: str) -> str:
        self._worked_on.add(name)
        self._record.restarted |= self._restarts
        return f"{UNFINISHED}/{name}" if self._restarts else name

    def working_file(self, name: str) -> Path:
        """The place of a file that changes all through the run, such as a checkpoint."""
        self._record.files[self._at_work(name)] = Written(self.owner)
        self._save()
        return self.workplace / name

    def keep(self, name: str, content: bytes) -> None:
        """Write at once what took long to compute, such as a posterior."""
        self._write({self._at_work(name): content}, partial=False)

    def add(self, name: str, content: bytes | str) -> None:
        """A file for `finish` to write."""
        self._added[name] = content.encode() if isinstance(content, str) else content

    def finish(self, complete: bool = True) -> Path:
        """Write the added files in place of the earlier run's, and give the folder that has them.

        A result that is not `complete` replaces only the incomplete one that it resumes.
        """
        earlier = [entry for name, entry in self._before.items() if name in self._added]
        if not complete and (self._restarts or not all(entry.partial for entry in earlier)):
            self._record.restarted |= self._restarts
            self._write({f"{UNFINISHED}/{n}": x for n, x in self._added.items()}, partial=True)
            return self.path / UNFINISHED
        written = self._write(self._added, partial=not complete)
        for name in sorted(self._worked_on) if self._restarts else ():
            written.add(name)
            self._bring_up(name)
        if self._added:
            self._remove_stale(written | self._worked_on)
        return self.path

    def _write(self, contents: Mapping[str, bytes], partial: bool) -> set[str]:
        """The record comes first and allows both contents, so a crash leaves no file unowned."""
        files = self._record.files
        for name, entry in list(files.items()):  # the user may have edited one during the run
            if entry.digests and not is_intact(self.path, name, entry):
                del files[name]
        named = {self._free(name): content for name, content in contents.items()}
        new = {name: Written(self.owner, [digest(x)], partial) for name, x in named.items()}
        for name, entry in new.items():
            old = files.get(name, entry)
            files[name] = Written(old.owner, [*old.digests, *entry.digests], old.partial)
        self._save()
        write_files({self.path / name: content for name, content in named.items()})
        files |= new
        self._save()
        return set(named)

    def _free(self, name: str) -> str:
        """The run's work is done by now, so if the user has a file of this name, take another."""
        stem, suffix = os.path.splitext(name)
        names = itertools.chain([name], (f"{stem}-{k}{suffix}" for k in itertools.count(2)))
        found = next(other for other in names if not self._is_foreign(other))
        if found != name:
            warn(f"{self.path / name} is not zlbest's, so it is kept; the new one is {found}")
        return found

    def _bring_up(self, name: str) -> None:
        files, waiting = self._record.files, f"{UNFINISHED}/{name}"
        if (self.path / waiting).exists():
            self._require_ours(name)
            files[name] = Written(self.owner)
            self._save()
            move(self.path / waiting, self.path / name)
            files[name] = files.pop(waiting)

    def _remove_stale(self, current: set[str]) -> None:
        owners, spared = {self.owner}, {*current, *ESTIMATION}
        if self._overwrite or self._restarts:
            owners |= {self._before[name].owner for name in self._added if name in self._before}
            spared = current
        for name, entry in list(self._record.files.items()):
            if name not in spared and entry.owner in owners:
                remove(self.path / name)
                del self._record.files[name]
        self._record.restarted = False

    def _save(self) -> None:
        self._record.folder = self.path.resolve().name if self._named else self.path.name
        self._record.save(self.path)

    def _close(self) -> None:
        """Forget the files that were never written, lest a user's take their names."""
        record = self._record
        if self._added or self._worked_on:
            record.files = {n: x for n, x in record.files.items() if (self.path / n).exists()}
            with suppress(InputError):  # the record that is there is good enough
                self._save() if record.files else remove(self.path / _ownership.NAME)
            with suppress(OSError):
                (self.path / UNFINISHED).rmdir()

    def advice_to_resume(self) -> str | None:
        """How to go on, if the run has saved any work."""
        if not any((self.workplace / name).exists() for name in (CHECKPOINT, JOURNAL)):
            return None
        return (
            f"The work so far is kept in {self.workplace}; to go on, repeat the command with "
            f"--resume{' in place of --overwrite' * self._overwrite}"
        )


@contextmanager
def output_folder(
    path: str | os.PathLike[str],
    owner: str,
    writes: Collection[str] = REPORT_FILES,
    *,
    named: bool = True,
    overwrite: bool = False,
    resume: bool = False,
) -> Iterator[OutputFolder]:
    """Hold a folder for the command `owner`, such as "run study.toml".

    `writes` are the files that it is known to write. Another owner's are replaced only in a folder
    that the user has `named`.
    """
    if overwrite and resume:
        raise InputError("a run can be resumed or overwritten, not both")
    with holding(Path(path)):
        folder = OutputFolder(Path(path), owner, named, overwrite, resume)
        folder._admit(writes)
        try:
            yield folder
        finally:
            folder._close()
