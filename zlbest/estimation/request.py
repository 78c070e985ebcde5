"""Choose an estimation's filters, and find a solution to try them on."""

from collections.abc import Mapping

import numpy as np

from zlbest.errors import InputError, SolutionError
from zlbest.estimation.priors import Prior
from zlbest.estimation.target import Specification
from zlbest.filters.table import FILTERS, choose_filter, require_support, serves
from zlbest.solvers.solution import Solution
from zlbest.solvers.table import METHODS


def trial_solution(specification: Specification, priors: Mapping[str, Prior]) -> Solution | None:
    """At the priors' medians, or else at the file's starting values, or else at its calibration."""
    model = specification.model
    medians = {name: float(prior.quantile(np.array(0.5))) for name, prior in priors.items()}
    starts = {name: model.starting_values.get(name, value) for name, value in medians.items()}
    for values in (medians, starts, {}):
        try:
            return specification.solve(values)
        except SolutionError:
            continue
        except InputError:
            if values is medians:  # a mistake in the options
                raise
    return None


def choose_filters(
    specification: Specification, solution: Solution | None, named: str | None, draws: int | None
) -> tuple[str, str | None]:
    """The filter to sample with, and the particle filter that corrects it, if one does."""
    if draws is not None and draws < 0:
        raise InputError(f"the number of correction draws must be 0 or more, not {draws}")
    method = METHODS[specification.method]
    offered = [name for name in FILTERS if FILTERS[name].offers(method)]
    quick = iter([name for name in offered if not FILTERS[name].particles])
    sampling = choose_filter(specification.method, named or next(quick, None))
    if solution is not None:
        if not named and not serves(sampling, solution, specification.observations):
            sampling = choose_filter(
                specification.method, None, solution, specification.observations
            )
        require_support(sampling, solution, specification.observations)
        offered = [name for name in offered if serves(name, solution, specification.observations)]
    if FILTERS[sampling].particles or method.linear or draws == 0 or (named and not draws):
        return sampling, None
    correcting = next((name for name in offered if FILTERS[name].particles), None)
    if correcting is None and draws:
        raise InputError(f"{specification.name}: no particle filter can correct this likelihood")
    return sampling, correcting
