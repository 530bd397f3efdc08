"""MATPOWER's conventions, and faults in a case's tables."""

import numpy as np
import pytest
from pypower import idx_brch as branch
from pypower import idx_bus as bus
from pypower import idx_gen as gen

from gridverdict.models.contract.errors import InputError
from gridverdict.models.grid.fingerprint import fingerprint
from gridverdict.models.readers.builtin import BUILT_IN_CASES
from gridverdict.models.readers.case import read_case
from tests.support.ring import ring, warned, with_rows

INF = np.inf
DCLINE = [10, 35, 1, 0, 0, 0, 0, 1, 1, 5, 40, -10, 15, -20, 25, 1, 0.02]


def cost_at(costs, unit, mw):
    own = costs.segment_unit == unit
    segments = costs.segment_slope[own] * mw / 100 + costs.segment_intercept[own]
    return np.polynomial.polynomial.polyval(mw / 100, costs.polynomial[unit]) + max(segments, default=0)


def with_first_cost(row):
    return read_case(ring(gencost=[row, [2, 0, 0, 2, 22, 0], [2, 0, 0, 0]]))


def test_tables_become_per_unit_with_buses_by_row():
    grid = read_case(ring())
    assert grid.buses.number.tolist() == [10, 20, 35, 7]
    assert grid.scenario.p_load.tolist() == [0, 0.405, 0.9, 0.7]
    assert grid.buses.b_shunt.tolist() == [0, 0, 0.15, 0]
    assert grid.branches.to_bus.tolist() == [1, 2, 3, 3]
    assert grid.branches.tap.tolist() == [1, 1, 0.98, 1.01]
    assert grid.branches.b_from.tolist() == grid.branches.b_to.tolist() == [0.02, 0.015, 0, 0]
    assert grid.scenario.limits.gen_on.tolist() == [True, True, False]
    assert cost_at(grid.generators.p_cost, 0, 50) == pytest.approx(0.02 * 50**2 + 14 * 50 + 100)
    assert grid.has_costs
    assert not grid.warnings


def test_the_grid_shares_nothing_with_the_callers_dict():
    case = ring()
    grid = read_case(case)
    before = fingerprint(grid)
    for name in ("bus", "gen", "branch", "gencost"):
        case[name] += 1
    assert fingerprint(grid) == before


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ((0, 0), (-INF, INF)),
        ((-360, 360), (-INF, INF)),
        ((-400, INF), (-INF, INF)),
        ((-360, 20), (-INF, 20)),
        ((0, 30), (0, 30)),
        ((-30, 0), (-30, 0)),
        ((-120, 170), (-120, 170)),
    ],
)
def test_angle_limits_are_never_tightened(written, meant):
    limits = read_case(ring(branch={(0, branch.ANGMIN): written[0], (0, branch.ANGMAX): written[1]})).scenario.limits
    assert np.degrees([limits.angle_min[0], limits.angle_max[0]]) == pytest.approx(meant)


def test_a_branch_table_without_angle_columns_has_no_angle_limits():
    assert fingerprint(read_case(ring(branch=ring()["branch"][:, :11]))) == fingerprint(read_case(ring()))


def test_zero_and_infinite_ratings_are_no_limit():
    limits = read_case(ring(branch={(0, branch.RATE_A): 0, (1, branch.RATE_A): INF})).scenario.limits
    assert limits.rate.tolist() == [INF, INF, 1, 0.85]


def test_collinear_and_repeated_points_add_no_segments():
    grid = with_first_cost([1, 0, 0, 5, 0, 0, 50, 500, 50, 500, 100, 1000, 200, 3000])
    assert grid.generators.p_cost.segment_slope == pytest.approx([1000, 2000])
    assert cost_at(grid.generators.p_cost, 0, 150) == pytest.approx(2000)
    assert not grid.warnings


def test_non_convexity_from_rounding_passes_quietly():
    grid = with_first_cost([1, 0, 0, 3, 0, 0, 100, 1000.01, 200, 2000])
    assert cost_at(grid.generators.p_cost, 0, 100) == pytest.approx(1000)
    assert not grid.warnings


