"""Hills, Nakata and Schmidt (2015), "The Risky Steady State and the Interest Rate Lower Bound"."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.optimize

from zlbest.experiments.decision_rules import decision_rule
from zlbest.experiments.regions import convergence_edge
from zlbest.experiments.spells import simulate_spells
from zlbest.experiments.sweeps import calibrate, sweep
from zlbest.progress import Progress
from zlbest.replications import hns2015_figures as draw
from zlbest.replications.rows import Baseline, Replication, Row, Tolerance, compare, last_digit
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution

VARIABLES = ("inflation", "output_gap", "interest_rate")
_FREQUENCY, _QUARTERS = 0.1, 2_000_000
_ADDED = "the paper adds 0.5, 1.25 and 2, where the model compounds them"
_NO_BOUND = {"lower_bound": -100.0}
_DETERMINISTIC = (2, 0, 3.75)
_ROUNDED_SHOCK = "the paper gives the bound's frequency, which sizes the shock, only as 10%"
_STYLIZED = Tolerance(0.02, f"two units in the last digit, since {_ROUNDED_SHOCK}")
_EMPIRICAL = Tolerance(0.08, f"a fifth of the rate's wedge, since {_ROUNDED_SHOCK}")
_ONE_DECIMAL = Tolerance(0.05, "the text rounds this to one decimal")
# Each lists the sd of the three variables, the means of the first two at the bound, where the
# rate is given, and the mean spell.
_MOMENTS = {
    "Table 4": ((0.35, 2.9, 2.15), (1.19, -3.7), 8.4),
    "Table 6": ((0.34, 2.8, 2.15), (1.25, -3.3), 6.3),
    "Table 7": ((0.34, 2.7, 2.06), (1.32, -3.5), 7.8),
}
_INDEXATION = [0.0, 0.4, 0.8]
_SWEEPS = {
    "growth": [0.5, 0.85, 1.0, 1.25, 1.75, 2.25],
    "phi_pi": [2.0, 2.25, 2.5, 3.0, 3.5],
    "phi_y": [0.15, 0.2, 0.25, 0.3],
    "rho_r": [0.8, 0.825, 0.85, 0.875, 0.9],
    "target": [1.5, 1.6, 1.75, 2.0, 2.5, 3.0],
}


def recompute(progress: Progress) -> Replication:
    progress("stylized model", 0, None)
    rows, figures = stylized_model()

    progress("empirical model", 0, None)
    solution = _calibrated({}, 4, (0.0065, 0.0068))
    sigma = {"sigma_delta": solution.parameters["sigma_delta"]}
    found = statistics(solution, _QUARTERS)
    free = _empirical(sigma | _NO_BOUND, {}, 3).risky_steady_state
    steady = solution.steady_state
    rows += [
        _size_row("Table 3", 0.67, sigma["sigma_delta"]),
        *_moment_rows("Table 4", found),
        _rate_row("Table 5", steady, _ADDED),
        *wedge_rows("Table 5: risky", (1.77, 0.17, 3.33), found["risky"], steady, _EMPIRICAL),
        *wedge_rows("Table 5: risky, no bound", (1.91, 0.03, 3.54), free, steady, _EMPIRICAL),
        *(
            compare(
                f"Table 5: mean away from the bound, {name}", x, found["away"][name], _EMPIRICAL
            )
            for name, x in zip(VARIABLES, (1.8, 0.57, 3.74), strict=True)
        ),
    ]

    points = {}
    for name, values in _SWEEPS.items():
        solver = functools.partial(_empirical, fixed=sigma, order=3)
        points[name] = sweep(solver, {name: values}, _flat, progress=_staged(progress, name))
    rows += sweep_rows(points)
    growth = points.pop("growth")
    figures["figure_5"] = (
        "The risky steady state, as trend growth moves the deterministic policy rate.",
        draw.long_run_rate(growth),
    )
    figures["figure_6"] = ("Other policy rules.", draw.policy_rules(points))

    rows += _further_shocks(progress)
    indexed = {
        name: sweep(_indexed, {name: _INDEXATION}, _flat, progress=_staged(progress, name))
        for name in ("iota_p", "iota_w")
    }
    for number, (name, kind) in enumerate((("iota_p", "price"), ("iota_w", "wage"))):
        figures[f"figures_{10 + 2 * number}-{11 + 2 * number}"] = (
            f"With {kind} indexation, and the shock sized for 10% of quarters at the bound.",
            draw.indexation(indexed[name]),
        )
    cause = "not established; with appendix D's equations the wedge hardly moves with indexation"
    for name, published in (("inflation", 0.75), ("interest_rate", 2.25)):
        label, column = f"Figure 13: wage indexation 0.8, risky {name}", f"risky {name}"
        rows.append(_point_row(label, published, indexed["iota_w"][column], 0.8, _EMPIRICAL, cause))
    return Replication("Hills, Nakata and Schmidt (2015)", tuple(rows), figures)


def _staged(progress: Progress, name: str) -> Progress:
    return lambda _, done, total: progress(f"varying {name}", done, total)


def statistics(solution: Solution, quarters: int) -> dict[str, pd.Series]:
    spells = simulate_spells(solution, quarters=quarters)
    return {
        "deterministic": solution.steady_state,
        "risky": solution.risky_steady_state,
        "sd": spells.sd["all"],
        **dict(spells.mean.items()),
        "bound": pd.Series({"frequency": spells.frequency, "duration": spells.mean_duration}),
    }


def _flat(solution: Solution) -> dict[str, float]:
    kept = (*VARIABLES, "frequency", "duration")
    parts = statistics(solution, _QUARTERS // 2).items()
    return {f"{k} {name}": x for k, part in parts for name, x in part.items() if name in kept}


def wedge_rows(
    label: str,
    published: tuple[float, ...],
    risky: pd.Series,
    steady: pd.Series,
    tolerance: Tolerance,
    cause: str = "not established",
) -> list[Row]:
    """The paper's claim is the wedge between the risky steady state and the deterministic one."""
    rows = []
    for name, x, calm in zip(VARIABLES, published, _DETERMINISTIC, strict=True):
        against = Baseline("the deterministic steady state", calm, steady[name])
        rows.append(compare(f"{label}, {name}", x, risky[name], tolerance, cause, against))
    return rows


