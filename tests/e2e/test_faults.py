"""Workers and brokers that misbehave, and floods."""

import os
import signal
import time
from pathlib import Path

import pytest

from testbed.deployment import wait_for
from tests.support.standin import CONTRADICT, CRASH, GATE, HANG, HOG, KILL_ALL, RAISE, WAIT
from tests.support.streams import TOTAL_MW, Stream, event


def around(behaviour):
    """Event 3 misbehaves, and also sets a load that must last."""
    events = [event(number, 1, 0) for number in range(7)]
    events[3]["loads"] = [{"bus": 1, "p_mw": behaviour}, {"bus": 7, "p_mw": 10}]
    return events


@pytest.mark.parametrize(
    ("behaviour", "flags", "reason"),
    [
        (CRASH, (), "died of SIGKILL"),
        (HANG, ("--event-seconds", 1.5), "overran its time limit of 1.5 s"),
        (RAISE, (), "ZeroDivisionError"),
        (HOG, ("--memory-mb", 600), "ran out of memory"),
    ],
    ids=["crash", "hang", "exception", "memory"],
)
def test_event_that_defeats_the_worker_is_undecided_and_the_stream_moves_on(anywhere, behaviour, flags, reason):
    anywhere.serve("--grid", "a=case14", *flags).wait_until_ready()
    anywhere.send(around(behaviour))
    anywhere.reader("verdicts").wait_for_id("a-6")

    verdicts = {verdict["event_id"]: verdict for verdict in anywhere.reader("verdicts").messages}
    assert [verdict["verdict"] for verdict in verdicts.values()] == 3 * ["feasible"] + ["undecided"] + 3 * ["feasible"]
    assert reason in verdicts["a-3"]["reason"]
    assert verdicts["a-6"]["load_mw"] == pytest.approx(TOTAL_MW + 10)


def test_event_that_kills_the_whole_service_at_every_start_is_undecided_in_the_end(kafka):
    flags = ("--grid", "a=case14", "--session-seconds", 2)
    service = kafka.serve(*flags).wait_until_ready()
    kafka.send(around(KILL_ALL))

    def restarted_until_answered():
        if kafka.services[-1].process.poll() is not None:
            kafka.serve(*flags)
        return "a-6" in [verdict["event_id"] for verdict in kafka.reader("verdicts").read()]

    wait_for(restarted_until_answered, "the stream to move on")
    verdicts = {verdict["event_id"]: verdict for verdict in kafka.reader("verdicts").messages}
    assert service.process.returncode == -signal.SIGKILL
    assert "the whole service died" in verdicts["a-3"]["reason"]
    assert (verdicts["a-6"]["verdict"], verdicts["a-6"]["load_mw"]) == ("feasible", pytest.approx(TOTAL_MW + 10))


def test_contradiction_is_logged_and_counted(anywhere):
    service = anywhere.serve("--grid", "a=case14").wait_until_ready()
    anywhere.send(around(CONTRADICT))
    anywhere.reader("verdicts").wait_for_id("a-6")
    assert [entry["level"] for entry in service.logs("contradicts a certified point")] == ["error"]
    assert service.metric("contradictions_total", grid="a") == 1


def test_long_solve_keeps_its_partitions_holds_up_no_other_grid_and_bounds_its_queue(kafka, tmp_path):
    gate = tmp_path / "gate"
    slow = Stream("a")
    quick = Stream("b")
    flags = ("--grid", "a=case14", "--grid", "b=case14", "--queue-events", 100)
    service = kafka.serve(*flags, **{GATE: str(gate)}).wait_until_ready()
    began = time.monotonic()
    kafka.send([event(-2, 1, WAIT), event(-1, 1, 0), *slow.take(5000)], partition=0)
    kafka.send(quick.take(50), partition=1)

    kafka.reader("verdicts").wait_for_id(quick.last_id)
    wait_for(lambda: service.metric("consumer_lag", partition="0") == 5002, "the lag to count unread events")
    time.sleep(max(0, began + 5 - time.monotonic()))  # past the session timeout
    assert 100 <= service.metric("queued_events", grid="a") <= 600
    assert kafka.committed(0) == 0
    assert len(kafka.reader("verdicts").read()) == 50

    gate.touch()
    kafka.reader("verdicts").wait_for_id(slow.last_id)
    slow.check([verdict for verdict in kafka.reader("verdicts").messages if "--" not in verdict["event_id"]])
    assert service.metric("assignments_total") == 1
    assert service.metric("worker_restarts_total") == 0


def test_old_backlog_gets_one_verdict_that_names_what_it_covers(kafka):
    stream = Stream()
    kafka.create("loads")
    an_hour_ago = int(1000 * (time.time() - 3600))
    kafka.send([*stream.take(200), event(200, 99, 1.0)], timestamp=an_hour_ago)
    service = kafka.serve("--grid", "a=case14", "--skip-backlog-after", 1800)

    verdict = kafka.reader("verdicts").wait_for_id("a-199")
    assert [*verdict["covers"], verdict["event_id"]] == list(stream.totals)
    assert verdict["load_mw"] == pytest.approx(stream.totals["a-199"])
    assert kafka.reader("rejected").wait_for_id("a-200")["reason"] == "unknown_bus"
    assert service.metric("skipped_events_total") == 199

    kafka.send(stream.take(50))
    assert [verdict["covers"] for verdict in kafka.reader("verdicts").wait_for_count(51)[1:]] == 50 * [[]]


def test_stop_does_not_wait_for_a_frozen_broker(apache_kafka, kafka):
    service = kafka.serve("--grid", "a=case14", "--stop-seconds", 1).wait_until_ready()
    os.kill(apache_kafka.pid, signal.SIGSTOP)
    try:
        assert service.stop() == 0
    finally:
        os.kill(apache_kafka.pid, signal.SIGCONT)
    assert service.logs("stopped")


def test_without_a_broker_it_backs_off_says_so_and_stops_on_ctrl_c(nowhere):
    service = nowhere.serve("--grid", "a=case14")
    wait_for(lambda: len(service.logs("no connection")) >= 3, "three attempts")
    assert [entry["retry_seconds"] for entry in service.logs("no connection")][:3] == [0.5, 1, 2]
    status, text = service.get("/readyz")
    assert status == 503 and nowhere.address in text
    service.process.send_signal(signal.SIGINT)
    assert service.process.wait(60) == 0


def test_busy_worker_ends_with_a_killed_service(anywhere):
    service = anywhere.serve("--grid", "a=case14").wait_until_ready()
    anywhere.send([event(0, 1, HANG)])
    wait_for(lambda: service.metric("queued_events"), "the event to reach the worker")
    (worker,) = service.worker_pids()
    service.kill()

    def has_ended():
        try:
            os.kill(worker, 0)
            return ") Z " in Path(f"/proc/{worker}/stat").read_text()  # a container may have nothing that reaps it
        except ProcessLookupError:
            return True
        except FileNotFoundError:
            return False

    wait_for(has_ended, "the worker to end")
