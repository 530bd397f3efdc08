"""Power flows, redispatch, start-ups and contingency studies, through both checkers."""

import copy
import json

import msgspec
import pytest

import gridverdict
from gridverdict.models.certify.audit import Auditor
from gridverdict.models.contract.update import Update
from gridverdict.models.contract.verdict import Verdict
from gridverdict.models.grid.state import GridState
from gridverdict.models.readers.case import read_case
from gridverdict.stream.cli.verify import second_checker
from gridverdict.stream.messages.outgoing import encode
from tests.stream.verify.quirky import CASE, replayed, verified

UPDATES = [
    {"generators": [{"gen": 1, "p_mw": 160, "vm_pu": 1.04}, {"gen": 5, "startable": True}]},
    {"branches": [{"branch": 3, "rate_mva": 122}], "dclines": [{"dcline": 1, "p_mw": 9}]},
    {"total_p_mw": 330, "branches": [{"branch": 3, "rate_mva": 140}]},
]
EVENTS = [{"time": time, **update} for time, update in enumerate(UPDATES)]
SAFE, OVERLOADED, SHORT = range(3)


@pytest.fixture(scope="module")
def honest():
    options = {"headroom": False, "ramp_minutes": 20, "contingencies": "all", "all_outcomes": True, "cures": 12}
    verdicts = [json.loads(encode(each)) for each in gridverdict.replay(CASE, EVENTS, **options)]
    assert [each["operated"]["status"] for each in verdicts] == ["within_limits", "violated", "unsolved"]
    assert [each["verdict"] for each in verdicts] == ["feasible", "feasible", "infeasible"]
    assert verdicts[SHORT]["start_up"]["gens"] == [5]
    assert "ramps" in verdicts[SHORT]["proof"]
    return verdicts


def faults(verdict, place, *more):
    """Those that each checker finds on its own."""
    grid = read_case(CASE)
    second = second_checker(CASE)
    states = GridState(grid), second.new_state()
    for time, update in enumerate([*UPDATES[: place + 1], *more]):
        for state in states:
            state.apply(msgspec.convert(update, Update), time)
    typed = msgspec.convert(verdict, Verdict)
    return " ".join(Auditor(grid).faults(states[0].scenario, typed)), " ".join(second.faults(states[1], typed))


def outcome(verdict, status, cure=None):
    outcomes = (each for each in verdict["security"]["outcomes"] if each["status"] == status)
    return next(each for each in outcomes if cure is None or (each["cure"] or {}).get("verdict") == cure)


def test_honest_verdicts_hold_in_both(honest):
    assert [faults(verdict, place) for place, verdict in enumerate(honest)] == 3 * [("", "")]


def hide_violations(flow, status):
    flow.update(status=status, violations=[])


def add(holder, name, amount):
    holder[name] += amount


# What the first checker says, what the second says if it checks that, the verdict, and the forgery.
FORGERIES = [
    ("does not list", "not listed", OVERLOADED, lambda v: hide_violations(v["operated"], "within_limits")),
    ("not as listed", "another value", OVERLOADED, lambda v: add(v["operated"]["violations"][0], "value", -1)),
    ("pickup_mw", "", SAFE, lambda v: add(v["operated"], "pickup_mw", 1)),
    ("alpha", "", SAFE, lambda v: v["operated"]["certificate"].update(alpha=-1.0)),
    ("moves do not say", "", OVERLOADED, lambda v: v["redispatch"]["moves"].pop()),
    ("moves do not say", "", OVERLOADED, lambda v: add(v["redispatch"]["moves"][0], "to_mw", 0.01)),
    ("total_mw", "", OVERLOADED, lambda v: add(v["redispatch"], "total_mw", -1)),
    ("cost_change", "", OVERLOADED, lambda v: add(v["redispatch"], "cost_change", 1)),
    ("set-points do not", "", SAFE, lambda v: v["redispatch"].update(setpoints=[{"bus": 1, "from_pu": 1, "to_pu": 1}])),
    ("lacks", "", OVERLOADED, lambda v: v.update(redispatch=None)),
    ("not give", "", OVERLOADED, lambda v: v.update(objective="cost", operated=None, redispatch=None)),
    ("its proof", "its proof", SHORT, lambda v: v.update(ramp_minutes=200)),
    ("no startable", "cannot be started", SHORT, lambda v: v["start_up"].update(gens=[2, 5])),
    ("start_up:", "start_up:", SHORT, lambda v: add(v["start_up"]["operating_point"]["p_mw"], -1, 0.1)),
    ("security:", "not listed", SAFE, lambda v: hide_violations(outcome(v, "violated"), "secure")),
    ("lost_load_mw", "load that is lost", SAFE, lambda v: add(outcome(v, "islanding"), "lost_load_mw", -1)),
    ("cure of", "cure of", SAFE, lambda v: add(outcome(v, "violated", "infeasible")["cure"]["slack"], "lower", 1e4)),
    ("cure of", "cure of", SAFE, lambda v: outcome(v, "violated", "infeasible")["cure"].update(verdict="feasible")),
    ("moves do not say", "", SAFE, lambda v: outcome(v, "violated", "infeasible")["cure"]["moves"].pop()),
]


@pytest.mark.parametrize(("first", "second", "place", "forge"), FORGERIES, ids=[each[0] for each in FORGERIES])
def test_forgery_is_refused(honest, first, second, place, forge):
    verdict = copy.deepcopy(honest[place])
    if place != SAFE:
        verdict["security"] = None
    forge(verdict)
    of_first, of_second = faults(verdict, place)
    assert first in of_first
    assert second in of_second if second else not of_second


@pytest.mark.parametrize(
    ("update", "fault"),
    [
        ({"generators": [{"gen": 2, "p_mw": 90.01}]}, "do not share the slack"),
        ({"generators": [{"gen": 3, "p_mw": -10.01}]}, "off its schedule"),
        ({"generators": [{"gen": 1, "vm_pu": 1.0401}]}, "rule of voltage control"),
        ({"generators": [{"gen": 1, "vm_pu": 1.0399}]}, "rule of voltage control"),
        ({"dclines": [{"dcline": 1, "p_mw": 11.01}]}, "off its set-point"),
    ],
)
def test_power_flow_at_other_set_points_is_refused(honest, update, fault):
    of_first, of_second = faults(honest[SAFE] | {"security": None}, SAFE, update)
    assert "operated:" in of_first
    assert fault in of_second


def test_studies_saved_from_their_own_topic_are_checked_against_their_verdicts(run):
    verdicts = replayed(run, [{"time": 0, "total_p_mw": 220}, *EVENTS[1:2]], "--contingencies", "branches")
    studies = [verdict.pop("security") for verdict in verdicts]
    result = verified(run, [*studies, *verdicts], "--independent")
    assert "(2 feasible) and 2 contingency studies: all hold, by both checkers" in result.out
    assert "security's counts" in result.out
    assert "the verdict for its event is not among these" in verified(run, studies, "--partial").out
    cure = next(each["cure"] for each in studies[0]["outcomes"] if each["cure"]["proof"])
    cure["slack"] |= {"lower": 1e6, "upper": None}
    assert "line 1 (study, event event-1): cure of" in verified(run, [*studies, *verdicts]).out
