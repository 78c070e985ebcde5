"""The files in cases/dynare against expected.json, which holds Dynare 5.3's answers."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import zlbest
from zlbest.model import parse_model

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
FOLDER = Path(__file__).parents[1] / "cases" / "dynare"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def having(key):
    return [name for name, entry in EXPECTED.items() if key in entry]


@pytest.mark.parametrize("name", having("sd"))
def test_steady_state_and_standard_deviations(name):
    solution, expected = zlbest.solve(FOLDER / name, method="first-order"), EXPECTED[name]
    found = {"steady_state": solution.steady_state, "sd": solution.moments.sd}
    for key, ours in found.items():
        theirs = np.array(list(expected[key].values()), float)
        np.testing.assert_allclose(ours[list(expected[key])], theirs, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", having("path_first_8"))
def test_the_scenario(answer, name):
    path = answer("dynare", f"simulate {name}")["path"]
    for variable, values in EXPECTED[name]["path_first_8"].items():
        assert path[variable][:8] == pytest.approx(values, abs=1e-5)  # where Dynare stops


@pytest.mark.parametrize("name", having("log_likelihood"))
def test_the_likelihood_under_the_options_of_the_file(answer, name):
    found = answer("dynare", f"filter {name} --at start")
    assert found["log_likelihood"] == pytest.approx([EXPECTED[name]["log_likelihood"]], abs=1e-9)
    assert found["data"]["source"] == "my_figures.m"


def test_options_override_the_file_and_other_starting_values_are_announced(answer):
    options = "--first-obs 1 --presample 0 --first-state stationary --set keep=0.2"
    found = answer("dynare", f"filter presample.mod {options}")
    assert found["log_likelihood"] == pytest.approx(
        [EXPECTED["undated_data.mod"]["log_likelihood"]]
    )
    assert "--at start" in " ".join(answer("dynare", "filter start_value.mod")["warnings"])


@pytest.mark.parametrize("name", ["default_too_large", "lead_in_bound", "price_level", "mcp_tag"])
def test_the_default_method_is_suitable_and_solves(answer, name):
    report = answer("dynare", f"check {name}.mod")
    assert report["methods"][report["default_method"]]["suitable"]
    assert answer("dynare", f"solve {name}.mod")["method"] == report["default_method"]


def test_what_cannot_be_done_is_said(command, answer):
    status, _, error = command("solve", FOLDER / "default_gives_up.mod")
    assert status == 1 and "smaller" in error and "piecewise-linear" in error
    assert "has no bound" in answer("dynare", "solve two_files.mod")["notes"][0]
    assert "not exact" in " ".join(answer("dynare", "solve rounded_steady_state.mod")["warnings"])
    rare = answer("dynare", "solve rare_no_path.mod --method piecewise-linear")
    assert "had no solution" in " ".join(rare["warnings"])


def test_a_script_travels_with_the_text_of_its_model(tmp_path):
    for path in FOLDER.glob("steady_file*"):
        shutil.copy(path, tmp_path)
    text = zlbest.load_model(tmp_path / "steady_file.mod").text
    shutil.rmtree(tmp_path)
    solution = zlbest.solve(parse_model("\n" + text, "steady_file.mod"), method="first-order")
    assert solution.steady_state.to_dict() == pytest.approx(
        EXPECTED["steady_file.mod"]["steady_state"]
    )


def test_regimes_that_are_no_complementarity():
    """Below -1, x follows another law; the path follows by hand."""
    text = """var x; varexo e; model;
        [name='x', relax='low'] x = 0.5*x(-1) + e;
        [name='x', bind='low'] x = 0.6*x(-1) + e - 0.1; end;
        occbin_constraints; name 'low'; bind x < -1; relax x > -1.05; end;
        shocks(surprise); var e; periods 1; values -3; end;
        occbin_setup; occbin_solver(simul_periods=4);"""
    model = parse_model(text, "low.mod")
    assert model.constraints
    path = zlbest.simulate(model).path["x"]
    np.testing.assert_allclose(path, [-3.1, -1.96, -0.98, -0.49])


def test_a_path_that_ends_far_from_its_start():
    """An epidemic with no leads, so the path is the recursion itself."""
    text = """var s i; varexo b; model;
        [mcp='s>0'] s = s(-1) - b*i(-1)*s(-1);
        [mcp='i<1'] i = 0.45*i(-1) + b*i(-1)*s(-1); end;
        initval; i = 1e-7; s = 1 - i; b = 1.6; end; endval; i = 0; s = 0; b = 1.6; end;
        perfect_foresight_setup(periods=50); perfect_foresight_solver(lmmcp);"""
    rows = [(1 - 1e-7, 1e-7)]
    for _ in range(50):
        s, i = rows[-1]
        rows.append((s - 1.6 * i * s, 0.45 * i + 1.6 * i * s))
    path = zlbest.simulate(parse_model(text, "epidemic.mod")).path
    np.testing.assert_allclose(path[["s", "i"]], rows[1:], rtol=1e-7, atol=1e-12)


def test_powers_of_powers_with_a_sum_in_the_exponent():
    text = """var x; varexo e; parameters a b; a = 0.3; b = 1.5; model;
        # k = ((1 - a)*exp(b/(1 - a)) + a^b)^(1/(1 + b)); x = k + e; end;
        shocks; var e = 1; end;"""
    found = zlbest.solve(parse_model(text, "power.mod"), method="first-order").steady_state["x"]
    assert found == pytest.approx((0.7 * np.exp(1.5 / 0.7) + 0.3**1.5) ** 0.4, rel=1e-12)
