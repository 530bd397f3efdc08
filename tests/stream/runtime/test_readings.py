"""What a verdict says of the readings behind it, and scans as `replay` takes them."""

import json
import os
import subprocess
import sys
from types import SimpleNamespace

import numba
import pytest

import gridverdict
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Readings
from gridverdict.models.readers.case import read_case
from gridverdict.stream.runtime import compiling
from gridverdict.stream.runtime.engine import Engine


def meter(time, bus, p_mw):
    return {"time": time, "loads": [{"bus": bus, "p_mw": p_mw}]}


def replay(events, **options):
    return list(gridverdict.replay("case9", events, headroom=False, **options))


def test_value_that_lost_to_one_stamped_ahead_is_counted_and_said():
    events = [{"time": 300, "total_p_mw": 315}, {"time": 10, "total_p_mw": 900}, {"time": 301, "total_p_mw": 315}]
    _, late, later = replay(events)
    assert late.readings == Readings("1970-01-01T00:05:00Z", stale=0, never_read=0, ignored=1)
    assert late.summary.endswith("Ignored 1 value, as a reading with a later time stands.")
    assert later.readings.ignored == 0
    assert "Ignored" not in later.summary


def test_silent_meter_is_counted_and_said():
    first, second = replay([meter(0, 5, 90), meter(61, 7, 100)], stale_after=60)
    assert first.readings == Readings("1970-01-01T00:00:00Z", stale=0, never_read=2, ignored=0)
    assert second.readings == Readings("1970-01-01T00:00:00Z", stale=1, never_read=1, ignored=0)
    assert second.summary.endswith("Readings are stale at 1 load bus, back to 1970-01-01T00:00:00Z.")


def test_load_transfer_sent_meter_by_meter_is_no_overload_within_a_scan():
    events = [
        meter(0, 7, 150),
        meter(0, 5, 330),
        meter(1, 9, 10),
        meter(10, 9, 330),
        meter(99, 404, 1),
        meter(11, 5, 10),
    ]
    assert replay(events)[3].verdict == "infeasible"
    first, rejection, second = replay(events, scan_seconds=10)
    assert rejection.reason == "unknown_bus"
    assert (first.verdict, first.event_id, first.covers) == ("feasible", "event-3", ["event-1", "event-2"])
    assert (second.verdict, second.event_id, second.covers, second.skipped) == ("feasible", "event-6", ["event-4"], 0)


def test_backlog_counts_as_skipped_and_its_ignored_values_and_the_callers_caveats_are_kept():
    engine = Engine(None, read_case("case9"), Options(scan_seconds=10))
    engine.caveats = ["the state was lost"]
    for number, time in enumerate((5, 1, 10, 11)):
        engine.apply(json.dumps(meter(time, 5, 90)).encode(), str(number))
    verdict = engine.give_up("a test")
    assert (verdict.covers, verdict.skipped, verdict.readings.ignored) == (["0", "1", "2"], 2, 1)
    assert verdict.caveats == ["the state was lost"]
    assert verdict.summary.endswith(" The state was lost.")


def test_scan_on_a_pipe_is_answered_when_the_pipe_falls_silent():
    command = [sys.executable, "-m", "gridverdict", "replay", "case9", "-", "--scan-seconds", "0.2", "--no-headroom"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        os.write(process.stdin.fileno(), f"{json.dumps(meter(0, 5, 90))}\n{json.dumps(meter(0.1, 7, 90))}\n".encode())
        assert json.loads(process.stdout.readline())["covers"] == ["event-1"]
        process.stdin.close()
        assert process.stdout.read() == b""
    assert process.returncode == 0


@pytest.mark.parametrize("option", ["scan_seconds", "stale_after", "ramp_minutes", "cures", "emergency_band"])
@pytest.mark.parametrize("value", [-1, float("nan"), "5"])
def test_option_out_of_range_is_refused_before_any_event(option, value):
    with pytest.raises(gridverdict.InputError, match=option):
        gridverdict.replay("case9", [], **{option: value})


def test_compiling_is_announced_once_and_stops_the_clock(monkeypatch):
    now = [0.0]
    names = []

    def announce(name):
        names.append(name)
        now[0] += 60

    def double(x):
        return 2 * x

    double.__module__ = compiling.__name__
    kernel = numba.njit(double)
    clock = compiling.own_clock.__wrapped__()
    monkeypatch.setattr(compiling, "time", SimpleNamespace(perf_counter=lambda: now[0]))
    with compiling.announcing(announce):
        assert (kernel(1), kernel(2)) == (2, 4)
    now[0] += 1
    assert (names, clock()) == (["double"], 1)
