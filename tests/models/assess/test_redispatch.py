from dataclasses import replace

import numpy as np
import pytest

import gridverdict
from gridverdict.models.certify.audit import Auditor
from gridverdict.models.contract.policy import policy_from_dict
from gridverdict.models.readers.case import read_case
from testbed.ipopt import PolarIpopt
from testbed.pglib import merit_order
from tests.support.files import DEPLOY
from tests.support.grids import assessor, changed, pglib, scaled

THREE_BUS = DEPLOY / "examples" / "three-bus.m"


def moves(verdict):
    return {move.gen: move.to_mw - move.from_mw for move in verdict.redispatch.moves}


def dispatched(scenario, **arrays):
    return replace(scenario, dispatch=replace(scenario.dispatch, received=True, **arrays))


def event(*generators, **others):
    return {"time": 1, "generators": [{"gen": 1, "p_mw": 200}, *generators], **others}


def replayed(*events, **options):
    return list(gridverdict.replay(THREE_BUS, events, headroom=False, **options))


# The line from 1 to 3 carries (2·P1 + P2)/3, which gives the figures below on paper.
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, {1: -25, 3: 25}),
        ({"ramp_minutes": 10}, {1: -40, 2: 30, 3: 10}),
        ({"policy": {"redispatch": {"elements": [{"id": 3, "fixed": True}]}}}, {1: -50, 2: 50}),
        ({"policy": {"redispatch": {"elements": [{"id": "3:1", "up_price": 4}]}}}, {1: -50, 2: 50}),
        ({"policy": {"redispatch": {"elements": [{"id": 1, "down_price": 9}]}}}, {2: -50, 3: 50}),
        ({"norm": "l2"}, {1: -25, 3: 25}),
        ({"norm": "linf"}, {1: -25, 3: 25}),
    ],
    ids=["plain", "ramp", "fixed", "up price", "down price", "l2", "linf"],
)
def test_the_worked_example(options, expected):
    verdict = gridverdict.solve(THREE_BUS, objective="redispatch", headroom=False, **options)
    [violation] = verdict.operated.violations
    assert (violation.limit, violation.id, violation.value) == ("rate", 3, pytest.approx(500 / 3, abs=0.02))
    assert verdict.verdict == "feasible"
    large = {gen: move for gen, move in moves(verdict).items() if abs(move) > 0.1}
    assert large == pytest.approx(expected, abs=0.1)
    assert verdict.redispatch.total_mw == pytest.approx(sum(map(abs, expected.values())), abs=0.2)
    cost = sum(move * (20, 30, 60)[gen - 1] for gen, move in expected.items())
    assert verdict.redispatch.cost_change == pytest.approx(cost, abs=3)
    assert verdict.redispatch.setpoints == []


def test_the_summary_leads_with_what_to_do():
    assert gridverdict.solve(THREE_BUS, objective="redispatch", headroom=False).summary == (
        "Raise gen 3 by 25.0 MW and lower gen 1 by 25.0 MW: as operated, branch 3 is at 166.7 MVA against a rating "
        "of 150.0."
    )


def test_the_objective_is_cost_until_an_output_is_received():
    before, after, later = replayed({"time": 0, "total_p_mw": 300}, event(), {"time": 2, "total_p_mw": 300})
    assert (before.objective, before.operated, before.redispatch) == ("cost", None, None)
    assert before.operating_point.p_mw == pytest.approx([150, 150, 0], abs=0.1)
    assert [moves(after), moves(later)] == [pytest.approx({1: -25, 3: 25}, abs=0.05)] * 2
    [kept] = replayed(event(), objective="cost")
    assert (kept.operated.status, kept.redispatch) == ("violated", None)
    assert kept.cost == pytest.approx(before.cost)
    assert "but as operated, branch 3 is at 166.7 MVA" in kept.summary


def test_within_limits_nothing_moves_and_the_two_points_are_the_same():
    [verdict] = replayed({"time": 1, "generators": [{"gen": 1, "p_mw": 100}, {"gen": 2, "p_mw": 200}]})
    assert (verdict.verdict, verdict.operated.status) == ("feasible", "within_limits")
    assert verdict.operating_point == verdict.operated.operating_point
    assert (verdict.redispatch.total_mw, verdict.redispatch.moves, verdict.redispatch.setpoints) == (0, [], [])
    assert verdict.cost == pytest.approx(100 * 20 + 200 * 30)


