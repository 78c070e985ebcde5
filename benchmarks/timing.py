"""What the contests share: timing, and running a peer in an environment of its own."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from zlbest.estimation.priors import choose_priors
from zlbest.estimation.search.start import FEWEST_PARTICLES
from zlbest.estimation.target import Specification, Target
from zlbest.filters.observations import Observations
from zlbest.filters.table import choose_filter

HERE = Path(__file__).resolve().parent
REQUIREMENTS = {
    "dolo": ["dolo==0.4.9.20", "pandas<2", "numpy<2"],
    "particles": ["particles==0.4", "numpy<2"],
    "pydsge": ["pydsge==0.2.6"],
}


def timed(function, repeats):
    """Seconds and the result, for each of `function(0)`, `function(1)` and so on."""
    runs = []
    for k in (0, *range(repeats)):  # the first call compiles
        began = time.perf_counter()
        result = function(k)
        runs.append((time.perf_counter() - began, result))
    return runs[1:]


def evaluations(model, data, equilibrium, method, anchored, repeats, **fixed):
    """The sampler's own evaluation, timed: prior, solution and likelihood.

    The anchor is 3% away in each parameter.
    """
    priors = choose_priors(model, {}, {})
    anchor = {n: model.parameters[n] * (1 + 0.03 * (-1) ** k) for k, n in enumerate(priors)}
    seen, kind = Observations.of(model, data, None), choose_filter(method, None)
    specification = Specification(
        model.text, model.name, equilibrium, method, 4, fixed, seen, anchor if anchored else None
    )
    point = np.array([prior.to_real(model.parameters[name]) for name, prior in priors.items()])
    return timed(
        lambda seed: Target(specification, priors, kind, FEWEST_PARTICLES, seed)(point)[1], repeats
    )


def report(name, runs):
    """Print and give the median time and the sd of (seconds, log-likelihood) pairs."""
    seconds, logs = np.array(runs).T
    median, sd = np.median(seconds), logs.std(ddof=1)
    print(f"  {name}: {median:.3g} s, log-likelihood {logs.mean():.2f}, sd {sd:.2f}")
    return median, sd


def ask(peer, task):
    home = HERE.parent / ".peers" / peer
    python = home / "bin" / "python"
    if not (home / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *REQUIREMENTS[peer]], check=True)
        (home / "installed").touch()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "task.json").write_text(json.dumps(task, default=np.ndarray.tolist))
        driver = HERE / "peers" / f"{peer}_driver.py"
        subprocess.run([python, "-W", "ignore", driver, "task.json"], cwd=folder, check=True)
        return json.loads(Path(folder, "answer.json").read_text())
