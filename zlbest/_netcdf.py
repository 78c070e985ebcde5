"""A versioned NetCDF file of named arrays and a JSON header, with a checksum over both."""

import hashlib
import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from zlbest import _seal
from zlbest._arrays import Arrays
from zlbest._files import read_whole, require_version, write_files
from zlbest.errors import InputError


def checksum_of(header: str, arrays: Arrays) -> str:
    digest = hashlib.sha256(header.encode())
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].shape}".encode())
        digest.update(arrays[name].astype("<f8").tobytes())
    return digest.hexdigest()


def write(path: Path, kind: str, version: int, header: dict[str, Any], arrays: Arrays) -> None:
    import xarray as xr

    text = json.dumps(header)
    variables = {
        name: ([f"{name}.axis{k}" for k in range(array.ndim)], array)
        for name, array in arrays.items()
    }
    attributes = {
        "zlbest": kind,
        "format_version": version,
        "header": text,
        "sha256": checksum_of(text, arrays),
    }
    write_files({path: image(xr.Dataset(variables, attrs=attributes))})


def image(content: Any) -> bytes:
    """The file for an xarray Dataset or DataTree.

    It is built in memory, since HDF5 crashes the interpreter when the disk is full.
    """
    file = io.BytesIO()
    content.to_netcdf(file, engine="h5netcdf")
    return _seal.sealed(file.getvalue())


def read(path: Path, kind: str, newest: int) -> tuple[dict[str, Any], Arrays]:
    """The header, with the file's `format_version` added, and the arrays."""
    import xarray as xr

    if not path.is_file():
        raise InputError(f"{path} does not exist")
    try:
        with xr.open_dataset(_seal.opened(read_whole(path)), engine="h5netcdf") as stored:
            if stored.attrs.get("zlbest") != kind:
                raise InputError(f"{path} is not a zlbest {kind}")
            require_version(path, version := stored.attrs["format_version"], newest)
            text, checksum = stored.attrs["header"], stored.attrs["sha256"]
            arrays = {str(name): np.array(item, order="C") for name, item in stored.items()}
        if checksum_of(text, arrays) != checksum:
            raise ValueError("its checksum is wrong")
        return json.loads(text) | {"format_version": int(version)}, arrays
    except (InputError, MemoryError):
        raise
    except Exception as problem:  # a damaged file raises nearly any kind inside the HDF5 libraries
        raise InputError(f"{path} is damaged or is not a zlbest {kind} ({problem})") from None
