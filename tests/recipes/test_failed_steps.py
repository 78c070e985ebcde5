"""A step that fails leaves a report of the others."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import zlbest
from zlbest._files import holding

LINEAR = 'model = "as2013"\n[solve]\nmethod = "first-order"\n'
EXPERIMENT = """
[[experiment]]
name = "{name}"
scenario = [{{ type = "{kind}", {settings} }}]
"""
CUT = EXPERIMENT.format(name="A cut", kind="add_shock", settings='shock = "e_r", size = -1')
PASSIVE = EXPERIMENT.format(
    name="Passive", kind="change_parameters", settings="values = { psi1 = 0.5 }"
)


def test_an_equilibrium_that_fails_leaves_the_other(command, tmp_path):
    case = Path(__file__).parents[1] / "cases" / "inputs" / "failed_run.toml"
    recipe = tmp_path / "study.toml"  # with so weak a response the deflation branch folds
    recipe.write_text(case.read_text() + "\n[parameters]\npsi1 = 1.15\n")
    status, _, error = command("run", recipe)
    results = json.loads((tmp_path / "study" / "results.json").read_text())
    assert status == 1 and "deflation" in error.splitlines()[-1]
    assert list(results["filter"]) == ["targeted"]
    assert list(results["failures"]) == ["filtering under the deflation equilibrium"]


def test_an_experiment_that_fails_leaves_the_next(command, tmp_path):
    (tmp_path / "study.toml").write_text(LINEAR + PASSIVE + CUT)
    status, out, error = command("run", tmp_path / "study.toml", "--json")
    results, report = json.loads(out), (tmp_path / "study" / "report.html").read_text()
    assert status == 1
    assert "indeterminate" in error.splitlines()[-1] and "report.html" in error.splitlines()[-1]
    assert list(results["failures"]) == ["running the experiment 'Passive'"]
    assert list(results["experiments"]) == ["A cut"]
    assert report.index("indeterminate") < report.index("A cut: the median") < report.index("<h2")


def test_steps_that_need_a_failed_one_say_so(tmp_path):
    recipe = LINEAR + '[parameters]\npsi1 = 0.5\n[filter]\nsample = "2005Q1:2012Q4"\n[multipliers]'
    (tmp_path / "study.toml").write_text(recipe)
    with pytest.raises(zlbest.SolutionError, match=r"indeterminate.*1 more of the steps"):
        zlbest.run_recipe(tmp_path / "study.toml")
    failures = json.loads((tmp_path / "study" / "results.json").read_text())["failures"]
    assert "which was not found" in failures["filtering under the targeted equilibrium"]


def test_a_folder_in_use_is_refused(command, tmp_path):
    (tmp_path / "study.toml").write_text(LINEAR)
    with holding(tmp_path / "busy"), ThreadPoolExecutor(1) as other:
        run = other.submit(command, "run", tmp_path / "study.toml", "--out", tmp_path / "busy")
        status, _, error = run.result()
    assert status == 2 and "another run" in error
    assert not (tmp_path / "busy" / "report.html").exists()
