"""Contingency studies, against pypowsybl's security analysis and plain solves."""

from dataclasses import replace

import numpy as np
import pypowsybl
import pytest
from pypower.api import case30, case39, case118

from gridverdict.models.assess.security.contingencies import Outage, resolve_contingencies
from gridverdict.models.assess.security.study import Study
from gridverdict.models.assess.solve import solve
from gridverdict.models.certify.powerflow.audit import FlowAuditor
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.options import Contingency, Options
from gridverdict.models.readers.case import read_case
from tests.support.grids import changed, pglib
from tests.support.power_flows import (
    assert_same_voltages,
    by_name,
    for_both_tools,
    powsybl_network,
    powsybl_rules,
    study,
    verdict_as_operated,
)
from tests.support.ring import ring, with_rows


def counts(security):
    return security.secure, security.violated, security.islanding, security.unsolved


def checked(grid, scenario=None, **options):
    scenario = scenario or grid.scenario
    security = study(grid, scenario, **options)
    assert FlowAuditor(grid).security_faults(scenario, verdict_as_operated(grid, scenario), security) == []
    return security


def with_spur(**changes):
    """Bus 50 hangs on branch 5, with 12 MW of load and a unit that is scheduled at 5 MW."""
    return with_rows(
        ring(**changes),
        bus=[[50, 2, 12, 3, 0, 0, 1, 1, 0, 220, 1, 1.06, 0.94]],
        gen=[[50, 5, 0, 20, -20, 1, 100, 1, 5, 5]],
        gencost=[[2, 0, 0, 3]],
        branch=[[20, 50, 0.01, 0.05, 0, 50, 0, 0, 0, 0, 1, -360, 360]],
    )


@pytest.mark.parametrize("make", [case30, case39, case118])
def test_voltages_equal_those_of_pypowsybl(make, tmp_path):
    case = for_both_tools(make())
    case["gen"][:, 8] *= 2  # pypowsybl clips in two steps, before and after the outage
    network = powsybl_network(case, tmp_path)
    analysis = pypowsybl.security.create_analysis()
    ids = set(network.get_branches().index)
    for number, (start, end) in enumerate(case["branch"][:, :2].astype(int), 1):
        own = min(name for name in ids if name.split("#")[0].split("-")[1:] == [str(start), str(end)])
        ids.remove(own)
        analysis.add_single_element_contingency(own, f"branch {number}")
    for number, bus in enumerate(case["gen"][:, 0].astype(int), 1):
        analysis.add_single_element_contingency(f"GEN-{bus}", f"gen {number}")
    analysis.add_monitored_elements(voltage_level_ids=list(network.get_voltage_levels().index))
    theirs = analysis.run_ac(network, powsybl_rules())
    buses = theirs.bus_results.reset_index()
    buses.index = buses["bus_id"].str.removeprefix("BUS-").astype(int)

    ours = by_name(checked(read_case(case)))
    solved = [name for name, result in theirs.post_contingency_results.items() if result.status.name == "CONVERGED"]
    assert len(solved) > 0.9 * len(ours)
    for name in solved:
        assert ours[name].status != "unsolved", name
        assert_same_voltages(ours[name].operating_point, buses[buses["contingency_id"] == name])


@pytest.mark.parametrize(("number", "proof_seconds", "verdict"), [(8, 120, "infeasible"), (51, 0, "undecided")])
def test_a_cure_on_case118_is_the_plain_solve_with_that_outage(number, proof_seconds, verdict):
    grid = pglib("case118_ieee")
    options = Options(headroom=False, proof_seconds=proof_seconds)
    study = Study(grid, replace(options, contingencies=(Contingency("one", (number,)),)))
    (outcome,) = study.run(grid.scenario, solve(grid, replace(options, proof_seconds=0))).outcomes
    limits = grid.scenario.limits
    assert (grid.branches.emergency_rate == limits.rate).all()
    widened = replace(grid.scenario, limits=replace(limits, v_min=limits.v_min - 0.05, v_max=limits.v_max + 0.05))
    plain = solve(replace(grid, scenario=changed(widened, branch_on={number - 1: False})), options)
    assert outcome.cure.verdict == plain.verdict == verdict
    assert outcome.cure.slack.lower == pytest.approx(plain.slack.lower, rel=0.01)
    assert outcome.cure.slack.upper == pytest.approx(plain.slack.upper, rel=0.01)
    assert {(each.limit, each.id) for each in outcome.cure.actions} == {(each.limit, each.id) for each in plain.actions}


def test_a_cure_moves_units_from_the_point_after_the_outage():
    grid = read_case(ring(branch={(3, 5): 100}, gen={(0, 1): 150, (1, 1): 50}))
    (outcome,) = study(grid, contingencies=(Contingency("west", (1,)),), cures=1).outcomes
    assert (outcome.status, outcome.cure.verdict) == ("violated", "feasible")
    lower, higher = sorted(outcome.cure.moves, key=lambda move: move.gen)
    assert lower.from_mw == pytest.approx(outcome.operating_point.p_mw[0], abs=0.06)
    assert 90 < lower.to_mw <= 100
    assert higher.to_mw > higher.from_mw


def test_what_is_cut_off_is_lost_and_the_rest_is_solved():
    outcome = by_name(checked(read_case(with_spur())))["branch 5"]
    assert (outcome.status, outcome.lost_load_mw, outcome.lost_generation_mw) == ("islanding", 12, 5)
    alone = verdict_as_operated(grid := read_case(ring()), grid.scenario).operated.operating_point
    assert outcome.operating_point.bus == alone.bus
    assert outcome.operating_point.vm_pu == pytest.approx(alone.vm_pu)


