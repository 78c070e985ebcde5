"""Samples of two benchmarks, generated_files and against_octave, with their stored answers."""

import json
from pathlib import Path

import numpy as np
import pytest

TESTS = Path(__file__).parents[1]
FILES = json.loads((TESTS / "stored" / "generated_files.json").read_text())


@pytest.fixture
def benchmarks(monkeypatch):
    monkeypatch.syspath_prepend(TESTS.parent / "benchmarks")


@pytest.mark.usefixtures("benchmarks")
@pytest.mark.parametrize("case", FILES, ids=range(len(FILES)))
def test_every_command_of_a_generated_file_agrees_with_dynare(case, tmp_path):
    from against_dynare import compare
    from generated_files import TOLERANCE, write
    from peers.dynare_answers import as_array

    answer = json.loads(json.dumps(case["answer"]), object_hook=as_array)
    row = compare(*write(tmp_path, [case["text"]]), answer, TOLERANCE)
    assert row["verdict"] == "agrees", row


@pytest.mark.usefixtures("benchmarks")
def test_generated_matlab_agrees_with_octave():
    from against_octave import ours

    start, *lines = (TESTS / "matlab" / "generated.txt").read_text().splitlines()
    for script, printed in zip(lines[::2], lines[1::2], strict=True):
        expected = np.array([row.split() for row in printed.strip("[]").split(";")], float)
        found = ours(f"{start} {script}")
        np.testing.assert_allclose(found, expected, 1e-9, 1e-12, err_msg=script, strict=True)
