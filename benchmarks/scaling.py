"""How time and memory grow, what start-up costs, and how near the main kernel comes to the peak.

Usage: python benchmarks/scaling.py [growth] [states] [workers] [start] [peak]
"""

import os
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import zlbest
from zlbest.estimation.runtime.workers import open_pool
from zlbest.estimation.sampling.checkpoint import NAME, load
from zlbest.estimation.sampling.sampler import advance
from zlbest.kernels.jit import BLOCK, aligned_zeros, call_block
from zlbest.kernels.simd import WIDTH, Total, repeat, rowwise
from zlbest.solvers.method import GlobalSize

DATA = zlbest.load_data(sample="1984Q1:2007Q4")
CASES = Path(__file__).parents[1] / "tests" / "cases" / "solver"


def seconds(function, repeats=5):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def growth():
    solution = zlbest.fit_to_data(zlbest.solve("as2013"), DATA)
    for kind, base in (("bootstrap", 40_000), ("guided", 10_000), ("lookahead", 10_000)):
        for particles, copies in ((base, 1), (10 * base, 1), (base, 10)):
            quarters = pd.period_range("1984Q1", periods=copies * len(DATA), freq="Q")
            data = pd.concat([DATA] * copies).set_axis(quarters)

            def one_pass(data=data, kind=kind, particles=particles):
                zlbest.log_likelihood(solution, data, filter=kind, particles=particles)

            taken = seconds(one_pass)
            tracemalloc.start()
            one_pass()
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(f"{kind}, {particles:,} x {len(data)} quarters: {taken:.2f} s, {peak:.1f} MB")


def states():
    """The default global solution from nothing, as the model grows."""
    for name in ("rt2014_technology", "as2013", "art_small", "art_capital"):
        model = zlbest.load_model(path if (path := CASES / f"{name}.mod").exists() else name)
        began = time.perf_counter()
        solution = zlbest.solve(model)
        euler, first = solution.euler_error.mean, time.perf_counter() - began
        again = seconds(lambda model=model: zlbest.solve(model), 1)
        print(
            f"{name}, {GlobalSize.of(model).coordinates} states: {again:.2g} s; {first:.2g} s with "
            f"compilation and the mean Euler error, which is {euler:.1e}"
        )


def workers(steps=8):
    """Steps of a global estimation, each worker with one thread."""
    with tempfile.TemporaryDirectory() as folder:
        zlbest.estimate("as2013", DATA, particles=256, steps=1, out=folder)
        chain = load(Path(folder, NAME))[0]
    rates = []
    for count in (1, 2):
        with open_pool(count, None) as pool, threadpool_limits(1):
            numba.set_num_threads(1)
            advance(chain, 1, pool)  # starts the workers
            taken = seconds(lambda pool=pool: advance(chain, steps, pool), 3)
        rates.append(steps * chain.points.shape[0] * chain.points.shape[2] / taken)
        print(f"{count} worker(s): {rates[-1]:.1f} draws a second")
    print(f"Two against one: {rates[1] / rates[0]:.2f}x")


def start():
    with tempfile.TemporaryDirectory() as cache:

        def command(*arguments):
            subprocess.run(
                [sys.executable, "-m", "zlbest", *arguments],
                env=os.environ | {"ZLBEST_CACHE": cache},
                check=True,
                capture_output=True,
            )

        def written():
            # Reading a file changes its time, but only compiling it again replaces it.
            return {path: path.stat().st_ino for path in Path(cache).rglob("*.nb[ci]")}

        def job():
            command("filter", "as2013", "--sample", "1984Q1:2007Q4")

        print(f"zlbest --help: {seconds(lambda: command('--help')):.2f} s")
        first, before = seconds(job, 1), written()
        print(f"zlbest filter as2013: {first:.1f} s at first ({len(before)} files compiled)")
        second = seconds(job, 1)
        print(f"  then {second:.1f} s ({len(written().items() - before.items())} files compiled)")


def multiply_add_rate(chains, count=10_000_000):
    """Operations a second in independent chains of multiply-adds, each WIDTH numbers wide."""

    @rowwise
    def multiply_adds(turns, rows):
        totals = [Total(rows[row, 0]) for row in range(chains)]
        for _ in repeat(turns):
            for total in totals:
                total.add(total.value * 1e-9)
        for row, total in enumerate(totals):
            rows[row, 0] = total.value

    spin = numba.njit(lambda rows: multiply_adds(count, rows))
    return 2 * chains * WIDTH * count / seconds(lambda: spin(aligned_zeros(chains, BLOCK) + 1))


def operations(step):
    """Floating-point operations a particle, counted in the optimised code, and the vector width."""
    modules = [m for name, m in sys.modules.items() if name.startswith("zlbest_generated_")]
    traced = next(m.traced for m in modules if m.generated.address == step.address)
    again = numba.njit(lambda constants, rows: traced(constants, rows, rows[16:]))
    again(step.constants, aligned_zeros(64, BLOCK))
    code, assembly = again.inspect_llvm(again.signatures[0]), again.inspect_asm(again.signatures[0])
    count = len(re.findall(rf"= f(?:add|sub|mul|div) [a-z ]*<{WIDTH} x double>", code))
    copies = code.count(f"store <{WIDTH} x double>") / step.outputs  # if the loop was unrolled
    return count / copies, 512 if "%zmm" in assembly else 256 if "%ymm" in assembly else 128


def peak(calls=200_000):
    """The global step's floating-point operations a second, beside one core's measured peak."""
    solution = zlbest.solve("as2013")
    step, rows = solution.step, aligned_zeros(64, BLOCK)
    rows[: step.states] = solution.start.means.T

    @numba.njit
    def advance_blocks(step, rows):
        for _ in range(calls):
            call_block(step.address, step.constants, rows, rows[16:])

    # Too few chains leave the units waiting, and too many spill from the registers.
    best = max(multiply_add_rate(chains) for chains in range(2, 9))
    each = seconds(lambda: advance_blocks(step, rows)) / calls / BLOCK
    count, bits = operations(step)
    print(f"The global step: {each * 1e9:.1f} ns and {count:.0f} operations a particle")
    print(f"  {bits}-bit vectors; {count / each / best:.0%} of a peak of {best / 1e9:.0f} GFLOP/s")


if __name__ == "__main__":
    parts = {"growth": growth, "states": states, "workers": workers, "start": start, "peak": peak}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", zlbest.ZlbestWarning)
    for name in sys.argv[1:] or parts:
        parts[name]()
