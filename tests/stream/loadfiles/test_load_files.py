import gzip
import json
import os
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.loadfiles import read_events

WIDE = "time,area_1,area_2\n2020-07-02T00:00:00Z,1459.859,948.6\n2020-07-13T13:05:00Z,1456,-39.254\n"
EVENTS = [
    {"time": "2020-07-02T00:00:00Z", "areas": [{"area": 1, "p_mw": 1459.859}, {"area": 2, "p_mw": 948.6}]},
    {"time": "2020-07-13T13:05:00Z", "areas": [{"area": 1, "p_mw": 1456}, {"area": 2, "p_mw": -39.254}]},
]
LINES = "".join(json.dumps(event) + "\n" for event in EVENTS)
EUROPEAN = WIDE.replace(",", ";").replace(".", ",")


def times(read, *spellings, **form):
    rows = read("time;total_p_mw\n" + "".join(f"{spelling};1\n" for spelling in spellings), **form)
    return [row["time"] if isinstance(row, dict) else row for row in rows]


SAVED = {
    "clean": WIDE,
    "byte-order mark": WIDE.encode("utf-8-sig"),
    "UTF-16 with tabs": WIDE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": WIDE.encode("utf-16-be"),
    "code page": ("Zátěž – léto\n" + WIDE).encode("cp1250"),
    "old Mac line ends": WIDE.replace("\n", "\r"),
    "gzip": gzip.compress(WIDE.encode()),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("145", "1.45"),
    "thousands spaces": EUROPEAN.replace("145", "1\u00a045"),
    "thousands commas": WIDE.replace("1459.859", '"1,459.859"').replace("1456", '"1,456"'),
    "header in words": WIDE.replace("time,area_1,area_2", " Timestamp , Area 1 (MW),AREA2"),
    "title and units": "sep=,\nLoad over time, by area\n\n" + WIDE.replace("_2\n", "_2\nUTC,MW,MW\n"),
    "empty rows": WIDE.replace("\n", ",\n \n,,,\n"),
    "two files joined": WIDE.replace("948.6\n", "948.6\n\ufefftime,area_1,area_2\n"),
    "accountant's minus": WIDE.replace("-39.254", "(39.254)"),
    "typographic minus and unit": WIDE.replace("-39.254", "\u221239.254 MW"),
    "date and time apart": WIDE.replace("time", "date,time").replace("T", ",").replace("Z", ""),
    "long by area": "time,area,p_mw\n"
    + "".join(f"{event['time']},{each['area']},{each['p_mw']}\n" for event in EVENTS for each in event["areas"]),
    "JSON Lines": LINES,
    "JSON Lines from PowerShell": ("# loads\n\n" + LINES).replace("\n", "\r\n").encode("utf-16"),
    "JSON array": json.dumps(EVENTS),
    "indented JSON": "\n".join(json.dumps(event, indent=2) for event in EVENTS),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_file_as_people_save_it_gives_the_clean_files_events(read, content):
    assert read(content) == EVENTS
    assert [record.position for record in read.records] == ["event-1", "event-2"]


def test_rows_of_a_long_table_that_share_a_time_are_one_event(read):
    assert read("time,bus,p_mw,q_mvar\n1,5,90,30\n1,7.0,100,\n2,5,,-4\n2,7,,\n") == [
        {"time": "1970-01-01T00:00:01Z", "loads": [{"bus": 5, "p_mw": 90, "q_mvar": 30}, {"bus": 7, "p_mw": 100}]},
        {"time": "1970-01-01T00:00:02Z", "loads": [{"bus": 5, "q_mvar": -4}]},
    ]


def test_wide_table_takes_every_kind_of_reading_and_an_empty_cell_is_none(read):
    header = "id,grid,time,total_p_mw,bus_5,bus_5_q_mvar,bus_7,gen_2_p_max_mw,branch_3_in_service,weather\n"
    assert read(header + "007,north,0,300,90,30,,40,FALSE,rain\n") == [
        {
            "id": "007",
            "grid": "north",
            "time": "1970-01-01T00:00:00Z",
            "total_p_mw": 300,
            "loads": [{"bus": 5, "p_mw": 90, "q_mvar": 30}],
            "generators": [{"gen": 2, "p_max_mw": 40}],
            "branches": [{"branch": 3, "in_service": False}],
        }
    ]
    assert "ignored: 'weather'" in read.warnings[0]


def test_bad_rows_are_rejected_by_line_and_the_rest_is_read(read):
    rows = read('Title\ntime,total_p_mw\n1,NaN\n\n2,#DIV/0!\n3,1,5\nTotal,9\n5,"1"x\n6,7\n')
    assert rows[:5] == [(3, "not_finite"), (5, "wrong_type"), (6, "malformed"), (7, "bad_time"), (8, "malformed")]
    assert rows[5]["total_p_mw"] == 7


def test_one_bad_row_of_a_long_table_rejects_its_whole_event(read):
    first, second = read("time,bus,p_mw\n1,5,90\n1,7,x\n1,9,3\n2,5,91\n")
    assert first == (3, "wrong_type")
    assert second["loads"] == [{"bus": 5, "p_mw": 91}]


def test_broken_json_lines_are_rejected_by_line_even_at_the_top(read):
    assert read('oops\n{"time": \n' + LINES) == [(1, "malformed"), (2, "malformed"), *EVENTS]


@pytest.mark.parametrize(
    "spelling",
    [
        "2020-07-20 13:05",
        "2020/7/20 13:05:00",
        "20/07/2020 13:05",
        "7/20/2020 1:05 PM",
        "7/20/20 13:05",
        "20.07.2020 13:05",
        "20. 7. 2020 13.05",
        "20-Jul-2020 13:05",
        "July 20, 2020 1:05 pm",
        "Mon, 20 Jul 2020 13:05:00 GMT",
        "2020-07-20 15:05:00 +0200",
        "20200720T130500Z",
        "202007201305",
        "1595250300",
        "1595250300000",
        "44032,5451388889",
    ],
)
def test_common_spellings_of_a_date_agree(read, spelling):
    assert times(read, spelling) == ["2020-07-20T13:05:00Z"]


def test_midnight_is_read_in_both_its_odd_spellings(read):
    assert times(read, "7/21/2020 12:00 AM", "2020-07-20 24:00") == ["2020-07-21T00:00:00Z"] * 2


def test_ambiguous_dates_name_the_flag_that_settles_them(read):
    with pytest.raises(InputError, match=r"line 3.*ambiguous.*--date-order"):
        times(read, "01/01/2024", "01/02/2024")
    assert times(read, "01/02/2024", date_order="dmy") == ["2024-02-01T00:00:00Z"]
    assert times(read, "01/02/2024", date_order="mdy") == ["2024-01-02T00:00:00Z"]


def test_later_date_in_the_file_settles_day_and_month(read):
    assert times(read, "01/02/2024", "13/02/2024")[0] == "2024-02-01T00:00:00Z"
    assert times(read, "01/02/2024", "01/13/2024")[0] == "2024-01-02T00:00:00Z"


def test_timezone_applies_only_to_times_that_name_none(read):
    assert times(read, "2020-07-20 12:00", "2020-07-20T12:00Z", timezone="Europe/Prague") == [
        "2020-07-20T10:00:00Z",
        "2020-07-20T12:00:00Z",
    ]
    assert read('{"time": "2020-07-20 12:00", "total_p_mw": 1}', timezone="-05:00")[0]["time"] == "2020-07-20T17:00:00Z"
    with pytest.raises(InputError, match="no time zone 'Mars'"):
        read(WIDE, timezone="Mars")


def test_hour_that_comes_twice_keeps_its_order_and_one_that_never_came_is_rejected(read):
    local = [f"2020-10-25 {clock}" for clock in ("02:00", "02:30", "02:00", "02:30", "03:00")]
    utc = [f"2020-10-25T{clock}:00Z" for clock in ("00:00", "00:30", "01:00", "01:30", "02:00")]
    assert times(read, *local, timezone="Europe/Prague") == utc
    assert times(read, "2020-03-29 02:30", timezone="Europe/Prague") == [(2, "bad_time")]
    hourly = "time,bus,p_mw\n" + f"{local[0]},5,1\n{local[0]},7,1\n" * 2
    assert [event["time"] for event in read(hourly, timezone="Europe/Prague")] == [utc[0], utc[2]]


def test_ambiguous_number_is_settled_by_the_file_or_names_the_flag(read):
    assert read("time\ttotal_p_mw\n1\t1,234\n2\t987,5\n")[0]["total_p_mw"] == 1.234
    assert read("time\ttotal_p_mw\n1\t1,234\n2\t987.5\n")[0]["total_p_mw"] == 1234
    assert read("time;total_p_mw\n1;1.234\n2;987,5\n")[0]["total_p_mw"] == 1234
    later = read("time;total_p_mw\n1;987,5\n2;12,25\n3;1.234\n4;1,234\n5;1,234\n6;-7\n")
    assert [row["total_p_mw"] for row in later] == [987.5, 12.25, 1234, 1.234, 1.234, -7]
    with pytest.raises(InputError, match="line 3: 1,234 is ambiguous"):
        read("time;total_p_mw\n1;987,5\n2;1,234\n3;987.5\n")
    with pytest.raises(InputError, match=r"line 2: 1,234 is ambiguous.*--decimal"):
        read("time\ttotal_p_mw\n1\t1,234\n")
    assert read("time\ttotal_p_mw\n1\t1,234\n", decimal="point")[0]["total_p_mw"] == 1234


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("time,area_1,aera_2\n", "'aera_2' is not known; did you mean 'area_2'"),
        ("time,bus,p_mw,q_mvr\n", "did you mean 'q_mvar'"),
        ("time,bus_5_kw\n", "Units are MW"),
        ("time,area_1\n,kW\n1,5\n", "area_1 is in kW"),
        ("time,area_1,Area 1\n", "hold the same thing"),
        ("time,area_1,area_1.1\n", "'area_1.1' is not known"),
        ("Loads\ntime,north,south\n1,2,3\n", "line 2: .* no column of readings among 'time', 'north'.*--column"),
        (b"PK\x03\x04....", "save the table as CSV"),
        (gzip.compress(WIDE.encode())[:-12], "damaged gzip"),
    ],
    ids=range(9),
)
def test_file_that_would_be_misread_is_refused_with_the_cause(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_file_out_of_time_order_gets_one_warning(read):
    times(read, "3", "2", "1")
    assert len(read.warnings) == 1
    assert "line 3: this event is older" in read.warnings[0]


@pytest.mark.parametrize("content", [WIDE, LINES], ids=["csv", "json"])
def test_event_from_a_pipe_is_read_before_the_pipe_closes(content):
    reading, writing = os.pipe()
    os.write(writing, content.encode())
    records = read_events(Path(f"/dev/fd/{reading}"))
    assert [json.loads(next(records).payload) for _ in EVENTS] == EVENTS
    os.close(writing)
    assert list(records) == []
    os.close(reading)


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(
    st.sampled_from([WIDE, EUROPEAN, LINES, SAVED["long by area"], SAVED["indented JSON"]]),
    st.lists(st.tuples(st.integers(0, 120), st.integers(0, 9), st.binary(max_size=3)), max_size=3),
)
def test_damaged_file_gives_records_or_a_message(tmp_path_factory, content, edits):
    data = content.encode()
    for start, length, new in edits:
        data = data[:start] + new + data[start + length :]
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(data)
    try:
        assert all((record.event is None) != (record.error is None) for record in read_events(path))
    except InputError as error:
        assert str(path) in str(error)
