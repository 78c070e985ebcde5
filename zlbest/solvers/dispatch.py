"""Solve a model by the method that is chosen for it, and by another if that one fails."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from zlbest._warnings import warn
from zlbest.errors import InputError, SolutionError
from zlbest.model import Model, load_model
from zlbest.model.markov import find_chain
from zlbest.model.surveys import find_lift_off
from zlbest.solvers.approximation import Extendable, Refinable
from zlbest.solvers.branch import BranchEnds, Unreached
from zlbest.solvers.choice import WANDERS, check_episodes, check_sways, choose_method, judge
from zlbest.solvers.economy import build_economy, solving
from zlbest.solvers.nonlinear.refinement import refine
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import Solution
from zlbest.solvers.steady.state import own_steady_state, steady_state_notice
from zlbest.solvers.table import METHODS

_LARGE = 10  # states; from here on, a default global solution that fails gives way to a local one


def solve(
    model: str | os.PathLike[str] | Model,
    equilibrium: str = "targeted",
    *,
    method: str | None = None,
    parameters: Mapping[str, float] | None = None,
    order: int = 4,
    tolerance: float | None = None,
) -> Solution:
    """Solve a model for one of its equilibria.

    Parameters
    ----------
    model
        A .mod file, the name of a bundled model, or a loaded one.
    equilibrium
        "targeted", the branch that grows out of the determinate steady state as the shocks grow
        from zero; "deflation", the one from the steady state at the bound; or "sunspot", which
        switches between those two.
    method
        "projection", "time-iteration", "piecewise-linear", "first-order" or "second-order". The
        default is the one that the model's file names, or else the first that suits the model.
    parameters
        Values that replace those of the file.
    order
        How fine a global solution is, from 1 to 10: the degree of projection's polynomials, and
        in proportion its hinges and nodes, or the cells on each axis of time iteration.
    tolerance
        Refine a global solution until no entry of its `error` is larger, each in its own units.

    Returns
    -------
    Solution
        The decision rules, with their moments and errors.

    Raises
    ------
    SolutionError
        If the equilibrium is not found, or the tolerance cannot be met. The message says why.
    """
    if tolerance is not None and not 0 < tolerance < math.inf:
        raise InputError(f"the tolerance must be a number above zero, not {tolerance}")
    model, parameters = load_model(model), parameters or {}
    if method is None and equilibrium == "targeted":
        solution = _by_default(model, parameters, order)
    else:
        solution = _or_advise(model, equilibrium, method, parameters, order)
    if notice := steady_state_notice(solution.model, solution.point, solution.changes):
        warn(f"{solution.model.name}: {notice}", stacklevel=2)
    check_sways(model, solution.point, solution.method)
    if not METHODS[solution.method].takes_lift_off and (count := find_lift_off(model)):
        notice = f"{solution.method} rules have no spells, so '{count.variable}' is 0 throughout"
        warn(f"{model.name}: {notice}", stacklevel=2)
    if isinstance(rules := solution.approximation, Refinable) and rules.caveat:
        warn(f"{model.name}, {equilibrium} equilibrium: {rules.caveat}", stacklevel=2)
    if tolerance is not None:
        return refine(solution, tolerance)
    # The estimate of the error takes further solutions, so it waits until `moments` are asked
    # for, unless the residuals already point to a material one.
    if solution.approximation.is_rough:
        solution.warn_of_error()
    return solution


def _by_default(model: Model, parameters: Mapping[str, float], order: int) -> Solution:
    """Where a global method fails, another takes its place with a warning.

    That is the other global method, unless the branch was seen to end. For a model with no bound or
    many states it is a local one. A method that the file names is never replaced.
    """
    own = own_steady_state(model, parameters)
    method = choose_method(model, "targeted", None, own)
    if not METHODS[method].is_global:
        return solve_with(model, "targeted", method, parameters, Settings(order))
    if any(marks.get("method") == method for marks in model.attributes.values()):
        return _or_advise(model, "targeted", method, parameters, order)
    is_plain = not (model.bounds or find_chain(model))
    try:
        if is_plain:
            return solve_with(model, "targeted", method, parameters, Settings(order, effort=0))
        return _or_advise(model, "targeted", method, parameters, order)
    except SolutionError as error:
        if (cause := error.__cause__) is None:  # it came before the method, as indeterminacy does
            raise
        failure = error
    others = [name for name in METHODS if name != method and judge(model, own, name).suitable]
    if is_plain:
        others = [name for name in others if METHODS[name].linear]
    elif len(model.states) >= _LARGE:
        others = [name for name in others if not METHODS[name].is_global]
    else:
        others = [n for n in others if METHODS[n].is_global and not isinstance(failure, BranchEnds)]
    for other in others:
        try:
            solution = _or_advise(model, "targeted", other, parameters, order)
        except SolutionError as error:
            failure = error if isinstance(error, BranchEnds) else failure
            continue
        notice = f"{model.name}: {method} failed ({cause}), so this solution is {other}"
        warn(notice + f"; --method {method} tries harder" * is_plain, stacklevel=3)
        return solution
    raise failure


def _or_advise(
    model: Model, equilibrium: str, method: str | None, parameters: Mapping[str, float], order: int
) -> Solution:
    """Where a global method stops short of the full shocks, say what else would give an answer."""
    try:
        return solve_with(model, equilibrium, method, parameters, Settings(order, effort=2))
    except Unreached as failure:
        own, advice = own_steady_state(model, parameters), "Use smaller or less persistent shocks"
        local = [n for n in METHODS if not METHODS[n].is_global and judge(model, own, n).suitable]
        if local and equilibrium == "targeted":
            advice += f", or the {' or '.join(local)} method, which is local to the steady state"
        advised = type(failure)(f"{failure}. {advice}", failure.reason, failure.reached)
        raise advised from failure.__cause__


def solve_with(
    model: Model,
    equilibrium: str,
    method: str | None,
    parameters: Mapping[str, float],
    settings: Settings,
    anchor: Solution | None = None,
    is_draw: bool = False,
) -> Solution:
    """`anchor` is the same equilibrium by the same method at nearby parameters, to start from.

    `is_draw` says that this is one of many solutions that serve only for a likelihood, which
    repays the compilation of a faster first-order solver.
    """
    name = choose_method(model, equilibrium, method)
    solver, own = METHODS[name], own_steady_state(model, parameters)
    check_episodes(model, own.constants, name)
    doubles = is_draw and solver.linear
    economy = build_economy(model, equilibrium, parameters, own, solver.is_global, doubles)
    if solver.is_global and economy.linear.has_unit_root:
        cause = "remove the levels that wander, or use a perturbation or piecewise-linear method"
        raise SolutionError(f"{model.name}: {WANDERS}; {cause}", "unit root")
    if anchor is None:
        approximation = solver.approximate(economy, settings)
    else:
        approximation = solver.approximate_near(economy, settings, anchor)
    return Solution.of(economy, name, settings, approximation)


def extend_solution(solution: Solution, outputs: np.ndarray, keep: bool = False) -> Solution:
    """The same equilibrium on a region that also covers `outputs`; see `Extendable.extend`."""
    assert isinstance(solution.approximation, Extendable)
    with solving(solution):
        return replace(solution, approximation=solution.approximation.extend(outputs, keep))
