"""Refine a global solution until the error of its moments meets a tolerance."""

import math
from dataclasses import replace

from zlbest._warnings import held_warnings
from zlbest.errors import InputError, SolutionError
from zlbest.solvers.approximation import Refinable
from zlbest.solvers.economy import solving
from zlbest.solvers.solution import Solution

_MOST_BATCHES, _MOST_REFINEMENTS = 128, 4


def refine(solution: Solution, tolerance: float) -> Solution:
    """Use finer rules and longer simulations, until no error in `Solution.error` is larger."""
    if not isinstance(solution.approximation, Refinable):
        raise InputError(f"a tolerance needs a global method, not {solution.method}")
    best, cause = math.inf, "finer rules no longer gain enough"
    with held_warnings():
        for turn in range(_MOST_REFINEMENTS + 1):
            if (reached := solution.error.largest) <= tolerance:
                return replace(solution)  # a fresh copy, whose own warnings are still to come
            # Sampling may take up half of the tolerance, and falls with the root of the length.
            noise, settings = solution.sampling_error.largest, solution.settings
            batches = math.ceil(settings.batches * (2 * noise / tolerance) ** 2)
            if batches > _MOST_BATCHES * 4:
                best, cause = min(best, reached), "its simulation would take too long"
                break
            if (batches := min(batches, _MOST_BATCHES)) > settings.batches:
                solution = replace(solution, settings=replace(settings, batches=batches))
                if (reached := solution.error.largest) <= tolerance:
                    return replace(solution)
            best = min(best, reached)
            try:
                solution = _finer(solution) if turn < _MOST_REFINEMENTS else solution
            except SolutionError as failure:
                cause = str(failure.__cause__)
                break
    raise SolutionError(
        f"{solution.model.name}: the {solution.equilibrium} equilibrium cannot be solved to a "
        f"tolerance of {tolerance:g}, since {cause}; the least error reached is {best:.2g}",
        "inaccurate",
    )


def _finer(solution: Solution) -> Solution:
    assert isinstance(solution.approximation, Refinable)
    with solving(solution):
        rules = solution.approximation.refined(solution)
    settings = replace(rules.settings, batches=solution.settings.batches)
    return replace(solution, approximation=rules, settings=settings)
