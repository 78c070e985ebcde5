"""Extend a global solution to the states that the data ask for."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from zlbest.errors import SolutionError
from zlbest.filters.conventions import Conventions
from zlbest.filters.observations import Observations
from zlbest.filters.particle.passes import particle_pass
from zlbest.filters.plausibility import check_data
from zlbest.solvers.dispatch import extend_solution
from zlbest.solvers.solution import Solution

_ROUNDS, _PARTICLES, _DRAWS = 8, 256, 8
_RESTING = 0.03  # of a state's range over the sample; the particles' noise is below that


def fit_to_data(
    solution: Solution,
    data: pd.DataFrame,
    *,
    measurement_sd: Mapping[str, float] | None = None,
    conventions: Conventions | None = None,
) -> Solution:
    """The same equilibrium, fitted on the ergodic set and on the states filtered from `data`.

    Filtering and solving alternate until the rules hold at those states, and at all that can follow
    them in any regime. A solution by another method than projection is returned as it is.

    Parameters
    ----------
    solution
        The solved model.
    data
        A column for each observable, in the model's units.
    measurement_sd, conventions
        As they will be given to the filter; see `run_filter`.

    Returns
    -------
    Solution
        The solution to filter those data with.
    """
    observations = Observations.of(solution.model, data, measurement_sd, conventions)
    check_data(solution, observations)
    solution = refit(solution, observations)
    if solution.approximation.is_rough:
        solution.warn_of_error()
    return solution


def covers(solution: Solution, outputs: np.ndarray | None) -> bool:
    """Whether a refit has nothing to add for these filtered outputs, by (row, quarter)."""
    if not hasattr(solution.approximation, "extend"):
        return True
    return outputs is not None and not solution.outside(outputs).any()


def refit(solution: Solution, observations: Observations, fresh: bool = True) -> Solution:
    """Extend the solution to the filtered states, until it covers them or they rest.

    Unless `fresh`, a solution that covers them already is kept.
    """
    if not hasattr(solution.approximation, "extend"):  # isinstance on a protocol is slow
        return solution
    previous = None
    for done in range(_ROUNDS):
        # A fixed key makes the solution a function of the parameters and the data alone.
        run = particle_pass(solution, observations, True, _PARTICLES, key=0, draws=_DRAWS)
        outputs = run.rows(run.record.draws)[1]
        if (done or not fresh) and not (solution.outside(outputs).mean(axis=1) >= 0.5).any():
            return solution
        # Each pass draws other particles, so a few may always lie just outside.
        states = run.rows(run.record.means[1:])[1][solution.step.state_rows]
        if done > 1 and previous is not None:
            moved = np.quantile(np.abs(states - previous), 0.9, axis=1)
            if (moved <= _RESTING * np.ptp(states, axis=1)).all():
                return solution
        previous, solution = states, extend_solution(solution, outputs, keep=done > 1)
    raise SolutionError(
        f"{solution.model.name}: no {solution.equilibrium} equilibrium was found at the states "
        "that the data need: they moved further each time that the rules were extended to them",
        "data out of reach",
    )
