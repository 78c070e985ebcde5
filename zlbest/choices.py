"""Named choices: a check of a user's word, and tables that load their entries on demand."""

from collections.abc import Iterable, Iterator, Mapping
from pkgutil import resolve_name
from typing import Generic, TypeVar

from zlbest.errors import InputError

Entry = TypeVar("Entry")


def require_choice(kind: str, value: str, choices: Iterable[str]) -> None:
    if value not in (choices := tuple(choices)):
        raise InputError(f"the {kind} must be one of {', '.join(choices)}; not '{value}'")


class Table(Generic[Entry]):
    """Entries by name. One given as "module:attribute" is imported when it is first used.

    So `zlbest --help` can list the names without loading numba, and no solver or filter waits for
    the kernels of another.
    """

    def __init__(self, kind: str, entries: Mapping[str, Entry | str]) -> None:
        self.kind, self.entries = kind, dict(entries)

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __getitem__(self, name: str) -> Entry:
        require_choice(self.kind, name, self)
        entry = self.entries[name]
        if isinstance(entry, str):
            entry = self.entries[name] = resolve_name(entry)
        return entry

    def listed(self) -> str:
        """The names as a phrase: "a, b or c"."""
        *others, last = self
        return f"{', '.join(others)} or {last}" if others else last
