"""States and forgeries at the edge of what a policy allows, on grids small enough to work out by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest

from gridverdict.models.acopf.slacks import Slacks
from gridverdict.models.assess.solve import solve
from gridverdict.models.certify.audit import Auditor
from gridverdict.models.certify.infeasibility.checker import ProofChecker
from gridverdict.models.certify.infeasibility.least_slack import Reliefs
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.policy import HARD, PAPER, policy_from_dict
from gridverdict.models.contract.verdict import Action
from gridverdict.models.readers.case import read_case
from tests.support.grids import assessor, changed


def two_buses(p_mw, q_mvar, *, condenser_mvar=None, angle=360, closed=True):
    """A unit at bus 1 feeds the load at bus 2 over a lossless line of x = 0.1."""
    bus = [[1, 3, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9], [2, 1, p_mw, q_mvar, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9]]
    gen = [[1, 0, 0, 300, -300, 1, 100, 1, 500, 0]]
    if condenser_mvar:
        gen.append([2, 0, 0, condenser_mvar, -condenser_mvar, 1, 100, 1, 0, 0])
    branch = [[1, 2, 0, 0.1, 0, 0, 0, 0, 0, 0, closed, -angle, angle]]
    tables = {"bus": bus, "gen": gen, "branch": branch}
    return read_case({"version": "2", "baseMVA": 100.0, **{name: np.array(t, float) for name, t in tables.items()}})


@pytest.mark.parametrize("options", [{}, {"method": "sdp"}, {"method": "sdp", "order": 2}])
def test_the_lower_bound_allows_an_angle_its_whole_cap_at_the_highest_voltages(options):
    """At 1.1 pu the line carries the load at 6.9°, inside the cap, so nothing need be shed."""
    load = 1.1**2 * math.sin(math.radians(6.9)) / 0.1
    grid = two_buses(100 * load, 0, condenser_mvar=100, angle=5)
    policy = policy_from_dict({"angle_max": {"cap": 2}, "p_load": {}})
    verdict = solve(grid, Options(policy=policy, headroom=False, **options))
    assert verdict.verdict == "infeasible"
    assert verdict.slack.lower == pytest.approx(1.1**2 * math.sin(math.radians(1.9)), rel=1e-3)
    assert Auditor(grid).faults(grid.scenario, verdict) == []


def test_the_audit_refuses_reactive_load_that_is_shed_without_its_active_load():
    """The size of a shed load is its P, so this would pass as a suggestion of size 0."""
    grid = two_buses(50, 400)
    verdict = assessor(grid).assess(replace(grid.scenario, q_load=np.zeros(2)))
    verdict.verdict = "undecided"
    verdict.actions = [Action("q_load", 2, 400.0, 0.0, "MVAr")]
    assert Auditor(grid).faults(grid.scenario, verdict) == ["the load at bus 2 is not shed at its power factor"]


def test_the_audit_refuses_actions_that_energise_a_dark_island():
    """Cut-off load is shed under every policy, and `slack.lower` rests on that."""
    grid = two_buses(50, 0, condenser_mvar=100, closed=False)
    verdict = assessor(grid, policy=PAPER).assess(changed(grid.scenario, p_max={1: 0.6}))
    verdict.verdict = "undecided"
    verdict.actions = [Action("p_max", 2, 0.0, 60.0, "MW")]
    verdict.slack.upper = 0.6
    assert Auditor(grid).faults(grid.scenario, verdict) == ["its actions change which buses are energised"]


@pytest.mark.parametrize("field", ["load_mw", "cost_lower_bound"])
def test_the_audit_refuses_a_figure_that_the_state_contradicts(field):
    grid = read_case("case9")
    verdict = assessor(grid).assess(grid.scenario)
    setattr(verdict, field, 9000.0)
    (fault,) = Auditor(grid).faults(grid.scenario, verdict)
    assert fault.startswith(field)


@pytest.mark.parametrize(("violation", "cap"), [(1e-200, 5.0), (0.5, 1e-200)])
def test_underflow_in_the_euclidean_bound_does_not_raise_it(violation, cap):
    """The second slack alone makes up the violation, one for one."""
    slacks = Slacks(two_buses(50, 0), policy_from_dict({"v_max": {}}))
    bound = Reliefs(slacks, "l2", np.ones(2), np.array([cap, 5.0])).least_size(violation)
    assert 0 < bound <= violation


def test_a_sum_of_squares_so_small_that_it_underflows_proves_nothing():
    """At 1.06 pu the shunt takes the unit's 55 MW. Times 5e-324, its 0.49 rounds to 0 and the 0.55 does not."""
    bus = [[1, 3, 0, 0, 49, 0, 1, 1, 0, 230, 1, 1.1, 0.9]]
    gen = [[1, 0, 0, 10, -10, 1, 100, 1, 100, 55]]
    tables = {"bus": np.array(bus, float), "gen": np.array(gen, float), "branch": np.zeros((0, 13))}
    grid = read_case({"version": "2", "baseMVA": 100.0, **tables})
    assert assessor(grid).assess(grid.scenario).verdict == "feasible"
    for constraint in range(8):
        squares = [{"constraint": constraint, "basis": [[]], "roots": [[2.3e-162]]}]
        proof = {"version": 1, "kind": "sos", "order": 2, "ceiling": 1.0, "squares": squares, "equalities": []}
        assert ProofChecker(grid).bound(grid.scenario, proof, HARD, "l1") == 0


def test_a_grid_with_every_output_fixed_is_judged_without_a_word_from_the_solver(capfd):
    """It has more equations than unknowns, which CasADi would remark on in the middle of the logs."""
    grid = two_buses(50, 10)
    fixed = changed(grid.scenario, p_min={0: 0.4}, p_max={0: 0.4}, q_min={0: 0.0}, q_max={0: 0.0})
    assert assessor(grid, policy=HARD, fast_path=False, proof_seconds=10).assess(fixed).verdict == "infeasible"
    assert capfd.readouterr() == ("", "")
