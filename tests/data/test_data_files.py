"""One small table in the forms that people save it in."""

import datetime
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from zlbest.data import load_data
from zlbest.data.files import sheets, workbooks
from zlbest.errors import InputError, ZlbestWarning

pytestmark = pytest.mark.filterwarnings("error::zlbest.errors.ZlbestWarning")

CLEAN = "quarter,y,r\n1984Q3,0.5,1250.25\n1984Q4,-1.5,4\n1985Q1,2,3.75\n"
QUARTERS = pd.period_range("1984Q3", periods=3, freq="Q", name="quarter")
EXPECTED = pd.DataFrame({"y": [0.5, -1.5, 2.0], "r": [1250.25, 4.0, 3.75]}, index=QUARTERS)


@pytest.fixture
def read(tmp_path):
    def write_and_load(content, name="us.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_data(path, **options)

    return write_and_load


def dated(*dates):
    text = CLEAN
    for old, new in zip(QUARTERS, dates, strict=True):
        text = text.replace(str(old), new)
    return text


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": dated("Q3 1984", "Q4 1984", "Q1 1985").replace(",", "   "),
    "thousands": CLEAN.replace("1250.25", '"1,250.25"'),
    "blank rows": CLEAN.replace("\n", "\n,,\n\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "title": "US data,,\nDate,2024-05-01,\nFrequency: Quarterly\n\n" + CLEAN,
    "comment": CLEAN.replace("1984Q4", "# revised\n1984Q4"),
    "unnamed dates": CLEAN.replace("quarter", ""),
    "newest first": "DATE,y,r\n1985Q1,2,3.75\n1984Q4,-1.5,4\n1984Q3,0.5,1250.25",
    "dates last": ",y,r,Date\n0,0.5,1250.25,1984Q3\n1,-1.5,4,1984Q4\n2,2,3.75,1985Q1",
    "year and quarter": CLEAN.replace("quarter", "Year,Quarter")
    .replace("4Q", "4,")
    .replace("5Q", "5,"),
    "dates twice": "date,y,DATE,r\n1984Q3,.5,1984:3,1250.25\n1984Q4,-1.5,1984:4,4\n"
    "1985Q1,2,1985:1,3.75",
    "fred-qd": CLEAN.replace("r\n", "r\nfactors,0,1\ntransform,5,2\n"),
    "colons": dated("1984:3", "1984:4", "1985:1"),
    "padded colons": dated("1984:03", "1984:04", "1985:01"),
    "iso": dated("1984-07-01", "1984-10-01", "1985-01-01"),
    "quarter ends": dated("1984-09-30 00:00:00", "1984-12-31 00:00:00", "1985-03-31 00:00:00"),
    "month first": dated("7/1/1984", "10/1/1984", "1/1/1985"),
    "day first": dated("01.07.1984", "01.10.1984", "01.01.1985"),
    "month names": dated("Jul 1984", "October 1984", "01-Jan-1985"),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_result(read, form):
    frame = read(FORMS[form])
    pd.testing.assert_frame_equal(frame, EXPECTED)
    assert frame.attrs == {"source": "us.csv", "vintage": "through 1985Q1"}


REFUSED = {
    "us.csv is empty": "\n\n",
    "header but no rows": "quarter,y\n",
    "neither text nor": b"\x1f\x8b\x08\x00\x00",
    "damaged at byte": CLEAN.encode("utf-16")[:-1],
    "line 3: the date 1984Q3 is a duplicate of line 2": dated("1984Q3", "1984Q3", "1984Q4"),
    "line 4: there is a gap.*no row for 1985Q1": dated("1984Q3", "1984Q4", "1985Q2"),
    "annual": dated("1984-01-01", "1985-01-01", "1986-01-01"),
    "line 3: .*Daily and weekly": dated("1984-01-02", "1984-01-03", "1984-01-04"),
    "line 2: '1984Q5' is not a date": dated("1984Q5", "1984Q4", "1985Q1"),
    "line 4: the row has no date": dated("1984Q3", "1984Q4", ""),
    "line 4: 'Total' is not a date": dated("1984Q3", "1984Q4", "Total"),
    "line 4: '#REF!' is not a date": dated("1984Q3", "1984Q4", "#REF!"),
    "line 2: .*two-digit year": dated("7/1/84", "10/1/84", "1/1/85"),
    "line 2: .*Excel's number": dated("30864", "30956", "31048"),
    "line 3: .*different orders": dated("30/09/1984", "12/31/1984", "03/31/1985"),
    "could be 1984-01-04 or 1984-04-01": "date,y\n01/04/1984,1\n",
    "line 2: expected names": dated("1984Q", "1984Q4", "1985Q1").replace("quarter", "when"),
    "line 3, column y: 'n.b.' is not a finite number": CLEAN.replace("-1.5", "n.b."),
    "line 3, column y: '1e999' is not a finite": CLEAN.replace("-1.5", "1e999"),
    "line 3, column y: .*percent sign": CLEAN.replace("-1.5", "1.5%"),
    "line 3, column y: .*decimal point": CLEAN.replace("-1.5", '"-1,5"'),
    "line 2: .*decimals or thousands": 'date,y\n1984Q1,"1,250"\n',
    "line 3: the row has 4 fields": CLEAN.replace("-1.5", "-1,5"),
    "line 4: the row has 2 fields": CLEAN.replace(",3.75", ""),
    "line 3: not valid CSV": CLEAN.replace("-1.5", '"-1.5'),
    "column 2 has values but no name": CLEAN.replace(",y,", ",,"),
    "two columns of dates that differ": "date,y,date,r\n1984Q1,1,1984Q2,2\n",
    "y appears more than once": CLEAN.replace(",r\n", ",y\n"),
    "column r has no figures": "date,y,r\n1984Q1,1,.\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_file_is_refused_with_its_cause(read, message):
    with pytest.raises(InputError, match=message) as caught:
        read(REFUSED[message])
    assert "us.csv" in str(caught.value)


@pytest.mark.parametrize("mark", ["", ".", "NA", "#N/A", "NaN"])
def test_missing_value_is_announced(read, mark):
    with pytest.warns(ZlbestWarning, match="y is missing in 1984Q4"):
        frame = read(CLEAN.replace("-1.5", mark))
    np.testing.assert_array_equal(frame["y"], [0.5, np.nan, 2])


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (("Données\n" + CLEAN).encode("cp1252"), "Windows-1252"),
        (CLEAN.replace("\n", ",note\n"), "skipped the column note"),
        (CLEAN + "Source: BEA\n", "line 5: skipped the note"),
    ],
)
def test_guess_is_announced(read, content, notice):
    with pytest.warns(ZlbestWarning, match=notice):
        pd.testing.assert_frame_equal(read(content), EXPECTED)


def test_three_digits_after_the_mark_in_a_semicolon_file(read):
    assert read("date;y\n1984Q1;1,250\n")["y"].item() == 1.25
    with pytest.warns(ZlbestWarning, match="read as a decimal point"):
        assert read("date;y\n1984Q1;1.250\n")["y"].item() == 1.25


def test_unused_column_may_hold_text(read):
    assert read("date,note,Y\n1984Q1,strike,2\n", columns=["y"])["y"].item() == 2


def test_names_written_as_words(read):
    frame = read("Quarter,Interest Rate,Output-Growth\n1984Q1,9,1\n")
    assert list(frame.iloc[0].items()) == [("output_growth", 1), ("interest_rate", 9)]


def test_names_that_differ_only_in_case(read):
    assert read("date,y,Y\n1984Q1,1,2\n", columns=["Y", "y"]).iloc[0].tolist() == [2, 1]
    with pytest.raises(InputError, match="own column"):
        read(CLEAN, columns=["Y", "y"])


VINTAGES = "DATE,y_20190528,y_20190827\n2019-01-01,1,2\n"


def test_vintage_column(read):
    frame = read(VINTAGES, vintage="2019-05-28")
    assert (frame["y"].item(), frame.attrs["vintage"]) == (1, "2019-05-28")
    with pytest.warns(ZlbestWarning, match="using 2019-05-28"):
        assert read(VINTAGES, vintage="2019-08-26")["y"].item() == 1
    with pytest.warns(ZlbestWarning, match="using 2019-08-27"):
        assert read(VINTAGES)["y"].item() == 2
    with pytest.raises(InputError, match="only from 2019-05-28"):
        read(VINTAGES, vintage="2019-05-27")


def test_unreadable_paths(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="Cannot read"):
            load_data(path)


def test_size_limit(read):
    with pytest.raises(InputError, match=r"MB of memory; the limit .* 10 MB"):
        read(b" " * (sheets.MAX_FILE_BYTES + 1))


def save_workbook(path, number_format="General"):
    book = openpyxl.Workbook()
    book.active.append(["y", "A sheet of notes"])
    sheet = book.create_sheet("Quarterly")
    sheet.append(["observation_date", "y", "r"])
    for quarter, row in EXPECTED.iterrows():
        sheet.append([datetime.date(quarter.year, quarter.month, 1), *row])
    sheet["C3"].number_format = number_format
    book.save(path)
    return path


def test_xlsx(tmp_path):
    pd.testing.assert_frame_equal(load_data(save_workbook(tmp_path / "us.xlsx")), EXPECTED)


def test_xls():
    # The table above under a title row, with Excel's dates; written with xlwt.
    pd.testing.assert_frame_equal(load_data(Path(__file__).with_name("table.xls")), EXPECTED)


def test_percent_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="sheet 'Quarterly', row 3, column r: '400%'"):
        load_data(save_workbook(tmp_path / "us.xlsx", "0.00%"))


