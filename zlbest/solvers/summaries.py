"""Tables that sum up solutions."""

import pandas as pd

from zlbest.solvers.solution import Solution


def variables_table(solution: Solution) -> pd.DataFrame:
    columns = {
        "steady_state": solution.steady_state,
        "risky_steady_state": solution.risky_steady_state,
    }
    columns |= {"mean": solution.moments.mean, "sd": solution.moments.sd}
    if (error := solution.error).mean.notna().any():
        columns |= {"error of mean": error.mean, "error of sd": error.sd}
    return pd.DataFrame(columns)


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
