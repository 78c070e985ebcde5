"""The numbers that Aruoba and Schorfheide (2013) print, and their comparison with ours."""

from collections.abc import Mapping

import pandas as pd

from zlbest.estimation import Posterior
from zlbest.experiments import Multipliers
from zlbest.replications.posteriors import Published, mean_rows
from zlbest.replications.rows import Baseline, Row, Tolerance, compare
from zlbest.report.labels import TIMINGS

# Posterior mean and 90% interval.
TABLE_A1 = {
    "tau": (1.50, 1.14, 1.89),
    "kappa": (0.17, 0.05, 0.30),
    "psi1": (1.36, 1.27, 1.43),
    "rho_r": (0.64, 0.55, 0.72),
    "rho_g": (0.86, 0.82, 0.91),
    "rho_z": (0.11, 0.03, 0.24),
    "sigma_r": (0.0021, 0.0017, 0.0026),
    "sigma_g": (0.0078, 0.0066, 0.0093),
    "sigma_z": (0.0103, 0.0083, 0.0132),
}
# By (equilibrium, regime path), then (timing, policy): 1, 4 and 8 quarters.
TABLE_2 = {
    ("targeted", ""): {
        ("ex_ante", "fiscal"): (0.80, 0.91, 0.97),
        ("ex_ante", "fiscal_monetary"): (1.22, 1.71, 2.16),
        ("ex_post", "fiscal"): (1.44, 1.35, 1.28),
        ("ex_post", "fiscal_monetary"): (1.44, 1.52, 1.96),
    },
    ("sunspot", "01111111"): {
        ("ex_ante", "fiscal"): (0.76, 0.86, 0.91),
        ("ex_ante", "fiscal_monetary"): (0.99, 1.22, 1.37),
        ("ex_post", "fiscal"): (0.54, 1.06, 1.09),
        ("ex_post", "fiscal_monetary"): (0.54, 1.20, 1.68),
    },
    ("sunspot", "00000000"): {
        ("ex_post", "fiscal"): (0.54, 0.72, 0.75),
        ("ex_post", "fiscal_monetary"): (0.54, 0.78, 1.29),
    },
}
_DEFLATION_CAUSE = (
    "the deflation regime's multiplier depends on the level of demand, and our filtered 2009 level "
    "is far lower than the paper's numbers imply"
)
_POSTERIOR_CAUSE = (
    "neither the order of approximation nor the vintage; the authors replaced these estimates in "
    "the published version, whose table reproduces (acs2018)"
)
_UNKNOWN_STATE = (
    "a tenth, since a multiplier depends on the state in 2009, which the paper filters with "
    "measurement errors that it does not state"
)
_OTHER_POLICY = {"fiscal": "fiscal_monetary", "fiscal_monetary": "fiscal"}


def table_2(results: Mapping[tuple[str, str], Multipliers]) -> list[Row]:
    """Rows for whichever of the paper's experiments are in `results`."""
    return [
        row
        for key in TABLE_2
        if key in results
        for row in multiplier_rows(*key, results[key].table())
    ]


def multiplier_rows(equilibrium: str, path: str, table: pd.DataFrame) -> list[Row]:
    """The paper's claim is what monetary support adds, so each policy is set against the other."""
    published, rows = TABLE_2[equilibrium, path], []
    for (timing, policy), values in published.items():
        sunspot_history, other = bool(path) and timing == "ex_post", (timing, _OTHER_POLICY[policy])
        name = f"{equilibrium} {path}" if sunspot_history else equilibrium
        for k, horizon in enumerate(table.columns):
            row = compare(
                f"Table 2: {name}, {TIMINGS[timing]}, {policy.replace('_', ' + ')}, {horizon}Q",
                values[k],
                table.loc[(timing, policy), horizon],
                Tolerance(0.1 * values[k], _UNKNOWN_STATE),
                _DEFLATION_CAUSE if sunspot_history else "not established",
                Baseline("the other policy", published[other][k], table.loc[other, horizon]),
            )
            rows.append(row)
    return rows


def table_a1(posterior: Posterior) -> list[Row]:
    published = {name: Published(*figures) for name, figures in TABLE_A1.items()}
    reason = "half the width of the paper's 90% interval"
    return mean_rows("Table A-1", published, posterior, reason, _POSTERIOR_CAUSE)
