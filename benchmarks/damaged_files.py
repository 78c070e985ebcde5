"""Damage each kind of stored file in 200 seeded ways, and count what becomes of them.

    python benchmarks/damaged_files.py [FILE ...]

The tests do this for today's formats. Older NetCDF files are read by a process of their own, so
their sweep takes minutes, and is the default here.
"""

import dataclasses
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import zlbest
from zlbest._arrays import flatten
from zlbest.estimation.sampling.checkpoint import describe

STORED = Path(__file__).parents[1] / "tests" / "stored" / "format_2"


def damaged(content: bytes, count: int = 200) -> Iterator[bytes]:
    """In turn: a flipped bit, a zeroed block, a sector of noise, and a lost end."""
    generator = np.random.default_rng(0)
    for k in range(count):
        copy, at = bytearray(content), int(generator.integers(len(content)))
        if k % 4 == 0:
            copy[at] ^= 1 << int(generator.integers(8))
        elif k % 4 == 3:
            del copy[at:]
        else:
            size = 4096 if k % 4 == 1 else 512
            block = slice(at - at % size, at - at % size + size)
            copy[block] = (bytes if k % 4 == 1 else generator.bytes)(len(copy[block]))
        yield bytes(copy)


def held(path: Path) -> dict[str, Any]:
    """All that a posterior, a checkpoint or a solution holds."""
    if path.name.startswith(("posterior", "checkpoint")):
        posterior = zlbest.load_posterior(path)
        arrays = flatten(dataclasses.replace(posterior, target=describe(posterior.target)))
    else:
        solution = zlbest.load_solution(path)
        arrays = {"text": np.array(solution.model.text), "path": solution.step.constants}
    return {name: x.tolist() if x.dtype == object else x.tobytes() for name, x in arrays.items()}


def sweep(path: Path, read: Callable[[Path], Any] = held) -> tuple[Counter[str], float]:
    """How many were "refused", "unchanged" and "changed", and the seconds of the slowest."""
    whole, fates, slowest = read(path), Counter[str](), 0.0
    with tempfile.TemporaryDirectory() as folder:
        for content in damaged(path.read_bytes()):
            (copy := Path(folder, path.name)).write_bytes(content)
            began = time.monotonic()
            try:
                fates["unchanged" if read(copy) == whole else "changed"] += 1
            except zlbest.InputError:
                fates["refused"] += 1
            slowest = max(slowest, time.monotonic() - began)
    return fates, slowest


if __name__ == "__main__":
    for file in [*map(Path, sys.argv[1:])] or [STORED / "posterior.nc", STORED / "solution.nc"]:
        found, seconds = sweep(file)
        print(f"{file.name}: {dict(found)}; the slowest took {seconds:.1f} s", flush=True)
