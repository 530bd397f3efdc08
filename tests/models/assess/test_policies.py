import re
import tomllib
from pathlib import Path

import msgspec
import pytest

from gridverdict.models.acopf.actions import with_actions
from gridverdict.models.certify.audit import Auditor
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.policy import PAPER, policy_from_dict
from gridverdict.models.contract.verdict import Verdict
from gridverdict.models.readers.case import read_case
from tests.support.grids import afresh, assessor, changed, pglib, scaled
from tests.support.ring import ring

BOTH_PATHS = pytest.mark.parametrize("fast_path", [True, False])


def suggest(grid, scenario, fast_path=True, **options):
    verdict = assessor(grid, fast_path=fast_path, **options).assess(scenario)
    stored = msgspec.json.decode(msgspec.json.encode(verdict), type=Verdict)
    assert verdict.operating_point and Auditor(grid).faults(scenario, stored) == []
    return verdict


def moves(verdict, kind):
    return {action.id: action.to - action.from_ for action in verdict.actions if action.limit == kind}


@BOTH_PATHS
@pytest.mark.parametrize("norm", ["l1", "l2", "linf"])
def test_operator_keeps_to_its_caps_and_sheds_at_the_power_factor(fast_path, norm):
    grid = pglib("case14_ieee")
    verdict = suggest(grid, scaled(grid, 2.5), fast_path, norm=norm)
    assert moves(verdict, "p_max").keys() <= {1, 2}  # the other three are synchronous condensers
    assert moves(verdict, "p_max")[2] == pytest.approx(0.2 * 59, abs=1e-3)
    assert max(abs(move) for kind in ("v_min", "v_max") for move in moves(verdict, kind).values()) <= 0.05 + 1e-9
    served = {kind: {a.id: a.to / a.from_ for a in verdict.actions if a.limit == kind} for kind in ("p_load", "q_load")}
    assert served["p_load"] and served["q_load"] == pytest.approx(served["p_load"])
    assert "shed" in verdict.summary


@BOTH_PATHS
@pytest.mark.parametrize("norm", ["l1", "l2", "linf"])
def test_no_load_is_shed_while_limits_can_give(fast_path, norm):
    grid = pglib("case24_ieee_rts")
    verdict = suggest(grid, scaled(grid, 1.25), fast_path, norm=norm)
    assert moves(verdict, "p_max") and not moves(verdict, "p_load")


@BOTH_PATHS
def test_actions_hold_no_dust_and_come_largest_first(fast_path):
    grid = pglib("case73_ieee_rts")
    verdict = suggest(grid, scaled(grid, 1.2), fast_path)
    sizes = [abs(action.to - action.from_) / (1 if action.unit == "pu" else 100) for action in verdict.actions]
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[-1] > 1e-4


@BOTH_PATHS
def test_of_two_equally_small_actions_the_cheaper_is_chosen(fast_path):
    grid = read_case(ring(gen={(1, 0): 10, (0, 8): 95, (1, 8): 95}))  # both units on one bus, and short of the load
    verdict = suggest(grid, changed(grid.scenario, rate=dict.fromkeys(range(4), 5)), fast_path, policy=PAPER)
    assert list(moves(verdict, "p_max")) == [1]


@BOTH_PATHS
def test_too_much_generation_backs_units_down_but_never_below_zero(fast_path):
    grid = pglib("case24_ieee_rts")
    verdict = suggest(grid, scaled(grid, 0.2), fast_path)
    assert -sum(moves(verdict, "p_min").values()) > 300
    assert min(action.to for action in verdict.actions if action.limit == "p_min") == 0
    assert re.search(r"take .* off", verdict.summary)


def test_taking_the_actions_leaves_next_to_nothing_to_do():
    grid = pglib("case24_ieee_rts")
    scenario = scaled(grid, 1.25)
    verdict = suggest(grid, scenario)
    assert afresh(grid, with_actions(grid, scenario, verdict.actions)).slack.upper < 1e-5


