"""Shocks that people learn of in advance, such as forward guidance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zlbest.errors import InputError
from zlbest.experiments.interventions import Intervention
from zlbest.experiments.sources import Course
from zlbest.model.episodes import LONGEST
from zlbest.solvers.approximation import Foresighted
from zlbest.solvers.solution import Solution


@dataclass(frozen=True)
class Announce(Intervention):
    """Add shocks that are known and believed from the first quarter.

    Surprises come on top. It needs a piecewise-linear solution.

    Parameters
    ----------
    shock
        The shock's name in the model file.
    values
        One value for each quarter from the first, in standard deviations.
    """

    shock: str
    values: Sequence[float]

    def on_solution(self, solution: Solution) -> Solution:
        model, rules = solution.model, _foresighted(solution)
        model.check_name(self.shock, "shock", model.shocks)
        told = rules.announce(model.shocks.index(self.shock), self._path(), self)
        return replace(solution, approximation=told)

    def on_course(self, solution: Solution, course: Course) -> Course:
        if (states := _foresighted(solution).at_announcement(course.states, self)) is None:
            raise InputError("list an announcement after whatever solves the model again")
        return replace(course, states=states)

    def _path(self) -> np.ndarray:
        try:
            path = np.atleast_1d(np.asarray(self.values, float))
        except (TypeError, ValueError):
            path = np.empty(0)
        if path.ndim != 1 or not 1 <= len(path) <= LONGEST or not np.isfinite(path).all():
            raise InputError(f"an announcement is a list of 1 to {LONGEST} finite numbers")
        return path


def _foresighted(solution: Solution) -> Foresighted:
    if solution.model.constraints:
        raise InputError("an announcement needs bounds that are a max or min, not OccBin regimes")
    if not isinstance(solution.approximation, Foresighted):
        raise InputError(
            f"an announcement needs the piecewise-linear method, not {solution.method}; for "
            "other methods, write the news into the model file as a lagged shock"
        )
    return solution.approximation
