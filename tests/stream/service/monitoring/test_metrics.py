import re
import time

import msgspec
import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from gridverdict.models.contract.verdict import CONTRADICTION, Action, Operated, Readings
from gridverdict.stream.service.monitoring.metrics import Metrics
from gridverdict.stream.service.state.status import Status
from tests.support.files import ROOT
from tests.support.verdicts import made_up, reply_of, study, violated


@pytest.fixture
def metrics():
    return Metrics({"north": "fingerprint"})


def series(metrics, name):
    """A metric as Prometheus would read it: each value, by its labels other than the grid."""
    return {
        tuple(value for label, value in sorted(sample.labels.items()) if label != "grid"): sample.value
        for family in text_string_to_metric_families(generate_latest(metrics.registry).decode())
        for sample in family.samples
        if sample.name == f"gridverdict_{name}"
    }


def test_a_violation_and_its_redispatch_outlast_a_restart(metrics):
    metrics.status["north"] = msgspec.msgpack.decode(msgspec.msgpack.encode(Status.of(violated())), type=Status)
    assert series(metrics, "operated") == {("within_limits",): 0, ("violated",): 1, ("unsolved",): 0}
    assert series(metrics, "worst_violation") == {("rating", "branch 1 (<b>x</b>)", "rate", "MVA"): 12.5}
    assert series(metrics, "redispatch_megawatts") == {(): 40}
    assert series(metrics, "largest_move_megawatts") == {("up", "gen 2"): 20, ("down", "gen 1"): 20}
    assert series(metrics, "event_time_seconds") == {(): 1595203200}


def test_a_power_flow_that_was_not_found_has_no_count_of_violations(metrics):
    metrics.count("north", reply_of(made_up(operated=Operated("unsolved"))))
    assert series(metrics, "violations") == {}


def test_the_status_of_an_old_snapshot_is_read_and_claims_nothing_new(metrics):
    old = {"verdict": "infeasible", "judged_at": 5.0, "load_mw": 900.0, "actions": {"p_load": 1}}
    metrics.status["north"] = msgspec.convert(old, Status)
    assert series(metrics, "redispatch_needed") == {(): 1}
    assert not any(series(metrics, name) for name in ("operated", "violations", "stale_readings", "event_time_seconds"))


def test_a_name_stays_one_short_line_of_text_in_a_label(metrics):
    action = Action("p_load", 5, 90, 60, "MW", 'a"} 1\nfake{x="\\' + 500 * "z")
    metrics.count("north", reply_of(made_up(verdict="infeasible", actions=[action])))
    (((label, unit), size),) = series(metrics, "first_action").items()
    assert label.startswith('shed load at bus 5 (a"} 1 fake{x="\\zzz') and len(label) == 120
    assert (size, unit) == (30, "MW")


def test_ignored_values_and_contradictions_are_counted_in_every_verdict_of_a_reply(metrics):
    doubtful = made_up(verdict="undecided", reason=f"{CONTRADICTION}: why", readings=Readings(None, 0, 0, 3))
    metrics.count("north", reply_of(doubtful, made_up(readings=Readings("2020-07-20T00:00:00Z", 2, 4, 1))))
    names = "ignored_values_total", "contradictions_total", "stale_readings", "never_read_loads"
    assert [series(metrics, name)[()] for name in names] == [4, 1, 2, 4]


def test_a_study_is_shown_until_its_grid_moves_away(metrics):
    metrics.studied("north", msgspec.json.encode(study()))
    assert series(metrics, "contingencies") == {("secure",): 170, ("violated",): 5, ("islanding",): 9, ("unsolved",): 2}
    assert series(metrics, "contingency_worst") == {("=tower <b>7</b>", "violated"): 1}
    assert series(metrics, "contingencies_incurable") == {(): 1}
    metrics.forget_grids()
    assert series(metrics, "contingencies") == {}


def test_undelivered_output_ages_with_no_help_from_the_event_loop(metrics):
    assert series(metrics, "undelivered_seconds") == {(): 0}
    metrics.undelivered_since = time.time() - 40
    assert series(metrics, "undelivered_seconds")[()] >= 40


def test_the_manual_lists_every_metric(metrics):
    served = set(re.findall(r"^# TYPE gridverdict_(\w+)", generate_latest(metrics.registry).decode(), re.MULTILINE))
    assert served == set(re.findall(r"^\| `(\w+)` \|", (ROOT / "docs" / "metrics.md").read_text(), re.MULTILINE))