@BOTH_PATHS
def test_weights_and_caps_by_element_steer_the_suggestion(fast_path):
    grid = read_case("case9-P70")  # 246 MW of units for 315 MW of load
    elements = [{"id": 1, "allowed": False}, {"id": 2, "cap": 30}]
    policy = policy_from_dict({"p_max": {"weight": 5, "elements": [elements[0], {**elements[1], "weight": 1}]}})
    verdict = suggest(grid, grid.scenario, fast_path, policy=policy)
    assert {action.limit for action in verdict.actions} == {"p_max"}
    assert moves(verdict, "p_max") == {2: pytest.approx(30, abs=1e-3), 3: pytest.approx(42, abs=1.5)}
    assert verdict.slack.upper == pytest.approx(0.3 + 5 * moves(verdict, "p_max")[3] / 100, rel=1e-4)


@BOTH_PATHS
def test_a_policy_can_let_angle_limits_give(fast_path):
    grid = pglib("case5_pjm__sad")
    policy = policy_from_dict({"angle_min": {"cap": 10}, "angle_max": {"cap": 10}})
    verdict = suggest(grid, scaled(grid, 1.2), fast_path, policy=policy)
    assert {action.unit for action in verdict.actions} == {"deg"}


@BOTH_PATHS
def test_a_policy_that_allows_too_little_gives_no_point_and_no_false_verdict(fast_path):
    grid = read_case("case9-P70")
    for policy in ({}, {"p_max": {"cap": 1}}):
        verdict = assessor(grid, fast_path=fast_path, policy=policy_from_dict(policy)).assess(grid.scenario)
        assert verdict.verdict != "feasible"
        assert (verdict.operating_point, verdict.certificate, verdict.slack.upper) == (None, None, None)
        assert "no suggestion" in verdict.summary


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"rates": {}}, "unknown key 'rates' in the policy; did you mean 'rate'"),
        ({"rate": {"wieght": 1}}, "did you mean 'weight'"),
        ({"rate": {"weight": 0}}, r"\[rate\].*weight"),
        ({"rate": {"cap": -1}}, r"\[rate\].*cap"),
        ({"rate": {"cap": float("nan")}}, r"\[rate\].*cap"),
        ({"rate": 3}, "must be a table"),
        ({"rate": {"elements": [{"cap": 1}]}}, "needs a whole number as its id"),
        ({"rate": {"elements": [{"id": 1}, {"id": 1}]}}, "id 1 twice"),
        ({"rate": {"elements": [{"id": 10}]}}, "id 10, which case9 does not have"),
        ({"base": "mine"}, "use one of operator, paper, none"),
    ],
)
def test_a_mistake_in_a_policy_is_named(data, message):
    with pytest.raises(InputError, match=message):
        assessor(read_case("case9"), policy=policy_from_dict(data))


def test_the_documented_policy_loads_and_amends_its_base():
    page = (Path(__file__).parents[3] / "docs/policies.md").read_text()
    policy = policy_from_dict(tomllib.loads(re.search(r"```toml\n(.*?)```", page, re.S)[1]))
    assert (policy.rules["rate"].weight, policy.rules["rate"].cap_fraction) == (2, 0.25)
    assert not policy.exceptions["p_load"][14].allowed
    grid = pglib("case14_ieee")
    assert 14 not in moves(suggest(grid, scaled(grid, 2.5), policy=policy), "p_load")


@BOTH_PATHS
def test_negative_and_purely_reactive_loads_can_give_too(fast_path):
    grid = read_case(ring(bus={(3, 2): -300, (2, 2): 0, (2, 3): 400}))  # more than the ratings can carry, either way
    verdict = suggest(grid, grid.scenario, fast_path)
    assert moves(verdict, "p_load")[7] > 0 > moves(verdict, "q_load")[35]
    assert "curtail" in verdict.summary and "MVAr at bus 35" in verdict.summary
