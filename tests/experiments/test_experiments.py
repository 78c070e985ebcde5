from dataclasses import replace

import numpy as np
import pytest

import zlbest
from zlbest import (
    AddShock,
    ChangeParameters,
    ForceRegimes,
    HoldRate,
    InputError,
    NoBound,
    SetShock,
    SwitchOff,
    counterfactual,
)
from zlbest.model import parse_model
from zlbest.replications.as2013_tables import TABLE_2, table_2


def linear_response(solution, shock, quarters):
    rule = solution.linear
    path = [rule.on_shocks[:, solution.model.shocks.index(shock)]]
    while len(path) < quarters:
        path.append(rule.on_states @ path[-1][rule.rows])
    return dict(zip(solution.model.variables, np.transpose(path), strict=True))


def test_linear_responses_have_no_spread(linear):
    effect = zlbest.impulse_response(linear, "e_g", 2.0, paths=50).effect("inflation")
    np.testing.assert_allclose(
        effect.T, [2 * linear_response(linear, "e_g", 20)["inflation"]] * 3, atol=1e-10
    )


def test_linear_decomposition_is_the_sum_of_responses(linear, early):
    history = zlbest.smooth(linear, early, draws=2)
    parts = zlbest.decompose(history, "inflation").mean
    for shock in linear.model.shocks:
        expected = np.convolve(
            history.mean[shock], linear_response(linear, shock, len(early))["inflation"]
        )
        np.testing.assert_allclose(parts[shock], expected[: len(early)], atol=1e-9)


def test_linear_forecast_has_the_kalman_mean_and_tends_to_the_ergodic_band(linear, early):
    filtered = zlbest.run_filter(linear, early)
    fan, rule = zlbest.forecast(filtered, quarters=40).fan("inflation"), linear.linear
    row = linear.model.variables.index("inflation")
    assert fan["median"].iloc[0] == pytest.approx(
        rule.steady[row] + rule.on_states[row] @ (filtered.states[-1] - rule.steady[rule.rows]),
        abs=0.02,
    )
    assert fan["upper"].iloc[-1] - fan["lower"].iloc[-1] == pytest.approx(
        3.29 * linear.moments.sd["inflation"], rel=0.03
    )


def test_nonlinear_decomposition_adds_up(sunspot):
    path = sunspot.simulate(30, seed=4)
    data = path[list(sunspot.model.observables)].set_axis(zlbest.load_data().index[:30])
    history = zlbest.smooth(sunspot, data, draws=16)
    parts = zlbest.decompose(history, "interest_rate").mean
    assert history.bound_probability.max() > 0.5
    assert parts["sunspot"].min() < -1
    np.testing.assert_allclose(parts.sum(axis=1), history.mean["interest_rate"], atol=1e-10)


def test_a_rate_cut_does_less_in_deflation_and_nothing_at_the_bound(targeted, deflation):
    normal, trapped = (
        zlbest.impulse_response(s, "e_r", -1.0, quarters=2) for s in (targeted, deflation)
    )
    for name in ("y", "inflation"):
        assert 0 < trapped.effect(name)["median"][1] < normal.effect(name)["median"][1]
    before, after = (side.isel(draw=0, quarter=0) for side in (trapped.baseline, trapped.scenario))
    stuck = before["at_bound"].to_numpy()
    assert stuck.mean() > 0.3
    assert (after["interest_rate"][stuck] == 0).mean() > 0.995


def test_table_2(crisis):
    results = {
        (name, path): zlbest.multipliers(crisis[name], regimes=path or None)
        for name, path in TABLE_2
    }
    rows = [row for row in table_2(results) if "sunspot 0" not in row.label]
    assert len(rows) == 18
    # The paper's 0.99 in this row does not reproduce; see docs/appendix/replications/as2013.md.
    [edge] = [row for row in rows if "sunspot, ex ante, fiscal + monetary, 1Q" in row.label]
    assert [row for row in rows if not row.agrees and row is not edge] == []
    # From a separately written dense-grid solver.
    for name, grid in (("targeted", [0.806, 0.912, 0.973]), ("sunspot", [0.802, 0.915, 0.976])):
        found = zlbest.multipliers(crisis[name]).table().loc[("ex_ante", "fiscal")]
        np.testing.assert_allclose(found, grid, atol=0.005)


