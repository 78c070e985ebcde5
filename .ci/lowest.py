"""Install the wheel beside the lowest version of each dependency, and use it from elsewhere."""

import json
import math
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SAMPLE = ("--sample", "1984Q1:2007Q4")
RECIPE = """
model = "as2013"
[estimate]
sample = "1990Q1:2007Q4"
method = "first-order"
steps = 8
[solve]
[filter]
sample = "2007Q1:2011Q4"
particles = 500
smooth = true
[multipliers]
"""
STORAGE = """
import zlbest
zlbest.solve("as2013").save("solution.nc")
zlbest.load_solution("solution.nc").simulate(4)
zlbest.load_posterior("study").to_arviz()
"""


def lowest_pins() -> list[str]:
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return [re.sub(r">=([^,]+).*", r"==\1", requirement) for requirement in declared]


def require_near(name: str, found: float, expected: float, tolerance: float) -> None:
    print(f"lowest versions, {name}: {found:.4f}")
    if not math.isclose(found, expected, abs_tol=tolerance):
        sys.exit(f"it should be {expected}")


def main(folder: Path) -> None:
    venv.create(folder / "venv", with_pip=True)
    python = folder / "venv" / ("Scripts" if os.name == "nt" else "bin") / "python"
    environment = os.environ | {"ZLBEST_CACHE": str(folder / "cache"), "PYTHONPATH": ""}

    def run(*arguments: object) -> str:
        command = [python, *map(str, arguments)]
        return subprocess.check_output(command, cwd=folder, env=environment, text=True)

    def zlbest(*arguments: str) -> dict:
        return json.loads(run("-m", "zlbest", *arguments, "--json"))

    run("-m", "pip", "install", "--quiet", "--disable-pip-version-check", ROOT, *lowest_pins())
    run("-m", "zlbest", "estimate", "--help")
    # Second-order perturbation gives the first figure, and Dynare's Kalman filter the second.
    require_near("mean inflation", zlbest("solve", "as2013")["mean"]["inflation"], 2.49, 0.02)
    linear = "filter", "as2013", "--method", "first-order", *SAMPLE
    require_near("Kalman filter", zlbest(*linear)["log_likelihood"][0], -336.0864, 1e-4)
    for name in ("bootstrap", "guided"):
        found = zlbest(*linear, "--filter", name, "--particles", "40000")["log_likelihood"][0]
        require_near(f"{name} filter", found, -336.0864, 2.0)
    (folder / "study.toml").write_text(RECIPE)
    multiplier = zlbest("run", "study.toml")["multipliers"]["targeted"]["ex_ante"]["fiscal"]["4"]
    require_near("the paper's multiplier", multiplier, 0.91, 0.09)
    run("-c", STORAGE)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
