"""Users' names never collide with ours, and their text stays text."""

import csv
import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import zlbest
from zlbest.display.cells import csv_text
from zlbest.display.drawing import plot_bands

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


@pytest.fixture
def renamed(cases, tmp_path):
    def write(**names):
        text = (cases / "safety" / "nk.mod").read_text()
        for old, new in names.items():
            text = re.sub(rf"\b{old}\b", new, text)
        (tmp_path / "nk.mod").write_text(text)
        return zlbest.load_model(tmp_path / "nk.mod")

    return write


@pytest.mark.parametrize(
    "names",
    [
        {"demand": "regime", "x": "at_bound", "e_d": "quarter", "e_u": "initial"},
        {"demand": "path", "x": "draw", "e_d": "at_bound", "e_u": "sunspot", "pi": "at_bound_"},
    ],
)
def test_a_name_changes_no_number(renamed, names):
    data = zlbest.load_data(sample="2008Q1:2009Q4")

    def results(names):
        x, demand, e_d = (names.get(name, name) for name in ("x", "demand", "e_d"))
        solution = zlbest.solve(renamed(**names), method="first-order")
        response = zlbest.impulse_response(solution, e_d, -8.0, quarters=3, paths=8)
        parts = zlbest.decompose(zlbest.smooth(solution, data, draws=2), x)
        assert parts.mean.columns.is_unique
        return [
            solution.simulate(5).to_numpy(),
            response.effect(demand),
            response.effect(x),
            zlbest.forecast(zlbest.run_filter(solution, data), quarters=3).bound_probability,
            zlbest.decision_rule(solution, demand, [-2.0, 0.0]),
            parts.mean,
        ]

    for ours, plain in zip(results(names), results({}), strict=True):
        np.testing.assert_array_equal(np.asarray(ours), np.asarray(plain))


def test_estimating_under_the_names_of_arviz(renamed, tmp_path):
    data = zlbest.load_data(sample="2008Q1:2009Q4").rename(columns={"inflation": "draw"})
    model = renamed(kappa="chain", inflation="draw", interest_rate="quarter")
    data = data.rename(columns={"interest_rate": "quarter"})
    found = zlbest.estimate(model, data, method="first-order", steps=2, out=tmp_path / "out")
    again = zlbest.load_posterior(tmp_path / "out")
    assert "chain" in again.draws and again.draws.equals(found.draws)
    assert again.predictive_check().equals(found.predictive_check())
    assert float(again.to_arviz().posterior["chain_"].mean()) == pytest.approx(
        found.draws["chain"].mean()
    )


def test_control_characters_do_not_reach_the_terminal(command, cases, tmp_path):
    labels = cases / "safety" / "labels.mod"
    (tmp_path / "gaps.csv").write_text("quarter,a\x9b2J\n2000Q1,1\n2000Q2,\n2000Q3,1\n", "utf-8")
    for arguments in [
        ("check", labels),
        ("solve", labels, "--set", "\x1b[2J=1"),
        ("data", tmp_path / "gaps.csv"),
    ]:
        with warnings.catch_warnings(action="always"):
            printed = "".join(command(*arguments)[1:])
        assert not CONTROLS.search(printed) and re.search(r"\\x(1b|9b)", printed)


def test_no_name_is_a_formula_in_a_csv(command, cases):
    heading, first, _ = csv.reader(
        io.StringIO(command("data", cases / "safety" / "formulas.csv")[1])
    )
    assert heading == ["quarter", "'=1+1", "'@SUM(A1)", "a\\x1b[31mb", "'+cmd"]
    assert first == ["2000Q1", "1.0", "2.0", "3.0", "4.0"]
    index = pd.MultiIndex.from_tuples([("-a", -1)], names=["=b", None])
    table = pd.DataFrame({"note": [" =c"], "-1.5": [-2.0]}, index)
    assert csv_text(table) == "'=b,,note,-1.5\n'-a,-1,' =c,-2.0\n"


def test_any_label_can_be_drawn():
    band = pd.DataFrame([[0.0, -1.0, 1.0]] * 2)
    with warnings.catch_warnings(record=True, action="always") as caught:
        figure = plot_bands({"_rate in $ and $": band}, "物价 \x1b $\\oops$ \U000f0000")
        figure.savefig(io.BytesIO())
    assert {notice.category for notice in caught} == {zlbest.ZlbestWarning}
    assert "_rate" in figure.legends[0].get_texts()[0].get_text()
