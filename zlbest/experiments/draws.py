"""A posterior's draws as solutions, for what needs no data."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from zlbest._warnings import warn
from zlbest.errors import SolutionError
from zlbest.estimation import Posterior
from zlbest.experiments.sources import summing_up_warnings
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution

Values = dict[str, float]
Found = TypeVar("Found")


def drawn_values(posterior: Posterior, draws: int, seed: int) -> list[Values]:
    return posterior.draws.sample(min(draws, len(posterior.draws)), random_state=seed).to_dict(
        "records"
    )


def solved_at(points: Sequence[Values], solver: Callable[[Values], Found]) -> list[Found]:
    """Points with no solution are left out, with a warning."""
    solutions, failures = [], []
    with summing_up_warnings(f"{len(points)} set(s) of parameter values"):
        for point in points:
            try:
                solutions.append(solver(point))
            except SolutionError as failure:
                failures.append(failure)
    if not solutions:
        raise failures[0]
    if failures:
        warn(f"{len(failures)} of {len(points)} posterior draws are left out: {failures[0]}")
    return solutions


def posterior_solutions(
    posterior: Posterior,
    draws: int,
    seed: int,
    equilibrium: str | None = None,
    method: str | None = None,
) -> list[Solution]:
    """By default in the estimation's equilibrium and by its method."""
    stored = posterior.target.specification
    for problem in posterior.problems:
        warn(problem, stacklevel=2)

    def solver(values: Values) -> Solution:
        if equilibrium is None and method is None:
            return posterior.solution(values)
        kind, parameters = equilibrium or stored.equilibrium, {**stored.fixed, **values}
        return solve(stored.model, kind, method=method, parameters=parameters, order=stored.order)

    return solved_at(drawn_values(posterior, draws, seed), solver)
