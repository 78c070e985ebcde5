"""Model files: grammar, symbolic form and code generation."""

import copyreg
import functools
import os
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from zlbest._paths import PACKAGE, find_file, read_text
from zlbest._warnings import warn
from zlbest.errors import InputError
from zlbest.model.defines import Defines, as_expressions, recorded, with_record
from zlbest.model.dynare.assembly import read_model
from zlbest.model.dynare.macros.expansion import expand
from zlbest.model.dynare.planner import POLICY_EDIT, apply_policy
from zlbest.model.edits import WITHOUT_TAGS, add_edit, apply_edit, split_edit
from zlbest.model.model import Model
from zlbest.model.planner.planned import PlannedModel
from zlbest.model.readings import RELEASES, marked, reading_of
from zlbest.model.side_files import SideFiles
from zlbest.model.source import join_lines
from zlbest.model.surveys import SURVEY_EDIT, apply_survey, survey_edit

__all__ = ["Model", "load_model", "with_surveys"]

_REMEMBERED = 32
_BESIDE = ("_steadystate.m", "_prior_restrictions.m")  # Dynare looks for these unasked
# By text and file name. The flag says that reading the text asked for no other file.
_models: OrderedDict[tuple[str, str], tuple[Model, bool]] = OrderedDict()


def load_model(source: str | os.PathLike[str] | Model, *, defines: Defines | None = None) -> Model:
    """Read a model from a Dynare .mod file.

    One warning names whatever the file does that is not applied.

    Parameters
    ----------
    source
        The file's path, the name of a bundled model (such as "as2013"), or a model.
    defines
        Macro variables, as from Dynare's `-DNAME=VALUE`. Text is a macro expression, so a string
        needs its double quotes: `{"RULE": 2, "COUNTRY": '"US"'}`.

    Returns
    -------
    Model
        The model as it stands at the file's first computing command.
    """
    if isinstance(source, Model) and not defines:
        return source
    return load_as_released(source, None, defines)


def with_surveys(model: str | os.PathLike[str] | Model, surveys: Mapping[str, str]) -> Model:
    """Add observables that measure what people expect, without editing the model's file.

    Each becomes a variable, whose measurement error has the sd `stderr_NAME`. That is 0 for a
    forecast and 1 quarter for lift-off, until it is set or estimated.

    Parameters
    ----------
    model
        A .mod file, the name of a bundled model, or a loaded one.
    surveys
        What each column of the data measures: an expression with leads, such as "pinfobs(+4)", or
        "lift-off" for the quarters in a row, from this one, that are expected at the bound.
        "lift-off" also adds the shock `e_guidance`, and the parameters `guidance_chance` and
        `guidance_quarters`.

    Returns
    -------
    Model
        The larger model. Whatever is stored of it keeps the surveys.
    """
    if not isinstance(surveys, Mapping):
        raise InputError("surveys are given by name, as in {'liftoff': 'lift-off'}")
    edits = [survey_edit(name, meaning) for name, meaning in surveys.items()]
    return edit_model(load_model(model), *edits) if edits else load_model(model)


def load_as_released(
    source: str | os.PathLike[str] | Model, release: str | None, defines: Defines | None = None
) -> Model:
    """`load_model` as an earlier `release` would read the file, or with None as today's does."""
    model = read_file(source, defines, release)
    model.require("calibration")
    if model.notice:
        warn(f"{model.name}.mod: {model.notice}", stacklevel=3)
    return model


def read_file(
    source: str | os.PathLike[str] | Model,
    defines: Defines | None,
    release: str | None = None,
    *,
    tied: bool = False,
) -> Model:
    """The model with no warning, even if its calibration needs the results of commands.

    If it is `tied`, it knows its folder whatever it has read so far.
    """
    if isinstance(source, Model):
        if defines:
            raise InputError(f"{source.name} is already read; give macro variables with its file")
        return source
    path = find_model(source)
    text = _expanded_text(path, defines)
    text = text if release is None else marked(text, RELEASES[release])
    model, alone = _models.get((text, path.name), (None, False))
    beside = (path.with_name(path.stem + ending) for ending in _BESIDE)
    if model is None or not alone or any(map(os.path.isfile, beside)):
        model = _read(text, path.name, path.parent)
    model = _in_folder(model, folder := path.parent.absolute())
    return replace(model, folder=folder) if tied else model


