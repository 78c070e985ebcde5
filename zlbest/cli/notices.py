"""The warnings of the command that is running, for standard error and for its JSON."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from zlbest._text import printable

given: list[str] = []


@contextmanager
def collecting() -> Iterator[None]:
    """Print each warning once, as one line, and keep it in `given`."""

    def show(message: Any, *_details: Any, **_more: Any) -> None:
        if str(message) not in given:
            given.append(str(message))
            print(printable(f"Warning: {message}"), file=sys.stderr)

    given.clear()
    with warnings.catch_warnings():  # a command has its process to itself
        warnings.showwarning = show
        yield
