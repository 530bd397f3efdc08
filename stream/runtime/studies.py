"""Contingency studies that a verdict waits for, as in `solve` and `replay`. The service runs its own apart."""

from collections.abc import Callable

from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario


class InlineStudy:
    """Adds `security` to one stream's verdicts. Raises `InputError` at once for an element that the grid lacks."""

    def __init__(self, grid: Grid, options: Options, progress: Callable[[str], None] | None) -> None:
        from gridverdict.models.assess.security.study import Study
        from gridverdict.stream.runtime.compiling import own_clock

        self._study = Study(grid, options)
        self._progress = progress
        self._clock = own_clock()

    def add(self, verdict: Verdict, scenario: Scenario) -> None:
        started = self._clock()
        verdict.security = self._study.run(scenario, verdict, self._progress)
        if verdict.security:
            verdict.security.caveats = list(verdict.caveats)
            verdict.security.elapsed_ms = round(1e3 * (self._clock() - started), 3)
