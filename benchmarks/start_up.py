"""Whole commands from an empty cache and from a full one, beside Dynare and another copy of zlbest.

Usage: python benchmarks/start_up.py [FOLDER_OF_ANOTHER_CHECKOUT]

The contenders take turns. Each line gives the median seconds on the clock and of the processor.
Python's bytecode is cached for all, as after `pip install`.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
REPEATS = 5
SMALL = """
var x pi i g u; varexo e_g e_u e_i; parameters beta kappa phi rho;
beta = 0.99; kappa = 0.1; phi = 1.5; rho = 0.8;
model(linear);
x = x(+1) - (i - pi(+1)) + g;
pi = beta*pi(+1) + kappa*x + u;
i = 0.7*i(-1) + 0.3*phi*pi + e_i;
g = rho*g(-1) + e_g;
u = 0.5*u(-1) + e_u;
end;
shocks; var e_g; stderr 0.2; var e_u; stderr 0.1; var e_i; stderr 0.1; end;
steady; check;
stoch_simul(order=1, nograph);
"""


def contender(command, folder, **variables):
    """What runs the command, and gives its seconds on the clock and of the processor."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | variables

    def run(*arguments):
        before = time.perf_counter(), sum(os.times()[:4])
        options = {"cwd": folder, "env": environment, "capture_output": True, "check": True}
        subprocess.run([*command, *arguments], **options)
        return np.subtract((time.perf_counter(), sum(os.times()[:4])), before)

    return run


def compare(title, jobs, repeats):
    """`jobs` has (contender, arguments) by name; ratios are the first's times over each other's."""
    rounds = [[run(*arguments) for run, arguments in jobs.values()] for _ in range(repeats)]
    times = np.median(rounds, axis=0)
    print(title)
    for name, own in zip(jobs, times, strict=True):
        ratios = "; ratios {:.2f} and {:.2f}".format(*times[0] / own) * (name != next(iter(jobs)))
        print(f"  {name}: {own[0]:.2f} s, {own[1]:.2f} s of the processor{ratios}", flush=True)


def main(folder, checkouts):
    Path(folder, "small.mod").write_text(SMALL)
    copies = {
        str(checkout): contender(
            [sys.executable],
            folder,
            PYTHONPATH=str(checkout),
            PYTHONPYCACHEPREFIX=f"{folder}/bytecode",
            ZLBEST_CACHE=f"{folder}/cache{k}",
        )
        for k, checkout in enumerate(checkouts)
    }

    def each(line):
        return {name: (run, ["-m", "zlbest", *line.split()]) for name, run in copies.items()}

    for name, run in copies.items():
        run("-m", "compileall", "-q", f"{name}/zlbest")
        run("-c", "import numba, pandas, scipy.optimize, scipy.stats, sympy, typer, xarray")
    compare("zlbest filter as2013, with an empty cache", each("filter as2013"), 1)
    compare("the same again", each("filter as2013"), REPEATS)
    compare("zlbest --help", each("--help"), REPEATS)
    jobs = each("solve small.mod --method first-order")
    if shutil.which("octave-cli"):
        jobs["Dynare"] = contender(["octave-cli", "--norc"], folder), ["--eval", "dynare small"]
    compare("a small file at first order, for the first time", jobs, 1)
    compare("the same again", jobs, REPEATS)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch, [HERE.parent, *(Path(name).resolve() for name in sys.argv[1:])])
