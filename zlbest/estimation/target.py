"""The posterior density, as a plain description that any worker can evaluate."""

import contextlib
import hashlib
import math
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zlbest.errors import InputError, SolutionError
from zlbest.estimation.priors import Prior
from zlbest.filters.observations import Observations
from zlbest.filters.refit import refit
from zlbest.filters.table import FILTERS
from zlbest.model import Model, parse_model
from zlbest.solvers.dispatch import solve_with
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import Solution

_anchors: OrderedDict[str, Solution] = OrderedDict()


class Evaluation(NamedTuple):
    """`reason` is empty unless the draw was rejected outright."""

    log_posterior: float
    log_likelihood: float
    reason: str = ""


@dataclass(frozen=True)
class Specification:
    """How to get from parameter values to a solution that fits the data.

    With an `anchor`, each solution starts from the one at those values, never from another draw's.
    """

    text: str
    name: str
    equilibrium: str
    method: str
    order: int
    fixed: Mapping[str, float]
    observations: Observations
    anchor: Mapping[str, float] | None = None

    @property
    def model(self) -> Model:
        return parse_model(self.text, f"{self.name}.mod")

    @cached_property
    def fingerprint(self) -> str:
        seen = self.observations
        values = np.where(np.isnan(seen.values), np.inf, seen.values).tolist()
        parts = self.text, self.equilibrium, self.method, self.order, sorted(self.fixed.items())
        return digest(*parts, str(seen.quarters[0]), values, self.anchor)

    def solve(self, values: Mapping[str, float]) -> Solution:
        arguments = self.model, self.equilibrium, self.method, {**self.fixed, **values}
        if self.anchor is not None:
            # From a good start, a smaller grid and rule halve the time; see docs/estimation.md.
            quick = Settings(self.order, nodes=64, points_per_term=4, tolerance=0.02)
            # The anchor's grid may not suit a draw, so only a solution from nothing may fail.
            with contextlib.suppress(SolutionError):
                solution = solve_with(*arguments, quick, self._anchor_solution())
                return refit(solution, self.observations, fresh=False)
        return refit(solve_with(*arguments, Settings(self.order)), self.observations)

    def _anchor_solution(self) -> Solution:
        assert self.anchor is not None
        if self.fingerprint not in _anchors:
            _anchors[self.fingerprint] = replace(self, anchor=None).solve(self.anchor)
            if len(_anchors) > 8:
                _anchors.popitem(last=False)
        return _anchors[self.fingerprint]


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@dataclass(frozen=True)
class Target:
    """The posterior over the real line, on which the sampler works."""

    specification: Specification
    priors: Mapping[str, Prior]
    filter: str
    particles: int
    seed: int

    def values(self, point: np.ndarray) -> dict[str, float]:
        pairs = zip(self.priors.items(), point.tolist(), strict=True)
        return {name: prior.from_real(u)[0] for (name, prior), u in pairs}

    def log_prior(self, point: np.ndarray) -> float:
        total = 0.0
        for prior, u in zip(self.priors.values(), point.tolist(), strict=True):
            value, log_slope = prior.from_real(u)
            total += prior.log_density(value) + log_slope
        return total

    def log_likelihood(self, solution: Solution, key: int) -> float:
        observations = self.specification.observations
        return FILTERS[self.filter].likelihood(solution, observations, self.particles, key).total

    def key(self, point: np.ndarray) -> int:
        """Proposals never repeat, so their hash gives each fresh random numbers on any worker."""
        return int(digest(self.seed, point.tolist())[:15], 16)

    def __call__(self, point: np.ndarray) -> Evaluation:
        if (prior := self.log_prior(point)) == -math.inf:
            return Evaluation(-math.inf, -math.inf, "outside the prior")
        try:
            solution = self.specification.solve(self.values(point))
        except InputError:  # the options were checked at the start, so a derived value is to blame
            return Evaluation(-math.inf, -math.inf, "out of range")
        except SolutionError as failure:
            return Evaluation(-math.inf, -math.inf, failure.reason)
        try:
            likelihood = self.log_likelihood(solution, self.key(point))
        except SolutionError as failure:
            return Evaluation(-math.inf, -math.inf, failure.reason)
        return Evaluation(prior + likelihood, likelihood)
