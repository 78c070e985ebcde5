"""The blocks that describe a deterministic simulation, and shocks that are scaled by date."""

import re
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from zlbest.model.dynare.options import whole_option
from zlbest.model.dynare.scanner import Statement
from zlbest.model.dynare.shocks import Steps
from zlbest.model.limits import MAX_PERIODS
from zlbest.model.records import Scenario, ShockValues

COMMANDS = {"simul", "perfect_foresight_setup", "perfect_foresight_solver"}
COMMANDS |= {"occbin_setup", "occbin_solver"}
# Dynare's defaults for OccBin. The first also serves a file that asks for no simulation.
_PERIODS, _CHECK_AHEAD = 100, 200
_CHANGE_THE_PATH = ("linear_approximation", "datafile")
_PATH_WORD = re.compile(r"(periods|values|scales)\b", re.IGNORECASE)
_RANGE = re.compile(r"([0-9]{1,9})(?::([0-9]{1,9}))?")


class Group(NamedTuple):
    """A range of periods of one shock, with its `values` or `scales`."""

    kind: str
    values: ShockValues


def split_paths(body: list[Statement]) -> tuple[list[Statement], list[list[Statement]]]:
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
    triple: list[Statement], shocks: Container[str], evaluate: Callable[[Statement], list[sp.Expr]]
) -> Iterator[Group]:
    """The groups of one triple. `evaluate` gives the numbers of an expression."""
    name = re.fullmatch(r"var\s+(\w+)\s*", triple[0].text, re.IGNORECASE)
    if name is None or name[1] not in shocks:
        raise triple[0].error("`periods` must follow `var NAME;`, where NAME is a shock")
    periods, values = triple[1:]
    ranges = re.findall(r"[^\s,]+", re.sub(r"\s*:\s*", ":", periods.text[len("periods") :]))
    kind, items = values.text[:6].lower(), _items(values.text[6:])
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
        yield Group(kind, ShockValues(name[1], first, last, numbers, False, str(values.place)))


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


class ForesightSetup:
    """What the file has said of its first deterministic simulation. `done` once that has run."""

    def __init__(self) -> None:
        self.shocks: dict[bool, list[ShockValues]] = {False: [], True: []}  # by surprise
        self.terminal: Steps | None = None
        self.history: dict[tuple[str, int], sp.Expr] | None = None
        self.initial_steady = self.terminal_steady = self.done = self.complementarity = False
        self.surprise: bool | None = None
        self.periods: dict[bool, int] = {}
        self.check_ahead = _CHECK_AHEAD
        self.problem = ""
        self.remarks: list[str] = []

    def steady(self) -> None:
        """Note the command `steady`."""
        if self.done or self.surprise is False:
            return
        if self.terminal is None:
            self.initial_steady = True
        else:
            self.terminal_steady = True

    def command(self, key: str, options: Mapping[str, str], statement: Statement) -> None:
        """Note one of `COMMANDS`."""
        if self.done:
            return
        self.surprise = surprise = key.startswith("occbin")
        name = "simul_periods" if surprise else "periods"
        if name in options:
            self.periods[surprise] = whole_option(options, name, statement, 1, MAX_PERIODS)
        if (name := "simul_check_ahead_periods") in options:
            self.check_ahead = whole_option(options, name, statement, 1, MAX_PERIODS)
        self.complementarity |= "lmmcp" in options or options.get("solve_algo") in ("10", "11")
        for name in _CHANGE_THE_PATH:
            if name in options:
                self.remarks.append(f"the option {name} of {key} is not applied")
        self.done = not key.endswith("setup")

    def scenario(self) -> Scenario | None:
        """None if the file describes no simulation."""
        surprise = bool(self.shocks[True]) if self.surprise is None else self.surprise
        shocks = self.shocks[surprise]
        blocks = self.terminal is not None or self.history is not None
        if not (shocks or self.problem or (not surprise and (blocks or self.surprise is False))):
            return None
        longest = max([_PERIODS, *(item.last for item in shocks if not surprise)])
        return Scenario(
            surprise=surprise,
            periods=self.periods.get(surprise, longest),
            shocks=tuple(shocks),
            initial_steady=self.initial_steady,
            terminal=None if self.terminal is None or surprise else tuple(self.terminal),
            terminal_steady=self.terminal_steady,
            history=None if surprise else self.history,
            check_ahead=self.check_ahead,
            problem=self.problem,
        )
