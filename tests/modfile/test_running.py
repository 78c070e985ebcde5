"""`zlbest run FILE.mod`. Each test says where its numbers come from."""

import json
import shutil

import numpy as np
import pytest

import zlbest
from zlbest._warnings import held_warnings
from zlbest.model import read_file
from zlbest.model.dynare.walk import Walk
from zlbest.modfile.context import Context
from zlbest.modfile.running import attempts

AR1 = """var x; varexo e; parameters rho a; rho = 0.5; a = 0;
model; x = a + rho*x(-1) + e; end;
"""
FORWARD = """var x; varexo e; model; x = 0.5*x(+1) + e; end;
"""
FLOOR = """var x y; varexo e; model; x = 0.5*x(-1) + e; y = max(-1, x); end;
shocks; var e = 0.75; end;
"""
DATA = np.array([1.02, -0.26, -0.05, -0.33, -0.56, -0.67, -1.68, -1.79, -2.22, -0.56, -0.45, -0.63])


@pytest.fixture
def run(tmp_path):
    """The commands' documents and the notices, with nothing drawn or written."""
    (tmp_path / "figures.m").write_text(f"x = {DATA.tolist()}';")

    def commands(text, sampling=(), **parameters):
        (path := tmp_path / "m.mod").write_text(text)
        with held_warnings() as notices:
            context = Context(
                Walk(read_file(path, None, tied=True), parameters), sampling=dict(sampling)
            )
            return [item.document() for item in attempts(context)], " ".join(notices)

    return commands


def test_the_command_writes_every_result_and_one_report(command, tmp_path):
    text = "@#ifndef R\n@#define R = 0.5\n@#endif\n" + AR1.replace("0.5", "@{R}")
    text += "shocks; var e; stderr 2; end;\nsteady;\nstoch_simul(order=1, irf=3, ar=2);\n"
    text += "plot(oo_.irfs.x_e)\nwrite_latex_dynamic_model;\nrho = 0;\nstoch_simul(order=1, irf=0);"
    (path := tmp_path / "m.mod").write_text(text)
    status, out, _ = command("run", path, "-DR=0.6", "--json")
    found = json.loads(out)
    assert status == 0 and found["defines"] == {"R": "0.6"} and not found["warnings"]
    steady, first, latex, second = found["commands"]
    assert [item["line"] for item in (steady, first, second)] == [7, 8, 12]
    assert first["sd"]["x"] == pytest.approx(2.5) and second["sd"]["x"] == pytest.approx(2)
    assert first["irf"]["e"]["x"] == pytest.approx([2, 1.2, 0.72])
    assert first["autocorrelation"]["x"] == pytest.approx([0.6, 0.36])
    assert first["variance_decomposition"]["x"]["e"] == 100 and not latex["carried_out"]
    assert "Responses to one sd of e" in (tmp_path / "m" / "report.html").read_text()


def test_a_failed_command_spares_the_others(command, tmp_path):
    text = (
        AR1 + "shocks; var e = 1; end; rho = 2; stoch_simul(irf=0);\nrho = 0; stoch_simul(irf=0);"
    )
    (path := tmp_path / "m.mod").write_text(text)
    status, out, error = command("run", path, "--json")
    failed, done = json.loads(out)["commands"]
    assert status == 1 and "Blanchard-Kahn" in error and "Blanchard-Kahn" in failed["reason"]
    assert done["sd"]["x"] == 1


def test_missing_commands_are_reported(command, run, tmp_path):
    (tmp_path / "alone.mod").write_text(AR1 + "steady; method_of_moments;")
    assert command("run", tmp_path / "alone.mod")[0] == 2
    text = "bvar_forecast(forecast=4); steady; method_of_moments(order=1); steady;"
    (forecast, before, best, after), notices = run(AR1 + text)
    assert forecast["options"] == {"forecast": "4"} and "is not carried out" in notices
    assert before["carried_out"] and best["text"] == "method_of_moments(order=1)"
    assert "`method_of_moments`" in after["reason"]


