"""Each replication from start to end, with coarse grids, short simulations and few points.

Time iteration makes only its direct attempt, since following a branch to its end is slow.
"""

import functools
import json
import math

import pytest

import zlbest
from zlbest.replications import as2013, dcgw2016, dcgw2016_economies, dennis2017, hns2015, rt2014
from zlbest.solvers.branch import follow
from zlbest.solvers.nonlinear.time_iteration import method

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Replicate with some of a module's names replaced; give the computed values by label."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # other processes would not see those
    monkeypatch.setattr(method, "follow", lambda attempt, _: follow(attempt, math.inf))

    def replicate(module, **names):
        for name, value in names.items():
            monkeypatch.setattr(module, name, value)
        result = zlbest.replicate(module.__name__.rpartition(".")[2], out=tmp_path)
        assert {path.stem for path in tmp_path.glob("*.png")} == set(result.figures)
        assert len(json.loads((tmp_path / "results.json").read_text())["rows"]) == len(result.rows)
        assert result.table["computed"].notna().all()
        return result.table["computed"]

    return replicate


def forcing(function, **options):
    return lambda *arguments, **given: function(*arguments, **given | options)


def test_aruoba_and_schorfheide(run):
    found = run(
        as2013,
        solve=forcing(as2013.solve, order=3),
        run_filter=forcing(as2013.run_filter, filter="guided", particles=2000),
        multipliers=forcing(as2013.multipliers, paths=200),
        estimate=forcing(as2013.estimate, method="first-order", steps=8),
    )
    assert found["Table 2: targeted, ex ante, fiscal, 4Q"] == pytest.approx(0.91, abs=0.03)
    assert found["Table A-1: psi1"] == pytest.approx(1.25, abs=0.05)  # Dynare's


def test_richter_and_throckmorton(run):
    def edge(model, parameter, between, along, **options):
        inside, outside = between
        if inside < outside < 2 * inside:  # around an edge that was located coarsely here
            outside = 8 * inside
        options["tolerance"] = abs(outside - inside) / (30 if parameter == "p22" else 7)
        options["order"] = 1
        return zlbest.convergence_edge(model, parameter, (inside, outside), along, **options)

    shrunk = {
        "persistences": [0.8, 0.88, 0.95],
        "compared": [(0.7, 0.003)],
        "on_edge": [(0.8, 0.003)],
    }
    found = run(
        rt2014,
        convergence_edge=edge,
        _PHI_2=[1.4],
        _FISHER_SIDE=2,
        _RESPONSES=[1.3, 1.5],
        _PEG={"phi_pi": [1.3, 1.5], "phi_y": [0.0], "omega": [0.67]},
        _PEG_SHARES=[0.5],
        TECHNOLOGY=rt2014.TECHNOLOGY._replace(**shrunk),
        DISCOUNT=rt2014.DISCOUNT._replace(**shrunk),
    )
    assert found["Figure 2: longest mean spell, phi_pi = 1.5"] == pytest.approx(2.3, abs=0.2)


def test_hills_nakata_and_schmidt(run):
    def solve(model, **options):
        return zlbest.solve(model, **options | {"order": 1})

    def calibrate(*arguments, tolerance, **options):
        return zlbest.calibrate(*arguments, tolerance=60 * tolerance, **options)

    found = run(
        hns2015,
        solve=solve,
        calibrate=calibrate,
        convergence_edge=forcing(hns2015.convergence_edge, tolerance=2e-4, order=1),
        _QUARTERS=20_000,
        _SWEEPS={"growth": [1.25], "target": [2.5]},
        _INDEXATION=[0.8],
    )
    assert found["Table 2: risky, inflation"] == pytest.approx(1.70, abs=0.05)


def test_dennis(run):
    found = run(
        dennis2017,
        solve=forcing(dennis2017.solve, order=1),
        convergence_edge=forcing(dennis2017.convergence_edge, tolerance=0.3, order=1),
        centred=functools.partial(dennis2017.centred, quarters=50_000),
        _QUARTERS=50_000,
        TABLE_4={k: dennis2017.TABLE_4[k] for k in ("benchmark", "ILB", "ZLB", "ZLB and ILB")},
    )
    assert found["Table 4, benchmark: mean"] == pytest.approx(4.84, rel=0.2)


def test_dordal_i_carreras_and_others(run, monkeypatch):
    monkeypatch.setattr(dcgw2016_economies, "calibrate", forcing(zlbest.calibrate, tolerance=0.003))
    monkeypatch.setattr(dcgw2016_economies, "COST_INFLATION", [0.0, 3.0])
    found = run(
        dcgw2016,
        recompute=functools.partial(dcgw2016.recompute, quarters=4096),
        _CURVES={(0.09, 0.06): (14, 16), (0.09, 0.1): (11, 14), (None, 0.1): (0.97, 0.985)},
        _OPTIMA=dcgw2016._OPTIMA[:1],
        _COSTS=dcgw2016._COSTS[3:],
    )
    assert found.iloc[0] == pytest.approx(1.5, abs=0.6)
