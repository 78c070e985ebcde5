"""From sources to one table of observables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from zlbest._paths import bundled
from zlbest.data.quarters import select_sample
from zlbest.errors import InputError


def load_data(
    *sources: str | Path | pd.DataFrame,
    sample: str | None = None,
    fred: bool = False,
    vintage: str | None = None,
    columns: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Quarterly observables from the bundled snapshot."""
    if sources or fred or vintage:
        raise InputError("Only the bundled snapshot can be read.")
    raw = {}
    for name in ("GDPC1", "GDPDEF", "CNP16OV", "FEDFUNDS"):
        series = pd.read_csv(bundled("data") / f"{name}.csv", index_col=0, parse_dates=True)[name]
        raw[name] = series.groupby(series.index.to_period("Q")).mean()
    growth = np.log(pd.DataFrame(raw)).diff()
    frame = pd.DataFrame(
        {
            "output_growth": 100 * (growth["GDPC1"] - growth["CNP16OV"].rolling(8).mean()),
            "inflation": 400 * growth["GDPDEF"],
            "interest_rate": raw["FEDFUNDS"],
        }
    )
    frame = frame.dropna().rename_axis("quarter")
    if columns is not None:
        if absent := [name for name in columns if name.lower() not in frame]:
            raise InputError(f"The data have no column {', '.join(absent)}.")
        frame = pd.DataFrame({name: frame[name.lower()] for name in columns})
    frame.attrs = {"source": "bundled FRED snapshot", "vintage": f"through {frame.index[-1]}"}
    return select_sample(frame, sample)
