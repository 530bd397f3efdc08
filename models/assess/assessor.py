"""One stream of scenarios: each is assessed from where the last one ended, and reported as a verdict."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from gridverdict.models.acopf.objective import LEAST_COST, LEAST_REDISPATCH, Objective
from gridverdict.models.assess.fewer_actions import with_fewer_actions
from gridverdict.models.assess.headroom_watch import watch_headroom
from gridverdict.models.assess.ladder import Assessment, Ladder
from gridverdict.models.assess.operated import AsOperated, FlowStart, PowerFlow
from gridverdict.models.assess.report.reporter import Reporter
from gridverdict.models.assess.start_up import start_up
from gridverdict.models.assess.warm_start import REDISPATCH_KEY, WarmStart, pack, unpack
from gridverdict.models.certify.feasibility.certifier import Refusal
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.certify.feasibility.solution import Solution
from gridverdict.models.contract.background import Background
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Operated, Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats


class Answer(NamedTuple):
    """A verdict, what it was found from, and the starts for the next scenario."""

    verdict: Verdict
    scenario: Scenario  # with its ramp limits
    point: Point | None
    start: WarmStart
    flow_start: FlowStart | None


class Assessor:
    """A grid's ladder and power flow, with the warm starts of its stream. `Ladder` explains the keywords."""

    def __init__(
        self,
        grid: Grid,
        options: Options,
        *,
        thorough: bool = False,
        background: Background | None = None,
        wait_for_proofs: bool = True,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        self._grid = grid
        self._options = options
        self._thorough = thorough
        self._ladder = Ladder(
            grid, options, thorough=thorough, background=background, wait_for_proofs=wait_for_proofs, progress=progress
        )
        self._ladder.toolbox(self._objective(grid.scenario))  # set up now, so that the first event need not wait
        self._reporter = Reporter(self._ladder.formulation)
        self._headroom = None
        if background and options.headroom:
            ramps = options.ramp_minutes is not None
            self._headroom = watch_headroom(grid, background, live=not wait_for_proofs, ramps=ramps)
        self._start = self._cure_start = WarmStart()
        self._flow_start: FlowStart | None = None

    def assess(self, scenario: Scenario, time: str | None = None) -> Verdict:
        """The verdict on the stream's next scenario."""
        verdict, scenario, point, self._start, self._flow_start = self.answer(scenario)
        if self._headroom and point and verdict.verdict == "feasible":
            verdict.headroom = self._headroom.latest(scenario, point, time)
        return verdict

    def what_if(self, scenario: Scenario) -> Verdict:
        """The verdict on any scenario. It changes no later answer."""
        return self.answer(scenario).verdict

    def cure(self, scenario: Scenario, origin: Point | None) -> Verdict:
        """The least redispatch from `origin`, or else from the scenario's dispatch, with no regard to ramps.

        Each cure starts from the last, and they share their proofs. The stream's own answers are not affected.
        """
        answer = self._optimise(self._from(scenario, origin), LEAST_REDISPATCH, self._cure_start, None, origin)
        self._cure_start = answer.start
        return answer.verdict

    def answer(self, scenario: Scenario) -> Answer:
        """The power flow as operated, where outputs are known, and then the ladder unless that is within limits."""
        scenario = scenario.with_ramp_limits(self._options.ramp_minutes)
        objective = self._objective(scenario)
        if objective == LEAST_COST and not scenario.dispatch.received:
            answer = self._optimise(scenario, objective, self._start, None, None)
        else:
            flow, flow_start = self._as_operated.solve(scenario, self._flow_start)
            answer = self._from_power_flow(scenario, objective, flow)._replace(flow_start=flow_start)
        answer.verdict.ramp_minutes = self._options.ramp_minutes
        return answer

    def warm_start(self) -> dict[str, Floats]:
        return pack(self._start)

    def resume(self, arrays: dict[str, Floats]) -> None:
        objective = LEAST_REDISPATCH if REDISPATCH_KEY in arrays else LEAST_COST
        self._start = unpack(self._ladder.toolbox(objective).instances.formulation, objective, arrays, self._start)

    @cached_property
    def _as_operated(self) -> AsOperated:
        return AsOperated(self._grid)

    def _objective(self, scenario: Scenario) -> Objective:
        name = self._options.objective or ("redispatch" if scenario.dispatch.received else "cost")
        return LEAST_COST if name == "cost" else LEAST_REDISPATCH

    def _from_power_flow(self, scenario: Scenario, objective: Objective, flow: PowerFlow) -> Answer:
        if objective == LEAST_COST:
            return self._optimise(scenario, objective, self._start, flow.operated, None)
        if flow.point and flow.operated.status == "within_limits":
            certificate = self._ladder.certifier.check(scenario, flow.point)
            if not isinstance(certificate, Refusal):
                verdict = self._reporter.as_operated(scenario, flow, certificate)
                verdict.path = "cold" if self._flow_start is None else "fast"
                return Answer(verdict, scenario, flow.point, self._start, None)
        return self._optimise(self._from(scenario, flow.point), objective, self._start, flow.operated, flow.point)

    def _optimise(
        self,
        scenario: Scenario,
        objective: Objective,
        start: WarmStart,
        operated: Operated | None,
        origin: Point | None,
    ) -> Answer:
        assessment, start = self._ladder.assess(scenario, objective, start)
        started = None
        if assessment.solution and assessment.solution.actions:
            assessment, started = self._advise(assessment, objective, start)
        verdict = self._reporter.verdict(assessment, operated, origin, started)
        if self._thorough:
            verdict.stages = list(assessment.stages)
        point = assessment.solution.point if assessment.solution else None
        return Answer(verdict, scenario, point, start, self._flow_start)

    def _advise(
        self, assessment: Assessment, objective: Objective, start: WarmStart
    ) -> tuple[Assessment, tuple[list[int], Solution] | None]:
        """The suggestions as a person would take them. They are what-ifs: the stream goes on from the least slack."""
        tools = self._ladder.toolbox(objective)
        found = assessment.solution
        assert found is not None
        started = None
        if units := start_up(tools, assessment.scenario, found, start):
            rows, attempt = units
            assert attempt.solution is not None
            started = rows, with_fewer_actions(tools, attempt.solution, attempt.start)
        if objective == LEAST_REDISPATCH:
            assessment = assessment._replace(solution=with_fewer_actions(tools, found, start))
        return assessment, started

    def _from(self, scenario: Scenario, origin: Point | None) -> Scenario:
        """The scenario whose dispatch is the point's, since moves are measured from the dispatch."""
        if origin is None:
            return scenario
        dispatch = scenario.dispatch
        output = origin.power[: len(dispatch.p)] / self._grid.base_mva
        return Scenario(scenario.p_load, scenario.q_load, scenario.limits, replace(dispatch, p=output))
