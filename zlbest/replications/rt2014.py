"""Richter and Throckmorton (2014), "The Zero Lower Bound: Frequency, Duration, and Numerical
Convergence"."""

import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zlbest.experiments.decision_rules import decision_rule
from zlbest.experiments.regions import convergence_edge, convergence_region
from zlbest.experiments.spells import simulate_spells
from zlbest.model import load_model
from zlbest.progress import Progress
from zlbest.replications import rt2014_figures as draw
from zlbest.replications.rows import EXACT, Replication, Row, Tolerance, compare, last_digit
from zlbest.solvers.branch import Unreached
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution

_RESPONSES = [1.3, 1.5, 1.7]
_FIGURE_7B = {1.3: 0.0003, 1.5: 0.0004, 1.7: 0.0005}  # at a persistence of 0.95
_PEG = {"phi_pi": _RESPONSES, "phi_y": [0.0, 0.1, 0.2], "omega": [0.67, 0.75]}
_PEG_SHARES = np.linspace(0, 0.95, 8)  # of the longest-lived peg, at which the edge is drawn
_FISHER = {
    "linear": {"linearised": 1.0},
    "nonlinear, persistence 0.85": {"rho_beta": 0.85},
    "nonlinear, persistence 0.95": {"rho_beta": 0.95},
}
# Every edge passes through (1, 1), where nothing switches, so that point tells nothing.
_METHOD = "time-iteration"  # the paper is about where this algorithm converges
_PHI_2 = [0.965, 0.98, 1.05, 1.15, 1.4, 2.0]
_FISHER_STEP, _FISHER_SIDE = 0.002, 15
_BISECTION = Tolerance(_FISHER_STEP, "the precision to which the edges are located")
_READ_OFF = "a fifth, since the text reads this off a figure, and the edge depends on the grid"


class Process(NamedTuple):
    """A shock that drives the rate to its bound."""

    model: str
    name: str
    state: str
    rho: str
    sigma: str
    sizes: tuple[float, float]  # one inside every region drawn, and one outside
    persistences: list[float]
    threshold: float  # of the state, at which the bound starts to bind in the paper's figure
    # Pairs of a persistence and an sd, from the legends of the paper's figures.
    compared: list[tuple[float, float]]
    on_edge: list[tuple[float, float]]


TECHNOLOGY = Process(
    *("rt2014_technology", "technology", "a", "rho_a", "sigma_a"),
    (0.003, 0.027),
    [0.7, 0.75, 0.8, 0.85, 0.9, 0.95],
    0.035,
    [(0.70, 0.0180), (0.75, 0.0155), (0.80, 0.0133)],
    [(0.70, 0.0187), (0.90, 0.0091)],
)
DISCOUNT = Process(
    *("rt2014_discount", "discount factor", "b", "rho_beta", "sigma_beta"),
    (0.0001, 0.0081),
    [0.75, 0.8, 0.85, 0.88, 0.92, 0.95],
    0.009,
    [(0.80, 0.0036), (0.82, 0.0029), (0.84, 0.0022)],
    [(0.80, 0.0035), (0.90, 0.0011)],
)


def recompute(progress: Progress) -> Replication:
    fisher, fisher_rows = fisher_economy(_staged(progress, "Fisherian economy"))
    peg = peg_edges(_staged(progress, "Markov peg"))
    rows = [*fisher_rows, *peg_rows(peg)]
    figures = {
        "figure_1": ("Where the Fisherian economy converges.", draw.fisher_regions(fisher)),
        "figure_2": ("The peg, by the response to inflation.", draw.peg_regions(peg["phi_pi"])),
        "figure_3": ("The peg, by the response to output.", draw.peg_regions(peg["phi_y"])),
        "figure_4": ("The peg, by the stickiness of prices.", draw.peg_regions(peg["omega"])),
    }
    for number, process in ((5, TECHNOLOGY), (7, DISCOUNT)):
        edges = largest_shocks(process, _staged(progress, f"{process.name} shocks"))
        rows += _shock_rows(process, edges)
        entries = [_solve(process, *pair) for pair in process.compared]
        on_edge = [_solve(process, *pair) for pair in process.on_edge]
        figures[f"figure_{number}"] = (
            f"With {process.name} shocks: the chance of the bound, and the convergence regions.",
            draw.entry_and_regions(_rules(process, entries, 1.6), edges, process.state),
        )
        figures[f"figure_{number + 1}"] = (
            f"Inflation on the edge of the convergence region, with {process.name} shocks.",
            draw.inflation_rules(_rules(process, on_edge), process.state),
        )
    return Replication("Richter and Throckmorton (2014)", tuple(rows), figures)


