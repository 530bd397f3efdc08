import numpy as np
import pytest

from gridverdict.models.assess.assessor import Assessor
from gridverdict.models.assess.solve import solve
from gridverdict.models.assess.steps.fast_path import FastPath
from gridverdict.models.assess.steps.three_stages import ThreeStages
from gridverdict.models.contract.options import Options
from gridverdict.models.readers.case import read_case
from tests.support.grids import afresh, assessor, changed, scaled
from tests.support.held import Held
from tests.support.local_optima import case9_light, wb5
from tests.support.proofs import under


def at_load(grid, mw):
    return scaled(grid, mw / grid.base_mva / grid.scenario.p_load.sum())


def test_a_state_that_was_feasible_is_feasible_again_after_an_outage_and_its_return():
    grid = read_case("case39")
    tracking = assessor(grid)
    light = at_load(grid, 1691)
    first = tracking.assess(light)
    assert tracking.assess(changed(light, gen_on={8: False})).verdict != "feasible"
    again = tracking.assess(light)
    assert (first.verdict, again.verdict) == ("feasible", "feasible")
    assert again.cost == pytest.approx(first.cost, rel=1e-4)


def test_a_step_into_another_valley_is_feasible_as_the_optimiser_finds_from_a_flat_start():
    grid = read_case(wb5())
    tracking = assessor(grid)
    tracking.assess(grid.scenario)
    heavier = at_load(grid, 366.8)
    assert tracking.assess(heavier).verdict == afresh(grid, heavier).verdict == "feasible"


def test_cost_does_not_depend_on_a_dip_before():
    grid = read_case("case39")
    tracking = assessor(grid)
    costs = [tracking.assess(at_load(grid, mw)).cost for mw in (1800, 1000, 1800)]
    assert costs[2] == pytest.approx(costs[0], rel=1e-4)


@pytest.mark.parametrize(
    ("case", "shares"),
    [(wb5(), (0.6, 1.3)), (case9_light(), (0.8, 1.3)), ("case39", (0.2, 0.45))],
    ids=["wb5", "case9", "case39"],
)
def test_no_state_stays_undecided_for_three_events_where_a_fresh_solve_is_feasible(case, shares):
    grid = read_case(case)
    random = np.random.default_rng(7)
    tracking = assessor(grid)
    seen = set()
    for _ in range(20):
        scenario = scaled(grid, random.uniform(*shares))
        if random.random() < 0.4:
            table = random.choice(["gen_on", "branch_on"])
            scenario = changed(scenario, **{table: {random.integers(len(getattr(scenario.limits, table))): False}})
        outcome = [tracking.assess(scenario).verdict for _ in range(3)][-1]
        seen.add(outcome)
        fresh = outcome
        if outcome == "undecided":
            fresh = solve(under(grid, scenario), Options(proof_seconds=0, headroom=False)).verdict
        assert (outcome, fresh) != ("undecided", "feasible")
    assert "feasible" in seen and len(seen) > 1


def noting(calls, method):
    return lambda *given, **named: calls.append(method.__name__) or method(*given, **named)


def test_other_starts_back_off_while_nothing_changes(monkeypatch):
    grid = read_case("case39")
    tracking = assessor(grid)
    tracking.assess(grid.scenario)
    calls = []
    for owner, name in ((FastPath, "from_flat"), (ThreeStages, "cold")):
        monkeypatch.setattr(owner, name, noting(calls, getattr(owner, name)))
    surplus = at_load(grid, 1000)
    assert {tracking.assess(surplus).verdict for _ in range(40)} == {"undecided"}
    assert calls == ["from_flat"] + ["from_flat", "cold"] * 5  # at events 1, 2, 4, 8, 16 and 32


def test_in_the_service_the_optimiser_runs_in_the_background_and_a_later_event_uses_its_point(monkeypatch):
    grid = read_case(wb5())
    background = Held()
    options = Options(proof_seconds=0, headroom=False)
    tracking = Assessor(grid, options, background=background, wait_for_proofs=False)
    tracking.assess(grid.scenario)
    heavier = at_load(grid, 366.8)
    with monkeypatch.context() as patch:
        patch.setattr("gridverdict.models.assess.steps.second_opinions.INLINE_BUSES", 0)
        patch.setattr(ThreeStages, "cold", lambda *_: pytest.fail("the optimiser ran on the event's path"))
        assert [tracking.assess(heavier).verdict for _ in range(2)] == ["undecided"] * 2
    [(future, job)] = background.jobs
    future.set_result(job())
    assert tracking.assess(heavier).verdict == "feasible"
