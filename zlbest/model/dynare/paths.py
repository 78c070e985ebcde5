"""The entries of a block that give a shock's values, or its scale, period by period."""

import math
import re
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from zlbest.model.dynare.scanner import Statement
from zlbest.model.limits import MAX_PERIODS
from zlbest.model.records import ShockScale

_PATH_WORD = re.compile(r"(periods|values|scales|add|multiply)\b", re.IGNORECASE)
_RANGE = re.compile(r"([0-9]{1,9})(?::([0-9]{1,9}))?")


class ShockPath(NamedTuple):
    """A range of periods of one shock, with one number for them all or one for each."""

    shock: str
    first: int
    last: int
    kind: str  # "values", "scales", "add" or "multiply"
    numbers: tuple[float, ...]
    where: str


def split_paths(body: Iterable[Statement]) -> tuple[list[Statement], list[list[Statement]]]:
    """The statements of a `shocks` block on variances, and its `var; periods; values` triples."""
    others: list[Statement] = []
    triples: list[list[Statement]] = []
    rest = iter(body)
    for statement in rest:
        if not (word := _PATH_WORD.match(statement.text)):
            others.append(statement)
            continue
        values = next(rest, statement)
        after = _PATH_WORD.match(values.text)
        if word[0].lower() != "periods" or not others or not after or after[0].lower() == "periods":
            raise statement.error("a path of shocks is `var NAME; periods ...; values ...;`")
        triples.append([others.pop(), statement, values])
    return others, triples


def groups(
    triple: list[Statement],
    shocks: Container[str],
    evaluate: Callable[[Statement], list[float]],
    what: str = "shock",
) -> Iterator[ShockPath]:
    """The groups of one triple. `evaluate` gives the numbers of an expression."""
    name = re.fullmatch(r"var\s+(\w+)\s*", triple[0].text, re.IGNORECASE)
    if name is None or name[1] not in shocks:
        raise triple[0].error(f"`periods` must follow `var NAME;`, where NAME is a {what}")
    periods, values = triple[1:]
    ranges = re.findall(r"[^\s,]+", re.sub(r"\s*:\s*", ":", periods.text[len("periods") :]))
    kind = re.split(r"\W", values.text)[0].lower()
    items = _items(values.text[len(kind) :])
    if len(ranges) != len(items) or not items:
        raise values.error(f"there are {len(ranges)} groups of periods, but {len(items)} {kind}")
    for text, item in zip(ranges, items, strict=True):
        found = _RANGE.fullmatch(text)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (-1, -1)
        if not 0 <= first <= last <= MAX_PERIODS:
            raise periods.error(f"'{text}' is not a period, or a range, up to {MAX_PERIODS:,}")
        numbers = tuple(evaluate(replace(values, text=item)))
        if len(numbers) not in (1, last - first + 1):
            raise values.error(f"{item} has {len(numbers)} numbers for the periods {text}")
        yield ShockPath(name[1], first, last, kind, numbers, str(values.place))


def _items(text: str) -> list[str]:
    """The items of a list, which spaces or commas part where no bracket is open."""
    items, depth = [""], 0
    for letter in re.sub(r"(?<=[-+])\s+", "", text):
        depth += (letter == "(") - (letter == ")")
        if depth == 0 and (letter == "," or letter.isspace()):
            items.append("")
        else:
            items[-1] += letter + (" " if letter == ")" and depth == 0 else "")
            if letter == ")" and depth == 0 and items[-1].startswith("("):
                items.append("")
    return [item.strip() for item in items if item]


def conditions(
    body: Iterable[Statement],
    variables: Container[str],
    evaluate: Callable[[Statement], list[float]],
) -> Iterator[ShockPath]:
    """The entries of `conditional_forecast_paths`, with a variable in the place of a shock."""
    others, triples = split_paths(body)
    if others:
        raise others[0].error("an entry is `var NAME; periods ...; values ...;`")
    for triple in triples:
        for path in groups(triple, variables, evaluate, "variable"):
            if path.first < 1 or path.kind != "values" or any(map(math.isinf, path.numbers)):
                raise triple[2].error("conditions are finite `values`, from period 1 on")
            yield path


def scales(
    body: Iterable[Statement], shocks: Container[str], evaluate: Callable[[Statement], list[float]]
) -> Iterator[ShockScale]:
    """The entries of `heteroskedastic_shocks`."""
    others, triples = split_paths(body)
    if others:
        raise others[0].error("an entry is `var NAME; periods ...;` with `values` or `scales`")
    for triple in triples:
        for path in groups(triple, shocks, evaluate):
            for first, value in enumerate(path.numbers, start=path.first):
                if not (first > 0 and 0 <= value < math.inf and path.kind in ("values", "scales")):
                    raise triple[2].error(
                        "values and scales are finite, not negative, and from period 1"
                    )
                last = first if len(path.numbers) > 1 else path.last
                yield ShockScale(path.shock, first, last, value, path.kind == "scales", path.where)
