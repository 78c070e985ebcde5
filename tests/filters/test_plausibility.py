"""The check of data against a model: the cases' faults are named, and sound data pass."""

import warnings

import numpy as np
import pandas as pd
import pytest

import zlbest
from zlbest.filters.observations import Observations
from zlbest.filters.plausibility import check_data


def notices(solution, data):
    with warnings.catch_warnings(action="ignore"):
        return check_data(solution, Observations.of(solution.model, data, None))


@pytest.mark.parametrize("method", ["projection", "first-order"])
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("demeaned", "interest_rate is under its floor of 0 in 22 of 40 quarters"),
        ("demeaned", "a mean of 0 against the model's 5"),
        ("gross", "an sd of 0.0051 against the model's 1.4"),
        ("outlier", "--mask inflation=2006Q2"),
        ("constant", "interest_rate is constant"),
    ],
)
def test_faults_are_named_in_the_json(answer, method, name, words):
    found = answer("inputs", f"filter floor.mod --data {name}.csv --method {method}")
    assert words in " ".join(found["warnings"])


def test_sound_data_are_quiet(answer):
    found = answer("inputs", "filter floor.mod --data levels.csv")
    assert found["warnings"] == [] and found["log_likelihood"] == pytest.approx([-112.70], abs=0.1)


def test_quarterly_rates_for_annual_ones(linear, early):
    [notice] = notices(linear, early.assign(inflation=early["inflation"] / 4))
    assert "inflation has a mean of 0.6" in notice and "units" in notice


@pytest.mark.parametrize("name", ["as2013", "sw2007"])
def test_us_data_are_quiet_until_2020(name):
    model = zlbest.load_model(name)
    solution, data = zlbest.solve(model), zlbest.model_data(model).loc["1960Q1":]
    for first in ("1960Q1", "1966Q1", "1984Q1", "2000Q1", "2007Q1"):
        for last in ("2007Q4", "2012Q3", "2015Q4", "2019Q4"):
            assert notices(solution, data.loc[first:last]) == [], (first, last)
    assert "outlier in 2020Q2" in notices(solution, data.loc["1984Q1":])[0]


@pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
def test_simulated_samples_are_quiet(targeted, deflation, sunspot):
    alarms, generator = [], np.random.default_rng(0)
    for solution in (targeted, deflation, sunspot, zlbest.solve("sw2007")):
        names = list(solution.model.observables)
        errors = [solution.parameters[f"stderr_{name}"] for name in names]
        for seed, quarters in enumerate([24, 60, 160] * 8):
            data = solution.simulate(quarters, seed=seed)[names]
            data += errors * generator.standard_normal(data.shape)
            data.index = pd.period_range("1980Q1", periods=quarters, freq="Q")
            alarms.append(bool(notices(solution, data)))
    assert np.mean(alarms) <= 0.02
