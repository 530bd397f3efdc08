"""One full solve of a case's own loads, labelled as a verdict."""

from collections.abc import Callable

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.stream.runtime.studies import InlineStudy


def solve_once(grid: Grid, options: Options, progress: Callable[[str], None] | None = None) -> Verdict:
    if options.order > 1 and options.method != "sdp":
        raise InputError(f"order {options.order} is the order of a relaxation, so it needs the method sdp")
    from gridverdict.models.assess.solve import solve
    from gridverdict.stream.runtime.compiling import own_clock

    study = InlineStudy(grid, options, progress) if options.contingencies else None
    clock = own_clock()
    started = clock()
    verdict = solve(grid, options, progress)
    verdict.grid = grid.name
    for stage in verdict.stages:  # callers may encode the verdict themselves, and JSON encoders refuse NumPy numbers
        stage.value = None if stage.value is None else float(stage.value)
    verdict.elapsed_ms = round(1e3 * (clock() - started), 3)
    if study:
        study.add(verdict, grid.scenario)
    return verdict
