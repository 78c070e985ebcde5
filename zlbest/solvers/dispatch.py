"""Choose a solver, run it, and refuse an answer that is not the equilibrium asked for."""

import functools
import math
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module

import numpy as np
from threadpoolctl import ThreadpoolController

from zlbest.choices import require_choice
from zlbest.errors import InputError, SolutionError, ZlbestWarning
from zlbest.model import Model, load_model
from zlbest.model.episodes import check_episodes
from zlbest.model.markov import find_chain
from zlbest.model.structure.coordinates import choose_coordinates
from zlbest.model.structure.ordering import order_equations
from zlbest.model.symbols import bounds_in
from zlbest.solvers.linear import Linear, first_order
from zlbest.solvers.perturbation.second_order import second_order
from zlbest.solvers.projection import fitting as projection
from zlbest.solvers.projection.fitting import Fit, Settings
from zlbest.solvers.projection.residuals import Problem
from zlbest.solvers.projection.rules import rule_system
from zlbest.solvers.solution import Solution
from zlbest.solvers.steady_state import (
    SteadyState,
    bound_steady_state,
    own_steady_state,
    positive_variables,
)
from zlbest.solvers.step import run_paths

_SUCCESSOR_SPREAD = 2.0
_MOST_STATES = 40  # with more, even ordering the equations for a global method takes minutes
_GRID_STATES = 5  # the most for which a grid is the default
EQUILIBRIA = ("targeted", "deflation", "sunspot")
METHODS = ("first-order", "second-order", "projection", "time-iteration", "piecewise-linear")
NOTABLE_ERROR, _LARGEST_MEAN_ERROR = 3e-4, 1e-3
# The largest one-signed share of the residuals. Deflation regimes get more room because they have
# no exact solution in the far tails even at the published parameters.
_LARGEST_BIAS = {"targeted": 0.25, "deflation": 0.5, "sunspot": 0.5}

_libraries = functools.cache(ThreadpoolController)


@contextmanager
def _solving(solution: Solution) -> Iterator[None]:
    """Name the equilibrium in failures. One BLAS thread keeps rounding the same on any machine."""
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    except np.linalg.LinAlgError:
        cause = "the decision rules have no finite value on part of the grid"
        raise _not_found(solution, SolutionError(cause)) from None
    except SolutionError as failure:
        raise _not_found(solution, failure) from None


def _not_found(solution: Solution, failure: SolutionError) -> SolutionError:
    cause = str(failure).removeprefix(f"{solution.model.name}: ")
    message = f"{solution.model.name}: no {solution.equilibrium} equilibrium was found: {cause}"
    return SolutionError(message, failure.reason)


def solve(
    model: str | os.PathLike[str] | Model,
    equilibrium: str = "targeted",
    *,
    method: str | None = None,
    parameters: Mapping[str, float] | None = None,
    order: int = 4,
) -> Solution:
    """Solve a model for its "targeted", "deflation" or "sunspot" equilibrium.

    `method` is "projection", "time-iteration", "piecewise-linear", "first-order" or "second-order";
    the default is the one that the model file names, or else the one that suits its structure.
    `parameters` replaces values of the model file. `order` is the degree of the projection's
    polynomials; for time iteration, order / 4 scales the cells on each axis of the grid. Raises
    SolutionError, with the reason, if no equilibrium is found.
    """
    solution = solve_with(load_model(model), equilibrium, method, parameters or {}, Settings(order))
    is_global = solution.method in ("projection", "time-iteration")
    if is_global and not (error := solution.euler_error.mean) <= NOTABLE_ERROR:
        notice = f"the {equilibrium} equilibrium has a mean Euler error of {error:.1e}"
        warnings.warn(
            f"{solution.model.name}: {notice}; compare with a higher order",
            ZlbestWarning,
            stacklevel=2,
        )
    return solution


