import json
import time

import pytest

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.policy import PAPER
from gridverdict.models.contract.verdict import OperatingPoint, Slack, Verdict
from gridverdict.models.readers.case import read_case
from gridverdict.stream.messages.outgoing import MAX_PAYLOAD_BYTES, Move, Rejection, encode
from gridverdict.stream.runtime.alerts import Alerter
from gridverdict.stream.runtime.engine import Engine

GRID = read_case("case9")
OPTIONS = Options(headroom=False)


def event(time=1595203500, **fields):
    return json.dumps({"time": time, **fields}).encode()


def test_verdict_carries_its_events_labels_and_covers_those_not_judged():
    engine = Engine("north", GRID, OPTIONS)
    engine.apply(event(id=7, total_p_mw=630), "here:0")
    engine.apply(event(loads=[{"bus": 5, "p_mw": 90}]), "here:1")
    engine.apply(event(loads=[{"bus": 7, "p_mw": 100}], meta={"shift": "b"}), "here:2")
    verdict = engine.judge()
    assert (verdict.grid, verdict.event_id, verdict.covers) == ("north", "here:2", ["7", "here:1"])
    assert (verdict.time, verdict.meta) == ("2020-07-20T00:05:00Z", {"shift": "b"})
    assert verdict.load_mw == pytest.approx(90 + 100 + 250)
    engine.apply(event(total_p_mw=440), "here:3")
    assert engine.judge().covers == []


def test_first_applied_event_names_the_grid_and_others_are_rejected():
    engine = Engine(None, GRID, OPTIONS)
    with pytest.raises(RejectedEvent):
        engine.apply(event(grid="south", loads=[{"bus": 99, "p_mw": 1}]), "0")
    engine.apply(event(grid="north", total_p_mw=300), "1")
    with pytest.raises(RejectedEvent, match="'south' is not 'north'") as caught:
        engine.apply(event(grid="south", total_p_mw=300), "2")
    assert caught.value.reason == "unknown_grid"


def test_time_far_ahead_is_rejected_only_where_asked():
    ahead = event(time.time() + 86400, total_p_mw=300)
    assert Engine("north", GRID, OPTIONS).apply(ahead, "0") == "0"
    engine = Engine("north", GRID, OPTIONS, max_ahead_seconds=3600)
    with pytest.raises(RejectedEvent) as caught:
        engine.apply(ahead, "0")
    assert caught.value.reason == "future_time"
    assert engine.snapshot() == {}


def test_giving_up_builds_no_assessor_and_keeps_the_event_applied(monkeypatch):
    engine = Engine("north", GRID, Options(policy=PAPER, norm="l2"))
    monkeypatch.setattr(engine, "prepare", None)
    engine.apply(event(id="bad", total_p_mw=400), "0")
    verdict = engine.give_up("the worker died three times")
    assert (verdict.verdict, verdict.reason, verdict.event_id) == ("undecided", "the worker died three times", "bad")
    assert verdict.slack == Slack("l2", 0.0, None, "paper")
    assert engine.snapshot()["state.p_load"].sum() == pytest.approx(4.0)


def test_restored_engine_goes_on_from_the_same_state_without_a_cold_start():
    unbroken = Engine("north", GRID, OPTIONS)
    restored = Engine("north", GRID, OPTIONS)
    unbroken.apply(event(200, loads=[{"bus": 5, "p_mw": 120}], generators=[{"gen": 2, "p_max_mw": 100}]), "0")
    assert unbroken.judge().path == "cold"
    restored.restore(unbroken.snapshot())
    assert restored.snapshot().keys() == unbroken.snapshot().keys()
    for engine in (unbroken, restored):
        engine.apply(event(100, total_p_mw=318.15), "1")
    expected = unbroken.judge()
    verdict = restored.judge()
    assert verdict.load_mw == pytest.approx(120 + 1.01 * 225)
    assert verdict.cost == pytest.approx(expected.cost, rel=1e-3)
    assert verdict.path != "cold"


def verdict_with(outcome, output):
    point = output and OperatingPoint([], [], [], [], list(output), list(output.values()), [])
    return Verdict(verdict=outcome, path="fast", summary="", load_mw=1, slack=Slack("l1", 0, 0), operating_point=point)


def test_alerts_cover_each_bad_verdict_and_one_all_clear_even_over_a_restart():
    sent = []
    saved = {}
    for outcome in ("feasible", "infeasible", "undecided", "feasible", "feasible"):
        alerter = Alerter()
        alerter.restore(saved)
        sent.append((message := alerter.message(verdict_with(outcome, {1: 5.0}))) and message.verdict)
        saved = alerter.snapshot()
    assert sent == [None, "infeasible", "undecided", "feasible", None]


def test_alert_lists_the_largest_moves_since_the_last_operating_point():
    alerter = Alerter()
    alerter.message(verdict_with("feasible", {1: 50.0, 2: 80.0, 3: 10.0, 4: 30.0}))
    assert alerter.message(verdict_with("undecided", None)).moves == []
    message = alerter.message(verdict_with("infeasible", {1: 60.0, 3: 10.01, 4: 5.0, 5: 40.0}))
    assert message.moves == [Move(2, 80, 0), Move(5, 0, 40), Move(4, 30, 5), Move(1, 50, 60)]
    assert not {"operating_point", "proof"} & json.loads(encode(message)).keys()


def test_rejection_keeps_the_id_and_cuts_the_payload():
    payload = event(id="scada-1", typo="x" * 10_000)
    rejection = Rejection.of(RejectedEvent("unknown_field", "no field"), "loads:0:5", payload, b"north")
    assert (rejection.grid, rejection.event_id, rejection.source) == ("north", "scada-1", "loads:0:5")
    assert (len(rejection.payload), rejection.payload_bytes) == (MAX_PAYLOAD_BYTES, len(payload))
