"""Files as Dynare's users write them.

The JSON files in dynare/ hold Dynare 5.3's steady state, and its first-order responses to the
Cholesky-orthogonalised shocks by (quarter, variable and shock).
"""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import zlbest
from zlbest import InputError, ZlbestWarning
from zlbest.model import parse_model

FOLDER = Path(__file__).with_name("dynare")
BASE = """var x y;
varexo e u;
parameters rho;
rho = 0.5;
model;
x = rho*x(-1) + e;
y = 0.9*y(+1) + x + u;
end;
shocks; var e; stderr 0.1; end;
"""


def read(more, base=BASE):
    return parse_model(base + more, "m.mod")


@pytest.mark.filterwarnings("ignore:.*skipped")
@pytest.mark.parametrize("name", ["regions", "timing"])
def test_steady_state_and_responses_match_dynare(name):
    expected = json.loads((FOLDER / f"{name}.json").read_text())
    model = zlbest.load_model(FOLDER / f"{name}.mod")
    linear, count = zlbest.solve(model, method="first-order").linear, len(model.variables)
    np.testing.assert_allclose(linear.steady[:count], expected["steady_state"], atol=1e-8)
    response = linear.on_shocks
    for row in expected["responses"]:
        np.testing.assert_allclose(response[:count].ravel(), row, atol=1e-10)
        response = linear.on_states @ response[linear.rows]


@pytest.mark.parametrize("name", ["sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erfc"])
def test_functions_of_later_versions(name):
    at, function = 1.7 if name == "acosh" else -0.4, getattr(math, name)
    model = read("", BASE.replace("0.9*y(+1) + x", f"{name}(x + {at})"))
    linear = zlbest.solve(model, method="first-order").linear
    assert linear.steady[1] == pytest.approx(function(at))
    slope = (function(at + 1e-6) - function(at - 1e-6)) / 2e-6
    assert linear.on_shocks[1, 0] == pytest.approx(0.1 * slope)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("var(deflator=x) z;", "'deflator' of `var`"),
        ("stoch_simul; ramsey_model;", "`ramsey_model` needs an objective"),
        ("occbin_constraints; name 'a'; bind x < 0; end;", "no equation has the tag bind='a'"),
        ("stoch_simul; observation_trends; rho (1); end;", "NAME is a variable"),
        ("stoch_simul(partial_information);", "partial_information"),
        ("shocks(surprise); var e; stderr 1; end;", "only `periods` and `values`"),
        ("shocks; var e; var u; stderr 1; end;", "must come as a pair"),
        ("shocks; corr x, y = 0.5; end;", "correlated measurement errors"),
        ("shocks; var e = -1; end;", "cannot be negative"),
        ("Sigma_e = [1 0; 1];", "'Sigma_e' can change the model"),
        ("s = load('values.mat'); rho = s.a;", "no file 'values.mat'"),
        ("rho(1) = 0.9;", "'rho' is computed in MATLAB"),
        ("if rand > 0.5, rho = 0.9; end", r"`if` governs rho \(line 10\)"),
        ("if (1 > 2) rho = 0.9; end", "'rho' can change"),
        ("a = 1; a = fzero(1); rho = a/3;", "cannot work out .*fzero"),
        ("my_values;", "'my_values' is not a statement"),
        ("steady; my_values; stoch_simul;", "'my_values' is not a statement"),
        ("steady\nrho = 0.9;", "semicolon is missing after `steady`"),
        ("check(qz_zero_threshold=0)\nstoch_simul(order=1);", "missing after `check`"),
        ("verbatim; rho = 0.9; end;", "rho inside `verbatim`"),
        ("steady_state_model; [x, y] = f(rho); end;", "MATLAB function"),
        ("varobs x; parameters stderr_x;", "'stderr_x'.*rename"),
        ("estimated_params; rho, 1, 0, 1, 0.5, 0.2; end;", "too many fields"),
    ],
)
def test_what_would_change_the_model_is_refused_by_name_and_line(more, cause):
    with pytest.raises(InputError, match=f"^m.mod, line 10: .*{cause}"):
        read(more)