def test_a_non_convex_cost_becomes_its_hull_with_a_warning():
    grid = with_first_cost([1, 0, 0, 4, 0, 0, 100, 1500, 200, 2000, 250, 3000])
    assert [cost_at(grid.generators.p_cost, 0, mw) for mw in (100, 225)] == pytest.approx([1000, 2500])
    assert warned(grid, "gen 1", "not convex")


@pytest.mark.parametrize(
    ("row", "at_20_mw"),
    [
        ([1, 0, 0, 2, 0, 10, 0, 10], 10),
        ([2, 0, 0, 1, 7], 7),
        ([2, 0, 0, 2, -10, 0, 999], -200),
        ([2, 0, 0, 4, 0.001, 0, 0, 5], 13),
    ],
)
def test_cost_rows_of_any_length_keep_their_value(row, at_20_mw):
    assert cost_at(with_first_cost(row).generators.p_cost, 0, 20) == pytest.approx(at_20_mw)


def test_the_second_half_of_gencost_prices_reactive_power():
    grid = read_case(with_rows(ring(), gencost=[[2, 0, 0, 3, 0.1, 0, 0]] * 3))
    assert cost_at(grid.generators.q_cost, 1, 30) == pytest.approx(90)


def test_a_case_without_costs_says_so():
    grid = read_case(ring(gencost=None))
    assert not grid.has_costs
    assert warned(grid, "no costs", "feasibility")


@pytest.mark.parametrize(
    ("pg", "qg", "q_max", "q_min", "p_max", "ratio"),
    [
        (-30, -12, 0, -12, 0, 0.4),
        (0, 0, 6, 0, 0, -0.2),
        (0, 0, 10, -10, 0, np.nan),  # a pump with its own voltage control
        (0, 0, 0, -12, 30, np.nan),  # storage
        (0, -12, 0, -12, 0, np.nan),  # runs at another power factor
    ],
)
def test_dispatchable_loads_are_told_from_units_with_a_negative_minimum(pg, qg, q_max, q_min, p_max, ratio):
    grid = read_case(ring(gen={2: [35, pg, qg, q_max, q_min, 1, 100, 1, p_max, -30] + [0] * 11}))
    assert grid.generators.q_per_p == pytest.approx([np.nan, np.nan, ratio], nan_ok=True)


def test_dc_lines_keep_their_limits_losses_and_costs():
    lines = read_case(ring(dcline=[DCLINE], dclinecost=[[2, 0, 0, 2, 3, 0]])).dclines
    assert (lines.from_bus[0], lines.to_bus[0], lines.p_min[0], lines.p_max[0]) == (0, 2, 0.05, 0.4)
    assert (lines.q_from_min[0], lines.q_from_max[0], lines.q_to_min[0], lines.q_to_max[0]) == (-0.1, 0.15, -0.2, 0.25)
    assert (lines.loss_fixed[0], lines.loss_rate[0]) == (0.01, 0.02)
    assert cost_at(lines.cost, 0, 10) == pytest.approx(30)


