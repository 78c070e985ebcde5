"""A path of conditions as it is typed in a command or a recipe."""

import math

from zlbest.errors import InputError

Entry = float | tuple[float | None, float | None] | None


def read_path(text: str, where: str = "") -> list[Entry]:
    """In "0,,0.25:0.75,:1" the second quarter is free, and the last two have ranges."""

    def number(word: str) -> float | None:
        if not word.strip():
            return None
        try:
            if math.isfinite(value := float(word.replace("\N{MINUS SIGN}", "-"))):
                return value
        except ValueError:
            pass
        raise InputError(
            f"{where}'{word.strip()}' is not a number; write a path like 0,0,,0.25:0.75, in "
            "which an empty entry is free and LOW:HIGH is a range"
        )

    entries: list[Entry] = []
    for entry in text.split(","):
        low, is_range, high = entry.partition(":")
        ends = number(low), number(high)
        entries.append(ends if is_range and ends != (None, None) else ends[0])
    if all(entry is None for entry in entries):
        raise InputError(f"{where}the path '{text}' leaves every quarter free")
    return entries
