"""The table and the figure that stand for a result.

Each package registers those of its own results, in its module `views`.
"""

import functools
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple, Protocol

import pandas as pd

from zlbest.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Names = tuple[str, ...]


class View(NamedTuple):
    """In a notebook, `notes` stand above the table, which is cut to `rows`."""

    table: Callable[[], pd.DataFrame]
    figure: Callable[[], "Figure"]
    notes: list[str]
    rows: int | None = 24


@functools.singledispatch
def view(result: object, names: Names) -> View:
    raise TypeError(f"{type(result).__name__} has no view")


class _ChecksNames(Protocol):
    def check_name(self, name: str, kind: str, known: list[str], /) -> object: ...


def chosen(
    model: _ChecksNames,
    names: Names,
    known: Iterable[str],
    default: Iterable[str],
    kind: str = "variable",
) -> list[str]:
    """The names that the user gave, each checked, or else the default."""
    known = list(known)
    for name in names:
        model.check_name(name, kind, known)
    return list(names or default)


def require_whole(result: object, names: Names) -> None:
    if names:
        raise InputError(f"{type(result).__name__} is shown whole, and takes no names")
