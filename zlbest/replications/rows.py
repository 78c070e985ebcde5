"""Published numbers beside computed ones."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import pandas as pd
from matplotlib.figure import Figure

from zlbest.results import Result


@dataclass(frozen=True)
class Row:
    label: str
    published: float
    computed: float
    agrees: bool
    note: str


def compare(
    label: str, published: float, computed: float, tolerance: float, cause: str = ""
) -> Row:
    """`cause` is shown only if the two disagree."""
    agrees = bool(abs(computed - published) <= tolerance)
    note = f"within {tolerance:.2g}" if agrees else f"differs by more than {tolerance:.2g}"
    return Row(
        label,
        published,
        float(computed),
        agrees,
        f"{note}: {cause}" if cause and not agrees else note,
    )


def rows_table(rows: Sequence[Row]) -> pd.DataFrame:
    return pd.DataFrame([asdict(row) for row in rows]).set_index("label")


@dataclass(frozen=True, eq=False, repr=False)
class Replication(Result):
    """`figures` maps a name such as "figure_4" to a caption and a matplotlib figure."""

    title: str
    rows: tuple[Row, ...]
    figures: dict[str, tuple[str, Figure]]

    @property
    def table(self) -> pd.DataFrame:
        return rows_table(self.rows)

    def __repr__(self) -> str:
        return repr(self.table)
