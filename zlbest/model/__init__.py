"""Model files: grammar, symbolic form and code generation."""

import copyreg
import functools
import os
import warnings

from zlbest._paths import PACKAGE, find_file, read_text
from zlbest.errors import InputError, ZlbestWarning
from zlbest.model.dynare.macros.expansion import expand
from zlbest.model.dynare.reader import Reader
from zlbest.model.edits import add_edit, apply_edit, split_edit
from zlbest.model.model import Model
from zlbest.model.source import join_lines

__all__ = ["Model", "load_model"]


def load_model(source: str | os.PathLike[str] | Model) -> Model:
    """Read a model from a Dynare .mod file, or a bundled one by name (such as "as2013")."""
    if isinstance(source, Model):
        return source
    path = find_file(source, "model", PACKAGE / "models", ".mod")
    lines = expand(read_text(path), path.name, path.parent)
    model = parse_model(join_lines(lines, path.name), path.name)
    if os.path.isfile(script := path.with_name(f"{path.stem}_steadystate.m")):
        raise InputError(
            f"{path.name}: Dynare would run {script.name}, which can set parameters, and zlbest "
            "runs no MATLAB; move its content to `steady_state_model` or `initval`, and remove it"
        )
    if model.notice:
        warnings.warn(f"{path.name}: {model.notice}", ZlbestWarning, stacklevel=2)
    return model


@functools.lru_cache(maxsize=32)
def parse_model(text: str, file: str) -> Model:
    """The model in `text`, which may include no file.

    The same text gives the same object, which keeps its kernels.
    """
    earlier, edit = split_edit(text)
    if edit is not None:
        return apply_edit(parse_model(earlier, file), edit)
    return Reader(expand(text, file), file).read(text)


def edit_model(model: Model, edit: str) -> Model:
    """The model after one of the changes in `zlbest.model.edits`."""
    return parse_model(add_edit(model.text, edit), f"{model.name}.mod")


# A model travels as its text, so a worker compiles it once however many tasks carry it.
copyreg.pickle(Model, lambda model: (parse_model, (model.text, f"{model.name}.mod")))
