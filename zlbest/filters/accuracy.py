"""The error that a global solver leaves in a likelihood."""

import math

from zlbest.errors import SolutionError
from zlbest.filters.observations import Observations
from zlbest.filters.table import FILTERS, choose_filter
from zlbest.solvers.diagnostics.error import COVER, warn_if_material
from zlbest.solvers.solution import Solution
from zlbest.solvers.table import METHODS

MATERIAL_POINTS = 1.0  # of a log-likelihood; it moves odds by a factor e
_PARTICLES = 2  # times the default


def likelihood_gap(solution: Solution, observations: Observations) -> float:
    """A 95% bound on the solver's error in the log-likelihood; NaN unless the method is global.

    It comes from the log-likelihoods of the other solutions. The filter's variance is taken out of
    each squared gap, but a gap of under half the filter's noise cannot be told from none.
    """
    if not METHODS[solution.method].is_global:
        return math.nan
    chosen = FILTERS[choose_filter(solution.method, None, solution, observations)]
    try:
        own, *others = (
            chosen.likelihood(item, observations, _PARTICLES * chosen.particles, 0)
            for item in (solution, *solution.comparisons)
        )
    except SolutionError:
        return math.inf
    noises = [own.standard_error**2 + other.standard_error**2 for other in others]
    gaps = [(other.total - own.total) ** 2 for other in others]
    return (
        COVER
        * max(max(gap - noise, noise / 4) for gap, noise in zip(gaps, noises, strict=True)) ** 0.5
    )


def likelihood_error(solution: Solution, observations: Observations) -> float:
    """`likelihood_gap`, with a warning if it is material."""
    error = likelihood_gap(solution, observations)
    where = f"{solution.model.name}, {solution.equilibrium} equilibrium"
    warn_if_material(where, "the log-likelihood", error, MATERIAL_POINTS)
    return error
