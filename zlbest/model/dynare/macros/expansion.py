"""Carry out Dynare's macro directives. Like Dynare, this acts inside comments too."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from zlbest._paths import read_text
from zlbest._warnings import warn
from zlbest.errors import InputError
from zlbest.model.dynare.macros.expressions import Evaluator
from zlbest.model.dynare.macros.values import MacroError, as_text, is_true
from zlbest.model.limits import MAX_CHARACTERS, MAX_LINES, MAX_MACRO_DEPTH
from zlbest.model.source import Line, Place

_DIRECTIVE = re.compile(r"\s*@#\s*([A-Za-z]*)(.*)")
_ORIGIN = re.compile(r'\s*@#line "(.*)" ([0-9]{1,9})\s*')
_STRING_OR_COMMENT = re.compile(r'("[^"]*")|//.*')
_SUBSTITUTION = re.compile(r'@\{((?:"[^"]*"|[^"}])*+)(\}?)')
_OPTIONS = re.compile(r"\s*//\s*--\+\s*options:(.*)\+--")
_CLOSERS = {"if": "endif", "ifdef": "endif", "ifndef": "endif", "for": "endfor"}
_SIMPLE = ("define", "include", "includepath", "error", "echo", "echomacrovars")


@dataclass
class _Directive:
    """`body` is what a condition or loop governs, and `others` are its `elseif` and `else`."""

    place: Place
    name: str
    argument: str
    body: list["Line | _Directive"] = field(default_factory=list)
    others: list["_Directive"] = field(default_factory=list)


def expand(
    text: str, file: str, folder: Path | None = None, defines: Mapping[str, str] | None = None
) -> list[Line]:
    """The lines that the macros produce. `@#include` looks in `folder`, and needs one.

    `defines` holds macro expressions by name, as Dynare's option -D does.
    """
    expander = _Expander(folder)
    expander.run([*_first_line_options(text, file)], 0)
    evaluator = expander.evaluator
    for name, value in (defines or {}).items():
        try:
            evaluator.define(f"{name} = {value}")
        except MacroError as problem:
            hint = f"; for text, write -D{name}='\"{value}\"'" if value.isidentifier() else ""
            raise InputError(f"-D{name}={value}: {problem}{hint}") from None
    given = {name: evaluator.names[name] for name in defines or ()}
    evaluator.asked.clear()
    expander.run(_outline(text, file), 0)
    for name, held in given.items():
        if evaluator.names[name] != held:
            warn(f"{file}: -D{name} is replaced by the file's own @#define; put that in @#ifndef")
        elif name not in evaluator.asked:
            warn(f"{file}: -D{name} has no effect, since the file does not use that macro variable")
    return expander.lines


def _first_line_options(text: str, file: str) -> Iterator[_Directive]:
    """Dynare takes its command-line options from `// --+ options: -Dname=1 +--` too."""
    if match := _OPTIONS.match(text.partition("\n")[0]):
        for letter, rest in re.findall(
            r'(?<![^\s,])-([DI])((?:"[^"]*"|\[[^]]*]|[^\s,])+)', match[1]
        ):
            if letter == "D":
                yield _Directive(Place(file, 1), "define", rest)
            else:
                yield _Directive(Place(file, 1), "includepath", '"' + rest.strip('"') + '"')


def _items(text: str, file: str) -> Iterator[Line | _Directive]:
    # An expanded text has up to one mark of origin for each of its lines.
    if (count := text.count("\n") - text.count("\n@#line ")) > MAX_LINES:
        raise InputError(f"{file}: the file has {count:,} lines; the limit is {MAX_LINES:,}")
    rows, number = iter(text.split("\n")), 0
    for row in rows:
        place = Place(file, number := number + 1)
        if origin := _ORIGIN.fullmatch(row):
            file, number = origin[1], int(origin[2]) - 1
        elif match := _DIRECTIVE.fullmatch(row):
            pieces = [_uncommented(match[2])]
            while pieces[-1].endswith("\\\\"):
                pieces[-1:] = pieces[-1][:-2], _uncommented(next(rows, ""))
                number += 1
            yield _Directive(place, match[1].lower(), " ".join(pieces))
        else:
            yield Line(place, row)


def _uncommented(text: str) -> str:
    return _STRING_OR_COMMENT.sub(lambda match: match[1] or "", text).strip()


def _outline(text: str, file: str) -> list[Line | _Directive]:
    """The file's lines and directives, with each condition and loop holding its own."""
    stack = [_Directive(Place(file, 1), "", "")]
    for item in _items(text, file):
        opened = stack[-1]
        branch = opened.others[-1] if opened.others else opened
        if isinstance(item, Line) or item.name in _SIMPLE:
            branch.body.append(item)
        elif item.name in _CLOSERS:
            branch.body.append(item)
            stack.append(item)
        elif item.name not in ("elseif", "else", "endif", "endfor"):
            raise item.place.error(f"'@#{item.name}' is not a macro directive")
        elif _CLOSERS.get(opened.name) != ("endfor" if item.name == "endfor" else "endif"):
            wanted = "for" if item.name == "endfor" else "if"
            raise item.place.error(f"this @#{item.name} belongs to no open @#{wanted}")
        elif item.name != "elseif" and item.argument.strip(";") and item.argument[0] != "%":
            raise item.place.error(f"nothing may follow @#{item.name} on its line")
        elif item.name.startswith("end"):
            stack.pop()
        elif branch.name == "else":
            raise item.place.error(f"this @#{item.name} comes after @#else")
        else:
            opened.others.append(item)
    if len(stack) > 1:
        raise stack[-1].place.error(f"this @#{stack[-1].name} has no @#{_CLOSERS[stack[-1].name]}")
    return stack[0].body


