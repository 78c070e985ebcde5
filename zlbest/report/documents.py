"""Results as JSON documents. Scripts rely on these field names."""

import json
import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:  # every command prints through this module, and few need these
    from zlbest.estimation import Posterior
    from zlbest.experiments import Multipliers
    from zlbest.solvers.diagnostics.error import SolverError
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


def _moments(moments: "Moments") -> Document:
    document = {
        "mean": moments.mean.to_dict(),
        "sd": moments.sd.to_dict(),
        "bound": asdict(moments.bound),
    }
    regimes = {name: _moments(part) for name, part in moments.regimes.items()}
    return document | ({"regimes": regimes} if regimes else {})


def _error(error: "SolverError") -> Document:
    document = {name: value for name, value in vars(error).items() if name != "regimes"}
    regimes = {name: _error(part) for name, part in error.regimes.items()}
    return document | ({"regimes": regimes} if regimes else {})


def solution_document(solution: "Solution") -> Document:
    return {
        "model": solution.model.name,
        "defines": dict(solution.model.defines),
        "equilibrium": solution.equilibrium,
        "method": solution.method,
        "parameters": solution.parameters,
        "steady_state": solution.steady_state.to_dict(),
        "risky_steady_state": solution.risky_steady_state.to_dict(),
        **_moments(solution.moments),
        "error": _error(solution.error),
        "euler_error": asdict(solution.euler_error)
        | dict.fromkeys(("at_bound", "near_bound"))
        | {where: asdict(error) for where, error in solution.bound_euler_error.items()},
    }


def posterior_document(posterior: "Posterior") -> Document:
    assert posterior.evidence is not None
    names, correction = list(posterior.priors), posterior.correction
    return {
        "defines": dict(posterior.target.specification.model.defines),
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
        "undecided_share": posterior.evidence.undecided,
        "surrogate_worth": posterior.surrogate_worth,
        "filter": posterior.target.filter,
        "priors": posterior.prior_table.T.to_dict(),
        "modes": [
            {
                "share": row[0],
                "share_by_ensemble": row[1 : -len(names)],
                "mean": dict(zip(names, row[-len(names) :], strict=True)),
            }
            for row in posterior.modes.to_numpy().tolist()
        ],
        "solver_error": posterior.solver_error,
        "unidentified": posterior.unidentified,
        "correction": correction
        and {
            "filter": correction.filter,
            "particles": correction.particles,
            "draws": len(correction.chosen),
            "ess": correction.ess,
            "unchecked": correction.unchecked,
            "log_weight_sd": correction.log_weight_sd,
            "log_mean_weight": correction.log_mean_weight,
            "shifts": posterior.shifts.to_dict(),
            "uncorrected": posterior.uncorrected_summary.T.to_dict(),
        },
    }


def multipliers_document(result: "Multipliers", statistic: str = "median") -> Document:
    return by_timing(result.table(statistic))


def regimes_document(result: "Multipliers") -> Document:
    """The regimes that were imposed, and what the data say of them."""
    chances = result.regime_probability
    return {
        "regimes": result.regimes,
        "regime_probability": None if chances is None else chances.to_dict("list"),
        "notes": result.notes,
    }


def by_timing(table: pd.DataFrame) -> Document:
    """A table of multipliers, or of their errors."""
    table = table.rename(columns=str)
    return {timing: table.loc[timing].T.to_dict() for timing in ("ex_ante", "ex_post")}
