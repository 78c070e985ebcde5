"""Shocks that people learn of in advance, such as forward guidance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from zlbest.errors import InputError
from zlbest.experiments.interventions import Intervention
from zlbest.experiments.sources import Course
from zlbest.model.episodes import LONGEST
from zlbest.solvers.solution import Solution

if TYPE_CHECKING:
    from zlbest.solvers.piecewise_linear.approximation import PiecewiseLinear


@dataclass(frozen=True)
class Announce(Intervention):
    """Add `values` to a shock, in standard deviations, one a quarter from the first.

    All of them are known and believed from the first quarter, and surprises come on top. It needs
    a piecewise-linear solution.
    """

    shock: str
    values: Sequence[float]

    def on_solution(self, solution: Solution) -> Solution:
        model = solution.model
        if solution.method != "piecewise-linear":
            raise InputError(
                f"an announcement needs the piecewise-linear method, not {solution.method}; for "
                "other methods, write the news into the model file as a lagged shock"
            )
        model.check_name(self.shock, "shock", model.shocks)
        path, own = self._path(), cast("PiecewiseLinear", solution.approximation)
        announced = np.pad(own.announced, ((0, max(len(path) - len(own.announced), 0)), (0, 0)))
        announced[: len(path), model.shocks.index(self.shock)] += path
        approximation = replace(own, announced=announced, sources=(*own.sources, self))
        return replace(solution, approximation=approximation)

    def on_course(self, solution: Solution, course: Course) -> Course:
        own = cast("PiecewiseLinear", solution.approximation)
        if not any(source is self for source in own.sources):
            raise InputError("list an announcement after whatever solves the model again")
        states = course.states.copy()
        states[-1] = len(own.announced) + 1
        return replace(course, states=states)

    def _path(self) -> np.ndarray:
        try:
            path = np.atleast_1d(np.asarray(self.values, float))
        except (TypeError, ValueError):
            path = np.empty(0)
        if path.ndim != 1 or not 1 <= len(path) <= LONGEST or not np.isfinite(path).all():
            raise InputError(f"an announcement is a list of 1 to {LONGEST} finite numbers")
        return path
