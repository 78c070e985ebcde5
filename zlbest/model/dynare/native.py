"""The MATLAB before a file's first result: worked out if it is data, passed over if harmless."""

import re
from collections.abc import Container

from zlbest.errors import InputError
from zlbest.model.dynare.calibration import ParameterSteps
from zlbest.model.dynare.flow import OPENERS, Flow, targets
from zlbest.model.dynare.instructions import SPECIAL_VARIABLES, STRINGS, first_word
from zlbest.model.dynare.scanner import Scanner, Statement
from zlbest.model.dynare.workspace import CLEARS_ALL, is_harmless
from zlbest.model.readings import Reading
from zlbest.model.source import Place

_SETS = r"set_param_value|set_shock_stderr_value|set_all_parameters"
_CHANGES = re.compile(rf"\b({_SETS}|load|eval|evalin|assignin|run)\b(?!\s*=)")
# Earlier releases passed over these.
_SCOPING = re.compile(r"(clear|clearvars|global)\b(?!\s*=)")
_PATHS = re.compile(r"oo_\s*\.\s*(endo|exo)_simul\b")  # only a simulation reads them


class Native:
    """Takes in MATLAB for the calibration.

    `skipped` are the statements that were not used, and `late` those that would have changed the
    model after `closed` was set.
    """

    def __init__(
        self, scanner: Scanner, values: ParameterSteps, declared: Container[str], reading: Reading
    ) -> None:
        self.values, self.declared = values, declared
        self.in_order = reading >= Reading.IN_ORDER
        self.flow = Flow(scanner, values, lambda statement: self._pass_over(statement, None))
        self.flow.follows = reading > Reading.EQUATIONS_ONLY
        self.skipped: list[Place] = []
        self.late: list[Statement] = []
        self.options: list[Statement] = []  # assignments to Dynare's `options_`
        self.closed = self.reported = False
        self._doubtful: InputError | None = None

    def settle(self) -> None:
        """Unknown MATLAB can be skipped only if nothing that matters follows it."""
        if self._doubtful is not None:
            raise self._doubtful

    def close(self) -> None:
        """The model is complete. What follows is read once, and not worked out."""
        self.closed = True
        self.flow.stop()

    def read(self, statement: Statement) -> None:
        """Take in one statement of MATLAB."""
        word, is_unsure = first_word(statement), self.closed or self.flow.undecided
        if self.flow.steers(statement) or self.flow.idle:
            return
        self.values.searches_elsewhere |= word in ("addpath", "cd")
        if word in ("break", "continue", "return") and not is_unsure:
            raise statement.error(f"MATLAB's `{word}` is not supported here; use @#if")
        if word == "options_":
            self.options.append(statement)
            self.skipped.append(statement.place)
        elif _PATHS.match(statement.text) and not self.values.reach(statement.text, False):
            self.values.use(re.findall(r"\w+", statement.text))
            self.skipped.append(statement.place)
        elif is_unsure or self._is_idle(statement):
            self._pass_over(statement, None)
        else:
            self._work_out(word, statement)

    def _is_idle(self, statement: Statement) -> bool:
        if _SCOPING.match(statement.text):
            return not self.in_order or bool(CLEARS_ALL.fullmatch(statement.text))
        return is_harmless(statement)

    def _work_out(self, word: str, statement: Statement) -> None:
        assigned = targets(statement)
        if word in SPECIAL_VARIABLES[1:] and assigned:
            raise _could_change(word, statement)
        if word in assigned and word in self.values.parameters:
            raise statement.error(f"'{word}' is computed in MATLAB, so Dynare would not apply it")
        if re.match(rf"M_\b|{_SETS}", statement.text):
            self.settle()
        try:
            self.values.carry_out(statement)
        except InputError as problem:
            self._pass_over(statement, problem)

    def _pass_over(self, statement: Statement, problem: InputError | None) -> None:
        self.skipped.append(statement.place)
        word, text = first_word(statement), STRINGS.sub("", statement.text)
        names, change = targets(statement), _CHANGES.search(text)
        cause = f"'{names[0] if names else word}' is computed in MATLAB that zlbest cannot read"
        self.values.forget(names, problem or statement.error(cause))
        if self.closed:
            if re.match(rf"{_SETS}|(M_\.|Sigma_e).*=", text):
                self.late.append(statement)
            return
        assigned = re.findall(r"\b(\w+)\s*=(?!=)", text)
        hidden = [n for n in assigned if n not in names and self._matters(n)]
        hidden += [n for n in names if n in (*SPECIAL_VARIABLES, *self.values.parameters)]
        if problem is not None and (change or word == "M_"):
            if not (names and change and change[1] == "load" and not hidden):
                raise problem
        elif change or hidden:
            raise _could_change(change[1] if change else hidden[0], statement)
        elif self.in_order and names and (reach := self.values.reach(statement.text, False)):
            raise problem or _could_change(reach, statement)
        elif word in ("break", "continue") and self.flow.looping:
            raise statement.error(f"MATLAB's `{word}` is not supported here; use @#for")
        elif not (names or word in OPENERS or _SCOPING.match(text) or is_harmless(statement)):
            self._doubt(statement, problem)

    def _doubt(self, statement: Statement, problem: InputError | None) -> None:
        if self.values.only_shows(statement):
            return
        unknown = statement.error(
            f"'{first_word(statement)}' is not a statement that zlbest supports; if it is MATLAB, "
            "it could change the model"
        )
        elsewhere = problem is not None and not str(problem).startswith(f"{statement.place}:")
        self._doubtful = self._doubtful or (problem if elsewhere else unknown)
        if not self.reported:
            self.settle()

    def _matters(self, name: str) -> bool:
        return name in self.declared or name in self.values.base


def _could_change(word: str, statement: Statement) -> InputError:
    return statement.error(
        f"'{word}' can change the model here, and zlbest reads only MATLAB that is plain data; "
        "give the values in the file"
    )
