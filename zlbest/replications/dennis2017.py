"""Dennis (2017), "Durations at the Zero Lower Bound"."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zlbest._warnings import sifting_warnings
from zlbest.experiments.decision_rules import decision_rule
from zlbest.experiments.regions import convergence_edge
from zlbest.experiments.spells import Spells, simulate_spells
from zlbest.experiments.sweeps import calibrate
from zlbest.progress import Progress
from zlbest.replications import dennis2017_figures as draw
from zlbest.replications.rows import Baseline, Replication, Row, Tolerance, compare, last_digit
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution

_QUARTERS = 2_000_000
# Nonstochastic and stochastic. Mean inflation is left out, since the intercept sets it.
TABLE_2 = {
    "Y": ("output", 1.884, 1.952),
    "C": ("consumption", 1.444, 1.473),
    "I": ("investment", 0.440, 0.478),
    "dividend": ("dividend", 0.348, 0.333),
    "H": ("labour", 0.402, 0.406),
    "K": ("capital", 29.304, 31.885),
    "interest_rate": ("interest rate", 2.414, 2.100),
}
_GRID = "the paper's rules are linear splines on a grid of three standard deviations"
_SPELLS = f"12%, since spells are made in the shocks' tails, and {_GRID}"
# The share of each published value that is tolerated, and why.
_STATISTICS = {
    "mean": (0.12, _SPELLS),
    "median": (0.12, _SPELLS),
    "75th percentile": (0.12, _SPELLS),
    "90th percentile": (0.12, _SPELLS),
    "longest": (0.5, "half, since it is the largest of some 20,000 random spells"),
    "share over 12 quarters": (0.2, f"20%, since the tail rests on few spells, and {_GRID}"),
    "share over 24 quarters": (0.2, f"20%, since the tail rests on few spells, and {_GRID}"),
}
_ILB = {"ilb": 1.0, "carry": 0.0}  # equation 46 as printed
# Changes other than the bound on the rate, whether the paper imposes that, and its statistics.
TABLE_4: dict[str, tuple[dict[str, float], bool, tuple[float, ...]]] = {
    "benchmark": ({}, False, (4.840, 1.671, 4.674, 11.132, 137, 0.089, 0.029)),
    "ILB": (_ILB, False, (5.105, 1.758, 4.977, 11.906, 139, 0.099, 0.032)),
    "adjustment costs": ({"gamma": 0.5}, False, (13.889, 6.966, 18.347, 35.245, 158, 0.362, 0.182)),
    "ZLB": ({}, True, (5.472, 1.591, 4.747, 12.316, 203, 0.103, 0.041)),
    "ZLB and ILB": (_ILB, True, (5.601, 1.639, 4.919, 12.651, 195, 0.106, 0.043)),
    "both, adjustment costs": (
        _ILB | {"gamma": 0.5},
        True,
        (24.914, 5.662, 27.653, 73.994, 581, 0.383, 0.272),
    ),
    "both, strong policy": (
        _ILB | {"phi_pi": 1.7},
        True,
        (3.845, 1.320, 3.572, 8.363, 88, 0.059, 0.015),
    ),
    "both, weak policy": (
        _ILB | {"phi_pi": 1.3},
        True,
        (14.014, 2.341, 9.539, 35.846, 594, 0.218, 0.138),
    ),
    "both, output response": (
        _ILB | {"phi_y": 0.025},
        True,
        (24.490, 5.846, 23.872, 71.563, 756, 0.361, 0.249),
    ),
    "both, stickier prices": (
        _ILB | {"psi": 160.0},
        True,
        (5.231, 1.587, 4.647, 11.764, 165, 0.097, 0.037),
    ),
}


@dataclass(frozen=True)
class Case:
    solution: Solution
    spells: Spells

    @property
    def statistics(self) -> list[float]:
        spells = self.spells
        quantiles = (spells.quantile(p, interpolate=True) for p in (0.5, 0.75, 0.9))
        tails = map(spells.share_longer_than, (12, 24))
        return [spells.mean_duration, *quantiles, spells.longest, *tails]


def centred(changes: dict[str, float], order: int = 4, quarters: int = _QUARTERS) -> Case:
    """Shift the rule's intercept until mean inflation is zero (the paper's footnote 1)."""

    def mean_inflation(solution: Solution) -> float:
        return simulate_spells(solution, quarters=quarters).mean.loc["inflation", "all"]

    # By the rule and the Fisher equation, the intercept moves inflation by -1 / (phi_pi - 1).
    rough = solve("dennis2017", parameters=changes | {"intercept": -0.3}, order=2)
    guess = -0.3 + (rough.parameters["phi_pi"] - 1) * mean_inflation(rough)
    solution = calibrate(
        lambda values: solve("dennis2017", parameters=changes | values, order=order),
        "intercept",
        (guess - 0.05, guess + 0.05),
        0.0,
        mean_inflation,
        tolerance=0.005,
    ).solution
    return Case(solution, simulate_spells(solution, quarters=quarters))


def imposable_share(solution: Solution) -> float:
    """The largest `zlb` with an equilibrium: the share of each negative rate that is cut off."""
    along = {name: [value] for name, value in solution.changes.items()}
    table = convergence_edge("dennis2017", "zlb", (0, 1), along, tolerance=0.04, order=2, workers=1)
    return float(table["edge"].fillna(0.0).iloc[0])


def recompute(progress: Progress) -> Replication:
    # With an intercept the steady state has no closed form, and the file's is only a start.
    with sifting_warnings(lambda message: "steady_state_model has the wrong" not in message):
        return _tables_and_figures(progress)


def _tables_and_figures(progress: Progress) -> Replication:
    solved: dict[str, Case] = {}
    cases, shares, rows = {}, {}, []
    for done, (name, (changes, imposed, _)) in enumerate(TABLE_4.items()):
        progress(name, done, len(TABLE_4))
        if (key := repr(changes)) not in solved:
            solved[key] = centred(changes)
        cases[name] = solved[key]
        shares[name] = imposable_share(cases[name].solution) if imposed else 1.0
        if imposed and shares[name] == 1:
            cases[name] = centred(changes | {"zlb": 1.0})
        statistics = cases[name].statistics, cases["benchmark"].statistics
        rows += duration_rows(name, *statistics, shares[name])

    progress("investment bound, corrected", 0, None)
    corrected = centred({"ilb": 1.0})
    benchmark = cases["benchmark"]
    cause = "the paper's equation 46 leaves out next quarter's multiplier, which this row keeps"
    mean = duration_rows("ILB", corrected.statistics, benchmark.statistics, 1.0, cause)[0]
    rows.append(replace(mean, label="Table 4, ILB with equation 46 corrected: mean"))

    partial = np.floor(10 * shares["ZLB"]) / 10
    changes = dict(benchmark.solution.changes) | {"zlb": partial}
    bounded = {
        "no bound": benchmark.solution,
        "ILB as printed": cases["ILB"].solution,
        "ILB corrected": corrected.solution,
        f"{partial:.0%} of the ZLB": solve("dennis2017", parameters=changes),
    }
    variants = {
        name.removeprefix("both, ").replace("ZLB and ILB", "benchmark"): case.solution
        for name, case in cases.items()
        if "both" in name or name == "ZLB and ILB"
    }
    paths = {name: solution.simulate(100_000) for name, solution in bounded.items()}
    figures = {
        "figure_3": ("Spells of negative rates in the benchmark.", draw.spells(benchmark.spells)),
        "figure_4": (
            "Decision rules, with both shocks at their means; the first case is figure 1.",
            draw.decision_rules(_rules(bounded)),
        ),
        "figure_5": (
            "Ergodic distributions; the first case is figure 2.",
            draw.distributions(paths),
        ),
        "figure_6": (
            "Decision rules of the alternatives, with the investment bound as printed.",
            draw.decision_rules(_rules(variants)),
        ),
    }
    return Replication("Dennis (2017)", (*table_2(benchmark), *rows), figures)


def local_real_rate(solution: Solution) -> float:
    """The mean rate less mean inflation at second order, which needs no grid."""
    local = solve("dennis2017", method="second-order", parameters=solution.changes)
    mean = simulate_spells(local, quarters=_QUARTERS).mean["all"]
    return float(mean["interest_rate"] - mean["inflation"])


def table_2(case: Case) -> list[Row]:
    steady = solve("dennis2017", method="first-order").steady_state
    local = f"not established; second-order perturbation gives {local_real_rate(case.solution):.3f}"
    share = compare(
        "Table 2: share of negative rates",
        0.052,
        case.spells.frequency,
        Tolerance(0.12 * 0.052, _SPELLS),
        "the mean rate is lower here",
    )
    return [*mean_rows(steady, case.spells.mean["all"], {"interest_rate": local}), share]


def mean_rows(steady: pd.Series, means: pd.Series, causes: dict[str, str]) -> list[Row]:
    """The paper's claim is what risk does to the means, so each is set against the steady state."""
    rows = [
        compare(f"Table 2, nonstochastic: {label}", x, steady[name], last_digit(0.001))
        for name, (label, x, _) in TABLE_2.items()
    ]
    for name, (label, calm, x) in TABLE_2.items():
        row = compare(
            f"Table 2, stochastic: {label}",
            x,
            means[name],
            Tolerance(0.02 * x, f"2%, since {_GRID}"),
            causes.get(name, "not established"),
            Baseline("the steady state", calm, steady[name]),
        )
        rows.append(row)
    return rows


