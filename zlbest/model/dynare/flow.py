"""MATLAB's conditions and loops in a .mod file, which govern Dynare's own statements too."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import sympy as sp

from zlbest.errors import InputError
from zlbest.matlab.programs import parsed
from zlbest.model.dynare.instructions import STRINGS, first_word
from zlbest.model.dynare.scanner import Scanner, Statement
from zlbest.model.dynare.workspace import BaseWorkspace
from zlbest.model.limits import MAX_ROUNDS

OPENERS = ("if", "for", "parfor", "while", "switch", "try", "verbatim", "function")
_END = re.compile(r"end(if|for|while|switch|function|_try_catch)?")
_TARGETS = re.compile(
    r"(?:(?:par)?for\s*\(?\s*)?(?:(\w+)\s*(?:[({.].*?)?|\[([^=]*)\]\s*)(?<![=<>~])=(?!=)", re.DOTALL
)


@dataclass
class _Branch:
    """An open `if`, loop, function or `verbatim`. `runs` is None where that cannot be known."""

    opening: Statement
    runs: bool | None
    start: tuple[int, int]
    taken: bool = False  # an earlier arm of this `if` has run
    rounds: Iterator[sp.Expr] = field(default_factory=lambda: iter(()))
    counter: str = ""


class Flow:
    """Says whether the next statement runs, and moves the scanner back at the end of a round.

    `pass_over` is given each condition or loop that is not worked out. None is unless `follows`.
    """

    def __init__(
        self, scanner: Scanner, values: BaseWorkspace, pass_over: Callable[[Statement], None]
    ) -> None:
        self.scanner, self.values, self.pass_over = scanner, values, pass_over
        self.branches: list[_Branch] = []
        self.follows = True
        self._rounds = 0

    @property
    def idle(self) -> bool:
        """Whether the next statement is in an arm that does not run."""
        return any(branch.runs is False for branch in self.branches)

    @property
    def verbatim(self) -> bool:
        return any(first_word(branch.opening) == "verbatim" for branch in self.branches)

    @property
    def looping(self) -> bool:
        return any(branch.counter for branch in self.branches)

    @property
    def undecided(self) -> Statement | None:
        """The innermost condition or loop whose outcome is not known."""
        return next((item.opening for item in reversed(self.branches) if item.runs is None), None)

    def require_decided(self, named: str) -> None:
        """Refuse the statement that is `named`, unless it is known to run."""
        if (opening := self.undecided) is not None:
            raise opening.error(
                f"MATLAB's `{first_word(opening)}` governs {named}, and zlbest cannot work out its "
                "condition; use @#if or @#for"
            )

    def stop(self) -> None:
        """What follows is read once, and no condition is worked out."""
        self.follows = False
        for branch in self.branches:
            branch.rounds = iter(())

    def steers(self, statement: Statement) -> bool:
        """Take in `statement`, if it opens, divides or closes a branch."""
        word = first_word(statement)
        if re.match(r"\w+\s*=(?!=)", statement.text):
            return False
        if _END.fullmatch(word) and self.branches:
            self._end()
        elif word in OPENERS:
            self._open(word, statement)
        elif word in ("else", "elseif") and self.branches:
            self._arm(word, statement)
        else:
            return False
        return True

    def _condition(self, statement: Statement, word: str) -> bool | None:
        if self.follows and not self.undecided:
            with suppress(InputError):
                test = statement.text.removeprefix(word)
                self.values.carry_out(statement, f"held_ = 0; if {test}\nheld_ = 1; end")
                return bool(self.values.base.pop("held_").item())
        self.pass_over(statement)
        return None

    def _open(self, word: str, statement: Statement) -> None:
        branch = _Branch(statement, None, self.scanner.mark())
        if self.idle or word == "function":
            branch.runs, branch.taken = False, True
        elif word == "verbatim":
            branch.runs = True
        elif word == "if":
            branch.runs = self._condition(statement, word)
        elif word != "for" or not self.follows or self.undecided or not self._start_loop(branch):
            self.pass_over(statement)
        self.branches.append(branch)

    def _start_loop(self, branch: _Branch) -> bool:
        header = re.fullmatch(r"for\s*(\()?\s*(\w+)\s*=(.*)(?(1)\))\s*", branch.opening.text)
        if header is None or header[2] in self.values.parameters:
            return False
        try:
            row = f"reshape({header[3]}, 1, size({header[3]}, 2))"
            items = self.values.array(Statement(branch.opening.places, row))
        except InputError:
            return False
        if self._rounds + len(items) > MAX_ROUNDS:
            return False
        self._rounds += len(items)
        branch.counter, branch.rounds = header[2], iter(items)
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

    def _end(self) -> None:
        if self._next_round(branch := self.branches[-1]):
            self.scanner.return_to(branch.start)
            return
        self.branches.pop()
        if first_word(branch.opening) == "function" and not self.idle:
            body = self.scanner.text[branch.start[0] : self.scanner.position]
            file, line = branch.opening.place
            with suppress(InputError):  # a call of it is then a call of an unknown function
                self.values.define(parsed(f"{branch.opening.text}\n{body}", file, line), file)


def targets(statement: Statement) -> list[str]:
    """The variables that an assignment or a loop sets."""
    found = _TARGETS.match(STRINGS.sub("", statement.text))
    if found is None or found[1] in ("if", "elseif", "while", "switch"):
        return []
    return [found[1]] if found[1] else re.findall(r"(?<![.\w])[A-Za-z]\w*", found[2])
