"""Data as Dynare's users and statistical agencies keep them."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from zlbest import InputError, load_data

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
FOLDER = Path(__file__).parents[1] / "cases" / "inputs"
AWKWARD = "no_dates.xlsx", "decimal_years.csv", "sdmx.csv", "odd_timestamp.xlsx", "empty_flags.csv"


@pytest.mark.parametrize("name", AWKWARD)
def test_the_figures_that_the_cases_were_written_with(answer, name):
    assert answer("inputs", f"data {name}")["inflation"][:2] == [1.17, 2.09]


def test_no_sheet_is_passed_over_in_silence(answer):
    found = answer("inputs", "data two_sheets.xlsx")
    assert (found["inflation"][0], found["interest_rate"][0]) == (1.17, 3.34)
    assert "'for_dynare' and not 'source'" in found["warnings"][0]


def test_faults_count_only_where_they_matter(answer):
    assert (
        len(answer("inputs", "data error_outside_sample.csv --sample 2001Q2:2002Q2")["quarter"])
        == 5
    )
    with pytest.raises(InputError, match="data are annual"):
        load_data(FOLDER / "annual.csv")
    np.testing.assert_allclose(
        load_data(FOLDER / "rebased.csv", columns=["inflation"]), 2, atol=5e-3
    )


def as_mat(frame):
    scipy.io.savemat(file := io.BytesIO(), {name: frame[[name]].to_numpy() for name in frame})
    return file.getvalue()


def as_stata(frame):
    frame.to_stata(file := io.BytesIO(), write_index=False, time_stamp=pd.Timestamp("2000-01-01"))
    return file.getvalue()


def as_script(frame):
    rows = "\n".join(" ".join(map(repr, row)) for row in frame.to_numpy().tolist())
    return f"% figures\nd = [{rows}];\ny = d(:, 1);\nr = d(:, 2);\nclear d\n".encode()


WRITERS = {"mat": as_mat, "dta": as_stata, "m": as_script}
ROWS = st.lists(st.tuples(st.floats(-99, 99), st.floats(-99, 99)), min_size=3, max_size=8)
SEED = pd.DataFrame({"y": [0.5, -1.25, 2.0], "r": [4.0, 3.5, 3.25]})


@settings(max_examples=60)
@given(st.sampled_from(list(WRITERS)), ROWS)
def test_undated_files_round_trip(tmp_path_factory, suffix, rows):
    path = tmp_path_factory.getbasetemp() / f"figures.{suffix}"
    path.write_bytes(WRITERS[suffix](pd.DataFrame(rows, columns=["y", "r"])))
    frame = load_data(path, columns=["y", "rate"], rename={"r": "rate"}, first_quarter="1984Q2")
    assert frame.to_numpy().tolist() == list(map(list, rows))
    assert frame.index[0] == pd.Period("1984Q2")


@settings(max_examples=300)
@given(st.sampled_from(list(WRITERS)), st.floats(0, 1), st.integers(0, 6), st.binary(max_size=4))
def test_damaged_files_are_read_or_refused(tmp_path_factory, suffix, place, length, patch):
    whole, path = WRITERS[suffix](SEED), tmp_path_factory.getbasetemp() / f"damaged.{suffix}"
    at = int(place * len(whole))
    path.write_bytes(whole[:at] + patch + whole[at + length :])
    try:
        frame = load_data(path, columns=["y", "r"])
    except InputError as error:
        assert path.name in str(error)
    else:
        assert len(frame) and not np.isinf(frame).any(axis=None)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0.5,4\n-1.25,3.5\n2,3.25\n", {"rename": {"1": "y"}, "first_quarter": "1952Q1"}),
        ("date,y\n195201,0.5\n195202,-1.25\n195203,2\n195204,1\n195301,1\n", {}),
        ("DATE,TIME PERIOD,y\n1952-03-31,1952Q1,0.5\n1952-06-30,1952Q2,-1.25\n", {}),
    ],
    ids=["no header", "year and quarter", "ECB"],
)
def test_other_layouts(tmp_path, text, options):
    (path := tmp_path / "figures.csv").write_text(text)
    series = load_data(path, columns=["y"], **options)["y"]
    assert series[:2].to_dict() == {pd.Period("1952Q1"): 0.5, pd.Period("1952Q2"): -1.25}
