"""Extend a global solution to the states that the data ask for."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from zlbest._warnings import warn
from zlbest.errors import SolutionError
from zlbest.filters.conventions import Conventions
from zlbest.filters.observations import Observations
from zlbest.filters.particle.passes import Pass, particle_pass
from zlbest.filters.plausibility import check_data
from zlbest.solvers.approximation import Extendable
from zlbest.solvers.diagnostics.error import MATERIAL
from zlbest.solvers.dispatch import extend_solution
from zlbest.solvers.solution import Solution

_ROUNDS, _PARTICLES, _DRAWS = 10, 512, 8


def fit_to_data(
    solution: Solution,
    data: pd.DataFrame,
    *,
    measurement_sd: Mapping[str, float] | None = None,
    conventions: Conventions | None = None,
) -> Solution:
    """The same equilibrium, fitted on the ergodic set and on the states filtered from `data`.

    Filtering and solving alternate until those states rest. A warning says if the rules are then
    inaccurate there. A solution by another method than projection is returned as it is.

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
    if isinstance(solution.approximation, Extendable):
        run = particle_pass(solution, observations, True, _PARTICLES, key=0, draws=2)
        if not (error := _error(solution, run, 2)) <= MATERIAL:
            warn(
                f"{solution.model.name}: at the states that the data need, the "
                f"{solution.equilibrium} equilibrium's rules are off by about {error:.1%} of their "
                "standard deviations; compare with a higher order",
                stacklevel=2,
            )
    return solution


def _error(solution: Solution, run: Pass, draws: int) -> float:
    """The rules' mean error, in their sds, at some of each quarter's particles."""
    inputs = run.rows(run.record.draws[..., :draws])[0]
    assert isinstance(solution.approximation, Extendable)
    return solution.approximation.misfit(inputs.reshape(len(inputs), -1))


def refit(solution: Solution, observations: Observations, fresh: bool = True) -> Solution:
    """Unless `fresh`, a solution that already covers the filtered states, accurately, is kept.

    The test of accuracy is strict, since a sampler sticks at draws whose errors flatter them.
    """
    if not hasattr(solution.approximation, "extend"):  # isinstance on a protocol is slow
        return solution
    step, previous = solution.step, None
    for _ in range(_ROUNDS):
        assert isinstance(solution.approximation, Extendable)
        # A fixed key makes the solution a function of the parameters and the data alone.
        run = particle_pass(solution, observations, True, _PARTICLES, key=0, draws=_DRAWS)
        outputs, means = run.rows(run.record.draws)[1], run.rows(run.record.means[1:])[1]
        states = means[step.extra_rows].T
        if not solution.outside(means).any():
            width = np.ptp(np.vstack(solution.approximation.grid_points), axis=0) + 1e-12
            moved = (
                np.inf
                if previous is None
                else np.quantile(np.abs(states - previous) / width, 0.9, axis=0).max()
            )
            if moved < 0.03 or (not fresh and _error(solution, run, 1) <= MATERIAL / 2):
                return solution
        previous = states
        solution = extend_solution(solution, outputs)
    raise SolutionError(
        f"{solution.model.name}: no {solution.equilibrium} equilibrium was found at the states "
        "that the data need: they moved further each time that the grid was extended to them",
        "data out of reach",
    )
