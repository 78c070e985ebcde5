"""Changes that experiments make to a model, recorded as last lines of its text.

The text stays a whole description, so an edited model can be stored, or sent to a worker.
"""

import json
import re
from collections.abc import Iterable
from dataclasses import replace

from zlbest.errors import InputError
from zlbest.model.logarithms import in_logarithms
from zlbest.model.model import Model
from zlbest.model.records import EstimationOptions

_LAST_EDIT = re.compile(r"\n@#edit (.+)\Z")
_LIKELIHOOD: tuple[str, ...] = (
    "where",
    "presample",
    "prefilter",
    "logdata",
    "lik_init",
    "diffuse_filter",
)
_LIKELIHOOD += ("diffuse_in_states", "heteroskedastic_filter")
REMOVE_BOUND = "remove_bound"
IN_ORDER = "in_order"  # for a walk through the file, which gives every value itself
IN_LOGARITHMS = "in_logarithms"
WITHOUT_TAGS = "without_tags"  # the text is read again, with no `mcp` or OccBin bound


def freeing(parameters: Iterable[str]) -> str:
    """The edit after which `steady_state_model` no longer sets these parameters."""
    return " ".join(["free", *sorted(parameters)])


def estimating(options: EstimationOptions) -> str:
    """The edit after which `options` are those of the model's `estimation`."""
    return "estimation " + json.dumps({name: getattr(options, name) for name in _LIKELIHOOD})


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
    if verb == IN_ORDER:
        unread = {use: cause for use, cause in model.unread.items() if use != "calibration"}
        levels = replace(model.in_levels or model, remarks=model.remarks, defines=model.defines)
        return replace(levels, text=text, unread=unread, pinned=(), takes_guesses=True)
    if verb == IN_LOGARITHMS and not model.in_logs:
        return replace(in_logarithms(model), text=text)
    if verb == "estimation":
        return replace(
            model, text=text, estimation=EstimationOptions(**json.loads(" ".join(names)))
        )
    if verb == "free":
        steps = tuple(step for step in model.steady_state_model if step[0].name not in names)
        spared = model.script_spares | (model.script_sets & set(names))
        sets = model.script_sets - spared
        return replace(
            model, text=text, steady_state_model=steps, script_sets=sets, script_spares=spared
        )
    raise InputError(f"{model.name}: the edit '{edit}' does not apply to this model")
