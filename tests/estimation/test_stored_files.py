"""What was stored keeps its meaning, and what was damaged is refused."""

import json
import runpy
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import zlbest
from zlbest import InputError
from zlbest.data.fred import cache
from zlbest.estimation.posterior._arviz import load_arviz
from zlbest.estimation.runtime.journal import read_archive

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
OPTIONS = Path(__file__).parents[1] / "stored" / "options"
EXPECTED = json.loads((OPTIONS / "expected.json").read_text())  # from each release that wrote them
sweep = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "damaged_files.py")["sweep"]


def assert_as_stored(solution, version):
    found = zlbest.log_likelihood(solution, zlbest.load_data(OPTIONS / "y.csv"))
    assert found == pytest.approx(EXPECTED[version]["log_likelihood"], abs=1e-8)
    assert solution.steady_state["y"] == pytest.approx(EXPECTED[version]["steady_state"])


@pytest.mark.parametrize("version", EXPECTED)
def test_a_model_with_options_means_what_it_meant(version, tmp_path):
    """`loglinear`, `presample` and `prefilter` had no effect in format 1."""
    zlbest.load_posterior(OPTIONS / f"posterior_{version}.nc").save(tmp_path / "again.nc")
    for path in (tmp_path / "again.nc", OPTIONS / f"checkpoint_{version}.npz"):
        posterior = zlbest.load_posterior(path)
        assert posterior.draws["rho"].mean() == pytest.approx(EXPECTED[version]["mean"])
        assert_as_stored(posterior.solution(), version)
    if version != "1":
        assert_as_stored(zlbest.load_solution(OPTIONS / f"solution_{int(version) - 1}.nc"), version)


@pytest.mark.parametrize("name", ["posterior_3.nc", "solution_2.nc", "checkpoint_3.npz"])
def test_200_damaged_copies_are_refused_or_unchanged(name):
    fates, _ = sweep(OPTIONS / name)
    assert fates["refused"] > 150 and not fates["changed"]


def test_200_damaged_journals_and_downloads_are_dropped_or_unchanged(tmp_path):
    from zlbest.estimation.runtime.journal import Journal
    from zlbest.estimation.runtime.workers import open_pool
    from zlbest.progress import silent

    with open_pool(1, None, True, silent) as pool:

        def doubled(path):
            """A journal that is dropped is computed again."""
            return np.ravel(Journal(pool, silent, path).map("", "", np.copy, [np.ones(3)])).tolist()

        assert doubled(path := tmp_path / "evaluations.npz") == [1, 1, 1] and read_archive(path)
        assert sweep(path, doubled)[0] == {"unchanged": 200}
    download = cache.Download(4e9, {"2000-01-01": 1.5, "2000-04-01": 2.5})
    cache.store(path := tmp_path / "series.json", download)
    day = download.day.replace(year=2001)
    assert cache.load(path, day) == download
    assert sweep(path, lambda copy: cache.load(copy, day) or download)[0] == {"unchanged": 200}


def test_a_format_with_no_checksum_neither_hangs_nor_gives_wrong_draws(tmp_path):
    whole, bad = (OPTIONS / "posterior_2.nc").read_bytes(), tmp_path / "bad.nc"
    with h5py.File(OPTIONS / "posterior_2.nc") as file:
        draws = file["posterior/rho"].id.get_offset()
    heap = whole.index(b"GCOL") + 16  # HDF5 never gets past an entry of size zero here
    for at, new, cause in [
        (heap, bytes(64), "HDF5 cannot read it"),
        (draws, bytes(512), "densities"),
        (draws + 4, bytes([whole[draws + 4] ^ 128]), "densities"),  # the sixth digit of one draw
    ]:
        bad.write_bytes(whole[:at] + new + whole[at + len(new) :])
        with pytest.raises(InputError, match=f"bad.nc is damaged.*{cause}"):
            zlbest.load_posterior(bad)


def test_arviz_reads_a_posterior_and_may_save_it_again(tmp_path):
    tree = load_arviz().from_netcdf(OPTIONS / "posterior_3.nc")
    assert float(tree.posterior["rho"].mean()) == pytest.approx(EXPECTED["3"]["mean"])
    tree.to_netcdf(str(path := tmp_path / "again.nc"))
    assert zlbest.load_posterior(path).draws["rho"].mean() == pytest.approx(EXPECTED["3"]["mean"])
    with h5py.File(path, "r+") as file:
        file["posterior/rho"][0, 0] += 1e-12
    with pytest.raises(InputError, match="checksum is wrong"):
        zlbest.load_posterior(path)


def test_a_comment_or_a_blank_line_does_not_block_a_resume(tmp_path):
    """The checkpoint is that of the last release."""
    shutil.copy(OPTIONS / "checkpoint_2.npz", tmp_path / "checkpoint.npz")
    text, model = (OPTIONS / "options.mod").read_text(), tmp_path / "options.mod"

    def resume(text):
        model.write_text(text)
        data = zlbest.load_data(OPTIONS / "y.csv")
        return zlbest.estimate(
            model, data, method="first-order", steps=4, out=tmp_path, resume=True
        )

    for old, new in [("ybar = 2", "ybar = 2.001"), ("+ e;", "+ 1.001*e;")]:
        with pytest.raises(InputError, match="differs in: model"):
            resume(text.replace(old, new))
    posterior = resume("// A note\n\n" + text.replace("model;", "model; /* one */\n\n% two\n"))
    assert posterior.draws["rho"].mean() == pytest.approx(EXPECTED["2"]["mean"])
    assert "A note" in posterior.target.specification.text
