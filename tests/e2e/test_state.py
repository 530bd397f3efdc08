"""What a restart keeps, and what it must not."""

import json
import signal

import pytest
from confluent_kafka.admin import ConfigResource

from testbed.deployment import wait_for
from tests.support.standin import OVERLOAD
from tests.support.streams import TOTAL_MW, Stream, event


def test_clean_restart_repeats_nothing_and_keeps_values_times_and_the_alert(kafka):
    first = kafka.serve("--grid", "a=case14", "--checkpoint-seconds", 3600).wait_until_ready()
    kafka.send([event(10, 7, 10), event(11, 1, OVERLOAD)])
    kafka.reader("verdicts").wait_for_count(2)
    assert first.stop() == 0
    assert kafka.committed() == 2

    second = kafka.serve("--grid", "a=case14").wait_until_ready()
    assert second.metric("redispatch_needed", grid="a") == 1
    kafka.send([event(5, 7, 99), event(12, 1, 0)])  # the first is late
    verdicts = kafka.reader("verdicts").wait_for_count(4)
    assert [verdict["event_id"] for verdict in verdicts] == ["a-10", "a-11", "a-5", "a-12"]
    assert verdicts[-1]["load_mw"] == pytest.approx(TOTAL_MW + 10)
    assert verdicts[-1]["summary"] == "Stand-in verdict 4.", "the warm start was lost"
    alerts = kafka.reader("redispatch").wait_for_count(3)
    assert [alert["verdict"] for alert in alerts] == ["infeasible", "infeasible", "feasible"]

    (config,) = kafka.admin.describe_configs([ConfigResource("topic", kafka.topic("state"))]).values()
    assert config.result()["cleanup.policy"].value == "compact"


def test_grid_on_two_partitions_is_reported_and_never_judged_on_half_its_events(kafka):
    flags = ("--grid", "a=case14", "--partitions", 2)
    first = kafka.serve(*flags).wait_until_ready()
    kafka.send([event(0, 7, 10)], partition=0)
    kafka.reader("verdicts").wait_for_count(1)
    assert first.metric("last_split_timestamp_seconds") is None
    kafka.send([event(1, 8, 5)], partition=1)
    assert kafka.reader("verdicts").wait_for_id("a-1")["load_mw"] == pytest.approx(TOTAL_MW + 15)
    assert first.logs("several partitions")[0]["partitions"] == [0, 1]
    assert first.metric("last_split_timestamp_seconds", grid="a")

    second = kafka.serve(*flags).wait_until_ready()
    wait_for(lambda: len(first.partitions()) == len(second.partitions()) == 1, "a partition each")
    kafka.send([event(2, 7, 20)], partition=0)
    assert kafka.reader("rejected").wait_for_id("a-2")["reason"] == "split_grid"
    kafka.send([event(3, 8, 6)], partition=1)
    assert kafka.reader("verdicts").wait_for_id("a-3")["load_mw"] == pytest.approx(TOTAL_MW + 16)


def write_chain(path, buses):
    rows = {
        "bus": [
            f"{bus} {3 if bus == 1 else 1} {int(bus > 1)} 0 0 0 1 1 0 220 1 1.1 0.9" for bus in range(1, buses + 1)
        ],
        "gen": ["1 0 0 9000 -9000 1 100 1 20000 0"],
        "branch": [f"{bus} {bus + 1} 0.001 0.01 0 0 0 0 0 0 1 -360 360" for bus in range(1, buses)],
        "gencost": ["2 0 0 2 10 0"],
    }
    tables = "".join(f"mpc.{name} = [\n" + ";\n".join(table) + ";\n];\n" for name, table in rows.items())
    path.write_text(f"function mpc = chain\nmpc.version = '2';\nmpc.baseMVA = 100;\n{tables}")
    return path


def test_ten_thousand_buses_get_through_topics_with_default_size_limits(kafka, tmp_path):
    for kind in ("loads", "verdicts", "overflow"):
        kafka.create(kind)
    kafka.create("state", cleanup_policy="compact")
    flags = ("--grid", f"a={write_chain(tmp_path / 'chain.m', 10_000)}")
    everywhere = event(0, 2, 0) | {"loads": [{"bus": bus, "p_mw": 0.5} for bus in range(2, 10_001)]}
    first = kafka.serve(*flags)
    kafka.send([everywhere, event(1, 1, OVERLOAD)])

    usual, huge = kafka.reader("verdicts").wait_for_count(2)[:2]
    assert len(usual["operating_point"]["vm_pu"]) == 10_000 and "overflow" not in usual
    assert huge["verdict"] == "infeasible" and huge["overflow"]["fields"] == ["proof"]
    whole = kafka.run("watch", "--count", 2).stdout.splitlines()[1]
    assert len(whole) > 3_000_000 and len(json.loads(whole)["proof"]["multipliers"]) == 130_000
    first.stop()

    kafka.serve(*flags)
    kafka.send([event(2, 1, 0)])
    verdict = kafka.reader("verdicts").wait_for_id("a-2")
    assert verdict["load_mw"] == pytest.approx(9999 * 0.5)
    assert verdict["summary"] == "Stand-in verdict 3.", "the warm start of 3 MB was lost"


def test_replica_that_wakes_after_losing_its_partitions_spoils_nothing(kafka):
    stream = Stream()
    frozen = kafka.serve("--grid", "a=case14").wait_until_ready()
    kafka.send(stream.take(3000))
    kafka.reader("verdicts").wait_for_count(100)
    frozen.process.send_signal(signal.SIGSTOP)
    successor = kafka.serve("--grid", "a=case14")
    kafka.send(stream.take(50))
    wait_for(lambda: kafka.committed() == 3050, "the successor's checkpoint")

    frozen.process.send_signal(signal.SIGCONT)
    wait_for(lambda: len(frozen.logs("partitions assigned")) > 1, "it to rejoin")
    successor.stop()
    kafka.send(stream.take(50))
    kafka.reader("verdicts").wait_for_id(stream.last_id)
    stream.check(kafka.reader("verdicts").messages)
