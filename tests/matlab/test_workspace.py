"""MATLAB's arithmetic, against Octave, and its files, against SciPy's writer."""

import io
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from zlbest.errors import InputError
from zlbest.matlab import files, workspace
from zlbest.matlab.syntax import parse
from zlbest.matlab.values import scalar
from zlbest.matlab.workspace import Unknown, Workspace

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
# Each script is followed by the x that GNU Octave printed for it.
OCTAVE = Path(__file__).with_name("octave.txt").read_text().splitlines()


def after(text, **options):
    space = Workspace("a.m", **options)
    space.run(parse(text, "a.m"))
    return space.variables


@pytest.mark.parametrize(("script", "printed"), list(zip(OCTAVE[::2], OCTAVE[1::2], strict=True)))
def test_agrees_with_octave(script, printed):
    expected = np.array([row.split() for row in printed.strip("[]").split(";")], float)
    np.testing.assert_allclose(after(script)["x"], expected, atol=1e-9, strict=True)


def test_parameters_stay_symbols():
    p = sp.Symbol("p")
    found = after("m = inv([2 p; 0 1]); x = exp(m(1,2))^2; y = m(1,1);", variables={"p": scalar(p)})
    assert (found["x"].item(), found["y"].item()) == (sp.exp(-p), 0.5)
    with pytest.raises(InputError, match="depends on the model's parameters"):
        after("if p > 0, x = 1; end", variables={"p": scalar(p)})


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("x = 1;\ny = fsolve(x);", "line 2: 'fsolve'"),
        ("x = log(-1);", "not real"),
        ("x = (-8)^(1/3);", "not real"),
        ("x = [1 2] + [1 2 3];", "1 by 2 and 1 by 3"),
        ("x = [1 2\n3];", "row 2 of the matrix has 1"),
        ("x = 1:3; x(4)", "outside"),
        ("x = zeros(1e5);", "limit"),
        ("x = 1:1e12;", "limit"),
        ("x = 1:2000; y = x' * x * 2;", "limit"),
        ("for a = 1:1e4, for b = 1:1e4, end, end", "limit"),
        ("while 1, end", "not plain arithmetic"),
        ("for k = 1:2, break, end", "'break'"),
        ("x = " + "- " * 5000 + "1;", "cannot work out"),
        ("x = " + "(" * 99, "nested"),
        ("x = 2i;", "not plain arithmetic"),
    ],
    ids=lambda text: text[:20],
)
def test_refusal_names_its_cause(script, cause, monkeypatch):
    monkeypatch.setattr(workspace, "MAX_WORK", 500_000)
    with pytest.raises(InputError, match=cause):
        after(script)


def test_patience_covers_only_what_cannot_matter():
    found = after("a = 1; b = hpfilter(a); c = b + 1; plot(c, 'r-'); close all", patient=True)
    assert found["a"] == 1
    assert isinstance(found["c"], Unknown)
    assert "'hpfilter'" in found["c"].reason
    for script in ("other_script", "b = evalc('a = 2');", "if hpfilter(1), a = 2; end"):
        with pytest.raises(InputError):
            after(script, patient=True)


def saved(variables, **options):
    scipy.io.savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_mat_file(options):
    table = np.arange(6, dtype=np.int16).reshape(2, 3)
    found = files.mat_variables(saved({"t": table, "b": 0.25}, **options), "a.mat")
    assert (found["t"].tolist(), found["b"].tolist()) == (table.tolist(), [[0.25]])


def test_mat_file_of_version_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["t"] = [[1.0, 2.0, 3.0]]  # MATLAB stores the transpose.
    content = b"MATLAB 7.3" + (tmp_path / "a.mat").read_bytes()[10:]
    assert files.mat_variables(content, "a.mat")["t"].tolist() == [[1], [2], [3]]


def test_load(tmp_path):
    cells = np.array([["p", 3.0]], object)
    (tmp_path / "v.mat").write_bytes(saved({"s": {"a": 2.0}, "c": cells, "z": 1j}))
    (tmp_path / "t.txt").write_text("1 2\n3 4\n")
    script = "load v; load('t.txt'); w = load('v.mat', 's'); x = s.a * c{2} + t(2, 1) + w.s.a;"
    assert after(script, folder=tmp_path)["x"] == 11


def test_mat_file_that_unpacks_too_far():
    content = saved({"z": np.zeros(files.MAX_CELLS + 1, np.int8)}, do_compression=True)
    with pytest.raises(InputError, match="limit"):
        files.mat_variables(content, "a.mat")


MAT = saved({"s": {"a": [1.0, 2.0], "t": "text"}, "c": np.array([["p", 3.0]], object)})


@seeded
@given(st.integers(0, len(MAT)), st.binary(max_size=4))
def test_damaged_mat_file(at, patch):
    try:
        found = files.mat_variables(MAT[:at] + patch + MAT[at + len(patch) :], "a.mat")
    except InputError as error:
        assert "a.mat" in str(error)
    else:
        assert all(isinstance(name, str) for name in found)


@seeded
@given(
    st.sampled_from(OCTAVE[::2]),
    st.integers(0, 60),
    st.integers(0, 3),
    st.text("ax019 ,;:.'[](){}+-*/^=~@%\n", max_size=3),
    st.booleans(),
)
def test_damaged_script(script, at, length, patch, patient):
    try:
        after(script[:at] + patch + script[at + length :], patient=patient)
    except InputError as error:
        assert str(error).startswith("a.m, line ")
