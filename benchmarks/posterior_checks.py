"""Checks of the sampler that take too long for the test suite.

linear      the particle posterior of the first-order model against the Kalman one
coverage    90% intervals on data simulated from the global model, with spells at the bound
resolve DIR a global estimation's likelihood against solutions found afresh at full settings
ranks       simulation-based calibration: ranks of the true values over 100 simulated data sets
modes       two posteriors with separate modes, over ten seeds, against a grid
exact FILE  Atkinson, Richter and Throckmorton's small model on their data (yg, pi, inom)
"""

import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import logsumexp
from scipy.stats import chisquare, norm

import zlbest
from zlbest.estimation.priors import choose_priors
from zlbest.estimation.runtime.workers import open_pool
from zlbest.model import parse_model

CASES = Path(__file__).parents[1] / "tests" / "cases"
SMALL = """var gap infl; varexo e_d e_u; parameters slope rho; slope = 0.1; rho = 0.7;
model(linear); gap = rho*gap(-1) + e_d; infl = 0.99*infl(+1) + slope*gap + e_u; end;
shocks; var e_d; stderr 1; var e_u; stderr 0.5; var gap; stderr 0.3; end; varobs gap infl;
estimated_params; slope, gamma_pdf, 0.1, 0.05; rho, beta_pdf, 0.6, 0.2;
stderr e_u, inv_gamma_pdf, 0.5, 0.2; end;"""
UNEVEN = """var y; varexo e; parameters a; a = 1; model(linear); y = a^2 + 0.25*a^3 + e; end;
shocks; var e = 1; end; varobs y; estimated_params; a, uniform_pdf, , , -2.6, 2; end;"""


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


def resolve(folder, count=60):
    posterior = zlbest.load_posterior(folder)
    sampled, gaps = posterior.target.specification, []
    fresh, draws = replace(sampled, anchor=None), posterior.draws.drop_duplicates()
    for values in draws.sample(int(count), random_state=0).to_dict("records"):
        try:
            used, full = (
                replace(posterior.target, particles=1024).log_likelihood(own.solve(values), 0)
                for own in (sampled, fresh)
            )
            gaps.append(used - full)
        except zlbest.SolutionError as failure:
            print("Lost:", failure)
    print("Log-likelihood as sampled, less that at full settings:", np.sort(gaps).round(1))
    # Reweighting the draws gives the marginal likelihood at full settings, over the sampled one.
    weights = np.exp(-np.array(gaps))
    error = weights.std(ddof=1) / weights.mean() / np.sqrt(len(weights))
    print(f"Mean {np.mean(gaps):.2f} and sd {np.std(gaps, ddof=1):.2f}, in {len(gaps)} draws.")
    print(f"The log marginal likelihood would move by {np.log(weights.mean()):.2f} ({error:.2f}).")


def _rank(seed):
    """Of the true values among 99 draws. The data are simulated here, from the closed form."""
    model, generator = parse_model(SMALL, "small.mod"), np.random.default_rng([7, seed])
    priors = choose_priors(model, {}, {})
    truth = {k: float(law.quantile(np.array(generator.random()))) for k, law in priors.items()}
    slope, rho, sd = truth.values()
    gap = [generator.standard_normal() / np.sqrt(1 - rho**2)]
    for shock in generator.standard_normal(39):
        gap.append(rho * gap[-1] + shock)
    data = pd.DataFrame({"gap": gap, "infl": slope / (1 - 0.99 * rho) * np.array(gap)})
    data += generator.standard_normal((40, 2)) * [0.3, sd]
    with warnings.catch_warnings(action="ignore"):
        draws = zlbest.estimate(model, data, steps=60, seed=seed, workers=1).draws
    return (draws.sample(99, random_state=seed) < pd.Series(truth)).sum()


def ranks(count=100):
    """Talts, Betancourt, Simpson, Vehtari and Gelman (2018)."""
    with open_pool(None, None) as pool:
        table = pd.DataFrame(pool.map(_rank, list(range(int(count)))))
    for name, column in table.items():
        counts = np.bincount(column // 10, minlength=10)
        print(f"{name}: ranks by tenth {counts}, p-value {chisquare(counts).pvalue:.2f}")


def modes():
    data = zlbest.load_data(CASES / "inputs" / "two_modes.csv")
    other = pd.DataFrame({"y": 1.6 + np.random.default_rng(0).standard_normal(40)})
    grid, rows = np.linspace(-2.6, 2, 20001), []
    logs = norm.logpdf(other.to_numpy(), grid**2 + 0.25 * grid**3).sum(axis=0)
    exact = np.exp(logsumexp(logs[grid < 0]) - logsumexp(logs)), logsumexp(logs) - np.log(len(grid))
    for seed in range(10):
        with warnings.catch_warnings(action="ignore"):
            even = zlbest.estimate(CASES / "inputs" / "two_modes.mod", data, seed=seed)
            uneven = zlbest.estimate(parse_model(UNEVEN, "uneven.mod"), other, seed=seed)
        row = [*even.draws.mean(), even.log_marginal_likelihood, (uneven.draws["a"] < 0).mean()]
        rows.append([*row, uneven.log_marginal_likelihood, even.converged and uneven.converged])
    columns = ["mean 1", "mean 2", "log ML", "uneven: share", "log ML ", "converged"]
    table = pd.DataFrame(rows, columns=columns)
    table.loc["grid"] = [0.4215, 0.4215, -111.608, *exact, True]
    print(table.to_string())


def exact(path, steps=40):
    """With no measurement error, under priors that are centred on the true values."""
    model, raw = zlbest.load_model(CASES / "solver" / "art_small.mod"), zlbest.load_data(path)
    growth = raw["yg"] * model.parameters["zbar"]
    data = np.log(pd.DataFrame({"dy": growth, "infl": raw["pi"], "rate": raw["inom"]}))
    priors = {"varphi": "normal(100, 25)", "phi_pi": "normal(2, 0.25)"}
    priors |= {"phi_y": "normal(0.5, 0.25)"} | dict.fromkeys(
        ("h", "rho_s", "rho_i"), "beta(0.8, 0.1)"
    )
    for name in ("sigma_z", "sigma_s", "sigma_i"):
        priors[name] = f"inv_gamma({model.parameters[name]}, {model.parameters[name]})"
    columns = {"true": pd.Series({name: model.parameters[name] for name in priors})}
    for title, options in {"inversion": {"filter": "inversion"}, "global": {"order": 3}}.items():
        began = time.process_time()
        posterior = zlbest.estimate(
            model,
            data * [100, 400, 400],
            priors=priors,
            measurement_sd=dict.fromkeys(data, 0.0),
            steps=300 if "filter" in options else int(steps),
            workers=1,
            **options,
        )
        columns |= {
            (title, k): posterior.summary[k] for k in ("mean", "q05", "q95", "ess", "r_hat")
        }
        print(f"{title}: {time.process_time() - began:.0f} s; rejected: {posterior.rejections}")
        print(posterior.problems)
        print(pd.DataFrame(columns).to_string(), flush=True)


if __name__ == "__main__":
    checks = {"linear": linear, "coverage": coverage, "resolve": resolve}
    checks |= {"ranks": ranks, "modes": modes, "exact": exact}
    if len(sys.argv) < 2 or sys.argv[1] not in checks:
        sys.exit(__doc__)
    checks[sys.argv[1]](*sys.argv[2:])
