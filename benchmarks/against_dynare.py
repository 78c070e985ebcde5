"""Compare zlbest with Dynare on .mod files, unedited.

    python benchmarks/against_dynare.py FOLDER_OR_FILE... [--cache FOLDER] [--json FILE]

Each file is checked and then solved by its default method, or simulated if it has a scenario. Its
steady state, first-order standard deviations or path are compared with Dynare's. The exit status
is 1 if any differ or crash. Dynare runs the MATLAB in a file, so use only files you trust.
"""

import argparse
import json
import sys
import tempfile
import time
import warnings
from collections import Counter
from concurrent.futures import TimeoutError as NoAnswer
from pathlib import Path
from typing import Any

import loky
import numpy as np
from peers.dynare_answers import answers

import zlbest
from zlbest.solvers.check import inspect_model

SECONDS = 180
# Dynare's solvers stop at residuals of 1e-5, which leaves about four digits.
TOLERANCE = 1e-3
_QUARTERS = 12  # of the forecast errors that dynare_answer.m gives


def _numbers(text: str) -> np.ndarray:
    return np.array(text.split(), float)


def _gap(ours: np.ndarray, theirs: np.ndarray) -> float:
    """The largest difference, relative to the variable's size or to a hundredth of the median."""
    sizes = np.abs(np.atleast_2d(theirs)).max(axis=0)
    least = 0.01 * np.median(sizes[sizes > 1e-10]) if (sizes > 1e-10).any() else 1.0
    return float(np.nan_to_num(np.abs(ours - theirs) / np.maximum(sizes, least), nan=np.inf).max())


def _local_gaps(model: zlbest.Model, answer: dict[str, Any]) -> dict[str, float]:
    linear = zlbest.solve(model, method="first-order").linear
    rows = [model.variables.index(name) for name in answer["variables"]]
    response, variance = linear.on_shocks, 0.0
    for _ in range(_QUARTERS):
        variance += (response[rows] ** 2).sum(axis=1)
        response = linear.on_states @ response[linear.rows]
    steady, sd = linear.steady[rows], _numbers(answer["sd"])
    # In logarithms, a deviation is relative to the steady state.
    steady, scale = (np.exp(steady),) * 2 if model.in_logs else (steady, np.ones(len(rows)))
    known = np.isfinite(sd) & np.isfinite(linear.sd[rows])
    return {
        "steady state": _gap(1 + steady, 1 + _numbers(answer["steady_state"])),
        "forecast sd": _gap(scale * np.sqrt(variance), _numbers(answer["forecast_sd"])),
        "sd": _gap((scale * linear.sd[rows])[known], sd[known]) if known.any() else 0.0,
    }


def _run(path: Path, answer: dict[str, Any], row: dict[str, Any]) -> None:
    began = time.perf_counter()
    try:
        report = inspect_model(model := zlbest.load_model(path), {})
    finally:
        row["check_seconds"] = time.perf_counter() - began
    row["bound"] = bool(model.bounds or model.constraints)
    if model.scenario is not None:
        result = zlbest.simulate(model)
        row["method"] = result.method
        if answer.get("converged"):
            theirs = _numbers(answer["path"]).reshape(-1, len(answer["variables"]))
            row["gaps"] = {"path": _gap(result.path[answer["variables"]].to_numpy(), theirs)}
        return
    solution = zlbest.solve(model)
    row["method"], _ = solution.method, solution.moments
    if not (report.methods and report.methods[solution.method].suitable):
        raise zlbest.InputError(f"`check` calls the default, {solution.method}, unsuitable")
    if "sd" in answer:
        row["gaps"] = _local_gaps(model, answer)


def compare(path: Path, answer: dict[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {"file": str(path), "dynare": answer.get("failure", "")}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            _run(path, answer, row)
        except zlbest.ZlbestError as refusal:
            return row | {"verdict": "refused", "note": str(refusal)}
        except Exception as crash:  # a fault of ours, which must not stop the comparison
            return row | {"verdict": "crashed", "note": repr(crash)}
    row["warnings"] = list(dict.fromkeys(str(item.message) for item in caught))
    if "gaps" not in row:
        return row | {"verdict": "works, and Dynare gives no answer", "note": row["dynare"]}
    name = max(row["gaps"], key=row["gaps"].get)
    verdict = "agrees" if row["gaps"][name] <= TOLERANCE else "differs"
    return row | {"verdict": verdict, "note": f"{name} {row['gaps'][name]:.0e}"}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("places", nargs="+", type=Path)
    parser.add_argument("--cache", type=Path, help="where Dynare's answers are kept")
    parser.add_argument("--json", type=Path, help="a file for every row")
    given = parser.parse_args()
    paths = [p for at in given.places for p in (sorted(at.rglob("*.mod")) if at.is_dir() else [at])]
    with tempfile.TemporaryDirectory() as scratch:
        theirs = answers(paths, given.cache or Path(scratch))
    rows = []
    for path, answer in zip(paths, theirs, strict=True):
        worker = loky.get_reusable_executor(1, timeout=600)
        try:
            row = worker.submit(compare, path, answer).result(SECONDS)
        except NoAnswer:
            worker.shutdown(kill_workers=True)
            row = {"file": str(path), "verdict": "too slow", "note": f"over {SECONDS} s"}
        rows.append(row)
        note = " ".join(row["note"].split())[:200]
        print(f"{path.name}: {row['verdict']} ({row.get('method', '-')}): {note}", flush=True)
    for verdict, count in Counter(row["verdict"] for row in rows).most_common():
        print(f"{count:4} {verdict}")
    print(f"The longest check took {max(row.get('check_seconds', 0) for row in rows):.1f} s.")
    if given.json:
        given.json.write_text(json.dumps(rows, indent=1))
    return any(row["verdict"] in ("differs", "crashed") for row in rows)


if __name__ == "__main__":
    sys.exit(main())
