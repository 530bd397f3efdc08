"""No proof owes its contradiction to the voltage limits that the reader gives a tie's internal node."""

import pytest

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import instantiate
from gridverdict.models.certify.infeasibility.checker import ProofChecker
from gridverdict.models.contract.policy import HARD, OPERATOR
from gridverdict.models.contract.verdict import Slack, Verdict
from gridverdict.models.proving.tightening.search import tighten
from gridverdict.models.readers.case import read_case
from gridverdict.stream.cli.verify import second_checker
from tests.support.oracles import solved


def switch(base, mw, p_min=0, p_max=3000):
    """A unit feeds a load through a closed switch, so the state is feasible if the load is in the unit's range."""
    return {
        "baseMVA": base,
        "bus": [[1, 3, 0, 0, 0, 0, 1, 1, 0, 400, 1, 1.05, 0.95], [2, 1, mw, 0, 0, 0, 1, 1, 0, 400, 1, 1.05, 0.95]],
        "gen": [[1, mw, 0, 900, -900, 1, 100, 1, p_max, p_min]],
        "branch": [[1, 2, 0, 0, 0, 0, 0, 0, 0, 0, 1, -360, 360]],
        "gencost": [[2, 0, 0, 2, 10, 0]],
    }


@pytest.mark.parametrize(
    ("case", "expected"),
    [(switch(100, 2000), "feasible"), (switch(1, 2000), "undecided"), (switch(1, 20, p_max=10), "infeasible")],
)
def test_a_small_base_does_not_make_a_switch_too_weak(case, expected):
    verdict = solved(read_case(case), proof_seconds=20)
    assert verdict.verdict == expected
    assert expected != "undecided" or "MVA base" in verdict.reason


def test_both_checkers_refuse_a_proof_that_rests_on_the_internal_node():
    case = switch(1, 2000)
    grid = read_case(case)
    instance = instantiate(Formulation(grid, OPERATOR), grid.scenario)
    bound, _ = tighten(instance, None, None, 60.0, True).chain.bound(instance, None)
    assert bound.proof
    assert ProofChecker(grid).bound(grid.scenario, bound.proof, OPERATOR, "l1") == 0
    slack = Slack("l1", bound.lower, None)
    verdict = Verdict(verdict="infeasible", path="cold", summary="", load_mw=0, slack=slack, proof=bound.proof)
    second = second_checker(case)
    assert second.faults(second.new_state(), verdict) == ["its proof may rest on the limits of a tie's internal node"]


@pytest.mark.parametrize("p_min", [0, 99.9, 100])
def test_tightening_proves_nothing_of_a_feasible_grid_with_a_tie(p_min):
    grid = read_case(switch(100, 100, p_min=p_min, p_max=100))
    assert not tighten(instantiate(Formulation(grid, HARD), grid.scenario), None, None, 60.0, True).proved