def find_model(source: str | os.PathLike[str]) -> Path:
    """A user's file, or the bundled one of that name."""
    return find_file(source, "model", PACKAGE / "models", ".mod")


def _expanded_text(path: Path, defines: Defines | None) -> str:
    """The file's text after its macros, with a record of `defines`."""
    given = as_expressions(defines or {})
    lines = expand(read_text(path), path.name, path.parent, given)
    return with_record(join_lines(lines, path.name), given)


def parse_model(text: str, file: str) -> Model:
    """The model in `text`, which may include no file.

    The same text gives the same object, which keeps its kernels.
    """
    model = _parse(text, file)
    model.require("calibration")
    return model


def _parse(text: str, file: str) -> Model:
    if (text, file) in _models:
        return _remember(*_models[text, file], file)
    earlier, edit = split_edit(text)
    if edit is None:
        return _read(text, file, None)
    if edit == WITHOUT_TAGS:
        return _read(earlier, file, None, tags=False)
    others = {POLICY_EDIT: apply_policy, SURVEY_EDIT: apply_survey}
    apply = next((others[verb] for verb in others if edit.startswith(verb)), apply_edit)
    return _remember(apply(_parse(earlier, file), edit), False, file)


def as_released(text: str, release: str, file: str) -> str:
    """A text that `parse_model` reads as an earlier `release` read `text`.

    It is `text` itself if today's reading gives the same model.
    """
    if (kept := marked(text, RELEASES[release])) == text:
        return text
    then = parse_model(kept, file)
    try:
        now = parse_model(text, file)
    except InputError:
        return kept
    meaning = [item.name for item in fields(Model) if item.compare]
    # By `repr`, an empty field of a prior, which is NaN, equals itself.
    pairs = ((getattr(then, name), getattr(now, name)) for name in meaning)
    return text if all(a == b or repr(a) == repr(b) for a, b in pairs) else kept


def _read(text: str, file: str, folder: Path | None, tags: bool = True) -> Model:
    files = SideFiles(text, folder)
    model = read_model(expand(files.bare, file), file, files, reading_of(text), tags)
    text = text if folder is None else files.seal(files.bare)
    model = replace(model, text=text if tags else add_edit(text, WITHOUT_TAGS))
    return _remember(replace(model, defines=recorded(text)), not files.consulted, file)


def _remember(model: Model, alone: bool, file: str) -> Model:
    model, _ = _models.setdefault((model.text, file), (model, alone))
    _models.move_to_end((model.text, file))
    if len(_models) > _REMEMBERED:
        _models.popitem(last=False)
    return model


@functools.lru_cache(maxsize=_REMEMBERED)
def _in_folder(model: Model, folder: Path | None) -> Model:
    """Only a model that will read more files is tied to its folder; the others are shared."""
    options = model.estimation
    if folder is None or not (model.scenario or (options and options.datafile)):
        return model
    return replace(model, folder=folder, estimation=options and replace(options, folder=folder))


def edit_model(model: Model, *edits: str) -> Model:
    """The model after some of the changes in `zlbest.model.edits`."""
    return _rebuilt(
        functools.reduce(add_edit, edits, model.text), f"{model.name}.mod", model.folder
    )


def _rebuilt(text: str, file: str, folder: Path | None) -> Model:
    return _in_folder(parse_model(text, file), folder)


def _as_text(model: Model) -> tuple[Any, ...]:
    """A model travels as its text, so a worker compiles it once however many tasks carry it."""
    return _rebuilt, (model.text, f"{model.name}.mod", model.folder)


copyreg.pickle(Model, _as_text)
copyreg.pickle(PlannedModel, _as_text)
