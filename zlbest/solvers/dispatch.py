"""Choose a method from the table, and run it."""

import contextlib
import functools
import itertools
import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from zlbest._warnings import warn
from zlbest.choices import require_choice
from zlbest.errors import InputError, SolutionError
from zlbest.model import Model, load_model
from zlbest.model.episodes import find_episodes
from zlbest.model.markov import find_chain
from zlbest.solvers.approximation import Extendable
from zlbest.solvers.branch import BranchEnds
from zlbest.solvers.diagnostics.error import MATERIAL
from zlbest.solvers.economy import EQUILIBRIA, build_economy, solving
from zlbest.solvers.linear.first_order import first_order
from zlbest.solvers.method import Suitability
from zlbest.solvers.nonlinear.refinement import refine
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import Solution
from zlbest.solvers.steady.state import SteadyState, own_steady_state, steady_state_notice
from zlbest.solvers.table import METHODS

_WANDERS = "a global method needs a model with no unit root"
_SUSPECT = MATERIAL / 10  # expectations carry a residual over some ten quarters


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
        The degree of projection's polynomials. For time iteration, order / 4 scales the number of
        cells on each axis.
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
    if tolerance is not None and not 0 < tolerance < np.inf:
        raise InputError(f"the tolerance must be a number above zero, not {tolerance}")
    model, parameters = load_model(model), parameters or {}
    solution = _solve_or_advise(model, equilibrium, method, parameters, order)
    if notice := steady_state_notice(solution.model, solution.point, solution.changes):
        warn(f"{solution.model.name}: {notice}", stacklevel=2)
    if tolerance is not None:
        return refine(solution, tolerance)
    # The estimate of the error takes a second solution, so it waits until `moments` are asked
    # for, unless the residuals already point to a material one.
    rules = solution.approximation
    if isinstance(rules, Extendable) and not rules.misfit(solution.ergodic_inputs(128)) < _SUSPECT:
        solution.warn_of_error()
    return solution


def _solve_or_advise(
    model: Model, equilibrium: str, asked: str | None, parameters: Mapping[str, float], order: int
) -> Solution:
    """With no bound and no method asked for, a local solution replaces a global one that fails."""
    method, settings = asked, Settings(order, effort=2)
    if asked is None and parameters and equilibrium == "targeted":
        method = default_method_at(model, own_steady_state(model, parameters))
    method = choose_method(model, equilibrium, method)
    plain = asked is None and equilibrium == "targeted" and not (model.bounds or find_chain(model))
    if plain and METHODS[method].is_global:
        local = next(name for name in METHODS if METHODS[name].linear)
        tangent = solve_with(model, equilibrium, local, parameters, settings)
        try:
            return solve_with(model, equilibrium, method, parameters, Settings(order, effort=0))
        except SolutionError as failure:
            cause = str(failure).partition("was found: ")[2] or failure
            notice = f"{model.name}: {method} failed ({cause}), so this solution is {local}"
            notice += f"; --method {method} tries harder"
            warn(notice, stacklevel=3)
            return tangent
    try:
        return solve_with(model, equilibrium, method, parameters, settings)
    except BranchEnds as failure:
        advice = _alternatives(model, equilibrium, parameters)
        raise BranchEnds(f"{failure}. {advice}", failure.reason, failure.reached) from None


def _alternatives(model: Model, equilibrium: str, parameters: Mapping[str, float]) -> str:
    """What else would give an answer, where a global method's branch has ended."""
    own, local = own_steady_state(model, parameters), []
    if equilibrium == "targeted":
        local = [n for n in METHODS if not METHODS[n].is_global and judge(model, own, n).suitable]
    others = (
        f", or the {' or '.join(local)} method, which is local to the steady state" if local else ""
    )
    return f"Use smaller or less persistent shocks{others}"


def methods_with(trait: str) -> str:
    """The methods that have a trait, as words for a message."""
    return " or ".join(name for name in METHODS if getattr(METHODS[name], trait))


