"""The real engine on Apache Kafka: whatever is killed, no event is lost and no verdict is for a wrong state."""

import contextlib
import os
import signal

from testbed.deployment import REAL, wait_for
from tests.support.streams import Stream

FLAGS = ("--grid", "a=case14", "--no-headroom")
BURST = 1000


def finish(kafka, *streams):
    for stream in streams:
        kafka.reader("verdicts").wait_for_id(stream.last_id)
    for stream in streams:
        stream.check(kafka.reader("verdicts").messages)


@contextlib.contextmanager
def frozen_midway(kafka, service, stream, partition=0):
    """Stop the service's worker once a burst is under way, so that a kill is sure to find events in flight."""
    (worker,) = service.worker_pids()
    before = service.metric("verdicts_total", grid=stream.grid)
    kafka.send(stream.take(BURST), partition=partition)
    wait_for(lambda: service.metric("verdicts_total", grid=stream.grid) > before, "the burst to be under way")
    os.kill(worker, signal.SIGSTOP)
    try:
        kafka.send(stream.take(20), partition=partition)  # in case the burst was over just then
        wait_for(lambda: (service.metric("queued_events", grid=stream.grid) or 0) >= 20, "events in flight")
        assert stream.last_id not in [verdict["event_id"] for verdict in kafka.reader("verdicts").read()]
        yield worker
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.kill(worker, signal.SIGCONT)


def test_killed_service_resumes_with_its_partial_updates(kafka):
    stream = Stream()
    kafka.create("loads")
    kafka.send(stream.take(20))
    first = kafka.serve(*FLAGS, program=REAL)
    wait_for(lambda: kafka.committed() == 20, "a checkpoint")
    with frozen_midway(kafka, first, stream):
        first.kill()
    kafka.send(stream.take(20))

    second = kafka.serve(*FLAGS, program=REAL)
    finish(kafka, stream)
    assert second.logs("restored a grid")
    assert [verdict["event_id"] for verdict in kafka.reader("verdicts").messages].count("a-0") == 1
    assert second.metric("verdicts_total", path="cold") == 0, "the warm start was lost"


def test_killed_worker_is_replaced_and_repeats_nothing(kafka):
    stream = Stream()
    service = kafka.serve(
        *FLAGS, "--session-seconds", 60, program=REAL
    ).wait_until_ready()  # so no rebalance repeats any
    with frozen_midway(kafka, service, stream) as worker:
        os.kill(worker, signal.SIGKILL)
    kafka.send(stream.take(20))

    finish(kafka, stream)
    assert service.metric("worker_restarts_total", cause="died") == 1
    assert service.metric("assignments_total") == 1
    assert len(kafka.reader("verdicts").messages) == len(stream.totals)


def test_broker_restart_is_outlasted(apache_kafka, kafka):
    stream = Stream()
    service = kafka.serve(*FLAGS, program=REAL).wait_until_ready()
    with frozen_midway(kafka, service, stream):
        apache_kafka.kill()

    wait_for(lambda: "no connection to the broker" in service.get("/readyz")[1], "/readyz to say so")
    assert service.get("/readyz")[0] == 503
    assert service.get("/healthz")[0] == 200
    assert service.metric("broker_connected") == 0
    latecomer = kafka.serve("--grid", "b=case14", "--topic-prefix", f"{kafka.prefix}-late")
    latecomer.wait_for_log("no connection to the broker")

    apache_kafka.start()
    kafka.send(stream.take(20))
    finish(kafka, stream)
    service.wait_until_ready()
    latecomer.wait_until_ready()


def test_second_replica_takes_over_state_and_hands_it_back_when_killed(kafka):
    streams = [Stream("a"), Stream("b")]
    flags = (*FLAGS, "--grid", "b=case14", "--workers", 1, "--partitions", 2)

    def send(count):
        for partition, stream in enumerate(streams):
            kafka.send(stream.take(count), partition=partition)

    first = kafka.serve(*flags, program=REAL).wait_until_ready()
    send(20)
    finish(kafka, *streams)
    second = kafka.serve(*flags, program=REAL)
    wait_for(lambda: send(20) or second.metric("verdicts_total"), "the second replica to work")
    wait_for(lambda: len(first.partitions()) == len(second.partitions()) == 1, "a partition each")
    moved = streams[second.partitions()[0]].grid
    wait_for(lambda: first.metric("feasible", grid=moved) is None, "the old replica to drop the moved grid's gauges")

    (partition,) = second.partitions()
    with frozen_midway(kafka, second, streams[partition], partition):
        second.kill()
    send(20)
    finish(kafka, *streams)
    assert first.partitions() == [0, 1]
