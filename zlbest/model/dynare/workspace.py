"""The MATLAB variables of a .mod file, which Dynare's own expressions can use too."""

import functools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from zlbest.errors import InputError
from zlbest.matlab import values as v
from zlbest.matlab.programs import Files, Interpreter, Stopped, parsed
from zlbest.matlab.syntax import MatlabStatement
from zlbest.matlab.values import Value
from zlbest.matlab.workspace import HARMLESS, Unknown
from zlbest.model.dynare.expressions import FUNCTIONS, as_number
from zlbest.model.dynare.instructions import STRINGS, first_word
from zlbest.model.dynare.scanner import Statement
from zlbest.model.source import Place

# Beside those that only draw and print, these words change no variable.
_IDLE = """rmpath rng pkg diary mkdir set_dynare_seed error assert else elseif case otherwise catch
break continue skipline dyntable dyn_latex_table hline vline suptitle semilogx semilogy loglog
scatter histogram line text fill patch linkaxes annotation fclose cleanup"""
_HARMLESS = HARMLESS | set(_IDLE.split())
# Files that begin with this were written for a Dynare whose own variables outlived it.
CLEARS_ALL = re.compile(r"clear(vars)?\s*(\(\s*\)|\(?\s*'?-?(all|global)'?\s*\)?)?\s*")


def is_harmless(statement: Statement) -> bool:
    """Whether it begins with a word that only draws, prints or steers."""
    is_assigned = re.match(r"\w+\s*(=(?!=)|\([^;\n]*\)\s*=(?!=)|[.{])", statement.text)
    return first_word(statement) in _HARMLESS and not is_assigned


class BaseWorkspace(Interpreter):
    """What MATLAB calls the base workspace. A subclass says where the parameters are kept.

    As in Dynare, giving a parameter a value also sets the MATLAB variable of its name, but not
    the other way round.
    """

    def __init__(self, file: str, files: Files, parameters: Sequence[str], **hooks: Any) -> None:
        super().__init__(file, files, hooks)
        for name, (function, _) in FUNCTIONS.items():
            self.functions.setdefault(name, functools.partial(self._of_scalars, function))
        self.parameters, self.place = parameters, Place(file, 1)
        self.searches_elsewhere = False  # after `addpath`, a function may be a file that is unseen

    def hold(self, value: Any) -> sp.Expr:
        """A number or symbol that keeps what `value` is now, whatever is assigned later."""
        return as_number(float(value))

    def set_variable(self, name: str, value: sp.Expr) -> None:
        """Give the MATLAB variable `name` a value."""
        held = self.hold(value)
        self.base[name] = np.full((1, 1), float(held) if held.is_Number else held)

    def forget(self, names: Iterable[str], problem: InputError) -> None:
        """The variables `names` have changed in a way that `problem` says is not known."""
        self.base |= dict.fromkeys(names, Unknown(str(problem)))

    def outside(self, name: str, arguments: list[sp.Expr]) -> sp.Expr | None:
        """A MATLAB variable, element or function in one of Dynare's expressions, if it is one."""
        first, *fields = name.split(".")
        if isinstance(value := self.base.get(first), Unknown):
            raise InputError(value.reason)
        if isinstance(value, np.ndarray) and value.size == 1 and not (fields or arguments):
            return self.hold(value.item())
        if value is None and first != "M_" and not (arguments and self._is_function(first)):
            return None
        given = {f"argument_{k}_": v.scalar(item) for k, item in enumerate(arguments)}
        self.base |= given
        text = f"{name}({', '.join(given)})" if given else name
        found = self.array(Statement([self.place], text))
        if len(found) != 1:
            raise self.place.error(f"'{name}' holds {len(found)} numbers, where one is needed")
        return found[0]

    def _is_function(self, name: str) -> bool:
        return name in self.functions or self._gives_several(name)

    def array(self, statement: Statement) -> list[sp.Expr]:
        """The numbers of the MATLAB expression in `statement`."""
        self.carry_out(statement, f"result_ = {statement.text}")
        if not isinstance(value := self.base.pop("result_", None), np.ndarray):
            raise statement.error(f"'{statement.text.strip()[:60]}' is not a number")
        return [self.hold(item) for item in value.ravel("F")]

    def carry_out(self, statement: Statement, text: str | None = None) -> None:
        """Apply a `statement` of MATLAB, or `text` in its place, or raise an InputError."""
        self.place, self.origin = statement.place, statement.place.file
        try:
            for item in parsed(text or statement.text, *statement.place):
                self._apply_once(item)
        except Stopped as problem:
            raise InputError(str(problem)) from None

    def _apply_once(self, statement: MatlabStatement) -> None:
        with self.at(statement):
            self._execute(statement)

    def only_shows(self, statement: Statement) -> bool:
        """Whether a `statement` that assigns nothing, and was not worked out, can be left out.

        A function can change the model only by the ways that `reach` looks for. A script can
        change any variable, and a word by itself may be one, or a misspelt command.
        """
        word, text = first_word(statement), STRINGS.sub("", statement.text)
        is_call = word in self.base or bool(re.fullmatch(r"\w+\s*\(.*\)\s*", text, re.DOTALL))
        is_known = word in self.defined or word in self.base
        is_unseen = self.searches_elsewhere and not is_known
        return (is_known or is_call) and not is_unseen and not self.reach(statement.text)

    def _of_scalars(self, function: Callable[..., sp.Expr], *values: Value) -> Value:
        return v.scalar(function(*(self.hold(v.numbers(value).item()) for value in values)))
