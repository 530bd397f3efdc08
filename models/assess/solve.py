"""One thorough assessment of a case's own loads."""

import time
from collections.abc import Callable

from gridverdict.models.assess.assessor import Assessor
from gridverdict.models.assess.headroom import find_headroom
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Verdict
from gridverdict.models.grid.network import Grid


def solve(grid: Grid, options: Options, progress: Callable[[str], None] | None = None) -> Verdict:
    began = time.perf_counter()
    verdict, scenario, point, _, _ = Assessor(grid, options, thorough=True, progress=progress).answer(grid.scenario)
    if options.headroom and point and verdict.verdict == "feasible":
        if progress:
            progress("headroom")
        verdict.headroom = find_headroom(grid, scenario, point, None)
    verdict.grid = grid.name
    verdict.elapsed_ms = (time.perf_counter() - began) * 1e3
    return verdict
