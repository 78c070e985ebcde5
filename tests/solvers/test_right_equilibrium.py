"""A seeded part of benchmarks/right_equilibrium.py, whose references share no approximation."""

import functools
import runpy
from pathlib import Path

import pytest

SCRIPT = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "right_equilibrium.py")
COUNTS = {"near a fold": 2, "planner": 1, "recursive": 1}


@functools.cache
def rows(name):
    cases = [(name, values) for values in SCRIPT["calibrations"](name, COUNTS[name])]
    return [row for case in cases for row in SCRIPT["compare"](case)]


def test_the_stated_errors_cover_most_true_ones():
    """They are 95% bounds, so one family's three figures are too few to judge them by."""
    assert SCRIPT["summary"]([row for name in COUNTS for row in rows(name)])["share covered"] > 0.8


@pytest.mark.parametrize(("name", "count"), COUNTS.items())
def test_answers_and_errors_in_two_sets_of_units(name, count):
    found = SCRIPT["summary"](rows(name))
    assert found["solved"] + found["branch ends"] == 2 * count and found["compared"]
    assert found["largest unwarned error, in sds"] < 0.05
    assert found["largest true / stated"] < 1.5  # three standard errors
    assert found["false refusals"] == found["past a fold, unwarned"] == 0
    assert found["verdicts that units change"] == 0
