"""The data as they stood when a forecast would have been made."""

from collections.abc import Sequence

import pandas as pd

from zlbest._warnings import warn
from zlbest.data.files.sources import Part
from zlbest.data.loading import Source, finish, gather
from zlbest.data.masks import mask_quarters
from zlbest.data.observables import formulas_of
from zlbest.data.surveys import survey_names
from zlbest.model import Model


def release_day(origin: pd.Period) -> str:
    """The end of the second month after a quarter.

    The national accounts come in the first, but a shutdown of the government has delayed them.
    """
    return f"{(origin.asfreq('M', 'end') + 2).end_time:%Y-%m-%d}"


def as_first_known(
    model: Model, final: pd.DataFrame, origin: pd.Period, files: Sequence[Source]
) -> pd.DataFrame:
    """The sample and mask of `final` up to the origin, from ALFRED or from files of vintages.

    Surveys are never revised.
    """
    day = release_day(origin)
    revised = [name for name in model.observables if name not in survey_names(model)]
    found = gather(files, not files, day, revised, None, None, Part(), formulas=formulas_of(model))
    known = final.loc[:origin].copy()
    if absent := [str(quarter) for quarter in known.index if quarter not in found.frame.index]:
        warn(f"The vintage of {day} lacks {len(absent)} quarter(s), from {absent[0]} on")
    known[revised] = finish(found, None, ()).reindex(known.index)
    masked = mask_quarters(final.fillna(0.0), final.attrs.get("mask", ())).isna()
    return known.mask(masked.loc[known.index])
