"""Guidance on the rate, against recursions by hand and the model's equations."""

from dataclasses import replace

import numpy as np
import pytest

import zlbest
from zlbest.experiments import AddShock, Announce, Guidance, SetShock
from zlbest.model import parse_model, with_surveys
from zlbest.solvers.step import run_paths

pytestmark = pytest.mark.filterwarnings("error::zlbest.ZlbestWarning")

# Indexed prices, a smoothed rule, and a policy shock that lasts but enters nothing except the rule.
INERTIAL = """
var x pi i rn m annual; varexo e e_r (role='policy_shock');
model;
    x = x(+1) - (i - pi(+1) - rn);
    pi - 0.4*pi(-1) = 0.99*(pi(+1) - 0.4*pi) + 0.02*x;
    RULE
    rn = 0.2 + 0.8*rn(-1) + e;
    m = 0.6*m(-1) + e_r;
    annual = 4*i;
end;
initval; i = 1; rn = 1; annual = 4; end;
shocks; var e; stderr 0.2; var e_r; stderr 0.1; end;
"""
TAYLOR = "0.5*i(-1) + 0.5*(1 + 1.5*pi + 0.25*x) + m"
FREE, BOUNDED = f"i = {TAYLOR};", f"i = max(0, {TAYLOR});"


def inertial(rule, method):
    return zlbest.solve(parse_model(INERTIAL.replace("RULE", rule), "own.mod"), method=method)


@pytest.fixture(scope="module")
def textbook(cases):
    return {
        method: zlbest.solve(cases / "round" / "guidance.mod", method=method)
        for method in ("piecewise-linear", "projection")
    }


def one_path(solution, *scenario, quarters=12, **first):
    """From the steady state, with shocks in the first quarter alone."""
    shocks = [SetShock(n, [first.get(n, 0)] + [0] * (quarters - 1)) for n in solution.model.shocks]
    result = zlbest.forecast(
        solution, [*shocks, *scenario], start="steady_state", quarters=quarters, paths=1
    )
    return {name: values.to_numpy().ravel() for name, values in result.paths.items()}


@pytest.mark.parametrize(
    ("method", "x", "pi", "error"),
    [("piecewise-linear", 2.9321, 0.20113, 5e-5), ("projection", 2.8860, 0.18751, 1e-3)],
)
def test_the_textbook_case(textbook, method, x, pi, error):
    """The first row is a backward recursion with no risk, and the second is from a grid."""
    promise = Guidance([0, 0, 0, 0.25], variable="i")
    result = zlbest.forecast(textbook[method], promise, start="steady_state", quarters=5)
    assert result.mean["x"].iloc[0] == pytest.approx(x, abs=error)
    assert result.mean["pi"].iloc[0] == pytest.approx(pi, abs=error / 5)
    assert (result.paths["i"][0, :4].to_numpy().T == [0, 0, 0, 0.25]).all()
    assert result.bound_probability.to_numpy()[:4].tolist() == [1, 1, 1, 0]


@pytest.mark.parametrize(
    "rule",
    [BOUNDED, f"[mcp='i > 0'] {FREE}", f"0 = min(i, i - ({TAYLOR}));"],
    ids=["max", "mcp", "min"],
)
@pytest.mark.parametrize("credibility", [1, 0.7])
def test_a_piecewise_linear_path_meets_the_equations(rule, credibility):
    """If the promise were broken the ordinary rules would apply, and they are OccBin's."""
    solution = inertial(rule, "piecewise-linear")
    promise = Guidance([1, 0, 0, 0.4], credibility=credibility, variable="annual")
    path = one_path(solution, promise, e=-22, e_r=1)
    states = np.array([path[name][:4] for name in solution.model.states] + [np.zeros(4)])
    broken = run_paths(solution.step, states, np.zeros((1, 2, 4)), np.array(0))[:, 0]
    x, pi, i, rn = (path[name] for name in ("x", "pi", "i", "rn"))
    later = credibility * np.array([x[1:5], pi[1:5]]) + (1 - credibility) * broken[:2]
    assert solution.step.binds(broken).all()
    assert i[:4].tolist() == pytest.approx([0.25, 0, 0, 0.1])
    assert x[:4] == pytest.approx(later[0] - (i[:4] - later[1] - rn[:4]), abs=1e-9)
    indexed = pi[:4] - 0.4 * np.append(0, pi[:3])
    assert indexed == pytest.approx(0.99 * (later[1] - 0.4 * pi[:4]) + 0.02 * x[:4], abs=1e-9)


