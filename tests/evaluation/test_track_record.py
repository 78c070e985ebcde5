"""Forecast evaluation, against closed forms and the Kalman filter."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import zlbest
from zlbest.evaluation.scores import normal_scores, score

QUARTERS = pd.period_range("2000Q1", periods=24, freq="Q")
EXACT = """
var NAME; varexo e; parameters mu; mu = 1;
model(linear); NAME = mu + 0.5*(NAME(-1) - mu) + e; end;
varobs NAME; shocks; var e; stderr 1; end;
estimated_params; mu, normal_pdf, 0, 2; end;
"""


@pytest.fixture(scope="module")
def data():
    return pd.DataFrame({"x": 1 + np.random.default_rng(0).standard_normal(24)}, QUARTERS)


def solved(folder, text):
    (folder / "own.mod").write_text(text)
    return zlbest.solve(folder / "own.mod")


@pytest.mark.parametrize("outcome", [-0.3, 1.5, 9.0])
def test_scores_of_a_normal_forecast(outcome):
    found, z = score(1 + 2 * normal_scores(20_000), outcome, -np.inf, 0.5), (outcome - 1) / 2
    crps = 2 * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)  # Gneiting and Raftery
    assert found.crps == pytest.approx(crps, abs=1e-3)
    assert found.log_score == pytest.approx(norm.logpdf(outcome, 1, 2))
    assert found.pit == pytest.approx(norm.cdf(z), abs=1e-3)


def test_the_bound_is_one_event():
    """A censored normal has a probability at its floor, and the normal's density above it."""
    draws = np.maximum(0.3 + normal_scores(20_000), 0)
    assert score(draws, 0.04, 0.1, 0.5).log_score == pytest.approx(norm.logcdf(-0.2), abs=1e-3)
    assert score(draws, 0.04, 0.1, 0.5).pit == pytest.approx(norm.cdf(-0.2) / 2, abs=1e-3)
    assert score(draws, 2.0, 0.1, 0.5).log_score == pytest.approx(norm.logpdf(1.7))


def test_one_quarter_ahead_the_log_scores_are_the_kalman_filters(ar1_file, data):
    solution = zlbest.solve(ar1_file)
    record = zlbest.evaluate_forecasts(solution, data, "2003Q4:2005Q4", horizons=[1], paths=40_000)
    increments = zlbest.run_filter(solution, data).increments["2004Q1":]
    np.testing.assert_allclose(
        record.forecasts.loc["x", 1, "model"]["log_score"], increments, atol=0.04
    )


