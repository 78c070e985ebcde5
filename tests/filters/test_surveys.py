"""Expectations as data: forecasts, lift-off, and the guidance that a survey reveals."""

import pickle
import runpy
import shutil
import warnings
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import solve_discrete_lyapunov
from scipy.stats import multivariate_normal, norm

import zlbest
from zlbest.estimation.priors import choose_priors
from zlbest.estimation.request import choose_filters
from zlbest.estimation.sampling import checkpoint
from zlbest.estimation.target import Specification, Target
from zlbest.filters.observations import Observations
from zlbest.filters.table import FILTERS
from zlbest.model import parse_model, with_surveys

# Its simulator stacks the model's equations itself, and uses nothing of zlbest's.
own = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "announced_spells.py"))
)

AR2 = """
var x; varexo e; parameters mu; mu = 2;
model; x = mu + 1.1*(x(-1) - mu) - 0.3*(x(-2) - mu) + e; end;
varobs x;
shocks; var e; stderr 0.5; var x; stderr 0.4; end;
"""
# The rate is at its bound for as long as z, which halves each quarter, is under -1.
FADING = """
var z i; varexo e;
model; z = 0.5*z(-1) + e; i = max(0, 1 + z); end;
initval; i = 1; end;
varobs i;
shocks; var e; stderr 3; end;
"""


def quarterly(**columns):
    table = pd.DataFrame(columns)
    return table.set_axis(pd.period_range("2009Q1", periods=len(table), freq="Q", name="quarter"))


@pytest.fixture(scope="module")
def solution():
    return zlbest.solve(own.MODEL)


@pytest.fixture(scope="module")
def sample():
    data, truth = own.simulate(60, 1)
    return data["2008Q1":"2014Q4"], truth["2008Q1":"2014Q4"]


@pytest.fixture(scope="module")
def smoothed(solution, sample):
    return zlbest.smooth(solution, sample[0], draws=20)


def test_forecasts_give_the_likelihood_of_a_kalman_filter_written_here():
    model = with_surveys(parse_model(AR2, "ar2.mod"), {"f": "x(+3)", "g": "(x(+1) + x(+2))/2"})
    data = quarterly(
        **dict(zip("xfg", 2 + np.random.default_rng(0).normal(size=(3, 12)) / 2, strict=True))
    )
    data.iloc[:4, 1] = np.nan
    motion, noise = np.array([[1.1, -0.3], [1, 0]]), np.diag([0.25, 0])
    ahead = [np.linalg.matrix_power(motion, k)[0] for k in range(4)]
    loadings, errors = np.array([ahead[0], ahead[3], (ahead[1] + ahead[2]) / 2]), [0.4, 0.3, 0.2]
    mean, spread, total = np.zeros(2), solve_discrete_lyapunov(motion, noise), 0.0
    for row in data.to_numpy() - 2:
        seen = ~np.isnan(row)
        slopes = loadings[seen]
        variance = slopes @ spread @ slopes.T + np.diag(np.square(errors)[seen])
        total += multivariate_normal.logpdf(row[seen], slopes @ mean, variance)
        gain = spread @ slopes.T @ np.linalg.inv(variance)
        mean = motion @ (mean + gain @ (row[seen] - slopes @ mean))
        spread = motion @ (spread - gain @ slopes @ spread) @ motion.T + noise
    with warnings.catch_warnings(action="error"):
        solved = zlbest.solve(model, method="first-order")
    found = zlbest.log_likelihood(solved, data, measurement_sd={"f": 0.3, "g": 0.2})
    assert found == pytest.approx(total, abs=1e-9)


def test_a_global_forecast_of_the_rate_is_the_mean_of_a_censored_normal():
    model = with_surveys(
        parse_model(FADING.replace("stderr 3", "stderr 0.6"), "f.mod"), {"f": "i(+1)"}
    )
    path = zlbest.solve(model, method="projection").simulate(200)
    centre = 1 + 0.5 * path["z"]
    exact = centre * norm.cdf(centre / 0.6) + 0.6 * norm.pdf(centre / 0.6)
    assert (path["f"] - exact).abs().mean() < 0.1 * (centre - exact).abs().mean()


@pytest.mark.parametrize("chance", [0.0, 0.3])
def test_one_quarter_has_the_likelihood_of_a_sum_over_spells_and_promises(chance):
    model = with_surveys(parse_model(FADING, "fading.mod"), {"n": "lift-off"})
    solved = zlbest.solve(model, parameters={"guidance_chance": chance, "guidance_quarters": 5})
    rule, promise = np.arange(1, 12), np.arange(6)[:, None]
    law = -np.diff(norm.cdf(-(2.0 ** np.arange(12)), scale=3 / 0.75**0.5))
    spell = np.maximum(rule, promise)
    joint = law * (chance / 6 + (1 - chance) * (promise == 0)) * norm.pdf(4.2, spell)
    found = zlbest.run_filter(solved, quarterly(i=[0.0], n=[4.2]))
    assert found.log_likelihood == pytest.approx(np.log(joint.sum()), abs=1e-3)
    joint /= joint.sum()
    assert found.expected_spell.iloc[0] == pytest.approx((joint * spell).sum(), abs=1e-3)
    assert found.guidance.iloc[0] == pytest.approx((joint * (spell - rule)).sum(), abs=0.15)


