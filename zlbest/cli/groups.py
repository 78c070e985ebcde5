"""Groups of options, declared once for all the commands that take them.

A group is a dataclass whose fields are annotated as Typer's parameters are. A command names the
class as the type of one parameter, and gets an instance. A group may hold others.
"""

import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from typing import Any


def _flattened(function: Callable[..., Any]) -> Iterator[inspect.Parameter]:
    for parameter in inspect.signature(function).parameters.values():
        if _is_group(parameter):
            yield from _flattened(parameter.annotation)
        else:
            yield parameter


def _is_group(parameter: inspect.Parameter) -> bool:
    return is_dataclass(parameter.annotation)


def _call(function: Callable[..., Any], given: dict[str, Any]) -> Any:
    return function(
        **{
            name: _call(item.annotation, given) if _is_group(item) else given[name]
            for name, item in inspect.signature(function).parameters.items()
        }
    )


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer must see it, with each group's options in place of the group."""
    flat = list(_flattened(command))

    @functools.wraps(command)
    def call(**given: Any) -> None:
        _call(command, given)

    call.__annotations__ = {item.name: item.annotation for item in flat}
    call.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [item.replace(kind=item.KEYWORD_ONLY) for item in flat]
    )
    return call
