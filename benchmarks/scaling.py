"""How time and memory grow with the particles, the quarters and the workers.

Usage: python benchmarks/scaling.py [growth] [workers]
"""

import sys
import time
import tracemalloc
import warnings

import numba
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import zlbest
from zlbest.estimation.priors import choose_priors
from zlbest.estimation.runtime.journal import Journal
from zlbest.estimation.runtime.workers import open_pool
from zlbest.estimation.sampling.sampler import Chain, advance
from zlbest.estimation.search.start import search
from zlbest.estimation.target import Specification, Target
from zlbest.filters.observations import Observations
from zlbest.progress import silent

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


def workers(steps=4):
    """Steps of a global estimation, each worker with one thread."""
    from distributed import LocalCluster

    model = zlbest.load_model("as2013")
    seen = Observations.of(model, DATA, None)
    specification = Specification(model.text, model.name, "targeted", "projection", 4, {}, seen)
    target = Target(specification, choose_priors(model, {}, {}), "lookahead", 128, 0)
    numba.set_num_threads(1)
    with open_pool(None, None) as pool:
        chain = Chain.starting(*search(target, 2, 16, Journal(pool, silent)))

    def rate(count, scheduler):
        with open_pool(count, scheduler) as pool, threadpool_limits(1):
            advance(chain, 1, pool)  # starts the workers
            return steps * 32 / seconds(lambda: advance(chain, steps, pool), 1)

    def on_dask(count):
        own = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
        with LocalCluster(n_workers=count, **own) as cluster:
            return rate(None, cluster.scheduler_address)

    for name, measure in {"processes": lambda count: rate(count, None), "Dask": on_dask}.items():
        one, two = measure(1), measure(2)
        print(f"{name}: {one:.1f} draws a second with one, {two:.1f} with two: {two / one:.2f}x")


if __name__ == "__main__":
    parts = {"growth": growth, "workers": workers}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", zlbest.ZlbestWarning)
    for name in sys.argv[1:] or parts:
        parts[name]()
