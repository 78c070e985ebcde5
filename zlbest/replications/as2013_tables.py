"""The numbers that Aruoba and Schorfheide (2013) print, and their comparison with ours."""

from collections.abc import Mapping

from zlbest.estimation import Posterior
from zlbest.experiments import Multipliers
from zlbest.replications.rows import Row, compare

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
    "cause not established; the paper's data vintage and measurement errors are unavailable"
)


def table_2(results: Mapping[tuple[str, str], Multipliers]) -> list[Row]:
    """Rows for whichever of the paper's experiments are in `results`."""
    rows = []
    for (equilibrium, path), published in TABLE_2.items():
        if (equilibrium, path) not in results:
            continue
        table = results[equilibrium, path].table()
        for (timing, policy), values in published.items():
            fiscal = 0.03 if equilibrium == "targeted" else 0.07
            tolerance = 0.2 if timing == "ex_post" else fiscal if policy == "fiscal" else 0.15
            sunspot_history = bool(path) and timing == "ex_post"
            name = f"{equilibrium} {path}" if sunspot_history else equilibrium
            words = f"{timing.replace('_', ' ')}, {policy.replace('_', ' + ')}"
            for (horizon, ours), theirs in zip(
                table.loc[timing, policy].items(), values, strict=True
            ):
                cause = _DEFLATION_CAUSE if sunspot_history else ""
                rows.append(
                    compare(f"Table 2: {name}, {words}, {horizon}Q", theirs, ours, tolerance, cause)
                )
    return rows


def table_a1(posterior: Posterior) -> list[Row]:
    """A mean agrees if it is within half the width of the paper's 90% interval."""
    means = posterior.summary["mean"]
    return [
        compare(f"Table A-1: {name}", mean, means[name], (high - low) / 2, _POSTERIOR_CAUSE)
        for name, (mean, low, high) in TABLE_A1.items()
        if name in means
    ]
