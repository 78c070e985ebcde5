"""Best rules and their comparison, against closed forms."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zlbest
from zlbest.model import parse_model

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
FRAMEWORK = Path(__file__).parents[1] / "cases" / "policy" / "framework.mod"
# x = e / (1 + phi), so the loss (1 + w phi^2) / (1 + phi)^2 is least, w / (1 + w), at phi = 1 / w.
STATIC = """var x i c; varexo e; parameters beta phi w; beta = 0.99; phi = 1; w = 0.5;
model; x = e - i; i = phi*x; c = 1 + 0.02*x; end; initval; c = 1; end; shocks; var e = 1; end;"""
LOSS = "x^2 + w*i^2"


@pytest.fixture(scope="module")
def static():
    return parse_model(STATIC, "static.mod")


def test_the_best_rule_is_the_closed_form(static):
    best = zlbest.best_rule(static, {"phi": (0, 5)}, loss=LOSS, method="first-order")
    assert abs(best.parameters["phi"] - 2) < best.parameter_errors["phi"] * 1.5 < 0.2
    assert abs(best.loss - 1 / 3) < best.error < 0.01
    assert len(best.plot().axes) == 1 and "phi" in best.to_csv()
    with pytest.warns(zlbest.ZlbestWarning, match="end of its range"):
        held = zlbest.best_rule(static, {"phi": (0, 1.5)}, loss=LOSS, method="first-order")
    assert held.parameters["phi"] == 1.5 and np.isnan(held.parameter_errors["phi"])


def test_the_conditional_loss_discounts_a_variance_that_builds_up():
    text = """var x; varexo e; parameters beta; beta = 0.9;
        model; x = 0.9*x(-1) + e; end; shocks; var e = 1; end;"""
    rules, given = {"a": parse_model(text, "ar.mod")}, {"loss": "x^2", "benchmarks": []}
    for conditional, exact in ((True, 1 / (1 - 0.9 * 0.81)), (False, 1 / (1 - 0.81))):
        row = zlbest.compare_rules(rules, **given, conditional=conditional).table.loc["a"]
        assert abs(row["loss"] - exact) < 1.5 * row["error"] < 0.15 * exact


def test_odds_across_draws_and_consumption_equivalents(static):
    rules = {str(x): zlbest.Rule(static, parameters={"phi": x}) for x in (1.0, 3.0)}
    given = {"benchmarks": [], "method": "first-order", "quarters": 40_000}
    draws = pd.DataFrame({"w": [0.1, 0.2, 0.3, 2.0]})  # phi = 3 is the better while w < 0.6
    review = zlbest.compare_rules(rules, loss=LOSS, posterior=draws, **given)
    assert review.table["probability_best"].to_dict() == {"1.0": 0.25, "3.0": 0.75}
    table = zlbest.compare_rules(rules, loss="-log(c)", consumption="c", **given).table
    assert table["consumption"]["1.0"] == pytest.approx(-100 * np.expm1(-table["excess"]["1.0"]))


def test_no_rule_beats_commitment_on_its_own_criterion():
    def rule(name, **more):
        return zlbest.Rule("frameworks", {"RULE": f'"{name}"'}, **more)

    rules = {name: rule(name) for name in ("taylor", "make_up", "shortfalls")}
    rules["price"] = rule("price_level", parameters={"phi_x": 2, "phi_p": 5})
    rules["passive"] = rule("taylor", parameters={"phi_pi": 0.1, "phi_x": 0})
    with pytest.warns(zlbest.ZlbestWarning, match="passive: there is no result"):
        review = zlbest.compare_rules(
            rules, loss="16*pi^2 + 0.25*x^2", conditional=True, quarters=100_000
        )
    table = review.table
    assert list(table.index[:2]) == ["commitment", "price"]
    assert (table["excess"] > table["excess_error"])[1:-1].all()
    assert "indeterminate" in table["note"]["passive"]
    # A falling price level has no steady state, and discretion has a deflationary bias.
    assert table["deflation"]["taylor"] and not table["deflation"]["price"]
    assert table["inflation_bias"]["discretion"] < 0 < table["inflation_bias"]["shortfalls"]
    spells = review.solutions["discretion"].moments.bound
    found = table.loc["discretion", ["bound_frequency", "mean_duration"]]
    assert [*found] == pytest.approx([spells.frequency, spells.mean_duration], rel=0.05)
    curve = review.frontier.loc["frontier"]
    assert curve["x"].is_monotonic_increasing and curve["pi"].is_monotonic_decreasing
    assert review.recession["taylor", "x"].min() < review.recession["commitment", "x"].min() < 0


def test_the_command_and_the_recipe_agree(command, tmp_path):
    (file := tmp_path / "static.mod").write_text(STATIC)
    options = (
        "--loss",
        LOSS,
        "--instrument",
        "i",
        "--method",
        "first-order",
        "--out",
        tmp_path / "o",
    )
    status, out, _ = command(
        "compare", file, "--set", "phi=1", "--set", "phi=4", *options, "--json"
    )
    found = json.loads(out)
    assert status == 0 and found["ranking"][2:] == ["phi=4", "phi=1"]
    assert found["policies"]["commitment"]["loss"] == pytest.approx(1 / 3, rel=0.01)
    assert (tmp_path / "o" / "report.html").read_text().count("<img") == 2
    (tmp_path / "study.toml").write_text(
        f"model = 'static.mod'\n[compare]\nloss = '{LOSS}'\nbenchmarks = []\n"
        "method = 'first-order'\n[[compare.rule]]\nname = 'four'\nparameters = { phi = 4 }\n"
    )
    policies = zlbest.run_recipe(tmp_path / "study.toml").results["compare"]["policies"]
    assert policies["four"]["loss"] == found["policies"]["phi=4"]["loss"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "give a loss"),
        (["--loss", "y^2"], "'y' is not declared"),
        (["--loss", "x^2", "--optimise", "phi=3"], "NAME=LOW:HIGH"),
        (["--loss", "x^2", "--optimise", "phi=3:1"], "the lower first"),
        (["--loss", "x^2", "--optimise", "omega=0:1"], "no rule uses 'omega'"),
        (["--loss", "x^2", "--consumption", "c"], "it has no 'c'"),
        (["--loss", "loss", "--method", "first-order"], "omits the cost of fluctuations"),
    ],
)
def test_bad_input_is_refused(command, tmp_path, options, words):
    status, _, error = command("compare", FRAMEWORK, *options, "--out", tmp_path / "o")
    assert status == 2 and words in error


def test_a_markov_chain_and_a_first_rule_with_no_equilibrium():
    """A crisis begins with probability 0.01, and the rate is then at the bound until it ends."""
    rules = {
        "passive": zlbest.Rule("eggertsson2021", parameters={"phi_pi": 0.0, "phi_x": 0.0}),
        "Taylor": "eggertsson2021",
    }
    given = {"benchmarks": [], "parameters": {"p11": 0.99, "p22": 0.8, "r_crisis": -0.03}}
    table = zlbest.compare_rules(rules, loss="pi^2", **given).table
    assert table["mean_duration"]["Taylor"] == pytest.approx(5, rel=0.1)
    assert table["bound_frequency"]["Taylor"] == pytest.approx(0.01 / 0.21, rel=0.1)
    assert table["note"]["passive"]