def test_the_step_keeps_a_promise_as_the_stacked_equations_do(solution):
    generator, law = np.random.default_rng(0), solution.approximation.promises
    for promise in range(own.LONGEST + 1):
        rate, natural, cost, e_r = 0.0, *generator.normal([-0.9, 0, 0], [0.4, 0.1, 0.1])
        point = np.array([1, rate, natural, cost, e_r])
        values, spell = own.foresee(point, promise)
        shocks = [natural / 0.25, cost / 0.08, e_r / 0.1, law.draws(np.array(promise))]
        found = solution.step.apply(np.array([rate, own.RBAR, 0, 1, 0, *shocks, 0])[:, None])[:, 0]
        assert found[:3] == pytest.approx(values, abs=1e-6)
        assert (found[law.row], found[-1]) == (spell, own.foresee(point, 0)[1])


def test_the_likelihood_is_a_bootstrap_filters(solution, sample):
    data, errors = sample[0]["2008Q2":"2010Q1"], {"i": 0.1}
    seen = Observations.of(solution.model, data, errors)
    exact = FILTERS["bootstrap"].likelihood(solution, seen, 30_000, 0)
    assert exact.standard_error < 0.3
    found = zlbest.log_likelihood(solution, data, measurement_sd=errors)
    assert found == pytest.approx(exact.total, abs=3 * exact.standard_error)


def test_the_survey_recovers_announced_spells_and_bands_cover(solution):
    cases = [own.simulate(40, seed) for seed in range(24)]
    cases = [(k, *case) for k, case in enumerate(cases) if case[1]["liftoff"].any()]
    table = own.summary([own.score(solution, data, truth, 19, k) for k, data, truth in cases])
    assert (table["quarters"] > 80).all()
    assert ((table["ranks"] - 0.9).abs() < 3 * table["error_of_ranks"]).all()
    assert table.loc["liftoff", "rmse"] < own.ERRORS["liftoff"]
    guidance = pd.concat([truth["guidance"][truth["liftoff"] > 0] for *_, truth in cases])
    assert table.loc["guidance", "rmse"] < 0.5 * guidance.std()


def test_histories_replay_with_their_guidance(smoothed, sample):
    assert smoothed.mean["i"].to_numpy() == pytest.approx(sample[0]["i"].to_numpy(), abs=1e-8)
    assert smoothed.guidance.loc["2009Q1", "lower"] > 3
    parts = zlbest.decompose(smoothed, "x").mean
    assert parts.sum(axis=1).to_numpy() == pytest.approx(smoothed.mean["x"].to_numpy())
    assert parts.loc["2009Q1", "e_guidance"] > 0
    without = zlbest.counterfactual(
        smoothed, zlbest.SwitchOff("e_guidance"), start="2009Q1", quarters=1, ex_post=True
    )
    at, gaps = smoothed.data.index.get_loc("2009Q1"), []
    for (x, _, rate, natural, cost, *_), e_r in zip(
        smoothed.outputs.transpose(2, 0, 1), 0.1 * smoothed.shocks[at, 2], strict=True
    ):
        point = np.array([1, rate[at - 1], natural[at] - own.RBAR, cost[at], e_r])
        gaps.append(own.foresee(point, 0)[0][0] - x[at])
    assert without.effect("x")["median"].iloc[0] == pytest.approx(np.median(gaps), abs=1e-6)


@pytest.mark.parametrize("extract", [zlbest.run_filter, partial(zlbest.smooth, draws=20)])
def test_a_forecast_keeps_the_standing_promise(solution, sample, extract):
    past = extract(solution, sample[0][:"2009Q1"])
    rate = zlbest.forecast(past, quarters=12, paths=200).fan("i")
    assert (rate["upper"].iloc[:3] == 0).all()
    assert rate["lower"].iloc[-1] >= 0 < rate["median"].iloc[-1]


def test_an_estimation_can_start_and_its_record_keeps_the_survey():
    """A whole estimation is `benchmarks/announced_spells.py estimate`."""
    model = with_surveys(parse_model(FADING, "fading.mod"), {"n": "lift-off"})
    seen = Observations.of(model, quarterly(i=[0.5, 0.0, 0.0], n=[np.nan, 6.0, 5.0]), None)
    plan = Specification(model.text, model.name, "targeted", "piecewise-linear", 4, {}, seen)
    assert choose_filters(plan, plan.solve({}), None, None) == ("piecewise-kalman", None)
    priors = choose_priors(model, {"guidance_chance": "beta(0.3, 0.15)"}, {})
    target, point = Target(plan, priors, "piecewise-kalman", 0, 0), np.zeros(1)
    with warnings.catch_warnings(action="error"):
        assert np.isfinite(target.first_order()(point).log_likelihood)
    stored = checkpoint.restore(checkpoint.describe(target), checkpoint.FORMAT_VERSION)
    assert stored(point) == target(point)
    assert stored(point).log_likelihood > stored(point - 3).log_likelihood
    assert pickle.loads(pickle.dumps(model)).observables == ("i", "n")


