"""The choices that define a likelihood, besides the model, the data and the filter."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zlbest._warnings import warn
from zlbest.choices import require_choice
from zlbest.data.quarters import match_quarter, row_numbers
from zlbest.errors import InputError
from zlbest.model import Model

STARTS = {1: "stationary", 2: "wide", 3: "diffuse"}  # by Dynare's lik_init


@dataclass(frozen=True)
class Conventions:
    """How data are compared with a model. A field left at None follows the model's file.

    Attributes
    ----------
    presample
        The first quarters, which inform the states but do not count in the likelihood.
    prefilter
        Whether to compare deviations from the sample means with deviations from the steady state.
    start
        The law of the first state: "stationary", "wide" (Dynare's `lik_init=2`) or "diffuse".
        By default it is diffuse along unit roots, and stationary otherwise.
    at_bound
        A rate at or under this level, in the units of the observed rate, counts as at the bound.
        When the bound moves, this level moves with it.
    bound_levels
        The level of the bound from each of these quarters on, in the units of the observed rate,
        such as `{"2014Q3": -0.2}`. Each move is a surprise, and is expected to last for ever.
    shock_scales
        Factors on the standard deviations of shocks, such as `{"e_b=2020Q2:2020Q3": 10}`. A key
        with no shock's name, such as "2020Q2", applies to all shocks. Later entries prevail.
    shock_sds
        Standard deviations that replace the model's, with the same keys.
    """

    presample: int | None = None
    prefilter: bool | None = None
    start: str | None = None
    at_bound: float | None = None
    bound_levels: Mapping[str, float] | None = None
    shock_scales: Mapping[str, float] | None = None
    shock_sds: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if self.start is not None:
            require_choice("start", self.start, STARTS.values())
        if (count := self.presample) is not None and not (count >= 0 and count == int(count)):
            raise InputError(f"the presample must be 0 or more whole quarters, not {count}")
        if self.at_bound is not None and not math.isfinite(self.at_bound):
            raise InputError(f"the level that counts as at the bound cannot be {self.at_bound}")
        for quarter, level in (self.bound_levels or {}).items():
            if not math.isfinite(level):
                raise InputError(f"the bound from {quarter} must be a finite number, not {level}")
        for key, size in [*(self.shock_scales or {}).items(), *(self.shock_sds or {}).items()]:
            if not 0 <= size < math.inf:
                raise InputError(f"the size of the shocks in {key} must be 0 or more, not {size}")


def with_file_defaults(given: Conventions, model: Model, data: pd.DataFrame) -> Conventions:
    """Fill what the user left open from `estimation` and `heteroskedastic_shocks`."""
    options, start = model.estimation, given.start
    if options is not None and start is None:
        if options.diffuse_filter:
            start = STARTS[3]
        elif options.lik_init not in STARTS:
            raise InputError(
                f"{options.where}: lik_init={options.lik_init} is not supported; choose the start "
                "yourself, with --first-state stationary, wide or diffuse"
            )
        elif options.lik_init != 1:  # Dynare's default, under which it refuses a unit root
            start = STARTS[options.lik_init]
    scales, sds = given.shock_scales, given.shock_sds
    if scales is None and sds is None:
        scales, sds = _file_scales(model, data)
    presample = options.presample if options and given.presample is None else given.presample
    prefilter = options.prefilter if options and given.prefilter is None else given.prefilter
    return replace(
        given,
        presample=int(presample or 0),
        prefilter=bool(prefilter),
        start=start,
        bound_levels=_plain(given.bound_levels),
        shock_scales=_plain(scales),
        shock_sds=_plain(sds),
    )


def _plain(entries: Mapping[str, float] | None) -> dict[str, float]:
    return {str(key): float(value) for key, value in (entries or {}).items()}


def _file_scales(model: Model, data: pd.DataFrame) -> tuple[dict[str, float], dict[str, float]]:
    scales: dict[str, float] = {}
    sds: dict[str, float] = {}
    if model.shock_scales and model.estimation and not model.estimation.heteroskedastic_filter:
        warn(
            f"{model.shock_scales[0].where}: heteroskedastic_shocks is not applied, as in Dynare, "
            "because `estimation` lacks the option heteroskedastic_filter",
            stacklevel=4,
        )
        return scales, sds
    for entry in model.shock_scales:
        first, last = (
            data.index[0] + int(row - row_numbers(data)[0]) for row in (entry.first, entry.last)
        )
        (scales if entry.relative else sds)[f"{entry.shock}={first}:{last}"] = entry.value
    return scales, sds


def _offset(quarters: pd.Index, text: str) -> int | None:
    if isinstance(quarters, pd.PeriodIndex):
        quarter = match_quarter(text)
        return None if quarter is None else int(quarter.ordinal - quarters[0].ordinal)
    return int(text) - int(quarters[0]) if re.fullmatch(r"\s*-?[0-9]{1,9}\s*", text) else None


def _example(quarters: pd.Index) -> str:
    return f"the sample is {quarters[0]}:{quarters[-1]}"


def offset(quarters: pd.Index, text: str) -> int:
    """How many quarters after the sample's first a quarter comes; it may lie outside."""
    if (found := _offset(quarters, text)) is None:
        raise InputError(f"'{text}' is not a quarter of these data; {_example(quarters)}")
    return found


def _span(quarters: pd.Index, text: str) -> slice:
    ends = [(text, text)]
    ends += [(text[: colon.start()], text[colon.end() :]) for colon in re.finditer(":", text)]
    for first, last in ((_offset(quarters, a), _offset(quarters, b)) for a, b in ends):
        if first is not None and last is not None and first <= last:
            return slice(max(first, 0), max(last + 1, 0))
    raise InputError(f"'{text}' is neither a quarter nor FIRST:LAST; {_example(quarters)}")


def by_quarter(entries: Mapping[str, float], model: Model, quarters: pd.Index) -> np.ndarray:
    """Entries such as {"e=2020Q2:2020Q3": 10} by (quarter, shock), with NaN where none applies."""
    table = np.full((len(quarters), len(model.shocks)), np.nan)
    for key, value in entries.items():
        name, _, span = (part.strip() for part in key.rpartition("="))
        if name:
            model.check_name(name, "shock", model.shocks)
        table[_span(quarters, span), model.shocks.index(name) if name else slice(None)] = value
    return table
