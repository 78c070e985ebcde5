"""Treat chosen observations as missing."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from zlbest.data.quarters import match_period, select_sample
from zlbest.errors import InputError


def mask_quarters(frame: pd.DataFrame, masks: Iterable[str]) -> pd.DataFrame:
    """Blank out each of "2020Q2", "2020Q2:2020Q3" or, for one series, "output_growth=2020Q2"."""
    frame = frame.copy()
    for mask in [masks] if isinstance(masks, str) else masks:
        frame.attrs["mask"] = [*frame.attrs.get("mask", ()), mask]
        name, _, span = (part.strip() for part in mask.rpartition("="))
        if name and name not in frame:
            raise InputError(f"The mask {mask!r} names no series; there are {', '.join(frame)}.")
        quarter = match_period(span, frame.index)
        try:
            quarters = select_sample(
                frame, span if quarter is None else f"{quarter}:{quarter}"
            ).index
        except InputError as problem:
            raise InputError(f"The mask {mask!r} cannot be applied. {problem}") from None
        frame.loc[quarters, [name] if name else frame.columns] = np.nan
    return frame
