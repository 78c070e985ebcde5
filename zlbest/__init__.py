"""Global solution, filtering and estimation of models with a zero lower bound.

The names below are the public API. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "errors": "InputError SolutionError ZlbestError ZlbestWarning",
    "data": "load_data",
    "model": "Model load_model",
    "solvers.solution": "Solution",
    "solvers.dispatch": "solve",
    "filters.refit": "fit_to_data",
    "filters.result": "Filtered log_likelihood run_filter",
    "filters.smoother": "Smoothed smooth",
    "estimation": "Posterior Prior estimate load_posterior posterior_odds",
    "experiments": (
        "AddShock Announce ChangeParameters ForceRegimes HoldRate NoBound SetShock SwitchOff "
        "counterfactual decompose forecast impulse_response multiplier_history multipliers "
        "posterior_histories"
    ),
    "experiments.decision_rules": "decision_rule",
    "experiments.regions": "convergence_edge convergence_region",
    "experiments.spells": "simulate_spells",
    "experiments.sweeps": "calibrate sweep",
    "experiments.welfare": "cost_of_bound maximise_welfare mean_welfare",
    "replications": "replicate",
    "recipes": "run_recipe",
}
_MODULES = {name: home for home, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'zlbest' has no attribute '{name}'")
    return getattr(import_module(f"zlbest.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
