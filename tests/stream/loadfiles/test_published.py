"""Tables in the layouts that operators and markets publish. The figures are invented."""

import os
from pathlib import Path

import pytest

import gridverdict
from gridverdict.models.contract.errors import InputError
from gridverdict.stream.loadfiles import read_events


def table(header, *rows):
    return f"{header},total_p_mw\n" + "".join(f"{row},1\n" for row in rows)


def clocks(events):
    """Each time as its day of the month and its clock, in UTC."""
    return [event["time"][8:16] if isinstance(event, dict) else event for event in events]


PRAGUE = {"timezone": "Europe/Prague"}
CHICAGO = {"timezone": "America/Chicago"}
TIMES = {
    "intervals": (table("date,time", "2023-05-09,06:00-07:00", "2023-05-09,07:00-08:00"), {}, "09T06:00 09T07:00"),
    "intervals in one cell": (table("time", "2023-05-09 23:45-24:00"), {}, "09T23:45"),
    "intervals with seconds": (table("time", "2023-05-09 08:00:00-09:00:00"), {}, "09T08:00"),
    "blocks": (table("time", "9.5.2023 00:00-04:00", "9.5.2023 04:00-08:00"), {}, "09T00:00 09T04:00"),
    "hours with a dash": (table("Date,Hours", "9.5.2023,00 - 01", "9.5.2023,01 - 02"), {}, "09T00:00 09T01:00"),
    "ISO interval": (
        table("time", "2023-05-09T08:00Z/2023-05-09T09:00Z", "2023-05-09T09:00Z/PT1H"),
        {},
        "09T08:00 09T09:00",
    ),
    "zone after an interval": (table("time", "2023-05-09 08:00 – 09:00 CEST"), {}, "09T06:00"),
    "offsets": (table("time", "2023-01-09 04:00-05:00", "2023-01-09 05:00-05:00"), {}, "09T09:00 09T10:00"),
    "one ISO offset": (table("time", "2023-01-09T04:00-05:00"), {}, "09T09:00"),
    "dash before the clock": (table("time", "09.05.2023 - 08:00"), {}, "09T08:00"),
    "hour ending": (table("Date,Hour Ending", "05/19/2023,1", "05/19/2023,24"), {}, "19T00:00 19T23:00"),
    "hour ending as a clock": (
        table("OperDay,HourEnding", "05/19/2023,01:00", "05/19/2023,24:00"),
        {},
        "19T00:00 19T23:00",
    ),
    "hour ending with its date": (
        table("Hour Ending", "05/19/2023 01:00", "05/19/2023 24:00"),
        {},
        "19T00:00 19T23:00",
    ),
    "hour ending in autumn": (
        table("Date,HE", *(f"2023-11-05,{hour}" for hour in (1, 2, "2*", 3))),
        CHICAGO,
        "05T05:00 05T06:00 05T07:00 05T08:00",
    ),
    "hour ending in spring": (table("Date,HE", "2023-03-12,2", "2023-03-12,4"), CHICAGO, "12T07:00 12T08:00"),
    "hours from 0": (table("date,hour", "2023-05-09 00:00:00,0", "2023-05-09 00:00:00,1"), {}, "09T00:00 09T01:00"),
    "hours to 24": (table("date,hour", "2023-05-09,1", "2023-05-09,24"), {}, "09T00:00 09T23:00"),
    "hour beside a whole time": (
        table("time,hour", "2023-05-09 00:00,24", "2023-05-09 01:30,1"),
        {},
        "09T00:00 09T01:30",
    ),
    "hour beside seconds from 0": (table("time,hour", "3600,1"), {}, "01T01:00"),
    "numbered intervals": (table("Date,Interval", "2023-05-09,2", "2023-05-09,96"), {}, "09T00:15 09T23:45"),
    "full-width title": (table("Time （CET/CEST）", "2023-05-09 08:00"), {}, "09T06:00"),
    "parts": (table("Year,Month,Day,Hour,Minute", "2023,5,9,0,30", "2023,5,9,7,5"), {}, "09T00:30 09T07:05"),
    "five-minute periods": (table("Year,Month,Day,Period", "2023,5,9,2", "2023,5,9,288"), {}, "09T00:05 09T23:55"),
    "half hours on a long day": (
        table("SETTLEMENT_DATE,SETTLEMENT_PERIOD", "29-OCT-2023,1", "29-OCT-2023,5", "29-OCT-2023,50"),
        {"timezone": "Europe/London"},
        "28T23:00 29T01:00 29T23:30",
    ),
    "stated period": (table("date,ISP", "2023-05-09,3"), {"columns": [("isp", "period_15min")]}, "09T00:30"),
    "zone column": (
        table("Time Stamp,Time Zone", "2023-11-05 01:45,EDT", "2023-11-05 01:15,EST", "2023-11-05 09:00,+01:00"),
        {},
        "05T05:45 05T06:15 05T08:00",
    ),
    "zone that the flag explains": (table("time,tz", "2023-01-09 00:00,CST"), CHICAGO, "09T06:00"),
    "region in the header": (table("MTU (CET/CEST)", "9.1.2023 08:00", "9.5.2023 08:00"), CHICAGO, "09T07:00 09T06:00"),
    "offset in the header": (table("Time [UTC+2]", "2023-01-09 08:00"), {}, "09T06:00"),
    "winter time in the header": (table("time_cet", "2023-05-09 08:00"), {}, "09T07:00"),
    "the same with the flag": (table("time_cet", "2023-05-09 08:00"), PRAGUE, "09T06:00"),
    "UTC beside local": (
        table("datetime_beginning_ept,datetime_beginning_utc", "2023-05-09 04:00,2023-05-09 08:00"),
        PRAGUE,
        "09T08:00",
    ),
    "pandas' index": (table("", "2023-05-09 08:00:00"), {}, "09T08:00"),
    "pandas' row numbers": (table(",time", "0,2023-05-09 08:00:00"), {}, "09T08:00"),
    "named column": (table("timestamp,Zeit (UTC)", "0,9.5.2023 08:00"), {"time_column": "Zeit", **PRAGUE}, "09T08:00"),
    "two grids in autumn": (
        table("time,grid", *(f"2023-10-29 02:{minute},{grid}" for minute in ("00", "30", "00") for grid in "ab")),
        PRAGUE,
        "29T00:00 29T00:00 29T00:30 29T00:30 29T01:00 29T01:00",
    ),
    "a row for each meter in autumn": (
        "time,bus_5,bus_7\n" + "2023-10-29 02:00,1,\n2023-10-29 02:00,,1\n" * 2,
        PRAGUE,
        "29T00:00 29T00:00 29T01:00 29T01:00",
    ),
    "an event for each meter in autumn": (
        "".join(f'{{"time": "2023-10-29 02:00", "loads": [{{"bus": {bus}, "p_mw": 1}}]}}\n' for bus in (5, 7, 5, 7)),
        PRAGUE,
        "29T00:00 29T00:00 29T01:00 29T01:00",
    ),
}


