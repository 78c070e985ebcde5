"""The posterior density, as a plain description that any worker can evaluate."""

import contextlib
import hashlib
import math
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zlbest.errors import InputError, SolutionError
from zlbest.estimation.priors import Prior
from zlbest.estimation.runtime.journal import Journal
from zlbest.filters.method import Likelihood
from zlbest.filters.observations import Observations
from zlbest.filters.refit import covers, refit
from zlbest.filters.table import FILTERS, choose_filter
from zlbest.model import Model, parse_model
from zlbest.solvers.dispatch import solve_with
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import Solution
from zlbest.solvers.table import METHODS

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
    source: Mapping[str, Any] = field(default_factory=dict)  # the data's `attrs`

    @property
    def data(self) -> pd.DataFrame:
        seen = self.observations
        data = pd.DataFrame(seen.values, seen.quarters, seen.names)
        data.attrs = dict(self.source)
        return data

    @property
    def model(self) -> Model:
        return parse_model(self.text, f"{self.name}.mod")

    @cached_property
    def fingerprint(self) -> str:
        seen = [getattr(self.observations, item.name) for item in fields(self.observations)]
        seen = [item.tolist() if hasattr(item, "tolist") else item for item in seen]
        parts = self.text, self.equilibrium, self.method, self.order, sorted(self.fixed.items())
        return digest(*parts, seen, self.anchor)

    def solve(self, values: Mapping[str, float]) -> Solution:
        """Fitted to the data; from nothing, if the anchor does not lead there."""
        if self.anchor is not None:
            with contextlib.suppress(SolutionError):
                return refit(self.solve_draw(values), self.observations, fresh=False)
        return refit(self._solve(values, Settings(self.order)), self.observations)

    def solve_draw(self, values: Mapping[str, float]) -> Solution:
        """For a likelihood alone. The states that served the anchor may not cover the data.

        Where a start at the anchor fails, the solver goes by way of the values halfway. It does
        not start from nothing, since seeing where a branch ends takes ten to thirty times as long.
        """
        if self.anchor is None:
            return refit(self._solve(values, Settings(self.order), is_draw=True), self.observations)
        quick = Settings(self.order, nodes=32, effort=0)  # `Posterior.solver_error` has the cost
        anchor = self.anchor_solution()
        try:
            return self._solve(values, quick, anchor)
        except SolutionError as failure:
            if failure.__cause__ is None:  # it came before the method, as indeterminacy does
                raise
        halfway = {name: (self.anchor.get(name, x) + x) / 2 for name, x in values.items()}
        return self._solve(values, replace(quick, effort=1), self._solve(halfway, quick, anchor))

    def _solve(
        self,
        values: Mapping[str, float],
        settings: Settings,
        start: Solution | None = None,
        is_draw: bool = False,
    ) -> Solution:
        arguments = self.model, self.equilibrium, self.method, {**self.fixed, **values}
        return solve_with(*arguments, settings, start, is_draw=is_draw)

    def anchor_solution(self) -> Solution:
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

    @cached_property
    def label(self) -> str:
        """Equal for targets that give equal values."""
        parts = self.priors, self.filter, self.particles, self.seed
        return digest(self.specification.fingerprint, *parts)

    def first_order(self) -> "Target":
        """The posterior of the linearised model, which is quick and smooth. It may be this one."""
        if METHODS[self.specification.method].linear and not FILTERS[self.filter].particles:
            return self
        method = next(name for name in METHODS if METHODS[name].linear)
        equilibrium = METHODS[method].equilibria[0]
        linear = replace(self.specification, method=method, equilibrium=equilibrium, anchor=None)
        return Target(linear, self.priors, choose_filter(method, None), 0, self.seed)

    def values(self, point: np.ndarray) -> dict[str, float]:
        pairs = zip(self.priors.items(), point.tolist(), strict=True)
        return {name: prior.from_real(u)[0] for (name, prior), u in pairs}

    def log_prior(self, point: np.ndarray) -> float:
        return self._prior_and_values(point)[0]

    def _prior_and_values(self, point: np.ndarray) -> tuple[float, dict[str, float]]:
        total, values = 0.0, {}
        for (name, prior), u in zip(self.priors.items(), point.tolist(), strict=True):
            values[name], log_slope = prior.from_real(u)
            total += prior.log_density(values[name]) + log_slope
        return total, values

    def likelihood(self, solution: Solution, key: int) -> Likelihood:
        observations = self.specification.observations
        return FILTERS[self.filter].likelihood(solution, observations, self.particles, key)

    def log_likelihood(self, solution: Solution, key: int) -> float:
        return self.likelihood(solution, key).total

    def key(self, point: np.ndarray) -> int:
        """Proposals never repeat, so their hash gives each fresh random numbers on any worker."""
        return int(digest(self.seed, point.tolist())[:15], 16)

    def _terms(self, point: np.ndarray) -> tuple[float, np.ndarray] | str:
        """The log prior and the quarters' log-likelihoods, or the reason why there are none."""
        prior, values = self._prior_and_values(point)
        if prior == -math.inf:
            return "outside the prior"
        try:
            with np.errstate(all="ignore"):  # wild draws overflow, and are rejected below
                key = self.key(point) if FILTERS[self.filter].particles else 0
                solution = self.specification.solve_draw(values)
                found = self.likelihood(solution, key)
                if self.specification.anchor and not covers(solution, found.outputs):
                    fitted = refit(solution, self.specification.observations, fresh=False)
                    found = found if fitted is solution else self.likelihood(fitted, key)
                increments = found.increments
        except InputError:  # the options were checked at the start, so a derived value is to blame
            return "out of range"
        except SolutionError as failure:
            return failure.reason
        except np.linalg.LinAlgError:
            return "no likelihood"
        return (prior, increments) if np.isfinite(increments).all() else "no likelihood"

    def terms(self, point: np.ndarray) -> np.ndarray:
        """The log prior and then each quarter's log-likelihood; minus infinity if there is none."""
        terms = self._terms(point)
        return np.array([-math.inf]) if isinstance(terms, str) else np.append(*terms)

    def __call__(self, point: np.ndarray) -> Evaluation:
        if isinstance(terms := self._terms(point), str):
            return Evaluation(-math.inf, -math.inf, terms)
        likelihood = float(terms[1].sum())
        return Evaluation(terms[0] + likelihood, likelihood)

    def logs(self, point: np.ndarray) -> tuple[float, float]:
        return self(point)[:2]

    def evaluate(self, points: np.ndarray, journal: Journal, stage: str) -> np.ndarray:
        """By (point, [log posterior, log-likelihood])."""
        return np.array(journal.map(stage, self.label, self.logs, list(points)))
