"""The cost of the bound in history."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import zlbest
from zlbest.experiments import cost

# Demand depends on today's and the next quarter's rate, so expectations have a closed form.
MODEL = """
var y r d output_growth; varexo e; parameters rho;
rho = 0.8;
model;
    d = rho*d(-1) + e;
    r = max(-1, d);
    y = d - r + d(+1) - r(+1);
    output_growth = y - y(-1);
end;
shocks; var e; stderr 0.6; var d; stderr 0.0001; end;
varobs d;
"""
DEMAND = np.array([0.5, 1.0, -0.5, -1.2, -2.0, -1.5, -1.1, 0.0])


@pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
def test_cost_and_risk_match_their_closed_forms(tmp_path, monkeypatch):
    monkeypatch.setattr(cost, "_RISKLESS_HISTORIES", 2)
    (tmp_path / "floor.mod").write_text(MODEL)
    data = pd.DataFrame({"d": DEMAND}, pd.period_range("2007Q3", periods=8, freq="Q"))
    history = zlbest.smooth(zlbest.solve(tmp_path / "floor.mod"), data, draws=4)
    found = cost.historical_cost(history, "2008Q1")
    # Without the bound y is 0. With it, y is minus today's and the expected shortfall under -1.
    today, gap = np.maximum(-1 - DEMAND[2:], 0), -1 - 0.8 * DEMAND[2:]
    feared = gap * norm.cdf(gap / 0.6) + 0.6 * norm.pdf(gap / 0.6)
    np.testing.assert_allclose(found.cost.mean(axis=1), today + feared, atol=0.015)
    riskless = today + np.maximum(gap, 0)
    np.testing.assert_allclose(np.nanmean(found.riskless, axis=1), riskless, atol=0.002)
    summary = found.summary("2008Q1", "2008Q4")["mean"]
    assert summary["share"] == pytest.approx(1, abs=0.02)
    share = 1 - riskless[:4].sum() / (today + feared)[:4].sum()
    assert summary["risk_share"] == pytest.approx(share, abs=0.01)