def _staged(progress: Progress, stage: str) -> Progress:
    return lambda _, done, total: progress(stage, done, total)


def _edges(*arguments: Any, **options: Any) -> pd.Series:
    """Edges that lie inside the interval searched; the others are missing."""
    table = convergence_edge(*arguments, method=_METHOD, **options)
    return table["edge"].mask(table["open"])


def fisher_economy(progress: Progress) -> tuple[pd.DataFrame, list[Row]]:
    """The least phi_1 that converges, by phi_2 and version of the model."""
    model = load_model("rt2014_fisher")
    p11, p22 = model.parameters["p11"], model.parameters["p22"]
    phi_2 = np.array(_PHI_2)
    # The rules are linear in the state, or nearly so, and need no fine grid.
    edge = functools.partial(
        _edges, model, "phi_1", (2.0, p11), tolerance=_FISHER_STEP, order=1, progress=progress
    )
    table = pd.DataFrame({k: edge({"phi_2": phi_2}, parameters=v) for k, v in _FISHER.items()})
    table["principle"] = (1 - p22 - p11 * (1 - phi_2)) / (phi_2 - p22)

    # The principle holds for responses above the probabilities of staying.
    values = {
        k: np.linspace(p + 0.01, 2, _FISHER_SIDE) for k, p in (("phi_1", p11), ("phi_2", p22))
    }
    region = convergence_region(
        model, values, parameters=_FISHER["linear"], method=_METHOD, order=1, progress=progress
    )
    first, second = np.array(region.index.to_list()).T
    determinate = p11 * (1 - second) + p22 * (1 - first) + first * second > 1
    linear, low, high = (table[name] for name in _FISHER)
    larger = {"rho_beta": 0.95, "sigma_beta": 2 * model.parameters["sigma_beta"]}
    shift = edge({"phi_2": [1.4]}, parameters=larger).iloc[0] - high[1.4]
    rows = [
        compare(
            f"Figure 1: linear, share of {len(region)} points that converge just if the long-run "
            "Taylor principle holds",
            1,
            (region["converges"] == determinate).mean(),
            EXACT,
        ),
        compare(
            "Figure 1: linear, largest distance of the edge from that principle",
            0,
            (linear - table["principle"]).abs().max(skipna=False),
            _BISECTION,
        ),
        compare(
            "Figure 1: share of the edge on which the nonlinear region is smaller",
            1,
            (low > linear).mean(),
            EXACT,
            f"the edges are located only to {_FISHER_STEP}",
        ),
        compare(
            "Figure 1: share of the edge on which persistence shrinks it further",
            1,
            (high > low).mean(),
            EXACT,
            f"the edges are located only to {_FISHER_STEP}",
        ),
        compare(
            "Section 2: shift of the edge when the shock doubles (phi_2 = 1.4, persistence 0.95)",
            0,
            shift,
            _BISECTION,
            "the exact Fisher equation differs from the linear one by terms in the variance of "
            "inflation, so the shock's size moves the edge as its persistence does",
        ),
    ]
    return table, rows


def peg_edges(progress: Progress) -> dict[str, pd.DataFrame]:
    """For each parameter, points (p11, p22) on the edge by its value; the last has p11 = 1."""
    base = {name: load_model("rt2014_peg").parameters[name] for name in _PEG}
    cases = pd.DataFrame([base | {k: v} for k in _PEG for v in _PEG[k]]).drop_duplicates()
    options: dict[str, Any] = {"tolerance": 0.001, "progress": progress}
    tops = _edges("rt2014_peg", "p22", (0.0, 0.9), cases, parameters={"p11": 1.0}, **options)
    tops = tops.rename("p22").reset_index().assign(p11=1.0)
    points = pd.concat([tops.assign(p22=tops["p22"] * x) for x in _PEG_SHARES])
    sides = _edges("rt2014_peg", "p11", (1.0, 0.0), points.drop(columns="p11"), **options)
    table = pd.concat([sides.rename("p11").reset_index(), tops])
    return {
        name: table[(table[rest] == pd.Series(base)[rest]).all(axis=1)].set_index(name)[
            ["p11", "p22"]
        ]
        for name in _PEG
        if (rest := [other for other in _PEG if other != name])
    }


