"""Proofs by bound tightening, through the second checker and through a saved stream."""

from pathlib import Path

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import instantiate
from gridverdict.models.certify.infeasibility.tightening.check import name_of
from gridverdict.models.certify.infeasibility.tightening.parts import read_part, write_part
from gridverdict.models.contract.policy import OPERATOR
from gridverdict.models.contract.update import Update
from gridverdict.models.contract.verdict import Slack, Verdict
from gridverdict.models.proving.tightening.search import tighten
from gridverdict.models.readers import case as readers
from gridverdict.models.readers.tables import Branch, BranchExtra, Bus
from gridverdict.stream.cli.verify import second_checker
from tests.stream.verify.quirky import CASE, lines, replayed, verified
from tests.support import random_grids

# Gens 1 and 2 cannot go below 200 MW together, and the load falls far under that.
EVENTS = [
    {"time": 0, "generators": [{"gen": 1, "p_min_mw": 120}, {"gen": 2, "p_min_mw": 80}]},
    {"time": 1, "total_p_mw": 168},
    {"time": 2, "total_p_mw": 166},
]
MESHED = {**CASE, "branch": [[*row[:2], 0.02, 0.08, *row[4:]] for row in CASE["branch"]]}


def test_chain_is_found_anywhere_in_the_stream_and_no_change_to_it_passes(run):
    verdicts = replayed(run, EVENTS, case=MESHED)
    first, second = (verdict["proof"] for verdict in verdicts[1:])
    assert (first["kind"], "chain" in first, "chain" in second) == ("tightening", True, False)
    assert "all hold, by both checkers" in verified(run, verdicts[::-1], "--independent").out
    assert "was sent with another verdict" in verified(run, verdicts[::2], "--partial").out

    def faults_of_each(verdict):
        result = verified(run, [verdict], "--partial", "--independent")
        return "its proof does not show" in result.out, "second checker: its proof" in result.out

    proof_alone = verdicts[1] | dict.fromkeys(["operating_point", "certificate", "cost"]) | {"actions": []}
    proof_alone["slack"]["upper"] = None
    assert faults_of_each(proof_alone) == (False, False)
    assert faults_of_each(proof_alone | {"proof": first | {"ceiling": 1.0}}) == (True, True)
    part = read_part("chain", first["chain"])
    chain = write_part(part._replace(steps=part.steps._replace(weight=part.steps.weight / 2)))
    assert faults_of_each(proof_alone | {"proof": first | {"chain": chain, "sha256": name_of(chain)}}) == (True, True)
    Path("events.jsonl").write_text(lines([EVENTS[0], {"time": 1, "total_p_mw": 200}]))
    assert faults_of_each(proof_alone) == (True, True)


def planted_with_its_tables(monkeypatch, seed):
    """A random grid with a known feasible point, and a second checker that has read the same figures."""
    cases = []
    monkeypatch.setattr(random_grids, "read_case", lambda case: cases.append(case) or readers.read_case(case))
    rng = np.random.default_rng(seed)
    grid, _ = random_grids.planted(rng, radial=seed % 3 == 0, winding=seed % 3 == 1)
    name, tables = readers.read_tables(cases[0])
    rate = grid.scenario.limits.rate
    tables.branch[:, Branch.RATE_A] = np.where(rate < np.inf, np.maximum(100 * rate, 1e-3), 0)
    tables.bus[:, Bus.VMAX] = grid.scenario.limits.v_max
    tables.branch_extra = np.zeros((len(rate), len(BranchExtra)))
    tables.branch_extra[:, [BranchExtra.SHARE_FROM, BranchExtra.SHARE_TO]] = grid.branches.rate_share.T
    tables.branch_extra[:, BranchExtra.IS_CURRENT] = grid.branches.rate_is_current
    with monkeypatch.context() as patch:
        patch.setattr(readers, "read_tables", lambda _: (name, tables))
        return readers.read_case(name), second_checker(name)


def test_random_chains_hold_at_their_own_loads_and_never_at_feasible_ones(monkeypatch):
    proved = 0
    for seed in range(24):
        grid, second = planted_with_its_tables(monkeypatch, seed)
        share = (0.7, 1.3)[seed % 2]
        instance = instantiate(Formulation(grid, OPERATOR), grid.scenario.scaled(share))
        result = tighten(instance, None, False, 60.0, True)
        if not result.proved:
            continue
        proved += 1
        bound, _ = result.chain.bound(instance, None)
        slack = Slack("l1", bound.lower, None)
        verdict = Verdict(verdict="infeasible", path="cold", summary="", load_mw=0, slack=slack, proof=bound.proof)
        state = second.new_state()
        assert second.faults(state, verdict) == ["its proof ends in no contradiction"]
        state.apply(Update(total_p_mw=float(100 * share * grid.scenario.p_load.sum())), 0)
        assert second.faults(state, verdict) == []
    assert proved >= 16
