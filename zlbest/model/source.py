"""Lines of model text that remember the file and line on which they were written."""

from collections.abc import Iterable
from typing import NamedTuple

from zlbest.errors import InputError


class Place(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"

    def within(self, file: str) -> str:
        """The short form, for a message that has named `file` already."""
        return f"line {self.line}" + ("" if self.file == file else f" of {self.file}")

    def error(self, cause: str) -> InputError:
        return InputError(f"{self}: {cause}")


class Line(NamedTuple):
    place: Place
    text: str


def join_lines(lines: Iterable[Line], file: str) -> str:
    """One text that needs no other file. Dynare's `@#line` marks keep each line's origin."""
    texts, expected = [], Place(file, 1)
    for place, text in lines:
        if place != expected:
            name = place.file.replace("\n", " ")
            texts.append(f'@#line "{name}" {place.line}')
        texts.append(text)
        expected = Place(place.file, place.line + 1)
    return "\n".join(texts)
