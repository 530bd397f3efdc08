"""The power flow as operated, against other tools and worked examples."""

import math
from dataclasses import replace

import numpy as np
import pypowsybl
import pytest
from pypower.api import case9, case30, case39, case57, case118, case300, ppoption, runpf

from gridverdict.models.assess.operated import AsOperated
from gridverdict.models.certify.powerflow.audit import FlowAuditor
from gridverdict.models.readers.case import read_case
from tests.support.grids import changed, pypower_admittances, voltages
from tests.support.power_flows import assert_same_voltages, for_both_tools, operated, powsybl_network, powsybl_rules
from tests.support.ring import ring, with_rows


def two_buses(p_mw=100.0, q_mvar=0.0, **cells):
    """A lossless line of 0.1 per unit from a unit at 1 per unit to a load."""
    case = ring(gencost=np.array([[2, 0, 0, 3, 0, 10, 0.0]]))
    case["bus"] = np.array(
        [[1, 3, 0, 0, 0, 0, 1, 1, 0, 220, 1, 1.1, 0.9], [2, 1, p_mw, q_mvar, 0, 0, 1, 1, 0, 220, 1, 1.1, 0.9]]
    )
    case["gen"] = np.array([[1, 100, 0, 900, -900, 1, 100, 1, 900, 0] + [0] * 11], float)
    case["branch"] = np.array([[1, 2, 0, 0.1, 0, 0, 0, 0, 0, 0, 1, -360, 360]])
    for name, changes in cells.items():
        for cell, value in changes.items():
            case[name][cell] = value
    return case


def limits_of(result):
    return [(violation.limit, violation.id) for violation in result.violations]


def checked(case, scenario=None):
    grid = read_case(case) if isinstance(case, dict) else case
    result = operated(grid, scenario)
    assert FlowAuditor(grid).operated_faults(scenario or grid.scenario, result) == []
    return result


@pytest.mark.parametrize("make", [case9, case30, case57, case118, case300])
def test_equals_pypower_with_one_slack_and_no_reactive_limits(make):
    case = make()
    gen = case["gen"] = case["gen"].astype(float)
    slack = gen[:, 0] == case["bus"][case["bus"][:, 1] == 3, 0]
    gen[:, 8] = np.where(slack, 9e3, gen[:, 1])
    gen[:, 9] = np.where(slack, -9e3, gen[:, 1])
    gen[:, 3:5] = 9e3, -9e3
    theirs, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))
    result = checked(case)
    point = result.operating_point
    assert converged
    exact = theirs["bus"][:, 7] * np.exp(1j * np.radians(theirs["bus"][:, 8]))
    assert abs(voltages(point) - exact).max() <= result.certificate.radius + 1e-11
    assert point.p_mw == pytest.approx(theirs["gen"][:, 1], abs=1e-6)
    assert point.q_mvar == pytest.approx(theirs["gen"][:, 2], abs=1e-6)


@pytest.mark.parametrize(
    ("make", "load"), [(case30, 1.3), (case39, 1.05), (case57, 1.2), (case118, 1.0), (case118, 1.3)]
)
def test_equals_pypowsybl_with_shared_slack_and_reactive_limits(make, load, tmp_path):
    case = for_both_tools(make())
    case["bus"][:, 2:4] *= load
    case["gen"][:, 3] *= 0.7
    network = powsybl_network(case, tmp_path)
    assert pypowsybl.loadflow.run_ac(network, powsybl_rules())[0].status.name == "CONVERGED"
    point = checked(case).operating_point
    theirs = network.get_bus_breaker_view_buses().rename(index=lambda name: int(name.removeprefix("BUS-")))
    assert_same_voltages(point, theirs)
    assert np.isclose(point.q_mvar, case["gen"][:, 3]).any()


def test_two_buses_have_the_textbook_solution():
    result = checked(two_buses())
    angle = math.asin(0.2) / 2  # P = sin(2δ) / 2x
    assert result.status == "within_limits"
    exact = [1, math.cos(angle) * np.exp(-1j * angle)]
    assert abs(voltages(result.operating_point) - exact).max() <= result.certificate.radius < 1e-8


