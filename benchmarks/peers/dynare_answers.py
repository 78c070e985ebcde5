"""Dynare's answers for .mod files, after each of their commands.

Dynare runs the MATLAB in a file, so give this only files that you trust. It works on a copy of
each file's folder. An estimation neither searches nor samples, and nothing is drawn.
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

import numpy as np

MATLAB = "/usr/lib/dynare/matlab"
SECONDS = 40
_BATCH = 50
_COMMANDS = {
    "steady": r"steady",
    "perfect_foresight_solver": r"perfect_foresight_solver",
    "occbin_solver": r"oo_ ?= occbin\.solver\(.*\)",
    "stoch_simul": r"\[.*\] *= *(?:stoch_simul|discretionary_policy)\(.*\)",
    "forecast": r"\[oo_.forecast,info\] = dyn_forecast\(.*\)",
    "conditional_forecast": r"imcforecast\(.*\)",
    "estimation": r"oo_recursive_=dynare_estimation\(.*\)",
    "calib_smoother": r"\[oo_, M_, options_, bayestopt_\] = evaluate_smoother\(.*\)",
    "shock_decomposition": r"oo_ = shock_decomposition\(.*\)",
    "extended_path": r"extended_path\(.*\)",
}
_BEFORE = {
    "stoch_simul": "options_.replic = 1; options_.simul_replic = 1;",
    "conditional_forecast": "options_cond_fcst_.replic = 2;",
    "estimation": "options_.mode_compute = 0; options_.mh_replic = 0; options_.load_mh_file = 0; "
    "options_.cova_compute = 0; options_.mode_check.status = 0; options_.plot_priors = 0;",
}
# By default Dynare's paths have residuals of 1e-5, and its Kalman filter keeps the gain for good
# once two in a row are alike. With a lag of two quarters and none of one, that comes too soon.
_TIGHT = "options_.dynatol.f = 1e-8; options_.dynatol.x = 1e-8; options_.riccati_tol = 0;"
_SILENT = """figure plot subplot title xlabel ylabel legend hold axis xlim ylim grid print saveas
close get set gca gcf bar area line text orient suptitle sgtitle box drawnow rplot hline vline
dyn_figure dyn_saveas dyn_waitbar dyn_waitbar_close plot_shock_decomposition dynare_identification
plot_icforecast collect_latex_files system unix dos urlread urlwrite webread
websave pause input keyboard"""
_NOTHING = "function varargout = {}(varargin)\nvarargout = num2cell(zeros(1, nargout));\nend\n"
_LIKELIHOOD = """function results = initial_estimation_checks(objective, point, data, info, ...
    model, estimated, options, priors, limits, results)
[cost, failure] = feval(objective, point, data, info, options, model, estimated, priors, ...
    limits, results);
if failure(1), error('the likelihood failed with code %d', failure(1)); end
prior = priordens(point, priors.pshape, priors.p6, priors.p7, priors.p3, priors.p4);
global likelihood_
likelihood_ = -cost - prior;
end
"""
_WARM_UP = """var x y; varexo e; parameters r; r = 0.5;
model; x = r*x(-1) + e; y = 0.5*y(+1) + exp(x); end;
steady; check; shocks; var e = 1; end; stoch_simul(order=1, irf=2);
"""


def answers(paths: Sequence[Path], cache: Path, arrays: bool = True) -> list[dict[str, Any]]:
    """For each file, its `commands` and the `failure` that ended it, if any. Each is run once."""
    cache.mkdir(parents=True, exist_ok=True)
    missing = [path for path in paths if not _stored(path, cache).exists()]
    for start in range(0, len(missing), _BATCH):
        _run(missing[start : start + _BATCH], cache)
    hook = as_array if arrays else None
    return [json.loads(_stored(path, cache).read_text(), object_hook=hook) for path in paths]


def preprocess(path: Path) -> str | None:
    """Run Dynare's preprocessor, which writes beside the file, and give its complaint, if any."""
    command = ["dynare-preprocessor", path.name, "nograph", "nointeractive", "nostrict"]
    try:
        done = subprocess.run(
            [*command, "noclearall"], cwd=path.parent, capture_output=True, timeout=SECONDS
        )
    except subprocess.TimeoutExpired:
        return f"no answer in {SECONDS} s"
    output = (done.stdout + done.stderr).decode(errors="replace")
    return [*re.findall(r"ERROR.*", output), output[-200:]][0] if done.returncode else None


def as_array(item: dict[str, Any]) -> Any:
    """The numbers that dynare_answer.m wrote as text, for `json.loads`."""
    if item.keys() != {"shape", "numbers"}:
        return item
    numbers = np.array(item["numbers"].replace("NA ", "nan ").split(), float)
    return numbers.reshape(item["shape"], order="F")


def _stored(path: Path, cache: Path) -> Path:
    digest = hashlib.sha256(path.parent.name.encode() + path.read_bytes()).hexdigest()[:12]
    return cache / f"{path.stem}-{digest}.json"


def _prepared(path: Path) -> bool:
    """Write the driver of a file in a scratch folder, with a call after each command."""
    path.with_suffix(".m").unlink(missing_ok=True)  # the output of an older Dynare
    if (complaint := preprocess(path)) is not None:
        (path.parent / "outcome.txt").write_text(complaint)
        return False
    driver = path.parent / f"+{path.stem}" / "driver.m"
    text = driver.read_text("latin-1").partition("oo_.time = toc(tic0);")[0]
    text = text.replace("global_initialization;", f"global_initialization; {_TIGHT}", 1)
    for name, pattern in _COMMANDS.items():
        after = rf"{_BEFORE.get(name, '')} \1; dynare_answer('{name}');"
        text = re.sub(rf"(?m)(?:^|(?<=;))[ \t]*({pattern}) *;", after, text)
    driver.write_text(text, "latin-1")
    return True


def _run(paths: Sequence[Path], cache: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (stand_ins := scratch / "stand_ins").mkdir()
        for function in _SILENT.split():
            (stand_ins / f"{function}.m").write_text(_NOTHING.format(function))
        (stand_ins / "initial_estimation_checks.m").write_text(_LIKELIHOOD)
        # With no random shocks, the mean of a conditional forecast is exact.
        conditional = Path(MATLAB, "imcforecast.m").read_text("latin-1").replace("randn(", "zeros(")
        (stand_ins / "imcforecast.m").write_text(conditional, "latin-1")
        (first := scratch / "first" / "warm_up.mod").parent.mkdir()
        first.write_text(_WARM_UP)
        copies = [scratch / str(k) / path.name for k, path in enumerate(paths)]
        for path, copy in zip(paths, copies, strict=True):
            shutil.copytree(path.parent, copy.parent)
        jobs = "; ".join(f"'{p.parent}', '{p.stem}'" for p in (first, *copies) if _prepared(p))
        script = f"addpath('{MATLAB}', '{Path(__file__).parent}'); dynare_config; "
        script += f"addpath('{stand_ins}'); dynare_batch({{{jobs}}}, {SECONDS})"
        command = ["octave-cli", "--norc", "--eval", script]
        subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, check=True)
        for path, copy in zip(paths, copies, strict=True):
            _stored(path, cache).write_text(json.dumps(_found(copy.parent)))


def _found(folder: Path) -> dict[str, Any]:
    lines, outcome = folder / "answers.jsonl", folder / "outcome.txt"
    rows = lines.read_text("latin-1").split("\n")[:-1] if lines.exists() else []
    failure = outcome.read_text("latin-1") if outcome.exists() else f"no end in {SECONDS} s"
    return {"commands": [*map(json.loads, rows)], "failure": failure}
