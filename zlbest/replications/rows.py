"""Published numbers beside computed ones, and the rule by which the two agree.

A value that was calibrated to a published one says nothing, and so gets no row.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from zlbest.results import Result


class Tolerance(NamedTuple):
    size: float
    reason: str


class Baseline(NamedTuple):
    """The published and computed values from which the paper says that a number differs."""

    name: str
    published: float
    computed: float


EXACT = Tolerance(0.0, "the claim is exact")


def last_digit(unit: float) -> Tolerance:
    return Tolerance(unit, "one unit in the last digit that the paper prints")


@dataclass(frozen=True)
class Row:
    """`note` gives the tolerance's reason if the two agree, and else the cause, if it is known."""

    label: str
    published: float
    computed: float
    agrees: bool
    note: str


def compare(
    label: str,
    published: float,
    computed: float,
    tolerance: Tolerance,
    cause: str = "not established",
    against: Baseline | None = None,
) -> Row:
    """Two numbers agree if they are within the tolerance, and show the same effect.

    The effect is the difference from `against`. Ours must be within half of the paper's, which
    puts it nearer to that than to no effect at all.
    """
    agrees = bool(abs(computed - published) <= tolerance.size)
    verdict = f"{'within' if agrees else 'differs by more than'} {tolerance.size:.2g}"
    if against is not None and (claimed := published - against.published):
        found = computed - against.computed
        same = bool(abs(found - claimed) <= abs(claimed) / 2)
        verdict += f"{', but' if agrees and not same else ', and'} {found:+.2g} from {against.name}"
        verdict += f" for the paper's {claimed:+.2g}"
        agrees = agrees and same
    note = f"{verdict}: {tolerance.reason if agrees else cause}"
    return Row(label, published, float(computed), agrees, note)


def rows_table(rows: Sequence[Row]) -> pd.DataFrame:
    return pd.DataFrame(rows).set_index("label")


@dataclass(frozen=True, eq=False, repr=False)
class Replication(Result):
    """A paper's numbers beside ours, and its figures drawn again.

    Attributes
    ----------
    title
        The paper's authors and year.
    rows
        One for each published number, with its `label`, the `published` and `computed` values,
        whether it `agrees`, and a `note` with the tolerance and its reason or the gap's cause.
    table
        The rows as a DataFrame, indexed by label.
    figures
        A caption and a matplotlib figure, by a name such as "figure_4".
    """

    title: str
    rows: tuple[Row, ...]
    figures: dict[str, tuple[str, Figure]]
    data: dict[str, str] | None = None  # the source and vintage, if the paper uses data

    def to_document(self) -> dict[str, Any]:
        rows = {"rows": [asdict(row) for row in self.rows]}
        return rows | {"data": self.data} if self.data else rows

    @property
    def table(self) -> pd.DataFrame:
        return rows_table(self.rows)

    def __repr__(self) -> str:
        return repr(self.table)
