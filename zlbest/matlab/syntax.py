"""MATLAB text as nested statements. grammar.lark names the nodes of their expressions."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lark import Lark, Token, Tree, UnexpectedInput
from lark.lexer import Lexer

from zlbest.errors import InputError
from zlbest.matlab.tokens import MAX_NESTING, Tokens, split_statements

_BLOCKS = {"if", "for", "parfor", "while", "switch", "try", "function"}
_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "endfunction", "end_try_catch"}


@dataclass
class MatlabStatement:
    """One statement, or one block with the statements inside it.

    | `kind` | `tree` |
    | "assignment" | target and value; several targets are a `matrix` of names, `~` among them |
    | "expression" | the expression; `return` and `figure` are a `name` |
    | "command" | None; `words` holds the words of `load data.mat` or `global M_` |
    | "if", "while", "switch", "case" | the condition; an `elseif` is an "if" in `otherwise` |
    | "for", "parfor" | the assignment of the range to the variable |
    | "function" | the header, as an assignment or a call |
    | "try", "otherwise" | None; `catch`, `case` and `otherwise` stand in their block's `body` |

    `tree` is also None where the grammar does not cover the text, and a plain statement's kind is
    then "unreadable". It is for the caller to judge whether that matters.
    """

    kind: str
    line: int
    text: str
    tree: Tree | None = None
    words: list[str] = field(default_factory=list)
    body: list["MatlabStatement"] = field(default_factory=list)
    otherwise: list["MatlabStatement"] = field(default_factory=list)


class _Given(Lexer):
    """Hands the parser the tokens that it was given."""

    def __init__(self, _configuration: object) -> None:
        pass

    def lex(self, tokens: list[Token]) -> Iterator[Token]:  # type: ignore[override]
        return iter(tokens)


@functools.cache
def _parser() -> Any:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    return Lark(grammar, start="statement", parser="lalr", lexer=_Given)


def unquote(text: str) -> str:
    """What a TEXT token says."""
    return text[1:-1].replace(2 * text[0], text[0])


def parse(text: str, origin: str, first_line: int = 1) -> list[MatlabStatement]:
    """The statements of `text`, whose first line has the number `first_line` in `origin`."""
    top: list[MatlabStatement] = []
    blocks: list[
        tuple[MatlabStatement, list[MatlabStatement]]
    ] = []  # each with the list that is being filled
    for piece in split_statements(text, origin, first_line):
        where, statement = f"{origin}, line {piece.line}", _statement(piece)
        if not piece.keyword and len(piece.tokens) == 1 and piece.tokens[0] in _ENDS:
            if not blocks:
                raise InputError(f"{where}: this 'end' closes nothing.")
            blocks.pop()
        elif piece.keyword in ("else", "elseif"):
            if not blocks or blocks[-1][0].kind != "if" or blocks[-1][1] is not blocks[-1][0].body:
                raise InputError(f"{where}: this '{piece.keyword}' follows no 'if'.")
            branch = blocks.pop()[0]
            if piece.keyword == "elseif":
                statement.kind = "if"
                branch.otherwise.append(statement)
                blocks.append((statement, statement.body))
            else:
                blocks.append((branch, branch.otherwise))
        else:
            if piece.keyword == "function":  # A function needs no `end` before the next one.
                blocks = [block for block in blocks if block[0].kind != "function"]
            (blocks[-1][1] if blocks else top).append(statement)
            if piece.keyword in _BLOCKS:
                blocks.append((statement, statement.body))
        if len(blocks) > MAX_NESTING:
            raise InputError(f"{where}: blocks are nested more than {MAX_NESTING} deep.")
    if blocks and (last := blocks[-1][0]).kind != "function":
        raise InputError(f"{origin}, line {last.line}: this '{last.kind}' has no 'end'.")
    return top


def _statement(piece: Tokens) -> MatlabStatement:
    tokens = piece.tokens
    if tokens and tokens[0].type == "COMMAND":
        words = [word.strip("'") for word in re.sub(r"\.\.\..*", " ", tokens[0]).split()]
        return MatlabStatement("command", piece.line, piece.text, words=words)
    if piece.keyword in ("for", "parfor") and tokens and tokens[0] == "(":
        tokens = tokens[1:-1]
    try:
        tree = _parser().parse(tokens) if tokens else None
    except UnexpectedInput:
        return MatlabStatement(piece.keyword or "unreadable", piece.line, piece.text)
    plain = "assignment" if tree and tree.data == "assignment" else "expression"
    return MatlabStatement(piece.keyword or plain, piece.line, piece.text, tree)
