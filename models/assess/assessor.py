"""Scenario in, verdict out, by the cheapest method that gives a certified point."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Iterate
from gridverdict.models.assess.headroom import HeadroomWatch
from gridverdict.models.assess.report.reporter import Reporter
from gridverdict.models.assess.steps.fast_path import FastPath
from gridverdict.models.assess.warm_start import pack, unpack
from gridverdict.models.certify.feasibility.solution import Settler, Solution
from gridverdict.models.contract.background import Background
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Path, Verdict
from gridverdict.models.grid.network import Grid, Scenario
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.proving.prover import Prover

if TYPE_CHECKING:
    from gridverdict.models.assess.steps.three_stages import ThreeStages

SECOND_OPINION_BUSES = 3000


class Assessor:
    def __init__(
        self,
        grid: Grid,
        options: Options,
        *,
        side_work: Background | None = None,
        wait_for_proofs: bool = True,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        self._options = options
        self._progress = progress
        self._formulation = formulation = Formulation(grid, options.policy, options.norm)
        self._settler = Settler(formulation)
        self._reporter = Reporter(formulation)
        self._fast = FastPath(self._settler)
        self._prover = Prover(formulation, options, side_work=side_work, wait=wait_for_proofs, progress=progress)
        self._headroom = HeadroomWatch(grid, side_work) if side_work and options.headroom else None
        self._solved_last = False
        self._hint: Iterate | None = None  # stage 1's multipliers, which often make a proof

    def assess(self, scenario: Scenario, time: str | None = None) -> Verdict:
        self._settler.refusal = None
        found, path = self._find_point(scenario)
        if found and not found.actions:
            verdict = self._reporter.feasible(found, path)
            verdict.headroom = self._headroom.latest(found, time) if self._headroom else None
            return verdict
        hint = self._hint or (found.iterate if found else None)
        finding = self._prover.prove(
            self._settler.instantiate(scenario, soft=True), hint, found.slack if found else None
        )
        return self._reporter.not_feasible(scenario, found, path, finding, self._settler.refusal)

    def _find_point(self, scenario: Scenario) -> tuple[Solution | None, Path]:
        fast = self._fast
        previous = self._fast.last
        self._hint = first = None
        if self._options.fast_path and previous:
            if found := fast.follow(scenario):
                self._solved_last = False
                return found, "fast"
        elif self._options.fast_path:
            # Building the optimiser's model takes far longer than these steps. But a flat start can end in a poor
            # valley, so a point that needs slack gets a second opinion where that is affordable.
            first = fast.from_flat(scenario)
            if first and (not first.actions or self._formulation.buses > SECOND_OPINION_BUSES):
                return first, "cold"

        if previous and not self._solved_last:
            self._stages.resume(previous, soft=fast.soft)
        found = self._stages.run(scenario, warm=True) if previous else None
        path: Path = "warm" if found else "cold"
        found = found or self._stages.run(scenario, warm=False)
        if first and not (found and found.slack < first.slack):
            return first, "cold"
        self._hint = self._stages.least
        self._solved_last = found is not None
        if found:
            soft = found.instance.soft
            fast.resume(self._hint if soft and self._hint else found.iterate, soft=soft)
        return found, path

    @cached_property
    def _stages(self) -> "ThreeStages":
        from gridverdict.models.assess.steps.three_stages import (
            ThreeStages,
        )  # Pyomo and Ipopt load only if they are needed

        return ThreeStages(self._settler, self._options.solver, self._progress)

    def warm_start(self) -> dict[str, Floats]:
        return pack(self._fast.last, soft=self._fast.soft) if self._fast.last else {}

    def resume(self, arrays: dict[str, Floats]) -> None:
        """A warm start that does not fit, as after a change of policy, is ignored: it costs only time."""
        if saved := unpack(self._formulation, arrays):
            self._fast.resume(saved[0], soft=saved[1])
            self._solved_last = False