def test_the_deflation_multiplier_falls_as_filtered_demand_rises(sunspot, late, small_errors):
    """Why these multipliers are not the paper's; see docs/appendix/replications/as2013.md."""
    demand, impact = [], []
    for factor in (4, 10, 30):
        errors = {name: factor * sd for name, sd in small_errors.items()}
        solution = zlbest.fit_to_data(sunspot, late, measurement_sd=errors)
        filtered = zlbest.run_filter(solution, late, measurement_sd=errors, particles=4000)
        demand.append(filtered.mean.loc["2009Q1", "g"])
        impact.append(
            zlbest.multipliers(filtered, regimes="00000000", paths=64)
            .table()
            .loc[("ex_post", "fiscal"), 1]
        )
    assert demand == sorted(demand)
    assert impact[0] > impact[1] > 1 > impact[2]


def test_ex_post_baseline_follows_the_filtered_processes(crisis):
    result = counterfactual(crisis["targeted"], SwitchOff("e_r"), start="2009Q1", ex_post=True)
    np.testing.assert_allclose(
        result.baseline["g"].squeeze(), crisis["targeted"].mean["g"]["2009Q1":], atol=1e-10
    )
    assert not result.scenario["e_r"].any()


def test_holding_the_rate(crisis):
    source, options = crisis["targeted"], {"start": "2009Q1", "quarters": 3, "paths": 200}
    result = counterfactual(source, HoldRate(2, level=[1.0, 1.5], max_shock=12), **options)
    held, free = (
        side["interest_rate"][0].to_numpy() for side in (result.scenario, result.baseline)
    )
    # On a few paths no shock within the limit is enough.
    added = (result.baseline["e_r"][0] - result.scenario["e_r"][0]).to_numpy()[0]
    within = added < 12 - 1e-6
    assert within.mean() > 0.95
    np.testing.assert_allclose(held[0, within], np.minimum(free[0, within], 1.0), atol=1e-6)
    assert np.quantile(held[1], 0.9) == pytest.approx(1.5, abs=1e-6)
    capped = counterfactual(source, HoldRate(1, max_cut=0.3), **options)
    held, free = (
        side["interest_rate"][0, 0].to_numpy() for side in (capped.scenario, capped.baseline)
    )
    np.testing.assert_allclose(held, np.maximum(free - 0.3, 0), atol=1e-6)


def test_removing_the_bound_raises_output_only_where_it_binds(crisis):
    result = counterfactual(crisis["targeted"], NoBound(), start="2006Q1", ex_post=True)
    gain = result.effect("output", percent=True)["median"]
    assert gain[:"2007Q2"].abs().max() < 0.02
    assert gain["2009Q2"] > 0.1


def test_a_percent_change_leaves_out_the_few_paths_below_zero():
    text = "var y; varexo e; model; y = 1 + e; end; shocks; var e; stderr 0.4; end;"
    solution = zlbest.solve(parse_model(text, "level.mod"), method="first-order")
    result = counterfactual(solution, AddShock("e", 0.25), quarters=1)
    with pytest.warns(zlbest.ZlbestWarning, match="paths take y to zero or below"):
        change = result.effect("y", percent=True)["median"].iloc[0]
    # Closed form: the median path has y = 1, and 0.6% of paths are below zero.
    assert change == pytest.approx(100 * np.log(1.1), abs=0.2)
    collapse = counterfactual(solution, AddShock("e", -2), quarters=1)
    with pytest.raises(InputError, match="not always positive"):
        collapse.effect("y", percent=True)


