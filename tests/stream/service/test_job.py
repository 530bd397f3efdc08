"""One grid's job with the real engine, and neither a broker nor a process."""

import dataclasses
import json
from pathlib import Path

import pytest

from gridverdict.models.contract.options import Options
from gridverdict.models.readers.case import read_case
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.runtime.engine import Engine
from gridverdict.stream.service.state.loss import Loss
from gridverdict.stream.service.state.snapshot import join, read_part, unpack
from gridverdict.stream.service.workers import job as jobs
from gridverdict.stream.service.workers.handoff import REJECT_AT, Open, Record, Start
from gridverdict.stream.service.workers.memory import choose_victim
from tests.support.streams import START, TOTAL_MW
from tests.support.valley import CASE, DAM_OUT, EVERYTHING, at, load

# Bus 7 at 10 MW and branch 5 out, then bus 9 at 20 MW.
VERSION_1 = Path(__file__).parents[2] / "released" / "snapshot-v1.msgpack"


class Run:
    def __init__(self, grid=None, scan_seconds=None, settings=Settings(), start=Start(), **command):  # noqa: B008
        options = Options(headroom=False, proof_seconds=0, scan_seconds=scan_seconds)
        self.engine = Engine("v", grid or read_case(CASE), options)
        self.job = jobs.Job(Open(0, "v", "loads", start, **command), settings, lambda _: self.engine)
        self.replies = []

    def feed(self, *items):
        """Each is an event or a command. Returns the verdicts so far."""
        for item in items:
            payload = None if isinstance(item, str) else json.dumps(item).encode()
            self.job.queue.append(Record(0, 0, 0, None, payload, command=None if payload else item))
        while self.job.queue:
            self.replies.append(self.job.take_turn())
        return self.sent("verdicts")

    def sent(self, kind):
        return [json.loads(each.value) for reply in self.replies for each in reply.messages if each.kind == kind]


def covered(verdicts):
    return [[*verdict["covers"], verdict["event_id"]] for verdict in verdicts]


def test_version_1_snapshot_carries_over_to_a_case_with_another_fuel_cost():
    grid = read_case("case14")
    costs = dataclasses.replace(grid.generators.p_cost, polynomial=1.1 * grid.generators.p_cost.polynomial)
    edited = dataclasses.replace(grid, generators=dataclasses.replace(grid.generators, p_cost=costs))
    run = Run(edited, start=Start(join({0: read_part(VERSION_1.read_bytes())}).arrays, is_of_other_case=True))
    (verdict,) = run.feed(load(20, 1, bus=8))
    assert (verdict["load_mw"], verdict["caveats"]) == (pytest.approx(TOTAL_MW + 10 - 9.5 + 1), [])
    assert not run.engine.state.scenario.limits.branch_on[4]


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (Start(join({0: read_part(VERSION_1.read_bytes())}).arrays, is_of_other_case=True), "case_changed"),
        (Start(b"junk"), "unreadable"),
    ],
)
def test_snapshot_that_cannot_be_used_is_a_loss(start, cause):
    run = Run(start=start)
    assert run.feed(load(20, 150))[0]["caveats"]
    assert run.replies[-1].loss.cause == cause
    assert run.sent("redispatch") == []


def test_state_is_whole_only_once_a_limit_that_the_feed_sends_has_come_again():
    before = Run()
    before.feed(at(0, **EVERYTHING), at(1, branches=[{"branch": 2, "rate_mva": 90}]))
    run = Run(start=Start(before.replies[-1].arrays, loss=Loss("events_expired")))
    assert "3 load buses, 2 generators, 5 branches" in run.feed(at(1, **EVERYTHING))[-1]["caveats"][0]
    assert run.feed(at(2, **EVERYTHING))[-1]["caveats"][0].endswith("since: 1 branch)")
    assert run.feed(at(3, branches=[{"branch": 2, "rate_mva": 90}]))[-1]["caveats"] == []
    assert run.replies[-1].loss is None


def test_reset_forgets_the_readings_but_not_the_alert():
    run = Run()
    assert run.feed(at(5, **DAM_OUT), "reset", load(1, 61, bus=3))[-1]["load_mw"] == pytest.approx(151)
    assert [alert["alert"] for alert in run.sent("redispatch")] == ["raised", "cleared"]
    assert sum(reply.count for reply in run.replies) == 3


def test_window_is_saved_with_none_of_the_next_and_a_rejected_event_closes_none():
    run = Run(scan_seconds=10)
    verdicts = run.feed(load(0, 61, bus=3), load(10, 1, bus=99), load(1, 51, bus=4), load(11, 41, bus=5))
    assert covered(verdicts) == [["v-0", "v-1"]]
    (whole,) = (reply for reply in run.replies if reply.count)
    assert (whole.count, whole.rejections, run.replies[-1].held) == (3, ["unknown_bus"], 1)
    assert unpack(whole.arrays)["state.p_load_time"].max() == START + 1
    assert covered(run.feed("close_window"))[1:] == [["v-11"]]


def test_window_of_a_stuck_clock_is_closed_before_it_fills_the_queue(monkeypatch):
    monkeypatch.setattr(jobs, "WINDOW_BYTES", 3 * jobs.LEAST_RECORD_BYTES)
    assert [len(each) for each in covered(Run(scan_seconds=10).feed(*7 * [load(0, 150)]))] == [3, 3]


def test_backlog_that_is_skipped_still_ends_with_a_whole_window():
    run = Run(scan_seconds=10, settings=Settings(skip_backlog_after=1))
    assert run.feed(load(0, 150), load(10, 151), load(20, 152), load(21, 153)) == []
    assert covered(run.feed(load(22, 154), load(30, 155))) == [["v-0", "v-10", "v-20", "v-21", "v-22"]]


def test_only_the_event_that_killed_the_workers_is_rejected_from_its_window():
    run = Run(scan_seconds=10, failures=REJECT_AT, failed_at=1, cause="died")
    verdicts = run.feed(load(0, 150), load(1, 151), load(2, 152), "close_window")
    assert [rejection["event_id"] for rejection in run.sent("rejected")] == ["v-1"]
    assert (covered(verdicts), verdicts[0]["verdict"]) == ([["v-0", "v-2"]], "undecided")


def test_background_work_gives_up_its_memory_before_a_worker_does():
    sizes = {1: 900, 2: 300, 3: 200}
    assert choose_victim(sizes, workers=[1], excess=100) == 2
    assert choose_victim(sizes, workers=[1], excess=400) == 1
