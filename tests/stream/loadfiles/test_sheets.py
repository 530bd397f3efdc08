"""Workbooks written by XlsxWriter and Parquet files written by fastparquet, neither of which reads them here."""

import gzip
import io
from datetime import date, datetime, time

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from gridverdict.models.contract.errors import InputError

FORMATS = {datetime: "dd/mm/yyyy hh:mm", date: "mm/dd/yy", time: "hh:mm"}
EVENTS = [
    {"time": "2023-02-01T08:00:00Z", "loads": [{"bus": 5, "p_mw": 1.234}, {"bus": 7, "p_mw": 92.4}]},
    {"time": "2023-02-01T08:05:00Z", "loads": [{"bus": 7, "p_mw": 100}]},
]
ROWS = [["time", "bus_5", "bus_7"], [datetime(2023, 2, 1, 8), 1.234, 92.4], [datetime(2023, 2, 1, 8, 5), None, 100]]


def workbook(**sheets):
    """A tuple is a formula and its saved value."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for line, row in enumerate(rows):
                for place, value in enumerate(row):
                    if isinstance(value, tuple):
                        sheet.write_formula(line, place, value[0], None, value[1])
                    else:
                        sheet.write(line, place, value, book.add_format({"num_format": FORMATS.get(type(value), "0")}))
    return file.getvalue()


def parquet(frame, tmp_path):
    frame.to_parquet(tmp_path / "frame", engine="fastparquet")
    return (tmp_path / "frame").read_bytes()


@pytest.mark.parametrize("decimal", [None, "comma"])
def test_workbook_gives_its_stored_values_whatever_their_display(read, decimal):
    content = workbook(Notes=[["Simulated loads"]], Data=[["Title"], [], *ROWS], Later=ROWS)
    assert read(content, decimal=decimal) == EVENTS
    assert [record.line for record in read.records] == [4, 5]
    assert read.warnings == [
        f"{read.warnings[0].split(',')[0]}, line 3: only the sheet 'Data' is read, and not 'Later'"
    ]


def test_workbook_may_have_its_date_and_clock_apart_and_numbers_as_text(read):
    rows = [["Date", "Time", "bus_5", "bus_7"], [date(2023, 2, 1), time(8), "1,234", "92,4"]]
    assert read(gzip.compress(workbook(Data=rows))) == EVENTS[:1]


def test_formula_counts_by_its_saved_value_and_an_error_or_none_rejects_its_row(read):
    formulas = [("=1+1", 2), ("=1/0", "#DIV/0!"), ("=B2", "")]
    rows = [["time", "total_p_mw", "bus_5"], *([line, formula, 1] for line, formula in enumerate(formulas))]
    first, *others = read(workbook(Data=rows))
    assert first["total_p_mw"] == 2
    assert others == [(3, "wrong_type"), (4, "wrong_type")]


@pytest.mark.parametrize("index_name", [None, "time"])
def test_data_frame_in_parquet_keeps_its_index_zone_gaps_and_short_floats(read, tmp_path, index_name):
    index = pd.DatetimeIndex(["2023-02-01 09:00", "2023-02-01 09:05"], tz="Europe/Prague", name=index_name)
    frame = pd.DataFrame({"bus_5": [1.234, np.nan], "bus_7": np.float32([92.4, 100])}, index)
    assert read(parquet(frame, tmp_path), timezone="America/Chicago") == EVENTS


def test_long_table_in_parquet(read, tmp_path):
    frame = pd.DataFrame({"time": [0, 0], "gen": ["Dam", "2"], "in_service": [True, False]})
    assert read(parquet(frame, tmp_path))[0]["generators"] == [
        {"gen": "Dam", "in_service": True},
        {"gen": 2, "in_service": False},
    ]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"PAR1 and no more", "is damaged"),
        (workbook(Data=ROWS)[:-40], "no .xlsx workbook that can be read"),
        (b"\xd0\xcf\x11\xe0....", "an .xls workbook, or has a password"),
        (workbook(Data=[["when", "bus_5"]]), "no column of times"),
        (workbook(Data=[]), "has no header"),
    ],
    ids=range(5),
)
def test_file_that_cannot_be_read_is_refused_with_the_cause(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)
