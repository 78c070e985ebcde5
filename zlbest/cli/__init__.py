"""The `zlbest` command.

Exit status: 1 when the mathematics fails, 2 for bad input or a machine that cannot do the job, and
130 after Ctrl-C.
"""

import io
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NoReturn

from zlbest._text import printable
from zlbest.cli import memory_cap, notices
from zlbest.cli.commands import app
from zlbest.cli.startup import starting_quickly
from zlbest.errors import InputError, ZlbestError


class _Interrupt(BaseException):
    """Ctrl-C. Typer would swallow a KeyboardInterrupt, and with it the note on how to resume."""


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    with notices.collecting(), _noting_interrupts() as interrupted:
        try:
            with ExitStack() as program:
                if arguments is None:  # not called from Python, so the process is the command's own
                    program.enter_context(memory_cap.guarding(sys.argv[1:]))
                    program.enter_context(starting_quickly(sys.argv[1:]))
                app(arguments, prog_name="zlbest")
        except (Exception, _Interrupt) as problem:
            if interrupted.is_set():  # compiled code may turn the interrupt into another error
                _fail("Interrupted", problem, 130)
            if isinstance(problem, ZlbestError):
                _fail(f"Error: {problem}", problem, 2 if isinstance(problem, InputError) else 1)
            if isinstance(problem, MemoryError):
                advice = "use fewer workers or particles, or close other programs"
                _fail(f"Error: there is too little memory; {advice}", problem, 2)
            if isinstance(problem, OSError):
                _fail(f"Error: {problem}", problem, 2)
            raise


def _fail(message: str, problem: BaseException, status: int) -> NoReturn:
    print(printable(". ".join([message, *getattr(problem, "__notes__", ())])), file=sys.stderr)
    sys.exit(status)


@contextmanager
def _noting_interrupts() -> Iterator[threading.Event]:
    """Make Ctrl-C raise _Interrupt. The event says whether it came."""
    interrupted, usual_hook = threading.Event(), sys.unraisablehook
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield interrupted
        return

    def interrupt(*_details: Any) -> None:
        interrupted.set()
        raise _Interrupt

    def repeat(lost: Any) -> None:
        """An exception is dropped if it is raised in a callback from C, as while numba compiles."""
        if isinstance(lost.exc_value, _Interrupt):
            threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
        else:
            usual_hook(lost)

    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = repeat
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = usual_hook
