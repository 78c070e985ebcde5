"""The values that a file has given so far: its parameters, and its MATLAB variables.

They stay formulas, so that a change to one parameter reaches what the file computes from it.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import sympy as sp
from lark import Tree

from zlbest.errors import InputError
from zlbest.matlab import values as v
from zlbest.matlab.programs import Files, parts
from zlbest.matlab.syntax import MatlabStatement
from zlbest.matlab.values import Unsupported, Value
from zlbest.model.compiler.codegen import carry_out
from zlbest.model.dynare.declarations import Declarations
from zlbest.model.dynare.expressions import COMPARISONS, as_number, in_model_terms
from zlbest.model.dynare.shocks import Steps
from zlbest.model.dynare.steady_script import describe, parameter_position
from zlbest.model.dynare.workspace import BaseWorkspace
from zlbest.model.records import Pinned
from zlbest.model.source import Place
from zlbest.model.symbols import symbol

_HELD = "value "


class ParameterSteps(BaseWorkspace):
    """`steps` are the assignments in order, and `assigned` says where each parameter was set."""

    def __init__(self, file: str, files: Files, declared: Declarations) -> None:
        hooks = {"set_param_value": self._put, "get_param_by_name": self._get}
        super().__init__(file, files, declared.names["parameters"], **hooks)
        self.names = declared.names
        self.steps: Steps = []
        self.assigned: dict[str, Place] = {}
        self.pinned: list[Pinned] = []
        self.unused: dict[str, Place] = {}
        self._numbers: dict[str, float] = {}
        self._evaluated, self._numeric = 0, False

    def record(self, steps: Steps, place: Place) -> None:
        """Add assignments to parameters, which were made at `place`."""
        self.steps += steps
        self.assigned |= {target.name: place for target, _ in steps}

    def hold(self, value: Any) -> sp.Expr:
        """A number or symbol that keeps what `value` is now, whatever is assigned later."""
        if not isinstance(value, sp.Expr):
            return as_number(float(value))
        if value.is_Number or (value.is_Symbol and value.name.startswith(_HELD)):
            return value
        self.steps.append((symbol(f"{_HELD}{len(self.steps)}"), in_model_terms(value)))
        return self.steps[-1][0]

    def number(self, value: sp.Expr) -> float:
        """`value` at the file's own calibration so far."""
        if not value.is_Number:
            value = self.hold(value)
            self._numbers = carry_out(self.steps[self._evaluated :], self._numbers)
            self._evaluated = len(self.steps)
        return float(value) if value.is_Number else self._numbers[value.name]

    def forget(self, names: Iterable[str], problem: InputError) -> None:
        """The variables `names` have changed in a way that `problem` says is not known."""
        super().forget(names, problem)
        self.use(names)

    def use(self, names: Iterable[str]) -> None:
        """Note that the MATLAB variables `names` serve some purpose."""
        for name in names:
            self.unused.pop(name, None)

    def outside(self, name: str, arguments: list[sp.Expr]) -> sp.Expr | None:
        """A MATLAB variable, element or function in one of Dynare's expressions, if it is one."""
        self.use(name.split(".")[:1])
        return super().outside(name, arguments)

    def _apply_once(self, statement: MatlabStatement) -> None:
        try:
            with self.at(statement):
                self._execute(statement)
        except InputError:
            if not any(_has_formulas(value) for value in self.base.values()):
                raise
            # What cannot be done with formulas may be done with the numbers that they stand for.
            count, self._numeric = len(self.pinned), True
            try:
                with self.at(statement):
                    self._execute(statement)
            except InputError:
                del self.pinned[count:]
                raise
            finally:
                self._numeric = False

    def execute(self, statement: MatlabStatement) -> None:
        """Apply a `statement` of a script or function."""
        if statement.kind != "assignment" or self._numeric:
            return super().execute(statement)
        try:
            return self._apply_once(statement)
        except InputError:
            return super().execute(statement)

    def pin(self, value: Value) -> Value:
        """`value` in numbers. The model then refuses a change of parameter that would move it."""
        if not _has_formulas(value):
            return value
        held = [self.hold(item) for item in value.flat]
        numbers = [self.number(item) for item in held]
        pairs = zip(held, numbers, strict=True)
        self.pinned += [Pinned(s, x, str(self.place)) for s, x in pairs if s.is_Symbol]
        return np.reshape(numbers, value.shape)

    def _holds(self, condition: Tree) -> bool:
        value = v.truth(self.pin(self.evaluate(condition)))
        return bool(value.size and value.all())

    def _value(self, tree: Tree) -> Value:
        children = parts(tree)
        if tree.data == "name":
            self.unused.pop(children[0], None)
            value = self._model() if children[0] == "M_" else super()._value(tree)
        elif tree.data == "binary" and (sign := children[1].replace("~", "!")) in COMPARISONS:
            left, right = (v.numbers(self.evaluate(children[k])) for k in (0, 2))
            if not (_has_formulas(left) or _has_formulas(right)):
                return v.binary(left, sign, right)
            # Only the outcome is pinned, so a parameter may move as long as that stays.
            return self.pin(np.frompyfunc(COMPARISONS[sign], 1, 1)(v.binary(left, "-", right))) > 0
        else:
            value = super()._value(tree)
            if tree.data in ("binary", "call") and _has_formulas(value):
                value = self._all_held(value)  # so that no formula grows without limit
        return self.pin(value) if self._numeric else value

    def _model(self) -> dict[str, Value]:
        values = [symbol(n) if n in self.assigned else math.nan for n in self.parameters]
        names = self.names["var"], self.names["varexo"], self.parameters
        return describe(*names, np.array(values, object))

    def _current(self, target: Tree, default: Value) -> Value:
        if parts(target) == ["M_"]:
            return self._model()
        numeric, self._numeric = self._numeric, False
        try:
            return super()._current(target, default)
        finally:
            self._numeric = numeric

    def assign(self, target: Tree, value: Value) -> None:
        """Give `value` to `target`. In `M_`, only the parameters can be set."""
        if parts(target) == ["M_"]:
            return self._set_model(value)
        if _has_formulas(value) and "M_" not in target.scan_values(bool):
            value = self._all_held(value)
        return super().assign(target, value)

    def _all_held(self, value: np.ndarray) -> np.ndarray:
        return v.tidy(np.frompyfunc(self.hold, 1, 1)(value))

    def _set_model(self, changed: Value) -> None:
        before = self._model()
        if not isinstance(changed, dict) or changed.keys() != before.keys():
            raise Unsupported("'M_' can change the model here; only M_.params may be set")
        old, new = before["params"].flat, v.numbers(changed["params"]).flat
        moved = {
            name: self.hold(b)
            for name, a, b in zip(self.parameters, old, new, strict=True)
            if a != b and b == b  # a NaN leaves the parameter without a value
        }
        self.record([(symbol(name), value) for name, value in moved.items()], self.place)

    def _put(self, name: Value, value: Value) -> Value:
        name = self.parameters[parameter_position(self.parameters, name)]
        self.record([(symbol(name), self.hold(v.numbers(value).item()))], self.place)
        if not v.LOOSE.get():
            self.set_variable(name, symbol(name))
        return value

    def _get(self, name: Value) -> Value:
        return v.tidy(self._model()["params"][[parameter_position(self.parameters, name)]])


def _has_formulas(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object
