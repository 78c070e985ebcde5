import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import zlbest
from zlbest import ZlbestWarning
from zlbest.filters.particle.cloud import Weights, normalise, resample, tally
from zlbest.kernels.jit import BLOCK, shared_kernel


def repeated(solution, data, count, **options):
    with warnings.catch_warnings(action="ignore", category=ZlbestWarning):
        return np.array(
            [zlbest.log_likelihood(solution, data, seed=k, **options) for k in range(count)]
        )


def assert_unbiased(logs, exact):
    ratios = np.exp(logs - exact)
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / len(logs) ** 0.5 < 0.5


def test_kalman_likelihood_equals_dynares(linear, early):
    assert zlbest.log_likelihood(linear, early) == pytest.approx(-336.0864, abs=1e-4)


def test_kalman_skips_missing_values(ar1_file):
    values, lags = np.array([0.3, np.nan, 2.0, 1.1, np.nan, np.nan, -0.4]), np.arange(7)
    covariance = 0.5 ** abs(lags[:, None] - lags) / 0.75 + 0.25 * np.eye(7)
    seen = ~np.isnan(values)
    exact = stats.multivariate_normal(np.ones(4), covariance[seen][:, seen]).logpdf(values[seen])
    data = pd.DataFrame({"x": values}, pd.period_range("2000Q1", periods=7, freq="Q"))
    assert zlbest.log_likelihood(zlbest.solve(ar1_file), data) == pytest.approx(exact)


@pytest.mark.parametrize(("kind", "particles"), [("guided", 200), ("bootstrap", 5000)])
def test_particle_likelihoods_are_unbiased(linear, kind, particles):
    data = zlbest.load_data(sample="1992Q1:1999Q4", mask=["1994Q1", "inflation=1996Q1:1996Q3"])
    assert_unbiased(
        repeated(linear, data, 200, filter=kind, particles=particles),
        zlbest.log_likelihood(linear, data),
    )


def test_the_guided_filter_is_precise_on_the_global_solution(targeted, early):
    logs = repeated(zlbest.fit_to_data(targeted, early), early, 60, particles=1000)
    assert logs.std() < 0.6
    assert logs.mean() == pytest.approx(-335.9, abs=0.3)


def test_second_order_likelihood(early):
    logs = repeated(zlbest.solve("as2013", method="second-order"), early, 10, particles=5000)
    assert logs.mean() == pytest.approx(-335.9, abs=0.3)


def test_guided_filter_with_kinks_and_switches_matches_plain_importance_sampling(sunspot):
    """Three quarters with a switch to the bound, against the mean likelihood of simulated paths."""
    values = [[0.4, 0.0, 2.0], [0.2, -1.5, 0.1], [0.7, -2.0, 0.3]]
    data = pd.DataFrame(
        values, pd.period_range("2000Q1", periods=3, freq="Q"), sunspot.model.observables
    )
    sd, rows = np.array([0.6, 0.7, 0.6]), [sunspot.model.variables.index(name) for name in data]
    logs, regimes = [], []
    starts = np.arange(0, 100, 10)  # each path gives several samples, since its burn-in is costly
    for seed in range(40):
        draws, outputs = sunspot.ergodic_paths(93, 2500, seed)
        samples = outputs[rows][:, starts[:, None] + np.arange(3)].transpose(3, 1, 2, 0)
        logs.append(stats.norm.logpdf(samples, values, sd).sum(axis=(2, 3)))
        regimes.append(draws.regimes[starts + 1].T)
    exact = special.logsumexp(logs) - np.log(np.size(logs))
    ratios = np.exp(np.concatenate(logs) - exact).mean(axis=1)
    error = ratios.std() / ratios.size**0.5
    assert error < 0.04
    errors = dict(zip(data, sd, strict=True))
    # The guided weights have a heavy tail here: passes of 600,000 particles still vary by 0.04.
    for kind, noise in (("guided", 0.15), ("bootstrap", 0.02)):
        estimates = repeated(sunspot, data, 40, filter=kind, particles=4000, measurement_sd=errors)
        assert special.logsumexp(estimates) - np.log(40) == pytest.approx(
            exact, abs=3 * error + noise
        )
    deflation = np.average(np.equal(regimes, 0), weights=np.exp(logs))
    smoothed = zlbest.smooth(sunspot, data, measurement_sd=errors, draws=1000, particles=500)
    assert smoothed.regime_probability["deflation"].iloc[1] == pytest.approx(deflation, abs=0.04)


def test_filtered_moments_match_kalman(linear, early):
    exact, noisy = (
        zlbest.run_filter(linear, early),
        zlbest.run_filter(linear, early, filter="guided", particles=20_000),
    )
    width = exact.upper - exact.lower
    for part in ("mean", "lower", "upper"):
        assert ((getattr(noisy, part) - getattr(exact, part)).abs() / width).mean().max() < 0.03


