"""What real cases hold, carried through to a verdict. Costs are PYPOWER's, or PGLib's published ones."""

import copy

import numpy as np
import pytest
from pypower import idx_brch as branch
from pypower import idx_bus as bus
from pypower import idx_gen as gen
from pypower.api import ppoption, runopf

from gridverdict.models.assess.solve import solve
from gridverdict.models.certify.audit import Auditor
from gridverdict.models.contract.options import Options
from gridverdict.models.readers.case import read_case
from testbed.pglib import pglib_path, published_pglib
from tests.support.ring import FILES, ring, with_rows
from tests.support.saved import WITH_COSTS, saved_as

LINEAR = [2, 0, 0, 3, 0, 30, 0]


def solved(case):
    grid = read_case(case)
    verdict = solve(grid, Options(headroom=False, proof_seconds=0))
    assert Auditor(grid).faults(grid.scenario, verdict) == []
    return verdict


def feasible_cost(case):
    verdict = solved(case)
    assert verdict.verdict == "feasible", verdict.summary
    return verdict.cost


def pypower_cost(case, **options):
    result = runopf(copy.deepcopy(case), ppoption(VERBOSE=0, OUT_ALL=0, **options))
    assert result["success"]
    return result["f"]


def line(start, end, r=0.01, x=0.06, shift=0):
    return [start, end, r, x, 0, 200, 0, 0, 0, shift, 1, -360, 360]


def load_bus(number, mw, kind=1):
    return [number, kind, mw, mw / 5, 0, 0, 1, 1, 0, 20, 1, 1.06, 0.94]


QUIRKS = {
    "none": ring(),
    "piecewise-linear costs": ring(
        gencost=np.array([[1, 0, 0, 4, 0, 0, 50, 500, 100, 1000, 250, 5500], *[[*LINEAR, 0, 0, 0, 0, 0]] * 2])
    ),
    "a negative cost": ring(gencost={1: [2, 0, 0, 3, 0, -10, 0]}),
    "a cubic cost": ring(gencost=np.array([[2, 0, 0, 4, 3e-4, 0, 14, 0], *[[*LINEAR, 0]] * 2])),
    "a dispatchable load": ring(gen={2: [35, -30, -12, 0, -12, 1, 100, 1, 0, -30] + [0] * 11}, gencost={(2, 5): 200}),
    "a negative minimum": ring(gen={(2, gen.GEN_STATUS): 1, (2, gen.PMIN): -25}),
    "a fixed output": ring(gen={(1, gen.PMIN): 145, (1, gen.PMAX): 145}),
    "a negative load": ring(bus={(1, bus.PD): -30, (1, bus.QD): -5}),
    "infinite limits": ring(gen={(0, gen.QMAX): np.inf, (0, gen.QMIN): -np.inf, (0, gen.PMAX): np.inf}),
    "a fixed voltage": ring(bus={(0, bus.VMIN): 1.02, (0, bus.VMAX): 1.02}),
    "negative resistance": ring(branch={(2, branch.BR_R): -0.002}),
    "a series capacitor": with_rows(
        ring(), bus=[load_bus(50, 0)], branch=[line(10, 50, x=0.2), line(50, 35, 0, -0.05)]
    ),
    "parallel branches": with_rows(ring(), branch=[line(7, 10, x=0.2), line(10, 7, x=0.3)]),
    "a phase shifter": ring(branch={(3, branch.SHIFT): 3}),
    "an isolated bus": with_rows(ring(), bus=[load_bus(50, 10, kind=4)], branch=[line(7, 50)]),
}


@pytest.mark.parametrize("quirk", QUIRKS)
def test_cost_matches_pypower(quirk):
    assert feasible_cost(QUIRKS[quirk]) == pytest.approx(pypower_cost(QUIRKS[quirk]), rel=2e-4)


def test_reactive_costs_are_paid():
    case = with_rows(ring(), gencost=[[2, 0, 0, 3, 0.2, 0, 0]] * 3)
    verdict = solved(case)
    (p1, p2) = verdict.operating_point.p_mw
    q = np.array(verdict.operating_point.q_mvar)
    active = 0.02 * p1**2 + 14 * p1 + 100 + 0.05 * p2**2 + 22 * p2 + 50
    assert verdict.cost == pytest.approx(active + 0.2 * q @ q)
    assert q @ q < np.square(solved(ring()).operating_point.q_mvar).sum()


