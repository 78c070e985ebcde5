"""What the command does to start quickly, and to say why when it cannot."""

import gc
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

# By the start of a kernel's module; the first that fits.
_SUBJECTS = {
    "zlbest.model": "the model's equations",
    "zlbest.solvers.diagnostics": "the check of accuracy",
    "zlbest.solvers.step": "the simulation",
    "zlbest.solvers": "the solver",
    "zlbest.filters.particle": "the particle filter",
    "zlbest.filters": "the Kalman filter",
    "": "a kernel",
}
# SciPy copies every name from NumPy's top level, which imports these, a tenth of a short command.
_UNUSED = ("f2py", "testing")


class _Announcer(logging.Handler):
    """Names each thing that is compiled, once."""

    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        module = str(record.args[-1]) if isinstance(record.args, tuple) else ""
        subject = next(words for start, words in _SUBJECTS.items() if module.startswith(start))
        if subject not in self.said:
            note = "" if self.said else " (only once: later runs reuse it)"
            print(f"Compiling {subject}{note}", file=sys.stderr, flush=True)
            self.said.add(subject)


class _Deferred(ModuleType):
    """Stands in for a module until something is asked of it."""

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self.__name__), name)


@contextmanager
def starting_quickly(arguments: list[str]) -> Iterator[None]:
    """For a process that runs one command and then ends."""
    log = logging.getLogger("zlbest.kernels")
    log.addHandler(_Announcer())
    log.setLevel(logging.INFO)
    log.propagate = False
    solving = logging.getLogger("zlbest.solvers")  # a long solve says how far it is
    solving.addHandler(logging.StreamHandler())
    solving.setLevel(logging.INFO)
    solving.propagate = False
    # The libraries make half a million objects that all last. Python would search them for garbage
    # again and again as they load, and once more at its exit: a third of a short command.
    gc.set_threshold(1_000_000)
    if arguments and not {"--help", "--version"} & {*arguments}:
        for name in _UNUSED:
            vars(import_module("numpy")).setdefault(name, _Deferred(f"numpy.{name}"))
    try:
        yield
    finally:
        gc.freeze()
