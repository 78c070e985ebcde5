"""The MATLAB in a .mod file: worked out if it is only data, passed over if it is harmless."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass, field

import sympy as sp

from zlbest.errors import InputError
from zlbest.model.dynare.calibration import ParameterSteps
from zlbest.model.dynare.scanner import Scanner, Statement
from zlbest.model.limits import MAX_ROUNDS
from zlbest.model.readings import Reading
from zlbest.model.source import Place

# Assigned to, these set the model: `vcov` is the covariance of the shocks in Dynare++.
SPECIAL_VARIABLES = ("M_", "oo_", "Sigma_e", "vcov")
_OPENERS = ("if", "for", "parfor", "while", "switch", "try", "verbatim")
_END = re.compile(r"end(if|for|while|switch|_try_catch)?")
_HARMLESS = re.compile(
    r"close|clear|clearvars|clc|clf|disp|display|fprintf|addpath|rmpath|tic|toc|warning|format|rng"
    r"|more|pkg|diary|save|mkdir|pause|figure|plot|subplot|title|[xy]label|legend|hold|grid|axis"
    r"|set_dynare_seed|error|assert|global|else|elseif|case|otherwise|catch|break|continue"
)
_SETS = r"set_param_value|set_shock_stderr_value|set_all_parameters"
_CHANGES = re.compile(rf"\b({_SETS}|load|eval|evalin|assignin|run)\b(?!\s*=)")
_TARGETS = re.compile(
    r"(?:(?:par)?for\s*\(?\s*)?(?:(\w+)\s*(?:[({.].*?)?|\[([^=]*)\]\s*)(?<![=<>~])=(?!=)", re.DOTALL
)
STRINGS = re.compile(r"""(?<![\w)\]}.'])'[^'\n]*'|"[^"\n]*\"""")


@dataclass
class _Branch:
    """An open `if`, loop or `verbatim`. `runs` is None where that cannot be known."""

    opening: Statement
    runs: bool | None
    taken: bool = False  # an earlier arm of this `if` has run
    start: tuple[int, int] = (0, 0)
    rounds: Iterator[sp.Expr] = field(default_factory=lambda: iter(()))
    counter: str = ""


class Native:
    """Follows MATLAB's conditions and loops, which govern Dynare's own statements too.

    `skipped` are the statements that were not used, and `late` those that would have changed the
    model after `closed` was set.
    """

    def __init__(
        self, scanner: Scanner, values: ParameterSteps, declared: Container[str], reading: Reading
    ) -> None:
        self.follows = reading > Reading.EQUATIONS_ONLY
        self.scanner, self.values, self.declared = scanner, values, declared
        self.branches: list[_Branch] = []
        self.skipped: list[Place] = []
        self.late: list[Statement] = []
        self.options: list[Statement] = []  # assignments to Dynare's `options_`
        self.closed = self.reported = False
        self._doubtful: InputError | None = None
        self._rounds = 0

    @property
    def idle(self) -> bool:
        """Whether the next statement is in an arm that does not run."""
        return any(branch.runs is False for branch in self.branches)

    @property
    def verbatim(self) -> bool:
        return any(first_word(branch.opening) == "verbatim" for branch in self.branches)

    @property
    def undecided(self) -> Statement | None:
        """The innermost condition or loop whose outcome is not known."""
        return next((item.opening for item in reversed(self.branches) if item.runs is None), None)

    def settle(self) -> None:
        """Unknown MATLAB can be skipped only if nothing that matters follows it."""
        if self._doubtful is not None:
            raise self._doubtful

    def close(self) -> None:
        """The model is complete. What follows is read once, and not worked out."""
        self.settle()
        self.closed = True
        for branch in self.branches:
            branch.rounds = iter(())

    def read(self, statement: Statement) -> None:
        """Take in one statement of MATLAB."""
        word, text = first_word(statement), STRINGS.sub("", statement.text)
        is_keyword = not re.match(r"\w+\s*=(?!=)", text)
        if is_keyword and _END.fullmatch(word) and self.branches:
            self._end()
        elif is_keyword and word in _OPENERS:
            self._open(word, statement)
        elif is_keyword and word in ("else", "elseif") and self.branches:
            self._arm(word, statement)
        elif self.idle:
            return
        elif word in ("break", "continue", "return") and not (self.closed or self.undecided):
            raise statement.error(f"MATLAB's `{word}` is not supported here; use @#if")
        elif word == "options_":
            self.options.append(statement)
            self.skipped.append(statement.place)
        elif self.closed or self.undecided or (is_keyword and _HARMLESS.fullmatch(word)):
            self._pass_over(statement, None)
        else:
            self._work_out(word, statement)

    def _work_out(self, word: str, statement: Statement) -> None:
        targets = _targets(statement)
        if word in SPECIAL_VARIABLES[1:] and targets:
            raise _could_change(word, statement)
        if word in targets and word in self.values.parameters:
            raise statement.error(f"'{word}' is computed in MATLAB, so Dynare would not apply it")
        self._before_change(statement)
        try:
            self.values.carry_out(statement)
        except InputError as problem:
            self._pass_over(statement, problem)

    def _before_change(self, statement: Statement) -> None:
        if re.match(rf"M_\b|{_SETS}", statement.text):
            self.settle()

    def _pass_over(self, statement: Statement, problem: InputError | None) -> None:
        self.skipped.append(statement.place)
        word, text = first_word(statement), STRINGS.sub("", statement.text)
        targets, change = _targets(statement), _CHANGES.search(text)
        cause = f"'{targets[0] if targets else word}' is computed in MATLAB that zlbest cannot read"
        self.values.forget(targets, problem or statement.error(cause))
        if self.closed:
            if re.match(rf"{_SETS}|(M_\.|Sigma_e).*=", text):
                self.late.append(statement)
            return
        assigned = re.findall(r"\b(\w+)\s*=(?!=)", text)
        hidden = [n for n in assigned if n not in targets and self._matters(n)]
        hidden += [n for n in targets if n in (*SPECIAL_VARIABLES, *self.values.parameters)]
        if problem is not None and (change or word == "M_"):
            if not (targets and change and change[1] == "load" and not hidden):
                raise problem
        elif change or hidden:
            raise _could_change(change[1] if change else hidden[0], statement)
        elif word in ("break", "continue") and self.undecided:
            for branch in self.branches:  # the remaining rounds may or may not run
                if branch.counter:
                    raise statement.error(f"MATLAB's `{word}` is not supported here; use @#for")
        elif not targets and not _HARMLESS.fullmatch(word) and word not in _OPENERS:
            unknown = statement.error(
                f"'{word}' is not a statement that zlbest supports; if it is MATLAB, it could "
                "change the model"
            )
            elsewhere = problem is not None and not str(problem).startswith(f"{statement.place}:")
            self._doubtful = self._doubtful or (problem if elsewhere else unknown)
            if not self.reported:
                self.settle()

    def _matters(self, name: str) -> bool:
        return name in self.declared or name in self.values.base

    def _condition(self, statement: Statement, word: str) -> bool | None:
        if self.closed or self.undecided or not self.follows:
            self._pass_over(statement, None)
            return None
        try:
            test = statement.text.removeprefix(word)
            self.values.carry_out(statement, f"held_ = 0; if {test}\nheld_ = 1; end")
            return bool(self.values.base.pop("held_").item())
        except InputError:
            self._pass_over(statement, None)
            return None

    def _open(self, word: str, statement: Statement) -> None:
        branch = _Branch(statement, None)
        if self.idle:
            branch.runs, branch.taken = False, True
        elif word == "verbatim":
            branch.runs = True
        elif word == "if":
            branch.runs = self._condition(statement, word)
        elif word != "for" or self.closed or self.undecided or not self._start_loop(branch):
            self._pass_over(statement, None)
        self.branches.append(branch)

    def _start_loop(self, branch: _Branch) -> bool:
        header = re.fullmatch(r"for\s*(\()?\s*(\w+)\s*=(.*:.*)(?(1)\))\s*", branch.opening.text)
        if not self.follows:
            return False
        if header is None or header[2] in self.values.parameters or re.search(r"[;']", header[3]):
            return False
        try:
            items = self.values.array(Statement(branch.opening.places, f"({header[3]})(1, :)"))
        except InputError:
            return False
        if self._rounds + len(items) > MAX_ROUNDS:
            return False
        self._rounds += len(items)
        branch.counter, branch.rounds, branch.start = header[2], iter(items), self.scanner.mark()
        branch.runs = self._next_round(branch)
        return True

    def _next_round(self, branch: _Branch) -> bool:
        if (item := next(branch.rounds, None)) is not None:
            self.values.set_variable(branch.counter, item)
        return item is not None

    def _arm(self, word: str, statement: Statement) -> None:
        branch = self.branches.pop()
        branch.taken |= branch.runs is True
        if branch.taken:
            branch.runs = False
        elif branch.runs is False:
            branch.runs = True if word == "else" else self._condition(statement, word)
        self.branches.append(branch)
        if word == "else" and (rest := statement.text.removeprefix(word).strip()):
            self.read(Statement(statement.places, rest))

    def _end(self) -> None:
        if self._next_round(branch := self.branches[-1]):
            self.scanner.return_to(branch.start)
        else:
            self.branches.pop()


def first_word(statement: Statement) -> str:
    word = re.match(r"\w{1,40}", statement.text)
    return word[0] if word else statement.text[:1] or ","


def _targets(statement: Statement) -> list[str]:
    """The variables that an assignment or a loop sets."""
    found = _TARGETS.match(STRINGS.sub("", statement.text))
    if found is None or found[1] in ("if", "elseif", "while", "switch"):
        return []
    return [found[1]] if found[1] else re.findall(r"(?<![.\w])[A-Za-z]\w*", found[2])


def _could_change(word: str, statement: Statement) -> InputError:
    return statement.error(
        f"'{word}' can change the model here, and zlbest reads only MATLAB that is plain data; "
        "give the values in the file"
    )