@pytest.mark.parametrize(("p_mw", "status"), [(499.9, "violated"), (500.001, "unsolved"), (2000, "unsolved")])
def test_no_power_flow_is_claimed_past_the_nose(p_mw, status):
    result = checked(two_buses(p_mw))
    assert result.status == status
    assert (result.operating_point is None) == (status == "unsolved")


def test_slack_is_shared_by_p_max_until_a_unit_is_clipped():
    case = two_buses(260, gen={(0, 8): 300})
    with_rows(
        case, gen=[[1, 20, 0, 0, 0, 1, 100, 1, 100, 0], [1, 45, 0, 0, 0, 1, 100, 1, 50, 0]], gencost=2 * [[2, 0, 0, 3]]
    )
    result = checked(case)
    assert result.operating_point.p_mw == pytest.approx([100 + 67.5, 20 + 22.5, 50])
    assert result.pickup_mw == pytest.approx(95)


def test_more_load_than_the_units_can_give_is_unsolved():
    assert checked(two_buses(gen={(0, 8): 99.99})).status == "unsolved"
    assert checked(two_buses(gen={(0, 8): 100})).status == "within_limits"


def test_first_running_unit_with_a_range_sets_the_voltage():
    case = two_buses(gen={(0, 3): 5, (0, 4): 5, (0, 5): 0.95})
    units = [
        [1, 0, 0, 50, -50, 1.01, 100, 0, 9, 0],
        [1, 0, 0, 10, -9, 1.04, 100, 1, 9, 0],
        [1, 0, 0, 30, -9, 1.02, 100, 1, 9, 0],
    ]
    point = checked(with_rows(case, gen=units, gencost=3 * [[2, 0, 0, 3]])).operating_point
    assert point.vm_pu[0] == pytest.approx(1.04)
    assert point.q_mvar[0] == 5
    assert point.q_mvar[2] == pytest.approx(3 * point.q_mvar[1])


def test_a_bus_leaves_its_reactive_limit_when_it_can():
    grid = read_case(ring(gen={(1, 3): 30}))
    flows = AsOperated(grid)
    heavy, start = flows.solve(grid.scenario.scaled(1.6))
    light, _ = flows.solve(grid.scenario.scaled(0.5), start)
    assert heavy.operated.operating_point.q_mvar[1] == pytest.approx(30)
    assert heavy.point.vm[1] < 0.999
    assert light.point.vm[1] == pytest.approx(1)
    assert light.point.vm == pytest.approx(flows.solve(grid.scenario.scaled(0.5))[0].point.vm)


@pytest.mark.parametrize("gap", [-1e-4, -1e-7, -1e-10, 0, 1e-10, 1e-7, 1e-4])
def test_a_bus_exactly_at_its_reactive_limit_is_certified(gap):
    needed = operated(ring()).operating_point.q_mvar[1]
    result = checked(ring(gen={(1, 3): needed + gap}, branch={(3, 5): 200}))
    assert result.status == "within_limits"
    assert result.operating_point.vm_pu[1] == pytest.approx(1, abs=1e-6)


def test_violations_are_exact_and_worst_first():
    grid = read_case(two_buses(300, branch={(0, 5): 200, (0, 12): 10}, bus={(1, 12): 0.96}))
    dispatch = replace(grid.scenario.dispatch, ramp=np.array([0.1]))
    result = checked(grid, replace(grid.scenario, dispatch=dispatch).with_ramp_limits(5))
    angle = math.asin(0.6) / 2
    assert limits_of(result) == [("ramp_up", 1), ("rate", 1), ("angle_max", 1), ("v_min", 2)]
    assert [each.value for each in result.violations] == pytest.approx(
        [300, 300 / math.cos(angle), math.degrees(angle), math.cos(angle)]
    )
    assert [each.bound for each in result.violations] == pytest.approx([150, 200, 10, 0.96])