def test_promising_the_foreseen_path_changes_nothing(stored):
    """With a second bound, with a bound that has moved, and with an episode and known shocks."""
    two = zlbest.solve(stored / "two_bounds.mod", method="piecewise-linear")
    moved = replace(two, approximation=two.approximation.with_floor(2, -0.006))
    for solution, rate, news, shocks in (
        (two, "r", [], {"e_d": -8, "e_i": -3}),
        (moved, "r", [], {"e_d": -8}),
        (zlbest.solve("dcgw2016"), "r", [Announce("e_r", [0] * 7 + [1])], {"e_episode": 9}),
    ):
        usual = one_path(solution, *news, **shocks)
        assert usual["at_bound"].any()
        path = one_path(solution, Guidance(usual[rate][:5], variable=rate), *news, **shocks)
        for name in (*solution.model.variables, "at_bound"):
            assert path[name] == pytest.approx(usual[name], abs=1e-8)


def test_the_methods_agree_on_a_linear_model():
    first, *others = (inertial(FREE, m) for m in ("first-order", "piecewise-linear", "projection"))
    for scenario in (
        [Guidance([0.5, 0.6, 0.8], credibility=0.8)],
        [Announce("e", [0, 1, 0, 0, -2]), Guidance(0.8, quarters=3)],
    ):
        expected = one_path(first, *scenario, e=-1, e_r=2)
        for solution in others:
            path = one_path(solution, *scenario, e=-1, e_r=2)
            assert path["x"] == pytest.approx(expected["x"], abs=2e-4)


def test_a_foreseen_condition_is_the_shortest_dated_promise_that_meets_it():
    """The natural rate is 1 - 2 * 0.8^t, which is first above zero at t = 4."""
    solution = inertial(BOUNDED, "piecewise-linear")
    path = one_path(solution, Guidance(until="rn > 0"), e=-10)
    dated = one_path(solution, Guidance(quarters=4), e=-10)
    assert path["x"] == pytest.approx(dated["x"], abs=1e-10)
    capped = one_path(solution, Guidance(until="rn > 0", quarters=2), e=-10)
    assert capped["x"] == pytest.approx(one_path(solution, Guidance(quarters=2), e=-10)["x"])
    with pytest.raises(zlbest.SolutionError, match="foresee no quarter within 40"):
        one_path(solution, Guidance(until="rn > 2"))
    with pytest.warns(zlbest.ZlbestWarning, match="holds at once"):
        assert not one_path(solution, Guidance(until="rn < 2"))["x"].round(10).any()


def test_a_survey_of_lift_off_counts_the_promised_quarters():
    plain = inertial(BOUNDED, "piecewise-linear")
    surveyed = zlbest.solve(with_surveys(plain.model, {"spell": "lift-off"}))
    for promise, shock in ((Guidance([0, 0, 0.5, 0]), -2), (Guidance(quarters=2), -22)):
        path = one_path(surveyed, promise, e=shock, e_guidance=3)
        assert path["x"] == pytest.approx(one_path(plain, promise, e=shock)["x"], abs=1e-9)
        spells = [np.argmin(path["at_bound"][t:]) for t in range(6)]
        assert path["spell"][:6].tolist() == spells
    assert spells[0] > 2


