"""The three stages once, on a case's own loads."""

import time
from collections.abc import Callable

from gridverdict.models.acopf.statement import Statement
from gridverdict.models.grid.network import Conditions, Grid
from gridverdict.models.headroom import find_headroom
from gridverdict.models.options import Options
from gridverdict.models.proving.method import RelaxedStages
from gridverdict.models.reporting.reporter import Reporter
from gridverdict.models.solution import Settler, Solution
from gridverdict.models.stages import BUDGET_TOLERANCE
from gridverdict.models.stages.prover import Prover
from gridverdict.models.stages.three_stages import ThreeStages
from gridverdict.models.tracking.fast_path import FastPath
from gridverdict.models.verdict import Stage, Verdict


def solve(grid: Grid, options: Options, progress: Callable[[str], None] | None = None) -> Verdict:
    began, conditions = time.perf_counter(), grid.conditions
    statement = Statement(grid, options.policy, options.norm)
    settler, reporter = Settler(statement), Reporter(statement)
    prover, cost_lower_bound = Prover(statement, options, progress=progress), None
    higher = None
    if options.method == "sdp" and options.order > 1:
        from gridverdict.models.pop.higher_order import HigherOrder  # CVXPY takes a second to load

        higher = HigherOrder(settler, conditions, options, progress)
    stages: ThreeStages | RelaxedStages
    if options.method == "sdp":
        stages = RelaxedStages(settler, prover, options, progress)
        found, cost_lower_bound = stages.run(conditions), stages.cost_lower_bound
    else:
        stages = ThreeStages(settler, options.solver, progress)
        found = stages.run(conditions, warm=False)
    found = _best_of_two(settler, conditions, found, stages.log)
    if higher:
        found, cost_lower_bound = higher.run(found, cost_lower_bound, prover.recall(settler.pose(conditions)))
        stages.log += higher.log

    if found and not found.actions:
        verdict = reporter.feasible(found, "cold")
        if options.headroom:
            if progress:
                progress("headroom")
            verdict.headroom = find_headroom(grid, conditions, found.iterate.z, None)
    else:
        finding = prover.prove(settler.pose(conditions, relaxed=True), stages.least, found.slack if found else None)
        finding = higher.strengthen(finding) if higher else finding
        verdict = reporter.not_feasible(conditions, found, "cold", finding, settler.refusal)
        stages.log += finding.stages
    if verdict.cost is not None and cost_lower_bound is not None:
        # A point may use the limits' tolerance, and so cost a hair less.
        verdict.cost_lower_bound = min(cost_lower_bound, verdict.cost)
    verdict.grid, verdict.stages, verdict.elapsed_ms = grid.name, stages.log, (time.perf_counter() - began) * 1e3
    return verdict


def _best_of_two(settler: Settler, conditions: Conditions, found: Solution | None, log: list[Stage]) -> Solution | None:
    """The stages are local, and the fast path's Newton steps from a flat start sometimes end in a better valley."""
    began = time.perf_counter()
    other = FastPath(settler).from_flat(conditions)
    if other is None:
        return found
    if found is None or other.slack < (1 - 20 * BUDGET_TOLERANCE) * found.slack:
        log.append(Stage("least slack from a second start", other.slack, time.perf_counter() - began))
    elif not (found.actions or other.actions) and other.cost < found.cost - 1e-4 * abs(found.cost):
        log.append(Stage("least cost from a second start", other.cost, time.perf_counter() - began))
    else:
        return found
    return other
