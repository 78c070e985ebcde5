"""What every method starts from: a model at given parameters, its regimes and steady states."""

import functools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from threadpoolctl import ThreadpoolController

from zlbest._arrays import PicklesFields
from zlbest.errors import InputError, SolutionError
from zlbest.model import Model
from zlbest.model.markov import find_chain
from zlbest.solvers.branch import Unreached
from zlbest.solvers.linear.doubling import by_doubling
from zlbest.solvers.linear.first_order import Linear, first_order, state_rows
from zlbest.solvers.steady.state import SteadyState, bound_steady_state, own_steady_state

EQUILIBRIA = ("targeted", "deflation", "sunspot")

_libraries = functools.cache(ThreadpoolController)


@dataclass(frozen=True, eq=False, repr=False)
class Economy(PicklesFields):
    model: Model
    equilibrium: str
    changes: Mapping[str, float]  # the values that replaced the file's
    regimes: tuple[str, ...]
    transition: np.ndarray
    point: SteadyState  # the deflation steady state in that equilibrium, else the targeted one
    rest: np.ndarray  # the steady state behind each regime of the equilibrium
    linear: Linear

    @property
    def parameters(self) -> dict[str, float]:
        return _parameters(self.model, self.point)

    def require_finite(self, outputs: np.ndarray) -> None:
        if not np.isfinite(outputs).all():
            raise SolutionError(
                f"{self.model.name}: a simulation of the {self.equilibrium} equilibrium left the "
                "region where the solution is defined",
                "explosive",
            )


@contextmanager
def solving(economy: Economy) -> Iterator[None]:
    """Name the equilibrium in failures. One BLAS thread keeps rounding the same on any machine."""
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    except np.linalg.LinAlgError:
        cause = "the equations do not determine the rules at some states"
        raise _not_found(economy, failure := SolutionError(cause)) from failure
    except SolutionError as failure:
        raise _not_found(economy, failure) from failure


def _not_found(economy: Economy, failure: SolutionError) -> SolutionError:
    cause = str(failure).removeprefix(f"{economy.model.name}: ")
    message = f"{economy.model.name}: no {economy.equilibrium} equilibrium was found: {cause}"
    if isinstance(failure, Unreached):
        return type(failure)(message, failure.reason, failure.reached)
    return SolutionError(message, failure.reason)


def build_economy(
    model: Model,
    equilibrium: str,
    changes: Mapping[str, float],
    own: SteadyState,
    is_global: bool,
    doubles: bool = False,
) -> Economy:
    """A global method takes only a start from `linear`, so it is given the targeted one.

    With `doubles`, doubling is tried before the Schur form.
    """
    trapped = own if equilibrium == "targeted" else bound_steady_state(model, own)
    point = trapped if equilibrium == "deflation" else own
    centre = own if is_global else point
    linear = by_doubling(model.name, centre, state_rows(model)) if doubles else None
    linear = linear or _first_order(model, centre, changes)
    regimes: tuple[str, ...] = (equilibrium,)
    transition, rest = np.ones((1, 1)), point.values[None]
    if chain := find_chain(model):
        regimes, transition = chain.regimes, chain.transition(own.constants)
    elif equilibrium == "sunspot":
        p00, p11 = (_staying(model, own, role) for role in ("p00", "p11"))
        regimes, transition = ("deflation", "targeted"), np.array([[p00, 1 - p00], [1 - p11, p11]])
        rest = np.vstack([trapped.values, rest])
    return Economy(model, equilibrium, dict(changes), regimes, transition, point, rest, linear)


def _parameters(model: Model, point: SteadyState) -> dict[str, float]:
    return dict(zip(model.parameter_names, point.constants.tolist(), strict=False))


def _staying(model: Model, point: SteadyState, role: str) -> float:
    name = model.role(role, "the sunspot equilibrium")
    if not 0 <= (value := _parameters(model, point)[name]) < 1:
        raise InputError(f"{model.name}: {name} = {value:g} is outside [0, 1)")
    return value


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
            cause = "a global method needs a regime with a first-order solution to start from"
            raise SolutionError(f"{failure}; {cause}", failure.reason) from None
