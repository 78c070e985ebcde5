"""The `zlbest` command. Exit status: 1 when the mathematics fails, 2 for bad input."""

import io
import sys
import warnings
from typing import Any

from zlbest.cli.commands import app
from zlbest.errors import InputError, ZlbestError


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    shown: set[str] = set()

    def show(message: Any, *_details: Any, **_more: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            app(arguments, prog_name="zlbest")
        except ZlbestError as problem:
            print(f"Error: {problem}", file=sys.stderr)
            sys.exit(2 if isinstance(problem, InputError) else 1)
