"""Dordal-i-Carreras, Coibion, Gorodnichenko and Wieland (2016), on long spells and inflation.

The paper prints no table of results: its numbers are those that the text reads off its figures.
We read ours off the same curves, by joining economies with straight lines.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import loky
import numpy as np

from zlbest._warnings import warn
from zlbest.errors import SolutionError
from zlbest.estimation.runtime.workers import open_pool
from zlbest.experiments.spells import Spells, simulate_spells
from zlbest.progress import Progress
from zlbest.replications import dcgw2016_figures as draw
from zlbest.replications.dcgw2016_economies import (
    MODEL,
    Curves,
    Premium,
    Studied,
    calibrated,
    study,
)
from zlbest.replications.dcgw2016_history import durations, table_2
from zlbest.replications.rows import Replication, Row, Tolerance, compare
from zlbest.solvers.dispatch import solve

# By (size of the premium, frequency): values of T_q, or of rho_q for the AR(1), which has no size.
_CURVES: dict[tuple[float | None, float], Sequence[float]] = {
    (0.09, 0.06): (12, 14, 15, 16, 20, 24),
    (0.09, 0.10): (11, 12, 13, 14, 16, 20, 24, 28, 31, 33),
    (0.09, 0.11): (12, 16, 18, 19, 20, 24),
    (0.06, 0.06): (17, 19, 20, 24),
    (0.06, 0.11): (20, 24, 25, 28),
    (0.12, 0.06): (11, 13, 14, 20),
    (0.12, 0.11): (12, 17, 18, 20),
    (None, 0.07): (0.85, 0.9, 0.93, 0.95, 0.97, 0.985, 0.993),
    (None, 0.10): (0.7, 0.75, 0.85, 0.9, 0.93, 0.95, 0.97, 0.985),
}
# The premium's size, the frequency, the mean spell and the published optimum (sections 1 and 3).
_OPTIMA = (
    (0.09, 0.06, 10, 1.5),
    (0.09, 0.11, 15, 3.0),
    (0.09, 0.10, 5.25, 1.4),
    (0.09, 0.10, 6.8, 1.8),
    (0.09, 0.10, 28, 5.0),
    (0.06, 0.06, 10, 1.5),
    (0.06, 0.11, 15, 2.8),
    (0.12, 0.06, 10, 1.6),
    (0.12, 0.11, 15, 4.0),
    (None, 0.10, 5, 1.3),
    (None, 0.10, 6, 2.2),
    (None, 0.10, 6.8, 3.0),
    (None, 0.07, 5, 2.0),
    (None, 0.07, 8, 4.5),
)
# The premium's size, the mean spell, trend inflation and the published cost, at a frequency of 10%.
_COSTS = ((None, 7, 0.0, 13.0), (None, 7, 3.0, 2.0), (None, 4, 0.0, 1.3), (0.09, 7, 0.0, 3.5))
_PAPER_QUARTERS = 10_000
_READ_OFF = "the text reads it off a curve drawn from 10,000 simulated quarters"
_INFLATION_STEP = Tolerance(0.5, f"half a point, since {_READ_OFF}")
# The economies around the first two optima, which are also valued by exact utility.
_COMPARED = {Premium(0.06, x, 0.09) for x in (14, 15, 16)} | {
    Premium(0.11, x, 0.09) for x in (18, 19, 20)
}
_CRITERIA = {
    "level": (
        "with habits weighing on var(c)",
        "not established: the paper does not print its welfare weights",
    ),
    "exact": (
        "by exact utility",
        "the paper's criterion has only variances; exact utility also counts means, the "
        "persistence of price dispersion and higher moments",
    ),
}


def recompute(progress: Progress, quarters: int = 128_000) -> Replication:
    curves = _study_all(progress, quarters)
    progress("counting spells", 0, None)
    # No probability brings the smallest premium to 10%, so it gets nearly the largest allowed.
    weak = solve(MODEL, parameters={"T_q": 12, "Delta": 0.06, "p12": 0.49})
    sizes = {0.06: simulate_spells(weak, quarters=quarters)}
    sizes |= {x: calibrated(Premium(0.1, 12, x), quarters).spells for x in (0.09, 0.12, 0.18)}
    rows = [
        *(_optimum_row(curves, *case) for case in _OPTIMA),
        *(_other_row(curves, "level", *case) for case in _OPTIMA),
        *(_other_row(curves, "exact", *case) for case in _OPTIMA[:2]),
        *(_cost_row(curves, *case) for case in _COSTS),
        *_spell_rows(curves, sizes[0.06]),
        *table_2(),
    ]
    title = "Dordal-i-Carreras, Coibion, Gorodnichenko and Wieland (2016)"
    return Replication(title, tuple(rows), draw.all_figures(curves, sizes, durations()))


def _study_all(progress: Progress, quarters: int) -> Curves:
    premia = [Premium(share, x, size) for (size, share), own in _CURVES.items() for x in own]
    jobs = [(item, quarters, item.frequency == 0.10, item in _COMPARED) for item in premia]
    progress("calibrating and simulating", 0, len(jobs))
    simulate_spells(solve(MODEL), quarters=1)  # compiled here once, and not in every worker
    outcomes: list[Studied] = []
    with open_pool(None, None) as pool:
        size = 4 * loky.cpu_count()
        for first in range(0, len(jobs), size):
            outcomes += pool.map(study, jobs[first : first + size])
            progress("calibrating and simulating", len(outcomes), len(jobs))
    curves: Curves = {key: [] for key in _CURVES}
    for outcome in outcomes:
        curves[outcome.economy.premium.size, outcome.economy.premium.frequency].append(outcome)
    if noisy := [outcome for outcome in outcomes if outcome.notices]:
        names = "; ".join(_describe(outcome.economy.premium) for outcome in noisy)
        notice = f"{len(noisy)} of {len(jobs)} economies gave warnings ({names}). The first"
        warn(f"{notice}: {noisy[0].notices[0]}", stacklevel=2)
    return curves


def _describe(premium: Premium) -> str:
    name = "rho_q" if premium.size is None else "T_q"
    return f"{name} = {premium.persistence:g} at {premium.frequency:.0%}"


def _at_duration(curve: list[Studied], duration: float, value: Callable[[Studied], float]) -> float:
    known = [outcome.economy.spells.mean_duration for outcome in curve]
    if known != sorted(known) or not known[0] <= duration <= known[-1]:
        found = ", ".join(f"{x:.2f}" for x in known)
        raise SolutionError(f"mean spells of {found} quarters do not rise through {duration:g}")
    return float(np.interp(duration, known, [value(item) for item in curve]))


def _case(size: float | None, frequency: float, duration: float) -> str:
    premium = "AR(1)" if size is None else f"episodes of {size:.0%}"
    return f"{premium}, {duration:g} quarters at {frequency:.0%}"


def _paper_noise(spells: Spells) -> float:
    """The standard error that the mean spell has in a simulation as short as the paper's."""
    return spells.mean_duration_error * math.sqrt(spells.quarters / _PAPER_QUARTERS)


