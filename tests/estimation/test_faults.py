"""Faults of the machine, with real processes. None may print a traceback or lose the chain."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import zlbest
from zlbest import _files
from zlbest.estimation import run
from zlbest.estimation.runtime import journal, workers
from zlbest.estimation.sampling import checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
STEPS = 24


@pytest.fixture(scope="module")
def study(ar1_file, tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "x.csv"
    zlbest.load_data(sample="1990Q1:1999Q4")["output_growth"].rename("x").to_csv(path)
    return ar1_file, path


@pytest.fixture(scope="module")
def estimate(study):
    options = {"steps": STEPS, "workers": 1}
    return lambda **more: zlbest.estimate(study[0], zlbest.load_data(study[1]), **(options | more))


@pytest.fixture(scope="module")
def unbroken(estimate):
    return estimate().values


def launch(*arguments, **options):
    command = [sys.executable, "-m", "zlbest", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def sampling(study, folder, steps, **options):
    given = "--data", study[1], "--workers=1", f"--steps={steps}", "--out", folder, "--resume"
    return launch("estimate", study[0], *given, **options)


def wait_for(path, process):
    while not path.exists():
        assert process.poll() is None, process.communicate()
        time.sleep(0.002)


def last_words(process, status):
    error = process.communicate()[1]
    assert process.returncode == status and "Traceback" not in error, error
    return error.splitlines()[-1]


def test_a_folder_has_one_run_and_ctrl_c_says_how_to_resume(study, command, tmp_path):
    default = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with sampling(study, tmp_path, 100_000, preexec_fn=default) as first:
        wait_for(tmp_path / checkpoint.NAME, first)
        second = command("estimate", study[0], "--data", study[1], "--out", tmp_path, "--resume")
        first.send_signal(signal.SIGINT)
        assert "--resume" in last_words(first, 130)
    assert second[0] == 2 and "another run is using" in second[2]


def test_a_kill_during_the_search(study, estimate, unbroken, tmp_path):
    with sampling(study, tmp_path, STEPS) as process:
        wait_for(tmp_path / journal.NAME, process)
        process.kill()
    assert not (tmp_path / checkpoint.NAME).exists()
    np.testing.assert_array_equal(estimate(out=tmp_path, resume=True).values, unbroken)


def test_a_full_disk_keeps_the_checkpoint(study, estimate, unbroken, tmp_path):
    """A limit on the size of files makes a write fail as a full disk does."""
    estimate(out=tmp_path, steps=4)
    (tmp_path / "posterior.nc").unlink()

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    with sampling(study, tmp_path, STEPS, preexec_fn=limit) as process:
        assert "posterior.nc cannot be written" in last_words(process, 2)
    np.testing.assert_array_equal(estimate(out=tmp_path, resume=True).values, unbroken)


def test_too_little_memory():
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))

    options = "--method=first-order", "--filter=bootstrap", "--particles=60000000"
    with launch("filter", "as2013", *options, preexec_fn=limit) as process:
        assert "too little memory" in last_words(process, 2)


def test_a_lost_worker_is_replaced(estimate, unbroken):
    import psutil

    stages, victims = set(), []

    def kill_one(stage, done, _total):
        stages.add(stage)
        if stage == "sampling" and done and not victims:
            children = psutil.Process().children()
            victims.append([p for p in children if "LokyProcess" in " ".join(p.cmdline())][-1])
            victims[0].kill()

    np.testing.assert_array_equal(estimate(workers=2, progress=kill_one).values, unbroken)
    assert "replacing a lost worker" in stages


def test_a_damaged_cache_and_a_home_that_cannot_be_written(study, tmp_path):
    """The home is a file, since the superuser may write to any folder."""
    (tmp_path / "home").touch()
    plain = {name: x for name, x in os.environ.items() if not name.startswith(("ZLBEST", "XDG"))}
    plain |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    script = (
        "from zlbest.estimation.posterior._arviz import load_arviz; load_arviz(); import numpy;"
    )
    script += (
        "from zlbest.solvers.linear.polynomial_step import polynomial_step as step;"
        "print(step(numpy.eye(2), None, numpy.zeros(0, int), 1).apply(numpy.ones((2, 1))))"
    )
    outputs = []
    for _ in range(2):
        outputs.append(subprocess.check_output([sys.executable, "-c", script], env=plain))
        kernels = list(tmp_path.rglob("*.nbc"))
        assert kernels
        for path in kernels:
            path.write_bytes(path.read_bytes()[:-99] + bytes(99))
    assert outputs[0] == outputs[1]


def test_the_cache_drops_what_was_used_longest_ago(tmp_path, monkeypatch):
    from zlbest.kernels import cache

    for age in range(4):
        (path := tmp_path / f"{age}.nbc").write_bytes(bytes(100))
        os.utime(path, (1000 - age,) * 2)
    monkeypatch.setattr(cache, "MAX_BYTES", 250)
    cache._prune(tmp_path)
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["0", "1"]


def test_a_reader_on_windows_does_not_end_the_run(estimate, unbroken, tmp_path, monkeypatch):
    """There, a file that is open cannot be replaced."""
    replace, refusals = os.replace, [1] * 8

    def busy(draft, path):
        if path.name == checkpoint.NAME and path.exists() and refusals and refusals.pop():
            raise PermissionError(13, "in use")
        replace(draft, path)

    monkeypatch.setattr(_files.os, "replace", busy)
    np.testing.assert_array_equal(estimate(out=tmp_path).values, unbroken)
    assert checkpoint.load(tmp_path / checkpoint.NAME)[0].steps == STEPS and len(refusals) < 8


def test_another_versions_checkpoint_goes_on_only_with_the_same_likelihood(
    estimate, unbroken, tmp_path, monkeypatch
):
    with monkeypatch.context() as patch:
        for module in (checkpoint, run):
            patch.setattr(module, "code_version", lambda: "0.0")
        estimate(out=tmp_path / "same", steps=4)
        chain = checkpoint.load(tmp_path / "same" / checkpoint.NAME)[0]
        chain.logs[:] += 0.01
        checkpoint.save(path := tmp_path / "other" / checkpoint.NAME, chain)
    np.testing.assert_array_equal(estimate(out=tmp_path / "same", resume=True).values, unbroken)
    before = path.read_bytes()
    with pytest.raises(zlbest.InputError, match=r"computed by zlbest 0\.0.* differ by up to 0.01"):
        estimate(out=path.parent, resume=True)
    assert path.read_bytes() == before


def test_a_checkpoint_of_format_1_is_read_but_not_continued(estimate, stored, tmp_path):
    [original] = stored.glob(f"format_1/**/{checkpoint.NAME}")
    shutil.copy(original, path := tmp_path / checkpoint.NAME)
    with pytest.raises(zlbest.InputError, match="format 1 and cannot be continued"):
        estimate(out=tmp_path, resume=True)
    assert path.read_bytes() == original.read_bytes() and len(zlbest.load_posterior(path).draws)


def test_waiting_is_announced_and_workers_of_another_version_are_refused(estimate, monkeypatch):
    from distributed import LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    monkeypatch.setattr(workers, "code_version", lambda: "0.0")
    with LocalCluster(n_workers=0, **options) as cluster:

        def join(stage, *_):
            if stage.startswith("waiting for workers"):
                cluster.scale(1)

        with pytest.raises(zlbest.ZlbestError, match=r"zlbest 0\.0, but a worker"):
            estimate(scheduler=cluster.scheduler_address, progress=join)


def test_a_name_that_looks_like_markup(tmp_path):
    recipe = 'model = "as2013"\n[solve]\nmethod = "first-order"\n[[experiment]]\nname = "[/b]"\n'
    recipe += 'scenario = [{ type = "add_shock", shock = "e_r" }]\n'
    (tmp_path / "study.toml").write_text(recipe)
    leader, follower = os.openpty()
    command = [sys.executable, "-m", "zlbest", "run", tmp_path / "study.toml", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=follower) as process:
        os.close(follower)
        with pytest.raises(OSError):  # the terminal closes when the run ends
            while os.read(leader, 9999):
                pass
        assert "[/b]" in json.load(process.stdout)["experiments"]
    os.close(leader)