def _rate_row(table: str, steady: pd.Series, cause: str = "not established") -> Row:
    """Deterministic inflation is a parameter, and the gap is zero by definition."""
    label = f"{table}: deterministic, interest_rate"
    return compare(label, _DETERMINISTIC[2], steady["interest_rate"], last_digit(0.01), cause)


def _size_row(table: str, published: float, sigma: float, cause: str = "not established") -> Row:
    label = f"{table}: 100 sigma for 10% at the bound"
    return compare(label, published, 100 * sigma, _STYLIZED, cause)


def _moment_rows(
    table: str, found: dict[str, pd.Series], cause: str = "not established"
) -> list[Row]:
    sd, means, duration = _MOMENTS[table]
    entries = [
        (f"{title} {name}", x, found[key][name])
        for title, key, values in (("sd of", "sd", sd), ("at the bound, mean", "at_bound", means))
        for name, x in zip(VARIABLES, values, strict=False)
    ]
    entries.append(("mean spell", duration, found["bound"]["duration"]))
    reason = f"5%, since {_ROUNDED_SHOCK}"
    return [
        compare(f"{table}: {name}", x, y, Tolerance(0.05 * abs(x), reason), cause)
        for name, x, y in entries
    ]


def stylized_model() -> tuple[list[Row], dict[str, draw.Captioned]]:
    name = "hns2015_stylized"
    # Near the last equilibrium the wedge moves fast, so the frequency needs a long simulation.
    found = calibrate(
        name, "sigma_delta", (0.002, 0.0032), _FREQUENCY, tolerance=1e-4, quarters=4 * _QUARTERS
    )
    edge = convergence_edge(
        name, "sigma_delta", (found.value, 0.0032), {"phi_pi": [1.5]}, workers=1
    )["edge"].iloc[0]
    solution, sigma = found.solution, {"sigma_delta": found.value}
    free = solve(name, parameters=sigma | _NO_BOUND)
    local = solve(name, method="second-order", parameters=sigma).risky_steady_state
    check = ", ".join(f"{local[variable]:.2f}" for variable in VARIABLES)
    sizes = edge - (edge - 0.001) * np.linspace(1, 0, 15) ** 2
    points = sweep(name, {"sigma_delta": sizes}, _flat, workers=1)
    last = points.iloc[-1]
    steady = solution.steady_state
    rows = [
        _size_row(
            "Table 1",
            0.32,
            found.value,
            f"no equilibrium is found above {100 * edge:.4f}; Table 2 fits the computed value",
        ),
        _rate_row("Table 2", steady),
        *wedge_rows(
            "Table 2: risky", (1.70, 0.03, 3.31), solution.risky_steady_state, steady, _STYLIZED
        ),
        *wedge_rows(
            "Table 2: risky, no bound",
            (1.99, -0.02, 3.72),
            free.risky_steady_state,
            steady,
            _STYLIZED,
            f"not established; second-order perturbation gives {check}",
        ),
        compare(
            "Figure 2: inflation wedge at the highest frequency, given as 12%",
            -0.5,
            last["risky inflation"] - last["deterministic inflation"],
            _ONE_DECIMAL,
            f"not established; this is the last equilibrium, at {last['bound frequency']:.1%}",
        ),
    ]
    p = solution.parameters
    lags = 1 + np.linspace(-3, 3, 121) * found.value / np.sqrt(1 - p["rho_delta"] ** 2)
    rules = {
        "with the bound": decision_rule(solution, "delta", lags),
        "without it": decision_rule(free, "delta", lags),
    }
    return rows, {
        "figure_1": ("Decision rules of the stylized model.", draw.decision_rules(rules)),
        "figure_2": ("Mean inflation as the shock grows.", draw.conditional_means(points)),
    }


