"""Counterfactuals, responses, forecasts, decompositions and multipliers."""

from zlbest.experiments.announcements import Announce
from zlbest.experiments.comparison import Experiment, counterfactual
from zlbest.experiments.decomposition import Decomposition, decompose
from zlbest.experiments.fiscal import Multipliers, multiplier_history, multipliers
from zlbest.experiments.forecasts import Forecast, Plausibility, forecast
from zlbest.experiments.guidance import Guidance
from zlbest.experiments.interventions import (
    AddShock,
    ChangeParameters,
    ForceRegimes,
    HoldRate,
    NoBound,
    SetShock,
    SwitchOff,
)
from zlbest.experiments.responses import impulse_response
from zlbest.experiments.scenario import Simulation, simulate
from zlbest.experiments.sources import posterior_histories

__all__ = [
    "AddShock",
    "Announce",
    "ChangeParameters",
    "Decomposition",
    "Experiment",
    "ForceRegimes",
    "Forecast",
    "Guidance",
    "HoldRate",
    "Multipliers",
    "NoBound",
    "Plausibility",
    "SetShock",
    "Simulation",
    "SwitchOff",
    "counterfactual",
    "decompose",
    "forecast",
    "impulse_response",
    "multiplier_history",
    "multipliers",
    "posterior_histories",
    "simulate",
]
