"""A recipe's run in progress: what its steps have found, and which of them failed."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from zlbest._output import OutputFolder
from zlbest._warnings import held_warnings
from zlbest.errors import SolutionError, ZlbestError
from zlbest.estimation import Posterior
from zlbest.experiments import Multipliers
from zlbest.experiments.sources import Source, points_of, solution_of, summing_up_warnings
from zlbest.filters.result import Filtered, run_filter
from zlbest.filters.smoother import Smoothed
from zlbest.progress import Progress
from zlbest.recipes.inputs import Inputs
from zlbest.recipes.schema import SolveTable
from zlbest.report.documents import Document
from zlbest.report.page import Page
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution


@dataclass
class Job:
    """`tables` are those worth printing at the end. `failures` are by the name of the step."""

    inputs: Inputs
    folder: OutputFolder
    page: Page
    progress: Progress
    document: Document = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    failures: dict[str, ZlbestError] = field(default_factory=dict)
    posterior: Posterior | None = None
    solutions: dict[str, Solution | None] = field(default_factory=dict)  # None once it has failed
    filtered: dict[str, Filtered] = field(default_factory=dict)
    smoothed: dict[str, Smoothed] = field(default_factory=dict)
    draws: dict[str, Source] = field(default_factory=dict)
    filtered_draws: dict[str, Source] = field(default_factory=dict)
    rejected: set[str] = field(default_factory=set)  # by the filtered data, beside another
    results: dict[tuple[str, str], Multipliers] = field(default_factory=dict)

    @contextmanager
    def step(self, name: str, survives: type[ZlbestError] = ZlbestError) -> Iterator[None]:
        """Announce a step. If it fails, note why, and let the run go on to the next."""
        self.progress(name, 0, None)
        try:
            yield
        except survives as failure:
            self.failures[name] = failure
            self.page.failures.append(f"{name[:1].upper()}{name[1:]} failed: {failure}")

    @cached_property
    def solver(self) -> SolveTable:
        return self.inputs.recipe.solve or SolveTable()

    @property
    def parameters(self) -> dict[str, float]:
        """What replaces the file's values in the steps after the estimation."""
        recipe = self.inputs.recipe
        if self.inputs.stored is not None:
            posterior = self.inputs.stored.posterior
            return dict(posterior.target.specification.fixed) | posterior.draws.mean().to_dict()
        if not (recipe.estimate and recipe.estimate.use_mean):
            return recipe.parameters
        if self.posterior is None:
            raise SolutionError("it needs the estimation, which failed")
        return recipe.parameters | self.posterior.draws.mean().to_dict()

    def solution(self, name: str) -> Solution:
        """`name` is an equilibrium, or one of the filter step's variants."""
        if name not in self.solutions:
            options, values = self.solver.model_dump(exclude={"equilibria"}), self.parameters
            self.solutions[name] = None
            equilibrium, filtering = name, self.inputs.recipe.filter
            if filtering and (variant := filtering.variants.get(name)):
                equilibrium, values = variant.equilibrium, values | variant.parameters
            self.solutions[name] = solve(
                self.inputs.model, equilibrium, parameters=values, **options
            )
        if (solution := self.solutions[name]) is None:
            raise SolutionError(f"it needs the {name} equilibrium, which was not found")
        return solution

    def filter(self, solution: Solution) -> Filtered:
        """The filter step's sample under a solution that covers it."""
        inputs, table = self.inputs, self.inputs.recipe.filter
        assert table is not None
        return run_filter(
            solution,
            inputs.samples["filter"],
            **table.model_dump(include={"filter", "particles", "measurement_sd"}),
            seed=inputs.recipe.seed,
            conventions=inputs.conventions,
        )

    def history(self, name: str) -> Source:
        """What dated experiments start from."""
        if name not in self.filtered:
            raise SolutionError(f"it needs the filter under the {name} equilibrium, which failed")
        return self.draws.get(name) or self.smoothed.get(name) or self.filtered[name]

    def known_then(self, name: str, start: str | None) -> Source:
        """What a forecast starts from. Within the sample a smoothed history has seen the future."""
        if name in self.draws and start is None:
            return self.draws[name]
        if name in self.draws and name not in self.filtered_draws:
            points = points_of(self.draws[name], 0)
            with summing_up_warnings(f"{len(points)} posterior draws"):
                self.filtered_draws[name] = [self.filter(solution_of(item)) for item in points]
        return self.filtered_draws.get(name) or self.filtered[name]

    def quiet_if_rejected(self, name: str) -> AbstractContextManager[object]:
        """The report says that the data reject it, which outweighs a warning on its figures."""
        return held_warnings() if name in self.rejected else nullcontext()

    def show(self, title: str, table: pd.DataFrame, caption: str) -> None:
        self.tables[title] = table
        self.page.table(table, caption)

    def bands(self, name: str) -> str:
        """What the bands of an experiment under this equilibrium stand for."""
        return "90% credible bands" if name in self.draws else "90% of paths"
