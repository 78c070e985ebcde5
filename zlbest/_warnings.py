"""Give zlbest's warnings, or hold them back in one thread alone.

`warnings.catch_warnings` changes the whole process, and threads that overlap in it leave the
filters of one of them in force for ever.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from zlbest.errors import ZlbestWarning

_held: ContextVar[list[str] | None] = ContextVar("held warnings", default=None)


def warn(message: str, stacklevel: int = 1) -> None:
    """A ZlbestWarning, unless this thread is inside `held_warnings`."""
    if (held := _held.get()) is None:
        warnings.warn(message, ZlbestWarning, stacklevel=stacklevel + 1)
    else:
        held.append(message)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect the messages that `warn` is given in this thread, and show none of them."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)