def duration_rows(
    name: str,
    statistics: Sequence[float],
    benchmark: Sequence[float],
    share: float,
    cause: str = "not established",
) -> list[Row]:
    """The paper's claim is how each specification differs from the benchmark.

    Where only a `share` of the bound can be imposed, spells of negative rates stand in, and never
    agree.
    """
    rows = []
    for k, (statistic, (allowed, reason)) in enumerate(_STATISTICS.items()):
        x, y = TABLE_4[name][2][k], statistics[k]
        against = Baseline("the benchmark", TABLE_4["benchmark"][2][k], benchmark[k])
        label = f"Table 4, {name}: {statistic}"
        row = compare(label, x, y, Tolerance(allowed * x, reason), cause, against)
        if share < 1:
            label = f"Table 4, {name} (here without the ZLB): {statistic}"
            note = (
                f"not the paper's experiment ({y / x - 1:+.0%}): no equilibrium is found once much "
                f"over {share:.0%} of the ZLB is imposed, so this is for spells of negative rates"
            )
            row = replace(row, label=label, agrees=False, note=note)
        rows.append(row)
    return rows


def _rules(solutions: dict[str, Solution]) -> dict[str, pd.DataFrame]:
    capital = np.linspace(25.5, 38, 51)
    return {name: decision_rule(solution, "K", capital) for name, solution in solutions.items()}