def choose_method(model: Model, equilibrium: str, method: str | None) -> str:
    require_choice("equilibrium", equilibrium, EQUILIBRIA)
    chain = find_chain(model)
    if chain and (equilibrium != "targeted" or method not in (None, "time-iteration")):
        raise InputError(
            f"{model.name}: '{next(iter(chain.switches))}' follows a Markov chain, which only the "
            "targeted equilibrium by time-iteration takes into account"
        )
    method = method or _default_method(model, equilibrium == "targeted")
    require_choice("method", method, METHODS)
    if method in ("projection", "time-iteration") and len(model.states) > _MOST_STATES:
        raise InputError(
            f"{model.name}: a global method takes up to {_MOST_STATES} lagged variables, not "
            f"{len(model.states)}; use a perturbation method or the piecewise-linear one"
        )
    if method == "time-iteration" and equilibrium == "deflation":
        raise InputError(
            "time iteration walks away from the deflation equilibrium; use the projection method"
        )
    if method != "projection" and equilibrium == "sunspot":
        raise InputError(f"the sunspot equilibrium needs the projection method, not {method}")
    return method


@functools.lru_cache(maxsize=64)
def _default_method(model: Model, targeted: bool) -> str:
    if find_chain(model):
        return "time-iteration"
    hints = {own["method"] for own in model.attributes.values() if "method" in own}
    if len(hints) > 1:
        raise InputError(f"{model.name}: the file names {len(hints)} methods; it may name one")
    for hint in hints:
        require_choice(f"method that {model.name} names", hint, METHODS)
        if targeted:
            return hint
    if model.linear and not model.bounds:
        return "first-order"
    if not (targeted and model.bounds):
        return "projection"
    if len(model.states) > _MOST_STATES:
        return "piecewise-linear"
    ordering, positive = order_equations(model), set(positive_variables(model))
    structure, coordinates = choose_coordinates(model, ordering, positive)
    core = [*dict(structure.closed).values(), *(e.residual for e in structure.conditions)]
    if len(bounds_in(core)) > 1:
        return "time-iteration" if len(coordinates) <= _GRID_STATES else "piecewise-linear"
    terms = math.comb(len(coordinates) + Settings.order, Settings.order)
    too_large = 2 * len(structure.approximated) * terms > projection.MAX_COEFFICIENTS
    # A linear model gains least from a grid, so it gives the grid up sooner.
    if too_large or (model.linear and len(coordinates) > _GRID_STATES):
        return "piecewise-linear"
    return "projection"


def _first_order(model: Model, point: SteadyState, parameters: Mapping[str, float]) -> Linear:
    """With a chain it is only a starting point, which either regime may supply."""
    chain = find_chain(model)
    try:
        return first_order(model, point)
    except SolutionError as failure:
        if chain is None:
            raise
        try:
            second = own_steady_state(model, {**parameters, **chain.second(point.constants)})
            return first_order(model, second)
        except (InputError, SolutionError):
            cause = "time iteration needs a regime with a first-order solution to start from"
            raise SolutionError(f"{failure}; {cause}", failure.reason) from None


def solve_with(
    model: Model,
    equilibrium: str,
    method: str | None,
    parameters: Mapping[str, float],
    settings: Settings,
    anchor: Solution | None = None,
) -> Solution:
    """`anchor` is the same equilibrium at nearby parameters, from which a projection starts."""
    method = choose_method(model, equilibrium, method)
    own = own_steady_state(model, parameters)
    check_episodes(model, own.constants, method)
    trapped = own if equilibrium == "targeted" else bound_steady_state(model, own)
    point = trapped if equilibrium == "deflation" else own
    linear = _first_order(model, own if method == "projection" else point, parameters)
    chain = np.ones((1, 1))
    solution = Solution(
        model, method, equilibrium, dict(parameters), (equilibrium,), chain, point, linear
    )
    if method == "first-order":
        return solution
    if method == "second-order":
        return replace(solution, quadratic=second_order(model, point, linear))
    if switching := find_chain(model):
        chain = switching.transition(own.constants)
        solution = replace(solution, regimes=switching.regimes, transition=chain)
    if method != "projection":
        # Loaded on demand, so that other methods do not wait for these solvers' kernels.
        solver = import_module(
            f"zlbest.solvers.{method.replace('-', '_')}."
            + ("iteration" if "time" in method else "approximation")
        )
        with _solving(solution):
            if method != "time-iteration":
                return replace(solution, approximation=solver.approximate(solution))
            solution = replace(solution, approximation=solver.approximate(solution, settings.order))
            _require_accurate(solution, 3 * settings.nodes)
            return solution

    pure = Problem(rule_system(model, settings.piecewise), own.constants, chain)
    settings.check(pure)
    rest = point.values[None]
    if equilibrium == "sunspot":
        p00, p11 = (_probability(solution, name) for name in ("p00", "p11"))
        chain, rest = np.array([[p00, 1 - p00], [1 - p11, p11]]), np.vstack([trapped.values, rest])
        solution = replace(solution, regimes=("deflation", "targeted"), transition=chain)
    with _solving(solution):
        if anchor is not None and anchor.fit is not None:
            fit = projection.solve_near(
                replace(pure, transition=chain), anchor.fit, linear, rest, settings
            )
        elif equilibrium == "targeted":
            fit = projection.solve_targeted(pure, linear, settings)
        elif equilibrium == "deflation":
            fit = projection.solve_deflation(pure, linear, trapped.values, settings)
        else:
            fit = projection.solve_sunspot(pure, chain, linear, trapped.values, settings)
        return _accept(replace(solution, fit=fit))


