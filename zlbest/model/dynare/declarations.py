"""The names that a file declares, with what it says about each in brackets."""

import math
import re
from typing import Any

from lark import Tree

from zlbest.model.dynare.scanner import Statement
from zlbest.model.limits import MAX_PARAMETERS, MAX_SHOCKS, MAX_VARIABLES, too_many_variables
from zlbest.model.model import Interval
from zlbest.model.source import Place

KINDS = ("var", "varexo", "parameters", "varobs", "predetermined_variables", "varexo_det")
_LIMITS = {"varexo": (MAX_SHOCKS, "shocks"), "parameters": (MAX_PARAMETERS, "parameters")}
_NUMBER = r"\s*([+-]?(?:inf|[\d.]+(?:e[+-]?\d+)?))\s*"
_RANGE = re.compile(rf"[\[(]{_NUMBER},{_NUMBER}[\])]", re.IGNORECASE)


class Declarations:
    def __init__(self) -> None:
        self.names: dict[str, list[str]] = {kind: [] for kind in KINDS}
        self.attributes: dict[str, dict[str, str]] = {}
        self.ranges: dict[str, Interval] = {}
        self.places: dict[str, Place] = {}

    def read(self, kind: str, statement: Statement) -> None:
        if option := re.match(r"\w+\s*\(\s*(\w*)", statement.text):
            raise statement.error(f"the option '{option[1]}' of `{kind}` is not supported")
        items: list[Any] = statement.parse("declaration").children[1:]
        kind = kind.removesuffix("_det")  # a shock that is foreseen is one with a path
        count = len(self.names[kind]) + len(items)
        if kind == "var" and count > MAX_VARIABLES:
            raise statement.error(too_many_variables(count))
        limit, noun = _LIMITS.get(kind, (math.inf, ""))
        if count > limit:
            raise statement.error(f"the model has {count:,} {noun}; the limit is {limit:,}")
        for item in items:
            token = item.children[0]
            name = str(token)
            if name in (*KINDS, "model", "end"):
                raise statement.error(f"a semicolon is missing before '{name}'", token)
            if kind in ("varobs", "predetermined_variables"):
                if name not in self.names["var"] or name in self.names[kind]:
                    raise statement.error(f"'{name}' is repeated or is not a variable", token)
            elif name in self.names[kind] and len(item.children) == 1:
                continue  # Dynare allows this too
            elif name in self.attributes:
                raise statement.error(f"'{name}' is declared twice; is a semicolon missing?", token)
            else:
                self.attributes[name] = attributes(item)
                self.places[name] = statement.places[token.line - 1]
                if (text := self.attributes[name].get("range")) is not None:
                    self.ranges[name] = _interval(text, self.places[name])
            self.names[kind].append(name)


def attributes(tree: Tree) -> dict[str, str]:
    pairs = ([*map(str, item.children), "''"] for item in tree.find_data("attribute"))
    return {pair[0]: pair[1][1:-1] for pair in pairs}


def _interval(text: str, place: Place) -> Interval:
    match = _RANGE.fullmatch(text.strip())
    try:
        low, high = (float(match[1]), float(match[2])) if match else (math.nan, math.nan)
    except ValueError:
        low = high = math.nan
    if not low < high:
        raise place.error(f"the range '{text}' is not an interval such as '[0, 1)'")
    return Interval(low, high, text.strip())
