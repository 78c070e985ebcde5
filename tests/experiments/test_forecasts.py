"""Forecasts with conditions, from any date and any source. Each test names its reference."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zlbest
from zlbest import AddShock, Conventions, InputError, forecast
from zlbest.experiments.truncated import draw_between
from zlbest.model import parse_model

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
STEADY = {"start": "steady_state"}
TWO = """var x y; varexo e u; model(linear); x = 0.8*x(-1) + e; y = x + u; end; varobs y;
shocks; var e; stderr 0.6; var u; stderr 0.5; end;"""


@pytest.fixture(scope="module")
def two():
    return zlbest.solve(parse_model(TWO, "two.mod"))


@pytest.fixture(scope="module")
def piecewise(cases):
    model = zlbest.load_model(cases / "round" / "guidance.mod")
    return zlbest.solve(model, method="piecewise-linear", parameters={"stderr_e_r": 0.2})


def values(found, name):
    """By (quarter, path)."""
    return np.hstack(list(found.paths[name].to_numpy()))


def test_a_linear_forecast_is_the_normal_conditional(two):
    """From the ergodic set x has covariance 0.8^|s - t|, and y adds noise of variance 0.25."""
    found = forecast(two, quarters=5, conditions={"y": [None, 1.0, np.nan, -0.5]}, paths=20_000)
    prior = 0.8 ** np.abs(np.subtract.outer(range(5), range(5)))
    seen, given = prior[np.ix_([1, 3], [1, 3])] + 0.25 * np.eye(2), np.array([1.0, -0.5])
    gain = prior[:, [1, 3]] @ np.linalg.inv(seen)
    assert found.mean["x"].to_numpy() == pytest.approx(gain @ given, abs=1e-7)
    assert np.cov(values(found, "x")) == pytest.approx(prior - gain @ prior[[1, 3]], abs=0.025)
    square = given @ np.linalg.solve(seen, given)
    assert found.plausibility.distance == pytest.approx(np.sqrt(square))
    assert found.plausibility.p_value == pytest.approx(stats.chi2.sf(square, 2))
    assert found.plausibility.probability is None and found.history is None


def test_conditions_revise_the_filtered_state_as_later_data_would(two):
    """The Kalman smoother, on a sample that goes on with the conditions."""
    quarters = pd.period_range("2000Q1", periods=7, freq="Q")
    data = pd.DataFrame({"y": [0.3, -1.0, 0.4, 1.2, np.nan, 2.0, -0.3]}, quarters)
    expected = zlbest.run_filter(two, data).smoothed.iloc[4:]
    filtered = zlbest.run_filter(two, data.iloc[:4])
    found = forecast(filtered, quarters=3, conditions={"y": data["y"].iloc[4:]}, paths=200)
    np.testing.assert_allclose(found.mean, expected[found.mean.columns], atol=1e-7)
    np.testing.assert_allclose(found.history["y"], data["y"].iloc[:4])
    assert len(found.plot().axes[0].lines[-2].get_xdata()) == 4  # the history is drawn


def test_named_shocks_leave_the_others_as_they_were(two):
    asked = {"quarters": 3, "paths": 1000, **STEADY}
    found = forecast(two, conditions={"y": [None, 1.0]}, using="e", **asked)
    np.testing.assert_array_equal(values(found, "u"), values(forecast(two, **asked), "u"))
    slopes = 0.6 * np.array([0.8, 1.0, 0.0])  # the least squares that add up to one
    assert found.mean["e"].to_numpy() == pytest.approx(slopes / (slopes @ slopes), abs=1e-7)
    paired = forecast(two, conditions={"y": [None, 1.0]}, using={"y": "e"}, **asked)
    assert paired.mean["e"][2] == pytest.approx(1 / 0.6) and not values(paired, "e")[[0, 2]].any()
    pushed = forecast(two, AddShock("u", 1.0), conditions={"y": 0.0}, using="e", **asked)
    assert pushed.mean["x"][1] == pytest.approx(-0.5)


@pytest.mark.parametrize("low", [0.0, 2.0, 30.0])
def test_a_range_gives_the_truncated_normal(two, low):
    found = forecast(two, quarters=1, conditions={"x": [(low, None)]}, paths=8000, **STEADY)
    law = stats.truncnorm(low / 0.6, np.inf, scale=0.6)
    assert stats.kstest(values(found, "x")[0], law.cdf).statistic < 0.025
    assert found.plausibility.probability == pytest.approx(stats.norm.sf(low / 0.6), rel=0.03)


def test_draws_between_limits_agree_with_rejection():
    generator = np.random.default_rng(0)
    factor = np.array([[1.0, 0, 0], [0.9, 0.4, 0], [0.8, -0.4, 0.5]])
    low, high = np.array([-np.inf, 1.0, 0.0]), np.array([2.0, np.inf, 0.8])
    plain = generator.standard_normal((1_000_000, 3))
    met = ((low < plain @ factor.T) & (plain @ factor.T < high)).all(axis=1)
    draws, logs = draw_between(factor, *(np.tile(x, (8000, 1)) for x in (low, high)), generator)
    assert np.exp(logs).mean() == pytest.approx(met.mean(), rel=0.02)
    assert draws.mean(axis=0) == pytest.approx(plain[met].mean(axis=0), abs=0.025)
    assert draws.std(axis=0) == pytest.approx(plain[met].std(axis=0), abs=0.025)


def test_at_the_bound_it_agrees_with_the_paths_that_happen_to_meet_the_conditions(piecewise):
    """Of 400,000 plain paths; an exact value stands for a narrow window round it."""
    plain = forecast(piecewise, quarters=3, paths=400_000, **STEADY)
    i, x = values(plain, "i"), values(plain, "x")
    for conditions, met in [
        ({"i": [None, 0, 0]}, (i[1:] == 0).all(axis=0)),
        ({"i": [None, 0, (0.2, 0.8)]}, (i[1] == 0) & (abs(i[2] - 0.5) < 0.3)),
        ({"x": [None, -0.9], "i": [(0, 0.6)]}, (abs(x[1] + 0.9) < 0.03) & (i[0] < 0.6)),
    ]:
        found = forecast(piecewise, quarters=3, conditions=conditions, paths=6000, **STEADY)
        for name in ("x", "i", "e", "e_r"):
            ours, theirs = values(found, name), values(plain, name)[:, met]
            error = 0.08 * theirs.std(axis=1).max()
            assert ours.mean(axis=1) == pytest.approx(theirs.mean(axis=1), abs=error)
            assert ours.std(axis=1) == pytest.approx(theirs.std(axis=1), abs=error)
        if "x" not in conditions:
            assert found.plausibility.probability == pytest.approx(met.mean(), rel=0.05)
            assert met.mean() < 0.1 and found.bound_probability[2] == 1


def test_curvature_enters_the_weights():
    """With y = e + 0.2 e^2 + u, quadrature gives the law of e given y."""
    text = (
        "var y; varexo e u; model; y = e + 0.2*e^2 + u; end; shocks; var e = 1; var u = 0.5; end;"
    )
    solution = zlbest.solve(parse_model(text, "curved.mod"), method="second-order")
    found = forecast(solution, quarters=1, conditions={"y": 1.0}, paths=20_000, **STEADY)
    e = np.linspace(-8, 8, 2001)
    density = np.exp(-(e**2) / 2 - (1 - e - 0.2 * e**2) ** 2)
    mean = np.average(e, weights=density)
    assert found.mean["e"][1] == pytest.approx(mean, abs=0.006)
    sd = np.sqrt(np.average((e - mean) ** 2, weights=density))
    assert values(found, "e").std() == pytest.approx(sd, abs=0.01)


def test_a_global_forecast_meets_its_conditions(targeted):
    conditions = {"interest_rate": [2.0, 0, 0], "inflation": [None, (0, 1.5)]}
    found = forecast(targeted, quarters=4, conditions=conditions, paths=300, **STEADY)
    assert np.abs(values(found, "interest_rate")[:3].T - [2, 0, 0]).max() < 1e-5
    assert found.bound_probability.tolist()[:3] == [0, 1, 1]
    assert np.abs(values(found, "inflation")[1] - 0.75).max() <= 0.75


def test_conditions_tell_of_the_regime(sunspot):
    """Against 100,000 plain paths, of which those near the condition stand for it."""
    plain = forecast(sunspot, quarters=1, paths=100_000, **STEADY)
    inflation, regime = values(plain, "inflation")[0], values(plain, "regime")[0]
    found = forecast(sunspot, quarters=1, conditions={"inflation": -2.0}, paths=8000, **STEADY)
    near = abs(inflation + 2) < 0.1
    assert values(found, "regime").mean() == pytest.approx(regime[near].mean(), abs=0.07)
    distance = (inflation.mean() + 2) / inflation.std()
    assert found.plausibility.distance == pytest.approx(distance, rel=0.05)
    low = forecast(sunspot, quarters=1, conditions={"inflation": [(None, -2)]}, **STEADY)
    assert low.plausibility.probability == pytest.approx((inflation < -2).mean(), rel=0.1)


def test_parameter_draws_count_by_their_chance_of_the_conditions(two):
    """Bayes's rule over two values of a shock's sd; the named shock leaves them alike."""
    wide = zlbest.solve(two.model, parameters={"stderr_e": 1.2})
    asked = {"quarters": 1, "conditions": {"x": 1.5}, "paths": 20, **STEADY}
    densities = stats.norm.pdf(1.5, scale=[0.6, 1.2])
    for using, share in ((None, densities[1] / densities.sum()), ("e", 0.5)):
        found = forecast([two] * 20 + [wide] * 20, using=using, **asked)
        assert np.isclose(values(found, "e"), 1.25).mean() == pytest.approx(share, abs=0.026)


def test_a_shock_that_hardly_varies_still_holds_the_rate(cases):
    """With no other shock, x = -(i - rbar) in a quarter whose future is at the steady state."""
    solution = zlbest.solve(cases / "round" / "guidance.mod", method="piecewise-linear")
    asked = {"quarters": 4, "conditions": {"i": [0, 0, 0, 0.25]}, "paths": 200, **STEADY}
    with pytest.warns(zlbest.ZlbestWarning, match="under one in a million"):
        found = forecast(solution, zlbest.SwitchOff("e"), using="e_r", **asked)
    assert found.mean["x"].to_numpy() == pytest.approx([0.75, 0.75, 0.75, 0.5], abs=1e-5)
    assert found.bound_probability.tolist() == [1, 1, 1, 0]


def test_an_announced_path_goes_with_other_conditions(cases):
    """A backward recursion with no risk gives 2.9321 and 0.20113."""
    solution = zlbest.solve(cases / "round" / "guidance.mod", method="piecewise-linear")
    asked, path = {"quarters": 4, "announced": True, "paths": 400, **STEADY}, [0, 0, 0, 0.25]
    found = forecast(solution, conditions={"i": path}, **asked)
    assert found.mean.loc[1, ["x", "pi"]].tolist() == pytest.approx([2.9321, 0.20113], rel=2e-4)
    both = forecast(solution, conditions={"i": path, "x": [None, 1.0]}, **asked)
    assert np.abs(values(both, "i").T - path).max() < 1e-9
    assert values(both, "x")[1] == pytest.approx(1.0, abs=1e-5) and both.mean["e"][1] < 0


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"conditions": {"i": [0, -0.1]}}, "i in quarter 2, -0.1, is below the lower bound of 0"),
        ({"conditions": {"i": [(None, -1)]}}, "below the lower bound"),
        ({"conditions": {"i": [-1]}, "announced": True}, "below the lower bound"),
        ({"conditions": {"i": [1, 1], "x": [0, 0]}, "using": "e"}, "more conditions than free"),
        ({"conditions": {"i": 1, "x": 0, "pi": 0}}, "more conditions than free"),
        ({"conditions": {"rn": 1}, "using": "e_r"}, "none of them moves rn in quarter 1"),
        ({"conditions": {"i": 1}, "using": []}, "more conditions than free"),
        ({"conditions": {"pii": 1}}, "no variable 'pii'; did you mean 'pi'"),
        ({"conditions": {"i": 1}, "using": "e_m"}, "no shock 'e_m'"),
        (
            {"conditions": {"i": 1, "x": 0}, "using": {"i": "e_r"}},
            "no shock for the condition on x",
        ),
        ({"conditions": {"i": [1] * 5}}, "lasts 5 quarters, and the forecast only 4"),
        ({"conditions": {"i": ["low"]}}, "is not a number"),
        ({"conditions": {"i": [(2, 1)]}}, "holds no finite value"),
        ({"conditions": {"i": np.inf}}, "holds no finite value"),
        ({"conditions": [0, 0]}, "a dictionary"),
        ({"using": "e_r"}, "there are none"),
        ({"conditions": {"x": 1}, "announced": True}, "needs a condition on the policy rate"),
        ({"conditions": {"i": [None, 0]}, "announced": True}, "no gaps or ranges"),
    ],
)
def test_bad_conditions_are_refused(piecewise, asked, cause):
    with pytest.raises(InputError, match=cause):
        forecast(piecewise, quarters=4, paths=50, **STEADY, **asked)


def test_a_first_order_forecast_knows_the_bound_too(linear):
    with pytest.raises(InputError, match="below the lower bound of 0"):
        forecast(linear, conditions={"interest_rate": -1.0}, paths=10)


def test_smets_wouters_from_2009q2_keeps_every_path():
    model = zlbest.load_model("sw2007")
    data = zlbest.model_data(model, sample="1984Q1:2009Q1")
    chosen = {"filter": "piecewise-kalman", "conventions": Conventions(at_bound=0.0625)}
    filtered = zlbest.run_filter(zlbest.solve(model), data, **chosen)
    with pytest.warns(zlbest.ZlbestWarning, match="no solution, and were scaled back"):
        found = forecast(filtered, quarters=8, paths=600)
    output = values(found, "y")
    assert output.shape == (8, 600) and np.isfinite(output).all() and found.left_out == 0
    assert values(found, "robs").min() > -1e-9 and 0.12 < found.cut_back.iloc[-1] < 0.26
    assert "scaled back" in found.notes[0]
    # A draw's opposite is in the other half of the paths. Those that were scaled are the worst.
    sizes = np.linalg.norm([values(found, name)[0] for name in model.shocks], axis=0)
    is_cut = sizes < np.roll(sizes, 300) - 1e-9
    assert is_cut.mean() == pytest.approx(found.cut_back.iloc[0], abs=0.01)
    assert output[0, is_cut].mean() < np.quantile(output[0], 0.2)


@pytest.mark.parametrize("extract", [zlbest.run_filter, zlbest.smooth])
def test_a_bound_that_has_moved_stays_where_it_was(cases, extract):
    data = zlbest.load_data(cases / "bound" / "censored.csv")
    solution = zlbest.solve(cases / "bound" / "censored.mod", method="piecewise-linear")
    moving = Conventions(bound_levels={"2008Q1": -0.3})
    history = extract(solution, data, filter="piecewise-kalman", conventions=moving)
    for start, floor in (("2008Q1", -0.5), ("2008Q2", -0.3)):
        found = forecast(history, start=start, quarters=8, paths=500)
        assert values(found, "rate").min() == pytest.approx(floor)
    with pytest.raises(InputError, match=r"below the lower bound of -0\.3"):
        forecast(history, conditions={"rate": -0.5}, paths=50)
    with pytest.raises(InputError, match="the bound moves in 2008Q1"):
        zlbest.counterfactual(history, start="2007Q3", quarters=4, ex_post=True)
    with pytest.raises(InputError, match="the bound has moved"):
        forecast(history, zlbest.ChangeParameters({}), paths=50)


def test_the_mean_state_holds_for_every_source(cases, two):
    """An AR(1) has the sd of its shock one quarter after a known state."""
    solution = zlbest.solve(cases / "round" / "mean_state.mod")
    found = zlbest.counterfactual(solution, AddShock("e", -1), quarters=2, mean_state=True)
    first = found.baseline["d"][0, 0].to_numpy()
    assert (first.mean(), first.std()) == pytest.approx((0, 0.3), abs=0.01)
    data = pd.DataFrame({"y": [1.0, 2.0]}, pd.period_range("2000Q1", periods=2, freq="Q"))
    filtered, smoothed = zlbest.run_filter(two, data), zlbest.smooth(two, data, draws=20)
    for source in (filtered, smoothed, [smoothed, filtered]):
        found = forecast(source, quarters=1, paths=200, mean_state=True)
        start = values(found, "x") - 0.6 * values(found, "e")
        assert start == pytest.approx(0.8 * filtered.mean["x"].iloc[-1])


def test_multipliers_name_their_regimes_and_can_follow_the_data(sunspot, small_errors):
    """On simulated data, whose true regimes are known: eight quarters of deflation."""
    path = sunspot.simulate(400, seed=1)
    last = (path["regime"] == "deflation").rolling(16).sum().eq(16).idxmax()
    data = path.loc[last - 15 : last, list(sunspot.model.observables)]
    data = data.set_axis(pd.period_range("2000Q1", periods=16, freq="Q"))
    filtered = zlbest.run_filter(sunspot, data, measurement_sd=small_errors, particles=500)
    with pytest.warns(zlbest.ZlbestWarning, match="not the most likely one in 2001Q3"):
        imposed = zlbest.multipliers(filtered, "2001Q2", regimes="01111111", paths=32)
    assert imposed.regimes == ("deflation", *["targeted"] * 7)
    assert "deflation in 2001Q2, targeted in 2001Q3-2003Q1" in repr(imposed)
    smoothed = zlbest.multipliers(filtered, "2001Q2", regimes="smoothed", paths=32)
    assert smoothed.regimes == ("deflation",) * 8 and len(smoothed.notes) == 1
    assert (smoothed.experiments["ex_post", "fiscal"].scenario["regime"] == 0).all()