def test_a_steady_state_file_need_not_know_of_surveys(cases, tmp_path):
    for name in ("steady_file.mod", "steady_file_steadystate.m"):
        shutil.copy(cases / "dynare" / name, tmp_path)
    with warnings.catch_warnings(action="ignore"):
        model = zlbest.load_model(tmp_path / "steady_file.mod")
    first = model.variables[0]
    steady = zlbest.solve(
        with_surveys(model, {"f": f"2*{first}(+3)"}), method="first-order"
    ).steady_state
    assert steady["f"] == pytest.approx(2 * steady[first])


def test_dates_become_counts_and_a_file_of_surveys_adds_to_the_bundled_data(tmp_path):
    path = tmp_path / "survey.csv"
    path.write_text("quarter,n\n2009Q1,2010Q1\n2009Q2,2010-12-15\n2009Q3,\n2009Q4,2.5\n")
    with warnings.catch_warnings(action="error"):
        data = zlbest.model_data(
            with_surveys("as2013", {"n": "lift-off"}), path, sample="2008Q4:2010Q1"
        )
    assert data["n"].tolist() == pytest.approx([np.nan, 4, 6, np.nan, 2.5, np.nan], nan_ok=True)
    assert data["inflation"].equals(zlbest.load_data(sample="2008Q4:2010Q1")["inflation"])


def test_unused_columns_are_named_unless_the_file_is_a_database():
    model, base = parse_model(AR2, "ar2.mod"), quarterly(x=[1.0, 2.0, 3.0])
    with pytest.warns(UserWarning, match="the column other is not used"):
        zlbest.model_data(model, base.assign(other=1.0))
    with pytest.warns(UserWarning, match="the column liftoff is not used.*--survey"):
        zlbest.log_likelihood(zlbest.solve(model, method="first-order"), base.assign(liftoff=1.0))
    wide = base.assign(**{f"s{k}": 1.0 for k in range(20)})
    with warnings.catch_warnings(action="error"):
        zlbest.model_data(model, wide)
    with pytest.warns(UserWarning, match="the column hike is not used"):
        zlbest.model_data(model, wide.assign(hike="2015Q4"))


@pytest.mark.parametrize(
    ("surveys", "message"),
    [
        ({"f": "y(+1)"}, "in the survey f, .*'y'"),
        ({"f": "3"}, "needs a variable"),
        ({"z": "i(+1)"}, "'z' is in use"),
        ({"a b": "i(+1)"}, "letters, digits"),
        ({"a": "lift-off", "b": "lift-off"}, "already"),
    ],
)
def test_a_bad_declaration_is_refused(surveys, message):
    with pytest.raises(zlbest.InputError, match=message):
        with_surveys(parse_model(FADING, "fading.mod"), surveys)


def test_what_cannot_use_the_survey_says_what_can(solution, sample, smoothed):
    data, refused = sample[0], zlbest.InputError
    with pytest.raises(refused, match="only the piecewise-linear method"):
        zlbest.solve(own.MODEL, method="projection")
    with pytest.warns(UserWarning, match="0 throughout"):
        linear = zlbest.solve(own.MODEL, method="first-order")
    with pytest.raises(refused, match="use --method piecewise-linear"):
        zlbest.log_likelihood(linear, data)
    with pytest.raises(refused, match="use --filter piecewise-kalman"):
        zlbest.log_likelihood(solution, data, filter="lookahead")
    with pytest.raises(refused, match="sd above zero"):
        zlbest.log_likelihood(solution, data, measurement_sd={"liftoff": 0})
    with pytest.raises(refused, match="write a date like"):
        zlbest.log_likelihood(solution, data.assign(liftoff=2015.75))
    with pytest.raises(refused, match="smooth the data"):
        zlbest.counterfactual(zlbest.run_filter(solution, data), zlbest.NoBound(), ex_post=True)
    with pytest.raises(refused, match="may appear only in"):
        zlbest.solve(parse_model(own.MODEL.read_text().replace("+ u;", "+ u + liftoff;"), "m.mod"))
    with pytest.warns(UserWarning, match="liftoff is not used in .* --at-bound"):
        zlbest.log_likelihood(solution, data.assign(i=data["i"] + 0.02))


def test_a_survey_that_the_other_data_overrule_is_named():
    text = FADING.replace("varobs i", "varobs z i").replace(
        "stderr 3;", "stderr 3; var z; stderr 0.1;"
    )
    solved = zlbest.solve(with_surveys(parse_model(text, "fading.mod"), {"n": "lift-off"}))
    with pytest.warns(UserWarning) as caught:
        zlbest.log_likelihood(solved, quarterly(z=[-3.0], i=[0.0], n=[20.0]))
    said = " ".join(str(item.message) for item in caught)
    assert "exceeds the longest announcement" in said
    assert "far from the model's spell in 2009Q1 (at worst 20 quarters against 12.0)" in said
