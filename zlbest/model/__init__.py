"""Model files: grammar, symbolic form and code generation."""

import functools
import os
from pathlib import Path

from zlbest._paths import find_file, read_text
from zlbest.model.model import Model
from zlbest.model.reader import Reader

__all__ = ["Model", "load_model"]


def load_model(source: str | os.PathLike[str] | Model) -> Model:
    """Read a model from a Dynare .mod file, or a bundled one by name (such as "as2013")."""
    if isinstance(source, Model):
        return source
    path = find_file(source, "model", Path(__file__).parent, ".mod")
    return parse_model(read_text(path), path.name)


@functools.lru_cache(maxsize=32)
def parse_model(text: str, file: str) -> Model:
    """The model in `text`. The same text gives the same object, which keeps its kernels."""
    return Reader(text, file).read(Path(file).stem)
