"""The commands of a policy round. The rows of cases/round are here as they are typed."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import zlbest
from zlbest._conditions import read_path

GUIDED = "forecast guidance.mod --condition i=0,0,0,0.25 --announced"
LOCAL = "--method piecewise-linear"
X = [0.3, 1.9, 2.4, 0.1, -0.7, 1.2]


@pytest.fixture
def folder(tmp_path, ar1_file, monkeypatch):
    """It holds x = 1 + 0.5 (x(-1) - 1) + e, observed with an error of sd 0.5, and six quarters."""
    shutil.copy(ar1_file, tmp_path)
    pd.DataFrame({"x": X}, pd.period_range("2000Q1", periods=6, freq="Q")).to_csv(
        tmp_path / "x.csv"
    )
    monkeypatch.chdir(tmp_path)
    return tmp_path


def conditional_mean():
    """Of x in the six quarters, from the joint normal distribution."""
    covariance = 0.5 ** np.abs(np.subtract.outer(range(6), range(6))) / 0.75
    return 1 + covariance @ np.linalg.solve(covariance + 0.25 * np.eye(6), np.subtract(X, 1))


@pytest.mark.parametrize(
    ("flags", "x", "pi", "within"),
    [
        (LOCAL, 2.9321, 0.20113, 1e-4),  # a backward recursion with no risk
        ("", 2.8860, 0.18751, 1e-2),  # backward induction on a grid; risk takes 0.046 and 0.0136
    ],
)
def test_an_announced_path(answer, flags, x, pi, within):
    mean = answer("round", f"{GUIDED} {flags}")["mean"]
    assert len(mean["x"]) == 12
    assert mean["i"][:4] == pytest.approx([0, 0, 0, 0.25], abs=1e-9)
    assert [mean["x"][0], mean["pi"][0]] == pytest.approx([x, pi], rel=within)


def test_a_promise_that_nobody_believes_is_one_quarter_long(answer):
    """In the first quarter x = sigma*rbar, as the rule is expected back in the second."""
    line = f"forecast guidance.mod {LOCAL} --quarters 1 --set stderr_e=0.001"
    assert answer("round", f"{line} --promise 4 --credibility 0")["mean"]["x"] == pytest.approx(
        [0.75]
    )
    line += " --announced --condition i=0.25 --until rn>0"  # which holds at once
    assert answer("round", line)["mean"]["i"] == pytest.approx([0.75])


def test_gaps_ranges_and_named_shocks(answer):
    line = (
        f"forecast guidance.mod {LOCAL} --quarters 3 --paths 400 --condition i=0.5,,:0.4 --using e"
    )
    found = answer("round", line)
    assert [found[end]["i"][0] for end in ("lower", "upper")] == pytest.approx([0.5, 0.5])
    assert found["upper"]["i"][1] - found["lower"]["i"][1] > 0.3
    assert found["upper"]["i"][2] <= 0.4
    assert 0 < found["plausibility"]["p_value"] < 1


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--condition i=-1", "below the lower bound"),
        ("--condition i=-1 --announced", "below the lower bound"),
        ("--condition i=1 --condition x=1 --using e", "more conditions than free shocks"),
        ("--condition ii=1", "no variable 'ii'; did you mean 'i'?"),
        ("--condition i=1 --using u", "no shock 'u'"),
        ("--condition i=1;2", "'1;2' is not a number"),
        ("--condition i=0,,0 --announced --credibility 0.5", "no gaps or ranges"),
        ("--credibility 0.5", "needs a promise"),
        ("--sample 2000Q1:2001Q1", "--sample would have no effect"),
        ("--draws 5", "--draws is for a stored posterior"),
        ("--figure fan.doc", "must end in .png"),
    ],
)
def test_refusals(command, cases, flags, cause):
    status, out, err = command(
        "forecast", cases / "round/guidance.mod", *f"{LOCAL} {flags}".split()
    )
    assert (status, out) == (2, "") and cause in err


def test_sw2007_from_2009(answer):
    found = answer("round", "forecast sw2007 --start 2009Q2 --quarters 4 --paths 200")
    assert found["quarters"][0] == "2009Q2" and found["data"]["sample"].endswith("2009Q1")
    assert found["cut_back"][-1] > 0 and "no solution" in " ".join(found["notes"])
    assert np.isfinite(found["mean"]["dy"]).all() and min(found["lower"]["robs"]) > -1e-9


@pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
def test_multipliers_rest_on_the_smoothed_regimes(answer, tmp_path):
    """Years of deflation at a zero rate, as in Japan. There 1.74 is right; 01111111 gives 1.11."""
    quarters = pd.period_range("2008Q2", "2011Q1", freq="Q")
    data = pd.DataFrame({"output_growth": 0.2, "inflation": -1.0, "interest_rate": 0.0}, quarters)
    (data + 0.05 * np.sin(np.arange(12))[:, None] ** 2).to_csv(tmp_path / "japan.csv")
    line = f"multipliers japan.mod --equilibrium sunspot --data {tmp_path}/japan.csv --start 2009Q2"
    found = answer("round", line)
    assert found["regimes"] == ["deflation"] * 8
    assert min(found["regime_probability"]["deflation"]) > 0.9
    assert found["ex_post"]["fiscal"]["8"] == pytest.approx(1.74, abs=0.04)


def test_history_and_forecast_of_a_normal_model(answer, folder):
    given, mean = f"{folder}/ar1.mod --data {folder}/x.csv", conditional_mean()
    smoothed = answer(folder, f"smooth {given} --csv s.csv --figure s.svg --show 2000Q2:")
    assert smoothed["mean"]["x"] == pytest.approx(mean[1:], abs=0.07)
    table = pd.read_csv("s.csv", index_col=0)
    assert list(table["x upper"]) == pytest.approx(smoothed["upper"]["x"])
    assert "<svg" in (folder / "s.svg").read_text()
    parts = answer(folder, f"decompose {given} --csv d.csv")
    assert np.add(parts["mean"]["initial"], parts["mean"]["e"]) == pytest.approx(mean, abs=0.07)
    assert list(pd.read_csv("d.csv")["total"]) == pytest.approx(parts["total"])
    ahead = answer(folder, f"forecast {given} --quarters 2 --csv f.csv --figure f.png")
    assert ahead["mean"]["x"] == pytest.approx(1 + (mean[-1] - 1) * np.array([0.5, 0.25]), abs=0.02)
    assert list(pd.read_csv("f.csv", index_col=0).index) == ["2001Q3", "2001Q4"]
    response = answer(folder, "irf ar1.mod --size -2 --quarters 3 --figure i.pdf")
    assert response["mean"]["x"] == pytest.approx([-2, -1, -0.5])


def test_the_terminal_shows_a_table(command, folder):
    out = command(
        *["evaluate", "ar1.mod", "--data", "x.csv", "--origins", "2000Q4:2001Q1", "--horizons", "1"]
    )[1]
    (row,) = [line.split() for line in out.splitlines() if "x, 1, random walk" in line]
    assert float(row[4]) == pytest.approx((X[5] - X[3]) / 2, abs=1e-3)  # the bias


def test_no_output_replaces_the_data(command, folder):
    before = (folder / "x.csv").read_text()
    status, _, err = command(*["smooth", "ar1.mod", "--data", "x.csv", "--csv", "./x.csv"])
    assert status == 2 and "is an input" in err and (folder / "x.csv").read_text() == before


@pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
def test_a_stored_posterior(command, stored):
    """Far ahead the forecast is the mean of mu."""
    path = stored / "format_1" / "posterior.nc"
    draws = zlbest.load_posterior(path).draws["mu"]
    found = json.loads(command("forecast", path, "--draws", 20, "--paths", 2000, "--json")[1])
    assert found["draws"] == 20
    assert found["mean"]["inflation"][-1] == pytest.approx(
        draws.mean(), abs=3 * draws.std() / 20**0.5
    )
    status, _, err = command("irf", path, "--set", "mu=0.9")
    assert status == 2 and "leave out --set" in err


def test_filter_gives_the_probability_of_the_bound(answer, folder):
    """Seen with an error of its own sd, x is normal, halfway from its mean to its datum."""
    (folder / "floor.mod").write_text(
        "var x r; varexo e; model; x = 0.5 + e; r = max(0, x); end; varobs x;"
        "shocks; var e; stderr 1; var x; stderr 1; end;"
    )
    found = answer(folder, f"filter floor.mod --data x.csv {LOCAL} --particles 20000")
    expected = norm.cdf(0, (0.5 + np.array(X)) / 2, 0.5**0.5)
    assert found["bound_probability"] == pytest.approx(expected, abs=0.03)


_numbers = st.floats(allow_nan=False, allow_infinity=False)
_ranges = st.tuples(_numbers, st.none() | _numbers) | st.tuples(st.none(), _numbers)


@settings(max_examples=40)
@given(st.lists(st.none() | _numbers | _ranges, max_size=6), _numbers)
def test_a_path_is_read_as_it_was_written(entries, last):
    def typed(entry):
        if isinstance(entry, tuple):
            return ":".join(map(typed, entry))
        return "" if entry is None else f" {entry!r}"

    assert read_path(",".join(map(typed, [*entries, last]))) == [*entries, last]
