"""Those whose forecasts are compared. Each sees only the data up to the origin."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from zlbest._warnings import held_warnings, sifting_warnings
from zlbest.estimation import Posterior, estimate
from zlbest.evaluation.scores import normal_scores
from zlbest.experiments import forecast
from zlbest.experiments.draws import solved_at
from zlbest.filters.conventions import Conventions
from zlbest.filters.observations import Observations
from zlbest.filters.refit import refit
from zlbest.filters.result import run_filter
from zlbest.kernels.random import stream_key
from zlbest.model import Model
from zlbest.model.surveys import find_lift_off
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution
from zlbest.solvers.table import METHODS


def linear_method() -> str:
    """The method whose solution is the first-order one, which ignores the bound."""
    return next(name for name in METHODS if METHODS[name].linear)


def random_walk(known: pd.DataFrame, quarters: int, paths: int) -> np.ndarray:
    """Draws by (quarter, path, series): the last value, with the variance of past changes."""
    age = known.notna()[::-1].to_numpy().argmax(axis=0)  # quarters since each one's last value
    steps = np.arange(1, quarters + 1)[:, None] + age
    sd = np.sqrt(steps * (known.diff() ** 2).mean().to_numpy())
    return known.ffill().to_numpy()[-1] + sd[:, None] * normal_scores(paths)[:, None]


@dataclass
class Forecaster:
    """A model and a method, at one set of parameter values or at several posterior draws."""

    model: Model
    equilibrium: str
    method: str
    order: int
    fixed: Mapping[str, float]
    priors: Mapping[str, Any] | None
    filter: str | None
    particles: int | None
    measurement_sd: Mapping[str, float]
    conventions: Conventions | None
    solutions: list[Solution] = field(default_factory=list)
    is_benchmark: bool = False

    def by(self, method: str) -> "Forecaster":
        """The same model around its targeted steady state, by another method and its own filter."""
        return replace(
            self,
            equilibrium="targeted",
            method=method,
            filter=None,
            particles=None,
            solutions=[],
            is_benchmark=True,
        )

    def solve_at(self, points: list[dict[str, float]]) -> None:
        solver = partial(solve, self.model, self.equilibrium, method=self.method, order=self.order)
        count = find_lift_off(self.model)
        # `_usable` sees to it that a survey of lift-off does not count where there are no spells.
        with sifting_warnings(lambda text: count is None or f"'{count.variable}'" not in text):
            self.solutions = solved_at(points, lambda own: solver(parameters={**self.fixed, **own}))

    def estimate(self, known: pd.DataFrame, **options: Any) -> Posterior:
        return estimate(
            self.model,
            self._usable(known),
            self.equilibrium,
            method=self.method,
            order=self.order,
            parameters=self.fixed,
            priors=self.priors,
            **self._filtering,
            **options,
        )

    @property
    def _filtering(self) -> dict[str, Any]:
        names = ("filter", "particles", "measurement_sd", "conventions")
        return {name: getattr(self, name) for name in names}

    def _usable(self, known: pd.DataFrame) -> pd.DataFrame:
        """A model with no spells learns nothing from a survey of their length."""
        count = find_lift_off(self.model)
        if count is None or METHODS[self.method].takes_lift_off:
            return known
        return known.assign(**{count.variable: np.nan})

    def observations(self, known: pd.DataFrame) -> Observations:
        return Observations.of(self.model, known, self.measurement_sd, self.conventions)

    def draws(self, known: pd.DataFrame, quarters: int, paths: int, seed: int) -> np.ndarray:
        """The coming data by (quarter, path, observable), with their measurement errors."""
        known = self._usable(known)
        seen, found = self.observations(known), []
        ahead = seen
        if seen.dates is not None:  # the trends go on
            ahead = replace(seen, dates=seen.dates[-1] + np.arange(1, quarters + 1))
        for k, solution in enumerate(self.solutions):
            key = stream_key(seed, k)
            self.solutions[k] = solution = refit(solution, seen, fresh=False)
            each = max(paths // len(self.solutions), 2)
            # A benchmark is known to ignore the bound, and need not be warned of for that.
            with held_warnings() if self.is_benchmark else nullcontext():
                filtered = run_filter(solution, known, seed=key, **self._filtering)
                future = forecast(filtered, quarters=quarters, paths=each, seed=key).paths
            values = np.stack([future[name].to_numpy()[0].T for name in seen.names], axis=-1)
            values += seen.sd(solution) * np.random.default_rng(key).standard_normal(values.shape)
            found.append(ahead.as_data(solution, values))
        return np.concatenate(found).swapaxes(0, 1)
