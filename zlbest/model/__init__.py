"""Model files: grammar, symbolic form and code generation."""

import copyreg
import functools
import os
from collections import OrderedDict
from dataclasses import fields, replace
from pathlib import Path

from zlbest._paths import PACKAGE, find_file, read_text
from zlbest._warnings import warn
from zlbest.errors import InputError
from zlbest.model.dynare.assembly import read_model
from zlbest.model.dynare.macros.expansion import expand
from zlbest.model.edits import add_edit, apply_edit, split_edit
from zlbest.model.model import Model
from zlbest.model.readings import RELEASES, marked, reading_of
from zlbest.model.side_files import SideFiles
from zlbest.model.source import join_lines

__all__ = ["Model", "load_model"]

_REMEMBERED = 32
# By text and file name. The flag says that reading the text asked for no other file.
_models: OrderedDict[tuple[str, str], tuple[Model, bool]] = OrderedDict()


def load_model(source: str | os.PathLike[str] | Model) -> Model:
    """Read a model from a Dynare .mod file.

    One warning names whatever the file does that is not applied.

    Parameters
    ----------
    source
        The file's path, the name of a bundled model (such as "as2013"), or a model.

    Returns
    -------
    Model
        The model as it stands at the file's first computing command.
    """
    if isinstance(source, Model):
        return source
    return load_as_released(source, None)


def load_as_released(source: str | os.PathLike[str], release: str | None) -> Model:
    """`load_model` as an earlier `release` would read the file, or with None as today's does."""
    path = find_file(source, "model", PACKAGE / "models", ".mod")
    text = join_lines(expand(read_text(path), path.name, path.parent), path.name)
    text = text if release is None else marked(text, RELEASES[release])
    model, alone = _models.get((text, path.name), (None, False))
    if model is None or not alone or os.path.isfile(path.with_name(f"{path.stem}_steadystate.m")):
        model = _read(text, path.name, path.parent)
    if model.notice:
        warn(f"{path.name}: {model.notice}", stacklevel=3)
    return _beside_its_data(model, path.parent.absolute())


def parse_model(text: str, file: str) -> Model:
    """The model in `text`, which may include no file.

    The same text gives the same object, which keeps its kernels.
    """
    if (text, file) in _models:
        return _remember(*_models[text, file], file)
    earlier, edit = split_edit(text)
    if edit is not None:
        return _remember(apply_edit(parse_model(earlier, file), edit), False, file)
    return _read(text, file, None)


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


def _read(text: str, file: str, folder: Path | None) -> Model:
    files = SideFiles(text, folder)
    model = read_model(expand(files.bare, file), file, files, reading_of(text))
    text = text if folder is None else files.seal(files.bare)
    return _remember(replace(model, text=text), not files.consulted, file)


def _remember(model: Model, alone: bool, file: str) -> Model:
    model, _ = _models.setdefault((model.text, file), (model, alone))
    _models.move_to_end((model.text, file))
    if len(_models) > _REMEMBERED:
        _models.popitem(last=False)
    return model


@functools.lru_cache(maxsize=_REMEMBERED)
def _beside_its_data(model: Model, folder: Path | None) -> Model:
    if folder is None or model.estimation is None or model.estimation.datafile is None:
        return model
    return replace(model, estimation=replace(model.estimation, folder=folder))


def edit_model(model: Model, edit: str) -> Model:
    """The model after one of the changes in `zlbest.model.edits`."""
    return _rebuilt(add_edit(model.text, edit), f"{model.name}.mod", _data_folder(model))


def _data_folder(model: Model) -> Path | None:
    return model.estimation.folder if model.estimation else None


def _rebuilt(text: str, file: str, folder: Path | None) -> Model:
    return _beside_its_data(parse_model(text, file), folder)


# A model travels as its text, so a worker compiles it once however many tasks carry it.
copyreg.pickle(
    Model, lambda model: (_rebuilt, (model.text, f"{model.name}.mod", _data_folder(model)))
)
