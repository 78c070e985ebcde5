"""What the contests share: timing, and running a peer in an environment of its own."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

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
