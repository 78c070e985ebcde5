"""Changes that experiments make to a model, recorded as last lines of its text.

The text stays a whole description, so an edited model can be stored, or sent to a worker.
"""

import re
from collections.abc import Iterable
from dataclasses import replace

from zlbest.errors import InputError
from zlbest.model.model import Model

_LAST_EDIT = re.compile(r"\n@#edit (.+)\Z")
REMOVE_BOUND = "remove_bound"


def freeing(parameters: Iterable[str]) -> str:
    """The edit after which `steady_state_model` no longer sets these parameters."""
    return " ".join(["free", *sorted(parameters)])


def add_edit(text: str, edit: str) -> str:
    return f"{text}\n@#edit {edit}"


def split_edit(text: str) -> tuple[str, str | None]:
    """The text before its last edit, and that edit, if it has one."""
    found = _LAST_EDIT.search(text)
    return (text[: found.start()], found[1]) if found else (text, None)


def apply_edit(model: Model, edit: str) -> Model:
    text, (verb, *names) = add_edit(model.text, edit), edit.split(" ")
    if verb == REMOVE_BOUND and model.bounds:
        free = {model.bounds[0]: model.bounds[0].args[1]}
        equations = tuple(replace(e, residual=e.residual.xreplace(free)) for e in model.equations)
        return replace(model, text=text, equations=equations)
    if verb == "free":
        steps = tuple(step for step in model.steady_state_model if step[0].name not in names)
        spared = model.script_spares | (model.script_sets & set(names))
        sets = model.script_sets - spared
        return replace(
            model, text=text, steady_state_model=steps, script_sets=sets, script_spares=spared
        )
    raise InputError(f"{model.name}: the edit '{edit}' does not apply to this model")