@pytest.mark.parametrize(("excess", "status"), [(0, "within_limits"), (0.9e-6, "within_limits"), (1.1e-6, "violated")])
def test_a_rating_may_be_exceeded_only_by_the_tolerance(excess, status):
    flow = 1 / math.cos(math.asin(0.2) / 2)
    assert checked(two_buses(branch={(0, 5): 100 * (flow - excess)})).status == status


def test_a_rating_on_current_and_its_share_at_each_end():
    grid = read_case(two_buses(300, branch={(0, 5): 200}, gen={(0, 5): 1.05}))
    lines = replace(grid.branches, rate_is_current=np.array([True]), rate_share=np.array([[np.inf], [1.25]]))
    result = checked(replace(grid, branches=lines))
    assert result.violations[0].value == pytest.approx(300 / result.operating_point.vm_pu[1] / 1.25)


def test_each_island_has_its_own_share():
    grid = read_case(ring())
    result = checked(grid, changed(grid.scenario, branch_on={0: False, 2: False}))
    assert result.operating_point.p_mw == pytest.approx([72.2, 132.3], abs=0.5)


def test_load_that_is_cut_off_is_a_violation():
    grid = read_case(ring())
    result = checked(grid, changed(grid.scenario, branch_on={2: False, 3: False}))
    assert (result.status, limits_of(result)) == ("violated", [("p_load", 7)])
    assert result.violations[0].bound == pytest.approx(70)
    dark = checked(grid, changed(grid.scenario, gen_on={0: False, 1: False}))
    assert limits_of(dark) == [("p_load", 35), ("p_load", 7), ("p_load", 20)]


def test_dc_lines_dispatchable_loads_and_phase_shifters_balance():
    case = ring(branch={(2, 9): 150, (3, 9): 150})
    case["dcline"] = np.array([[10, 35, 1, 30, 0, 4, -3, 1, 1, 0, 25, -9, 9, -2, 9, 1, 0.1]])
    with_rows(case, gen=[[7, -10, -5, 0, -10, 1, 100, 1, 0, -20]], gencost=[[2, 0, 0, 3]])
    result = checked(case)
    point = result.operating_point
    voltage = voltages(point)
    fed = voltage * (pypower_admittances(case)[0] @ voltage).conj() * 100 + case["bus"][:, 2] + 1j * case["bus"][:, 3]
    units = np.array(point.p_mw) + 1j * np.array(point.q_mvar)
    assert fed == pytest.approx([units[0] - 30 + 4j, units[1], 26 - 3j, -10 - 5j], abs=1e-6)
    assert {("dc_p_max", 1, 30, 25), ("dc_q_min", 1, -3, -2)} <= {
        (v.limit, v.id, round(v.value), round(v.bound)) for v in result.violations
    }


def test_a_unit_at_a_fixed_power_factor_shares_the_slack_and_holds_no_voltage():
    grid = read_case(ring(gen={(1, 1): 30}))
    grid = replace(grid, generators=replace(grid.generators, q_per_p=np.array([np.nan, 0.3, np.nan])))
    point = checked(grid).operating_point
    assert (point.p_mw[1] - 30) / 150 == pytest.approx((point.p_mw[0] - 120) / 250)
    assert point.q_mvar[1] == pytest.approx(0.3 * point.p_mw[1])


@pytest.mark.parametrize("ties", [[0], [1], [0, 1], [0, 1, 2]])
def test_branches_with_no_impedance_join_their_buses(ties):
    cells = {(row, column): value for row in ties for column, value in ((2, 0), (3, 0), (4, 0), (8, 0))}
    result = checked(ring(branch=cells, gen={(1, 3): 10, (1, 4): 10}))
    voltage = voltages(result.operating_point)
    assert [voltage[row] for row in ties] == pytest.approx([voltage[row + 1] for row in ties], abs=1e-8)


def test_a_start_is_a_value_and_may_come_from_another_topology():
    grid = read_case(ring())
    flows = AsOperated(grid)
    first, start = flows.solve(grid.scenario)
    before = start.voltage.copy()
    _, other = flows.solve(changed(grid.scenario, branch_on={2: False, 3: False}), start)
    assert (start.voltage == before).all()
    assert flows.solve(grid.scenario, other)[0].point.vm == pytest.approx(first.point.vm)
