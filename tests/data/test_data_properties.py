"""Any table survives being written in any form, and no input crashes the reader."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from zlbest.data import load_data, parse_quarter
from zlbest.data.files.numbers import match_number
from zlbest.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.errors.ZlbestWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)

QUARTER_FORMS = ["{y}Q{q}", "{y}:{q}", "Q{q} {y}", "{y}-q{q}"]
DATE_FORMS = [*QUARTER_FORMS, "{y}-{m:02}-01", "{m}/1/{y}", "01.{m:02}.{y}", "{y}{m:02}28"]
SEED = b"Title\nDATE,GDPDEF,y_20200101\n1/1/1984,50.1,.\n4/1/1984,50.6,2\n7/1/1984,51,-3e1\n"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table.csv"


@seeded
@given(st.integers(1800, 2200), st.integers(1, 4), st.sampled_from(QUARTER_FORMS))
def test_quarter_round_trip(year, quarter, form):
    parsed = parse_quarter(form.format(y=year, q=quarter))
    assert (parsed.year, parsed.quarter) == (year, quarter)


@seeded
@given(st.integers(-(10**12), 10**12))
def test_grouped_number_has_one_reading(cents):
    english = f"{cents / 100:,.2f}"
    german = english.translate(str.maketrans(".,", ",."))
    assert match_number(english, ".") == match_number(german, ",") == cents / 100
    assert match_number(english, ",") is match_number(german, ".") is None


@seeded
@given(
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=3, max_size=9),
    start=st.integers(4 * 1900, 4 * 2100),
    form=st.sampled_from(DATE_FORMS),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    step=st.sampled_from([1, -1]),
)
def test_table_round_trip(path, values, start, form, marks, encoding, step):
    rows = []
    for position, value in enumerate(values, start):
        year, quarter = divmod(position, 4)
        date = form.format(y=year, q=quarter + 1, m=3 * quarter + 1)
        rows.append([date, repr(value).replace(".", marks[1])])
    text = io.StringIO()
    csv.writer(text, delimiter=marks[0]).writerows([["date", "y"], *rows[::step]])
    path.write_bytes(text.getvalue().encode(encoding))
    frame = load_data(path)
    assert frame["y"].tolist() == values
    assert frame.index[0] == pd.Period(f"{start // 4}Q{start % 4 + 1}")


def assert_sound_or_refused(path, content):
    path.write_bytes(content)
    try:
        frame = load_data(path, columns=["inflation", "y"])
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert (np.diff(frame.index.asi8) == 1).all()
        assert not np.isinf(frame).any(axis=None)


@seeded
@given(st.binary(max_size=80))
def test_arbitrary_bytes(path, content):
    assert_sound_or_refused(path, content)


@seeded
@given(st.integers(0, len(SEED)), st.integers(0, 12), st.text('019,;."\n\t /-Qe#\xb2', max_size=4))
def test_damaged_table(path, start, length, patch):
    assert_sound_or_refused(path, SEED[:start] + patch.encode() + SEED[start + length :])
