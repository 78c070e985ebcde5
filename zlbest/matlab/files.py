"""The variables in a .mat file, and the numbers in a text file that MATLAB would `load`.

SciPy's reader of MATLAB's usual format unpacks without limit and can crash the process on a damaged
file, so that format is read here, after "MAT-File Format" (MathWorks), chapter 1.
"""

import io
import math
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from zlbest.errors import InputError

MAX_FILE_BYTES = 10_000_000
MAX_UNPACKED_BYTES = 50_000_000
MAX_CELLS = 2_000_000
MAX_ARRAYS = 100_000

_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8", 17: "u2", 18: "u4"}
_COMPRESSED, _UTF8 = 15, 16
_CELL, _STRUCT, _CHARACTERS, _NUMERIC, _OPAQUE = 1, 2, 4, range(6, 16), 17
_COMPLEX = 0x800
_SAVE_AGAIN = "Save the series alone, with save -v7."


def read_mat(path: Path) -> dict[str, Any]:
    """The variables of a .mat file; see `mat_variables`."""
    return mat_variables(_content(path), str(path))


def read_numbers(path: Path) -> np.ndarray:
    """A text file of numbers, as a matrix."""
    return text_numbers(_content(path), path)


def text_numbers(content: bytes, path: Path | str) -> np.ndarray:
    """The matrix in the `content` of the text file `path`."""
    rows: list[list[float]] = []
    text = content.decode("utf-8-sig", errors="replace")
    for number, line in enumerate(text.splitlines(), start=1):
        if items := re.sub("[,;]", " ", re.split("[%#]", line)[0]).split():
            try:
                rows.append([float(item) for item in items])
            except ValueError:
                raise InputError(f"{path}, line {number}: expected only numbers.") from None
            if len(items) != len(rows[0]):
                raise InputError(f"{path}, line {number}: expected {len(rows[0])} numbers.")
    return np.array(rows, ndmin=2)


def _content(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES / 1e6:.0f} MB.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def mat_variables(content: bytes, origin: str) -> dict[str, Any]:
    """The variables in the bytes of a .mat file.

    Numbers are float arrays of two or more dimensions, a row of characters is a str, several rows
    and cells are object arrays, and a single structure is a dict. Anything else is None.
    """
    if content.startswith(b"version https://git-lfs"):
        raise InputError(f"{origin} is a Git LFS pointer, not the data. Run git lfs pull.")
    if content.startswith((b"# Created by Octave", b"Octave-1")):
        raise InputError(f"{origin} is in Octave's own format. {_SAVE_AGAIN}")
    try:
        if content.startswith(b"MATLAB 7.3"):
            return _version_7_3(content)
        if 0 in content[:4]:
            return _version_4(content)
        return _Version5({b"IM": "<", b"MI": ">"}[content[126:128]]).variables(content[128:])
    except _TooLarge:
        raise InputError(
            f"{origin} unpacks to more than the limit of {MAX_CELLS:,} numbers, {MAX_ARRAYS:,} "
            f"arrays or {MAX_UNPACKED_BYTES / 1e6:.0f} MB. {_SAVE_AGAIN}"
        ) from None
    except Exception:  # A damaged file can break any step, in any way.
        raise InputError(f"{origin} is damaged, or is not a .mat file. {_SAVE_AGAIN}") from None


class _TooLarge(Exception):
    pass


