"""The `estimated_params` block, and those that amend it."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from zlbest.errors import InputError
from zlbest.model.dynare.instructions import Instruction
from zlbest.model.dynare.scanner import Statement
from zlbest.model.dynare.shocks import Covariance
from zlbest.model.model import EstimatedParameter

BLOCKS = tuple(f"estimated_params{end}" for end in ("", "_init", "_bounds", "_remove"))


class _NoValue(InputError):
    pass


class Estimated:
    """`evaluate(statement, tree)` gives an expression's value at the calibration so far."""

    def __init__(
        self,
        parameters: list[str],
        covariance: Covariance,
        evaluate: Callable[[Statement, Any], float],
    ) -> None:
        self.parameters, self.covariance, self.evaluate = parameters, covariance, evaluate
        self.entries: dict[str, EstimatedParameter] = {}
        self.starts: dict[str, float] = {}
        self.initialised: set[str] = set()  # those that the file gives a starting value
        self.use_calibration = False

    def dynare_names(self) -> dict[str, list[str]]:
        """The names that a mode file may have for each entry, in the order of Dynare's vector."""
        found: list[tuple[int, str, list[str]]] = []
        sds = {ours: name for name, ours in self.covariance.sds.items()}
        pairs = {ours: at for at, ours in self.covariance.pairs.items()}
        for ours in self.entries:
            if (name := sds.get(ours)) is not None:
                is_error = name not in self.covariance.shocks
                found.append((int(is_error), ours, [name, f"SE_{name}", f"SE_EOBS_{name}"]))
            elif ours in pairs:
                orders = itertools.permutations(self.covariance.shocks[k] for k in pairs[ours])
                names = [x for a, b in orders for x in (f"corr{a},{b}", f"CC_{a}_{b}")]
                found.append((2, ours, names))
            else:
                found.append((3, ours, [ours]))
        return {ours: names for _, ours, names in sorted(found, key=lambda item: item[0])}

    def take(self, block: Instruction) -> None:
        """Take in one of `BLOCKS`."""
        if "overwrite" in block.options:
            self.entries.clear()
        self.use_calibration |= "use_calibration" in block.options
        for statement in block.body:
            self._read(block.name, statement)

    def _read(self, block: str, statement: Statement) -> None:
        """Take in one line. A value that cannot be worked out matters only to an estimation."""
        parts: list[Any] = statement.parse("estimated_line").children
        name = self._name(parts[0], statement)
        fields = [field.children[0] if field.children else None for field in parts[1:]]
        try:
            self._line(block, name, fields, statement)
        except _NoValue as problem:
            blank = (math.nan,) * 4, -math.inf, math.inf, str(statement.place)
            entry = self.entries.get(name, EstimatedParameter(name, "", *blank))
            self.entries[name] = replace(entry, problem=str(problem))
            self.starts[name] = math.nan

    def _line(self, block: str, name: str, fields: list[Any], statement: Statement) -> None:
        if block == "estimated_params":
            if name in self.entries:
                raise statement.error(f"'{name}' has two priors")
            self._prior(name, fields, statement)
        elif name not in self.entries:
            raise statement.error(f"'{name}' is not in `estimated_params`")
        elif block == "estimated_params_init":
            [self.starts[name]] = self._numbers(fields, 1, statement)
            self.initialised.add(name)
        elif block == "estimated_params_bounds":
            self._bound(name, *self._numbers(fields, 2, statement))
        else:
            del self.entries[name]

    def _name(self, target: Any, statement: Statement) -> str:
        names = [str(token) for token in target.children]
        if target.data == "sd_target":
            return self.covariance.sd(names[0], statement)
        if target.data == "correlation_target":
            return self.covariance.correlation(names[0], names[1], statement)
        if names[0] not in self.parameters:
            raise statement.error(f"'{names[0]}' is not a parameter")
        return names[0]

    def _numbers(self, trees: list[Any], count: int, statement: Statement) -> list[float]:
        if any(trees[count:]):
            raise statement.error("this line has too many fields; is a semicolon missing?")
        try:
            values = [
                math.nan if tree is None or _word(tree) == "nan" else self.evaluate(statement, tree)
                for tree in trees
            ]
        except InputError as problem:
            raise _NoValue(str(problem)) from None
        return (values + [math.nan] * count)[:count]

    def _prior(self, name: str, fields: list[Any], statement: Statement) -> None:
        """`NAME [, START [, LOWER, UPPER]] [, SHAPE, MEAN, SD [, THIRD [, FOURTH [, SCALE]]]]`."""
        at = next((k for k, f in enumerate(fields) if _word(f).endswith("_pdf")), len(fields))
        start, lower, upper = self._numbers(fields[:at], 3, statement)
        if at not in (0, 1, 3):
            raise statement.error(
                "before the prior, give a starting value with both bounds or neither"
            )
        mean, sd, third, fourth, _ = self._numbers(fields[at + 1 :], 5, statement)
        shape = _word(fields[at]).removesuffix("_pdf") if at < len(fields) else ""
        settings = mean, sd, third, fourth
        self.entries[name] = EstimatedParameter(name, shape, settings, 0, 0, str(statement.place))
        self._bound(name, lower, upper)
        (self.initialised.add if math.isfinite(start) else self.initialised.discard)(name)
        candidates = start, mean, (third + fourth) / 2
        self.starts[name] = next(filter(math.isfinite, candidates), math.nan)

    def _bound(self, name: str, lower: float, upper: float) -> None:
        self.entries[name] = replace(
            self.entries[name],
            lower=-math.inf if math.isnan(lower) else lower,
            upper=math.inf if math.isnan(upper) else upper,
        )


def _word(tree: Any) -> str:
    return str(tree.children[0]).lower() if tree and tree.data == "name" else ""