def choose_method(model: Model, equilibrium: str, method: str | None) -> str:
    """The name of the method asked for, or of the default; InputError if it cannot be used."""
    require_choice("equilibrium", equilibrium, EQUILIBRIA)
    chain = find_chain(model)
    if chain and (equilibrium != "targeted" or (method and not METHODS[method].takes_chains)):
        raise InputError(
            f"{model.name}: '{next(iter(chain.switches))}' follows a Markov chain, which only the "
            f"targeted equilibrium by {methods_with('takes_chains')} takes into account"
        )
    method = method or _default_method(model, equilibrium)
    if METHODS[method].is_global and model.constraints:
        raise InputError(
            f"{model.name}: the regimes of '{model.constraints[0].name}' are not a max or min, "
            "so a global method cannot take them; use the piecewise-linear method"
        )
    METHODS[method].check(model, equilibrium)
    if equilibrium not in METHODS[method].equilibria:
        able = " or ".join(name for name in METHODS if equilibrium in METHODS[name].equilibria)
        raise InputError(f"the {equilibrium} equilibrium needs the {able} method, not {method}")
    return method


@functools.lru_cache(maxsize=64)
def _default_method(model: Model, equilibrium: str) -> str:
    if find_chain(model):
        return next(name for name in METHODS if METHODS[name].takes_chains)
    hints = {own["method"] for own in model.attributes.values() if "method" in own}
    if len(hints) > 1:
        raise InputError(f"{model.name}: the file names {len(hints)} methods; it may name one")
    for hint in hints:
        require_choice(f"method that {model.name} names", hint, METHODS)
        if equilibrium == "targeted":
            return hint
    offers = (name for name in METHODS if METHODS[name].is_default_for(model, equilibrium))
    if equilibrium != "targeted":
        return next(offers)
    try:
        own = own_steady_state(model, {})
    except (InputError, SolutionError):
        return next(offers)  # the caller's values may have a steady state, or be told of none
    return _first_suitable(model, own) or next(offers)


def default_method_at(model: Model, own: SteadyState) -> str:
    """The file's default method, unless the parameters behind `own` rule it out."""
    usual = choose_method(model, "targeted", None)
    return (_ruled_out(model, own, usual) and _first_suitable(model, own)) or usual


def _first_suitable(model: Model, own: SteadyState) -> str | None:
    able = [name for name in METHODS if not _ruled_out(model, own, name)]
    offered = (name for name in able if METHODS[name].is_default_for(model, "targeted"))
    ranked = itertools.chain(offered, able)
    return next((name for name in ranked if judge(model, own, name).suitable), None)


def _ruled_out(model: Model, own: SteadyState, method: str) -> str:
    """Why a method cannot be used, as far as that shows before its problem is sized."""
    try:
        choose_method(model, "targeted", method)
    except InputError as refusal:
        return str(refusal).removeprefix(f"{model.name}: ")
    with contextlib.suppress(SolutionError):
        if METHODS[method].is_global and first_order(model, own).has_unit_root:
            return _WANDERS
    return ""


def judge(model: Model, own: SteadyState, method: str) -> Suitability:
    """Whether a method suits the model's targeted equilibrium, and why."""
    if cause := _ruled_out(model, own, method):
        return Suitability(False, cause)
    try:
        if METHODS[method].is_global:
            check_episodes(model, own.constants, method)
        return METHODS[method].judge(model, own)
    except InputError as refusal:
        return Suitability(False, str(refusal).removeprefix(f"{model.name}: "))


def check_episodes(model: Model, constants: np.ndarray, method: str) -> None:
    """A method without episodes is refused if it is global, and else goes ahead without them."""
    for episode in find_episodes(model, constants):
        if episode.probability > 0 and not METHODS[method].takes_episodes:
            notice = f"{model.name}: only the {methods_with('takes_episodes')} method has the "
            notice += f"episodes of '{episode.shock}'"
            if METHODS[method].is_global:
                raise InputError(f"{notice}; choose it, or set their probability to 0")
            warn(f"{notice}; a {method} solution omits them", stacklevel=4)


def solve_with(
    model: Model,
    equilibrium: str,
    method: str | None,
    parameters: Mapping[str, float],
    settings: Settings,
    anchor: Solution | None = None,
) -> Solution:
    """`anchor` is the same equilibrium by the same method at nearby parameters, to start from."""
    name = choose_method(model, equilibrium, method)
    solver, own = METHODS[name], own_steady_state(model, parameters)
    check_episodes(model, own.constants, name)
    economy = build_economy(model, equilibrium, parameters, own, solver.is_global)
    if solver.is_global and economy.linear.has_unit_root:
        cause = "remove the levels that wander, or use a perturbation or piecewise-linear method"
        raise SolutionError(f"{model.name}: {_WANDERS}; {cause}", "unit root")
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