def test_an_isolated_bus_takes_its_load_units_and_branches_out_with_a_warning():
    grid = read_case(ring(bus={(1, bus.BUS_TYPE): 4}))
    assert grid.buses.in_service.tolist() == [True, False, True, True]
    assert grid.scenario.limits.gen_on.tolist() == [True, False, False]
    assert grid.scenario.limits.branch_on.tolist() == [False, False, True, True]
    assert warned(grid, "bus 20", "40.5 MW")
    assert warned(grid, "gen 2", "isolated")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bus": {(0, bus.BUS_TYPE): 2}}, ("no reference bus",)),
        ({"bus": {(2, bus.BUS_TYPE): 0}}, ("bus 35", "type")),
        ({"bus": {(1, bus.BUS_TYPE): 3}}, ("bus 20", "further reference bus")),
        ({"gen": {(1, gen.PC2): 150}}, ("gen 2", "capability curves")),
        ({"storage": [[35, 0, 0]]}, ("not modelled", "storage")),
        ({"switch": [[10, 20, 0]]}, ("not modelled", "switches")),
        ({"gizmo": 3}, ("not modelled", "gizmo")),
        ({"dcline": [[*DCLINE[:9], -40, *DCLINE[10:]]]}, ("dcline 1", "negative")),
    ],
)
def test_what_is_changed_or_left_out_is_named(changes, words):
    assert warned(read_case(ring(**changes)), *words)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"branch": {(2, branch.T_BUS): 99}}, "branch 3 from bus 35 to 99: there is no bus 99"),
        ({"branch": {(0, branch.T_BUS): 10}}, "branch 1 from bus 10 to 10: both ends"),
        ({"branch": {(0, branch.BR_X): np.nan}}, r"branch 1 .*X \(column 4\) is nan"),
        ({"branch": {(0, branch.RATE_A): -5}}, "branch 1 .*rating is -5"),
        ({"bus": {(3, bus.BUS_I): 20}}, r"bus 20 \(row 4\): the number is already used in row 2"),
        ({"bus": {(3, bus.BUS_I): 7.5}}, "bus 7.5 .*whole number"),
        ({"bus": {(1, bus.VMIN): 1.2}}, "bus 20 .*v_min 1.2 per unit is above v_max 1.06"),
        ({"bus": np.zeros((4, 9))}, "bus has 9 columns, and needs at least 13"),
        ({"gen": {(1, gen.PMIN): 160}}, "gen 2 at bus 20: p_min 160 MW is above p_max 150 MW"),
        ({"gen": {(1, gen.QMAX): np.nan}}, "gen 2 at bus 20: q_max is nan"),
        ({"gen": [[1, 2], [3]]}, "gen must be a table"),
        ({"gen": None}, "it has no field gen"),
        ({"gencost": {(1, 0): 3}}, r"gencost row 2 \(gen 2\): the cost model is 3"),
        ({"gencost": {(1, 3): 5}}, "gencost row 2 .*announces 5 cost values and holds 3"),
        ({"gencost": [[1, 0, 0, 2, 50, 0, 10, 9]] * 3}, "must not decrease"),
        ({"gencost": [[2, 0, 0, 1, 0]]}, "each of the 3 generators, and has 1"),
        ({"dcline": [[10, 99, *DCLINE[2:]]]}, "dcline 1 .*there is no bus 99"),
        ({"baseMVA": 0}, "baseMVA is 0"),
    ],
)
def test_a_fault_names_its_row_and_cause(changes, message):
    with pytest.raises(InputError, match=message):
        read_case(ring(**changes))


def test_all_faults_are_listed_at_once():
    with pytest.raises(InputError, match=r"2 faults:\n  gen 1 .*\n  branch 4 "):
        read_case(ring(gen={(0, gen.GEN_BUS): 1}, branch={(3, branch.F_BUS): 2}))


def test_every_built_in_case_is_a_grid_of_its_own_without_warnings():
    grids = [read_case(name) for name in BUILT_IN_CASES]
    assert len(set(map(fingerprint, grids))) == len(grids)
    assert not any(grid.warnings for grid in grids)


def test_the_papers_instances_scale_an_integer_table_without_rounding():
    limits = read_case("CASE9-p70").scenario.limits
    assert limits.p_max == pytest.approx([0.75, 0.9, 0.81])
    assert limits.p_min == pytest.approx([0.17] * 3)
    assert read_case("case9").scenario.limits.p_max == pytest.approx([2.5, 3, 2.7])


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean case118"):
        read_case("case_118")


def test_the_fingerprint_follows_the_numbers_and_not_the_labels():
    plain = fingerprint(read_case(ring()))
    assert fingerprint(read_case(ring(bus_name=list("abcd")))) == plain
    assert fingerprint(read_case(ring(branch={(0, branch.BR_X): 0.0600001}))) != plain