@contextmanager
def _at(place: Place) -> Iterator[None]:
    try:
        yield
    except MacroError as problem:
        raise place.error(str(problem)) from None


class _Expander:
    def __init__(self, folder: Path | None) -> None:
        self.folders = [] if folder is None else [folder]
        self.evaluator = Evaluator()
        self.lines: list[Line] = []
        self.characters = 0
        self.included: dict[Path, list[Line | _Directive]] = {}

    def run(self, items: list[Line | _Directive], depth: int) -> None:
        for item in items:
            with _at(item.place):
                if isinstance(item, Line):
                    self._write(item)
                else:
                    self._obey(item, depth + 1)

    def _write(self, line: Line) -> None:
        self._count(len(_SUBSTITUTION.sub("", line.text)) + 1)
        text = _SUBSTITUTION.sub(self._substitute, line.text)
        # The result is stored with estimations and read again, so it must hold no macro itself.
        if "@{" in text or _DIRECTIVE.match(text):
            raise MacroError("a macro may not produce another macro")
        self.lines.append(Line(line.place, text))

    def _count(self, characters: int) -> None:
        self.characters += characters
        if self.characters > MAX_CHARACTERS + 1 or len(self.lines) > MAX_LINES:
            raise MacroError(
                f"the macros expand past the limit of {MAX_LINES:,} lines or "
                f"{MAX_CHARACTERS / 1e6:.0f} MB"
            )

    def _substitute(self, match: re.Match[str]) -> str:
        if not match[2]:
            raise MacroError("this @{ has no closing }")
        text = as_text(self.evaluator.value(match[1]))
        self._count(len(text))
        return text

    def _obey(self, directive: _Directive, depth: int) -> None:
        if depth > MAX_MACRO_DEPTH:
            raise MacroError(
                f"the directives are nested more than {MAX_MACRO_DEPTH} deep; "
                "does a file include itself?"
            )
        self.evaluator.spend()
        match directive.name:
            case "define":
                self.evaluator.define(directive.argument)
            case "for":
                for _ in self.evaluator.loop(directive.argument):
                    self.run(directive.body, depth)
            case "if" | "ifdef" | "ifndef":
                branches = (directive, *directive.others)
                self.run(next((item.body for item in branches if self._holds(item)), []), depth)
            case "include":
                self.run(self._include(self._path(directive), directive.place), depth)
            case "includepath":
                path = self._path(directive)
                self.folders.append(self.folders[0] / path)
            case "error":
                raise MacroError(f"@#error: {as_text(self.evaluator.value(directive.argument))}")

    def _holds(self, branch: _Directive) -> bool:
        with _at(branch.place):
            self.evaluator.spend()
            if branch.name in ("if", "elseif"):
                return is_true(self.evaluator.value(branch.argument))
            if branch.name == "else":
                return True
            if not branch.argument.isidentifier():
                raise MacroError(f"@#{branch.name} takes one name")
            return self.evaluator.is_defined(branch.argument) == (branch.name == "ifdef")

    def _path(self, directive: _Directive) -> str:
        if not self.folders:
            raise MacroError(f"@#{directive.name} works only in a model that is read from a file")
        name = self.evaluator.value(directive.argument)
        if not isinstance(name, str):
            raise MacroError(f"@#{directive.name} takes a path in double quotes")
        return name.replace("\\", "/")

    def _include(self, name: str, place: Place) -> list[Line | _Directive]:
        self.evaluator.spend(10 * len(self.folders))
        beside = self.folders[0] / Path(place.file).parent
        path = next((f / name for f in (*self.folders, beside) if os.path.isfile(f / name)), None)
        if path is None:
            raise MacroError(f"the included file '{name}' is not in {self.folders[0].absolute()}")
        if path not in self.included:
            shown = path.relative_to(self.folders[0]) if self.folders[0] in path.parents else path
            text = read_text(path).removesuffix("\n")
            self.evaluator.spend(len(text) // 50)
            self.included[path] = _outline(text, shown.as_posix())
        return self.included[path]
