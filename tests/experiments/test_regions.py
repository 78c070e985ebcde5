import numpy as np
import pytest
from scipy.stats import norm

import zlbest
from zlbest.errors import InputError, ZlbestWarning
from zlbest.experiments.decision_rules import decision_rule
from zlbest.experiments.regions import convergence_edge, convergence_region

LINEAR = {"linearised": 1, "p11": 0.7, "p22": 0.9}


def test_linear_region_is_the_long_run_taylor_principle():
    values = {"phi_1": [0.75, 0.9, 1.3], "phi_2": [0.93, 1.05, 1.3, 2.0]}
    region = convergence_region("rt2014_fisher", values, parameters=LINEAR, order=1, workers=1)
    phi_1, phi_2 = np.array(region.index.to_list()).T
    principle = 0.7 * (1 - phi_2) + 0.9 * (1 - phi_1) + phi_1 * phi_2 > 1 + 1e-9  # one is a tie
    assert region["converges"].tolist() == principle.tolist()
    assert (region.loc[~principle, "message"] != "").all()


def test_edge_is_found_missing_or_open():
    along = {"phi_2": [0.91, 1.3, 5.0]}
    options = {"parameters": LINEAR, "tolerance": 0.02, "order": 1, "workers": 1}
    table = convergence_edge("rt2014_fisher", "phi_1", (1.5, 0.75), along, **options)
    exact = (1 - 0.9 - 0.7 * (1 - 1.3)) / (1.3 - 0.9)
    assert exact < table.loc[1.3, "edge"] < exact + 0.02
    assert table["open"].tolist() == [False, False, True]
    assert np.isnan(table.loc[0.91, "edge"])
    assert table.loc[0.91, "failure"]


@pytest.mark.parametrize(
    ("parameter", "between", "options", "message"),
    [
        ("p33", (0, 1), {}, "no parameter 'p33'"),
        ("p11", (0, 1), {}, "given twice"),
        ("p22", (1, 1), {}, "two different"),
        ("p22", 1, {}, "two numbers"),
        ("p22", (0, 0.9), {"tolerance": 0}, "tolerance"),
        ("p22", (0, 2), {}, "outside"),
    ],
)
def test_bad_edges(parameter, between, options, message):
    with pytest.raises(InputError, match=message):
        convergence_edge("rt2014_peg", parameter, between, {"p11": [0.9]}, workers=1, **options)


@pytest.mark.parametrize("method", ["first-order", "second-order"])
def test_decision_rule_of_an_autoregression(method):
    text = """var x y; varexo e; model; x = 0.5*x(-1) + e; y = max(-2, x); end;
              shocks; var e; stderr 1; end;"""
    solution = zlbest.solve(zlbest.model.parse_model(text, "ar.mod"), method=method)
    lags = np.array([-3.0, 0.0, 2.0])
    rule = decision_rule(solution, "x", lags)
    np.testing.assert_allclose(rule["x"], lags / 2, atol=1e-9)
    np.testing.assert_allclose(rule["bound_next"], norm.cdf(-2 - lags / 4), atol=1e-3)
    with pytest.warns(ZlbestWarning, match="would bind"):
        assert decision_rule(solution, "x", [-5.0])["at_bound"].all()
    with pytest.raises(InputError, match="no state 'y'"):
        decision_rule(solution, "y", lags)
    with pytest.raises(InputError, match="finite"):
        decision_rule(solution, "x", [np.nan])
