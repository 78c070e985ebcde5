"""Releases have read some files differently, so a stored text says which reading is its own."""

import re
from enum import IntEnum

from zlbest.errors import InputError

_MARK = re.compile(r"\n// zlbest reading ([0-9]{1,4})(?=\n|\Z)")
_EDITS = re.compile(r"(\n@#edit .+)*\Z")


class Reading(IntEnum):
    """The ways in which a model's text has been read, from the oldest."""

    # Commands, their options and MATLAB's conditions had no effect on the model.
    EQUATIONS_ONLY = 1
    # The file gave one set of final values, and MATLAB was worked out more loosely.
    FINAL_VALUES = 2
    IN_ORDER = 3


RELEASES = {"0.1.0": Reading.EQUATIONS_ONLY, "0.2.0": Reading.FINAL_VALUES}


def reading_of(text: str) -> Reading:
    """The reading that `text` is marked with; today's if it has no mark."""
    number = int(found[1]) if (found := _MARK.search(text)) else max(Reading)
    if not 1 <= number <= max(Reading):
        raise InputError("this model's text was stored by a newer zlbest; upgrade to read it")
    return Reading(number)


def marked(text: str, reading: Reading) -> str:
    """`text` with a mark of `reading` before its edits, unless it has a mark already."""
    if _MARK.search(text):
        return text
    edits = _EDITS.search(text)
    assert edits is not None
    return f"{text[: edits.start()]}\n// zlbest reading {reading.value}{edits[0]}"