def test_the_reference_bus_can_be_lost():
    grid = read_case(with_spur(gen={(1, 8): 300, (1, 3): 200}))
    (outcome,) = checked(grid, contingencies=(Contingency("bus", ("10:*",)),)).outcomes
    assert (outcome.status, outcome.branches, outcome.operating_point.bus) == ("islanding", [1, 4], [20, 35, 7, 50])


def test_a_dc_line_stops_with_either_of_its_ends():
    case = with_spur()
    case["dcline"] = np.array([[50, 35, 1, 3, 0, 0, 0, 1, 1, 0, 25, -9, 9, -9, 9, 0, 0]], float)
    outcomes = by_name(checked(read_case(case)))
    assert outcomes["branch 5"].operating_point.dclines == []
    assert outcomes["branch 1"].operating_point.dclines[0].p_from_mw == 3


def test_losing_the_only_unit_loses_all_load():
    grid = read_case(ring(gen={(1, 7): 0, (0, 3): 200}))
    (outcome,) = checked(grid, contingencies="generators").outcomes
    assert (outcome.status, outcome.lost_load_mw) == ("islanding", pytest.approx(200.5))


def test_no_outage_is_secure_while_load_is_cut_off():
    grid = read_case(with_spur())
    security = checked(grid, changed(grid.scenario, branch_on={4: False}, gen_on={3: False}))
    assert security.secure == 0
    assert "branch 5" not in by_name(security)


@pytest.mark.parametrize(("rate_a", "rate_c", "bound"), [(60, 0, 60), (60, 50, 60), (60, 70, 70), (0, 70, 70)])
def test_the_emergency_rating(rate_a, rate_c, bound):
    outcome = by_name(study(read_case(ring(branch={(3, 5): rate_a, (3, 7): rate_c}))))["branch 1"]
    assert [each.bound for each in outcome.violations if each.limit == "rate"] == [pytest.approx(bound)]


def test_the_worst_twenty_are_listed_and_a_threshold_hides_small_ones():
    grid = pglib("case118_ieee")
    verdict = solve(grid, Options(headroom=False))
    options = Options(contingencies="all", cures=0)
    whole = Study(grid, replace(options, all_outcomes=True)).run(grid.scenario, verdict)
    brief = Study(grid, options).run(grid.scenario, verdict)
    coarse = Study(grid, replace(options, min_violation=1.0)).run(grid.scenario, verdict)
    assert FlowAuditor(grid).security_faults(grid.scenario, verdict, whole) == []
    assert counts(whole) == counts(brief) == counts(coarse)
    assert (whole.islanding, sum(counts(whole))) == (9, 186 + 54)
    assert [each.name for each in brief.outcomes] == [each.name for each in whole.outcomes[:20]]
    assert brief.outcomes[0].operating_point is None
    excesses = [
        each.violations[0].value - each.violations[0].bound for each in coarse.outcomes if each.status == "violated"
    ]
    assert excesses == sorted(excesses, reverse=True)
    assert min(excesses) >= 100
    assert sum(each.status == "islanding" for each in coarse.outcomes) == 9


def test_a_stream_gives_what_a_fresh_study_does():
    grid = read_case(case30())
    kept = Study(grid, Options(contingencies="all", cures=0, all_outcomes=True))
    whole = grid.scenario
    switched = changed(whole, branch_on={2: False, 4: False})
    for scenario in (whole, whole.scaled(1.05), switched, whole.scaled(0.8), whole):
        warm = by_name(kept.run(scenario, verdict_as_operated(grid, scenario)))
        fresh = by_name(study(grid, scenario))
        assert {name: each.status for name, each in warm.items()} == {name: each.status for name, each in fresh.items()}
        for name, each in fresh.items():
            if each.operating_point:
                assert warm[name].operating_point.vm_pu == pytest.approx(each.operating_point.vm_pu, abs=1e-6)


def test_elements_are_found_by_number_key_and_buses_in_any_order():
    named = (Contingency("a", (4, "10:20:1", "35:20:1"), ("20:1", 1)),)
    assert resolve_contingencies(read_case(ring()), named) == [Outage("a", (1, 2, 4), (1, 2))]


def test_a_tie_is_one_branch():
    grid = read_case(ring(branch={(1, 2): 0, (1, 3): 0}))
    assert resolve_contingencies(grid, (Contingency("a", ("35:*",)),)) == [Outage("a", (2, 3))]
    assert sorted(by_name(checked(grid, contingencies="branches"))) == [f"branch {number}" for number in (1, 2, 3, 4)]


@pytest.mark.parametrize(
    ("contingencies", "message"),
    [
        ([Contingency("a", (5,))], "contingency 'a': there is no branch 5"),
        ([Contingency("a", (), (0,))], "there is no generator 0"),
        ([Contingency("a", ("10:35:1",))], "no branch has the key or the name '10:35:1'"),
        ([Contingency("a")], "names no branch"),
        ([Contingency("a", (1,)), Contingency("a", (2,))], "two contingencies are named 'a'"),
    ],
)
def test_a_wrong_element_is_named_at_the_start(contingencies, message):
    with pytest.raises(InputError, match=message):
        Study(read_case(ring()), Options(contingencies=tuple(contingencies)))
