"""How time and memory grow with the particles, the quarters and the workers.

Usage: python benchmarks/scaling.py [growth] [workers]
"""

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

DATA = zlbest.load_data(sample="1984Q1:2007Q4")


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


if __name__ == "__main__":
    parts = {"growth": growth, "workers": workers}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", zlbest.ZlbestWarning)
    for name in sys.argv[1:] or parts:
        parts[name]()
