"""Warnings survive threads, and a model keeps its data wherever it goes."""

import inspect
import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import zlbest
from zlbest._warnings import held_warnings, ignoring, warn
from zlbest.report.outputs import keeping_notices


def test_doubtful_data_are_reported_in_every_thread_and_afterwards(cases):
    wrong = zlbest.load_data(sample="2003Q1:2012Q4") / 100

    def job(kappa):
        model = cases / "safety" / "nk.mod"
        solution = zlbest.solve(model, method="first-order", parameters={"kappa": kappa})
        return zlbest.log_likelihood(solution, wrong)

    grid = [0.02 + 0.002 * k for k in range(12)]
    recording = warnings.catch_warnings(record=True, action="always")
    with recording as caught, ThreadPoolExecutor(4) as pool:
        for mapper in (map, pool.map, map):
            list(mapper(job, grid))
            assert [notice.category for notice in caught] == [zlbest.ZlbestWarning] * len(grid)
            caught.clear()


def test_one_thread_neither_silences_nor_collects_anothers_warnings():
    inside, done = threading.Event(), threading.Event()

    def quiet():
        with keeping_notices() as notices, held_warnings() as held, ignoring(UserWarning):
            inside.set()
            done.wait()
            warn("held")
            warnings.warn("ignored", stacklevel=1)
        return notices, held

    with warnings.catch_warnings(record=True, action="always") as caught:
        before = list(warnings.filters)
        with ThreadPoolExecutor(1) as pool:
            other = pool.submit(quiet)
            inside.wait()
            warn("shown")
            done.set()
        assert other.result() == ([], ["held"]) and warnings.filters == before
    assert [str(notice.message) for notice in caught] == ["shown"]


@pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
def test_a_pickled_model_or_solution_keeps_its_data_file(cases, tmp_path, monkeypatch):
    (study := tmp_path / "study").mkdir()
    text = (cases / "safety" / "nk.mod").read_text()
    (study / "nk.mod").write_text(text + "estimation(datafile='us.csv');")
    for folder, sample in ((study, "2003Q1:2007Q4"), (tmp_path, "2008Q1:2012Q4")):
        zlbest.load_data(sample=sample).to_csv(folder / "us.csv")
    monkeypatch.chdir(tmp_path)
    solution = zlbest.solve("study/nk.mod", method="first-order")
    model, other = pickle.loads(pickle.dumps((solution.model, solution)))
    for source in (model, other.model, "study/nk.mod", study / "nk.mod"):
        assert str(zlbest.model_data(source).index[0]) == "2003Q1"


def test_a_path_will_do_wherever_a_model_is_wanted():
    functions = filter(inspect.isfunction, (getattr(zlbest, name) for name in zlbest.__all__))
    wanted = [inspect.signature(item).parameters.get("model") for item in functions]
    assert sum(map(bool, wanted)) > 5
    assert all("PathLike" in str(item.annotation) for item in filter(None, wanted))