@pytest.mark.parametrize(
    ("more", "rho"),
    [
        ("M_.params(1) = 0.9;", 0.9),
        ("steady; clc, set_param_value('rho', 0.9)", 0.9),
        ("if 1 > 2\nrho = 0.9;\nend", 0.5),
        ("a = 1;\nif 1 < 2, a = 2; end\nrho = a/4;", 0.5),
        ("a = [1 2; 3 4]; a(1) = 2; b = a'*a;\nrho = b(1, 2)/100;", 0.16),
        ("a = 0;\nfor k = 1:3\na = a + k;\nend\nrho = a/10;", 0.6),
    ],
)
def test_matlab_that_is_data_is_worked_out(more, rho):
    assert read(more).parameters["rho"] == pytest.approx(rho)


def test_matlab_that_changes_nothing_is_skipped():
    model = read(
        """clear all
        grid = [1 2 3
                4 5 6]';
        options_.nograph = 1; disp('rho = 2; load')
        half = ... of one
            1/2
        for k = 1:3, fprintf('%d', k); end
        verbatim;
          close all
        end;
        histval; x(0) = 1; end;
        rho = half/2;
        steady;
        my_plots(oo_)
        """
    )
    assert model.parameters["rho"] == 0.25
    assert model.notice == (
        "skipped steady (line 22), 5 lines of MATLAB (from line 10); set, but neither a parameter "
        "nor used: grid (line 11)"
    )


def test_one_notice_names_every_change_that_is_not_applied(tmp_path):
    more = """rh0 = 0.6;
    stoch_simul(order=1) x;
    rho = 0.9;
    set_param_value('rho', 0.8)
    shocks; var e; stderr 5; var y; stderr 0.3; end;
    varobs y;
    estimation(datafile='a;b', noconstant);
    """
    (path := tmp_path / "m.mod").write_text(BASE + more)
    for _ in range(2):
        with pytest.warns(ZlbestWarning) as notices:
            model = zlbest.load_model(path)
        [notice] = [str(item.message) for item in notices]
        assert "later rho (line 12), set_param_value (line 13), shocks (line 14)" in notice
        assert "not applied: noconstant" in notice and "rh0 (line 10)" in notice
    assert model.parameters == {"rho": 0.5, "stderr_e": 0.1, "stderr_u": 0, "stderr_y": 0.3}


def test_a_value_that_dynare_would_overlook_is_announced():
    model = read("half = 0.5; rho = half/2;", BASE.replace("rho = 0.5;", ""))
    assert model.parameters["rho"] == 0.25 and "rho (line 10) is set, though" in model.notice
    model = read("half = 0.5; rho = half/2;")
    assert model.parameters["rho"] == 0.5 and "sets only a MATLAB variable" in model.notice


def test_a_steady_state_script_is_refused(tmp_path):
    (tmp_path / "m.mod").write_text(BASE)
    (tmp_path / "m_steadystate.m").write_text("")
    with pytest.raises(InputError, match=r"m_steadystate\.m"):
        zlbest.load_model(tmp_path / "m.mod")


def test_priors_their_amendments_and_the_values_they_supply():
    model = read(
        """estimated_params;
        rho, , NaN, 2*rho, BETA_PDF, 0.6, 0.1;
        a, uniform_pdf, , , 1, 3;
        b, normal_pdf, 0, 1;
        stderr u, inv_gamma_pdf, 0.2, inf;
        corr e, u, normal_pdf, 0, 0.3;
        end;
        estimated_params_init(use_calibration); b, 7; end;
        estimated_params_bounds; b, -9, 9; end;
        estimated_params_remove; corr u, e; end;
        """,
        BASE.replace("parameters rho", "parameters rho a b"),
    )
    bounds = {entry.name: (entry.lower, entry.upper) for entry in model.estimated}
    assert list(bounds) == ["rho", "a", "b", "stderr_u"]
    assert (bounds["rho"], bounds["b"]) == ((-math.inf, 1), (-9, 9))
    assert [model.parameters[name] for name in bounds] == [0.5, 2, 7, 0.2]
    assert "gives the value of a, b, stderr_u" in model.notice


def test_a_covariance_is_kept_until_a_correlation_replaces_it():
    first = "shocks; var e, u = 0.01; end; shocks; var u = 0.04; end;"
    assert read(first).parameters["corr_e_u"] == pytest.approx(0.5)
    second = "shocks; corr u, e = 0.1; var u = 1; end;"
    assert read(first + second).parameters["corr_e_u"] == 0.1
    assert read("shocks; var e, u = 0; end;").parameters["corr_e_u"] == 0


def test_a_parameter_without_a_value_is_named_with_its_line():
    with pytest.raises(InputError, match=r"m\.mod, line 3: the parameter 'rho' has no finite"):
        read("", BASE.replace("rho = 0.5;", "")).calibrate({})
