"""A switch of framework, and the optimal projection."""

from pathlib import Path

import numpy as np
import pytest

import zlbest

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
FRAMEWORK = Path(__file__).parents[1] / "cases" / "policy" / "framework.mod"
CALM = [zlbest.SwitchOff("e_d"), zlbest.SwitchOff("e_u")]


def test_a_price_gap_starts_where_it_is_told_and_is_made_up():
    old = zlbest.solve("frameworks", method="piecewise-linear")
    rule = {"RULE": '"price_level"'}
    switch = zlbest.SwitchPolicy("frameworks", defines=rule, initial={"price_gap": -2})
    found = zlbest.counterfactual(old, [switch, *CALM], CALM, quarters=200, paths=4)
    assert found.scenario["pi"].sum("quarter").to_numpy() == pytest.approx(2, abs=1e-3)
    np.testing.assert_allclose(found.scenario["rn"], found.baseline["rn"], atol=1e-12)
    with pytest.raises(zlbest.InputError, match="no variable 'price_gap'"):
        found.effect("price_gap")


def test_a_lag_that_the_old_model_did_not_carry_is_asked_for():
    old = zlbest.solve(FRAMEWORK, method="first-order")
    lags = {"pi": 0.0} | {f"pi(-{k})": 0.0 for k in range(1, 6)}

    def run(initial):
        switch = zlbest.SwitchPolicy(FRAMEWORK, defines={"RULE": '"ait8"'}, initial=initial)
        return zlbest.counterfactual(old, switch, quarters=1, paths=2).scenario.isel(quarter=0)

    with pytest.raises(zlbest.InputError, match=r"looks back at 'pi\(-6\)'"):
        run(lags)
    now = run(lags | {"pi(-6)": 1.0})
    np.testing.assert_allclose(now["i"], 1.75 * now["pi"] + 0.25 * now["x"] + 0.25)


def test_a_switch_to_commitment_follows_dynares_path():
    """The economy of commitment_path.mod, whose shock comes in the quarter of the switch."""
    values = {"beta": 0.9913, "sigma": 6.25, "kappa": 0.024, "ibar": 0.875, "stderr_e_d": 1e-7}
    old = zlbest.solve(FRAMEWORK, method="piecewise-linear", parameters=values | {"stderr_e_u": 0})
    switch = zlbest.SwitchPolicy(policy="commitment", loss="pi^2 + 0.003*x^2")
    found = zlbest.counterfactual(old, [zlbest.SetShock("e_d", -2e7), switch], quarters=8, paths=1)
    rate = found.scenario["i"].to_numpy().ravel() + 0.875
    assert rate == pytest.approx([0] * 6 + [0.21665, 0.45709], abs=1e-5)


def test_the_projection_of_a_large_model_keeps_the_bound_and_beats_its_rule():
    data = zlbest.model_data("sw2007", sample="2007Q1:2009Q2")
    history = zlbest.run_filter(zlbest.solve("sw2007"), data)
    loss = "pi^2 + 0.25*(y - y_f)^2 + (r - r(-1))^2"
    found = zlbest.policy_projection(
        history, loss=loss, discount=0.99, start="2009Q3", quarters=120
    )

    def total(paths):
        pi, y, y_f, r = (paths[name].to_numpy().ravel() for name in ("pi", "y", "y_f", "r"))
        changes = np.diff(r, prepend=history.mean["r"].iloc[-1])
        return 0.99 ** np.arange(120) @ (pi**2 + 0.25 * (y - y_f) ** 2 + changes**2)

    assert total(found.scenario) < total(found.baseline)
    assert found.scenario["interest_rate"].min() == pytest.approx(
        history.solution.parameters["lower_bound"], abs=1e-8
    )


def test_a_recipe_switches_to_its_own_model_under_other_macros(tmp_path):
    (tmp_path / "study.toml").write_text("""model = "frameworks"
        [solve]
        method = "piecewise-linear"
        [[experiment]]
        name = "gap"
        variables = ["inflation"]
        [[experiment.scenario]]
        type = "switch_policy"
        defines = { RULE = '"price_level"' }
        initial = { price_gap = -2.0 }""")
    effect = zlbest.run_recipe(tmp_path / "study.toml").results["experiments"]["gap"]["inflation"]
    assert next(iter(effect["median"].values())) > 0.1
