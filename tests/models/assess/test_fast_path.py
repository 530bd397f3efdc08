import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from gridverdict.models.assess.steps.attempt import Attempt
from gridverdict.models.assess.steps.fast_path import FastPath
from gridverdict.models.backends.ipopt import Nlp
from gridverdict.models.certify.audit import Auditor
from gridverdict.models.contract.policy import PAPER
from gridverdict.models.readers.case import read_case
from gridverdict.models.solvers.tracking.tracker import Tracker
from tests.support.grids import afresh, assessor, changed, pglib, scaled
from tests.support.ring import ring


def forbid(monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, lambda *_, **__: pytest.fail(f"{name} was called"))


def drift(grid, count, step):
    steps = step * np.random.default_rng(0).standard_normal((count, len(grid.buses.number)))
    return [scaled(grid, 1 + offset) for offset in steps.cumsum(axis=0)]


def test_no_optimiser_runs_on_the_fast_path(monkeypatch):
    grid = pglib("case118_ieee")
    tracking = assessor(grid)
    assert tracking.assess(grid.scenario).path == "cold"
    forbid(monkeypatch, Nlp, "solve")
    verdicts = [tracking.assess(scenario) for scenario in drift(grid, 40, 0.005)]
    assert {(verdict.verdict, verdict.path) for verdict in verdicts} == {("feasible", "fast")}


def test_a_stream_that_stays_fast_never_loads_an_optimiser():
    instance = (
        "import sys; from tests.support.grids import *; grid = read_case('case14'); tracking = assessor(grid);"
        "print([tracking.assess(scaled(grid, share)).path for share in (1, 1.01)]);"
        "print({'pyomo', 'casadi', 'cvxpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", instance], text=True).split() == [
        "['cold',",
        "'fast']",
        "set()",
    ]


def test_a_change_that_passes_the_alpha_test_needs_no_predictor_step(monkeypatch):
    grid = read_case("case14")
    tracking = assessor(grid)
    first = tracking.assess(grid.scenario)
    forbid(monkeypatch, Tracker, "_iterate")
    second = tracking.assess(scaled(grid, 1 + 1e-6))
    assert (second.verdict, second.path) == ("feasible", "fast")
    assert sum(second.operating_point.p_mw) - sum(first.operating_point.p_mw) == pytest.approx(259e-6, rel=0.2)


@pytest.mark.parametrize(("name", "step"), [("case14_ieee", 1e-5), ("case30_ieee", 0.003), ("case118_ieee", 0.01)])
def test_fast_cost_stays_within_a_tenth_of_a_percent_of_a_full_solve(name, step):
    grid = pglib(name)
    tracking = assessor(grid)
    full = assessor(grid, fast_path=False)
    for number, scenario in enumerate(drift(grid, 60, step)):
        verdict = tracking.assess(scenario)
        if number % 20 == 19:
            assert verdict.path == "fast"
            assert verdict.cost == pytest.approx(full.assess(scenario).cost, rel=1e-3)


@pytest.mark.parametrize("norm", ["l1", "l2", "linf"])
@pytest.mark.parametrize("options", [{}, {"policy": PAPER}], ids=["operator", "paper"])
def test_a_ramp_into_overload_and_back_stays_fast_and_near_a_fresh_stage_1(norm, options):
    grid = pglib("case24_ieee_rts")
    shares = [*np.linspace(1, 1.26, 14), *np.linspace(1.26, 1, 14)]
    tracking = assessor(grid, norm=norm, **options)
    auditor = Auditor(grid)
    verdicts = [tracking.assess(scaled(grid, share)) for share in shares]
    assert {verdict.path for verdict in verdicts[1:]} == {"fast"}
    assert verdicts[-1].verdict == "feasible"
    assert verdicts[-1].cost == pytest.approx(63352, rel=1e-3)  # PGLib's published cost
    for share, verdict in zip(shares, verdicts, strict=True):
        assert auditor.faults(scaled(grid, share), verdict) == []
    for number in (10, 13):
        fresh = afresh(grid, scaled(grid, shares[number]), norm=norm, **options)
        assert verdicts[number].slack.upper == pytest.approx(fresh.slack.upper, rel=0.01, abs=1e-4)
        assert verdicts[number].actions


