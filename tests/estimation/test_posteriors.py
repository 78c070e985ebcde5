import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zlbest
from zlbest import ZlbestWarning
from zlbest.estimation.sampling.evidence import bridge
from zlbest.estimation.search.student import Student
from zlbest.estimation.target import Specification
from zlbest.filters.observations import Observations

QUARTERS = 20


@pytest.fixture(scope="module")
def sample():
    values = 1 + np.random.default_rng(0).standard_normal(QUARTERS)
    return pd.DataFrame({"x": values}, pd.period_range("2000Q1", periods=QUARTERS, freq="Q"))


@pytest.mark.parametrize(
    "options", [{}, {"filter": "guided"}, {"filter": "bootstrap", "particles": 200}]
)
def test_conjugate_posterior_and_marginal_likelihood(ar1_file, sample, options):
    lags, x = np.arange(QUARTERS), sample["x"].to_numpy()
    covariance = 0.5 ** abs(lags[:, None] - lags) / 0.75 + 0.25 * np.eye(QUARTERS)
    weights = np.linalg.solve(covariance, np.ones(QUARTERS))
    variance = 1 / (weights.sum() + 1 / 4)
    result = zlbest.estimate(ar1_file, sample, steps=120, workers=1, **options)
    row = result.summary.loc["mu"]
    assert result.converged
    assert row["mean"] == pytest.approx(
        variance * weights @ x, abs=4 * (variance / row["ess"]) ** 0.5
    )
    assert row["sd"] == pytest.approx(variance**0.5, rel=0.1)
    exact = stats.multivariate_normal(np.zeros(QUARTERS), covariance + 4).logpdf(x)
    assert abs(result.log_marginal_likelihood - exact) < 4 * result.log_marginal_likelihood_se < 0.3


def test_first_order_posterior_matches_dynare(early):
    result = zlbest.estimate("as2013", early, method="first-order", steps=200)
    dynare = [2.12, 0.144, 1.25, 0.586, 0.905, 0.265, 0.00242, 0.00484, 0.00486]
    assert result.converged
    assert ((result.summary["mean"] - dynare).abs() / result.summary["sd"]).max() < 0.3
    assert result.log_marginal_likelihood == pytest.approx(-320.52, abs=0.2)
    assert result.rejections["indeterminate"] > 0
    assert result.predictive_check().loc[("interest_rate", "autocorrelation"), "share_below"] > 0.99


def test_bridge_sampling_when_half_the_space_has_no_solution():
    generator = np.random.default_rng(0)
    points = np.abs(generator.standard_normal((20, 200, 1)))

    def density(x):
        return np.where(x[..., 0] > 0, -0.5 * x[..., 0] ** 2, -np.inf)

    result = bridge(
        points, density(points), Student(np.zeros(1), np.eye(1)), density, 2000, generator
    )
    assert result.log_marginal_likelihood == pytest.approx(
        np.log(np.pi / 2) / 2, abs=4 * result.standard_error
    )
    assert result.unsolved > 0.05


def test_a_short_run_says_so_and_round_trips(ar1_file, sample, tmp_path):
    import arviz

    with pytest.warns(ZlbestWarning, match="has not converged"):
        result = zlbest.estimate(
            ar1_file, sample, steps=6, priors={"stderr_x": "gamma(0.5, 0.1)"}, out=tmp_path
        )
    again = zlbest.load_posterior(tmp_path)
    pd.testing.assert_frame_equal(again.summary, result.summary)
    pd.testing.assert_frame_equal(again.predictive_check(), result.predictive_check())
    assert again.solution().parameters["stderr_x"] == pytest.approx(result.draws["stderr_x"].mean())
    for opened in (arviz.from_netcdf(tmp_path / "posterior.nc"), result.to_arviz()):
        assert float(opened.posterior["mu"].mean()) == pytest.approx(result.draws["mu"].mean())
    with pytest.warns(ZlbestWarning, match="The chain has not converged") as notices:
        odds = zlbest.posterior_odds(one=result, other=again)
    assert {str(notice.message).split(":")[0] for notice in notices} == {"one", "other"}
    assert odds["probability"].tolist() == [0.5, 0.5]
    with pytest.warns(ZlbestWarning, match="has not converged"):
        zlbest.forecast(zlbest.posterior_histories(again, draws=2), paths=100)


def test_a_global_solution_does_not_depend_on_earlier_draws(targeted, late):
    model = targeted.model
    specification = Specification(
        model.text,
        model.name,
        "targeted",
        "projection",
        4,
        {},
        Observations.of(model, late, None),
        {"tau": 1.5},
    )
    draw = {"tau": 1.8, "rho_g": 0.88, "kappa": 0.2}
    first = specification.solve(draw)
    specification.solve({"tau": 1.2})
    np.testing.assert_array_equal(specification.solve(draw).step.constants, first.step.constants)
    cold = zlbest.fit_to_data(zlbest.solve(model, parameters=draw), late)
    assert zlbest.log_likelihood(first, late) == pytest.approx(
        zlbest.log_likelihood(cold, late), abs=0.3
    )


def test_a_draw_is_not_rejected_because_its_anchor_fails(late):
    model = zlbest.load_model("as2013")
    seen, hopeless = Observations.of(model, late, None), {"sigma_g": 0.03}
    plain, anchored = (
        Specification(model.text, model.name, "targeted", "projection", 4, {}, seen, anchor)
        for anchor in (None, hopeless)
    )
    assert anchored.solve({}).euler_error == plain.solve({}).euler_error
    with pytest.raises(zlbest.SolutionError):
        anchored.solve(hopeless)