def cover(solution: Solution, outputs: np.ndarray, keep: bool = False) -> Solution:
    """Fit a global solution again, on a grid that also covers `outputs` (row, ...).

    Expectations read the rules a quarter later, so a wide draw of those states joins them. With
    `keep`, the states of the last such call stay covered too.
    """
    assert solution.fit is not None
    step, generator = solution.step, np.random.default_rng(0)
    outputs = outputs.reshape(len(outputs), -1)
    outputs = outputs[:, generator.permutation(outputs.shape[1])[:2000]]
    shocks = _SUCCESSOR_SPREAD * generator.standard_normal((1, step.shocks, outputs.shape[1]))
    later = run_paths(step, outputs[step.state_rows], shocks, np.array(0))[:, 0]
    states = np.hstack([outputs, later])[step.extra_rows].T
    states = states[np.isfinite(states).all(axis=1)]
    if keep and len(solution.fit.extra):
        states = np.vstack([generator.choice(solution.fit.extra, len(states)), states])
    with _solving(solution):
        return _accept(replace(solution, fit=projection.extend(solution.fit, states)))


def _probability(solution: Solution, role: str) -> float:
    name = solution.model.role(role, "the sunspot equilibrium")
    if not 0 <= (value := solution.parameters[name]) < 1:
        raise InputError(f"{solution.model.name}: {name} = {value:g} is outside [0, 1)")
    return value


def _is_deflationary(fit: Fit, linear: Linear) -> bool:
    """Newton's method can land on another equilibrium, which also meets every condition.

    Regimes are placed on the line from the deflation steady state (0) to the targeted one (1).
    The likelier the targeted regime is to last five years, the further apart they must be.
    """
    rows = [*linear.rows, *fit.problem.system.rule_rows]
    scale, trapped = np.maximum(linear.sd[rows], 1e-12), fit.rest[0, rows]
    gap = (linear.steady[rows] - trapped) / scale
    places = [
        (np.append(states, fit.rules(fit.centre(k))[k, 0]) - trapped) / scale @ gap / (gap @ gap)
        for k, states in enumerate(fit.start.means)
    ]
    least_gap = 0.1 + 0.3 * fit.problem.transition[-1, -1] ** 20
    return places[0] < 0.75 and (len(places) == 1 or places[1] - places[0] > least_gap)


def _require_accurate(solution: Solution, nodes: int) -> float:
    error = solution.ergodic_error(128, nodes).mean
    if not error <= _LARGEST_MEAN_ERROR:
        cause = f"the best rules have a mean Euler error of {error:.1e}"
        raise SolutionError(f"{cause}, above {_LARGEST_MEAN_ERROR:.0e}", "inaccurate")
    return error


def _accept(solution: Solution) -> Solution:
    fit = solution.fit
    assert fit is not None
    if solution.equilibrium != "targeted" and not _is_deflationary(fit, solution.linear):
        raise SolutionError("the solver arrived at another equilibrium", "other equilibrium")
    error = _require_accurate(solution, 3 * fit.settings.nodes)
    # Stopping Newton's method early leaves a bias of its own.
    allowed = _LARGEST_BIAS[solution.equilibrium] + fit.settings.tolerance**0.5
    if fit.bias > allowed and error > 1e-5:
        raise SolutionError(
            f"the best rules leave errors of {error:.1e} that mostly have one sign, as they do "
            "when shocks are too large or too persistent for an equilibrium to exist",
            "no equilibrium",
        )
    return solution
