"""zlbest beside dolo, particles and Dynare, on as2013 at Table 1 and US data for 1984Q1-2007Q4.

Usage: python benchmarks/against_peers.py [dolo] [particles] [dynare]

dolo and particles are installed from PyPI, each in its own environment under .peers/. Dynare is
Debian's package (apt-get install --no-install-recommends dynare). Times are medians, and leave out
compilation on both sides.
"""

import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numba
import numpy as np
from scipy.io import savemat
from threadpoolctl import threadpool_limits
from timing import HERE, ask, evaluations, report, timed

import zlbest
from zlbest.estimation.search.start import FEWEST_PARTICLES
from zlbest.filters.observations import Observations

DOLO_RUNS = [  # states, nodes along each, the box in standard deviations, interpolation, method
    (5, 5, 2.5, "linear", "time iteration"),
    (5, 5, 2.0, "linear", "improved time iteration"),
    (3, 9, 3.5, "cubic", "improved time iteration"),
    (3, 21, 3.5, "cubic", "improved time iteration"),
]
MODEL, DATA = zlbest.load_model("as2013"), zlbest.load_data(sample="1984Q1:2007Q4")


def against_dolo():
    print("The targeted equilibrium, solved from nothing")
    ours = []
    for order in (2, 3, 4):
        runs = timed(lambda _, order=order: zlbest.solve(MODEL, order=order), 9)
        solution = runs[0][1]
        ours.append((np.median([run[0] for run in runs]), solution.euler_error.mean, order))
        print("  zlbest, order {2}: {0:.3g} s, Euler error {1:.1e}".format(*ours[-1]))
    path = solution.simulate(10_000)
    points = path.assign(
        R_lag=path["R"].shift(),
        y_lag=path["y"].shift(),
        m=path["e_r"] * MODEL.parameters["sigma_r"],
    )
    task = {
        "parameters": solution.parameters,
        "steady_state": solution.steady_state.to_dict(),
        "points": points[["R_lag", "y_lag", "m", "g", "z"]][1::10].to_dict("list"),
        "runs": DOLO_RUNS,
    }
    for (states, size, _, _, method), theirs in zip(DOLO_RUNS, ask("dolo", task), strict=True):
        print(f"  dolo, {states} states, {size**states:,} nodes, {method}: ", end="")
        print("{seconds:.3g} s, Euler error {error:.1e}".format(**theirs))
        if not theirs["converged"]:
            print("    it did not converge")
        elif enough := [run for run in ours if run[1] <= theirs["error"]]:
            seconds, _, order = min(enough)
            print(
                f"    order {order} is as accurate, and {theirs['seconds'] / seconds:.1f}x as fast"
            )


def against_particles(count=40_000, rounds=4, repeats=8):
    """The two sides take turns, so that a drift in the machine's speed falls on both."""
    print(f"Particle filters ({count:,} particles for the bootstrap)")
    solution = zlbest.solve(MODEL, method="first-order")
    linear, seen = solution.linear, Observations.of(MODEL, DATA, None)
    rows = [*linear.rows, *seen.rows]
    task = {
        "on_states": linear.on_states[rows],
        "on_shocks": linear.on_shocks[rows],
        "factor": solution.start.factor,
        "data": seen.values - linear.steady[seen.rows],
        "sd": seen.sd(solution),
        "particles": count,
        "repeats": repeats,
    }
    fitted = zlbest.fit_to_data(zlbest.solve(MODEL), DATA)
    cases = {
        (threads, kind, own): []
        for threads in (1, numba.config.NUMBA_NUM_THREADS)
        for kind in ("bootstrap", "guided")
        for own in (solution, fitted)
    }
    peer, seeds = [], itertools.count()
    for number in range(rounds):
        peer += ask("particles", task | {"seed": number})
        for (threads, kind, own), runs in cases.items():
            numba.set_num_threads(threads)
            size, passes = (count, repeats) if kind == "bootstrap" else (1000, 5 * repeats)

            def one_pass(_, kind=kind, own=own, size=size):
                return zlbest.log_likelihood(
                    own, DATA, filter=kind, particles=size, seed=next(seeds)
                )

            runs += timed(one_pass, passes)
    theirs, their_sd = report("particles, bootstrap, linear", peer)
    for (threads, kind, own), runs in cases.items():
        seconds, sd = report(f"zlbest, {kind}, {own.method}, {threads} thread(s)", runs)
        if kind == "bootstrap":
            print(f"    {theirs / seconds:.1f}x the throughput")
        else:
            gain = theirs * their_sd**2 / (seconds * sd**2)
            print(f"    variance times seconds {gain:.0f}x lower")


def ask_dynare(**macros):
    if shutil.which("octave") is None:
        sys.exit("Dynare is missing: apt-get install --no-install-recommends dynare")
    flags = " ".join(f"-D{name}={value}" for name, value in macros.items())
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "as2013.mod").write_text(MODEL.text)
        savemat(Path(folder, "observed.mat"), DATA.to_dict("list"), oned_as="column")
        shutil.copy(HERE / "peers" / "dynare_driver.mod", folder)
        done = subprocess.run(
            ["octave", "--no-gui", "--eval", f"dynare dynare_driver {flags}"],
            cwd=folder,
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
        )
        if not Path(folder, "answer.csv").exists():
            sys.exit(f"Dynare failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        return np.loadtxt(Path(folder, "answer.csv"), delimiter=",")


def against_dynare():
    print("One posterior evaluation, on one thread")
    numba.set_num_threads(1)
    theirs, _ = report("Dynare, first order", ask_dynare(order=1, repeats=200))
    ours, _ = report(
        "zlbest, first order", evaluations(MODEL, DATA, "targeted", "first-order", False, 200)
    )
    print(f"    {theirs / ours:.1f}x as fast")
    runs = ask_dynare(order=2, particles=10_000, repeats=8)
    theirs, _ = report("Dynare, second order, 10,000 particles", runs)
    estimated = {"p00": 0.958, "p11": 0.997}  # deflation is rare, as the data suggest
    for equilibrium, fixed in (("targeted", {}), ("sunspot", estimated), ("sunspot", {})):
        name = f"zlbest, {equilibrium} at {fixed or 'Table 1'}, {FEWEST_PARTICLES} particles, from "
        for anchored in (True, False):
            runs = evaluations(MODEL, DATA, equilibrium, "projection", anchored, 15, **fixed)
            ours, _ = report(name + ("an anchor" if anchored else "nothing"), runs)
            print(f"    {theirs / ours:.1f}x as fast")


if __name__ == "__main__":
    contests = {"dolo": against_dolo, "particles": against_particles, "dynare": against_dynare}
    if not set(sys.argv[1:]) <= set(contests):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", zlbest.ZlbestWarning)
    threadpool_limits(1)  # of this process only; the Python peers may use every core
    for name in sys.argv[1:] or contests:
        contests[name]()
