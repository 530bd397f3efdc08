"""The three stages once, on a case's own loads."""

import time
from collections.abc import Callable

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.assess.headroom import find_headroom
from gridverdict.models.assess.report.reporter import Reporter
from gridverdict.models.assess.steps.fast_path import FastPath
from gridverdict.models.assess.steps.relaxed_stages import RelaxedStages
from gridverdict.models.assess.steps.three_stages import ThreeStages
from gridverdict.models.certify.feasibility.solution import Settler, Solution
from gridverdict.models.contract.options import BUDGET_TOLERANCE, Options
from gridverdict.models.contract.verdict import Stage, Verdict
from gridverdict.models.grid.network import Grid, Scenario
from gridverdict.models.proving.prover import Prover


def solve(grid: Grid, options: Options, progress: Callable[[str], None] | None = None) -> Verdict:
    began = time.perf_counter()
    scenario = grid.scenario
    formulation = Formulation(grid, options.policy, options.norm)
    settler = Settler(formulation)
    reporter = Reporter(formulation)
    prover = Prover(formulation, options, progress=progress)
    cost_lower_bound = None
    higher = None
    if options.method == "sdp" and options.order > 1:
        from gridverdict.models.assess.steps.higher_order import HigherOrder  # CVXPY takes a second to load

        higher = HigherOrder(settler, scenario, options, progress)
    stages: ThreeStages | RelaxedStages
    if options.method == "sdp":
        stages = RelaxedStages(settler, prover, options, progress)
        found = stages.run(scenario)
        cost_lower_bound = stages.cost_lower_bound
    else:
        stages = ThreeStages(settler, options.solver, progress)
        found = stages.run(scenario, warm=False)
    found = _best_of_two(settler, scenario, found, stages.log)
    if higher:
        found, cost_lower_bound = higher.run(found, cost_lower_bound, prover.recall(settler.instantiate(scenario)))
        stages.log += higher.log

    if found and not found.actions:
        verdict = reporter.feasible(found, "cold")
        if options.headroom:
            if progress:
                progress("headroom")
            verdict.headroom = find_headroom(grid, scenario, found.iterate.z, None)
    else:
        finding = prover.prove(settler.instantiate(scenario, soft=True), stages.least, found.slack if found else None)
        finding = higher.strengthen(finding) if higher else finding
        verdict = reporter.not_feasible(scenario, found, "cold", finding, settler.refusal)
        stages.log += finding.stages
    if verdict.cost is not None and cost_lower_bound is not None:
        # A point may use the limits' tolerance, and so cost a hair less.
        verdict.cost_lower_bound = min(cost_lower_bound, verdict.cost)
    verdict.grid = grid.name
    verdict.stages = stages.log
    verdict.elapsed_ms = (time.perf_counter() - began) * 1e3
    return verdict


def _best_of_two(settler: Settler, scenario: Scenario, found: Solution | None, log: list[Stage]) -> Solution | None:
    """The stages are local, and the fast path's Newton steps from a flat start sometimes end in a better valley."""
    began = time.perf_counter()
    other = FastPath(settler).from_flat(scenario)
    if other is None:
        return found
    if found is None or other.slack < (1 - 20 * BUDGET_TOLERANCE) * found.slack:
        log.append(Stage("least slack from a second start", other.slack, time.perf_counter() - began))
    elif not (found.actions or other.actions) and other.cost < found.cost - 1e-4 * abs(found.cost):
        log.append(Stage("least cost from a second start", other.cost, time.perf_counter() - began))
    else:
        return found
    return other