def peg_rows(edges: dict[str, pd.DataFrame]) -> list[Row]:
    def longest(name: str, value: float) -> float:
        return 1 / (1 - edges[name].loc[value, "p22"].max())

    example = solve("rt2014_peg", method=_METHOD)
    spells = simulate_spells(example, quarters=500_000)
    rounded = Tolerance(0.05, "the text rounds this to one decimal")
    twentieth = Tolerance(0.025, "the text rounds this to a twentieth")
    one_draw = Tolerance(4, "two standard deviations of the largest of 23,000 geometric draws")
    cost = example.parameters["varphi"]
    return [
        compare("Section 3.2: price adjustment cost", 58.25, cost, last_digit(0.01)),
        *(
            compare(
                f"Figure 2: longest mean spell, phi_pi = {x}", 2.3, longest("phi_pi", x), rounded
            )
            for x in _RESPONSES
        ),
        compare(
            "Figure 4: longest mean spell, omega = 0.67", 1.85, longest("omega", 0.67), twentieth
        ),
        compare("Section 4: longest spell in 500,000 quarters", 15, spells.longest, one_draw),
    ]


def largest_shocks(process: Process, progress: Progress) -> pd.Series:
    """The largest standard deviation that converges, by (phi_pi, persistence)."""
    along = {"phi_pi": _RESPONSES, process.rho: process.persistences}
    return _edges(process.model, process.sigma, process.sizes, along, order=1, progress=progress)


def _shock_rows(process: Process, edges: pd.Series) -> list[Row]:
    """The figure's edges come from a coarser grid; the row for 1.5, from the paper's."""
    near = edges.loc[1.5, 0.95]
    along = {process.rho: [0.95]}
    largest = _edges(
        process.model, process.sigma, (0.9 * near, 1.1 * near), along, tolerance=0.002 * near
    ).iloc[0]
    label = f"largest {process.name} shock at persistence 0.95"
    if process is TECHNOLOGY:
        return [compare(f"Figure 5: {label}", 0.0075, largest, Tolerance(0.2 * 0.0075, _READ_OFF))]
    found = {x: edges.loc[x, 0.95] for x in _RESPONSES} | {1.5: largest}
    step = Tolerance(0.0001, "the step in which the paper's figure moves")
    return [
        *(
            compare(f"Figure 7: {label}, phi_pi = {x}", _FIGURE_7B[x], found[x], step)
            for x in _RESPONSES
        ),
        compare(
            "Section 5.2: converges at persistence 0.88 with a shock of 0.0025 (1 is yes)",
            0,
            float(edges.loc[1.5, 0.88] >= 0.0025),
            EXACT,
        ),
    ]


def _solve(process: Process, rho: float, sigma: float) -> Solution:
    """The paper's processes lie on its edge, so one that is just beyond ours is made smaller."""
    values = {process.rho: rho, process.sigma: sigma}
    try:
        return solve(process.model, parameters=values, order=1)
    except Unreached as failure:
        smaller = values | {process.sigma: failure.reached * sigma}
        return solve(process.model, parameters=smaller, order=1)


def _rules(
    process: Process, solutions: list[Solution], reach: float | None = None
) -> dict[str, pd.DataFrame]:
    """Over the grid, or from zero up to `reach` times the threshold."""
    rules = {}
    for solution in solutions:
        rho, sigma = (solution.parameters[name] for name in (process.rho, process.sigma))
        end = 4.4 * sigma / np.sqrt(1 - rho**2)
        low, high = (0.0, min(end, reach * process.threshold)) if reach else (-end, end)
        name = f"persistence {rho:g}, sd {sigma:.3g}"
        rules[name] = decision_rule(solution, process.state, np.linspace(low, high, 101) / rho)
    return rules