def _with_error(row: Row, error: float) -> Row:
    verdict, _, why = row.note.partition(": ")
    return replace(row, note=f"{verdict} (our standard error is {error:.2g}): {why}")


def _optimum_row(
    curves: Curves, size: float | None, frequency: float, duration: float, published: float
) -> Row:
    curve = curves[size, frequency]
    computed = _at_duration(curve, duration, lambda item: item.optimum.value)
    cause = (
        "the paper does not print its welfare weights, and its figure 5B implies a cost of trend "
        "inflation that looks quadratic, and is below our exact one at high rates"
    )
    values = [item.optimum.value for item in curve]
    if size is None and values == sorted(values) and values[0] <= published <= values[-1]:
        reached = np.interp(published, values, [o.economy.spells.mean_duration for o in curve])
        noise = _at_duration(curve, duration, lambda item: _paper_noise(item.economy.spells))
        cause = (
            f"the curve is steep, and ours reaches this value at {reached:.1f} quarters; in the "
            f"paper's 10,000 quarters the mean spell has a standard error of {noise:.1f}"
        )
    label = f"Optimal inflation: {_case(size, frequency, duration)}"
    error = _at_duration(curve, duration, lambda item: item.optimum.error)
    return _with_error(compare(label, published, computed, _INFLATION_STEP, cause), error)


def _other_row(
    curves: Curves,
    name: str,
    size: float | None,
    frequency: float,
    duration: float,
    published: float,
) -> Row:
    curve = [item for item in curves[size, frequency] if name in item.other_optima]
    computed = _at_duration(curve, duration, lambda item: item.other_optima[name])
    how, cause = _CRITERIA[name]
    label = f"Optimal inflation {how}: {_case(size, frequency, duration)}"
    return compare(label, published, computed, _INFLATION_STEP, cause)


def _cost_row(
    curves: Curves, size: float | None, duration: float, inflation: float, published: float
) -> Row:
    def read(column: str) -> float:
        def logarithm(item: Studied) -> float:
            assert item.costs is not None
            return math.log(item.costs.at[inflation, column])

        # Costs grow about exponentially with the duration.
        return math.exp(_at_duration(curves[size, 0.10], duration, logarithm))

    row = compare(
        f"Cost of a quarter at the bound, percent, at {inflation:g}% inflation: "
        f"{_case(size, 0.10, duration)}",
        published,
        read("cost"),
        Tolerance(0.25 * published, f"a quarter, since {_READ_OFF}"),
        "not established: the paper prints neither its welfare weights nor this cost's formula",
    )
    return _with_error(row, read("error"))


def _spell_rows(curves: Curves, weak: Spells) -> list[Row]:
    smooth = {o.economy.premium.persistence: o.economy.spells for o in curves[None, 0.10]}
    switching = [outcome.economy for outcome in curves[0.09, 0.10]]
    slope = np.polyfit(
        [economy.premium.persistence for economy in switching],
        [economy.spells.mean_duration for economy in switching],
        1,
    )[0]
    noise = (
        f"in the paper's 10,000 quarters the standard error is {_paper_noise(smooth[0.985]):.1f}"
    )
    return [
        compare(
            "Figure 2: AR(1) at 10%, quarters gained from rho_q = 0.97 to 0.985",
            1.0,
            smooth[0.985].mean_duration - smooth[0.97].mean_duration,
            Tolerance(0.5, "the text rounds this to a whole quarter"),
            f"{noise} for the second mean spell alone",
        ),
        compare(
            "Figure 2: episodes at 10%, slope of the mean spell on T_q",
            1.0,
            slope,
            Tolerance(0.25, "the text says only that it is just above 1"),
        ),
        compare(
            "Figure 4: frequency with episodes of 6% for 12 quarters",
            0.1,
            weak.frequency,
            Tolerance(0.005, "the text rounds this to a whole percent"),
            "even p12 = 0.49 does not reach it: the smoothed rate barely gets to the bound in time",
        ),
    ]
