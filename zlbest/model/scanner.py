"""Cut a .mod file into statements, and parse each with the grammar."""

import functools
import re
from dataclasses import dataclass
from pathlib import Path

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from zlbest.errors import InputError

_QUOTED = r"""'[^'\n]*'|"[^"\n]*"|\$[^$\n]*\$"""
_COMMENT = re.compile(rf"({_QUOTED})|//[^\n]*|%[^\n]*|/\*.*?(\*/|\Z)", re.DOTALL)
_END = re.compile(rf"{_QUOTED}|;")
_WORD = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_SPACE = re.compile(r"[\s;]*")
_STARTS = ["declaration", "assignment", "model_line", "shock_line", "estimated_line"]


@functools.cache
def _parser() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", start=_STARTS)


@dataclass(frozen=True)
class Statement:
    """The text before one semicolon, and where it starts."""

    file: str
    line: int
    text: str

    def error(self, cause: str, token: Token | None = None) -> InputError:
        """An error at this statement, or at the line of one of its tokens."""
        below = (token.line or 1) - 1 if token is not None else 0
        return InputError(f"{self.file}, line {self.line + below}: {cause}")

    def parse(self, rule: str) -> Tree:
        try:
            return _parser().parse(self.text, start=rule)
        except UnexpectedInput as problem:
            if isinstance(problem, UnexpectedCharacters):
                cause = f"unexpected character {problem.char!r}"
            elif isinstance(problem, UnexpectedToken) and problem.token.type != "$END":
                cause = f"unexpected {problem.token.value!r}"
                if problem.token.value == "^":
                    cause += "; put brackets round a power of a power"
                elif not self.text[: problem.token.start_pos].rsplit("\n", 1)[-1].strip():
                    cause += "; is a semicolon missing on the line before?"
            else:
                cause = "the statement ends too early; is a bracket or an operand missing?"
            line = self.line + max(problem.line, 1) - 1
            raise InputError(f"{self.file}, line {line}: syntax error: {cause}") from None


class Scanner:
    """A cursor over a file whose comments have been blanked out."""

    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self.text = _COMMENT.sub(self._blank, text)
        self.position = 0
        self.line = 1

    def _blank(self, match: re.Match[str]) -> str:
        if match[0].startswith("/*") and not match[2]:
            line = match.string.count("\n", 0, match.start()) + 1
            raise InputError(f"{self.file}, line {line}: this /* comment is never closed")
        return match[1] or " " + "\n" * match[0].count("\n")

    def _advance(self, end: int) -> Statement:
        statement = Statement(self.file, self.line, self.text[self.position : end])
        self.line += statement.text.count("\n")
        self.position = end
        return statement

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
        raise self.rest_of_line().error("syntax error: this statement has no closing semicolon")

    def rest_of_line(self) -> Statement:
        end = self.text.find("\n", self.position)
        return self._advance(len(self.text) if end < 0 else end)

    def block(self, opening: Statement) -> list[Statement]:
        """The statements up to the next `end;`."""
        body = []
        while (word := self.peek()) != "end":
            if word is None:
                raise opening.error(f"the {opening.text.strip()} block has no `end;`")
            body.append(self.statement())
        closing = self.statement()
        if closing.text.strip() != "end":
            raise closing.error("syntax error: a semicolon is missing after `end`")
        return body
