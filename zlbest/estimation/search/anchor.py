"""Choose the parameter values from whose solution a global solver starts at every draw."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from zlbest.errors import InputError, SolutionError
from zlbest.estimation.target import Target
from zlbest.solvers.table import METHODS


def anchored(target: Target, points: Iterable[np.ndarray]) -> Target:
    """At the first of `points` that solves from nothing; as it was, if none does."""
    for point in points if METHODS[target.specification.method].warm_starts else ():
        specification = replace(target.specification, anchor=target.values(point))
        with suppress(SolutionError, InputError):
            specification.anchor_solution()
            return replace(target, specification=specification)
    return target
