"""Dynare's answers for .mod files, as each model stands at its file's first computing command.

Dynare runs the MATLAB in a file, so give this only files that you trust. It works on a copy of
each file's folder.
"""

import hashlib
import json
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

MATLAB = "/usr/lib/dynare/matlab"
SECONDS = 120
_BATCH = 10
_COMPUTING = re.compile(
    r"^(?:(?P<foresight>perfect_foresight_solver;)|(?P<occbin>.*= occbin\.solver\(.*)"
    r"|.*\b(?:stoch_simul|dynare_estimation|extended_path|dynare_identification|osr"
    r"|evaluate_smoother|discretionary_policy|dynare_sensitivity|mom\.run)\(.*"
    r"|oo_\.time = toc\(tic0\);)",
    re.MULTILINE,
)
_SCRIPT = "addpath('{matlab}', '{here}'); dynare_config; dynare_batch({{{jobs}}}, {seconds})"


def answers(paths: Sequence[Path], cache: Path) -> list[dict[str, Any]]:
    """For each file, the fields that dynare_answer.m writes, or `failure`. Each is run once."""
    cache.mkdir(parents=True, exist_ok=True)
    missing = [path for path in paths if not _stored(path, cache).exists()]
    for start in range(0, len(missing), _BATCH):
        _run(missing[start : start + _BATCH], cache)
    return [json.loads(_stored(path, cache).read_text()) for path in paths]


def preprocess(path: Path) -> str | None:
    """Run Dynare's preprocessor, which writes beside the file, and give its complaint, if any."""
    command = ["dynare-preprocessor", path.name, "nograph", "nointeractive", "nostrict"]
    try:
        done = subprocess.run(command, cwd=path.parent, capture_output=True, timeout=SECONDS)
    except subprocess.TimeoutExpired:
        return f"no answer in {SECONDS} s"
    output = (done.stdout + done.stderr).decode(errors="replace")
    return [*re.findall(r"ERROR.*", output), output[-200:]][0] if done.returncode else None


def _stored(path: Path, cache: Path) -> Path:
    digest = hashlib.sha256(path.parent.name.encode() + path.read_bytes()).hexdigest()[:12]
    return cache / f"{path.stem}-{digest}.json"


def _run(paths: Sequence[Path], cache: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch) / str(k) for k in range(len(paths))]
        jobs = []
        for path, folder in zip(paths, folders, strict=True):
            shutil.copytree(path.parent, folder)
            (folder / f"{path.stem}.m").unlink(missing_ok=True)  # the output of an older Dynare
            if (complaint := preprocess(folder / path.name)) is not None:
                (folder / "failure.txt").write_text(complaint)
                continue
            driver = folder / f"+{path.stem}" / "driver.m"
            driver.write_text(_COMPUTING.sub(_stop, driver.read_text("latin-1")), "latin-1")
            jobs.append(f"'{folder}', '{path.stem}'")
        script = _SCRIPT.format(
            matlab=MATLAB, here=Path(__file__).parent, jobs="; ".join(jobs), seconds=SECONDS
        )
        command = ["octave-cli", "--norc", "--eval", script]
        subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, check=True)
        for path, folder in zip(paths, folders, strict=True):
            _stored(path, cache).write_text(json.dumps(_found(folder)))


def _found(folder: Path) -> dict[str, Any]:
    if (answer := folder / "answer.json").exists():
        return json.loads(answer.read_text("latin-1"))
    failure = folder / "failure.txt"
    return {"failure": failure.read_text("latin-1") if failure.exists() else "no answer in time"}


def _stop(command: re.Match[str]) -> str:
    if command.lastgroup:
        return f"{command[0]}\ndynare_answer('{command.lastgroup}');"
    return f"dynare_answer('model');\n{command[0]}"