def test_an_autoregression_and_a_random_walk(tmp_path, data):
    masked = data.copy()
    masked.loc["2005Q2"] = np.nan
    solution = solved(tmp_path, EXACT.replace("NAME", "x"))
    record = zlbest.evaluate_forecasts(solution, masked, "2004Q1:2005Q4", horizons=[1, 3])
    x, own = data["x"], record.forecasts.xs(("x", 3, "model"))
    assert list(map(str, own.index)) == ["2004Q1", "2004Q2", "2004Q4", "2005Q1"]
    errors = x[own.index + 3].to_numpy() - 1 - 0.5**3 * (x[own.index] - 1)
    np.testing.assert_allclose(own["error"], errors, atol=1e-6)
    row = record.table.loc["x", 3, "model"]
    assert row["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert row["log_score"] == pytest.approx(norm.logpdf(errors, 0, 1.3125**0.5).mean(), abs=0.03)
    # From 2005Q2, which is missing, the walk takes two steps from the quarter before.
    walk = record.forecasts.loc["x", 1, "random walk", QUARTERS[21]]
    sd = np.sqrt(2 * np.mean(np.diff(x[:21]) ** 2))
    assert walk["log_score"] == pytest.approx(norm.logpdf(x.iloc[22], x.iloc[20], sd))


@pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
def test_with_a_bound_the_model_and_the_linear_one_differ(tmp_path):
    """The rate is max(0, 0.5 + e), so its mean is 0.5 Phi(0.5) + phi(0.5), and 0.5 if linear."""
    text = """var r; varexo e; model; r = max(0, 0.5 + e); end;
    shocks; var e; stderr 1; end; varobs r;"""
    (tmp_path / "floor.mod").write_text(text)
    solution = zlbest.solve(tmp_path / "floor.mod", method="piecewise-linear")
    rates = pd.DataFrame({"r": [1.0, 0.2, 0.7, 1.1, 0.0, 1.5]}, QUARTERS[:6])
    record = zlbest.evaluate_forecasts(solution, rates, "2000Q4:2001Q1", horizons=[1], paths=20_000)
    own, linear = (record.forecasts.xs(("r", 1, name)) for name in ("model", "linear"))
    np.testing.assert_allclose(own["mean"], 0.5 * norm.cdf(0.5) + norm.pdf(0.5), atol=0.01)
    np.testing.assert_allclose(linear["mean"], 0.5, atol=0.01)
    np.testing.assert_allclose(own["log_score"], [norm.logcdf(-0.5), norm.logpdf(1)], atol=0.03)


@pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
def test_reestimation_sees_no_later_data(tmp_path, data):
    """Far ahead the forecast is mu, whose posterior is normal."""
    shifted = data + 20.0 * (QUARTERS >= "2003Q1")[:, None]
    solution = solved(tmp_path, EXACT.replace("NAME", "x"))
    options = {"horizons": [8], "reestimate": 3, "steps": 40, "draws": 25, "workers": 1}
    record = zlbest.evaluate_forecasts(solution, shifted, "2002Q4:2002Q4", **options)
    x = data["x"].to_numpy()[:12]
    precision = 1 / 4 + 0.75 + 11 * 0.25
    mean = (0.75 * x[0] + 0.5 * np.sum(x[1:] - 0.5 * x[:-1])) / precision
    assert record.forecasts["mean"].iloc[0] == pytest.approx(mean, abs=3 * (25 * precision) ** -0.5)


class Alfred(BaseHTTPRequestHandler):
    """The rate is 2 today. In every vintage it is 3, and ends with the month before."""

    def do_GET(self):
        day = dict(parse_qsl(urlsplit(self.path).query)).get("realtime_start")
        self.server.days.append(day)
        months = pd.period_range("2000-01", pd.Period(day or "2006-01", "M") - 1, freq="M")
        rows = "".join(f'<observation date="{m}-01" value="{3 if day else 2}"/>' for m in months)
        self.send_response(200)
        self.end_headers()
        self.wfile.write(f"<observations>{rows}</observations>".encode())

    def log_message(self, *arguments):
        pass


@pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
def test_vintages_come_from_alfred(tmp_path, monkeypatch):
    solution = solved(tmp_path, EXACT.replace("NAME", "interest_rate"))
    with ThreadingHTTPServer(("127.0.0.1", 0), Alfred) as mock:
        mock.days = []
        monkeypatch.setenv("ZLBEST_FRED_URL", f"http://127.0.0.1:{mock.server_port}/fred")
        monkeypatch.setenv("FRED_API_KEY", "k" * 32)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("zlbest.data.fred.cache.cache_directory", lambda: tmp_path)
        threading.Thread(target=mock.serve_forever, args=(0.01,), daemon=True).start()
        try:
            today = zlbest.model_data(solution.model, fred=True)
            record = zlbest.evaluate_forecasts(
                solution, today, "2003Q4:2004Q1", horizons=[1], vintages=True
            )
        finally:
            mock.shutdown()
    assert [*dict.fromkeys(mock.days)] == [None, "2004-02-29", "2004-05-31"]
    means = record.forecasts["mean"].groupby("forecaster").mean()
    assert dict(means) == pytest.approx({"model": 2.0, "random walk": 3.0}, abs=1e-6)
    assert (record.forecasts["outcome"] == 2).all()


@pytest.mark.parametrize(
    ("origins", "horizons", "cause"),
    [
        ("2000Q2:2004Q1", [1], "would rest on 2 quarter"),
        ("2005Q1:2005Q4", [8], "no forecast from 2005Q1 on has an outcome"),
        ("2004Q1:2005Q1", [0], "whole numbers"),
    ],
)
def test_refusals(ar1_file, data, origins, horizons, cause):
    with pytest.raises(zlbest.InputError, match=cause):
        zlbest.evaluate_forecasts(zlbest.solve(ar1_file), data, origins, horizons=horizons)
