"""`conditional_forecast` in `zlbest run`."""

import json

import numpy as np
import pytest

import zlbest
from zlbest._warnings import held_warnings
from zlbest.model import read_file
from zlbest.model.dynare.walk import Walk
from zlbest.modfile.context import Context
from zlbest.modfile.running import attempts

FLOOR = """var x y; varexo e u; model; x = 0.5*x(-1) + e; y = max(-1, x + u); end;
shocks; var e = 0.25; var u = 0.01; end;
"""
FORECAST = "conditional_forecast(parameter_set=calibration, controlled_varexo=({}), periods=3);"


def run(tmp_path, text):
    (path := tmp_path / "m.mod").write_text(text)
    with held_warnings() as notices:
        context = Context(Walk(read_file(path, None, tied=True), {}))
        return [item.document() for item in attempts(context)], " ".join(notices)


def test_it_equals_dynares(cases, stored, tmp_path):
    with held_warnings():
        commands = zlbest.run_file(cases / "round" / "conditional.mod", tmp_path).results[
            "commands"
        ]
    assert all(item["carried_out"] for item in commands)
    ours = [item for item in commands if item["command"] == "conditional_forecast"]
    theirs = json.loads((stored / "dynare_conditional.json").read_text())
    for own, other in zip(ours, theirs, strict=True):
        for side, band in (("forecast", "upper_y"), ("unconditional", "unconditional_upper_y")):
            for name, path in other[side].items():
                assert own[side]["mean"][name] == pytest.approx(path, abs=1e-8)
            # Dynare's 20,000 draws give a band's width to about 1%.
            width = np.subtract(own[side]["upper"]["y"], own[side]["mean"]["y"])
            assert width == pytest.approx(np.subtract(other[band], other[side]["y"]), rel=0.025)
        for name, path in other["controlled_shocks"].items():
            mean = own["controlled_shocks"]["mean"][name]
            assert mean == pytest.approx([*path, 0, 0], abs=0.005)
    assert ["plausibility" in item for item in ours] == [False, True]


def test_the_result_with_the_bound_stands_beside_it(tmp_path):
    block = "conditional_forecast_paths; var y; periods 1; values {}; end;" + FORECAST.format("e")
    (at, below), notices = run(tmp_path, FLOOR + block.format(-1) + block.format(-2))
    assert at["forecast"]["mean"]["x"] == pytest.approx([-1, -0.5, -0.25])
    assert at["with_bound"]["bound_probability"][0] == 1
    assert at["with_bound"]["forecast"]["mean"]["x"][0] < -1.1  # the rule may ask for less
    assert below["forecast"]["mean"]["y"][0] == pytest.approx(-2) and "with_bound" not in below
    assert "below the lower bound of -1" in notices


@pytest.mark.parametrize(
    ("paths", "shocks", "cause"),
    [
        ("var z; periods 1; values 0;", "e", "where NAME is a variable"),
        ("var x; periods 0; values 0;", "e", "from period 1 on"),
        ("var x; periods 4; values 0;", "e", "the forecast has 3 periods"),
        ("var x; periods 1; values 0;", "w", "no shock 'w'"),
        ("var x; periods 1; values 0;", "u", "none of them moves x"),
        ("var x; periods 1; values 0; var y; periods 1; values 0;", "e", "one of its own"),
        ("", "e", "must come before"),
    ],
)
def test_a_bad_condition_fails_that_command_alone(tmp_path, paths, shocks, cause):
    text = f"{FLOOR} conditional_forecast_paths; {paths} end; {FORECAST.format(shocks)} steady;"
    (failed, steady), _ = run(tmp_path, text)
    assert cause in failed["reason"] and steady["carried_out"]
