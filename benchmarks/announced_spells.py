"""A survey of lift-off, on data that are simulated here with no help from zlbest.

coverage [SAMPLES]  how well the smoother recovers announced spells, and what its bands cover
likelihood          the filter's likelihood against a bootstrap filter's with many particles
estimate            a short estimation
us                  sw2007 on the US years at the bound, with an invented series
"""

import functools
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import zlbest
from zlbest.filters.observations import Observations
from zlbest.filters.table import FILTERS
from zlbest.model import with_surveys

MODEL = Path(__file__).parents[1] / "tests" / "cases" / "surveys" / "announced.mod"
BETA, KAPPA, SLOPE, PHI_PI, PHI_X, SMOOTHING, RBAR = 0.99, 0.03, 0.5, 1.5, 0.25, 0.5, 0.5
RHO, RHO_U, SDS, CHANCE, LONGEST = 0.85, 0.3, (0.25, 0.08, 0.1), 0.25, 8
ERRORS = {"x": 0.5, "pi": 0.1, "i": 0.0, "liftoff": 0.7}
HORIZON = 120


@functools.cache
def _paths(bound: tuple[int, ...]) -> np.ndarray:
    """Foreseen x, pi, i and the rule's rate, as slopes on (1, last i, rn - rbar, u, e_r), when the
    rate is 0 in the quarters `bound`. All quarters' equations are solved as one system."""
    one, lead, ahead = np.eye(HORIZON), np.eye(HORIZON, k=1), np.arange(HORIZON)
    free = np.diag(~np.isin(ahead, bound)) * 1.0
    zero, share = 0 * one, 1 - SMOOTHING
    system = np.block(
        [
            [one - lead, -SLOPE * lead, SLOPE * one, zero],
            [-KAPPA * one, one - BETA * lead, zero, zero],
            [zero, zero, one, -free],
            [-share * PHI_X * one, -share * PHI_PI * one, -SMOOTHING * lead.T, one],
        ]
    )
    given = np.zeros((4, HORIZON, 5))
    given[0, :, 0], given[0, :, 2], given[1, :, 3] = SLOPE * RBAR, SLOPE * RHO**ahead, RHO_U**ahead
    given[3, :, 0], given[3, 0, 1], given[3, 0, 4] = share * RBAR, SMOOTHING, 1.0
    return np.linalg.solve(system, given.reshape(-1, 5)).reshape(given.shape)


def foresee(point: np.ndarray, promised: int) -> tuple[np.ndarray, int]:
    """Today's x, pi and i, and the quarters in a row at the bound."""
    bound = tuple(range(promised))
    for _ in range(50):
        path = _paths(bound) @ point
        wanted = tuple(np.flatnonzero((path[3] < 0) | (np.arange(HORIZON) < promised)).tolist())
        if wanted == bound:
            return path[:3, 0], sum(k == quarter for k, quarter in enumerate(bound))
        bound = wanted
    raise RuntimeError("no spell")


