"""Compare `zlbest run` with Dynare on .mod files, unedited, after every command.

    python benchmarks/against_dynare.py FOLDER_OR_FILE... [--cache FOLDER] [--json FILE]

On both sides an estimation stops at the likelihood of its starting values. The exit status is 1 if
a file crashes, or differs with no notice. Dynare runs the MATLAB in a file, so use only files that
you trust.
"""

import argparse
import json
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import TimeoutError as NoAnswer
from pathlib import Path
from typing import Any

import loky
import numpy as np
from peers.dynare_answers import answers

import zlbest
from zlbest._warnings import held_warnings
from zlbest.model import read_file
from zlbest.model.dynare.walk import Walk
from zlbest.modfile.context import Context
from zlbest.modfile.running import attempts
from zlbest.report.documents import dumps

SECONDS = 90
# Dynare accepts a steady state with residuals of 1e-5, which leaves about four digits.
TOLERANCE = 1e-3
COMPARED = ("steady", "perfect_foresight_solver", "occbin_solver", "stoch_simul", "forecast")
COMPARED += ("estimation", "calib_smoother", "shock_decomposition", "extended_path")
COMPARED += ("conditional_forecast",)
_AT_THE_START = {"mode_compute": "0", "mh_replic": "0", "load_mh_file": "0"}
_ITS_OWN = re.compile("no path|no member")  # Dynare went on after this command had failed
_EXCUSE = re.compile("Dynare|not applied|has the wrong")
# Dynare's side gives the population's moments too, and a notice of bands excuses only those.
_BANDS = "bands are narrower"
_NO_EXCUSE = re.compile(f"moments of the population|as in Dynare|{_BANDS}")


def _gap(ours: Any, theirs: Any, least: float | None = None) -> float:
    """The largest difference, relative to its row's size or to a hundredth of the median size."""
    ours = np.array(ours, float).reshape(len(ours), -1)
    theirs = np.reshape(theirs, (len(ours), -1))
    if ours.shape != theirs.shape:
        return np.inf
    sizes = np.abs(np.nan_to_num(theirs)).max(axis=1, keepdims=True, initial=0.0)
    if least is None:
        least = 0.01 * np.median(sizes[sizes > 1e-7]) if (sizes > 1e-7).any() else 1.0
    # Where either side has no figure, as for a unit root, there is nothing to mistake.
    return float(np.nan_to_num(np.abs(ours - theirs) / np.maximum(sizes, least)).max(initial=0.0))


def _statistics(ours: dict[str, Any], theirs: dict[str, Any]) -> Iterator[tuple[str, float]]:
    names, shocks = list(ours["sd"]), theirs["shocks"]
    rows = [theirs["variables"].index(name) for name in names]
    covariance = theirs["covariance"][np.ix_(rows, rows)]
    sd = np.sqrt(np.abs(covariance.diagonal()))
    yield "mean", _gap([*ours["mean"].values()], theirs["mean"][rows], 1.0)
    yield "sd", _gap([*ours["sd"].values()], sd)
    # Dynare takes covariances under 1e-12 for zero, and adds 1e-14 to each shock's variance.
    moving = [k for k, size in enumerate(sd) if size > max(1e-4, 1e-6 * np.nanmax([0, *sd]))]
    names, rows, at = [names[k] for k in moving], [rows[k] for k in moving], np.ix_(moving, moving)
    if names:
        correlation = [[ours["correlation"][a][b] for b in names] for a in names]
        yield "correlation", _gap(correlation, covariance[at] / np.outer(*[sd[moving]] * 2), 1.0)
        if "autocorrelation" in theirs:
            lagged = [ours["autocorrelation"][name] for name in names]
            yield "autocorrelation", _gap(lagged, theirs["autocorrelation"][rows], 1.0)
        if (shares := theirs["variance_decomposition"]).size:
            own = [[ours["variance_decomposition"][n][e] for e in shocks] for n in names]
            yield "variance decomposition", _gap(own, shares[rows], 100.0)
        if (shares := theirs["conditional"]).size:
            tables = ours["conditional_variance_decomposition"].values()
            own = [[[table[n][e] for e in shocks] for table in tables] for n in names]
            yield "conditional decomposition", _gap(own, shares[rows], 100.0)
    responses = np.atleast_3d(theirs["irf"])
    for shock, paths in ours["irf"].items():
        rows = [theirs["variables"].index(name) for name in paths]
        own = [path[: responses.shape[1]] for path in paths.values()]
        yield f"irf to {shock}", _gap(own, responses[rows, :, shocks.index(shock)])


def gaps(ours: dict[str, Any], theirs: dict[str, Any]) -> Iterator[tuple[str, float]]:
    """Between the JSON of one command and what dynare_answer.m wrote after it."""
    names = theirs["variables"]
    if "covariance" in theirs:
        yield from _statistics(ours, theirs)
    elif "upper" in theirs:
        for side in ("mean", "upper"):
            yield side, _gap([ours["forecast"][side][name] for name in names], theirs[side], 1.0)
    elif "unconditional" in theirs:
        for side in ("forecast", "unconditional"):
            yield side, _gap([ours[side]["mean"][name] for name in names], theirs[side], 1.0)
    elif "parts" in theirs:
        parts = ours["shock_decomposition"]
        own = [[*table.values()] for table in parts.values()]
        yield "parts", _gap(own, theirs["parts"][[names.index(name) for name in parts]])
    elif "log_likelihood" in theirs:
        yield "log-likelihood", abs(ours["log_likelihood"] - theirs["log_likelihood"].item())
    for key in {"steady_state", "path", "smoothed"} & theirs.keys():
        least = 1.0 if key == "steady_state" else None
        yield key, _gap([ours[key][name] for name in names], theirs[key], least)


