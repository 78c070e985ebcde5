"""Solutions and results outlive their process: in a file, or in a pickle."""

import json
import pickle
import shutil
import subprocess
import sys

import cloudpickle
import h5py
import numpy as np
import pandas as pd
import pytest

import zlbest
from zlbest import InputError

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")

READER = """
import pickle, sys, pathlib, warnings, zlbest
warnings.simplefilter("ignore")
for path in pathlib.Path(sys.argv[1]).glob("*.nc"):
    copies = zlbest.load_solution(path), pickle.loads(path.with_suffix(".pickle").read_bytes())
    facts = [(s.method, s.parameters, s.model.bounds, s.simulate(200, seed=3)) for s in copies]
    path.with_suffix(".seen").write_bytes(pickle.dumps(facts))
"""


def test_a_new_process_simulates_the_same_path(tmp_path, linear, targeted, crisis):
    stylized = zlbest.solve("hns2015_stylized", order=1)
    solutions = [
        linear,
        zlbest.solve("as2013", method="second-order", parameters={"kappa": 0.2}),
        targeted,
        crisis["sunspot"].solution,  # two regimes, on a grid extended to the data
        stylized,
        zlbest.solve("as2013", method="piecewise-linear"),
        zlbest.NoBound().on_solution(stylized),
        zlbest.ChangeParameters({"kappa": 0.2}, keep=sorted(linear.model.derived)).on_solution(
            linear
        ),
    ]
    assert len({solution.method for solution in solutions}) == 5
    for k, solution in enumerate(solutions):
        solution.save(tmp_path / f"{k}.nc")
        (tmp_path / f"{k}.pickle").write_bytes(cloudpickle.dumps(solution))
    subprocess.run([sys.executable, "-c", READER, tmp_path], check=True)
    for k, own in enumerate(solutions):
        for *facts, path in pickle.loads((tmp_path / f"{k}.seen").read_bytes()):
            assert facts == [own.method, own.parameters, own.model.bounds]
            pd.testing.assert_frame_equal(path, own.simulate(200, seed=3), check_exact=True)


def test_a_loaded_solution_can_be_fitted_to_data(tmp_path, targeted, late, small_errors, crisis):
    targeted.save(tmp_path / "solution.nc")
    loaded = zlbest.load_solution(tmp_path / "solution.nc")
    fitted = zlbest.fit_to_data(loaded, late, measurement_sd=small_errors)
    assert fitted.simulate(20).equals(crisis["targeted"].solution.simulate(20))


def test_a_model_without_its_bound_stays_so_in_its_text(targeted):
    free = zlbest.NoBound().on_solution(zlbest.solve("as2013", method="piecewise-linear")).model
    assert targeted.model.bounds and not pickle.loads(pickle.dumps(free)).bounds
    assert pickle.loads(pickle.dumps(targeted.model)).text == targeted.model.text != free.text


@pytest.mark.parametrize("dumps", [pickle.dumps, cloudpickle.dumps])
def test_results_survive_pickling(dumps, linear, targeted, early, crisis, stored):
    smoothed = zlbest.smooth(linear, early, draws=4)
    results = [
        crisis["targeted"],
        smoothed,
        zlbest.impulse_response(targeted, "e_r", quarters=4),
        zlbest.forecast(crisis["targeted"], quarters=4),
        zlbest.decompose(smoothed, "inflation"),
        zlbest.multipliers(crisis["targeted"], "2009Q1"),
        zlbest.simulate_spells(linear, quarters=100_000),
        zlbest.load_posterior(stored / "format_1" / "posterior.nc"),
    ]
    for result in results:
        table = result.to_frame()  # so that whatever it caches is there too
        pd.testing.assert_frame_equal(pickle.loads(dumps(result)).to_frame(), table)


def test_a_damaged_or_newer_file_is_refused(tmp_path, stored):
    good, bad = tmp_path / "good.nc", tmp_path / "bad.nc"
    zlbest.solve("as2013", method="second-order").save(good)

    def refused(message):
        with pytest.raises(InputError, match=f"bad.nc.*{message}"):
            zlbest.load_solution(bad)

    refused("does not exist")
    for content in (b"", b"not NetCDF", good.read_bytes()[:5000]):
        bad.write_bytes(content)
        refused("is damaged")
    shutil.copy(stored / "format_1" / "posterior.nc", bad)
    refused("is not a zlbest solution")
    shutil.copy(good, bad)
    with h5py.File(bad, "r+") as file:
        file["approximation.risk"][0] += 1e-9
    refused("checksum is wrong")
    with h5py.File(bad, "r+") as file:
        file.attrs["format_version"] = 99
    refused("format version 99.*upgrade")


def test_rules_that_read_differently_are_refused(tmp_path, linear, monkeypatch):
    linear.save(tmp_path / "solution.nc")
    table = type(linear.linear).table
    monkeypatch.setattr(type(linear.linear), "table", lambda self: np.roll(table(self), 1, 0))
    with pytest.raises(InputError, match="no longer give the values"):
        zlbest.load_solution(tmp_path / "solution.nc")


def test_stored_files_of_format_2_still_open(stored):
    """expected.json holds what the same objects gave before they were written."""
    folder = stored / "format_2"
    expected = json.loads((folder / "expected.json").read_text())
    finished, running = (
        zlbest.load_posterior(folder / name) for name in ("posterior.nc", "checkpoint.npz")
    )
    assert finished.summary.loc["slope", "mean"] == pytest.approx(expected["mean"])
    assert finished.log_marginal_likelihood == pytest.approx(expected["log_marginal_likelihood"])
    assert running.draws["slope"].mean() == pytest.approx(expected["uncorrected_mean"])
    for name, variable in (("solution", "inflation"), ("piecewise", "infl")):
        path = zlbest.load_solution(folder / f"{name}.nc").simulate(4, seed=1)
        assert path[variable].tolist() == pytest.approx(expected[name])