class _Version5:
    """The format of MATLAB 5 to 7: nested elements, each a type, a length and its bytes."""

    def __init__(self, byte_order: str) -> None:
        self.order, self.unpacked, self.cells, self.arrays = byte_order, 0, 0, 0

    def variables(self, content: bytes) -> dict[str, Any]:
        found = {}
        for kind, body in self._elements(memoryview(content)):
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                whole = stream.decompress(body, MAX_UNPACKED_BYTES - self.unpacked + 1)
                self.unpacked += len(whole)
                if self.unpacked > MAX_UNPACKED_BYTES:
                    raise _TooLarge
                if not stream.eof:
                    raise EOFError
                _, body = next(self._elements(memoryview(whole)))
            name, value = self._array(body)
            found[name] = value
        return {name: value for name, value in found.items() if name}

    def _elements(self, content: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(content):
            kind, size = struct.unpack_from(f"{self.order}II", content, at)
            if kind >> 16:  # Up to four bytes share the eight of their tag.
                yield kind & 0xFFFF, content[at + 4 : at + 4 + (kind >> 16)]
                size = 0
            elif at + 8 + size > len(content):
                raise EOFError
            else:
                yield kind, content[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _numbers(self, element: tuple[int, memoryview]) -> np.ndarray:
        return np.frombuffer(element[1], self.order + _NUMBER_TYPES[element[0]])

    def _array(self, content: memoryview) -> tuple[str, Any]:
        if not content:
            return "", np.zeros((0, 0))
        parts = self._elements(content)
        flags = int(self._numbers(next(parts))[0])
        kind = flags & 0xFF
        shape = [1, 1] if kind == _OPAQUE else self._numbers(next(parts)).tolist()
        name, count = bytes(next(parts)[1]).decode("latin-1"), math.prod(shape)
        if flags & _COMPLEX or kind not in (_CELL, _STRUCT, _CHARACTERS, *_NUMERIC):
            return name, None
        if len(shape) < 2 or min(shape) < 0:
            raise ValueError
        self.cells, self.arrays = self.cells + max(count, *shape), self.arrays + 1
        if self.cells > MAX_CELLS or self.arrays > MAX_ARRAYS:
            raise _TooLarge
        if kind == _CELL:
            values = np.fromiter((self._array(next(parts)[1])[1] for _ in range(count)), object)
            return name, values.reshape(shape, order="F")
        if kind == _STRUCT:
            return name, self._structure(parts) if count == 1 else None
        if kind == _CHARACTERS:
            return name, self._text(next(parts), shape[0]) if count else ""
        with np.errstate(invalid="ignore"):
            return name, self._numbers(next(parts)).reshape(shape, order="F").astype(float)

    def _structure(self, parts: Iterator[tuple[int, memoryview]]) -> dict[str, Any]:
        width, names = int(self._numbers(next(parts))[0]), bytes(next(parts)[1])
        return {
            names[at : at + width].split(b"\0")[0].decode("latin-1"): self._array(next(parts)[1])[1]
            for at in range(0, len(names), width or 1)
        }

    def _text(self, element: tuple[int, memoryview], rows: int) -> str | np.ndarray:
        if element[0] == _UTF8:
            text = bytes(element[1]).decode(errors="replace")
        else:
            text = "".join(map(chr, self._numbers(element).tolist()))
        if rows == 1:
            return text
        return np.array([[text[row::rows].rstrip()] for row in range(rows)], object)


def _version_4(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    if sum(math.prod(map(int, shape)) for _, shape, _ in whosmat(io.BytesIO(content))) > MAX_CELLS:
        raise _TooLarge
    return {name: _real(value) for name, value in loadmat(io.BytesIO(content)).items()}


def _version_7_3(content: bytes) -> dict[str, Any]:
    import h5py

    found: dict[str, Any] = {}
    cells = 0
    with h5py.File(io.BytesIO(content)) as file:
        for name in (name for name in file if not name.startswith("#")):
            found[name] = None
            if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                continue
            item = file[name]
            if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
                continue
            if (cells := cells + item.size) > MAX_CELLS:
                raise _TooLarge
            if item.dtype.kind not in "fiu" or "MATLAB_empty" in item.attrs:
                continue
            if item.attrs.get("MATLAB_class") == b"char":
                found[name] = "".join(map(chr, item[()].T.ravel().tolist()))
            elif "MATLAB_object_decode" not in item.attrs:
                found[name] = _real(item[()].T)
    return found


def _real(value: object) -> np.ndarray | None:
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        return np.atleast_2d(value).astype(float)
    return None
