"""MATLAB text as statements of tokens.

A grammar alone cannot do this: a quotation mark starts text or transposes, and between brackets a
space may part two elements, as in [1 -2], or not, as in [1 - 2].
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from lark import Token

from zlbest.errors import InputError

MAX_NESTING = 60
MAX_TOKENS = 300_000  # A table of plain numbers counts as one.

_NUMBER = r"(?:[0-9]+(?:\.(?![*/\\^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_KINDS = {
    "NUMBER": _NUMBER,
    "NAME": r"[A-Za-z_][A-Za-z0-9_]*|~(?=\s*[,\]])",
    "TEXT": r"'(?:[^'\n]|'')*+'|\"(?:[^\"\n]|\"\")*+\"",
    "OR": r"\|\|",
    "AND": "&&",
    "BAR": r"\|",
    "AMPERSAND": "&",
    "COMPARE": "[=~!<>]=|[<>]",
    "SIGN": "[+-]",
    "TIMES": r"\.?[*/\\]",
    "POWER": r"\.?\^",
    "NOT": "[~!]",
    "_ASSIGN": "=",
    "_AT": "@",
    "_COLON": ":",
    "_COMMA": ",",
    "_SEMICOLON": r"[;\n]",
    "_DOT": r"\.",
    "_OPEN": r"\(",
    "_CLOSE": r"\)",
    "_OPEN_BRACE": r"\{",
    "_CLOSE_BRACE": r"\}",
    "_OPEN_BRACKET": r"\[",
    "_CLOSE_BRACKET": r"\]",
    "UNKNOWN": ".",
}
_TOKEN = re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _KINDS.items()))
_TRANSPOSE = re.compile(r"(?P<_TRANSPOSE>\.?')")
_GAP = re.compile(r"(?:[^\S\n]+|\.\.\.[^\n]*\n?|(?:[%#]|//)[^\n]*)*+")
_TABLE = re.compile(
    rf"(?P<TABLE>\[(?:[\s;]+|\.\.\.[^\n]*\n|%[^\n]*"
    rf"|[+-]?(?:{_NUMBER}|NaN|nan|Inf|inf)(?=[\s,;\]%])(?:[^\S\n]*,)?)*+\])"
)
# A name followed by a word, as in `load data.mat` and `close all`.
_COMMAND = re.compile(
    r"(?P<COMMAND>[A-Za-z]\w*[^\S\n]+(?:[\w']|-[A-Za-z]|\.*/\S)(?:\.\.\.[^\n]*\n|[^\n;,%])*+)"
)
_KEYWORD = re.compile(r"(?:if|elseif|else|for|parfor|while|switch|case|otherwise|try|function)\b")
_ALONE = ("else", "try", "otherwise")  # The next statement may follow these with no comma.
_VALUE_ENDS = {"NUMBER", "NAME", "TEXT", "TABLE", "_TRANSPOSE"}
_VALUE_ENDS |= {"_CLOSE", "_CLOSE_BRACE", "_CLOSE_BRACKET"}
_VALUE_START = re.compile(r"[\w'\"(\[{@]|\.[0-9]|[+-](?!\s)|[~!](?!=)")


class Tokens(NamedTuple):
    """One statement. `keyword` is the word such as "if" that stands before its tokens."""

    line: int
    text: str
    keyword: str
    tokens: list[Token]


def table_rows(table: str) -> list[list[float]]:
    """The numbers of a TABLE token, row by row."""
    body = re.sub(r"\.\.\.[^\n]*\n|%[^\n]*", " ", table[1:-1]).replace(",", " ")
    rows = (row.split() for row in re.split(r"[;\n]", re.sub("[dD]", "e", body)))
    return [[float(item) for item in row] for row in rows if row]


def split_statements(text: str, origin: str, first_line: int = 1) -> Iterator[Tokens]:
    """The statements of `text`, whose first line has the number `first_line` in `origin`."""
    text = _without_block_comments(text) + "\n"
    at, counted, line, budget = 0, 0, first_line, MAX_TOKENS
    while (start := _after_gap(text, at)) < len(text):
        line, counted = line + text.count("\n", counted, start), start
        keyword = found[0] if (found := _KEYWORD.match(text, start)) else ""
        tokens: list[Token] = []
        at = end = start + len(keyword)
        if not keyword and (found := _COMMAND.match(text, start)):
            tokens, at, end = [Token("COMMAND", found[0].strip())], found.end(), found.end()
        elif keyword not in _ALONE:
            tokens, end = _scan(text, at, budget, f"{origin}, line {line}")
            at = end + 1
        budget -= len(tokens)
        if tokens or keyword:
            yield Tokens(line, text[start:end].strip(), keyword, tokens)


def _without_block_comments(text: str) -> str:
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines):
        depth += line.strip() in ("%{", "#{")
        if depth:
            lines[number] = ""
            depth -= line.strip() in ("%}", "#}")
    return "\n".join(lines)


def _after_gap(text: str, at: int) -> int:
    gap = _GAP.match(text, at)
    return gap.end() if gap else at


def _scan(text: str, at: int, budget: int, where: str) -> tuple[list[Token], int]:
    """The tokens from `at` to the end of the statement, and where that is."""
    tokens: list[Token] = []
    opened: list[str] = []
    while (start := _after_gap(text, at)) < len(text):
        after_value = bool(tokens) and tokens[-1].type in _VALUE_ENDS
        in_list = bool(opened) and opened[-1] != "("
        if after_value and in_list and start > at and _VALUE_START.match(text, start):
            tokens.append(Token("_COMMA", ","))
            after_value = False
        found = (_TRANSPOSE if after_value else _TABLE).match(text, start)
        found = found or _TOKEN.match(text, start)
        assert found and found.lastgroup
        kind, at = found.lastgroup, found.end()
        if kind in ("_COMMA", "_SEMICOLON") and not opened:
            return tokens, start
        if kind.startswith("_OPEN"):
            opened.append(found[0])
        elif kind.startswith("_CLOSE") and opened:
            opened.pop()
        if found[0] != "\n" or in_list:
            tokens.append(Token(kind, found[0]))
        if len(opened) > MAX_NESTING:
            raise InputError(f"{where}: brackets are nested more than {MAX_NESTING} deep.")
        if len(tokens) > budget:
            raise InputError(f"{where}: the file has more than the limit of {MAX_TOKENS:,} terms.")
    if opened:
        raise InputError(f"{where}: a '{opened[-1]}' is never closed.")
    return tokens, len(text)