def test_a_promise_ends_for_good_and_the_experiment_may_be_shorter(textbook):
    promise = Guidance(0.1, quarters=8, until="rn > 0.5", credibility=0.8)
    for solution in textbook.values():
        scenario = [AddShock("e", -2), promise]
        result = zlbest.counterfactual(
            solution, scenario, start="steady_state", paths=50, quarters=8
        )
        is_over = np.logical_or.accumulate(result.scenario["rn"][0].to_numpy() > 0.5)
        assert ((result.scenario["i"][0].to_numpy() == 0.1) == ~is_over).all()
    short, long = (one_path(solution, Guidance(quarters=4), quarters=n)["x"] for n in (1, 8))
    assert short[0] == pytest.approx(long[0], abs=1e-3)
    assert result.euler_error.mean < 0.01


def test_explosive_and_perverse_effects_are_named(textbook):
    solution = textbook["piecewise-linear"]
    with pytest.warns(zlbest.ZlbestWarning, match="explodes with its horizon"):
        one_path(solution, Guidance(quarters=16))
    one_path(solution, Guidance(quarters=16, credibility=0.7))
    with pytest.warns(zlbest.ZlbestWarning, match="3 warnings over 3 parameter draws") as given:
        zlbest.counterfactual([solution] * 3, Guidance(quarters=16), paths=3)
    assert len(given) == 1
    with pytest.warns(zlbest.ZlbestWarning, match="announced easings raise i"):
        assert one_path(solution, Announce("e_r", [-100] * 8))["i"][0] > 0.75
    large = zlbest.solve("sw2007", method="piecewise-linear")
    with pytest.warns(zlbest.ZlbestWarning, match="changes its sign at 9 quarters"):
        beyond = one_path(large, Guidance(6.3, quarters=9))
    assert beyond["y"][0] < 0 < one_path(large, Guidance(6.3, quarters=4))["y"][0]


def test_a_boom_for_which_the_equations_have_no_solution_is_an_error(targeted):
    with pytest.raises(zlbest.SolutionError, match="nonlinear equations have no solution at"):
        one_path(targeted, Guidance(quarters=3))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs an end"),
        ({"path": [0, -0.1]}, "below the lower bound of 0"),
        ({"path": [0, None]}, "no gaps"),
        ({"path": "low", "quarters": 2}, "finite number"),
        ({"path": [0, 0], "quarters": 3}, "2 values for 3 quarters"),
        ({"quarters": 10**12}, "1 to 40 quarters"),
        ({"quarters": 2.5}, "1 to 40 quarters"),
        ({"quarters": 2, "credibility": 80}, "a probability"),
        ({"quarters": 2, "variable": "ii"}, "did you mean 'i'"),
        ({"path": [0], "variable": "x"}, "'x' is not the policy rate, which is 'i'"),
        ({"until": "gap > 0"}, "no variable 'gap'"),
        ({"until": "x > pi"}, "compares a variable with a number"),
        ({"path": [0, 1], "until": "x > 0"}, "one level"),
    ],
)
def test_bad_promises(textbook, arguments, message):
    with pytest.raises(zlbest.InputError, match=message):
        one_path(textbook["piecewise-linear"], Guidance(**arguments))


def test_a_first_order_solution_knows_where_the_bound_is():
    solution = inertial(BOUNDED, "first-order")
    assert one_path(solution, Guidance(quarters=2))["i"][:2].tolist() == [0, 0]
    with pytest.raises(zlbest.InputError, match="annual of -1 is below the lower bound of 0"):
        one_path(solution, Guidance([-1], variable="annual"))


def test_solutions_that_cannot_take_a_promise():
    promise = Guidance(0.5, quarters=2)
    with pytest.raises(zlbest.InputError, match="not a second-order one"):
        one_path(inertial(FREE, "second-order"), promise)
    solution = inertial(FREE, "first-order")
    with pytest.raises(zlbest.InputError, match="needs a `path`"):
        one_path(solution, Guidance(quarters=2))
    with pytest.raises(zlbest.InputError, match="one promise"):
        one_path(solution, promise, promise)
    unmarked = INERTIAL.replace("RULE", FREE).replace("(role='policy_shock')", "")
    with pytest.raises(zlbest.InputError, match="mark the rate"):
        one_path(zlbest.solve(parse_model(unmarked, "own.mod"), method="first-order"), promise)