@pytest.mark.parametrize("limits", [(-360, 0.3), (0, 0.3), (-1, 0.3)])
def test_an_angle_limit_binds_whether_or_not_it_has_two_sides(limits):
    point = solved(ring(branch={(0, branch.ANGMIN): limits[0], (0, branch.ANGMAX): limits[1]})).operating_point
    assert point.va_deg[0] - point.va_deg[1] == pytest.approx(0.3, abs=1e-2)


def test_a_shift_of_150_degrees_turns_the_feeder_and_changes_no_cost():
    def feeder(shift):
        return with_rows(ring(bus={(3, bus.PD): 60}), bus=[load_bus(50, 10)], branch=[line(7, 50, shift=shift)])

    verdict = solved(feeder(150))
    assert verdict.cost == pytest.approx(pypower_cost(feeder(0)), rel=2e-4)
    assert verdict.operating_point.va_deg[3] - verdict.operating_point.va_deg[4] == pytest.approx(150, abs=1)


@pytest.mark.parametrize("kinds", [(2, 2), (3, 3)])
def test_no_reference_bus_or_several_change_no_cost(kinds):
    case = ring(bus={(0, bus.BUS_TYPE): kinds[0], (1, bus.BUS_TYPE): kinds[1]})
    assert feasible_cost(case) == pytest.approx(pypower_cost(ring()), rel=2e-4)


def test_two_islands_cost_what_each_does():
    first = ring()
    second = ring()
    for table, columns in (("bus", 1), ("gen", 1), ("branch", 2)):
        second[table][:, :columns] += 100
    both = first | {table: np.vstack([first[table], second[table]]) for table in ("bus", "gen", "branch", "gencost")}
    assert feasible_cost(both) == pytest.approx(2 * pypower_cost(ring()), rel=2e-4)


def test_zero_impedance_costs_what_one_bus_would():
    tied = with_rows(ring(bus={(3, bus.PD): 60, (3, bus.QD): 18}), bus=[load_bus(50, 10)], branch=[line(7, 50, 0, 0)])
    assert feasible_cost(tied) == pytest.approx(pypower_cost(ring()), rel=2e-4)


def test_a_dc_line_costs_what_its_injections_and_its_tariff_do():
    dcline = [[10, 35, 1, 0, 0, 0, 0, 1, 1, 30, 30, 0, 0, 0, 0, 1, 0.02]]
    by_hand = pypower_cost(ring(bus={(0, bus.PD): 30, (2, bus.PD): 90 - 28.4})) + 3 * 30
    assert feasible_cost(ring(dcline=dcline, dclinecost=[[2, 0, 0, 2, 3, 0]])) == pytest.approx(by_hand, rel=2e-4)


@pytest.mark.parametrize("name", ["mat", "pandapower-json", "powermodels-json", "psse", "cgmes-zip"])
def test_one_grid_in_each_format_gets_the_same_verdict_and_cost(tmp_path, name):
    cost = feasible_cost(saved_as(name, tmp_path))
    limits = {"OPF_FLOW_LIM": 2} if name == "pandapower-json" else {}  # its ratings are on current
    assert cost == pytest.approx(pypower_cost(ring(), **limits), rel=2e-4) if name in WITH_COSTS else not cost


def test_a_net_with_switches_and_a_three_winding_transformer_gets_a_certified_point():
    assert solved(FILES / "substation.json").verdict == "feasible"


def test_load_behind_a_winding_that_is_out_is_named():
    verdict = solved(FILES / "plant.raw")
    assert verdict.verdict == "infeasible"
    assert [(action.id, action.to) for action in verdict.actions if action.limit == "p_load"] == [(3, 0)]


@pytest.mark.parametrize("name", ["case5_pjm", "case14_ieee__sad", "case30_ieee__api", "case89_pegase"])
def test_cost_matches_pglibs_published_one(name):
    name = f"pglib_opf_{name}"
    assert feasible_cost(pglib_path(name)) == pytest.approx(published_pglib()[name][1], rel=1e-3)
