import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import xarray as xr

import zlbest
from zlbest.recipes.inputs import load_inputs

ROOT = Path(__file__).parents[2]
RECIPE = """
title = "<script>alert(1)</script> $\\\\oops{$"
model = "as2013"
compare_with = "as2013"
[data]
mask = ["output_growth=2008Q4"]
[estimate]
sample = "1990Q1:2007Q4"
method = "first-order"
steps = 8
[solve]
equilibria = ["targeted"]
[filter]
sample = "2007Q1:2011Q4"
particles = 500
decompose = ["inflation"]
[multipliers]
[forecast]
quarters = 8
[[experiment]]
name = "No <b>bound</b> $x^{$"
start = "2009Q1"
ex_post = true
scenario = [{ type = "no_bound" }, { type = "add_shock", shock = "e_g", size = [1, 0.5] }]
"""


def document(command, *arguments):
    status, out, _ = command(*arguments, "--json")
    assert status == 0
    return json.loads(out)


def test_solve(command):
    result = document(command, "solve", "as2013", "--equilibrium", "sunspot", "--set", "p11=0.99")
    assert (
        result["regimes"]["deflation"]["mean"]["inflation"]
        < 0
        < result["regimes"]["targeted"]["mean"]["inflation"]
    )
    assert {"steady_state", "risky_steady_state", "sd", "seconds"} < set(result)
    assert set(result["bound"]) == {"frequency", "mean_duration"}
    assert 0 < result["euler_error"]["mean"] < result["euler_error"]["max"]


def test_data_then_filter(command, tmp_path):
    (tmp_path / "us.csv").write_text(command("data", "--sample", "1984Q1:2007Q4")[1])
    result = document(
        command,
        "filter",
        "as2013",
        "--filter",
        "kalman",
        "--data",
        tmp_path / "us.csv",
        "--repeat",
        "2",
    )
    assert result["log_likelihood"] == pytest.approx([-336.0864] * 2, abs=1e-4)


def test_multipliers(command):
    result = document(command, "multipliers", "as2013", "--particles", "2000")
    assert result["ex_ante"]["fiscal"] == pytest.approx({"1": 0.80, "4": 0.91, "8": 0.97}, abs=0.03)
    assert result["ex_post"]["fiscal_monetary"]["8"] == pytest.approx(1.96, abs=0.2)


def test_estimate_and_odds(command, tmp_path):
    common = "estimate", "as2013", "--filter", "kalman", "--sample", "1990Q1:2007Q4", "--steps", "8"
    result = document(command, *common, "--out", tmp_path / "free")
    assert set(result["posterior"]["tau"]) == {"mean", "sd", "q05", "q95", "ess", "r_hat"}
    assert (
        "tau"
        not in document(command, *common, "--out", tmp_path / "fixed", "--set", "tau=20")[
            "posterior"
        ]
    )
    odds = document(command, "odds", tmp_path / "free", tmp_path / "fixed")
    assert (
        odds[str(tmp_path / "free")]["log_marginal_likelihood"] == result["log_marginal_likelihood"]
    )
    assert command(*common, "--out", tmp_path / "free")[0] == 2


def test_run_writes_a_safe_report_and_keeps_earlier_output(command, tmp_path):
    (tmp_path / "study.toml").write_text(RECIPE)
    status, out, _ = command("run", tmp_path / "study.toml")
    assert status == 0
    assert out.splitlines()[-1].endswith("report.html") and "has not converged" in out
    folder = tmp_path / "study"
    report, results = (
        (folder / "report.html").read_text(),
        json.loads((folder / "results.json").read_text()),
    )
    assert "<script>" not in report and "<b>" not in report and 'src="http' not in report
    assert report.index("has not converged") < report.index("<h2")
    assert (results["recipe"], results["seed"], results["format_version"]) == (RECIPE, 0, 1)
    assert results["data"]["vintage"] == "through 2026Q1"
    assert results["experiments"]["No <b>bound</b> $x^{$"]["output"]["median"]["2009Q1"] > 0.5
    assert str(tmp_path) not in json.dumps(results) + report
    with xr.open_dataset(folder / "filtered_targeted.nc") as filtered:
        assert filtered.attrs["log_likelihood"] == results["filter"]["targeted"]["log_likelihood"]
    status, _, error = command("run", tmp_path / "study.toml", "--out", folder)
    assert (status, (folder / "report.html").read_text()) == (2, report)
    assert "--overwrite" in error


