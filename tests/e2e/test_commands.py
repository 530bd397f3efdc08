"""`serve`, `publish`, `watch` and `demo` as a user runs them. These also run on the embedded broker."""

import json
import re
import socket
import subprocess
import time

import pytest

from testbed.deployment import PATIENCE_SECONDS, REAL, environment, wait_for
from tests.support.standin import OVERLOAD
from tests.support.streams import START, TOTAL_MW, event


def test_csv_goes_through_the_service_and_its_verdicts_verify(anywhere, tmp_path):
    loads = tmp_path / "loads.csv"
    verdicts = tmp_path / "verdicts.jsonl"
    loads.write_text("time,id,total_p_mw\n" + "".join(f"2024-01-01 00:{n:02},e{n},{250 + n}\n" for n in range(20)))
    unnamed = anywhere.run("publish", loads)
    assert unnamed.returncode == 2 and "--grid" in unnamed.stderr
    assert "Published 20 events" in anywhere.run("publish", loads, "--grid", "north").stderr

    service = anywhere.serve("--grid", "north=case14", program=REAL)  # a new group starts from the earliest event
    anywhere.reader("verdicts").wait_for_count(20)
    assert set(anywhere.reader("verdicts").keys) == {b"north"}
    assert service.stop() == 0

    verdicts.write_text(anywhere.run("watch", "--count", 20).stdout)
    seen = [json.loads(line) for line in verdicts.read_text().splitlines()]
    assert [(each["verdict"], each["load_mw"]) for each in seen] == [
        ("feasible", pytest.approx(250 + n)) for n in range(20)
    ]
    checked = subprocess.run([*REAL, "verify", "case14", loads, verdicts], capture_output=True, text=True)
    assert checked.returncode == 0, checked.stderr


def test_bad_events_are_published_counted_and_change_nothing(anywhere):
    service = anywhere.serve("--grid", "a=case14").wait_until_ready()
    half_good = event(0, 7, 10) | {"generators": [{"gen": 99, "in_service": False}]}
    bad = [half_good, event(1, 7, 10) | {"time": time.time() + 86400}, b"{broken", None]
    anywhere.send(bad, key="a", partition=0)
    anywhere.send(
        [event(2, 7, 10, grid="<b>\x1b"), b"\xff\xfe", json.dumps({"time": START, "total_p_mw": 1})], partition=0
    )
    anywhere.send([json.dumps({"time": START, "loads": [{"bus": 8, "p_mw": 5}]})], key="a", partition=0)

    (verdict,) = anywhere.reader("verdicts").wait_for_count(1)
    assert verdict["load_mw"] == pytest.approx(TOTAL_MW + 5)
    assert verdict["event_id"] == f"{anywhere.topic('loads')}:0:7"
    rejections = sorted(anywhere.reader("rejected").wait_for_count(7), key=lambda rejection: rejection["source"])
    assert [rejection["reason"] for rejection in rejections] == [
        *("unknown_row", "future_time", "malformed", "empty"),
        *("unknown_grid", "malformed", "unknown_grid"),
    ]
    assert rejections[2]["payload"] == "{broken"
    wait_for(lambda: service.metric("rejected_events_total") == 7, "the count")
    assert "<b>" not in service.get("/metrics")[1]
    assert len(anywhere.run("watch", "--topic", "rejected", "--no-follow").stdout.splitlines()) == 7


def test_metrics_follow_the_verdicts_and_pass_promtool(anywhere, promtool):
    service = anywhere.serve("--grid", "a=case14", "--grid", "b=case14", "--workers", 1).wait_until_ready()
    anywhere.send([event(0, 7, 10), event(0, 1, OVERLOAD, grid="b")])
    wait_for(lambda: service.metric("verdicts_total") == 2 and service.metric("consumer_lag") == 0, "both verdicts")

    assert service.metric("load_megawatts", grid="a") == pytest.approx(TOTAL_MW + 10)
    assert [service.metric("feasible", grid=grid) for grid in "ab"] == [1, 0]
    assert [service.metric("redispatch_needed", grid=grid) for grid in "ab"] == [0, 1]
    assert [service.metric("slack", grid="b", bound=bound) for bound in ("lower", "upper")] == [0.25, 0.3]
    # The stand-in found 51 MW up and 20 MW down when the load was 1 MW lower.
    assert [service.metric("headroom_megawatts", direction=way) for way in ("up", "down")] == pytest.approx([50, 21])
    assert service.metric("suggested_megawatts", grid="b", limit="p_max") == 30
    assert service.metric("shadow_price", grid="a", limit="rate", id="7") == 12.5
    assert service.metric("assessment_seconds_count", grid="a", path="cold") == 1
    assert service.metric("last_verdict_timestamp_seconds", grid="a") == pytest.approx(time.time(), abs=600)
    assert service.wait_for_log("starting up")["metrics"].startswith("http://127.0.0.1:")
    checked = subprocess.run(
        [promtool, "check", "metrics"], input=service.get("/metrics")[1], text=True, capture_output=True
    )
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")


def test_publish_sends_the_good_lines_and_names_the_bad_one(anywhere):
    done = anywhere.run("publish", "-", input=f"{json.dumps(event(0, 7, 1))}\n{{oops\n{json.dumps(event(1, 7, 2))}\n")
    assert done.returncode == 1 and "line 2" in done.stderr
    assert [each["id"] for each in anywhere.reader("loads").wait_for_count(2)] == ["a-0", "a-1"]


def test_feed_only_sends_a_day_that_the_usual_topics_take(anywhere):
    assert anywhere.run("demo", "--feed-only", "--days", 1, "--interval", 0).returncode == 0
    events = anywhere.reader("loads").wait_for_count(288)
    assert {each["grid"] for each in events} == {"demo"}
    assert max(each["total_p_mw"] for each in events) > 3405, (
        "the peak must be more than the 24-bus system's units give"
    )


def test_demo_goes_into_overload_and_back_and_ends_by_itself(tmp_path):
    command = [*REAL, "demo", "--interval", "0.01", "--metrics-port", "0"]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=tmp_path, env=environment(), timeout=PATIENCE_SECONDS
    )
    assert done.returncode == 0, done.stderr
    outcomes = re.findall(r"^\d\d:\d\d +[\d,]+ MW +(\w+)", done.stdout, re.MULTILINE)
    assert outcomes[0] == outcomes[-1] == "feasible" and set(outcomes) > {"feasible"}
    assert "288 verdicts" in done.stdout and "/metrics" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["publish", "-"], "cannot publish to 127.0.0.1"),
        (["watch"], "cannot read"),
        (["serve"], "at least one grid"),
        (["serve", "--grid", "a=missing.m"], "grid 'a'"),
        (["serve", "--grid", "a=case14", "--metrics-port", "TAKEN"], "--metrics-port"),
    ],
)
def test_what_cannot_be_done_exits_2_with_the_cause(nowhere, arguments, complaint):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        arguments = [taken.getsockname()[1] if each == "TAKEN" else each for each in arguments]
        done = nowhere.run(*arguments, input=json.dumps(event(0, 7, 1)))
    assert done.returncode == 2
    assert complaint in done.stderr and "Traceback" not in done.stderr
