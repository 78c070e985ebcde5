"""Results as JSON documents. Scripts rely on these field names."""

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from zlbest.estimation import Posterior
from zlbest.experiments import Multipliers
from zlbest.solvers.solution import Moments, Solution

Document = dict[str, Any]


def dumps(document: Document) -> str:
    """Strict JSON, in which a number that is not finite becomes null."""
    return json.dumps(_plain(document), indent=2, allow_nan=False)


def _plain(item: Any) -> Any:
    if isinstance(item, pd.DataFrame | pd.Series):
        item = item.to_dict()
    if isinstance(item, dict):
        return {str(key): _plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_plain(value) for value in item]
    if isinstance(item, np.generic):
        item = item.item()
    if isinstance(item, pd.Period):
        return str(item)
    return None if isinstance(item, float) and not math.isfinite(item) else item


def _moments(moments: Moments) -> Document:
    document = {
        "mean": moments.mean.to_dict(),
        "sd": moments.sd.to_dict(),
        "bound": asdict(moments.bound),
    }
    regimes = {name: _moments(part) for name, part in moments.regimes.items()}
    return document | ({"regimes": regimes} if regimes else {})


def solution_document(solution: Solution) -> Document:
    return {
        "model": solution.model.name,
        "equilibrium": solution.equilibrium,
        "method": solution.method,
        "parameters": solution.parameters,
        "steady_state": solution.steady_state.to_dict(),
        "risky_steady_state": solution.risky_steady_state.to_dict(),
        **_moments(solution.moments),
        "euler_error": asdict(solution.euler_error),
    }


def posterior_document(posterior: Posterior) -> Document:
    assert posterior.evidence is not None
    return {
        "posterior": posterior.summary.T.to_dict(),
        "log_marginal_likelihood": posterior.log_marginal_likelihood,
        "log_marginal_likelihood_se": posterior.log_marginal_likelihood_se,
        "converged": posterior.converged,
        "problems": posterior.problems,
        "particles": posterior.particles,
        "log_likelihood_sd": posterior.likelihood_sd,
        "proposals": posterior.proposals,
        "rejections": posterior.rejections,
        "unsolved_share": posterior.evidence.unsolved,
    }


def multipliers_document(result: Multipliers, statistic: str = "median") -> Document:
    table = result.table(statistic).rename(columns=str)
    return {timing: table.loc[timing].T.to_dict() for timing in ("ex_ante", "ex_post")}


def variables_table(solution: Solution) -> pd.DataFrame:
    columns = {
        "steady_state": solution.steady_state,
        "risky_steady_state": solution.risky_steady_state,
    }
    return pd.DataFrame(columns | {"mean": solution.moments.mean, "sd": solution.moments.sd})


def moments_table(solutions: dict[str, Solution]) -> pd.DataFrame:
    """A row for each equilibrium and each sunspot regime."""
    rows = {}
    for name, solution in solutions.items():
        parts = {f"{name}, {regime} regime": m for regime, m in solution.moments.regimes.items()}
        for label, moments in {name: solution.moments, **parts}.items():
            row: dict[str, float] = {}
            for variable in headline_variables(solution):
                row |= {
                    f"mean {variable}": moments.mean[variable],
                    f"sd {variable}": moments.sd[variable],
                }
            row |= {
                "share at bound": moments.bound.frequency,
                "mean spell": moments.bound.mean_duration,
            }
            rows[label] = row | (
                {"mean Euler error": solution.euler_error.mean} if label == name else {}
            )
    return pd.DataFrame(rows).T


def headline_variables(solution: Solution) -> list[str]:
    """Inflation and the interest rate, or else the first two observables or variables."""
    model = solution.model
    names = [
        model.find_role("inflation"),
        model.find_role("interest_rate"),
        *model.observables,
        *model.variables,
    ]
    return list(dict.fromkeys(name for name in names if name in model.variables))[:2]


def cell(value: Any) -> str:
    """A table entry for people to read."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or not isinstance(value, float):
        return "" if value is None else str(value)
    if math.isnan(value):
        return ""
    size = abs(value)
    if size < 1e-14:  # rounding error
        return "0"
    form = ".0f" if size >= 1000 else ".2f" if size >= 10 else ".3f" if size >= 0.1 else ".3g"
    return format(value, form)