def test_a_second_run_gets_its_own_folder(command, tmp_path):
    (tmp_path / "quick.toml").write_text('model = "as2013"\n[solve]\nmethod = "first-order"')
    assert [command("run", tmp_path / "quick.toml")[0] for _ in range(2)] == [0, 0]
    assert sorted(path.parent.name for path in tmp_path.glob("*/report.html")) == [
        "quick",
        "quick-2",
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("steps = 8", "stepz = 8", "line 10: estimate.stepz: there is no such setting"),
        ("steps = 8", "steps = 0", "line 10: estimate.steps"),
        ("steps = 8", "steps = ", "not valid TOML"),
        ("2007Q1:2011Q4", "2007Q1:2031Q4", "outside the data"),
        ('start = "2009Q1"', 'start = "1999Q1"', "cannot start in 1999Q1"),
        ('"no_bound"', '"magic"', "each intervention needs a type"),
        ("size = [1, 0.5]", "sise = 1", "no setting 'sise'"),
        ('["inflation"]', '["inflatoin"]', "did you mean 'inflation'"),
        ("[data]", "format_version = 99\n[data]", "format version 99"),
    ],
)
def test_mistakes_in_a_recipe_stop_it_before_it_starts(command, tmp_path, old, new, message):
    (tmp_path / "study.toml").write_text(RECIPE.replace(old, new))
    status, _, error = command("run", tmp_path / "study.toml")
    assert status == 2
    assert message in error
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("solve as2013 --set kapa=1", 2, "did you mean 'kappa'"),
        ("solve as2013 --set rho_g=1.2", 2, "outside (-1, 1)"),
        ("solve as2013 --set tau=abc", 2, "not a number"),
        ("solve as2013 --set tau=nan", 2, "not a finite number"),
        ("solve as2013 --set phi=50", 2, "computed in steady_state_model"),
        ("solve as2013 --method magic", 2, "must be one of"),
        ("solve nowhere.mod", 2, "neither a file nor a bundled model"),
        ("filter as2013 --sample 1900Q1:2000Q1", 2, "outside the data"),
        ("filter as2013 --measurement-sd inflation=-1", 2, "0 or more"),
        (
            "filter as2013 --method projection --filter kalman --sample 1990Q1:1999Q4",
            2,
            "needs a first-order",
        ),
        ("multipliers as2013 --start 2030Q1", 2, "cannot start in 2030Q1"),
        ("data --fred", 2, "FRED_API_KEY"),
        ("solve as2013 --set sigma_g=0.03", 1, "no targeted equilibrium was found"),
        ("solve as2013 --set psi1=0.5", 1, "indeterminate"),
    ],
)
def test_failures_give_one_message_and_a_status(command, monkeypatch, arguments, status, message):
    monkeypatch.delenv("FRED_API_KEY", raising=False)
    code, out, error = command(*arguments.split(), "--json")
    assert (code, out, error.count("\n")) == (status, "", 1)
    assert message in error


def test_help_loads_no_numerical_library():
    script = (
        "import sys, zlbest.cli; print(sorted({'numpy', 'pandas', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_every_bundled_recipe_is_valid_and_in_the_wheel():
    included = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"][
        "targets"
    ]["wheel"]["force-include"]
    for path in (ROOT / "runs").glob("*.toml"):
        assert f"runs/{path.name}" in included
        name = load_inputs(path, False, None).model.name
        assert name in ("as2013", "sw2007", "frameworks", "gust2017")


def test_stored_files_of_format_1_still_open(stored):
    folder = stored / "format_1"
    finished, running = (
        zlbest.load_posterior(folder / name) for name in ("posterior.nc", "checkpoint.npz")
    )
    recorded = json.loads((folder / "results.json").read_text())["estimate"]
    assert finished.log_marginal_likelihood == recorded["log_marginal_likelihood"]
    for posterior in (finished, running):
        assert posterior.draws["mu"].mean() == pytest.approx(recorded["posterior"]["mu"]["mean"])
    assert load_inputs(folder / "recipe.toml", False, None).recipe.estimate.steps == 4
    with xr.open_dataset(folder / "filtered_targeted.nc") as filtered:
        assert filtered.attrs["format_version"] == 1
        assert filtered["increments"].sum() == pytest.approx(filtered.attrs["log_likelihood"])
