"""Words for people, in place of the keys that programs use."""

import pandas as pd

from zlbest.experiments import Multipliers
from zlbest.experiments.fiscal import POLICIES
from zlbest.model import Model

TIMINGS = {"ex_ante": "ex ante", "ex_post": "ex post"}


def multipliers_table(result: Multipliers, banded: bool = False) -> pd.DataFrame:
    table = result.table()
    if banded:
        median, lower, upper = (
            result.table(part).map("{:.2f}".format) for part in ("median", "lower", "upper")
        )
        table = median + " (" + lower + " to " + upper + ")"
    return table.rename(
        index=TIMINGS | POLICIES, columns=lambda k: f"{k} quarter{'s' if k > 1 else ''}"
    )


def with_long_names(table: pd.DataFrame, model: Model) -> pd.DataFrame:
    """Columns such as "mean pi" become "mean inflation, annual percent"."""

    def spell(column: str) -> str:
        statistic, _, name = column.partition(" ")
        return f"{statistic} {model.label(name)}" if name in model.variables else column

    return table.rename(columns=spell)
