"""What an estimation says of its modes, its data, its priors and its correction."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import norm

import zlbest
from zlbest.estimation.sampling.correction import Correction
from zlbest.estimation.search.mixture import StudentMixture
from zlbest.estimation.search.modes import with_missed
from zlbest.estimation.search.student import Student
from zlbest.kernels.random import systematic
from zlbest.model import parse_model

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
QUICK = "--method first-order --steps 60"


def test_two_modes_of_equal_mass(answer):
    """The values are from a grid."""
    found = answer("inputs", "estimate two_modes.mod --data two_modes.csv --steps 120")
    assert [row["mean"] for row in found["posterior"].values()] == pytest.approx(
        [0.4215] * 2, abs=0.05
    )
    assert found["log_marginal_likelihood"] == pytest.approx(-111.608, abs=0.08)
    assert len(found["modes"]) == 2 and "2 separate modes" in found["warnings"][0]


def test_modes_of_unequal_mass_and_width():
    text = """var y; varexo e; parameters a; a = 1;
        model(linear); y = a^2 + 0.25*a^3 + e; end; shocks; var e = 1; end; varobs y;
        estimated_params; a, uniform_pdf, , , -2.6, 2; end;"""
    data = pd.DataFrame({"y": 1.6 + np.random.default_rng(0).standard_normal(40)})
    grid = np.linspace(-2.6, 2, 20001)
    logs = norm.logpdf(data.to_numpy(), grid**2 + 0.25 * grid**3).sum(axis=0)
    share = np.exp(logsumexp(logs[grid < 0]) - logsumexp(logs))
    posterior = zlbest.estimate(parse_model(text, "uneven.mod"), data, steps=120)
    assert 0.6 < share < 0.9 and posterior.converged
    assert (posterior.draws["a"] < 0).mean() == pytest.approx(share, abs=0.05)
    expected = logsumexp(logs) - np.log(len(grid))
    assert posterior.log_marginal_likelihood == pytest.approx(expected, abs=0.08)


def test_the_data_that_the_file_names(answer):
    """Dynare's posterior mean is 0.121."""
    found = answer("inputs", f"estimate datafile.mod {QUICK}")
    assert found["posterior"]["slope"]["mean"] == pytest.approx(0.121, abs=0.006)
    assert "snapshot" not in found["data"]["source"]


def test_an_outlier_and_a_priors_support(answer):
    found = answer(
        "inputs", f"estimate floor.mod --data outlier.csv {QUICK} --prior rho=uniform(0.7,0.95)"
    )
    assert "--mask inflation=2006Q2" in " ".join(found["warnings"])
    support = found["priors"]["rho"]["lower"], found["priors"]["rho"]["upper"]
    assert support == pytest.approx((0.7 - 0.95 * 3**0.5, 0.7 + 0.95 * 3**0.5))


def test_a_singular_model_gets_the_filters_advice(command, cases):
    folder = cases / "inputs"
    status, _, error = command(
        "estimate", folder / "singular.mod", "--data", folder / "levels.csv", *QUICK.split()
    )
    assert status == 1 and "add a shock or a measurement error" in error


def test_parameters_that_only_a_sum_identifies():
    text = """var y; varexo e; parameters a b s; a = 0; b = 0; s = 1;
        model(linear); y = a + b + s*e; end; shocks; var e = 1; end; varobs y;
        estimated_params; a, normal_pdf, 0, 1; b, normal_pdf, 0, 1; s, gamma_pdf, 1, 0.5; end;"""
    data = pd.DataFrame({"y": np.random.default_rng(0).standard_normal(40)})
    assert zlbest.estimate(parse_model(text, "sum.mod"), data, steps=20).unidentified == ["a", "b"]


def test_the_correction_reaches_the_posterior_of_a_noisy_floor(tmp_path):
    """With y = max(0, m + e) + noise, independent over time, the likelihood is an integral."""
    text = """var y; varexo e; parameters m; m = 0.5;
        model; y = max(0, m + e); end; initval; y = 0.5; end; varobs y;
        shocks; var e = 1; var y = 0.25; end; estimated_params; m, gamma_pdf, 0.5, 0.3; end;"""
    generator = np.random.default_rng(1)
    values = np.maximum(0, 0.4 + generator.standard_normal(30)) + 0.5 * generator.standard_normal(
        30
    )
    grid, y = np.linspace(1e-3, 2.5, 1000), values[:, None]
    slack = norm.pdf(y, grid, 1.25**0.5) * norm.cdf((0.8 * y + 0.2 * grid) / 0.2**0.5)
    logs = np.log(norm.cdf(-grid) * norm.pdf(y, 0, 0.5) + slack).sum(axis=0)
    posterior = zlbest.estimate(
        parse_model(text, "floor.mod"),
        pd.DataFrame({"y": values}),
        method="piecewise-linear",
        particles=64,
        correction_draws=800,
        steps=80,
        workers=1,
        out=tmp_path,
    )
    logs += [posterior.priors["m"].log_density(m) for m in grid]
    mean = np.exp(logs - logsumexp(logs)) @ grid
    assert (posterior.target.filter, posterior.correction.filter) == (
        "piecewise-kalman",
        "lookahead",
    )
    assert posterior.summary.loc["m", "mean"] == pytest.approx(mean, abs=0.03)
    evidence = logsumexp(logs) + np.log(grid[1] - grid[0])
    assert posterior.log_marginal_likelihood == pytest.approx(evidence, abs=0.15)
    pd.testing.assert_frame_equal(zlbest.load_posterior(tmp_path).summary, posterior.summary)


def test_a_collapsed_filter_removes_no_draw():
    found = Correction("lookahead", 64, np.arange(4), np.log([1.0, 3.0, np.nan, np.nan]))
    assert found.weights == pytest.approx(np.array([1, 3, 2, 2]) / 8)
    assert (found.unchecked, found.log_mean_weight) == pytest.approx((0.5, np.log(2)))


def test_an_ensemble_is_offered_only_the_modes_that_it_missed():
    near, same, far = (Student(np.array([x]), np.eye(1)) for x in (0.0, 0.5, 9.0))
    own, other = (
        StudentMixture((near,), np.ones(1)),
        StudentMixture((same, far), np.array([0.75, 0.25])),
    )
    found = with_missed(own, [own, other])
    assert [part.mean[0] for part in found.parts] == [0, 9]
    assert found.weights == pytest.approx([0.8, 0.2])


@given(
    st.lists(st.floats(0.001, 1), min_size=1, max_size=20), st.integers(1, 99), st.integers(0, 99)
)
def test_systematic_resampling_is_within_one_of_each_share(weights, count, seed):
    weights = np.array(weights)
    picks = systematic(weights, count, np.random.default_rng(seed))
    gaps = np.bincount(picks, minlength=len(weights)) - count * weights / weights.sum()
    assert np.abs(gaps).max() < 1 + 1e-9
