"""The `estimated_params` block."""

import math
from typing import Any

from zlbest.model.expressions import Scope
from zlbest.model.model import EstimatedParameter
from zlbest.model.scanner import Statement
from zlbest.model.shocks import Covariance


def read_estimated(
    statement: Statement, parameters: list[str], covariance: Covariance
) -> EstimatedParameter:
    """Read `NAME [, START [, LOWER, UPPER]] [, SHAPE, MEAN, SD [, THIRD [, FOURTH [, SCALE]]]]`."""
    parts: list[Any] = statement.parse("estimated_line").children
    target, fields = (
        parts[0],
        [field.children[0] if field.children else None for field in parts[1:]],
    )
    names = [str(token) for token in target.children]
    if target.data == "sd_target":
        name = covariance.sd(names[0], statement)
    elif target.data == "correlation_target":
        name = covariance.correlation(names[0], names[1], statement)
    elif (name := names[0]) not in parameters:
        raise statement.error(f"'{name}' is not a parameter")

    words = [str(f.children[0]).lower() if f and f.data == "name" else "" for f in fields]
    at = next((k for k, word in enumerate(words) if word.endswith("_pdf")), len(fields))
    scope = Scope(statement, lambda _name, _offset: None)

    def numbers(trees: list[Any], count: int) -> list[float]:
        values = [math.nan if tree is None else float(scope.build(tree)) for tree in trees]
        return (values + [math.nan] * count)[:count]

    if at not in (0, 1, 3):
        raise statement.error("before the prior, give a starting value with both bounds or neither")
    _, lower, upper = numbers(fields[:at], 3)
    mean, sd, third, fourth = numbers(fields[at + 1 :], 4)
    return EstimatedParameter(
        name=name,
        shape=words[at].removesuffix("_pdf") if at < len(fields) else "",
        settings=(mean, sd, third, fourth),
        lower=-math.inf if math.isnan(lower) else lower,
        upper=math.inf if math.isnan(upper) else upper,
        where=f"{statement.file}, line {statement.line}",
    )