def _commands(path: Path, most: int) -> list[dict[str, Any]]:
    """Those of the kinds that are compared, as far as Dynare came."""
    context = Context(Walk(read_file(path, None, tied=True), {}), _AT_THE_START, bounds=False)
    found: list[dict[str, Any]] = []
    for attempt in attempts(context):
        name = attempt.command.name.replace(
            "simul", "perfect_foresight_solver", "_" not in attempt.command.name
        )
        if name in ("ramsey_policy", "discretionary_policy", "osr"):
            name = "stoch_simul"
        if name in COMPARED:
            found.append(json.loads(dumps(attempt.document() | {"command": name})))
        if len(found) == most:
            break
    return found


def compare(path: Path, answer: dict[str, Any], tolerance: float = TOLERANCE) -> dict[str, Any]:
    """The verdict on one file, with a note and zlbest's notices."""
    theirs = answer["commands"]
    row: dict[str, Any] = {"file": str(path), "compared": 0, "dynare": answer["failure"]}
    if not any(item["command"] != "steady" for item in theirs) and answer["failure"]:
        return row | {"verdict": "Dynare gives no result", "note": answer["failure"]}
    with held_warnings() as notices:
        try:
            ours = _commands(path, len(theirs))
        except zlbest.ZlbestError as refusal:
            return row | {"verdict": "refused", "note": str(refusal)}
        except Exception as crash:  # a fault of ours, which must not stop the comparison
            return row | {"verdict": "crashed", "note": repr(crash)}
    row["notices"], worst, refused = list(dict.fromkeys(notices)), (0.0, ""), []
    for own, other in zip(ours, theirs, strict=False):
        where = f"{own['command']} on line {own['line']}"
        if not own["carried_out"]:
            refused += [f"{where}: {own['reason']}"] * (
                not _ITS_OWN.search(other.get("failure", ""))
            )
        elif own["command"] != other["command"]:
            worst = np.inf, f"{where} stands where Dynare has {other['command']}"
            break
        elif "failure" not in other and (found := list(gaps(own, other))):
            row["compared"] += 1
            if any(_BANDS in item for item in notices):
                row["bands differ"] = any(gap > tolerance for name, gap in found if name == "upper")
                found = [(name, gap) for name, gap in found if name != "upper"]
            worst = max([worst, *((gap, f"{where}: {name} {gap:.0e}") for name, gap in found)])
    if len(ours) < len(theirs) and not refused:
        worst = np.inf, f"{len(ours)} commands, where Dynare has {len(theirs)}"
    if worst[0] > tolerance:
        is_told = any(_EXCUSE.search(item) and not _NO_EXCUSE.search(item) for item in notices)
        return row | {
            "verdict": "differs, with a notice" if is_told else "differs",
            "note": worst[1],
        }
    if refused:
        return row | {"verdict": "refused", "note": refused[0]}
    if row.get("bands differ"):
        return row | {"verdict": "differs, with a notice", "note": "the bands of a forecast"}
    return row | {"verdict": "agrees" if row["compared"] else "works", "note": worst[1]}


def compare_all(
    paths: Sequence[Path], cache: Path | None, tolerance: float
) -> list[dict[str, Any]]:
    """Print a line for each file, and then the counts."""
    with tempfile.TemporaryDirectory() as scratch:
        theirs = answers(paths, cache or Path(scratch))
    rows = []
    for path, answer in zip(paths, theirs, strict=True):
        worker = loky.get_reusable_executor(1, timeout=600)
        try:
            row = worker.submit(compare, path, answer, tolerance).result(SECONDS)
        except NoAnswer:
            worker.shutdown(kill_workers=True)
            row = {"file": str(path), "verdict": "too slow", "note": f"over {SECONDS} s"}
        rows.append(row)
        print(f"{path.name}: {row['verdict']}: {' '.join(row['note'].split())[:240]}", flush=True)
    for verdict, count in Counter(row["verdict"] for row in rows).most_common():
        print(f"{count:4} {verdict}")
    print(f"{sum(row.get('compared', 0) for row in rows)} commands were compared.")
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], fromfile_prefix_chars="@")
    parser.add_argument("places", nargs="+", type=Path)
    parser.add_argument("--cache", type=Path, help="where Dynare's answers are kept")
    parser.add_argument("--json", type=Path, help="a file for every row")
    given = parser.parse_args()
    paths = [p for at in given.places for p in (sorted(at.rglob("*.mod")) if at.is_dir() else [at])]
    rows = compare_all(paths, given.cache, TOLERANCE)
    if given.json:
        given.json.write_text(json.dumps(rows, indent=1))
    return any(row["verdict"] in ("differs", "crashed") for row in rows)


if __name__ == "__main__":
    sys.exit(main())
