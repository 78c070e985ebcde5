"""What the everyday commands work on: a model at given values, or a stored posterior."""

from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import zlbest
from zlbest.cli import options as o
from zlbest.cli.data_options import DataOptions
from zlbest.cli.exports import Exports
from zlbest.cli.filter_options import FilterOptions
from zlbest.cli.solver_options import SolverOptions
from zlbest.cli.survey_options import SurveyOptions
from zlbest.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from zlbest.estimation import Posterior
    from zlbest.filters.result import Filtered
    from zlbest.filters.smoother import Smoothed
    from zlbest.model import Model
    from zlbest.solvers.solution import Solution

_DRAWS = 50
_FLAGS = {"values": "set", "files": "data"}  # where a field's name is not its flag's


def _given(group: Any, *but: str) -> list[str]:
    """The flags of a group that were not left at their defaults."""
    names = [f.name for f in fields(group) if getattr(group, f.name) != f.default]
    return [f"--{_FLAGS.get(n, n).replace('_', '-')}" for n in names if n not in but]


@dataclass(frozen=True)
class Subject:
    name: Annotated[
        str,
        Argument(
            metavar="MODEL",
            help="A .mod file, a bundled name, or a stored posterior: its file or its folder.",
        ),
    ]
    solver: SolverOptions
    data_options: DataOptions
    surveys: SurveyOptions
    filtering: FilterOptions
    exports: Exports
    draws: Annotated[
        int | None,
        Option(help=f"Parameter draws from a posterior. Default: {_DRAWS}; 20 for evaluate."),
    ] = None
    seed: o.Seed = 0
    define: o.Define = None

    @cached_property
    def posterior(self) -> "Posterior | None":
        from zlbest._ownership import ESTIMATION

        path = Path(self.name)
        is_run = any((path / name).is_file() for name in ESTIMATION)
        if not (is_run or path.suffix.lower() in (".nc", ".npz")):
            if path.is_dir() and not path.with_suffix(".mod").is_file() and len(path.parts) > 1:
                raise InputError(f"the folder {path} holds no estimation")
            if self.draws is not None:
                raise InputError(f"--draws is for a stored posterior, and {self.name} is a model")
            return None
        fixed = _given(self.solver, "equilibrium", "method") + _given(self.surveys)
        fixed += _given(self.filtering, "measurement_sd") + ["--define"] * bool(self.define)
        if fixed:
            raise InputError(f"a stored posterior has its own settings; leave out {fixed[0]}")
        return zlbest.load_posterior(path)

    @cached_property
    def model(self) -> "Model":
        if self.posterior is not None:
            model = self.posterior.target.specification.model
        else:
            loaded = zlbest.load_model(self.name, defines=o.macros(self.define))
            model = self.surveys.applied(loaded)
        read = [Path(self.name), *(self.data_options.files or ())]
        if self.posterior is None and model.estimation and model.estimation.datafile:
            read += model.folder.glob(f"{model.estimation.datafile}*") if model.folder else ()
        self.exports.check(read)
        return model

    @property
    def names_data(self) -> bool:
        return bool(_given(self.data_options))

    @cached_property
    def data(self) -> "pd.DataFrame":
        model = self.model
        if self.posterior is not None and not self.names_data:
            return self.posterior.data
        return self.data_options.load(model)

    def require_unfiltered(self, cause: str) -> None:
        """Refuse options that would have no effect, since no data are read."""
        if flags := _given(self.data_options) + _given(self.filtering):
            raise InputError(f"{flags[0]} would have no effect, since {cause}")

    @cached_property
    def solution(self) -> "Solution":
        return zlbest.solve(self.model, **self.solver.arguments(self.filtering.method))

    @property
    def count(self) -> int:
        assert self.posterior is not None
        most = len(self.posterior.draws)
        if self.draws is not None and not 1 <= self.draws <= most:
            raise InputError(f"--draws must be from 1 to {most}, not {self.draws}")
        return self.draws or min(_DRAWS, most)

    @property
    def solved_otherwise(self) -> dict[str, Any]:
        """What the user asks for in place of the estimation's equilibrium and method."""
        asked = "--equilibrium" in _given(self.solver)
        return {
            "equilibrium": self.solver.equilibrium if asked else None,
            "method": self.solver.method,
        }

    def solutions(self) -> "list[Solution]":
        """The model solved at its values, or at each of the posterior's draws."""
        from zlbest.experiments.draws import posterior_solutions

        if self.posterior is None:
            return [self.solution]
        return posterior_solutions(self.posterior, self.count, self.seed, **self.solved_otherwise)

    def histories(self, data: "pd.DataFrame", smoothed: bool) -> "list[Filtered | Smoothed]":
        from zlbest.cli.terminal import showing_progress

        if self.posterior is not None:
            with showing_progress() as progress:
                return zlbest.posterior_histories(
                    self.posterior,
                    None if data is self.posterior.data else data,
                    **self.solved_otherwise,
                    measurement_sd=self.filtering.errors,
                    smoothed=smoothed,
                    draws=self.count,
                    seed=self.seed,
                    progress=progress,
                )
        options = {name: x for name, x in self.filtering.arguments().items() if x is not None}
        options["filter"] = self.filter_for(data)
        errors, conventions = self.filtering.errors, self.filtering.conventions
        fitted = zlbest.fit_to_data(
            self.solution, data, measurement_sd=errors, conventions=conventions
        )
        extract = zlbest.smooth if smoothed else zlbest.run_filter
        return [extract(fitted, data, **options, seed=self.seed)]

    def filter_for(self, data: "pd.DataFrame") -> str:
        """The one asked for; else one without particles if any serves, since it is far quicker."""
        from zlbest.filters.observations import Observations
        from zlbest.filters.table import quick_filter

        seen = Observations.of(self.model, data, self.filtering.errors, self.filtering.conventions)
        return self.filtering.filter or quick_filter(self.solution, seen, self.filtering.particles)

    def known_before(self, start: str | None) -> "pd.DataFrame":
        """The data that precede a quarter; by default all."""
        from zlbest.experiments.sources import start_position

        if start is None:
            return self.data
        return self.data.iloc[: start_position(self.data.index, start, 0)]

    def described(
        self, points: "list[Any]", data: "pd.DataFrame | None"
    ) -> tuple[dict[str, Any], list[str]]:
        """What a result rests on, for the JSON and for the terminal."""
        from zlbest.data.provenance import data_document, describe_data
        from zlbest.experiments.sources import solution_of

        solution = solution_of(points[0])
        document: dict[str, Any] = {
            "model": solution.model.name,
            "method": solution.method,
            "equilibrium": solution.equilibrium,
            "draws": None if self.posterior is None else len(points),
            "seed": self.seed,
            "data": None if data is None else data_document(data),
        }
        at = "the given values" if self.posterior is None else f"{len(points)} posterior draws"
        line = f"{solution.model.name} by {solution.method}, {solution.equilibrium} equilibrium"
        if data is not None and self.posterior is None:
            document["filter"] = self.filter_for(data)
            at += f", with the {document['filter']} filter"
        return document, [f"{line}, at {at}.", *([] if data is None else [describe_data(data)])]
