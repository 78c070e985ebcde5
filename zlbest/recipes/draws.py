"""A recipe's sample, smoothed at draws from its posterior."""

import itertools
from typing import Any

from zlbest.errors import SolutionError
from zlbest.estimation import Posterior
from zlbest.experiments import posterior_histories
from zlbest.experiments.draws import Values, drawn_values, solved_at
from zlbest.filters.refit import fit_to_data
from zlbest.filters.result import Filtered
from zlbest.filters.smoother import Smoothed, smooth
from zlbest.filters.table import FILTERS, choose_filter
from zlbest.kernels.random import stream_key
from zlbest.recipes.job import Job
from zlbest.solvers.dispatch import solve


def histories_at_draws(job: Job, name: str, draws: int) -> list[Filtered | Smoothed]:
    """The filter step's sample under one equilibrium, at draws from the run's own posterior."""
    recipe = job.inputs.recipe
    assert recipe.filter is not None
    if job.posterior is None:
        raise SolutionError("it needs the estimation, which failed")
    if job.inputs.stored is not None:
        return _histories_at_stored(job, job.posterior, name, draws)
    return posterior_histories(
        job.posterior,
        job.inputs.samples["filter"],
        equilibrium=name,
        method=job.solution(name).method,
        measurement_sd=recipe.filter.measurement_sd,
        draws=draws,
        seed=recipe.seed,
        progress=job.progress,
    )


def _histories_at_stored(
    job: Job, posterior: Posterior, name: str, draws: int
) -> list[Filtered | Smoothed]:
    """Only the parameters are the posterior's. The filter, conventions and surveys are ours."""
    inputs, table, stored = job.inputs, job.inputs.recipe.filter, posterior.target.specification
    assert table is not None
    data, method = inputs.samples["filter"], job.solution(name).method
    options: dict[str, Any] = {
        "measurement_sd": table.measurement_sd,
        "conventions": inputs.conventions,
    }
    is_own = (stored.text, stored.equilibrium, stored.method) == (inputs.model.text, name, method)
    points = drawn_values(posterior, draws, inputs.recipe.seed)
    count = itertools.count()

    def history(values: Values) -> Filtered | Smoothed:
        job.progress("extracting histories at posterior draws", k := next(count), len(points))
        if is_own:  # it starts from the estimation's anchor
            solution = posterior.solution(values)
        else:
            changes, order = {**stored.fixed, **values}, job.solver.order
            solution = solve(inputs.model, name, method=method, parameters=changes, order=order)
        if not (is_own and data.equals(posterior.data)):
            solution = fit_to_data(solution, data, **options)
        few = FILTERS[choose_filter(method, table.filter)].tuning_particles
        key = stream_key(inputs.recipe.seed, k)
        return smooth(
            solution, data, filter=table.filter, particles=few, draws=16, seed=key, **options
        )

    return solved_at(points, history)
