import msgspec
import numpy as np
import pytest

from gridverdict.models.contract.verdict import CONTRADICTION
from gridverdict.models.proving.prover import LowerBound, Prover
from gridverdict.models.readers.case import read_case
from tests.support.grids import assessor, changed, pglib, scaled


@pytest.mark.parametrize("options", [{}, {"norm": "l2"}, {"fast_path": False}], ids=["l1", "l2", "optimiser"])
def test_a_what_if_scenario_leaves_every_later_answer_unchanged(options):
    grid = pglib("case24_ieee_rts")
    what_ifs = [
        scaled(grid, 1.4),
        changed(scaled(grid, 0.8), branch_on={4: False, 22: False}),
        changed(grid.scenario, gen_on={22: False}, rate={9: 0.4}),
    ]
    plain = assessor(grid, proof_seconds=10, **options)
    curious = assessor(grid, proof_seconds=10, **options)
    outcomes = set()
    for number, share in enumerate([1, 1 + 1e-7, 1.01, 1.25, 1.26, 1.02]):
        outcomes.add(curious.what_if(what_ifs[number % 3]).verdict)
        scenario = scaled(grid, share)
        expected = plain.assess(scenario)
        assert msgspec.to_builtins(curious.assess(scenario)) == msgspec.to_builtins(expected)
        outcomes.add(expected.verdict)
    assert outcomes == {"feasible", "infeasible"}


def test_the_arrays_that_caches_rely_on_cannot_be_changed():
    grid = read_case("case9")
    for array in (
        grid.branches.x,
        grid.generators.p_cost.polynomial,
        grid.scenario.limits.rate,
        scaled(grid, 2).p_load,
    ):
        with pytest.raises(ValueError, match="read-only"):
            np.copyto(array, 0)


def test_a_proof_that_contradicts_a_certified_point_gives_undecided_and_is_logged(monkeypatch, caplog):
    grid = read_case("case9-P70")
    honest = assessor(grid, proof_seconds=10).assess(grid.scenario)
    verdicts = []
    for excess in (1e-7, 0.01 * honest.slack.upper):
        bound = LowerBound(honest.slack.upper + excess, honest.proof)
        monkeypatch.setattr(Prover, "prove", lambda *_, bound=bound: bound)
        verdicts.append(assessor(grid).assess(grid.scenario))
    rounding, bug = verdicts
    assert (rounding.verdict, rounding.slack.lower) == ("infeasible", rounding.slack.upper)
    assert (bug.verdict, bug.slack.lower, bug.proof) == ("undecided", 0, None)
    assert bug.reason.startswith(CONTRADICTION)
    assert caplog.messages == [bug.reason]
