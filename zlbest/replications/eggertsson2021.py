"""Eggertsson, Egiev, Lin, Platzer and Riva (2021), and the case of Eggertsson and Woodford (2003).

The published figures are those of Table 2 in the draft of November 2020.
"""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from zlbest.display import drawing
from zlbest.model import load_model
from zlbest.policy.planner import optimal_policy
from zlbest.progress import Progress
from zlbest.replications.rows import Replication, Row, Tolerance, compare
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import run_paths

_LOSS = "pi^2 + weight*x^2"
_LONGEST, _QUARTERS = 150, 300  # a longer crisis has a probability of 1e-7
_COLUMNS: tuple[str, ...] = (
    "loss",
    "quarters at the bound",
    "volatility of output",
    "volatility of inflation",
)
_COLUMNS += ("volatility of the rate", "first output", "first inflation")
_COMMITMENT = (8.252e-4, 15.257, 5.356e-3, 4.904e-4, 1.411e-3, -2.208, 3.059)
_RELATIVE = {
    "TTR": (3.800, 0.655, 9.335, 0.022, 0.657, 3.364, -0.144),
    "HD-NGDPT": (1.568, 1.099, 3.563, 0.207, 1.094, 1.818, 0.502),
    "SDTR": (1.194, 0.703, 1.514, 0.975, 0.716, 1.400, 0.936),
    "ATR": (1.404, 0.655, 2.603, 0.586, 0.666, 1.842, 0.711),
    "SUP": (1.352, 0.000, 1.896, 0.980, 0.426, 1.820, 0.897),
    "PLT": (3.294, 0.655, 8.118, 0.000, 0.657, 3.145, -0.018),
    "NGDPT": (3.267, 0.655, 8.054, 0.000, 0.657, 3.132, -0.011),
    "TTRP": (4.183, 0.000, 10.301, 0.007, 0.199, 3.894, -0.136),
    "TTRS-1": (1.520, 0.000, 2.671, 0.734, 0.363, 2.189, 0.759),
    "TTR-1": (1.835, 0.649, 4.177, 0.236, 0.653, 2.451, 0.454),
}
_CAUSES = {
    "TTR": "the paper's own text has the -7.5% and -0.5% that we find, and its table does not"
}
# Table A.2 gives this rule a response to output of 0.5, and the authors' program gives it none.
_CHANGES = {"TTRP": {"phi_x": 0.0}}
_SHOWN, _CRISIS = ("commitment", "TTR", "HD-NGDPT", "SDTR", "ATR", "SUP"), 9
_WOODFORD = {"weight": 0.02 / 7.87, "r_crisis": -0.005, "u_crisis": 0.0}


class _Crises(NamedTuple):
    """Outputs by (row, quarter, length of the crisis less one), and each length's probability."""

    solution: Solution
    outputs: np.ndarray
    probabilities: np.ndarray

    @classmethod
    def of(cls, solution: Solution) -> "_Crises":
        lengths, step, stay = np.arange(1, _LONGEST + 1), solution.step, solution.parameters["p22"]
        regimes = np.arange(_QUARTERS)[:, None] >= lengths
        rest, calm = (
            solution.point.values[step.state_rows, None],
            np.zeros((_QUARTERS, 1, _LONGEST)),
        )
        outputs = run_paths(step, rest, calm, regimes)
        solution.require_finite(outputs)
        return cls(solution, outputs, (1 - stay) * stay ** (lengths - 1))

    def columns(self) -> np.ndarray:
        """Those of Table 2, which discounts the first quarter too."""
        given, (x, pi, i) = self.solution.parameters, self.outputs[:3]
        discounts = given["beta"] ** np.arange(1, _QUARTERS + 1)
        sums = [discounts @ gap**2 @ self.probabilities for gap in (x, pi, i - given["r_normal"])]
        spell = self.solution.step.binds(self.outputs).sum(axis=0) @ self.probabilities
        loss = sums[1] + given["weight"] * sums[0]
        return np.array([loss, spell, *sums, 100 * x[0, 0], 400 * pi[0, 0]])


def _near(value: float, least: float = 0.0) -> Tolerance:
    return Tolerance(max(0.005 * abs(value), least), "half a percent, or the last printed digit")


def recompute(progress: Progress) -> Replication:
    progress("solving", 0, len(_RELATIVE) + 1)
    planner = optimal_policy("eggertsson2021", loss=_LOSS)
    crises = {"commitment": _Crises.of(solve(planner))}
    best = crises["commitment"].columns()
    rows = [
        compare(f"Table 2, commitment: {name}", theirs, ours, _near(theirs))
        for name, theirs, ours in zip(_COLUMNS, _COMMITMENT, best, strict=True)
    ]
    for rule, published in _RELATIVE.items():
        progress("solving", len(crises), len(_RELATIVE) + 1)
        model = load_model("eggertsson2021", defines={"RULE": f'"{rule}"'})
        crises[rule] = _Crises.of(solve(model, parameters=_CHANGES.get(rule)))
        cause = _CAUSES.get(rule, "not established")
        ratios = crises[rule].columns() / best
        rows += [
            compare(f"Table 2, {rule} over commitment: {name}", a, b, _near(a, 0.001), cause)
            for name, a, b in zip(_COLUMNS, published, ratios, strict=True)
        ]
    caption = f"Each policy through a crisis that ends in quarter {_CRISIS + 1}."
    return Replication(
        "Eggertsson, Egiev, Lin, Platzer and Riva (2021)",
        (*rows, *_woodford()),
        {"figure_5": (caption, _figure(crises))},
    )


def _woodford() -> list[Row]:
    """These references are not printed figures: one is a closed form, and one a dense grid."""
    found = {
        policy: _Crises.of(
            solve(optimal_policy("eggertsson2021", policy, loss=_LOSS), parameters=_WOODFORD)
        ).columns()
        for policy in ("commitment", "discretion")
    }
    beta, sigma, kappa, stay = 0.99, 0.5, 0.02, 0.9
    slope = kappa / (1 - beta * stay)
    x = sigma * _WOODFORD["r_crisis"] / (1 - stay - sigma * stay * slope)
    exact = Tolerance(1e-6, "the solver's own tolerance")
    references = [
        ("discretion", "closed form", 5, 100 * x, exact),
        ("discretion", "closed form", 6, 400 * slope * x, exact),
        ("commitment", "dense grid", 1, 13.41, _near(13.41)),
        ("commitment", "dense grid", 5, -0.740, _near(0.740)),
        ("commitment", "dense grid", 6, -0.098, _near(0.098, 0.001)),
    ]
    return [
        compare(f"2003, {policy}, against a {source}: {_COLUMNS[k]}", value, found[policy][k], near)
        for policy, source, k, value, near in references
    ]


def _figure(crises: dict[str, _Crises]) -> Figure:
    figure, axes = drawing.panels(3, height=3.2)
    titles = ("Output, percent", "Inflation, annual percent", "Interest rate, annual percent")
    for row, (ax, title, scale) in enumerate(zip(axes, titles, (100, 400, 400), strict=True)):
        for name, colour in zip(_SHOWN, ("k", *drawing.COLOURS), strict=False):
            path = scale * crises[name].outputs[row, :20, _CRISIS - 1]
            ax.plot(np.arange(1, 21), path, color=colour, linewidth=1.3, label=name)
        ax.set_xticks([1, 5, 10, 15, 20])
        drawing.label(ax, title, "quarter")
    drawing.legend(figure)
    return figure
