"""Spells, sweeps and calibration, against Gaussian processes whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import zlbest
from zlbest.experiments.spells import simulate_spells
from zlbest.experiments.sweeps import calibrate, sweep
from zlbest.model import parse_model

FLOORS = parse_model(
    """
    var x floored capped; varexo e; parameters mu rho(range='(-2, 2)') cap;
    mu = 1; rho = 0; cap = 2.5;
    model;
        x = mu + rho*(x(-1) - mu) + e;
        floored = max(0, x);
        capped = min(cap, x(-1) + e);
    end;
    initval; x = mu; floored = mu; capped = mu; end;
    shocks; var e; stderr 1; end;
    """,
    "floors.mod",
)
LINEAR = {"method": "first-order"}


def solved(**parameters):
    return zlbest.solve(FLOORS, parameters=parameters, **LINEAR)


def test_independent_quarters_give_geometric_spells():
    spells, p = simulate_spells(solved(mu=0.25), quarters=1_000_000), norm.cdf(-0.25)
    assert spells.frequency == pytest.approx(p, abs=4 * spells.frequency_error)
    assert spells.frequency_error == pytest.approx(np.sqrt(p * (1 - p) / 1e6), rel=0.15)
    assert spells.mean_duration == pytest.approx(1 / (1 - p), abs=4 * spells.mean_duration_error)
    expected_error = np.sqrt(p / spells.counts.sum()) / (1 - p)
    assert spells.mean_duration_error == pytest.approx(expected_error, rel=0.15)
    assert spells.hazard.loc[1:3].to_numpy() == pytest.approx(1 - p, abs=0.01)
    assert spells.distribution[2] == pytest.approx(p * (1 - p), abs=0.004)
    assert spells.share_longer_than(2) == pytest.approx(p**2, abs=0.004)
    assert spells.quantile(0.75) == 2
    between = 1 + (0.75 - (1 - p)) / (p * (1 - p))
    assert spells.quantile(0.75, interpolate=True) == pytest.approx(between, abs=0.02)
    assert spells.quantile(1.0) == spells.longest
    assert spells.mean.at["x", "at_bound"] == pytest.approx(0.25 - norm.pdf(0.25) / p, abs=0.005)
    assert spells.sd.at["x", "all"] == pytest.approx(1, abs=0.005)


def test_spells_longer_than_the_paths_are_not_cut_short():
    """An AR(1) crosses its mean downwards with probability arccos(rho) / (2 pi)."""
    solution = solved(rho=0.995)
    runs = [simulate_spells(solution, "x", below=1, quarters=256 * 30, seed=k) for k in range(40)]
    mean = np.mean([run.mean_duration for run in runs])
    assert mean == pytest.approx(np.pi / np.arccos(0.995), rel=0.12)


def test_a_second_bound_with_a_lag_and_a_shock():
    spells = simulate_spells(solved(), "capped", quarters=400_000)
    assert spells.frequency == pytest.approx(norm.sf(1.5 / np.sqrt(2)), abs=0.003)
    assert simulate_spells(solved(), 1, quarters=400_000).frequency == spells.frequency


def test_a_sunspot_agrees_with_its_moments(sunspot):
    spells = simulate_spells(sunspot, "R", quarters=300_000)
    assert spells.frequency == pytest.approx(sunspot.moments.bound.frequency, abs=0.015)
    assert spells.mean.at["interest_rate", "at_bound"] == pytest.approx(0, abs=1e-9)


def test_no_spell_has_no_quantile():
    spells = simulate_spells(solved(mu=50, cap=99), quarters=1000)
    assert (spells.frequency, spells.mean_duration, spells.longest) == (0, 0, 0)
    assert list(spells.mean) == ["all", "away"]
    with pytest.raises(zlbest.SolutionError, match="no spell"):
        spells.quantile(0.5)
    with pytest.raises(zlbest.SolutionError, match="no spell began"):
        simulate_spells(solved(), "x", below=99, quarters=1000)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bound": 2}, "numbered 0 to 1"),
        ({"bound": "x"}, "no bounded variable"),
        ({"below": 0.0}, "name of a variable"),
        ({"quarters": 0}, "whole number"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_spell_options(options, cause):
    with pytest.raises(zlbest.InputError, match=cause):
        simulate_spells(solved(), **options)


def test_a_sweep_records_failures_by_reason():
    values = {"rho": [0.6, 1.5, 3.0], "mu": [1.0, -1.0]}
    table = sweep(FLOORS, values, lambda s: {"sd": s.linear.sd[0]}, workers=1, **LINEAR)
    assert table.at[(0.6, 1.0), "sd"] == pytest.approx(1.25)
    reasons = ["", "no steady state", "explosive", "no steady state", *["out of range"] * 2]
    assert list(table["failure"]) == reasons
    assert table["sd"].isna().sum() == 5


def test_workers_take_lambdas_and_rows():
    points = pd.DataFrame({"rho": [0.6, 0.8], "mu": [1.0, 2.0]})
    table = sweep(FLOORS, points, lambda s: {"x": s.steady_state["x"]}, workers=2, **LINEAR)
    assert table["x"].to_dict() == pytest.approx({(0.6, 1.0): 1.0, (0.8, 2.0): 2.0})


@pytest.mark.parametrize(
    ("values", "cause"),
    [({"rh": [1]}, "did you mean"), ({"rho": 1}, "list of numbers"), ({"rho": [5]}, "outside")],
)
def test_bad_sweeps(values, cause):
    with pytest.raises(zlbest.InputError, match=cause):
        sweep(FLOORS, values, workers=1, **LINEAR)


@pytest.mark.parametrize("between", [(0.0, 0.95), (0.0, 1.9)])
def test_calibration_finds_the_known_persistence(between):
    found = calibrate(FLOORS, "rho", between, norm.cdf(-0.6), quarters=200_000, **LINEAR)
    assert found.value == pytest.approx(0.8, abs=0.01)
    assert found.solution.parameters["rho"] == found.value
    assert ("explosive" in set(found.trials["failure"])) == (between[1] > 1)


def test_calibration_when_neither_end_has_a_solution():
    found = calibrate(FLOORS, "mu", (-2, 4), 2.2, lambda s: s.steady_state["x"], **LINEAR)
    assert found.value == pytest.approx(2.2, abs=0.005)


def test_a_target_beyond_the_last_equilibrium_is_refused():
    with pytest.raises(zlbest.SolutionError, match=r"nearest is 2\.5,.*beyond a bound"):
        calibrate(FLOORS, "mu", (1, 4), 3.0, lambda s: s.steady_state["x"], **LINEAR)
    with pytest.raises(zlbest.SolutionError, match="jumps"):
        calibrate(FLOORS, "mu", (1, 2), 0.5, lambda s: s.steady_state["x"] > 1.3, **LINEAR)
    with pytest.raises(zlbest.InputError, match="between 0 and 1"):
        calibrate(FLOORS, "mu", (1, 2), 10)
