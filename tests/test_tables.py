"""A new method or filter is a class and an entry in a table, and nothing else."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zlbest
from zlbest.filters.method import Filter, Likelihood
from zlbest.filters.table import FILTERS
from zlbest.solvers.approximation import Approximation
from zlbest.solvers.linear.polynomial_step import polynomial_step
from zlbest.solvers.method import Method, Suitability
from zlbest.solvers.step import Start
from zlbest.solvers.table import METHODS

NOISE = 0.5  # the measurement error of the model in `ar1_file`
pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")


@dataclass(frozen=True)
class Forgetful(Approximation):
    """x is its mean plus twice the shock, whatever it was before: unlike any real method."""

    mean: float
    start = Start(np.ones(1), np.zeros((1, 1)), np.zeros((1, 1)), 1)

    @property
    def step(self):
        slopes = np.array([[self.mean, 0.0, 2.0], [1.0, 0.0, 0.0]])  # x, and the margin
        return polynomial_step(slopes, None, np.array([0]), unknowns=1)

    def to_arrays(self):
        return {"mean": np.array(self.mean)}


class Forgetting(Method):
    def judge(self, model, own):
        return Suitability(True, "a toy")

    def approximate(self, economy, settings):
        return Forgetful(float(economy.linear.steady[0]))

    def from_arrays(self, economy, arrays):
        return Forgetful(float(arrays["mean"]))


class Independent(Filter):
    """Exact for rules that are linear in one shock and have no memory."""

    def likelihood(self, solution, observations, particles, key):
        step = solution.step
        inputs = np.zeros((step.inputs, 2))
        inputs[step.shock_row, 1] = 1
        mean, shocked = step.apply(inputs)[0]
        sd = np.hypot(shocked - mean, NOISE)
        return Likelihood(stats.norm.logpdf(observations.values[:, 0], mean, sd))


@pytest.fixture(autouse=True)
def toys(monkeypatch):
    monkeypatch.setitem(METHODS.entries, "forgetting", Forgetting())
    monkeypatch.setitem(FILTERS.entries, "independent", Independent())


@pytest.fixture
def data():
    quarters = pd.period_range("2000Q1", periods=20, freq="Q", name="quarter")
    return pd.DataFrame({"x": np.random.default_rng(0).normal(1, 2, 20)}, quarters)


def test_an_estimation_with_both_has_the_conjugate_posterior(ar1_file, data):
    posterior = zlbest.estimate(
        ar1_file, data, method="forgetting", filter="independent", steps=150, workers=1
    )
    # Normal data of known variance under the prior N(0, 4).
    variance, x = 4 + NOISE**2, data["x"].to_numpy()
    precision = 1 / 4 + len(x) / variance
    evidence = stats.multivariate_normal(cov=variance * np.eye(len(x)) + 4).logpdf(x)
    found = posterior.summary.loc["mu"]
    assert found["mean"] == pytest.approx(x.sum() / variance / precision, abs=0.05)
    assert found["sd"] == pytest.approx(precision**-0.5, rel=0.1)
    assert posterior.log_marginal_likelihood == pytest.approx(evidence, abs=0.05)


def test_commands_and_recipes_take_both(ar1_file, data, command, tmp_path):
    data.to_csv(tmp_path / "x.csv")
    options = "--method", "forgetting", "--filter", "independent", "--data", tmp_path / "x.csv"
    status, out, _ = command("filter", ar1_file, *options, "--json")
    expected = stats.norm.logpdf(data["x"], 1, np.hypot(2, NOISE)).sum()
    assert (status, json.loads(out)["log_likelihood"]) == (0, [pytest.approx(expected)])
    (tmp_path / "toy.toml").write_text(
        f"model = {json.dumps(str(ar1_file))}\n[data]\nfiles = ['x.csv']\n"
        "[estimate]\nmethod = 'forgetting'\nfilter = 'independent'\nsteps = 8"
    )
    run = zlbest.run_recipe(tmp_path / "toy.toml", workers=1)
    assert "Filter: independent" in (run.folder / "report.html").read_text()


def test_a_solution_by_the_new_method_is_stored(ar1_file, tmp_path):
    solution = zlbest.solve(ar1_file, method="forgetting")
    solution.save(tmp_path / "toy.nc")
    again = zlbest.load_solution(tmp_path / "toy.nc")
    pd.testing.assert_frame_equal(again.simulate(20), solution.simulate(20))
