"""The real engine on Apache Kafka, with feeds as they really are: scans, wrong clocks, noise and junk."""

import base64
import time
from pathlib import Path

import pytest

from testbed.deployment import REAL, wait_for
from tests.support.streams import START
from tests.support.valley import CASE, alerts, ask, at, flags, load

TRACE = b"00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"  # the example of W3C Trace Context


def serve(kafka, *more):
    return kafka.serve(*flags(), *more, program=REAL).wait_until_ready()


def test_values_that_lose_to_a_reading_from_the_future_and_silent_meters_are_told(kafka):
    service = serve(kafka, "--stale-after", 100)
    now = int(time.time()) - START
    verdict = ask(kafka, load(now - 1, 50, bus=4), load(now + 300, 45, bus=3), load(now, 140, bus=3))
    assert verdict["load_mw"] == pytest.approx(135)
    assert [verdict["readings"][name] for name in ("ignored", "stale", "never_read")] == [1, 1, 1]
    assert "Ignored 1 value" in verdict["summary"]
    assert service.metric("ignored_values_total", grid="v") == 1


def test_load_transfer_in_one_scan_is_judged_whole_even_over_a_restart_and_a_short_queue(kafka):
    def scan(second, loads):
        return [load(second + step / 1000, p_mw, bus) for step, (bus, p_mw) in enumerate(loads)]

    kafka.create("loads")
    transfer = scan(10, [(4, 110), *(600 * [(5, 40)]), (3, 30)])  # after its first event, 250 MW would be too much
    kafka.send([*scan(0, [(3, 100), (4, 40), (5, 40)]), *transfer[:300]])
    first = serve(kafka, "--scan-seconds", 10, "--queue-events", 50, "--event-seconds", 1000)
    wait_for(lambda: kafka.committed() == 3, "a checkpoint that leaves out the open window")
    first.kill()

    kafka.send(transfer[300:])
    serve(kafka, "--scan-seconds", 1, "--queue-events", 50)
    kafka.reader("verdicts").wait_for_id(transfer[-1]["id"])  # only silence closes this window
    verdicts = kafka.reader("verdicts").messages
    assert [(each["verdict"], each["load_mw"]) for each in verdicts] == 2 * [("feasible", pytest.approx(180))]
    assert verdicts[1]["covers"] == [event["id"] for event in transfer[:-1]]
    assert kafka.reader("redispatch").read() == []


def test_load_at_the_edge_makes_one_alert_whose_clock_outlasts_a_restart(kafka):
    steady = ("--clear-after", 60, "--alert-above", 10)
    service = serve(kafka, *steady)
    totals = {0: 222, 1: 200, 2: 240, 3: 200, 4: 222, 5: 200, 30: 200}
    ask(kafka, *(load(second, p_mw) for second, p_mw in totals.items()))
    service.stop()
    service = serve(kafka, *steady)
    assert service.metric("alert_raised", grid="v") == 1
    ask(kafka, load(64, 200), load(65, 200))
    assert alerts(kafka, "v-65") == [("v-2", "raised"), ("v-4", "updated"), ("v-65", "cleared")]


def test_line_overloaded_as_operated_raises_an_alert_with_its_moves_and_its_trace(kafka):
    serve(kafka)
    schedule = [{"gen": 1, "p_mw": 132}, {"gen": 2, "p_mw": 20}]
    overload = at(0, generators=schedule, branches=[{"branch": 1, "rate_mva": 60}])
    kafka.send([overload], headers={"traceparent": TRACE})
    ask(
        kafka,
        at(1, branches=[{"branch": 1, "rate_mva": 130}], generators=[{"gen": 1, "p_mw": 72}, {"gen": 2, "p_mw": 79}]),
    )

    assert alerts(kafka, "v-1") == [("v-0", "raised"), ("v-1", "cleared")]
    alert = kafka.reader("redispatch").messages[0]
    assert (alert["verdict"], alert["operated"]["status"]) == ("feasible", "violated")
    assert ("rate", 1) in [(each["limit"], each["id"]) for each in alert["operated"]["violations"]]
    assert {move["gen"]: move["to_mw"] > move["from_mw"] for move in alert["redispatch"]["moves"]} == {
        1: False,
        2: True,
    }
    assert kafka.reader("verdicts").headers == kafka.reader("redispatch").headers == [{"traceparent": TRACE}, {}]


def test_huge_compressed_event_and_binary_junk_are_rejected_and_the_stream_goes_on(apache_kafka, kafka):
    service = serve(kafka)
    size = 300 * 2**20
    roomy = kafka.producer(**{"message.max.bytes": 10**9, "compression.type": "zstd"})
    kafka.send([b" " * size, b"\xff\xfe\x80junk"], key="v", producer=roomy)
    assert ask(kafka, load(0, 150))["verdict"] == "feasible"

    huge, junk = kafka.reader("rejected").wait_for_count(2)
    assert (huge["reason"], huge["payload_bytes"]) == ("too_large", size)
    assert base64.b64decode(junk["payload_base64"]) == b"\xff\xfe\x80junk"
    assert peak_bytes(service.process.pid) < size


def peak_bytes(pid):
    (line,) = (line for line in Path(f"/proc/{pid}/status").read_text().splitlines() if line.startswith("VmHWM"))
    return 1024 * int(line.split()[1])


def test_policy_that_names_a_missing_element_stops_the_start_and_each_grid_has_its_own(kafka, tmp_path):
    policy = tmp_path / "policy.toml"
    policy.write_text("[[p_max.elements]]\nid = 3\nallowed = false\n")
    grids = ("--grid", f"v={CASE}", "--grid", "nine=case9", "--no-headroom", "--workers", 1, "--metrics-port", 0)
    refused = kafka.run("serve", *grids, "--policy", policy)
    assert refused.returncode == 2 and "grid 'v'" in refused.stderr

    kafka.serve(*grids, "--policy", policy, "--grid-policy", "v=paper", program=REAL).wait_until_ready()
    assert ask(kafka, load(0, 150))["slack"]["policy"] == "paper"
    assert "p_max" in ask(kafka, load(1, 300) | {"grid": "nine"})["slack"]["policy"]
