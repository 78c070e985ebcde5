"""Checks of the sampler that take too long for the test suite.

linear      the particle posterior of the first-order model against the Kalman one
coverage    90% intervals on data simulated from the global model, with spells at the bound
resolve DIR a global estimation's likelihood against solutions found afresh at full settings
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import zlbest


def linear():
    data = zlbest.load_data(sample="1984Q1:2007Q4")
    results = [
        zlbest.estimate("as2013", data, method="first-order", filter=kind, steps=150)
        for kind in ("kalman", "guided")
    ]
    exact, noisy = (result.summary for result in results)
    error = np.sqrt(exact["sd"] ** 2 / exact["ess"] + noisy["sd"] ** 2 / noisy["ess"])
    columns = {
        "kalman": exact["mean"],
        "guided": noisy["mean"],
        "gap in standard errors": (noisy["mean"] - exact["mean"]) / error,
        "ratio of sds": noisy["sd"] / exact["sd"],
    }
    print(pd.DataFrame(columns))
    print(zlbest.posterior_odds(kalman=results[0], guided=results[1]))


def coverage():
    # A low target and real rate bring the bound into reach. The true values are the prior means.
    model, fixed = zlbest.load_model("as2013"), {"r": 1.0034, "pi_star": 1.0034}
    truth = {entry.name: entry.settings[0] for entry in model.estimated}
    path = zlbest.solve(model, parameters=truth | fixed).simulate(120)
    data = path[list(model.observables)].set_axis(pd.period_range("1990Q1", periods=120, freq="Q"))
    data += np.random.default_rng(1).standard_normal(data.shape) * [0.2, 0.3, 0.7]
    print(f"{path['at_bound'].sum()} of 120 quarters are at the bound.")
    table = zlbest.estimate(model, data, parameters=fixed, steps=100).summary.assign(truth=truth)
    print(table.assign(covered=table["truth"].between(table["q05"], table["q95"])).to_string())


def resolve(folder):
    posterior = zlbest.load_posterior(folder)
    fresh, gaps = replace(posterior.target.specification, anchor=None), []
    for values in posterior.draws.sample(60, random_state=0).to_dict("records"):
        try:
            used, full = (
                zlbest.log_likelihood(s, posterior.data)
                for s in (posterior.solution(values), fresh.solve(values))
            )
            gaps.append(used - full)
        except zlbest.SolutionError as failure:
            print(failure)
    print("Log-likelihood as sampled, less that at full settings:", np.sort(gaps).round(1))
    # Reweighting the draws gives the marginal likelihood at full settings, over the sampled one.
    weights = np.exp(-np.array(gaps))
    error = weights.std(ddof=1) / weights.mean() / np.sqrt(len(weights))
    print(f"Mean {np.mean(gaps):.2f} and sd {np.std(gaps, ddof=1):.2f}, in {len(gaps)} draws.")
    print(f"The log marginal likelihood would move by {np.log(weights.mean()):.2f} ({error:.2f}).")


if __name__ == "__main__":
    checks = {"linear": linear, "coverage": coverage, "resolve": resolve}
    if len(sys.argv) < 2 or sys.argv[1] not in checks:
        sys.exit(__doc__)
    checks[sys.argv[1]](*sys.argv[2:])
