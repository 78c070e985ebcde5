"""What every run writes: results.json and report.html, with their warnings and versions."""

import platform
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version

import zlbest
from zlbest._output import OutputFolder
from zlbest._ownership import REPORT, RESULTS
from zlbest._warnings import sifting_warnings
from zlbest.errors import ZlbestWarning
from zlbest.report.documents import Document, dumps
from zlbest.report.page import Page

FORMAT_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "sympy", "emcee", "arviz", "xarray")


@contextmanager
def keeping_notices() -> Iterator[list[str]]:
    """Collect zlbest's warnings for a report, whatever the user's filters, and still show them."""
    notices: list[str] = []

    def keep(message: str) -> bool:
        if message not in notices:
            notices.append(message)
            warnings.showwarning(ZlbestWarning(message), ZlbestWarning, "zlbest", 0)
        return False

    with sifting_warnings(keep):
        yield notices


def add_results(folder: OutputFolder, page: Page, document: Document) -> Document:
    """Add the report and the results to what `folder.finish` will write."""
    versions = {"zlbest": zlbest.__version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in _LIBRARIES}
    document = {
        "format_version": FORMAT_VERSION,
        "warnings": page.notices,
        "findings": page.findings,
        **document,
        "versions": versions,
    }
    page.text(
        "Computed with " + ", ".join(f"{name} {number}" for name, number in versions.items()) + "."
    )
    folder.add(REPORT, page.html())
    folder.add(RESULTS, dumps(document) + "\n")
    return document
