"""One stream of scenarios: each is assessed from where the last one ended, and reported as a verdict."""

from collections.abc import Callable

from gridverdict.models.acopf.objective import LEAST_COST
from gridverdict.models.assess.headroom_watch import watch_headroom
from gridverdict.models.assess.ladder import Ladder
from gridverdict.models.assess.report.reporter import Reporter
from gridverdict.models.assess.warm_start import WarmStart, pack, unpack
from gridverdict.models.contract.background import Background
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats


class Assessor:
    """A grid's ladder, with the warm start of its stream."""

    def __init__(
        self,
        grid: Grid,
        options: Options,
        *,
        background: Background | None = None,
        wait_for_proofs: bool = True,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        self._ladder = Ladder(grid, options, background=background, wait_for_proofs=wait_for_proofs, progress=progress)
        self._ladder.toolbox(LEAST_COST)  # set up now, so that the first event need not wait for it
        self._reporter = Reporter(self._ladder.formulation)
        self._headroom = None
        if background and options.headroom:
            ramps = options.ramp_minutes is not None
            self._headroom = watch_headroom(grid, background, live=not wait_for_proofs, ramps=ramps)
        self._start = WarmStart()

    def assess(self, scenario: Scenario, time: str | None = None) -> Verdict:
        """The verdict on the stream's next scenario."""
        assessment, self._start = self._ladder.assess(scenario, LEAST_COST, self._start)
        verdict = self._reporter.verdict(assessment)
        if self._headroom and assessment.solution and verdict.verdict == "feasible":
            verdict.headroom = self._headroom.latest(scenario, assessment.solution.point, time)
        return verdict

    def what_if(self, scenario: Scenario) -> Verdict:
        """The verdict on any scenario. It changes no later answer."""
        assessment, _ = self._ladder.assess(scenario, LEAST_COST, self._start)
        return self._reporter.verdict(assessment)

    def warm_start(self) -> dict[str, Floats]:
        return pack(self._start)

    def resume(self, arrays: dict[str, Floats]) -> None:
        self._start = unpack(self._ladder.formulation, LEAST_COST, arrays, self._start)
