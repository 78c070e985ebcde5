"""Give zlbest's warnings, or hold them back in one thread alone.

`warnings.catch_warnings` changes the whole process, and threads that overlap in it leave the
filters of one of them in force for ever.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from zlbest._text import printable
from zlbest.errors import ZlbestWarning

_sieves: ContextVar[tuple[Callable[[str], object], ...]] = ContextVar("sieves", default=())
_ignored: ContextVar[tuple[type[Warning], ...]] = ContextVar("ignored", default=())


def warn(message: str, stacklevel: int = 1) -> None:
    """A ZlbestWarning, unless this thread holds it back."""
    message = printable(message)
    if all(passes(message) for passes in _sieves.get()):
        warnings.warn(message, ZlbestWarning, stacklevel=stacklevel + 1)


@contextmanager
def _adding(variable: ContextVar[Any], item: object) -> Iterator[None]:
    token = variable.set((item, *variable.get()))
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def sifting_warnings(passes: Callable[[str], object]) -> Iterator[None]:
    """Show `passes` each message of this thread, and give only those of which it says so."""
    with _adding(_sieves, passes):
        yield


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect the messages that `warn` is given in this thread, and show none of them."""
    messages: list[str] = []
    with sifting_warnings(messages.append):
        yield messages


class _InItsThread(type):
    """A category with this metaclass covers its base, but only in the thread that ignores it."""

    def __subclasscheck__(cls, other: type) -> bool:
        return cls in _ignored.get() and issubclass(other, cls.__bases__[0])


@contextmanager
def ignoring(category: type[Warning], module: str = "") -> Iterator[None]:
    """Ignore another library's warnings in this thread, by a filter that matches in no other."""
    here: Any = _InItsThread(category.__name__, (category,), {})
    entry = "ignore", None, here, re.compile(module) if module else None, 0
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        with _adding(_ignored, here):
            yield
    finally:
        lists: Any = filters, warnings.filters  # a library may have put a copy in its place
        for current in lists:
            with suppress(ValueError):
                current.remove(entry)
