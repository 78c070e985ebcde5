"""Markov-switching parameters: a chain of two regimes that a model file declares.

A parameter marked `(switches_to='other')` takes the value of `other`, or of a number, in the second
regime. Regimes are stored second first, because the last regime of a solution is its usual one.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from zlbest.errors import InputError
from zlbest.model.model import Model
from zlbest.model.symbols import symbol


@dataclass(frozen=True)
class MarkovChain:
    model: Model
    switches: dict[sp.Symbol, sp.Expr]  # each switching parameter's value in the second regime
    staying: tuple[str, str]  # the parameters p22 and p11

    @property
    def regimes(self) -> tuple[str, ...]:
        pairs = zip(self.staying, ("second", "first"), strict=True)
        return tuple(self.model.attributes[name].get("regime", plain) for name, plain in pairs)

    def transition(self, constants: np.ndarray) -> np.ndarray:
        p22, p11 = (self._value(symbol(name), constants) for name in self.staying)
        for name, value in zip(self.staying, (p22, p11), strict=True):
            if not 0 <= value <= 1:
                raise InputError(f"{self.model.name}: {name} = {value:g} is outside [0, 1]")
        if p11 == p22 == 1:
            raise InputError(f"{self.model.name}: {' and '.join(self.staying)} cannot both be 1")
        return np.array([[p22, 1 - p22], [1 - p11, p11]])

    def second(self, constants: np.ndarray) -> dict[str, float]:
        """The switching parameters' values in the second regime."""
        return {item.name: self._value(new, constants) for item, new in self.switches.items()}

    def constants(self, constants: np.ndarray) -> np.ndarray:
        """The model's constants by (regime, constant)."""
        both = np.tile(constants, (2, 1))
        for name, value in self.second(constants).items():
            both[0, self.model.parameter_names.index(name)] = value
        return both

    def _value(self, item: sp.Expr, constants: np.ndarray) -> float:
        value = float(item if item.is_Number else constants[self.model.constants.index(item)])
        if not math.isfinite(value):
            raise InputError(f"{self.model.name}: the parameter '{item}' has no finite value")
        return value


@functools.lru_cache(maxsize=32)
def find_chain(model: Model) -> MarkovChain | None:
    switches = {
        symbol(name): _other_value(model, name, attributes["switches_to"])
        for name, attributes in model.attributes.items()
        if "switches_to" in attributes
    }
    if not switches:
        return None
    used = set().union(*(equation.residual.free_symbols for equation in model.equations))
    following = set(switches)
    for target, value in model.calibration + model.steady_state_model:
        if value.free_symbols & following and target not in switches:
            following.add(target)
            if target in used and target.name in model.parameter_names:
                raise InputError(
                    f"{model.name}: '{target}' is computed from a switching parameter, but would "
                    "not switch with it; define it with # in the model block"
                )
    p22, p11 = (model.role(role, "a Markov chain") for role in ("p22", "p11"))
    for name in (p22, p11):
        model.check_name(name, "parameter", model.parameter_names)
    chain = MarkovChain(model, switches, (p22, p11))
    if len(set(chain.regimes)) == 1:
        raise InputError(f"{model.name}: both regimes are named '{chain.regimes[0]}'")
    return chain


def _other_value(model: Model, name: str, text: str) -> sp.Expr:
    if name not in model.parameter_names:
        raise InputError(f"{model.name}: only a parameter can switch, and '{name}' is not one")
    if text not in model.parameter_names:
        try:
            if math.isfinite(number := float(text)):
                return sp.Float(number)
        except ValueError:
            pass
    model.check_name(text, "parameter", model.parameter_names)
    return symbol(text)
