"""One thorough assessment of a case's own loads."""

import time
from collections.abc import Callable

from gridverdict.models.acopf.objective import LEAST_COST
from gridverdict.models.assess.headroom import find_headroom
from gridverdict.models.assess.ladder import Ladder
from gridverdict.models.assess.report.reporter import Reporter
from gridverdict.models.assess.warm_start import WarmStart
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Verdict
from gridverdict.models.grid.network import Grid


def solve(grid: Grid, options: Options, progress: Callable[[str], None] | None = None) -> Verdict:
    began = time.perf_counter()
    ladder = Ladder(grid, options, thorough=True, progress=progress)
    assessment, _ = ladder.assess(grid.scenario, LEAST_COST, WarmStart())
    verdict = Reporter(ladder.formulation).verdict(assessment)
    if options.headroom and assessment.solution and verdict.verdict == "feasible":
        if progress:
            progress("headroom")
        verdict.headroom = find_headroom(grid, grid.scenario, assessment.solution.point, None)
    verdict.grid = grid.name
    verdict.stages = list(assessment.stages)
    verdict.elapsed_ms = (time.perf_counter() - began) * 1e3
    return verdict
