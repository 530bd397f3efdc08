"""Where proofs come from, and when a search is made."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from gridverdict.models.acopf.instance import instantiate
from gridverdict.models.assess.assessor import Assessor
from gridverdict.models.certify.audit import Auditor
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.policy import PAPER
from gridverdict.models.proving import search
from gridverdict.models.proving.prover import EVENTS_PER_REFRESH, LowerBound
from gridverdict.models.readers.case import read_case
from gridverdict.models.solvers.nlp.stages import LocalStages
from gridverdict.models.solvers.relaxation import dual
from tests.support.grids import changed, pglib, scaled
from tests.support.proofs import Queue, checked, prove, prover_for, recall

GRID = read_case("case9-P70")


def names(found):
    return [stage.name for stage in found.stages]


def test_local_multipliers_prove_with_no_relaxation():
    prover = prover_for(GRID, PAPER, seconds=0)
    local = LocalStages(prover.formulation).least_slack(instantiate(prover.formulation, GRID.scenario, soft=True))
    found = prove(prover, GRID.scenario, local.value, local.iterate)
    assert (found.lower, found.stages) == (pytest.approx(0.71346, rel=1e-4), [])


def test_multipliers_that_are_not_numbers_are_passed_over():
    prover = prover_for(GRID, PAPER)
    local = LocalStages(prover.formulation).least_slack(instantiate(prover.formulation, GRID.scenario, soft=True))
    hint = replace(local.iterate, multipliers=local.iterate.multipliers * np.nan)
    assert prove(prover, GRID.scenario, local.value, hint).lower == pytest.approx(0.71346, rel=1e-3)


def test_first_event_goes_on_to_the_sdp_for_a_tight_bound():
    grid = read_case("case14-V40")
    found = prove(prover_for(grid, PAPER), grid.scenario, upper=0.012217)
    assert names(found) == ["stage 1, SOC bound", "stage 1, SDP bound"]
    assert found.lower == pytest.approx(0.012217, rel=1e-3)


def test_stored_proof_serves_noisy_loads_and_changed_limits():
    grid = pglib("case73_ieee_rts")
    rng = np.random.default_rng(0)
    prover = prover_for(grid)
    assert names(prove(prover, scaled(grid, 1.25))) == ["stage 1, SOC bound"]
    for _ in range(20):
        scenario = scaled(grid, 1.25 + 0.005 * rng.standard_normal(73))
        scenario = changed(scenario, p_max={5: rng.uniform(0.16, 0.2)}, rate={9: rng.uniform(1.5, 2)})
        found = prove(prover, scenario)
        assert found.stages == []
        assert 0 < found.lower == recall(prover, scenario).lower <= checked(grid, scenario, found.proof)
    assert recall(prover, grid.scenario) is None


def test_switching_voids_stored_proofs_until_one_is_repaired():
    prover = prover_for(GRID, PAPER)
    opened = changed(GRID.scenario, branch_on={2: False})
    before = prove(prover, GRID.scenario).proof
    assert recall(prover, opened) is None
    repaired = prove(prover, opened)
    assert repaired.stages == [] and checked(GRID, opened, repaired.proof, PAPER) > 0
    assert recall(prover, GRID.scenario).proof == before


def test_very_loose_bound_is_refreshed_after_a_while():
    prover = prover_for(GRID)
    prove(prover, changed(GRID.scenario, rate={0: 0.2, 3: 0.2, 6: 0.2}))
    far = changed(scaled(GRID, 1.0), p_max={0: 0.3, 1: 0.3, 2: 0.3}, rate={0: 0.99, 3: 0.99, 6: 0.99})
    best = prove(prover_for(GRID), far).lower
    bounds = [prove(prover, far, best).lower for _ in range(EVENTS_PER_REFRESH)]
    assert 0 < bounds[0] == bounds[-2] < best / 2
    assert bounds[-1] == pytest.approx(best)


def test_failed_search_is_not_repeated_for_much_the_same_loads():
    prover = prover_for(GRID)
    bounds = [prove(prover, scaled(GRID, share), 0.01) for share in (0.7, 0.705, 0.6)]
    assert [len(found.stages) for found in bounds] == [3, 0, 3]
    assert all("cannot rule one out" in found.reason for found in bounds)


def test_much_larger_suggestion_earns_a_new_search_at_much_the_same_loads():
    prover = prover_for(GRID)
    assert prove(prover, scaled(GRID, 0.772), 1e-4).proof is None
    assert prove(prover, scaled(GRID, 0.782), 0.02).lower > 0


def test_background_search_answers_at_once_and_serves_later_events():
    queue = Queue()
    prover = prover_for(GRID, background=queue, wait=False)
    for share in (1.0, 1.2):
        assert "under way" in prove(prover, scaled(GRID, share)).reason
    assert len(queue.jobs) == 1
    queue.run()
    later = recall(prover, scaled(GRID, 1.01))
    assert checked(GRID, scaled(GRID, 1.01), later.proof) >= later.lower > 0


def test_background_proof_is_kept_for_the_topology_that_it_was_found_for():
    queue = Queue()
    opened = changed(GRID.scenario, branch_on={4: False})
    prover = prover_for(GRID, background=queue, wait=False)
    prove(prover, GRID.scenario)
    assert recall(prover, opened) is None
    queue.run()
    assert recall(prover, opened) is None
    assert recall(prover, GRID.scenario).lower > 0


@pytest.mark.parametrize(("error", "words"), [(TimeoutError(), "ran out of its 60 s"), (ChildProcessError(), "broke")])
def test_background_failure_is_explained_and_not_repeated(error, words):
    queue = Queue()
    prover = prover_for(GRID, background=queue, wait=False)
    prove(prover, GRID.scenario)
    queue.jobs[0][0].set_exception(error)
    assert "under way" in prove(prover, GRID.scenario).reason  # by bound tightening
    queue.jobs[1][0].set_exception(error)
    assert words in prove(prover, scaled(GRID, 1.001)).reason
    assert len(queue.jobs) == 2


def test_sdp_rests_after_running_out_of_time():
    grid = read_case("case14-V40")
    queue = Queue()
    prover = prover_for(grid, background=queue, wait=False)
    prove(prover, grid.scenario)
    queue.jobs[0][0].set_exception(TimeoutError())
    prove(prover, scaled(grid, 0.5))
    assert pickle.loads(queue.jobs[1][1])[1][1] == ("SOC",)


@pytest.mark.parametrize(("seconds", "words"), [(0, "switched off"), (1e-6, "too large")])
def test_no_relaxation_starts_without_the_time_for_it(seconds, words):
    found = prove(prover_for(GRID, seconds=seconds), GRID.scenario)
    assert found.stages == [] and words in found.reason


def test_no_relaxation_starts_without_the_memory_for_it(monkeypatch):
    monkeypatch.setattr(search, "_memory", lambda: 1000)
    found = prove(prover_for(GRID), GRID.scenario)
    assert found.stages == [] and "too large" in found.reason


def test_iterate_of_a_solver_that_stopped_early_can_still_prove(monkeypatch):
    monkeypatch.setitem(dual.CLARABEL, "max_iter", 7)
    found = prove(prover_for(GRID, PAPER), GRID.scenario)
    assert found.stages[0].iterations == 7
    assert 0 < checked(GRID, GRID.scenario, found.proof, PAPER) < 0.713464


def test_solver_that_breaks_down_leaves_a_reason(monkeypatch):
    def panic(*_):
        raise type("PanicException", (BaseException,), {})

    monkeypatch.setattr(dual, "_solve", panic)
    found = prove(prover_for(GRID), scaled(GRID, 0.7))
    assert [stage.value for stage in found.stages] == [None, None, 0] and "broke" in found.reason


def test_loads_beyond_every_slack_get_a_finite_bound():
    scenario = changed(GRID.scenario, rate={0: 0.5, 3: 0.5, 6: 0.5})  # the paper's slacks leave ratings alone
    found = prove(prover_for(GRID, PAPER), scenario)
    assert 0 < found.lower <= checked(GRID, scenario, found.proof, PAPER) < np.inf


@pytest.mark.parametrize("name", ["case118_ieee", "case300_ieee"])
def test_half_as_much_load_again_gets_a_proof_and_a_working_suggestion(name):
    grid = pglib(name)
    verdict = Assessor(grid, Options(headroom=False)).assess(scaled(grid, 1.5))
    assert verdict.verdict == "infeasible" and verdict.actions and verdict.certificate
    assert verdict.slack.lower > 0.85 * verdict.slack.upper
    assert Auditor(grid).faults(scaled(grid, 1.5), verdict) == []


def test_fork_keeps_its_proofs_and_failed_searches_to_itself():
    prover = prover_for(GRID)
    light = scaled(GRID, 0.7)
    assert recall(prover, GRID.scenario) is None
    fork = prover.fork()
    assert len(prove(fork, light, 0.01).stages) == 3
    found = prove(fork, GRID.scenario)
    assert recall(fork.fork(), GRID.scenario).lower == found.lower > 0
    assert recall(prover, GRID.scenario) is None
    assert len(prove(prover, light, 0.01).stages) == 3


def test_fork_and_original_both_collect_a_search_that_was_under_way():
    queue = Queue()
    prover = prover_for(GRID, background=queue, wait=False)
    prove(prover, GRID.scenario)
    fork = prover.fork()
    queue.run()
    assert recall(fork, GRID.scenario).lower == recall(prover, GRID.scenario).lower > 0
    assert len(queue.jobs) == 1


def test_offered_bound_or_reason_serves_its_own_scenario_only():
    prover = prover_for(GRID, seconds=0)
    instance = instantiate(prover.formulation, GRID.scenario)
    for offered in (LowerBound(0.5, {"kind": "sos"}), LowerBound(reason="Order 2 found nothing.")):
        prover.offer_bound(instance, offered)
        assert prove(prover, GRID.scenario) == offered
        assert "switched off" in prove(prover, scaled(GRID, 0.7)).reason
