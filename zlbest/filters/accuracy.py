"""The error that a global solver leaves in a likelihood."""

from zlbest.filters.observations import Observations
from zlbest.filters.table import FILTERS, choose_filter
from zlbest.solvers.diagnostics.error import solver_error, warn_if_material
from zlbest.solvers.solution import Solution
from zlbest.solvers.table import METHODS

# Of a log-likelihood. The true error may be twice the estimate, and then moves odds by a factor e.
MATERIAL_POINTS = 0.5
_PARTICLES = 4  # times the default, so that the filter's noise adds little to the gap


def likelihood_gap(solution: Solution, observations: Observations) -> float:
    """How far the log-likelihood moves under the comparison solution; NaN unless it is global."""
    if not METHODS[solution.method].is_global:
        return float("nan")
    chosen = FILTERS[choose_filter(solution.method, None, solution, observations)]

    def total(solution: Solution) -> float:
        return chosen.likelihood(solution, observations, _PARTICLES * chosen.particles, 0).total

    return float(solver_error(solution, total))


def likelihood_error(solution: Solution, observations: Observations) -> float:
    """`likelihood_gap`, with a warning if it is material."""
    error = likelihood_gap(solution, observations)
    where = f"{solution.model.name}, {solution.equilibrium} equilibrium"
    warn_if_material(where, "the log-likelihood", error, MATERIAL_POINTS)
    return error