def simulate(quarters: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The data and the truth, from a quarter that follows one off the bound."""
    generator, rows = np.random.default_rng(seed), []
    rate, natural, cost, promised, spell = RBAR, 0.0, 0.0, 0, 0
    for t in range(10_000):
        if rows or (t > 30 and not spell):
            rows.append([])
        e, e_u, e_r = SDS * generator.standard_normal(3)
        natural, cost = RHO * natural + e, RHO_U * cost + e_u
        point, promised = np.array([1, rate, natural, cost, e_r]), max(promised - 1, 0)
        own = foresee(point, 0)[1]
        if (spell or own) and generator.random() < CHANCE:
            promised = int(generator.integers(LONGEST + 1))
        (x, pi, rate), spell = foresee(point, promised)
        if rows:
            rows[-1] += [x, pi, rate * (not spell), spell, spell - own, natural + RBAR]
        if len(rows) == quarters:
            break
    index = pd.period_range("2000Q1", periods=quarters, freq="Q", name="quarter")
    truth = pd.DataFrame(rows, index, [*ERRORS, "guidance", "rn"], float)
    data = truth[list(ERRORS)] + [*ERRORS.values()] * generator.standard_normal((quarters, 4))
    data.loc[truth["liftoff"] == 0, "liftoff"] = np.nan
    return data, truth


def score(
    solution: zlbest.Solution, data: pd.DataFrame, truth: pd.DataFrame, draws: int, seed: int
) -> list:
    """For each quarter at the bound and each quantity: the error, whether the band covers the
    truth, and the truth's rank among the draws, with ties broken at random."""
    found = zlbest.smooth(solution, data, draws=draws, seed=seed)
    generator, at_bound = np.random.default_rng(seed), truth["liftoff"].to_numpy() > 0
    drawn = {
        "liftoff": found.spells,
        "guidance": found.spells - found.rule_spells,
        "rn": found.outputs[solution.model.variables.index("rn")],
    }
    rows = []
    for name, values in drawn.items():
        for own, true in zip(values[at_bound], truth[name][at_bound], strict=True):
            low, high = np.quantile(own, [0.05, 0.95])
            rank = (own < true).sum() + generator.random() * (1 + (own == true).sum())
            central = 0.05 < rank / (draws + 1) < 0.95
            rows.append((name, (own.mean() - true) ** 2, low <= true <= high, central))
    return rows


def summary(scores: list[list]) -> pd.DataFrame:
    """Whole numbers tie with a band's ends, so `ranks` is the share that should be 90%."""
    table = pd.concat(
        {
            k: pd.DataFrame(rows, columns=["name", "rmse", "band", "ranks"])
            for k, rows in enumerate(scores)
            if rows
        }
    )
    means = table.groupby("name").mean()
    gaps = table["ranks"] - table["name"].map(means["ranks"])
    by_sample = gaps.groupby([table["name"], table.index.get_level_values(0)]).sum()
    count = table.groupby("name").size()
    errors = (by_sample**2).groupby("name").sum() ** 0.5 / count
    return means.assign(rmse=means["rmse"] ** 0.5, error_of_ranks=errors, quarters=count)


def coverage(samples: str = "100") -> None:
    solution = zlbest.solve(MODEL)
    cases = list(enumerate(simulate(60, seed) for seed in range(int(samples))))
    for title, hidden in (("with the survey", {}), ("without it", {"liftoff": np.nan})):
        scores = [score(solution, d.assign(**hidden), truth, 59, k) for k, (d, truth) in cases]
        print(title, summary(scores), sep="\n")


def likelihood() -> None:
    solution = zlbest.solve(MODEL)
    for seed in range(4):
        samples = (simulate(30, 100 * seed + k)[0] for k in range(100))
        data = next(own for own in samples if own["liftoff"].count() >= 10)
        data["i"] += 0.1 * np.random.default_rng(seed).standard_normal(len(data))
        seen = Observations.of(solution.model, data, {"i": 0.1})
        exact = FILTERS["bootstrap"].likelihood(solution, seen, 100_000, seed)
        ours = zlbest.log_likelihood(solution, data, measurement_sd={"i": 0.1})
        count = data["liftoff"].count()
        print(f"{count} at the bound: {ours:.2f}; {exact.total:.2f} ± {exact.standard_error:.2f}")


def estimate() -> None:
    data = simulate(120, 0)[0]
    priors = {
        "chance": "beta(0.4, 0.2)",
        "stderr_liftoff": "gamma(1, 0.5)",
        "rho": "beta(0.8, 0.1)",
    }
    print(f"{data['liftoff'].count()} quarters at the bound; the truth is {CHANCE}, 0.7 and {RHO}")
    print(zlbest.estimate(MODEL, data, priors=priors, steps=60, workers=1).draws.describe())


def us() -> None:
    model = with_surveys("sw2007", {"liftoff": "lift-off"})
    data = zlbest.model_data("sw2007", sample="1984Q1:2019Q4")
    invented = [4] * 10 + [8, 9, 10, 10, 11, 10, 9, 8, 8, 7, 6, 5, 4, 3, 2, 2, 1, 1]
    data["liftoff"] = pd.Series(invented, pd.period_range("2009Q1", "2015Q4", freq="Q"), float)
    solution, options = zlbest.solve(model), {"conventions": zlbest.Conventions(at_bound=0.0625)}
    for call in (zlbest.log_likelihood, zlbest.log_likelihood, zlbest.smooth):
        began = time.process_time()
        found = call(solution, data, **options)
        print(f"{call.__name__}: {found}, {time.process_time() - began:.2f} s")
    parts = {"survey": data[["liftoff"]], "spell": found.expected_spell, "guidance": found.guidance}
    print(pd.concat(parts, axis=1).loc["2008Q4":"2016Q1"].round(1).to_string())
    print(f"guidance is {found.guidance_share:.0%} of the spells")


if __name__ == "__main__":
    warnings.simplefilter("default", UserWarning)
    checks = {check.__name__: check for check in (coverage, likelihood, estimate, us)}
    if len(sys.argv) < 2 or sys.argv[1] not in checks:
        sys.exit(__doc__)
    checks[sys.argv[1]](*sys.argv[2:])