@pytest.mark.parametrize(("content", "form", "expected"), TIMES.values(), ids=TIMES)
def test_time_is_the_start_of_its_interval_in_its_own_zone(read, content, form, expected):
    assert clocks(read(content, **form)) == expected.split()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (table("time", "2023-05-09 08:00-09:00"), "read as an interval"),
        (table("date,hour", "2023-05-09,1"), "--column 'hour=hour_ending'"),
        (table("date,period", "2023-05-09,2"), "read as an hour"),
        (table("time (CET)", "2023-05-09 08:00"), "no summer time"),
        (table("date,Stunde", "2023-05-09,1", "2023-05-09,2"), "same date as the last"),
    ],
    ids=range(5),
)
def test_what_the_file_leaves_open_is_said(read, content, words):
    read(content)
    assert words in read.warnings[-1]


def test_rows_with_no_such_hour_period_or_zone_are_rejected(read):
    assert read(table("date,HE", "2023-05-09,0", "2023-05-09,", "2023-05-09,1:30")) == [
        (n, "bad_time") for n in (2, 3, 4)
    ]
    assert read(table("date,period", "2023-05-09,0", "2023-05-09,49")) == [(2, "bad_time"), (3, "bad_time")]
    assert read(table("time,tz", "2023-05-09 08:00,XYZ", "5/19/2023 1:00 - 2:00 PM,UTC")) == [
        (2, "bad_time"),
        (3, "bad_time"),
    ]


def test_footer_with_a_clock_does_not_hide_the_hours(read):
    events = read(table("date,HE", "2023-05-09,1", "2023-05-09,2") + "Made 2023-05-10 12:00,,\n")
    assert clocks(events) == ["09T00:00", "09T01:00", (4, "bad_time")]


def test_transparency_platform_export_needs_no_flag_and_its_skipped_hour_is_no_fault(read):
    events = read(
        '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|ZZ","Actual Total Load [MW] - BZN|ZZ"\n'
        '"26.03.2023 01:00 - 26.03.2023 02:00","310","305"\n'
        '"26.03.2023 02:00 - 26.03.2023 03:00","",""\n'
        '"26.03.2023 03:00 - 26.03.2023 04:00","300","298"\n'
    )
    assert clocks(events) == ["26T00:00", "26T01:00"]
    assert [event["total_p_mw"] for event in events] == [305, 298]


def test_flags_map_columns_by_their_title_or_its_beginning(read):
    content = "Year,Month,Day,Period,1,12,Wind farm output (MW),Solar (MW)\n2023,5,9,24,300,7,40,9\n"
    columns = [("1", "area_1"), ("12", "ignore"), ("wind", "gen_3_p_max_mw")]
    assert read(content, columns=columns) == [
        {
            "time": "2023-05-09T23:00:00Z",
            "areas": [{"area": 1, "p_mw": 300}],
            "generators": [{"gen": 3, "p_max_mw": 40}],
        }
    ]
    assert read.warnings[0].endswith("these columns are ignored: 'Solar (MW)'")


