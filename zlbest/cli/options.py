"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from zlbest.errors import InputError

ModelName = Annotated[
    str, Argument(metavar="MODEL", help="A .mod file, or a bundled name such as as2013.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Set a parameter; repeats.")
]
Define = Annotated[
    list[str] | None,
    Option("--define", "-D", metavar="NAME=VALUE", help="Set a macro variable; repeats."),
]
Sample = Annotated[str | None, Option(help="First and last quarter, such as 1984Q1:2007Q4.")]
Fred = Annotated[bool, Option("--fred", help="Download from FRED, with the key in FRED_API_KEY.")]
Vintage = Annotated[str | None, Option(metavar="DATE", help="The data as they stood on that day.")]
Mask = Annotated[
    list[str] | None,
    Option(help="Treat as missing: 2020Q2, or output_growth=2020Q2:2020Q3; repeats."),
]
Rename = Annotated[
    list[str] | None,
    Option(metavar="COLUMN=NAME", help="Rename a column, given by name or number; repeats."),
]
FirstQuarter = Annotated[
    str | None, Option(metavar="QUARTER", help="The quarter of the first row of undated data.")
]
Sheet = Annotated[str | None, Option(help="The sheet of a workbook, by name or number.")]
Cells = Annotated[str | None, Option(help="The range of that sheet, such as B1:D200.")]
Tolerance = Annotated[
    float | None,
    Option(help="Refine a global solution until no moment's error is larger, in its own units."),
]
Seed = Annotated[
    int, Option(help="One seed gives one result, on any number of threads or workers.")
]
Out = Annotated[Path | None, Option(metavar="DIR", help="The folder for the output.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an earlier run's output.")]
Resume = Annotated[bool, Option("--resume", help="Continue an estimation from its checkpoint.")]
Workers = Annotated[
    int | None, Option(help="Local processes. Default: one a core, unless the job is short.")
]
Variables = Annotated[
    list[str] | None,
    Option(
        "--variable", metavar="NAME", help="A variable to show; repeats, or a list with commas."
    ),
]
Survey = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN=WHAT",
        help="Observe an expectation, such as 'spf=inflation(+4)' or spell=lift-off; repeats.",
    ),
]
Quarters = Annotated[int, Option(help="The horizon.")]
Paths = Annotated[int, Option(help="Simulated futures, shared among the parameter draws.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def names(texts: list[str] | None) -> list[str]:
    """Those of an option that repeats, and that also takes a list with commas."""
    found = (name.strip() for text in texts or [] for name in text.split(","))
    return list(dict.fromkeys(filter(None, found)))


def pairs(texts: list[str] | None, option: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or []:
        name, sign, value = (part.strip() for part in text.rpartition("="))
        if not (name and sign and value):
            raise InputError(f"{option} takes NAME=VALUE, not '{text}'")
        if found.setdefault(name, value) != value:
            raise InputError(f"{option} gives two values for {name}")
    return found


def macros(texts: list[str] | None) -> dict[str, str]:
    """The values of -D. As in Dynare, a name by itself is true."""
    found: dict[str, str] = {}
    for name, sign, value in (text.partition("=") for text in texts or []):
        if found.setdefault(name.strip(), given := value if sign else "true") != given:
            raise InputError(f"-D gives two values for {name}")
    return found


def numbers(texts: list[str] | None, option: str) -> dict[str, float]:
    found = {}
    for name, value in pairs(texts, option).items():
        try:
            found[name] = float(value)
        except ValueError:
            raise InputError(f"{option} {name}: '{value}' is not a number") from None
    return found
