"""NAME_steadystate.m, which gives the steady state and may set parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from zlbest.errors import InputError, SolutionError
from zlbest.matlab import values as v
from zlbest.matlab.programs import Files, Interpreter, Stopped, parsed
from zlbest.matlab.text import PARTIAL, as_text
from zlbest.matlab.values import Cells, Unsupported, Value
from zlbest.matlab.workspace import Unknown


def describe(
    variables: Sequence[str], shocks: Sequence[str], parameters: Sequence[str], values: np.ndarray
) -> dict[str, Value]:
    """The fields of Dynare's structure `M_` that files read."""
    fields: dict[str, Value] = {"params": v.tidy(values.reshape(-1, 1))}
    for kind, names in (("endo", variables), ("exo", shocks), ("param", parameters)):
        fields[f"{kind}_names"] = Cells(np.array(names, object).reshape(-1, 1))
        fields[f"{kind}_nbr"] = v.scalar(len(names))
    return fields | {"orig_endo_nbr": fields["endo_nbr"]} | PARTIAL


def parameter_position(parameters: Sequence[str], name: Value) -> int:
    """Where the parameter `name` stands among `parameters`."""
    if as_text(name) not in parameters:
        raise Unsupported(f"'{as_text(name)}' is not a parameter")
    return parameters.index(as_text(name))


@dataclass(frozen=True)
class SteadyStateScript:
    """Both of Dynare's forms: `[ys, params, check] = f(ys, exo, M_, options_)`, and the older
    `[ys, check] = f(ys, exo)` with `global M_`."""

    file: str
    files: Files
    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    parameters: tuple[str, ...]
    loose: bool  # for a text that an earlier release stored

    def __call__(
        self, parameters: np.ndarray, guess: np.ndarray, shocks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The declared parameters and variables, as the file leaves them."""
        described = describe(self.variables, self.shocks, self.parameters, parameters)
        with v.loosely(self.loose):
            found, model = self._results(described, guess.reshape(-1, 1), shocks.reshape(-1, 1))
        if "Sigma_e" in model or "H" in model:
            raise InputError(f"{self.file}: it sets the variances; give those in `shocks`")
        values, changed, check = (
            found[:3] if len(found) > 2 else (found[0], model["params"], found[1])
        )
        if self._vector(check, "its last result", 1)[0] != 0:
            raise SolutionError(f"{self.file} reports that it found none", "no steady state")
        return (
            self._vector(changed, "the parameters", len(parameters)),
            self._vector(values, "the steady state", len(guess)),
        )

    def _results(
        self, model: dict[str, Value], guess: np.ndarray, shocks: np.ndarray
    ) -> tuple[list[Value], dict[str, Value]]:
        def structure() -> dict[str, Value]:
            if not isinstance(found := work.base["M_"], dict):
                cause = found.reason if isinstance(found, Unknown) else "it replaces M_"
                raise InputError(f"{self.file}: {cause}")
            return found

        def get(name: Value) -> Value:
            return structure()["params"][[parameter_position(self.parameters, name)]]

        def put(name: Value, value: Value) -> Value:
            at = v.scalar(parameter_position(self.parameters, name) + 1)
            shared = work.variables.get("M_") is structure() and len(main.outputs) < 3
            params = v.replaced(structure()["params"], [at], v.known(value))
            work.base["M_"] = structure() | {"params": params}
            if shared:
                work.variables["M_"] = work.base["M_"]
            return value

        hooks: dict[str, Any] = {"get_param_by_name": get, "set_param_value": put}
        work = Interpreter(self.file, self.files, hooks)
        work.base |= {
            "M_": model,
            "options_": PARTIAL,
            "oo_": {"exo_steady_state": shocks} | PARTIAL,
        }
        functions = work.define(parsed(self.files.text(self.file) or "", self.file), self.file)
        if not functions or len((main := functions[0]).outputs) < 2:
            raise InputError(
                f"{self.file}, line 1: it must begin `function [ys, params, check] = ...`"
            )
        try:
            return work.call(main, [guess, shocks, model, PARTIAL]), structure()
        except Stopped as problem:
            raise SolutionError(str(problem), "no steady state") from None

    def _vector(self, value: Value, what: str, count: int) -> np.ndarray:
        if isinstance(value, Unknown):
            raise InputError(value.reason)
        if not isinstance(value, np.ndarray) or value.size < count:
            raise InputError(f"{self.file}: {what} must be {count} number(s)")
        return value.ravel("F")[:count].astype(float)
