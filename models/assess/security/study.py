"""A contingency study: the certified power flow after each outage, ranked by severity, with cures for the worst."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridverdict.models.assess.assessor import Assessor
from gridverdict.models.assess.report.points import PointWriter
from gridverdict.models.assess.security.contingencies import Outage, resolve_contingencies
from gridverdict.models.assess.security.screen import Screen, Screening
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.certify.powerflow.outages import remainder, study_base, with_outage
from gridverdict.models.certify.powerflow.violations import LOADING
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Cure, OutageOutcome, Security, Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario

LISTED = 20  # outcomes in a study, unless all are asked for


class Study:
    """The contingencies of one stream. It keeps each outage's last solution, to start the next study from."""

    def __init__(self, grid: Grid, options: Options) -> None:
        for name in ("emergency_band", "min_violation", "cures"):
            if not 0 <= getattr(options, name) < np.inf:
                raise InputError(f"{name} must be a number that is 0 or more, and not {getattr(options, name)}")
        self._grid = grid
        self._options = options
        self._outages = resolve_contingencies(grid, options.contingencies)
        self._screen = Screen(grid, self._outages, live_only=isinstance(options.contingencies, str))
        self._writer = PointWriter(grid)
        self._assessor: Assessor | None = None

    def run(
        self, scenario: Scenario, verdict: Verdict, progress: Callable[[str], None] | None = None
    ) -> Security | None:
        """The study of a scenario with no ramp limits, or None if its verdict has no point to start from."""
        started = time.perf_counter()
        options = self._options
        base = study_base(self._grid, scenario, verdict, options.emergency_band)
        if base is None:
            return None
        found = self._screen.run(base, None if options.all_outcomes else LISTED, options.min_violation, progress)
        outcomes = []
        cures = options.cures
        for job in found.ranked.tolist():
            outcome = self._outcome(base.scenario, found, job)
            outcomes.append(outcome)
            if cures and found.notable[job]:
                cures -= 1
                if progress:
                    progress(f"looking for a cure for {outcome.name}")
                origin = self._screen.point(found, job) if outcome.status == "violated" else None
                outcome.cure = self._cure(base.scenario, self._outages[job], origin)
        counts = found.counts
        loading = float(found.figures[found.jobs, LOADING].max(initial=0))
        return Security(
            event_id=verdict.event_id,
            grid=verdict.grid,
            time=verdict.time,
            secure=counts["secure"],
            violated=counts["violated"],
            islanding=counts["islanding"],
            unsolved=counts["unsolved"],
            worst_loading=loading or None,
            emergency_band=options.emergency_band,
            elapsed_ms=1e3 * (time.perf_counter() - started),
            outcomes=outcomes,
        )

    def _outcome(self, scenario: Scenario, found: Screening, job: int) -> OutageOutcome:
        name, branches, generators = self._outages[job]
        results = self._screen.results
        status = found.status(job)
        outcome = OutageOutcome(
            name=name,
            branches=list(branches),
            generators=list(generators),
            status=status,
            violations=[] if status == "unsolved" else results.violations(found.records[job], found.unserved),
            lost_load_mw=float(found.lost_load[job]) * self._grid.base_mva,
            lost_generation_mw=float(found.lost_generation[job]) * self._grid.base_mva,
        )
        if job in found.points:
            islands = remainder(self._grid, scenario, branches, generators).islands
            outcome.operating_point = self._writer(found.points[job], islands)
            outcome.certificate = results.certificate(found.figures[job].tolist())
        return outcome

    def _cure(self, scenario: Scenario, outage: Outage, origin: Point | None) -> Cure:
        if self._assessor is None:
            options = replace(self._options, ramp_minutes=None, contingencies=None, headroom=False)
            self._assessor = Assessor(self._grid, options)
        verdict = self._assessor.cure(with_outage(scenario, outage.branches, outage.generators), origin)
        return Cure(
            verdict=verdict.verdict,
            summary=verdict.summary,
            moves=verdict.redispatch.moves if verdict.redispatch else [],
            setpoints=verdict.redispatch.setpoints if verdict.redispatch else [],
            actions=verdict.actions,
            slack=verdict.slack,
            operating_point=verdict.operating_point,
            certificate=verdict.certificate,
            proof=verdict.proof,
        )
