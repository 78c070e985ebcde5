"""Tables on standard output, and progress on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd
from rich import box
from rich.console import Console
from rich.markup import escape
from rich.progress import Progress as Bars
from rich.table import Table
from rich.text import Text

from zlbest._text import printable
from zlbest.cli import notices
from zlbest.display.cells import table_rows, with_footnotes
from zlbest.progress import Progress
from zlbest.report.documents import Document, dumps


def show(as_json: bool, document: Document, tables: dict[str, pd.DataFrame], *lines: str) -> None:
    if as_json:
        print(dumps(document | {"warnings": document.get("warnings", notices.given)}))
        return
    console = Console(width=None if sys.stdout.isatty() else 150)
    for title, frame in tables.items():
        frame, notes = with_footnotes(frame)
        table = Table(
            "", title=Text(printable(title), "bold"), title_justify="left", box=box.SIMPLE_HEAD
        )
        for name in frame.columns:
            table.add_column(
                Text(printable(str(name))), justify="left" if name == "note" else "right"
            )
        for row in table_rows(frame):
            table.add_row(*map(Text, row))
        console.print(table)
        lines = (*notes, *lines)
    for line in lines:
        print(printable(line))


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """A bar on a terminal; elsewhere a line for each stage, and one every ten seconds."""
    if sys.stderr.isatty():
        with Bars(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:

            def redraw(stage: str, done: int, total: int | None) -> None:
                if not bars.tasks or bars.tasks[0].description != escape(printable(stage)):
                    for task in bars.task_ids:
                        bars.remove_task(task)
                    bars.add_task(escape(printable(stage)), total=total)
                bars.update(bars.task_ids[0], completed=done)

            yield redraw
        return
    began, shown, when = time.monotonic(), "", 0.0

    def report(stage: str, done: int, total: int | None) -> None:
        nonlocal shown, when
        now = time.monotonic() - began
        if stage != shown or now > when + 10:
            shown, when = stage, now
            print(
                f"[{now:4.0f} s] {printable(stage)}" + (f": {done} of {total}" if total else ""),
                file=sys.stderr,
                flush=True,
            )

    yield report
