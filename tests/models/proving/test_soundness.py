"""No bound is ever above the truth, on random grids where a point is known."""

import time

import numpy as np
import pytest

from gridverdict.models.acopf.instance import instantiate
from gridverdict.models.assess.solve import solve
from gridverdict.models.certify.audit import Auditor
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.policy import OPERATOR, PAPER, policy_from_dict
from gridverdict.models.proving.cost import cost_bound, cost_goal
from gridverdict.models.solvers.relaxation.cliques import find_cliques
from gridverdict.models.solvers.relaxation.dual import relax
from tests.support.proofs import checked, prove, prover_for, recall, under
from tests.support.random_grids import grid_around_a_point, squeezed

NORMS = {"l1": 1, "l2": 2, "linf": np.inf}
WEIGHTS = {"p_max": 1.0, "q_max": 0.5, "v_min": 3.0, "rate": 2.0, "p_load": 4.0}
POLICY = policy_from_dict(
    {kind: {"weight": weight} for kind, weight in WEIGHTS.items()} | {"p_max": {"cap": 30.0}, "physical": False}
)
SEEDS = range(36)


def norm_for(seed):
    return list(NORMS)[seed % 3]


def size(slack, norm):
    eased = np.concatenate([WEIGHTS[kind] * values for kind, values in slack.items() if kind != "p_load"])
    return np.linalg.norm(eased, NORMS[norm]) + WEIGHTS["p_load"] * slack["p_load"].sum()


@pytest.mark.parametrize("seed", SEEDS)
def test_load_built_from_a_feasible_point_is_never_proved_infeasible(seed):
    grid, _ = grid_around_a_point(np.random.default_rng(seed))
    found = prove(prover_for(grid, (OPERATOR, PAPER)[seed % 2], norm_for(seed)), grid.scenario)
    assert (found.lower, found.proof) == (0, None)
    assert [stage.name for stage in found.stages[:2]] == ["stage 1, SOC bound", "stage 1, SDP bound"]


def test_bound_is_within_a_known_slack_and_its_proof_fails_once_the_limits_are_met():
    proved = 0
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        norm = norm_for(seed)
        grid, _ = grid_around_a_point(rng)
        scenario, slack = squeezed(rng, grid)
        prover = prover_for(grid, POLICY, norm)
        found = prove(prover, scenario, upper=size(slack, norm))
        if found.proof:
            proved += 1
            assert 0 < found.lower <= checked(grid, scenario, found.proof, POLICY, norm) * (1 + 1e-12), seed
            assert found.lower <= size(slack, norm), seed
            assert checked(grid, grid.scenario, found.proof, POLICY, norm) == 0, seed
            assert recall(prover, grid.scenario) is None, seed
    assert proved >= 0.75 * len(SEEDS)


def test_cost_bound_is_never_above_the_cost_of_a_known_point():
    confirmed = 0
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        norm = norm_for(seed)
        grid, cost = grid_around_a_point(rng)
        scenario, slack = squeezed(rng, grid)
        budget = size(slack, norm) * (seed % 2)
        instance = instantiate(
            prover_for(grid, POLICY, norm).formulation, scenario if budget else grid.scenario, soft=budget > 0
        )
        goal = cost_goal(instance, budget)
        relaxed = relax(instance, find_cliques(instance, "SDP"), time.monotonic() + 60, goal)
        if (bound := cost_bound(instance, goal, relaxed, budget)) is not None:
            confirmed += 1
            assert bound <= cost, seed
    assert confirmed >= 0.75 * len(SEEDS)


@pytest.mark.parametrize("seed", range(100, 112))
def test_solved_verdicts_hold_with_the_lower_bound_under_the_upper(seed):
    rng = np.random.default_rng(seed)
    norm = norm_for(seed)
    grid, _ = grid_around_a_point(rng)
    scenario = squeezed(rng, grid)[0] if seed % 4 else grid.scenario
    verdict = solve(under(grid, scenario), Options(norm, POLICY, headroom=False, method=("nlp", "sdp")[seed % 2]))
    assert Auditor(grid).faults(scenario, verdict) == []
    assert seed % 4 or verdict.verdict != "infeasible"
    if verdict.proof and verdict.slack.upper:  # the verdict's own lower bound is clipped, so take the proof's
        assert checked(grid, scenario, verdict.proof, POLICY, norm) <= verdict.slack.upper + 2e-5