@pytest.mark.parametrize("limit", ["MAX_CELLS", "MAX_UNPACKED_BYTES"])
def test_workbook_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(workbooks, limit, 5)
    with pytest.raises(InputError, match="limit"):
        load_data(save_workbook(tmp_path / "us.xlsx"))


def test_damaged_workbook_and_plain_archive(read, tmp_path):
    with pytest.raises(InputError, match="damaged"):
        read(save_workbook(tmp_path / "us.xlsx").read_bytes()[:900])
    with zipfile.ZipFile(tmp_path / "us.zip", "w") as archive:
        archive.writestr("us.csv", CLEAN)
    with pytest.raises(InputError, match="Unpack it"):
        load_data(tmp_path / "us.zip")


@pytest.mark.parametrize(
    "frame",
    [
        EXPECTED,
        EXPECTED.to_timestamp(),
        EXPECTED.to_timestamp().to_period("Q-SEP"),
        EXPECTED.reset_index(),
        EXPECTED.rename(index=str).iloc[::-1],
        EXPECTED.astype("Float64"),
        EXPECTED.set_index([QUARTERS.year.rename("year"), QUARTERS.quarter.rename("quarter")]),
    ],
)
def test_data_frame(frame):
    pd.testing.assert_frame_equal(load_data(frame), EXPECTED)


def test_data_frame_without_dates():
    undated = EXPECTED.reset_index(drop=True)
    assert list(load_data(undated).index) == list(range(1, len(undated) + 1))
    dated = load_data(undated, first_quarter=str(EXPECTED.index[0]))
    assert list(dated.index) == list(EXPECTED.index)