@pytest.mark.parametrize(
    ("matlab", "outcome"),
    [
        ("a = oo_.steady_state(1) + 1;", 2),
        ("my_plot(oo_, 'title')", 0),
        ("z = hpfilter(1); for k = 1:z, disp(k); end", 0),
        ("z = hpfilter(1); if z, a = 3; end", 0),  # that line is MATLAB's, and leaves `a` alone
        ("z = hpfilter(1);\nif z\na = 3;\nend", "governs a"),
        ("set_param_value('a', rand);", "could change the model"),
        ("M_.params(2) = rand;", "M_.params"),
        ("M_.maximum_lag = 3;", "M_.maximum_lag"),
        ("z = raise(rand);", "could change the model"),
        ("z = raise(2);", 4),
        ("not_a_command;", "could change the model"),
        ("h = 1;\nsave kept h\nload kept", "could change the model"),
    ],
)
def test_matlab_between_commands_is_followed_or_stops_them(run, tmp_path, matlab, outcome):
    text = "function z = raise(x)\nglobal M_\nz = x;\nM_.params(2) = x;\nend"
    (tmp_path / "raise.m").write_text(text)
    (first, second), _ = run(f"{AR1}steady;\n{matlab}\nsteady;")
    assert first["steady_state"]["x"] == 0
    if isinstance(outcome, str):
        assert outcome in second["reason"]
    else:
        assert second["steady_state"]["x"] == pytest.approx(outcome)


def test_a_given_value_replaces_every_assignment(run):
    (first, second), _ = run(AR1 + "steady; a = 1;\nrho = 0.75;\nsteady;", a=2.0)
    assert (first["steady_state"]["x"], second["steady_state"]["x"]) == pytest.approx((4, 8))


def test_higher_orders_against_the_pruned_moments_of_dynare(run, cases):
    (third, second), _ = run((cases / "in_order" / "risky_growth.mod").read_text())
    for found in (second, third):
        assert found["mean"]["k"] == pytest.approx(3.638594517)
    assert second["sd"]["k"] == pytest.approx(1.24926497)
    assert second["autocorrelation"]["c"] == pytest.approx([0.9637249644])
    for name, sd in (("c", 0.1739197912), ("k", 1.563671663)):
        assert abs(third["sd"][name] - sd) < 3 * third["error"]["sd"][name] < 0.04 * sd


def test_mean_responses_of_higher_orders(run):
    """With y = exp(x), the mean effect of d more in x is (exp(d) - 1) E exp(x), to each order."""
    text = """var x y; varexo e; model; x = 0.5*x(-1) + e; y = exp(x); end; initval; y = 1; end;
    shocks; var e = 0.03; end; stoch_simul(order=2, irf=2); stoch_simul(order=3, pruning, irf=2);"""
    (second, third), _ = run(text)
    d = np.sqrt(0.03) * np.array([1, 0.5])
    assert second["irf"]["e"]["y"] == pytest.approx(d + d**2 / 2)
    assert third["irf"]["e"]["y"] == pytest.approx(d + d**2 / 2 + d**3 / 6 + d * 0.02, abs=5e-4)


def test_the_bound_stands_beside_dynares_result(run):
    """x is standard normal, so y is a normal that is censored at -1."""
    [found], _ = run(
        FLOOR.replace("var x y", "var x (method='piecewise-linear') y") + "stoch_simul(order=1);"
    )
    bounded = found["with_bound"]
    assert (found["mean"]["y"], found["sd"]["y"]) == pytest.approx((0, 1))
    for key, value in (("mean", 0.083315), ("sd", 0.866653)):
        assert abs(bounded[key]["y"] - value) < 3 * bounded["error"][key]["y"] < 0.01
    assert bounded["bound_frequency"] == pytest.approx(0.1587, abs=0.003)


def test_tags_that_dynare_ignores_give_both_paths(run):
    text = """var x; varexo e; model; [mcp='x>-1'] x = 0.5*x(-1) + e; end;
    shocks; var e; periods 1; values -4; end; simul(periods=3); simul(periods=3, lmmcp);"""
    (plain, heeded), _ = run(text)
    assert plain["path"]["x"] == pytest.approx([-4, -2, -1]) and "with_bound" not in heeded
    assert (
        plain["with_bound"]["path"]["x"] == heeded["path"]["x"] == pytest.approx([-1, -0.5, -0.25])
    )


def test_news_that_is_learnt_later(run):
    """x is the discounted sum of the shocks that are expected in each quarter."""
    text = """shocks; var e; periods 4; values 8; end;
    shocks(learnt_in=3); var e; periods 4; multiply 0.5; end; endval(learnt_in=5); e += 1; end;
    perfect_foresight_with_expectation_errors_setup(periods=6);
    perfect_foresight_with_expectation_errors_solver;"""
    (_, found), _ = run(FORWARD + text)
    assert found["path"]["x"] == pytest.approx([1, 2, 2, 4, 2, 2])