@pytest.mark.parametrize(("kind", "tolerance"), [("kalman", 1e-7), ("guided", 0.2)])
def test_smoothers_match_rauch_tung_striebel(linear, kind, tolerance):
    data, rule = zlbest.load_data(sample="1992Q1:1999Q4", mask=["1995Q1"]), linear.linear
    count = len(rule.steady)
    motion = np.zeros((count, count))
    motion[:, rule.rows] = rule.on_states
    noise = rule.on_shocks @ rule.on_shocks.T
    seen = np.eye(count)[[linear.model.variables.index(name) for name in data]]
    mean, covariance = (
        np.zeros(count),
        rule.on_states @ rule.state_covariance @ rule.on_states.T + noise,
    )
    history = []
    for row in data.to_numpy() - seen @ rule.steady:
        predicted = motion @ mean, motion @ covariance @ motion.T + noise
        mean, covariance = predicted
        if not np.isnan(row).any():
            gain = (
                covariance
                @ seen.T
                @ np.linalg.inv(seen @ covariance @ seen.T + np.diag([0.2, 0.3, 0.7]) ** 2)
            )
            mean, covariance = (
                mean + gain @ (row - seen @ mean),
                covariance - gain @ seen @ covariance,
            )
        history.append((predicted, mean, covariance))
    means = [mean]
    for (_, mean, covariance), ((ahead, spread), _, _) in zip(
        history[-2::-1], history[::-1], strict=False
    ):
        means.insert(
            0, mean + covariance @ motion.T @ np.linalg.pinv(spread, 1e-13) @ (means[0] - ahead)
        )
    result = zlbest.smooth(linear, data, filter=kind, draws=800)
    sd = (result.upper - result.lower).to_numpy()[:, :count] / 3.29
    assert (
        np.abs(result.mean.to_numpy()[:, :count] - rule.steady - means) / sd
    ).max() < tolerance + 1e-5


def test_the_shadow_rate_is_the_rule_at_actual_outcomes(crisis, late, small_errors):
    solution = crisis["targeted"].solution
    result = zlbest.smooth(solution, late, measurement_sd=small_errors, draws=1)
    x, p = result.mean, solution.parameters
    feedback = (
        np.log(p["r"] * p["pi_star"])
        + p["psi1"] * (x["pi"] - np.log(p["pi_star"]))
        + p["psi2"] * (x["y"].diff() + x["z"])
    )
    rule = (1 - p["rho_r"]) * feedback + p["rho_r"] * x["R"].shift() + p["sigma_r"] * x["e_r"]
    np.testing.assert_allclose(result.shadow_rate["median"][1:], 400 * rule[1:], atol=1e-9)
    assert result.shadow_rate["median"].min() < 0 == x["interest_rate"].min()


def test_a_collapse_names_its_quarter(linear):
    data = zlbest.load_data(sample="2019Q1:2020Q2")
    with pytest.warns(ZlbestWarning, match=r"collapsed in .*2020Q2"):
        result = zlbest.run_filter(linear, data, filter="bootstrap", particles=5000)
    assert pd.Period("2020Q2") in result.collapsed


@pytest.mark.parametrize(("name", "factor"), [("output_growth", 0.01), ("interest_rate", 100)])
@pytest.mark.parametrize("use", [zlbest.log_likelihood, zlbest.run_filter, zlbest.smooth])
def test_data_in_other_units_draw_a_warning(linear, early, use, name, factor):
    with pytest.warns(ZlbestWarning, match=f"{name} has .* units"):
        use(linear, early.assign(**{name: early[name] * factor}))


def test_years_at_the_bound_are_not_taken_for_other_units(linear, recwarn):
    zlbest.log_likelihood(linear, zlbest.load_data(sample="2009Q1:2015Q4"))
    assert not recwarn.list


def test_too_many_particles_are_refused_at_once(linear, early):
    with pytest.raises(zlbest.InputError, match=r"would need .* GB"):
        zlbest.log_likelihood(linear, early, filter="guided", particles=10**11)


@shared_kernel
def _children(weights, offset, split, parents):
    count = len(parents)
    for block in range(len(weights.top)):
        tally(weights, block, count)
    normalise(weights)
    resample(weights, offset, count, 0, parents[:split])
    resample(weights, offset, count, split, parents[split:])


@settings(max_examples=200)
@given(
    st.lists(st.floats(-30, 5) | st.sampled_from([-np.inf, np.nan, -900.0]), max_size=300),
    st.floats(0.001, 0.999),
    st.floats(0, 1),
    st.integers(0, 300),
)
def test_resampling_gives_each_particle_its_share(logs, offset, split, at):
    logs.insert(at, 0.0)
    weights = Weights.empty(-(-len(logs) // BLOCK))
    weights.logs.ravel()[: len(logs)] = logs
    parents = np.empty(len(logs), np.int64)
    _children(weights, offset, int(split * len(logs)), parents)
    expected = len(logs) * special.softmax(np.nan_to_num(logs, nan=-np.inf))
    counts = np.bincount(parents, minlength=len(logs))
    assert np.abs(counts - expected).max() < 1 + 1e-9
    assert not counts[expected == 0].any()
    assert weights.undefined.sum() == np.isnan(logs).sum()


@pytest.mark.parametrize("sample", ["1990Q1:1999Q4", "1975Q1:1984Q4"])
def test_fitting_to_a_decade_keeps_the_equilibrium(targeted, sample):
    """The bound hardly matters to these moments, so the added states must leave them alone."""
    fitted = zlbest.fit_to_data(targeted, zlbest.load_data(sample=sample))
    expected = targeted.moments.mean["inflation"]
    assert fitted.moments.mean["inflation"] == pytest.approx(expected, abs=0.005)
