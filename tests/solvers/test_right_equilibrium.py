"""A seeded part of benchmarks/right_equilibrium.py, whose references share no approximation."""

import runpy
from pathlib import Path

import pytest

SCRIPT = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "right_equilibrium.py")


@pytest.mark.parametrize(("name", "count"), [("near a fold", 2), ("planner", 1), ("recursive", 1)])
def test_answers_and_errors_in_two_sets_of_units(name, count):
    cases = [(name, values) for values in SCRIPT["calibrations"](name, count)]
    found = SCRIPT["summary"]([row for case in cases for row in SCRIPT["compare"](case)])
    assert found["solved"] + found["branch ends"] == 2 * count and found["compared"]
    assert found["largest unwarned error, in sds"] < 0.05 and found["share covered"] > 0.8
    assert found["false refusals"] == found["past a fold, unwarned"] == 0
    assert found["verdicts that units change"] == 0
