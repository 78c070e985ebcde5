"""Commitment and discretion, against Dynare 5.3, closed forms and dense grids."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import zlbest
from zlbest.model import parse_model
from zlbest.solvers.dispatch import solve_with
from zlbest.solvers.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
CASES = Path(__file__).parents[1] / "cases" / "policy"
LOSS = "pi^2 + lambda*x^2"


def edited(name, *pairs):
    text = (CASES / name).read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    return parse_model(text, name)


def test_first_order_moments_are_dynares():
    sd = zlbest.solve(CASES / "ramsey_linear.mod", method="first-order").moments.sd
    assert sd["x"] == pytest.approx(0.115761, abs=1e-6)
    sd = zlbest.solve(CASES / "discretion_inertia.mod").moments.sd
    assert [*sd[["x", "pi", "i"]]] == pytest.approx([3.337676, 0.221514, 0.534722], rel=1e-5)


@pytest.mark.parametrize("objective", ["pi^2 + weight*x^2", "-(pi^2 + weight*x^2)"])
def test_a_foreseen_spell_is_dynares_whichever_way_the_objective_points(objective):
    path = zlbest.simulate(edited("commitment_path.mod", ("pi^2 + weight*x^2", objective))).path
    assert [*path["i"][:8]] == pytest.approx([0] * 6 + [0.21665, 0.45709], abs=1e-5)
    assert path["x"][1] == pytest.approx(-7.91425, abs=1e-5)


def test_a_nonlinear_planner_starts_from_its_steady_multipliers_or_from_zero():
    """The figures are those of a separate stacked Newton solver."""
    path = zlbest.simulate(CASES / "commitment_nonlinear.mod").path
    assert [*path["R"][:10]] == pytest.approx([1] * 9 + [1.003731], abs=1e-6)
    assert [*path.loc[1, ["c", "Pi"]]] == pytest.approx([0.906456, 0.998690], abs=1e-6)
    # With no shock, only a planner who has promised nothing exploits the low steady output.
    calm = edited("commitment_nonlinear.mod", ("values 0.018", "values 0"))
    assert zlbest.simulate(calm).path["Pi"][1] == pytest.approx(1, abs=1e-9)
    assert zlbest.simulate(calm, zero_multipliers=True).path["Pi"][1] > 1.001


def test_commitment_under_risk_is_global_by_default():
    """The figures are those of a separate regression solver."""
    solution = zlbest.solve(CASES / "commitment.mod")
    found = solution.moments
    assert solution.method == "projection" and 0.020 < found.bound.frequency < 0.024
    assert [*found.sd[["x", "pi", "i"]]] == pytest.approx([0.150, 0.0049, 0.404], rel=0.05)


def test_discretion_under_risk_agrees_with_a_grid_and_has_a_deflation_equilibrium():
    """Deep recessions are rare, so the sd of x takes a long simulation."""
    model = zlbest.load_model(CASES / "discretion.mod")
    solution = solve_with(model, "targeted", None, {}, Settings(batches=16))
    found = solution.unchecked_moments
    assert solution.method == "projection"
    assert found.bound.frequency == pytest.approx(0.036, abs=0.001)
    assert [found.mean["pi"], found.sd["x"]] == pytest.approx([-0.01202, 0.550], rel=0.03)
    trap = zlbest.solve(CASES / "discretion.mod", "deflation", parameters={"stderr_e": 0.01})
    assert trap.steady_state["pi"] == pytest.approx(-0.875)  # Fisher's equation at a zero rate
    assert trap.moments.mean["pi"] == pytest.approx(-0.875, abs=0.01)


def test_discretion_has_the_inflation_bias_of_the_closed_form():
    model = edited("ramsey_linear.mod", ("0.25*x^2", "0.25*(x - 1)^2"))
    rest = zlbest.solve(zlbest.optimal_policy(model, "discretion")).steady_state
    assert rest["p"] == pytest.approx(0.25 * 0.1 / (0.1**2 + 0.25 * (1 - 0.99)))
    assert zlbest.solve(model, method="first-order").steady_state["p"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("policy", ["commitment", "discretion"])
def test_a_planner_in_place_of_a_rule_has_the_conditions_that_are_written_by_hand(policy):
    derived = zlbest.optimal_policy(CASES / "framework.mod", policy, loss=LOSS)
    assert pickle.loads(pickle.dumps(derived)).variables == derived.variables
    by_hand = zlbest.load_model(CASES / "framework.mod", defines={"RULE": f'"{policy}"'})
    ours, theirs = (
        zlbest.impulse_response(zlbest.solve(x, method="piecewise-linear"), "e_d", -5, quarters=12)
        for x in (derived, by_hand)
    )
    for name in ("x", "pi", "i"):
        # The two start from different draws, which the burn-in has nearly worn off.
        np.testing.assert_allclose(ours.effect(name), theirs.effect(name), atol=1e-4)


def test_the_command_takes_a_policy_and_the_solution_can_be_stored(command, tmp_path):
    options = "--policy", "discretion", "--loss", LOSS, "--method", "first-order", "--json"
    status, out, _ = command("solve", CASES / "framework.mod", *options)
    closed_form = 0.0625 / (0.02**2 + 0.0625 * (1 - 0.995 * 0.3)) * 0.1 / np.sqrt(1 - 0.3**2)
    assert status == 0 and json.loads(out)["sd"]["pi"] == pytest.approx(closed_form)
    assert command("solve", CASES / "framework.mod", "--loss", LOSS)[0] == 2
    model = zlbest.optimal_policy(CASES / "framework.mod", "discretion", loss=LOSS)
    zlbest.solve(model, method="first-order").save(tmp_path / "s.nc")
    assert zlbest.load_solution(tmp_path / "s.nc").moments.sd["pi"] == pytest.approx(closed_form)


def test_a_recipe_takes_a_policy(tmp_path):
    (recipe := tmp_path / "study.toml").write_text(
        f"model = '{CASES / 'framework.mod'}'\n[policy]\ntype = 'commitment'\nloss = '{LOSS}'\n"
        "[solve]\nmethod = 'first-order'\n"
    )
    assert "MULT_i" in parse_model(zlbest.run_recipe(recipe).results["model"], "f.mod").variables


def test_a_variable_that_would_explode_constrains_the_planner():
    text = """var b tax; varexo e; model; b = 1.05*b(-1) - tax + e; end;
        shocks; var e = 1; end; planner_objective tax^2; ramsey_model(planner_discount=0.99);"""
    response = zlbest.solve(parse_model(text, "debt.mod"), method="first-order").statistics().irf
    assert response["e"]["tax"].iloc[0] == pytest.approx(1 - 1 / (0.99 * 1.05**2))  # by hand


def test_the_best_simple_rule_is_dynares(tmp_path):
    (found,) = zlbest.run_file(CASES / "best_rule.mod", tmp_path / "a").results["commands"]
    # Dynare's default search stops at 1.675 and 0.749, with a loss of 0.181502.
    early = {"phi_pi": 1.675, "phi_x": 0.749}
    sd = zlbest.solve(CASES / "best_rule.mod", parameters=early).moments.sd
    assert sd[["pi", "x", "i"]] ** 2 @ [1, 0.1, 0.2] == pytest.approx(0.181502, abs=1e-6)
    # These are its figures with opt_algo=8 and tolerances of 1e-12.
    assert found["parameters"] == pytest.approx({"phi_pi": 1.8123, "phi_x": 0.7221}, abs=1e-3)
    assert found["loss"] == pytest.approx(0.181177, abs=1e-6)
    text = (CASES / "best_rule.mod").read_text()
    bounded = text.replace("osr(", "osr_params_bounds; phi_x, 0, 0.4; end; osr(")
    (tmp_path / "b.mod").write_text(bounded)
    (held,) = zlbest.run_file(tmp_path / "b.mod").results["commands"]
    assert held["parameters"]["phi_x"] == pytest.approx(0.4) and held["loss"] > found["loss"]


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (
            "commitment",
            "planner_objective pi^2 + weight*x^2;",
            "",
            "line 13: .* needs an objective",
        ),
        (
            "commitment",
            "=beta)",
            "=beta, instruments=(i, x))",
            r"1 instrument\(s\), but .* names 2",
        ),
        ("commitment", "model;\n", "model; i = 2*pi;\n", "no instrument; remove the policy rule"),
        ("commitment", "ramsey_model(planner_discount=beta);", "", "needs `ramsey_model`"),
        ("commitment", "i > 0", "rn > 0", "does not move 'rn'"),
        ("commitment", "i > 0", "i > x", "only numbers and parameters"),
        ("commitment", "pi^2 +", "pi(+1)^2 +", "first lags"),
        ("commitment", "kappa*x;", "kappa*max(x, -1);", "no derivative"),
    ],
)
def test_a_faulty_planner_is_refused(name, old, new, words):
    with pytest.raises(zlbest.InputError, match=words):
        edited(f"{name}.mod", (old, new))


def test_a_planner_with_no_steady_state_or_the_wrong_sign_is_refused():
    with pytest.raises(zlbest.SolutionError, match=r"no steady state.*planner's condition"):
        zlbest.solve(edited("ramsey_linear.mod", ("p^2 + 0.25*x^2", "p + x")))
    with pytest.raises(zlbest.InputError, match="is its sign right"):
        zlbest.optimal_policy(CASES / "framework.mod", loss="-pi^2 - x^2")
    with pytest.raises(zlbest.InputError, match="name the instrument"):
        zlbest.optimal_policy(CASES / "best_rule.mod", loss="pi^2")


def test_a_nonlinear_planner_under_risk_beats_a_rule_and_keeps_its_equations():
    rule = "R = max(1, Pi^3/beta); d = rho*d(-1)"
    text = (CASES / "commitment_nonlinear.mod").read_text().partition("planner_objective")[0]
    text = text.replace("d = rho*d(-1)", rule) + "shocks; var e; stderr 0.0015; end;"
    with pytest.warns(zlbest.ZlbestWarning, match="timeless perspective"):
        review = zlbest.compare_rules(
            {"Taylor": parse_model(text, "rotemberg.mod")},
            loss="n^2/2 - log(c)",
            conditional=True,
            benchmarks=["commitment"],
            consumption="c",
            quarters=20_000,
        )
    best, row = review.solutions["commitment"], review.table.loc["Taylor"]
    assert best.method == "projection" and best.euler_error.mean < 1e-4
    assert review.table["bound_frequency"]["commitment"] > 0.005
    assert row["excess"] > row["excess_error"] and row["consumption"] > 0


@pytest.mark.parametrize("in_script", [False, True])
def test_a_given_steady_state_is_conditional_on_the_instrument(tmp_path, in_script):
    """With `scale` taken as given, the planner sets tax = scale, and scale is 1 + tax / 2."""
    text = "var y tax; varexo e; parameters scale; model; y = scale*tax + e; end;"
    if in_script:
        (tmp_path / "m_steadystate.m").write_text(
            "function [ys, params, check] = m_steadystate(ys, exo, M_, options_)\n"
            "params = M_.params; params(1) = 1 + ys(2)/2; ys(1) = params(1)*ys(2); check = 0;\n"
        )
    else:
        text += "steady_state_model; scale = 1 + tax/2; y = scale*tax; end;"
    text += "initval; tax = 0.5; end; planner_objective y - tax^2/2;"
    (tmp_path / "m.mod").write_text(text + "ramsey_model(planner_discount=0.9, instruments=(tax));")
    rest = zlbest.solve(tmp_path / "m.mod", method="first-order").steady_state
    assert [rest["tax"], rest["y"]] == pytest.approx([2, 4])


def test_slopes_from_the_global_rules_give_dynares_linear_discretion():
    """A switch, though to the same value, leaves the slopes to projection."""
    declared = "parameters beta sigma kappa", "parameters p11 p22 beta sigma kappa"
    switch = "kappa weight", "kappa (switches_to='0.024') weight"
    model = edited(
        "discretion_inertia.mod", declared, switch, ("beta =", "p11=0.9; p22=0.8; beta =")
    )
    solution = zlbest.solve(model)
    sd = solution.unchecked_moments.sd
    assert solution.method == "projection"
    assert [*sd[["x", "pi", "i"]]] == pytest.approx([3.337676, 0.221514, 0.534722], rel=0.005)
