"""Macro variables that are given from outside a file. A model's text ends in a record of them."""

import json
import re
from collections.abc import Mapping, Sequence
from numbers import Real

from zlbest.errors import InputError

Defines = Mapping[str, str | float | bool | Sequence[str | float | bool]]

_RECORD = re.compile(r"\n// zlbest define (\w+)=(.*)")


def as_expressions(defines: Defines) -> dict[str, str]:
    """Each value as an expression of Dynare's macro language."""
    found = {}
    for name, value in defines.items():
        if not re.fullmatch(r"[A-Za-z_]\w*", str(name), re.ASCII):
            raise InputError(f"'{name}' cannot be the name of a macro variable")
        found[name] = value.strip() if isinstance(value, str) else _expression(name, value)
        if not found[name].isprintable() or "@{" in found[name]:
            raise InputError(f"the value of the macro variable {name} must be one plain line")
    return found


def _expression(name: str, value: object) -> str:
    if isinstance(value, bool | str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, Real):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, list | tuple):
        return f"[{', '.join(_expression(name, item) for item in value)}]"
    raise InputError(f"the macro variable {name} must be a number, text, a boolean or a list")


def with_record(text: str, defines: Mapping[str, str]) -> str:
    return text + "".join(f"\n// zlbest define {n}={defines[n]}" for n in sorted(defines))


def recorded(text: str) -> dict[str, str]:
    """The macro variables under which `text` was expanded."""
    return dict(_RECORD.findall(text))
