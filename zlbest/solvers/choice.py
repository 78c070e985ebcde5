"""Which method of the table solves a model, and whether each one suits it."""

import contextlib
import functools

import numpy as np

from zlbest._warnings import warn
from zlbest.choices import require_choice
from zlbest.errors import InputError, SolutionError
from zlbest.model import Model
from zlbest.model.episodes import find_episodes
from zlbest.model.markov import find_chain
from zlbest.model.planner.planned import PlannedModel, sways_of, varying_slopes
from zlbest.model.surveys import find_lift_off
from zlbest.solvers.economy import EQUILIBRIA
from zlbest.solvers.linear.first_order import first_order
from zlbest.solvers.method import Suitability
from zlbest.solvers.steady.state import SteadyState, own_steady_state
from zlbest.solvers.table import METHODS

WANDERS = "a global method needs a model with no unit root"


def choose_method(
    model: Model, equilibrium: str, asked: str | None, own: SteadyState | None = None
) -> str:
    """The method asked for, else the file's, else the first that offers itself and suits.

    It suits at the steady state `own`, by default the file's. InputError if it cannot be used.
    """
    require_choice("equilibrium", equilibrium, EQUILIBRIA)
    method = asked or _file_default(model, equilibrium)
    if not asked and own and equilibrium == "targeted" and _ruled_out(model, own, method):
        method = _first_suitable(model, own) or method
    _require_able(model, equilibrium, method)
    return method


def methods_with(trait: str) -> str:
    """The methods that have a trait, as words for a message."""
    return " or ".join(name for name in METHODS if getattr(METHODS[name], trait))


def _require_able(model: Model, equilibrium: str, name: str) -> None:
    method, chain = METHODS[name], find_chain(model)
    if chain and (equilibrium != "targeted" or not method.takes_chains):
        raise InputError(
            f"{model.name}: '{next(iter(chain.switches))}' follows a Markov chain, which only the "
            f"targeted equilibrium by {methods_with('takes_chains')} takes into account"
        )
    if method.is_global and model.constraints:
        raise InputError(
            f"{model.name}: the regimes of '{model.constraints[0].name}' are not a max or min, "
            "so a global method cannot take them; use the piecewise-linear method"
        )
    if sways_of(model) and not (method.takes_sways or method.linear):
        raise InputError(f"{varying_slopes(model)}; only {methods_with('takes_sways')} has that")
    if (count := find_lift_off(model)) and not (method.takes_lift_off or method.linear):
        raise InputError(
            f"{model.name}: only the {methods_with('takes_lift_off')} method has "
            f"'{count.variable}', the expected quarters until lift-off; choose it, or observe "
            "forecasts of the rate instead, which every method has"
        )
    method.check(model, equilibrium)
    if equilibrium not in method.equilibria:
        able = " or ".join(other for other in METHODS if equilibrium in METHODS[other].equilibria)
        raise InputError(f"the {equilibrium} equilibrium needs the {able} method, not {name}")


@functools.lru_cache(maxsize=64)
def _file_default(model: Model, equilibrium: str) -> str:
    hints = {own["method"] for own in model.attributes.values() if "method" in own}
    if len(hints) > 1:
        raise InputError(f"{model.name}: the file names {len(hints)} methods; it may name one")
    for hint in hints:
        require_choice(f"method that {model.name} names", hint, METHODS)
        if equilibrium == "targeted":
            return hint
    if equilibrium == "targeted":
        # The caller's values may have a steady state where the file's have none.
        with contextlib.suppress(InputError, SolutionError):
            if found := _first_suitable(model, own_steady_state(model, {})):
                return found
    able = (name for name in METHODS if METHODS[name].takes_chains or not find_chain(model))
    return next(name for name in able if METHODS[name].is_default_for(model, equilibrium))


def _first_suitable(model: Model, own: SteadyState) -> str | None:
    for is_offered in (True, False):
        for name in METHODS:
            if _ruled_out(model, own, name):
                continue
            is_candidate = not is_offered or METHODS[name].is_default_for(model, "targeted")
            if is_candidate and judge(model, own, name).suitable:
                return name
    return None


def _ruled_out(model: Model, own: SteadyState, method: str) -> str:
    """Why a method cannot be used, as far as that shows before its problem is sized."""
    try:
        _require_able(model, "targeted", method)
    except InputError as refusal:
        return str(refusal).removeprefix(f"{model.name}: ")
    with contextlib.suppress(SolutionError):
        if METHODS[method].is_global and first_order(model, own).has_unit_root:
            return WANDERS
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


def check_sways(model: Model, own: SteadyState, method: str) -> None:
    """Warn where a discretionary planner's steady state and tangent are not exact."""
    if isinstance(model, PlannedModel) and model.rests_on_curvature(
        own.values, own.expansion.jacobian
    ):
        notice = f"{varying_slopes(model)}. The steady state is distorted, and is found as if that "
        if METHODS[method].takes_sways:
            notice += "amount were fixed, so it is approximate; the rules and moments are not"
        else:
            notice += f"amount were fixed, as are these rules; {methods_with('takes_sways')} has it"
        warn(notice, stacklevel=3)


def check_episodes(model: Model, constants: np.ndarray, method: str) -> None:
    """A method without episodes is refused if it is global, and else goes ahead without them."""
    for episode in find_episodes(model, constants):
        if episode.probability > 0 and not METHODS[method].takes_episodes:
            notice = f"{model.name}: only the {methods_with('takes_episodes')} method has the "
            notice += f"episodes of '{episode.shock}'"
            if METHODS[method].is_global:
                raise InputError(f"{notice}; choose it, or set their probability to 0")
            warn(f"{notice}; a {method} solution omits them", stacklevel=4)