def test_outages_ratings_and_availability_take_the_fast_path():
    grid = pglib("case118_ieee")
    tracking = assessor(grid)
    full = assessor(grid, fast_path=False)
    own = grid.scenario
    tracking.assess(own)
    for change in ({"branch_on": {20: False}}, {"gen_on": {44: False}}, {"rate": {30: 1.5}}, {"p_max": {4: 2.0}}, {}):
        scenario = changed(own, **change)
        verdict = tracking.assess(scenario)
        assert (verdict.verdict, verdict.path) == ("feasible", "fast")
        assert verdict.cost == pytest.approx(full.assess(scenario).cost, rel=1e-3)


@pytest.mark.parametrize("fast_path", [True, False])
def test_a_branch_that_had_no_rating_can_be_given_one(fast_path):
    grid = read_case("case14")
    grid = replace(grid, scenario=changed(grid.scenario, rate=dict.fromkeys(range(20), np.inf)))
    tracking = assessor(grid, fast_path=fast_path)
    before = tracking.assess(grid.scenario)
    scenario = changed(grid.scenario, rate={0: 0.8})
    after = tracking.assess(scenario)
    assert after.cost > 1.005 * before.cost
    assert ("rate", 1) in [(limit.limit, limit.id) for limit in after.binding]


@pytest.mark.parametrize("fast_path", [True, False])
def test_load_cut_off_from_all_generation_is_named_and_served_again_on_return(fast_path):
    grid = read_case("case14")
    tracking = assessor(grid, fast_path=fast_path)
    scenario = changed(grid.scenario, branch_on={16: False, 19: False})
    tracking.assess(grid.scenario)
    verdict = tracking.assess(scenario)
    assert verdict.verdict == "infeasible"
    assert [(a.limit, a.id, a.from_, a.to) for a in verdict.actions] == [("p_load", 14, 14.9, 0), ("q_load", 14, 5, 0)]
    assert 14 not in verdict.operating_point.bus
    assert Auditor(grid).faults(scenario, verdict) == []
    assert tracking.assess(grid.scenario).cost == pytest.approx(8081.5, rel=1e-3)


@pytest.mark.parametrize("fast_path", [True, False])
def test_a_blackout_and_the_return_from_it_get_verdicts(fast_path):
    grid = read_case("case9")
    tracking = assessor(grid, fast_path=fast_path)
    dark = changed(grid.scenario, gen_on=dict.fromkeys(range(3), False))
    for scenario, expected in [(dark, "infeasible"), (grid.scenario, "feasible")] * 2:
        verdict = tracking.assess(scenario)
        assert verdict.verdict == expected
        assert Auditor(grid).faults(scenario, verdict) == []


def test_the_three_stages_take_over_warm_and_hand_back(monkeypatch):
    grid = pglib("case30_ieee")
    tracking = assessor(grid)
    tracking.assess(grid.scenario)
    for share in (1.01, 1.3):
        with monkeypatch.context() as patch:
            patch.setattr(FastPath, "follow", lambda _, scenario, start: Attempt(start))
            solved = tracking.assess(scaled(grid, share))
        tracked = tracking.assess(scaled(grid, share + 1e-4))
        assert solved.path in ("warm", "cold") if share > 1.2 else solved.path == "warm"
        assert tracked.path == "fast"
        assert tracked.cost == pytest.approx(solved.cost, rel=5e-3)


@pytest.mark.parametrize("share", [1.0, 1.3])
def test_a_saved_warm_start_makes_the_first_event_fast(share):
    grid = pglib("case24_ieee_rts")
    first = assessor(grid)
    second = assessor(grid)
    other = assessor(grid, policy=PAPER)
    first.assess(scaled(grid, share))
    second.resume(first.warm_start())
    other.resume(first.warm_start())
    assert second.assess(scaled(grid, share + 0.01)).path == "fast"
    assert other.assess(scaled(grid, share + 0.01)).path == "cold"


def test_an_island_with_only_a_dispatchable_load_goes_dark():
    case = ring(bus={(2, 2): 0, (2, 3): 0, (3, 2): 0, (3, 3): 0}, gen={(2, 3): 0, (2, 7): 1, (2, 8): 0, (2, 9): -50})
    grid = read_case(case)
    verdict = assessor(grid, proof_seconds=10).assess(changed(grid.scenario, branch_on={1: False, 3: False}))
    assert (verdict.verdict, verdict.operating_point.bus) == ("feasible", [10, 20])


def test_a_grid_on_which_a_flat_start_jams_needs_no_optimiser(monkeypatch):
    grid = pglib("case1803_snem")
    forbid(monkeypatch, Nlp, "solve")
    verdict = assessor(grid).assess(grid.scenario)
    assert (verdict.verdict, verdict.cost) == ("feasible", pytest.approx(98335, rel=1e-4))  # PGLib's published cost