def _empirical(values: dict[str, float], fixed: dict[str, float], order: int) -> Solution:
    return solve("hns2015_empirical", parameters=fixed | values, order=order)


def _calibrated(fixed: dict[str, float], order: int, between: tuple[float, float]) -> Solution:
    """The shock is sized for 10% of quarters at the bound, as in the paper."""

    def frequency(solution: Solution) -> float:
        return simulate_spells(solution, quarters=_QUARTERS).frequency

    solver: Callable[..., Solution] = functools.partial(_empirical, fixed=fixed, order=order)
    return calibrate(solver, "sigma_delta", between, _FREQUENCY, frequency, tolerance=1e-3).solution


def _indexed(values: dict[str, float]) -> Solution:
    return _calibrated(values, 2, (0.0057, 0.0067))


def _point_row(
    label: str, published: float, found: pd.Series, at: float, tolerance: Tolerance, cause: str
) -> Row:
    """Where the sweep found no equilibrium, its nearest point stands in, and says so."""
    solved = found.dropna()
    near = solved.index[np.abs(solved.index - at).argmin()]
    row = compare(label, published, solved[near], tolerance, cause)
    if near == at:
        return row
    note = f"no equilibrium was found at {found.index.name} = {at:g}; this is at {near:g}"
    return replace(row, agrees=False, note=note)


def sweep_rows(points: dict[str, pd.DataFrame]) -> list[Row]:
    growth, target = points["growth"], points["target"]
    wedge = target["risky inflation"] - target["deterministic inflation"]
    share = Tolerance(0.02, "the text reads this off a figure, as a round 20%")
    entries = [
        ("Figure 5: rate of 3%, share at the bound", 0.2, growth["bound frequency"], 0.5, share),
        *(
            (f"Figure 5: rate of 3%, risky {name}", x, growth[f"risky {name}"], 0.5, _ONE_DECIMAL)
            for name, x in zip(VARIABLES, (1.6, 0.3, 2.5), strict=True)
        ),
        (
            "Figure 6: target of 1.5%, inflation wedge, given as beyond",
            -0.5,
            wedge,
            1.5,
            _ONE_DECIMAL,
        ),
        ("Figure 6: target of 2.5%, inflation wedge", -0.1, wedge, 2.5, _ONE_DECIMAL),
    ]
    return [_point_row(*entry, "not established") for entry in entries]


def _further_shocks(progress: Progress) -> list[Row]:
    def productivity_share(size: float) -> float:
        """Of the variance of the output gap, at first order and the paper's other shock."""
        changes = ({"sigma_delta": x, "sigma_a": size, "phi_pi": 3.0} for x in (0.0, 0.0059))
        own, both = (
            solve("hns2015_empirical", method="first-order", parameters=c) for c in changes
        )
        row = own.model.variables.index("output_gap")
        return float(own.linear.sd[row] / both.linear.sd[row]) ** 2

    size = scipy.optimize.brentq(lambda x: productivity_share(x) - 0.1, 1e-4, 0.05)
    inferred = (
        f"the paper does not print the productivity shock's size; {size:.4f} gives the 10% of "
        "output's variance that it describes, and its other changes may be incomplete"
    )
    cases = [
        ("Table 6", {"sigma_r": 0.0011}, 0.65, (1.77, 0.15, 3.33), "not established"),
        ("Table 7", {"sigma_a": size, "phi_pi": 3.0}, 0.59, (1.73, 0.22, 3.17), inferred),
    ]
    rows = []
    for done, (table, fixed, sigma, risky, cause) in enumerate(cases):
        progress("further shocks", done, len(cases))
        solution = _calibrated(fixed, 3, (0.0058, 0.0068))
        found = statistics(solution, _QUARTERS)
        rows += [
            _size_row(table, sigma, solution.parameters["sigma_delta"], cause),
            *_moment_rows(table, found, cause),
            *wedge_rows(
                f"{table}: risky", risky, found["risky"], found["deterministic"], _EMPIRICAL, cause
            ),
        ]
    return rows
