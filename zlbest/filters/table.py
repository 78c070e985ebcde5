"""The filters, by name. A solution's default is the first that offers itself."""

from typing import TYPE_CHECKING

from zlbest.choices import Table, require_choice
from zlbest.errors import InputError
from zlbest.solvers.table import METHODS

if TYPE_CHECKING:
    from zlbest.filters.method import Filter
    from zlbest.filters.observations import Observations
    from zlbest.solvers.solution import Solution

FILTERS: "Table[Filter]" = Table(
    "filter",
    {
        "kalman": "zlbest.filters.kalman.method:KALMAN",
        "lookahead": "zlbest.filters.particle.method:LOOKAHEAD",
        "piecewise-kalman": "zlbest.filters.kalman.guidance.method:PIECEWISE_KALMAN",
        "inversion": "zlbest.filters.kalman.method:INVERSION",
        "bootstrap": "zlbest.filters.particle.method:BOOTSTRAP",
        "guided": "zlbest.filters.particle.method:GUIDED",
    },
)


def choose_filter(
    method: str,
    filter: str | None,
    solution: "Solution | None" = None,
    observations: "Observations | None" = None,
) -> str:
    """The filter asked for, once its name is checked, or else the default for this method.

    Given the solution and the data too, the default is one that can serve them, if any can.
    """
    if filter:
        require_choice("filter", filter, FILTERS)
        return filter
    offered = (name for name in FILTERS if FILTERS[name].offers(METHODS[method]))
    first = next(offered)
    if solution is None or observations is None or not _lack(first, solution, observations):
        return first
    return next((name for name in offered if not _lack(name, solution, observations)), first)


def quick_filter(
    solution: "Solution", observations: "Observations", particles: int | None = None
) -> str:
    """A deterministic filter if one serves and no particles are asked for; else the default."""
    for name in FILTERS if particles is None else ():
        is_quick = FILTERS[name].offers(METHODS[solution.method]) and not FILTERS[name].particles
        if is_quick and serves(name, solution, observations):
            return name
    return choose_filter(solution.method, None, solution, observations)


def require_support(name: str, solution: "Solution", observations: "Observations") -> None:
    """Refuse a case of which the filter would ignore a part, and name the filters that serve it."""
    if lack := _lack(name, solution, observations):
        method = METHODS[solution.method]
        others = [
            other
            for other in FILTERS
            if FILTERS[other].offers(method) and not _lack(other, solution, observations)
        ]
        hint = f"; or use --filter {' or '.join(others)}" if others else ""
        raise InputError(f"the {name} filter {lack}{hint}")


def serves(name: str, solution: "Solution", observations: "Observations") -> bool:
    """Whether a filter can take all of this case."""
    return not _lack(name, solution, observations)


def _lack(name: str, solution: "Solution", observations: "Observations") -> str:
    # The commands' help texts read this table, and must not wait for these to load.
    from zlbest.model.surveys import find_lift_off
    from zlbest.solvers.pieces import promised

    chosen, seen = FILTERS[name], observations.under(solution)
    if cause := chosen.lack(solution):
        return cause
    count, column = find_lift_off(solution.model), observations.lift_off(solution.model)
    has_spells = promised(solution.approximation) is not None
    is_given = column is not None and (abs(observations.values[:, column]) >= 0).any()
    if count and is_given and not has_spells:
        return (
            f"cannot use {count.variable}, the expected quarters until lift-off, under a "
            f"{solution.method} solution; use --method piecewise-linear"
        )
    if count and has_spells and not chosen.takes_lift_off:
        return f"cannot use {count.variable}, a survey of lift-off; drop the survey"
    present = (seen.values == seen.values).any(axis=0)
    if not chosen.exact_data and (exact := present & (seen.sd <= 0)).any():
        series = observations.names[int(exact.argmax())]
        return (
            f"needs a measurement-error sd above zero for {series}; give it in the model's shocks "
            f"block, or with --measurement-sd {series}=SD"
        )
    if (start := observations.start(solution)) not in chosen.starts:
        if solution.linear.has_unit_root:
            return f"has no {start} start, which the unit root needs; try --method first-order"
        return f"has no {start} start; give --first-state stationary"
    if not chosen.censors and seen.branch.any():
        return "cannot treat the rate as censored at its bound; leave out --at-bound"
    if not chosen.scales_shocks and (seen.scales != 1).any():
        return "cannot scale shocks in given quarters; mask those quarters"
    if not chosen.moves_bound and seen.stage.any():
        return "cannot follow a bound that moves; split the sample"
    return ""


def implied_method(method: str | None, filter: str | None) -> str | None:
    """The method asked for, or else the one that the filter needs, if it needs one."""
    return method or (FILTERS[filter].method if filter else None)
