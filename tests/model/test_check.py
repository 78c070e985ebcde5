import json

import pytest

from zlbest.model import parse_model
from zlbest.solvers.check import inspect_model

FISHER = """var pi i r; varexo e u; parameters phi rho; phi = 1.5; rho = 0.5;
model; i = r + pi(+1); i = phi*pi + u; r = rho*r(-3) + e(-1); end;
shocks; var e = 1; end;
"""


def inspect(text, **parameters):
    return inspect_model(parse_model(text, "m.mod"), parameters)


@pytest.mark.parametrize(
    ("change", "verdict"), [("phi=0.5", "indeterminate"), ("rho=2", "explosive")]
)
def test_a_model_that_is_not_determinate_is_reported_with_status_1(
    command, tmp_path, change, verdict
):
    (path := tmp_path / "m.mod").write_text(FISHER)
    status, output, errors = command("check", path, "--set", change, "--json")
    report = json.loads(output)
    assert (status, report["determinacy"], report["steady_state"]["pi"]) == (1, verdict, 0)
    assert report["failure"] in errors and report["methods"] == {}


def test_bad_input_and_a_missing_steady_state(command, tmp_path):
    (path := tmp_path / "m.mod").write_text(FISHER.replace("+ u", "+ w"))
    assert command("check", path) == (
        2,
        "",
        "Error: m.mod, line 2: 'w' is not declared, or has no value here\n",
    )
    path.write_text(FISHER.replace("rho*r(-3)", "exp(r(-3))"))
    status, output, errors = command("check", path)
    assert status == 1 and "States: " in output and "no steady state" in errors


def test_states_are_named_as_the_file_would_write_them():
    report = inspect(FISHER)
    assert sorted(report.states) == ["e(-1)", "r(-1)", "r(-2)", "r(-3)"]
    assert report.largest_root == pytest.approx(0.5 ** (1 / 3))


def test_notes():
    report = inspect(FISHER + "steady_state_model; r = 0; pi = 1; end; varobs i;")
    notes = " ".join(report.notes)
    assert "has the wrong pi:" in notes and "zero?): u." in notes
    wandering = inspect(FISHER, rho=1)
    assert "unit root" in wandering.notes[-1]
    assert wandering.default_method == "first-order"
    assert not wandering.methods["projection"].suitable


def test_a_large_model_with_a_bound_is_sent_to_the_piecewise_linear_method():
    lags = " + ".join(f"r(-{k})/{k + 1}" for k in range(1, 45))
    text = FISHER.replace("rho*r(-3)", f"({lags})/9").replace("phi*pi + u", "max(-1, phi*pi)")
    report = inspect(text)
    assert [name for name, method in report.methods.items() if method.suitable] == [
        report.default_method
    ]
    assert report.default_method == "piecewise-linear"
    assert "up to 40 lagged variables" in report.methods["projection"].note


def test_global_methods_are_ruled_out_at_once_by_very_many_states():
    report = inspect(FISHER.replace("r(-3)", "r(-50)"))
    assert "up to 40 lagged variables, not 51" in report.methods["time-iteration"].note
    assert report.default_method == "first-order" and report.methods["second-order"].suitable
    bounded = inspect(FISHER.replace("r(-3)", "r(-50)").replace("phi*pi + u", "max(-1, phi*pi)"))
    assert bounded.default_method == "piecewise-linear"


def test_the_text_report(command):
    status, output, _ = command("check", "as2013")
    assert status == 0 and "max in policy rule (24)" in output
    assert "yes projection (default)" in output and "-2.790" in output
