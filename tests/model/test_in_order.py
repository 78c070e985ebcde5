"""Files whose meaning lies in the order of their statements. The numbers are Dynare 5.3's."""

import shutil

import pytest
import scipy.io

import zlbest
from zlbest.model import as_released, load_as_released, parse_model

FIRST_ORDER = "--method first-order"


@pytest.mark.parametrize(
    ("name", "variable", "first"),
    [
        ("parameter_change", "k", 3),
        ("initval_after_steady", "k", 1.9),
        ("two_endvals", "k", 5),
        ("no_steady_command", "k", 2.1),
        ("shocks_after_setup", "k", 2),
        ("edited_path", "k", 1.5),
        ("edit_before_solver", "x", -12.2986),
        ("parameter_before_solver", "p", -0.39105),
        ("endval_steady", "c", 6.6875),  # an option of Dynare 6; the recursion by hand
        ("mcp_predetermined", "k", -0.5),
        ("endval_not_steady", "x", -1.89756),
        ("matlab_function", "x", -5.13802),
    ],
)
def test_the_first_quarter_of_a_simulation(answer, name, variable, first):
    found = answer("in_order", f"simulate {name}.mod")
    assert found["path"][variable][0] == pytest.approx(first, rel=2e-5)
    assert bool(found["warnings"]) == (name == "shocks_after_setup")


@pytest.mark.parametrize(
    ("line", "sd"),
    [
        ("helper_in_prior.mod", 1.1547),
        ("define_on_command_line.mod -Dbig=1", 3.4641),
        ("corr_then_stderr.mod", 2.4495),
    ],
)
def test_a_standard_deviation(answer, line, sd):
    assert answer("in_order", f"solve {line} {FIRST_ORDER}")["sd"]["y"] == pytest.approx(sd, 1e-4)


@pytest.mark.parametrize(
    ("line", "value", "notice"),
    [
        ("smoother_datafile.mod", -19.0648, ""),
        ("observation_trends.mod", -28.6688, ""),
        ("diffuse_scale.mod --at start", -309.4823, ""),
        ("logical_mask.mod --at start", -41.2259, ""),
        # These three are zlbest's own, where Dynare has -40.890, -50.93 and -63.38.
        ("wide_start_diff.mod --at start", -42.469, "auxiliary variables"),
        ("derived_parameter.mod --at start", -45.28, "r follows the estimated"),
        ("scale_first_period.mod", -32.37, "first quarter are scaled"),
    ],
)
def test_a_likelihood(answer, line, value, notice):
    found = answer("in_order", f"filter {line} {FIRST_ORDER}")
    assert found["log_likelihood"] == pytest.approx([value], abs=5e-3 if notice else 1e-4)
    assert notice in " ".join(found["warnings"])


@pytest.mark.parametrize(
    ("name", "y", "released"),
    [
        ("helper_after_set", 18, 6),
        ("macro_scope", 22, None),  # a stored text holds no macro
        ("global_copy", 6, 2),
        ("fzero_other_root", 0.2, 2),
        ("own_function/own_function", 10, 6),
        ("mod_function", 10, 2),
        ("after_matlab_on_line", 4, 20),
        ("edge_values", None, 14.375),
    ],
)
@pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
def test_matlab_is_as_octave_has_it_and_a_stored_text_keeps_its_meaning(cases, name, y, released):
    def steady(model):
        return zlbest.solve(model, method="first-order").steady_state["y"]

    path = cases / "in_order" / f"{name}.mod"
    if y is None:
        with pytest.raises(zlbest.InputError, match="weights"):
            zlbest.load_model(path)
    else:
        assert steady(path) == pytest.approx(y)
    if released is not None:  # the values of release 0.2.0
        stored = load_as_released(path, "0.2.0").text.replace("\n// zlbest reading 2", "")
        kept = as_released(stored, "0.2.0", path.name)
        assert steady(parse_model(kept, path.name)) == pytest.approx(released)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("check fzero_no_root.mod", "finds no root"),
        (f"estimate extra_prior.mod {FIRST_ORDER}", "extra_prior_prior_restrictions.m"),
        (f"estimate irf_restricted.mod {FIRST_ORDER}", "line 10: 'irf_calibration'"),
    ],
)
def test_what_cannot_be_followed_is_refused(command, cases, monkeypatch, line, cause):
    monkeypatch.chdir(cases / "in_order")
    status, _, error = command(*line.split())
    assert status == 2 and cause in error


def test_a_literal_percent_sign_in_a_cell_does_not_scale_it(cases):
    assert zlbest.load_data(cases / "in_order" / "percent_sign.xlsx").iloc[0, 0] == 5.25


@pytest.mark.filterwarnings("ignore:.*skipped")
def test_a_file_that_names_data_anywhere_is_never_given_the_bundled_ones(cases, tmp_path):
    text = (cases / "in_order" / "smoother_datafile.mod").read_text()
    path = tmp_path / "m.mod"
    path.write_text(text.replace("calib_smoother(datafile=mine)", "options_.datafile = 'mine'"))
    with pytest.raises(zlbest.InputError, match="line 8: the file names data"):
        zlbest.model_data(path)
    path.write_text(text.replace("mine", "MINE"))
    shutil.copy(cases / "in_order" / "mine.m", tmp_path)
    assert len(zlbest.model_data(path)) == 16


def test_a_mode_file_in_another_case_and_an_option_that_only_hides_figures(cases, tmp_path):
    shutil.copy(cases / "in_order" / "obs.m", tmp_path)
    scipy.io.savemat(tmp_path / "Found_Mode.mat", {"xparam1": [[0.25]]})
    text = (cases / "in_order" / "extra_prior.mod").read_text()
    (path := tmp_path / "m.mod").write_text(
        text.replace("obs,", "obs, nodisplay, mode_file=found_mode,")
    )
    model = zlbest.load_model(path)
    assert model.estimation.mode == {"rho": 0.25} and not model.notice


def test_a_shock_that_is_learnt_later_moves_nothing_before():
    text = """var x; varexo e; model; x = 0.5*x(+1) + e; end;
    shocks(learnt_in=3); var e; periods 4; values 2; end; simul(periods=4);"""
    assert zlbest.simulate(parse_model(text, "m.mod")).path["x"].tolist() == [0, 0, 1, 2]


def test_a_bound_that_leaves_no_path_is_not_blamed_on_the_shocks():
    text = """var x; varexo e; model; x = max(x + 1, 0.5*x(-1) + e); end;
    shocks; var e; periods 1; values -1; end; simul(periods=4);"""
    with pytest.raises(zlbest.SolutionError, match="check the equations and their bounds"):
        zlbest.simulate(parse_model(text, "m.mod"))