def test_an_extended_path_expects_no_further_shock(run):
    text = """var x y; varexo e; model; x = 0.5*x(-2) + e; y = max(-1, x(+2)); end;
    shocks; var e = 9; end; extended_path(periods=12, solver_periods=8);"""
    [found], notices = run(text)
    x = [0.0, 0.0]
    for shock in found["shocks"]["e"]:
        x.append(0.5 * x[-2] + shock)
    assert found["path"]["x"] == pytest.approx(x[2:]) and "own draws" in notices
    assert found["path"]["y"] == pytest.approx(np.maximum(-1, 0.5 * np.array(x[2:])))


def test_maximum_likelihood_its_forecast_and_its_decomposition(run):
    """With rho known, the estimate of the mean is generalised least squares."""
    text = """shocks; var e = 1; end; varobs x; estimated_params; a, 0; end;
    estimation(datafile=figures, forecast=2); shock_decomposition; stoch_simul(order=1, irf=0);
    smoother2histval; forecast(periods=1);"""
    (found, parts, moments, _, ahead), _ = run(AR1 + text)
    weight = 3 + len(DATA) - 1
    a = (1.5 * DATA[0] + (DATA[1:] - 0.5 * DATA[:-1]).sum()) / weight
    assert (found["mode"]["a"], found["mode_sd"]["a"]) == pytest.approx((a, weight**-0.5), abs=1e-5)
    assert moments["mean"]["x"] == pytest.approx(2 * a, abs=1e-4)
    first = a + 0.5 * DATA[-1]
    assert found["forecast"]["mean"]["x"] == pytest.approx([first, a + 0.5 * first], abs=1e-4)
    assert ahead["forecast"]["mean"]["x"] == pytest.approx([first], abs=1e-4)
    width = np.subtract(found["forecast"]["upper"]["x"], found["forecast"]["mean"]["x"])
    assert width == pytest.approx(1.644854 * np.sqrt([1, 1.25]))
    total = np.sum([*parts["shock_decomposition"]["x"].values()], axis=0)
    assert total == pytest.approx(DATA - 2 * a, abs=1e-4)


def test_a_posterior_is_sampled_and_its_table_has_its_priors(run, tmp_path):
    """A normal prior on the mean is conjugate."""
    text = "shocks; var e = 1; end; varobs x; estimated_params; a, normal_pdf, 0, 0.5; end;"
    [found], _ = run(
        f"{AR1}{text} estimation(datafile=figures);", {"steps": 24, "out": tmp_path / "o"}
    )
    mean = (1.5 * DATA[0] + (DATA[1:] - 0.5 * DATA[:-1]).sum()) / 18
    assert found["mode"]["a"] == pytest.approx(mean, abs=1e-5)
    assert found["posterior"]["a"]["mean"] == pytest.approx(mean, abs=0.05)
    assert "a & normal & 0 & 0.500 &" in zlbest.load_posterior(tmp_path / "o").to_latex()


def test_the_rank_check_names_the_parameters(run):
    text = """var x; varexo e; parameters a b idle rho; a = 2; b = 3; idle = 1; rho = 0.5;
    model; x = rho*x(-1) + a*b*e; end; shocks; var e = 1; end; varobs x;
    estimated_params; a; b; idle; rho; end; identification;
    estimated_params(overwrite); a; rho; end; identification;"""
    (lacking, full), notices = run(text)
    assert (lacking["no_effect"], lacking["collinear"], lacking["rank"]) == (
        ["idle"],
        [["a", "b"]],
        2,
    )
    assert full["identified"] and "a, b can offset" in notices


def test_a_line_of_steady_states_is_announced(run):
    text = "var p k; varexo e; model; p = p(-1)*k; k^2 = 0.5*k(-1) + 0.5 + e; end;"
    _, notices = run(text + "initval; p = 2; k = 1.5; end; steady;")
    assert "leave the steady state of p open" in notices


def test_a_recipe_and_a_stored_solution_remember_macro_variables(command, cases, tmp_path):
    path = shutil.copy(cases / "in_order" / "define_on_command_line.mod", tmp_path / "m.mod")
    recipe = 'format_version = 2\nmodel = "m.mod"\ndefines = { big = 1 }\n'
    (tmp_path / "r.toml").write_text(recipe + '[solve]\nmethod = "first-order"')
    with held_warnings() as notices:
        model = zlbest.load_model(path, defines={"big": True, "bog": [1, "a"]})
        status, out, _ = command("run", tmp_path / "r.toml", "--json")
    assert status == 0 and json.loads(out)["defines"] == {"big": "1"}
    assert "-Dbog has no effect" in notices[0]
    zlbest.solve(model, method="first-order").save(tmp_path / "s.nc")
    stored = zlbest.load_solution(tmp_path / "s.nc")
    assert stored.model.defines == {"big": "true", "bog": '[1, "a"]'}
    assert stored.parameters["stderr_e"] == 3
