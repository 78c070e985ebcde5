"""A seeded part of benchmarks/right_equilibrium.py, whose references share no approximation."""

import runpy
from pathlib import Path

import pytest

SCRIPT = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "right_equilibrium.py")


@pytest.mark.parametrize(("name", "count"), [("as2013", 3), ("nk3", 4), ("hns2015_stylized", 1)])
def test_answers_and_errors_in_two_sets_of_units(name, count):
    cases = [(name, values) for values in SCRIPT["calibrations"](name, count)]
    found = SCRIPT["summary"]([row for case in cases for row in SCRIPT["compare"](case)])
    assert found["solved"] + found["branch ends"] == 2 * count and found["compared"]
    assert found["largest unwarned error"] < 0.05 and found["the same, plus 0.001"] == 1
    assert found["verdicts that units change"] == 0 and found["largest gap between units"] < 1e-3
