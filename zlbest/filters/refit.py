"""Extend a global solution to the states that the data ask for."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from zlbest.errors import SolutionError
from zlbest.filters.observations import Observations
from zlbest.filters.particle import particle_pass
from zlbest.solvers import Solution
from zlbest.solvers.dispatch import cover

_ROUNDS, _PARTICLES, _DRAWS = 10, 512, 8


def fit_to_data(
    solution: Solution, data: pd.DataFrame, *, measurement_sd: Mapping[str, float] | None = None
) -> Solution:
    """The same equilibrium, fitted on the ergodic set and on the states filtered from `data`.

    Filtering and solving alternate until those states rest. A perturbation is returned as it is.
    """
    return refit(solution, Observations.of(solution.model, data, measurement_sd))


def refit(solution: Solution, observations: Observations, fresh: bool = True) -> Solution:
    """Unless `fresh`, a solution whose grid already holds the filtered states is kept."""
    if solution.fit is None:
        return solution
    step, previous = solution.step, None
    for _ in range(_ROUNDS):
        assert solution.fit is not None
        # A fixed key makes the solution a function of the parameters and the data alone.
        run = particle_pass(solution, observations, True, _PARTICLES, key=0, draws=_DRAWS)
        outputs, means = run.rows(run.record.draws)[1], run.rows(run.record.means[1:])[1]
        states = means[step.margin_row + 1 :].T
        if not solution.outside(means).any():
            width = np.ptp(solution.fit.grid.points, axis=0) + 1e-12
            moved = (
                np.inf
                if previous is None
                else np.quantile(np.abs(states - previous) / width, 0.9, axis=0).max()
            )
            if not fresh or moved < 0.03:
                return solution
        previous = states
        solution = cover(solution, outputs)
    raise SolutionError(
        f"{solution.model.name}: no {solution.equilibrium} equilibrium was found at the states "
        "that the data need: they moved further each time that the grid was extended to them",
        "data out of reach",
    )
