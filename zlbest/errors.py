"""The exceptions and warnings that zlbest raises on purpose."""

from zlbest._text import printable


class ZlbestError(Exception):
    """Base class; the message is complete and fit to show to a user."""

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(ZlbestError, ValueError):
    """A file, option or value is wrong. Commands exit with status 2."""


class MachineError(InputError):
    """The disk, the memory or a cluster failed. A run can be resumed once that is mended."""


class SolutionError(ZlbestError):
    """The mathematics failed, for example no equilibrium was found. Commands exit with status 1.

    `reason` is a short label under which a sampler counts rejected draws.
    """

    def __init__(self, message: str, reason: str = "no convergence") -> None:
        super().__init__(message)
        self.reason = reason


class ZlbestWarning(UserWarning):
    """A result was returned, but something about it needs the user's attention."""
