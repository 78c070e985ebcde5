"""The global estimation of gust2017: what one evaluation costs, and what its intervals cover.

evaluation [DATA]  a posterior evaluation on one thread, from an anchor 3% away in each parameter
coverage FOLDER [STEPS]
                   90% intervals on data simulated with a long spell, beside those of the
                   piecewise-linear and linear models. It takes about 15 processor minutes, and
                   goes on from what FOLDER holds.
"""

import sys
import warnings
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from timing import evaluations, report

import zlbest

MODEL, SAMPLE = zlbest.load_model("gust2017"), "1983Q1:2014Q1"
QUARTERS, SPELL = 125, 16


def evaluation(path=None):
    numba.set_num_threads(1)
    data = zlbest.model_data(MODEL, path, sample=SAMPLE)
    with threadpool_limits(1):
        report("gust2017, global", evaluations(MODEL, data, "targeted", "projection", True, 30))


def simulated():
    """The first sample whose last spell has lasted SPELL quarters when five are left."""
    path = zlbest.solve(MODEL).simulate(200_000)
    lasted = path["at_bound"].astype(float).rolling(SPELL).sum().to_numpy()
    end = QUARTERS + np.flatnonzero(lasted[QUARTERS:] == SPELL)[0] + 6
    path = path.iloc[end - QUARTERS : end]
    print(f"{path['at_bound'].sum()} of {QUARTERS} quarters are at the bound.")
    data = path[list(MODEL.observables)]
    sds = [MODEL.parameters[f"stderr_{name}"] for name in data]
    data = data + np.random.default_rng(0).standard_normal(data.shape) * sds
    return data.set_axis(pd.period_range("1983Q1", periods=QUARTERS, freq="Q"))


def coverage(folder, steps=40, workers=None):
    data, tables = simulated(), {}
    runs = {
        "global": {"steps": int(steps)},
        "piecewise": {"filter": "piecewise-kalman", "steps": 4 * int(steps)},
        "linear": {"method": "first-order", "steps": 10 * int(steps)},
    }
    for name, options in runs.items():
        out, count = Path(folder, name), workers and int(workers)
        found = zlbest.estimate(MODEL, data, out=out, resume=out.exists(), workers=count, **options)
        table = found.summary.assign(true=pd.Series(MODEL.parameters))
        table["miss"] = (table["mean"] - table["true"]) / table["sd"]
        tables[name], inside = table, table["true"].between(table["q05"], table["q95"])
        print(f"{name}: covers {inside.sum()} of {len(inside)}, not {[*inside.index[~inside]]}")
        print(f"  log marginal likelihood {found.log_marginal_likelihood:.2f}", found.problems)
        print(table.to_string(), flush=True)
    print("The mean less the true value, in posterior sds")
    print(pd.DataFrame({name: table["miss"] for name, table in tables.items()}).round(2))


if __name__ == "__main__":
    parts = {"evaluation": evaluation, "coverage": coverage}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", zlbest.ZlbestWarning)
    parts[sys.argv[1]](*sys.argv[2:])