@pytest.mark.parametrize(
    ("content", "form", "words"),
    [
        ("Zeit,total_p_mw\n1,2\n", {}, "no column of times among 'Zeit', 'total_p_mw'; name one with --time-column"),
        ("time,p_mw\n", {}, "needs a column beside it that names each row's element"),
        (",total_p_mw\n0,300\n", {}, "no column of times"),
        ("Year,Month,Day,Period,1\n", {}, "--column 1=area_1"),
        ("time,Demand\n", {"columns": [("Load", "total_p_mw")]}, "'Load' fits no columns; the columns are 'time', "),
        ("time,Load A,Load B\n", {"columns": [("Load", "total_p_mw")]}, "'Load' fits 2 columns"),
        ("time,Demand\n", {"columns": [("Demand", "totl")]}, "'totl' is no name of a column"),
        ("time,Demand (kW)\n", {"columns": [("Demand", "total_p_mw")]}, "is in kW"),
        ("time,gen_2_vm_pu\n,kV\n", {}, "is in kV"),
        ("time,bus_TOWN_kw\n", {}, "Units are MW"),
        ("time,time,total\n", {}, "hold the same thing"),
        (table("date,hour", "2023-10-29,25"), {}, "period_60min"),
        (table("date,period", "2023-10-29,30"), {}, "no whole day shows how long"),
        (table("time,tz", "2023-01-09 00:00,CST"), {}, "line 2: the zone CST is ambiguous"),
        ('{"time": 1, "total_p_mw": 1}', {"time_column": "t"}, "no columns to name"),
    ],
    ids=range(15),
)
def test_refusal_says_which_column_is_at_fault(read, content, form, words):
    with pytest.raises(InputError, match=words):
        read(content, **form)


def test_wide_table_takes_outputs_set_points_and_names(read):
    header = (
        "time,gen_1,Gen 1 Vm (pu),gen_101:2_p_max_mw,gen_101_CT_1_startable,dcline_1_p_mw,bus_Old Town,"
        "Bus Old Town (MVAr),load__b14-a0_q_mvar,load:forecast,branch:line:0_in_service,load_factor,bus_name\n"
    )
    (event,) = read(header + "0,1,1.02,3,yes,-4,5,6,7,8,0,0.6,x\n")
    assert event["generators"] == [
        {"gen": 1, "p_mw": 1, "vm_pu": 1.02},
        {"gen": "101:2", "p_max_mw": 3},
        {"gen": "101_CT_1", "startable": True},
    ]
    assert event["dclines"] == [{"dcline": 1, "p_mw": -4}]
    assert event["loads"] == [
        {"bus": "Old Town", "p_mw": 5, "q_mvar": 6},
        {"load": "_b14-a0", "q_mvar": 7},
        {"load": "forecast", "p_mw": 8},
    ]
    assert event["branches"] == [{"branch": "line:0", "in_service": False}]
    assert "ignored: 'load_factor', 'bus_name'" in read.warnings[0]


def test_long_table_names_its_elements_and_load_is_a_key_only_beside_another_column_of_mw(read):
    assert read("time,gen,p_mw,vm_pu\n0,Dam,5,\n0,2.0,,1.01\n")[0]["generators"] == [
        {"gen": "Dam", "p_mw": 5},
        {"gen": 2, "vm_pu": 1.01},
    ]
    assert read("time,load,p_mw\n0,007,5\n")[0]["loads"] == [{"load": "007", "p_mw": 5}]
    assert read("time,bus,load,q_mvar\n0,5,90,30\n")[0]["loads"] == [{"bus": 5, "p_mw": 90, "q_mvar": 30}]


def test_pipe_with_an_unnamed_index_is_read_before_it_closes():
    reading, writing = os.pipe()
    os.write(writing, table("", "2023-05-09 08:00:00").encode())
    assert next(read_events(Path(f"/dev/fd/{reading}"))).event.time == "2023-05-09T08:00:00Z"
    os.close(writing)
    os.close(reading)


def test_commands_and_the_api_take_the_same_column_names(run):
    Path("export.csv").write_text("Zeit;Last\n09.05.2023 08:00;300,5\n")
    flags = ("--time-column", "Zeit", "--column", "Last=total_p_mw")
    (verdict,) = run("replay", "case9", "export.csv", "--no-headroom", *flags).verdicts
    (answer,) = gridverdict.replay("case9", "export.csv", headroom=False, time_column="Zeit", columns={"Last": "total"})
    assert verdict["load_mw"] == answer.load_mw == pytest.approx(300.5)
    assert "TITLE=NAME" in run("replay", "case9", "export.csv", "--column", "Last").err
