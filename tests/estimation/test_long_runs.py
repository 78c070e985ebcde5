import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import zlbest
from zlbest import InputError
from zlbest.estimation.sampling import checkpoint

pytestmark = pytest.mark.filterwarnings("ignore:The chain has not converged")
STEPS = 48
OPTIONS = {"filter": "guided", "particles": 64, "priors": {"rho": "beta(0.5,0.2)"}, "steps": STEPS}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "x.csv"
    zlbest.load_data(sample="1990Q1:1999Q4")["output_growth"].rename("x").to_csv(path)
    return path


@pytest.fixture(scope="module")
def run(ar1_file, data):
    return lambda **options: zlbest.estimate(
        ar1_file, zlbest.load_data(data), **(OPTIONS | options)
    )


@pytest.fixture(scope="module")
def unbroken(run):
    return run(workers=1)


def assert_same(one, other):
    np.testing.assert_array_equal(one.values, other.values)
    np.testing.assert_array_equal(one.logs, other.logs)
    assert (one.evidence, one.rejections) == (other.evidence, other.rejections)


def test_two_workers_give_the_same_chain(run, unbroken):
    assert_same(run(workers=2), unbroken)


def test_killed_and_resumed_gives_the_same_chain(ar1_file, data, run, unbroken, tmp_path):
    arguments = [
        sys.executable,
        "-m",
        "zlbest",
        "estimate",
        ar1_file,
        "--data",
        data,
        "--filter=guided",
        "--particles=64",
        "--prior=rho=beta(0.5,0.2)",
        f"--steps={STEPS}",
        "--workers=1",
        "--out",
        tmp_path,
        "--resume",
    ]
    path = tmp_path / checkpoint.NAME
    for goal in (0, 9, 17):
        with subprocess.Popen(arguments, stderr=subprocess.DEVNULL) as process:
            while not (path.exists() and checkpoint.load(path)[0].steps >= goal):
                assert process.poll() is None
                time.sleep(0.005)
            process.kill()
        assert process.returncode == -signal.SIGKILL
    assert zlbest.load_posterior(tmp_path).evidence is None
    assert_same(run(out=tmp_path, resume=True, workers=1), unbroken)


def test_a_finished_run_can_be_extended(run, unbroken, tmp_path):
    run(out=tmp_path, steps=21, workers=1)
    assert_same(run(out=tmp_path, resume=True, workers=1), unbroken)


def test_dask_with_a_worker_killed_gives_the_same_chain(run, unbroken):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(stage, done, _total):
            if stage == "sampling" and done >= 10 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        assert_same(run(scheduler=cluster.scheduler_address, progress=kill_one), unbroken)
        assert not victims


def test_wrong_or_damaged_checkpoints_are_refused_and_kept(run, tmp_path):
    run(out=tmp_path, steps=5, workers=1)
    path = tmp_path / checkpoint.NAME
    whole = path.read_bytes()
    flipped = bytearray(whole)
    flipped[len(whole) // 2] ^= 1
    for content, options, message in [
        (whole, {}, "holds an earlier estimation"),
        (whole, {"resume": True, "seed": 1}, "belongs to another estimation"),
        (whole, {"resume": True, "parameters": {"sigma": 2}}, "belongs to another estimation"),
        (whole[:-200], {"resume": True}, "damaged"),
        (bytes(flipped), {"resume": True}, "damaged"),
        (b"", {"resume": True}, "damaged"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            run(out=tmp_path, **options)
        assert path.read_bytes() == content
