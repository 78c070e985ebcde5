"""The piecewise-linear solver, against Dynare, closed forms and exhaustive search."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import zlbest
from zlbest.experiments.announcements import Announce
from zlbest.experiments.decision_rules import decision_rule
from zlbest.experiments.spells import simulate_spells
from zlbest.model import parse_model
from zlbest.solvers.local.piecewise_linear.step import piecewise_step
from zlbest.solvers.pieces import LABEL, LENGTH, TOTAL, WAIT
from zlbest.solvers.step import run_paths

TEXTBOOK = """
var y pi r natural; varexo e slump(probability='p', lasts='T'); parameters p T rho;
p = 0; T = 4; rho = 0;
model;
    y = y(+1) - (r - pi(+1) - natural);
    pi = 0.99*pi(+1) + 0.1*y;
    r = max(natural + 1.5*pi, -1);
    natural = rho*natural(-1) + e - 2*slump;
end;
shocks; var e; stderr 0.1; end;
"""


def solve(model, **parameters):
    if isinstance(model, str) and ";" in model:
        model = parse_model(model, "own.mod")
    return zlbest.solve(model, method="piecewise-linear", parameters=parameters)


def from_rest(solution, surprises, quarters, branch=0):
    table = pd.DataFrame(surprises).reindex(range(quarters)).reindex(columns=solution.model.shocks)
    shocks = table.fillna(0).to_numpy()[..., None]
    outputs = run_paths(solution.step, solution.start.means.T, shocks, np.array(0), branch)
    return dict(zip([*solution.model.unknowns, "margin"], outputs[..., 0], strict=False))


def calm(solution):
    return [zlbest.SwitchOff(name) for name in solution.model.shocks]


@pytest.fixture(scope="module")
def dynare(stored):
    return json.loads((stored / "dynare_occbin.json").read_text())


@pytest.mark.parametrize("name", ["as2013", "dcgw2016", "two_bounds"])
def test_it_matches_occbin(name, dynare, stored):
    case = dynare[name]
    solution = solve(stored / f"{name}.mod" if name == "two_bounds" else name, **case["parameters"])
    path = from_rest(solution, case["surprises"], 40)
    assert 3 <= (path["margin"] <= 0).sum() < 30
    for variable, expected in case["paths"].items():
        assert path[variable] == pytest.approx(expected, abs=1e-9)


def test_announcements_match_perfect_foresight(dynare):
    case = dynare["foresight"]
    solution = solve("dcgw2016", **case["parameters"])
    for shock, values in case["announced"].items():
        solution = Announce(shock, values).on_solution(solution)
    states = solution.start.means.T.copy()
    states[-1] = len(solution.approximation.announced) + 1
    outputs = run_paths(solution.step, states, np.zeros((40, 6, 1)), np.array(0))
    for variable, expected in case["paths"].items():
        row = solution.model.variables.index(variable)
        assert outputs[row, :, 0] == pytest.approx(expected, abs=1e-9)


def slump(quarters):
    """Backwards from the exit, with the rate at -1 and the natural rate at -2."""
    y, pi, path = 0.0, 0.0, []
    for _ in range(quarters):
        y = y - (-1 - pi + 2)
        pi = 0.99 * pi + 0.1 * y
        path.insert(0, y)
    return path


def test_an_episode_is_foreseen_to_its_end_and_cannot_restart_at_once():
    path = from_rest(solve(TEXTBOOK, p=0.05, T=6), {"slump": [1.6, 1.7, *[9] * 7]}, 9)
    assert path["y"] == pytest.approx([0, *slump(6), 0, slump(6)[0]], abs=1e-10)


def test_episodes_come_as_often_as_their_chain_says():
    spells = simulate_spells(solve(TEXTBOOK, p=0.05, T=6), quarters=200_000)
    assert spells.frequency == pytest.approx(0.3 / 1.3, abs=4 * spells.frequency_error)
    assert spells.counts.to_dict() == {**dict.fromkeys(range(1, 6), 0), 6: spells.counts.sum()}


def test_an_announcement_in_an_experiment():
    solution = solve(TEXTBOOK)
    news = [Announce("slump", [1, 1]), Announce("slump", [0, 0, 1]), *calm(solution)]
    result = zlbest.counterfactual(solution, news, calm(solution), quarters=5, paths=3)
    assert result.effect("y")["median"].to_numpy() == pytest.approx([*slump(3), 0, 0], abs=1e-10)
    with pytest.raises(zlbest.InputError, match="after whatever solves"):
        zlbest.counterfactual(solution, [news[0], zlbest.ChangeParameters({"rho": 0.1})])
    with pytest.raises(zlbest.InputError, match="finite numbers"):
        zlbest.counterfactual(solution, Announce("e", ["soon"]))


def test_a_lagged_shock_is_news():
    solution = solve(TEXTBOOK.replace("+ e -", "+ e(-2) -"))
    path = from_rest(solution, {"e": [-20]}, 4)
    assert path["y"][2:] == pytest.approx([-1, 0])
    # A quarter earlier the rule is slack: y = -1 - 1.5 pi - 0.1, with pi = -0.099 + 0.1 y.
    assert path["y"][1] == pytest.approx((-1.1 + 1.5 * 0.099) / 1.15)


def test_a_decision_rule_leaves_the_countdowns_alone():
    rule = decision_rule(solve(TEXTBOOK, rho=0.5, p=0.05), "natural", [3.0, -4.0])
    assert rule["y"].to_numpy() == pytest.approx([0, -1], abs=1e-9)


def test_a_forced_branch_holds_only_today():
    solution = solve(TEXTBOOK, p=0.05, T=3)
    slack, bound = (from_rest(solution, {"slump": [9]}, 1, branch) for branch in (1, -1))
    y = slump(2)[0]
    pi = 0.1 * y + 0.99 * 0.1 * slump(1)[0]
    assert slack["y"] == pytest.approx((y + pi - 1.5 * 0.99 * pi) / 1.15)
    assert bound["y"] == pytest.approx(slump(3)[0])
    assert from_rest(solution, {}, 1, -1)["r"] == pytest.approx(-1)


def test_nested_bounds_and_no_bound():
    text = "var x z; varexo e; model; x = 0.5*x(-1) + e; z = {}; end; shocks; var e = 1; end;"
    frame = solve(text.format("max(-1, min(x, 2))")).simulate(500)
    assert frame["z"].to_numpy() == pytest.approx(frame["x"].clip(-1, 2))
    assert (frame["z"].min(), frame["z"].max()) == pytest.approx((-1, 2))
    frame = solve(text.format("x(+1)")).simulate(50)
    assert frame["z"].to_numpy() == pytest.approx(frame["x"] / 2)
    assert not frame["at_bound"].any()


def test_a_unique_solution_is_found_even_where_guesses_cycle():
    generator, size, cycles = np.random.default_rng(0), 5, 0
    for _ in range(200):
        # A positive definite matrix gives a unique solution, symmetric or not.
        noise, free = generator.standard_normal((size, size)), generator.standard_normal(size)
        matrix = 0.1 * noise @ noise.T + 2 * (noise - noise.T)
        outcomes, successor = {}, {}
        for guess in itertools.product([False, True], repeat=size):
            flags, pushes = np.array(guess), np.zeros(size)
            pushes[flags] = np.linalg.solve(matrix[flags][:, flags].T, -free[flags])
            outcomes[guess] = pushes
            successor[guess] = tuple(np.where(flags, pushes > 0, free + pushes @ matrix < 0))
        (answer,) = (guess for guess in successor if successor[guess] == guess)
        guess = (False,) * size
        for _ in successor:
            guess = successor[guess]
        cycles += guess != answer
        # This step has no states or shocks, and its outputs are the pushes.
        table = np.append(np.zeros(size), free)[None]
        step = piecewise_step(np.zeros(0, np.int64), table, [], np.eye(size), matrix)
        found = run_paths(step, np.zeros((0, 1)), np.zeros((1, 0, 1)), np.array(0))
        assert found.ravel() == pytest.approx(outcomes[answer])
    assert cycles


def test_a_state_with_no_path_back_is_an_error():
    """With k(-1) below -2 and the push capped at 1, k falls for ever."""
    text = "var k u; varexo e; model; k = 1.5*k(-1) + u + e; u = min(-k(-1), 1); end;"
    solution = solve(text + "shocks; var e = 0.01; end;")
    assert from_rest(solution, {"e": [-15]}, 3)["k"] == pytest.approx([-1.5, -1.25, -0.875])
    with pytest.raises(zlbest.SolutionError, match="left the region"):
        zlbest.impulse_response(solution, "e", -30, paths=2)


def test_the_filters_match_an_exact_likelihood():
    """With independent quarters, the likelihood of the rate is a censored normal plus noise."""
    text = "var x r; varexo e; model; x = 0.5 + e; r = max(x, 0); end; varobs r;"
    solution = solve(text + "shocks; var e = 1; var r = 0.04; end;")
    seen = np.array([0.1, 1.4, -0.2, 0.0, 0.5, 2.0])
    data = pd.DataFrame({"r": seen}, pd.period_range("2000Q1", periods=6, freq="Q"))
    above = norm.cdf((0.02 + seen) / 1.04 / np.sqrt(0.04 / 1.04))
    density = norm.cdf(-0.5) * norm.pdf(seen, 0, 0.2) + norm.pdf(seen, 0.5, 1.04**0.5) * above
    for name in ("guided", "bootstrap"):
        found = zlbest.log_likelihood(solution, data, filter=name, particles=50_000)
        assert found == pytest.approx(np.log(density).sum(), abs=0.08)


def test_an_episode_is_recovered_from_data():
    solution = solve(TEXTBOOK + "varobs y; shocks; var y = 0.0025; end;", p=0.05)
    quarters = pd.period_range("2000Q1", periods=8, freq="Q")
    data = pd.DataFrame({"y": [0, 0, *slump(4), 0, 0]}, quarters)
    smoothed = zlbest.smooth(solution, data, draws=8)
    result = zlbest.counterfactual(smoothed, (), zlbest.SwitchOff("slump"), ex_post=True)
    assert result.effect("natural")["median"].to_numpy() == pytest.approx([0, *[-2] * 4, 0, 0])
    filtered = zlbest.run_filter(solution, data, filter="bootstrap", particles=5000)
    with pytest.raises(zlbest.InputError, match="smooth the data"):
        zlbest.counterfactual(filtered, ex_post=True)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("p = 0;", "p = 0.7;", "probability in"),
        ("T = 4;", "T = 2.5;", "whole number"),
        ("lasts='T'", "lasts='TT'", "no parameter 'TT'"),
        (", lasts='T'", "", "both `probability` and `lasts`"),
        ("stderr 0.1;", "stderr 0.1; var slump = 1;", "no entry"),
        ("0.1*y;", "0.1*y + slump;", "equation of its own"),
    ],
)
def test_bad_episodes(old, new, cause):
    with pytest.raises(zlbest.InputError, match=cause):
        solve(TEXTBOOK.replace(old, new))


def test_other_methods_do_not_drop_episodes_in_silence():
    model = parse_model(TEXTBOOK, "own.mod")
    with pytest.warns(zlbest.ZlbestWarning, match="omits them"):
        zlbest.solve(model, method="first-order", parameters={"p": 0.1})
    with pytest.raises(zlbest.InputError, match="only the piecewise-linear"):
        zlbest.solve(model, method="projection", parameters={"p": 0.1})


def test_a_steady_state_on_the_bound_is_refused():
    with pytest.raises(zlbest.SolutionError, match="exactly on a bound"):
        solve(TEXTBOOK.replace("pi, -1)", "pi, 0)"))


def test_a_piece_is_the_step_for_as_long_as_the_spell_is_the_same(stored):
    """Slopes against differences of the step, and the spell against the path that follows."""
    solution = solve(stored / "two_bounds.mod")
    step, pieces = solution.step, solution.approximation.pieces
    generator, labels = np.random.default_rng(0), set()
    for _ in range(40):
        states = solution.start.means[0] + solution.start.factor @ generator.normal(
            size=step.states
        )
        shocks = 4 * generator.normal(size=step.shocks)
        table = pieces.at(states, shocks)
        labels.add(table[-1, LABEL])
        near = np.append(states, shocks)[:, None] + 1e-6 * generator.normal(
            size=(step.regime_row, 5)
        )
        outputs = step.apply(np.vstack([near, np.zeros(5)]))
        assert table[:-1, :1] + table[:-1, 1:] @ near == pytest.approx(outputs, abs=1e-11)
        later = np.vstack([shocks, np.zeros((59, step.shocks))])[..., None]
        binds = step.binds(run_paths(step, states[:, None], later, np.array(0)))[:, 0]
        assert table[-1, [LENGTH, TOTAL]].tolist() == [binds.argmin(), binds.sum()]
        assert table[-1, WAIT] == (binds.argmax() if binds.any() else -1)
    assert len(labels) > 3


def test_a_moved_floor_is_the_model_with_that_floor():
    solution, other = (solve(TEXTBOOK.replace("-1);", f"{at});"), rho=0.8) for at in (-1, -0.4))
    rules, rate = solution.approximation, solution.model.variables.index("r")
    moved = rules.with_floor(rate, -0.4)
    assert (rules.floor(rate), moved.floor(rate)) == pytest.approx((-1, -0.4))
    inputs = np.array([[-2.0, -0.6, 0.3], *np.zeros((5, 3))])
    assert moved.step.apply(inputs) == pytest.approx(other.step.apply(inputs))
    assert np.isnan(rules.floor(0))
    with pytest.raises(zlbest.SolutionError, match="no room"):
        rules.with_floor(rate, 0.1)
