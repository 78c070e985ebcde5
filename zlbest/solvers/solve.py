"""Choose a solver, run it, and refuse an answer that is not the equilibrium asked for."""

import functools
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from threadpoolctl import ThreadpoolController

from zlbest.errors import InputError, SolutionError
from zlbest.model import Model, load_model
from zlbest.solvers import projection
from zlbest.solvers.perturbation import first_order
from zlbest.solvers.projection import Fit, Settings
from zlbest.solvers.residuals import Problem
from zlbest.solvers.rules import rule_system
from zlbest.solvers.solution import Solution
from zlbest.solvers.steady_state import SteadyState, bound_steady_state, own_steady_state

EQUILIBRIA = ("targeted", "deflation", "sunspot")
METHODS = ("first-order", "projection")
_LARGEST_MEAN_ERROR = 1e-3

_libraries = functools.cache(ThreadpoolController)


@contextmanager
def _solving(solution: Solution) -> Iterator[None]:
    """Name the equilibrium in failures. One BLAS thread keeps rounding the same on any machine."""
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    except SolutionError as failure:
        cause = str(failure).removeprefix(f"{solution.model.name}: ")
        message = f"{solution.model.name}: no {solution.equilibrium} equilibrium was found: {cause}"
        raise SolutionError(message, failure.reason) from None


def require_choice(kind: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"the {kind} must be one of {', '.join(choices)}; not '{value}'")


def solve(
    model: str | os.PathLike[str] | Model,
    equilibrium: str = "targeted",
    *,
    method: str | None = None,
    parameters: Mapping[str, float] | None = None,
    order: int = 4,
) -> Solution:
    """Solve a model for its "targeted", "deflation" or "sunspot" equilibrium.

    `method` is "projection" (global; the default unless the model is linear and has no bound) or
    "first-order". `parameters` replaces values of the model file. `order` is the degree of the
    projection's polynomials. Raises SolutionError, with the reason, if no equilibrium is found.
    """
    return solve_with(load_model(model), equilibrium, method, parameters or {}, Settings(order))


def solve_with(
    model: Model,
    equilibrium: str,
    method: str | None,
    parameters: Mapping[str, float],
    settings: Settings,
) -> Solution:
    method = method or ("first-order" if model.linear and not model.bounds else "projection")
    require_choice("equilibrium", equilibrium, EQUILIBRIA)
    require_choice("method", method, METHODS)
    if method != "projection" and equilibrium == "sunspot":
        raise InputError(f"the sunspot equilibrium needs the projection method, not {method}")
    own = own_steady_state(model, parameters)
    trapped = own if equilibrium == "targeted" else bound_steady_state(model, own)
    point = trapped if equilibrium == "deflation" else own
    linear = first_order(model, own if method == "projection" else point)
    single = np.ones((1, 1))
    solution = Solution(
        model,
        method,
        equilibrium,
        (equilibrium,),
        linear.step(),
        single,
        linear.start(),
        point,
        linear,
    )
    if method == "first-order":
        return solution

    problem = Problem(rule_system(model), own.constants, single)
    settings.check(problem)
    if equilibrium == "sunspot":
        p00, p11 = (_probability(solution, name) for name in ("p00", "p11"))
        chain = np.array([[p00, 1 - p00], [1 - p11, p11]])
        solution = replace(solution, regimes=("deflation", "targeted"), transition=chain)
    with _solving(solution):
        if equilibrium == "targeted":
            fit = projection.solve_targeted(problem, linear, settings)
        elif equilibrium == "deflation":
            fit = projection.solve_deflation(problem, linear, trapped.values, settings)
        else:
            fit = projection.solve_sunspot(problem, chain, linear, trapped.values, settings)
        if equilibrium != "targeted":
            _require_regimes(solution, fit, own, trapped)
        return _accept(solution, fit)


def cover(solution: Solution, states: np.ndarray) -> Solution:
    """Fit a global solution again on a grid that also covers `states` (point, coordinate)."""
    assert solution.fit is not None
    with _solving(solution):
        return _accept(solution, projection.extend(solution.fit, states))


def _probability(solution: Solution, role: str) -> float:
    name = solution.model.role(role, "the sunspot equilibrium")
    if not 0 <= (value := solution.parameters[name]) < 1:
        raise InputError(f"{solution.model.name}: {name} = {value:g} is outside [0, 1)")
    return value


def _require_regimes(solution: Solution, fit: Fit, own: SteadyState, trapped: SteadyState) -> None:
    """Newton's method can land on another equilibrium, which also meets every condition."""
    rows, sd = solution.linear.rows, solution.linear.sd
    centres = [fit.rules(fit.centre(k))[k, 0, :, 0] for k in range(len(solution.regimes))]
    rule_rows = fit.problem.system.rule_rows
    scale = np.maximum(sd, 1e-12)[[*rows, *rule_rows]]
    gap = (own.values - trapped.values)[[*rows, *rule_rows]] / scale
    places = [
        (np.concatenate(pair) - trapped.values[[*rows, *rule_rows]]) / scale @ gap / (gap @ gap)
        for pair in zip(fit.start.means, centres, strict=True)
    ]
    if places[0] > 0.75 or (len(places) > 1 and places[1] - places[0] < 0.1):
        raise SolutionError("the solver arrived at another equilibrium", "other equilibrium")


def _accept(solution: Solution, fit: Fit) -> Solution:
    solution = replace(solution, step=fit.step, start=fit.start, fit=fit)
    error = solution.ergodic_error(128, 3 * fit.settings.nodes).mean
    if not error <= _LARGEST_MEAN_ERROR:
        cause = f"the best rules have a mean Euler error of {error:.1e}"
        raise SolutionError(f"{cause}, above {_LARGEST_MEAN_ERROR:.0e}", "inaccurate")
    return solution
