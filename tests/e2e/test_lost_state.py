"""The real engine on Apache Kafka: a state is kept where that can be done, and is not vouched for where it was lost."""

import os
import signal
import time

import pytest

from testbed.deployment import REAL, wait_for
from tests.support.streams import START
from tests.support.valley import CASE, DAM_BACK, DAM_OUT, EVERYTHING, alerts, ask, at, flags, load


def serve(kafka, *more, case=CASE):
    return kafka.serve(*flags(case), *more, program=REAL).wait_until_ready()


def test_outage_outlasts_a_rolling_update_to_an_edited_case_and_back(kafka, tmp_path):
    edited = tmp_path / "edited.m"
    edited.write_text(CASE.read_text().replace("0.08\t45\t300", "0.08\t47\t300"))
    old = serve(kafka)
    assert ask(kafka, at(0, **DAM_OUT))["verdict"] != "feasible"

    new = serve(kafka, case=edited)
    old.stop()
    verdict = ask(kafka, load(1, 61, bus=3))
    assert (verdict["operating_point"]["gen"], verdict["caveats"]) == ([1], [])
    assert new.logs("different case")
    new.stop()

    serve(kafka)
    verdict = ask(kafka, at(2, **DAM_BACK))
    assert (verdict["load_mw"], verdict["caveats"]) == (pytest.approx(151), [])
    assert alerts(kafka, "v-2") == [("v-0", "raised"), ("v-1", "updated"), ("v-2", "cleared")]


def test_lost_state_topic_gives_caveats_and_no_all_clear_until_a_full_update(kafka):
    first = serve(kafka)
    ask(kafka, at(0, **DAM_OUT))
    first.stop()
    kafka.delete("state")

    second = serve(kafka)
    assert second.metric("state_lost", grid="v", cause="snapshot_missing") == 1
    verdict = ask(kafka, load(1, 150))
    assert "snapshot is missing" in verdict["summary"]
    assert "2 generators, 5 branches" in verdict["caveats"][0]
    second.stop()

    third = serve(kafka)
    assert ask(kafka, load(2, 150))["caveats"]
    assert ask(kafka, at(3, **EVERYTHING))["caveats"] == []
    assert alerts(kafka, "v-3") == [("v-0", "raised"), ("v-3", "cleared")]
    assert not third.metric("state_lost")


def test_events_that_expire_unread_give_caveats_until_the_grid_is_reset(kafka):
    service = serve(kafka)
    ask(kafka, load(0, 61, bus=3))
    service.stop()
    kafka.send([at(1, **DAM_OUT)])
    kafka.expire()

    service = serve(kafka, "--queue-events", 1)
    assert service.metric("state_lost", grid="v", cause="events_expired") == 1
    assert "expired" in ask(kafka, load(2, 51, bus=4))["caveats"][0]
    assert kafka.run("reset", "v", "--keep-values").returncode == 0
    verdict = ask(kafka, load(3, 41, bus=5))
    assert (verdict["load_mw"], verdict["caveats"]) == (pytest.approx(153), [])

    # Again while the service runs, behind a partition that back-pressure has paused.
    (worker,) = service.worker_pids()
    os.kill(worker, signal.SIGSTOP)
    kafka.send([load(4, 62, bus=3)])
    wait_for(lambda: service.metric("queued_events"), "the partition to be paused")
    kafka.send([at(5, **DAM_OUT)])
    kafka.expire()
    os.kill(worker, signal.SIGCONT)
    verdict = ask(kafka, load(6, 52, bus=4))
    assert verdict["load_mw"] == pytest.approx(155) and "expired" in verdict["caveats"][0]

    assert kafka.run("reset", "v").returncode == 0
    verdict = ask(kafka, load(7, 42, bus=5))
    assert (verdict["load_mw"], verdict["caveats"]) == (pytest.approx(152), [])
    assert kafka.reader("rejected").read() == []


def test_loads_topic_that_is_made_again_skips_nothing_and_repeats_no_id(kafka):
    def send_and_await(totals):
        """With no ids, and with the same Kafka timestamps on every topic."""
        first = len(kafka.reader("verdicts").read())
        events = [{"grid": "v", "time": START + first + step, "total_p_mw": each} for step, each in enumerate(totals)]
        kafka.send(events, producer=kafka.producer(), timestamp=timestamp)
        verdicts = kafka.reader("verdicts").wait_for_count(first + len(totals))[first:]
        assert [verdict["load_mw"] for verdict in verdicts] == pytest.approx(totals)
        return verdicts

    timestamp = int(1000 * time.time())
    service = serve(kafka)
    send_and_await([150, 151, 152, 153, 154])
    kafka.delete("loads")
    wait_for(lambda: "a topic is missing" in service.get("/readyz")[1], "/readyz to say so")
    kafka.create("loads")
    verdicts = send_and_await([230, 231, 140, 141, 142, 143, 144, 145])
    assert [verdict["verdict"] == "feasible" for verdict in verdicts] == 2 * [False] + 6 * [True]
    assert verdicts[0]["caveats"] == [], "the old topic was read to its end"
    service.stop()

    kafka.delete("loads")
    kafka.create("loads")
    service = serve(kafka)
    assert "topic was replaced" in send_and_await([160, 161])[0]["caveats"][0]
    assert len({verdict["event_id"] for verdict in kafka.reader("verdicts").messages}) == 15


def test_open_transaction_counts_as_lag_and_its_expired_marker_as_no_loss(kafka):
    service = serve(kafka)
    producer = kafka.producer(**{"transactional.id": kafka.prefix})
    producer.init_transactions()
    producer.begin_transaction()
    kafka.send([load(0, 150), load(1, 151)], producer=producer)
    wait_for(lambda: service.metric("consumer_lag") == 2, "the lag to count them")
    producer.commit_transaction()
    wait_for(lambda: kafka.committed() == 3, "a commit past the marker")
    service.stop()
    kafka.expire()

    service = serve(kafka)
    assert ask(kafka, load(2, 152))["caveats"] == []
    assert service.logs("expired") == []


def test_new_group_can_start_from_the_latest_event_and_then_misses_none(kafka):
    kafka.create("loads")
    kafka.send([load(0, 150)])
    kafka.serve(*flags(), "--start-from", "latest").wait_until_ready().stop()
    kafka.send([load(1, 151)])
    kafka.serve(*flags(), "--start-from", "latest")
    assert kafka.reader("verdicts").wait_for_count(1)[0]["event_id"] == "v-1"