def test_a_set_point_above_its_limit_moves_only_as_far_as_it_must_and_no_other_does():
    grid = read_case(THREE_BUS)
    scenario = changed(grid.scenario, v_min=dict.fromkeys(range(3), 0.95), v_max={0: 1.05, 1: 1.001, 2: 1.05})
    verdict = assessor(grid).assess(dispatched(scenario, p=np.array([1.0, 2, 0]), vm=np.array([1, 1.003, 1])))
    assert [(each.limit, each.id) for each in verdict.operated.violations] == [("v_max", 2)]
    assert verdict.redispatch.moves == []
    [only] = verdict.redispatch.setpoints
    assert (only.bus, only.from_pu, only.to_pu) == pytest.approx((2, 1.003, 1.001), abs=2e-5)


def test_a_fixed_unit_moves_where_nothing_else_will_do_as_the_verdict_is_about_any_dispatch():
    policy = {"base": "operator", "redispatch": {"elements": [{"id": 1, "fixed": True}, {"id": 2, "fixed": True}]}}
    [verdict] = replayed(event(), policy=policy)
    assert verdict.verdict == "feasible"
    assert moves(verdict) == pytest.approx({1: -25, 3: 25}, abs=0.1)
    assert "the policy fixes gen 1" in verdict.summary


def test_a_ramp_that_is_too_slow_is_proved_so_and_named():
    # In a minute the units rise by 10 + 10 + 1 MW, which is 9 MW short of the new load.
    heavier = event(total_p_mw=330, branches=[{"branch": 3, "rate_mva": 250}])
    [verdict] = replayed(heavier, ramp_minutes=1)
    assert verdict.verdict == "infeasible"
    assert {action.limit for action in verdict.actions} == {"ramp_up"}
    assert verdict.slack.upper == pytest.approx(0.09, abs=1e-4)
    assert 0.9 * verdict.slack.upper < verdict.slack.lower


def test_an_idle_unit_is_started_only_if_it_is_startable():
    off = ({"gen": 2, "p_max_mw": 0}, {"gen": 3, "in_service": False})
    without, verdict = replayed(event(*off), {"time": 2, "generators": [{"gen": 3, "startable": True}]})
    assert without.actions and without.start_up is None
    assert verdict.actions and (verdict.start_up.gens, verdict.start_up.actions) == ([3], [])
    assert verdict.start_up.operating_point.p_mw == pytest.approx([225, 0, 75], abs=0.1)
    assert verdict.summary.startswith("Start gen 3: ")


def test_a_long_suggestion_keeps_only_the_actions_that_save_much_shedding():
    grid = pglib("case118_ieee")
    heavy = scaled(grid, 1.75)
    least = assessor(grid).assess(heavy)
    scenario = dispatched(heavy, p=merit_order(grid, heavy.p_load.sum()))
    verdict = assessor(grid).assess(scenario)
    assert len(verdict.actions) < 0.6 * len(least.actions)
    assert least.slack.upper < verdict.slack.upper
    assert Auditor(grid).faults(scenario, verdict) == []


@pytest.mark.parametrize("name", ["case30_ieee", "case39_epri", "case57_ieee", "case118_ieee"])
@pytest.mark.parametrize("fast_path", [True, False])
def test_the_redispatch_of_a_merit_order_is_within_a_percent_of_an_independent_models(name, fast_path):
    grid = pglib(name)
    tracking = assessor(grid, fast_path=fast_path)
    peer = PolarIpopt(grid, redispatch=True)
    for share in (0.98, 1.0):
        scenario = scaled(grid, share)
        scenario = dispatched(scenario, p=merit_order(grid, scenario.p_load.sum()))
        verdict = tracking.assess(scenario)
        operated = verdict.operated.operating_point
        origin = np.array(operated.p_mw) / grid.base_mva if operated else scenario.dispatch.p
        assert verdict.operated.status != "within_limits"
        least = peer.solve(dispatched(scenario, p=origin)).value
        assert verdict.redispatch.total_mw == pytest.approx(least, rel=0.01, abs=0.05)
    assert (verdict.path == "fast") == fast_path


def test_a_saved_warm_start_of_a_redispatch_makes_the_first_event_fast():
    grid = read_case(THREE_BUS)
    first = assessor(grid)
    second = assessor(grid)
    first.assess(dispatched(grid.scenario))
    second.resume(first.warm_start())
    assert second.assess(dispatched(scaled(grid, 1.01))).path == "fast"


def test_a_policy_names_elements_by_key_and_a_wrong_one_at_the_start():
    grid = read_case(THREE_BUS)
    verdict = assessor(grid, policy=policy_from_dict({"rate": {"elements": [{"id": "1:3:1"}]}})).assess(
        changed(grid.scenario, p_max={1: 0, 2: 0})
    )
    assert [(action.limit, action.id, round(action.to)) for action in verdict.actions] == [("rate", 3, 200)]
    with pytest.raises(gridverdict.InputError, match=r"redispatch.elements.* 'west', which three-bus does not have"):
        assessor(grid, policy=policy_from_dict({"redispatch": {"elements": [{"id": "west"}]}}))
