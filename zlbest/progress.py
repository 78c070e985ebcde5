"""How long computations report their progress."""

from collections.abc import Callable

Progress = Callable[[str, int, int | None], None]
"""Called with what is being done, how many parts are done, and how many there are, if known."""


def silent(_stage: str, _done: int, _total: int | None) -> None:
    """Report nothing."""
