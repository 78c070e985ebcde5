"""Cut a .mod file into statements, and parse each with the grammar."""

import functools
import hashlib
import io
import re
from dataclasses import dataclass
from pathlib import Path

import lark
from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from zlbest.errors import InputError
from zlbest.kernels import cache
from zlbest.model.limits import MAX_OPERATIONS
from zlbest.model.source import Line, Place

_QUOTED = r"""'[^'\n]*'|"[^"\n]*"|\$[^$\n]*\$"""
_COMMENT = re.compile(rf"({_QUOTED})|//[^\n]*|%[^\n]*|/\*.*?(\*/|\Z)", re.DOTALL)
_END = re.compile(rf"{_QUOTED}|;")
_WORD = re.compile(r"[A-Za-z_]\w*", re.ASCII)
# A name, a number or a function, with its lead or lag.
_TERM = re.compile(r"[\w.]+(?:(?<=[0-9.][eEdD])[+-][0-9]+)?(?:\(\s*[+-]?[0-9]+\s*\))?")
_PRODUCT = re.compile(r"[*/][^-+(),=]*")
_SPACE = re.compile(r"[\s;]*")
# In MATLAB, a quotation mark straight after a value is a transpose.
_NATIVE = re.compile(r"""(?<![\w)\]}.'])'[^'\n]*'|"[^"\n]*"|\.\.\.[^\n]*\n|[][(){};,\n]""")
# An open bracket never swallows a line that may be Dynare's, or the end of the file.
_MORE_ROWS = re.compile(
    r"\s*+(?!\w+\s*=(?!=)|(var\w*|parameters|model|shocks|\w+val|end|steady\w*|estimat\w+"
    r"|\w*simul|set_param_value|occbin\w+|perfect_foresight\w+)\b|\Z)"
)
_STARTS = ["declaration", "assignment", "model_line", "shock_line", "estimated_line"]
_STARTS += ["value", "history_line"]


@functools.cache
def _parser() -> Lark:
    """Its tables are kept in the cache, since they take longer to build than most files to read."""
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    key = hashlib.sha256(repr((grammar, _STARTS, lark.__version__)).encode()).hexdigest()
    if (tables := cache.read(name := f"grammar_{key[:24]}")) is None:
        Lark(grammar, parser="lalr", start=_STARTS).save(stream := io.BytesIO())
        cache.write(name, tables := stream.getvalue())
    return Lark.load(io.BytesIO(tables))


def _size(text: str) -> int:
    """About what `Gauge` would find, before any terms cancel."""
    return len(_TERM.findall(text)) + len(_PRODUCT.findall(text))


@dataclass(frozen=True)
class Statement:
    """The text before one semicolon, and where each of its lines was written."""

    places: list[Place]
    text: str

    @property
    def place(self) -> Place:
        return self.places[0]

    def error(self, cause: str, token: Token | None = None) -> InputError:
        """An error at this statement, or at the line of one of its tokens."""
        below = (token.line or 1) - 1 if token is not None else 0
        return self.places[below].error(cause)

    def parse(self, rule: str) -> Tree:
        # Parsing and building a statement past the limit would take minutes, so count first.
        if len(self.text) > MAX_OPERATIONS and _size(self.text) > MAX_OPERATIONS:
            raise self.error(f"the statement has more than {MAX_OPERATIONS:,} terms")
        try:
            return _parser().parse(self.text, start=rule)
        except UnexpectedInput as problem:
            if isinstance(problem, UnexpectedCharacters):
                cause = f"unexpected character {problem.char!r}"
            elif isinstance(problem, UnexpectedToken) and problem.token.type != "$END":
                cause = f"unexpected {problem.token.value!r}"
                if problem.token.value == "^":
                    cause += "; put brackets round a power of a power"
                elif (
                    problem.line > 1
                    and not self.text.split("\n")[problem.line - 1][: problem.column - 1].strip()
                ):
                    cause += "; is a semicolon missing on the line before?"
            else:
                cause = "the statement ends too early; is a bracket or an operand missing?"
            raise self.places[max(problem.line, 1) - 1].error(f"syntax error: {cause}") from None


class Scanner:
    """A cursor over a file whose comments have been blanked out."""

    def __init__(self, lines: list[Line]) -> None:
        self.places = [line.place for line in lines]
        self.text = _COMMENT.sub(self._blank, "\n".join(line.text for line in lines))
        self.position = self.row = 0

    def _blank(self, match: re.Match[str]) -> str:
        if match[0].startswith("/*") and not match[2]:
            row = match.string.count("\n", 0, match.start())
            raise self.places[row].error("this /* comment is never closed")
        return match[1] or " " + "\n" * match[0].count("\n")

    def _advance(self, end: int) -> Statement:
        text, first = self.text[self.position : end], self.row
        self.position, self.row = end, first + text.count("\n")
        return Statement(self.places[first : self.row + 1], text)

    def mark(self) -> tuple[int, int]:
        """Where the cursor is, for `return_to`."""
        return self.position, self.row

    def return_to(self, mark: tuple[int, int]) -> None:
        self.position, self.row = mark

    def sees(self, pattern: str) -> bool:
        """Whether the next statement starts with this regular expression."""
        return bool(re.compile(pattern).match(self.text, self.position))

    def peek(self) -> str | None:
        """The next statement's first word (or character); None at the end of the file."""
        space = _SPACE.match(self.text, self.position)
        assert space is not None
        self._advance(space.end())
        if self.position == len(self.text):
            return None
        word = _WORD.match(self.text, self.position)
        return word[0] if word else self.text[self.position]

    def statement(self) -> Statement:
        for match in _END.finditer(self.text, self.position):
            if match[0] == ";":
                return self._advance(match.start())
        raise self.native().error("syntax error: this statement has no closing semicolon")

    def native(self) -> Statement:
        """One statement of MATLAB, which a comma or the end of the line may close too."""
        if self.sees(r"(else|try)[ \t]+\w"):  # another statement may follow with no comma
            return self._advance(self.position + len(self.peek() or ""))
        depth = 0
        for match in _NATIVE.finditer(self.text, self.position):
            depth += (match[0] in "([{") - (match[0] in ")]}")
            ends = match[0] == "\n" and not _MORE_ROWS.match(self.text, match.end())
            if ends or (match[0] in ";,\n" and depth <= 0):
                statement = self._advance(match.start())
                self._advance(match.end())
                return statement
        return self._advance(len(self.text))

    def block(self, opening: Statement) -> list[Statement]:
        """The statements up to the next `end;`."""
        body = []
        while (word := self.peek() or "").lower() != "end":
            if not word:
                raise opening.error(f"the {opening.text.strip()} block has no `end;`")
            body.append(self.statement())
        closing = self.statement()
        if closing.text.strip().lower() != "end":
            raise closing.error("syntax error: a semicolon is missing after `end`")
        return body
