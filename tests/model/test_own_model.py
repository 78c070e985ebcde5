"""The example of docs/models.md, through the commands that the page gives."""

import json
import math
import re
import shlex
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs" / "models.md").read_text(encoding="utf-8")
BLOCKS = dict(re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL))
COMMANDS = {words[1]: words[1:] for words in map(shlex.split, BLOCKS["sh"].splitlines())}


@pytest.fixture
def run(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    Path("nk.mod").write_text(BLOCKS["dynare"])
    Path("nk.toml").write_text(BLOCKS["toml"])

    def document(name, *more):
        status, output, errors = command(*COMMANDS[name], *more, "--json")
        assert status == 0, errors
        return json.loads(output)

    return document


def linear_responses(rho):
    """Of inflation and the rate to demand of this persistence, by undetermined coefficients."""
    slope = 0.05 / (1 - 0.99 * rho)
    gap = 1 / (1 - rho + 0.25 + (2 - rho) * slope)
    return 4 * slope * gap, 4 * (2 * slope + 0.25) * gap


def test_check(run):
    report = run("check")
    assert report["steady_state"]["interest_rate"] == pytest.approx(4)
    assert report["deflation_steady_state"]["inflation"] == pytest.approx(-2)
    assert report["bounds"] == [{"equation": "policy rule", "function": "max", "margin": 1}]
    assert (report["determinacy"], report["states"]) == ("determinate", ["demand(-1)"])
    assert report["largest_root"] == pytest.approx(0.7)
    assert report["default_method"] == "projection" and report["methods"]["projection"]["suitable"]
    assert not report["methods"]["first-order"]["suitable"]
    assert all(f"`{field}`" in PAGE for field in report)


def test_solve(run):
    result = run("solve")
    impact = 1 / (1 + 0.25 + 2 * 0.05)  # of a policy or cost shock, which lasts one quarter
    parts = linear_responses(0.7)[1] * 0.25 / math.sqrt(1 - 0.49), 0.6 * impact, 1.2 * impact
    sd = math.hypot(*parts)
    assert result["sd"]["interest_rate"] == pytest.approx(sd, rel=0.02)
    assert result["bound"]["frequency"] == pytest.approx(math.erfc(4 / sd / 2**0.5) / 2, rel=0.3)
    assert result["mean"]["inflation"] < 2


def test_filter(run):
    assert -400 < run("filter")["log_likelihood"][0] < -50
    away = "--sample", "2005Q1:2007Q4"  # from the bound, so the Kalman filter is nearly exact
    exact = run("filter", *away, "--filter", "kalman")["log_likelihood"]
    assert run("filter", *away)["log_likelihood"] == pytest.approx(exact, abs=0.5)


def test_estimate(run):
    short = "--sample", "2008Q1:2009Q4", "--set", "kappa=0.05", "--particles", 64
    posterior = run("estimate", *short, "--steps", 2, "--workers", 1)["posterior"]
    assert list(posterior) == ["stderr_e_u"]
    assert 0.05 < posterior["stderr_e_u"]["q05"] < posterior["stderr_e_u"]["q95"] < 0.6


def test_experiment(run):
    [experiment] = run("run")["experiments"].values()
    gain = experiment["x"]["median"]
    # The rule asks for a rate this far below the bound; expected later spells add to the cost.
    shortfall = (6 * 0.25 * linear_responses(0.7)[1] - 4) / 4
    assert shortfall < gain["1"] < 2 * shortfall and abs(gain["20"]) < 0.005
    assert "A slump" in Path("nk/report.html").read_text(encoding="utf-8")