def test_a_higher_target_moves_inflation_one_for_one(linear):
    change = ChangeParameters({"pi_star": 1.01}, keep=["phi"])
    result = counterfactual(linear, change, quarters=60, paths=200)
    assert result.effect("inflation")["median"][60] == pytest.approx(
        400 * np.log(1.01 / 1.0063), abs=0.01
    )
    assert result.first_run.solution.parameters["phi"] == pytest.approx(75.75)


def test_forced_regimes_then_follow_the_chain(sunspot):
    regimes = (
        counterfactual(sunspot, ForceRegimes("10"), quarters=3).scenario["regime"][0].mean("path")
    )
    assert regimes.to_numpy() == pytest.approx([1, 0, 0.05], abs=0.012)


def test_time_to_lift_off(deflation):
    result = zlbest.forecast(deflation, quarters=60, paths=2000)
    binding = result.paths["at_bound"][0].to_numpy()
    assert result.quarters_to_lift_off == pytest.approx(binding.argmin(axis=0).mean())
    assert result.bound_probability.mean() == pytest.approx(
        deflation.moments.bound.frequency, abs=0.02
    )


def test_multipliers_by_quarter_peak_at_the_bound(crisis):
    history = zlbest.multiplier_history(crisis["targeted"], ex_post=True)["median"]
    assert history.idxmax().year in (2008, 2009)
    assert history["2006Q1"] < 1 < history.max()


@pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
def test_a_posterior_gives_credible_bands(early):
    posterior = zlbest.estimate("as2013", early, method="first-order", steps=20)
    histories = zlbest.posterior_histories(posterior, draws=30)
    exact = [linear_response(history.solution, "e_r", 1)["inflation"][0] for history in histories]
    band = zlbest.impulse_response(histories, "e_r", quarters=1).effect("inflation").iloc[0]
    assert band.tolist() == pytest.approx(np.quantile(exact, [0.5, 0.05, 0.95]))
    result = zlbest.multipliers(posterior, "2001Q1", paths=100)
    assert (result.table("lower") < result.table("upper")).all(axis=None)


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        (HoldRate(2, level=-0.5), {}, "below the lower bound of 0"),
        (HoldRate(2, max_shock=np.inf), {}, "finite"),
        (HoldRate(30), {}, "lasts 30 quarters"),
        (AddShock("e_x"), {}, "no shock 'e_x'"),
        (SetShock("e_r", [np.nan]), {}, "finite"),
        (ForceRegimes("01"), {}, "must be one of targeted"),
        (ChangeParameters({"rho_r": 2}), {}, "outside"),
        ((), {"start": "1990Q1"}, "cannot start in 1990Q1"),
        ((), {"start": "2012Q1", "quarters": 8, "ex_post": True}, "cannot start in 2012Q1"),
    ],
)
def test_impossible_interventions_are_refused(crisis, scenario, options, message):
    with pytest.raises(InputError, match=message):
        counterfactual(crisis["targeted"], scenario, **options)


def test_a_decomposition_leaves_out_the_orders_with_no_solution():
    """A slump this deep has no path, unless the shock that offsets it comes first."""
    text = """var x r d; varexo e_d e_c; model; x = 0.9*x(+1) - (r - 0.5*x(+1) - d);
        r = max(-1, 3*x); d = 0.9*d(-1) + e_d + e_c; end;
        shocks; var e_d = 0.01; var e_c = 0.01; end; varobs x;"""
    solution = zlbest.solve(parse_model(text, "trap.mod"), method="piecewise-linear")
    history = zlbest.smooth(solution, solution.simulate(3)[["x"]], filter="inversion", draws=1)
    shocks = np.zeros_like(history.shocks)
    shocks[1, :, 0] = -1e9, 1e9 + 2
    with pytest.warns(zlbest.ZlbestWarning, match="33.33% of the orders"):
        parts = zlbest.decompose(replace(history, shocks=shocks), "d").mean
    np.testing.assert_allclose(parts.iloc[1], [0, -1e8, 1e8 + 0.2], atol=1e-5)
