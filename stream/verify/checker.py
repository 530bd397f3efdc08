"""Find each verdict's event, and audit the verdict against the state after it."""

import time
from itertools import islice

from gridverdict.models.certify.audit import Auditor
from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.contract.verdict import Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.stream.messages.faults import printable
from gridverdict.stream.messages.times import parse_time
from gridverdict.stream.verify.history import Applied, History

_CANDIDATES = 4  # events tried for one verdict where several share its id and time; each costs an audit
_CLOCK_SKEW_SECONDS = 60.0  # allows for a difference between this machine's clock and the service's
_FORECAST_SECONDS = 86400.0  # verdicts further ahead of the clock than this are taken for a forecast


def horizon(newest_verdict: float) -> float | None:
    """How far ahead of the clock an event must be to count as one that `serve` rejected for its time.

    It is later than every verdict. None where the verdicts themselves lie ahead, as those of a forecast do.
    """
    ahead = newest_verdict - time.time()
    return None if ahead > _FORECAST_SECONDS else max(ahead, 0.0) + _CLOCK_SKEW_SECONDS


class Checker:
    """Audits saved verdicts one at a time, and keeps track of the events that have none."""

    def __init__(self, grid: Grid, history: History) -> None:
        self.repeats = 0
        self._grid = grid
        self._history = history
        self._auditor = Auditor(grid)
        self._answered: set[int] = set()
        self._positions: dict[str, int] = {}  # a topic's positions, for events with no id

    def faults(self, verdict: Verdict) -> list[str]:
        if verdict.event_id is None and verdict.time is None:  # from `solve`
            return self._audit(self._grid.scenario, verdict)
        try:
            candidates = self._candidates(verdict)
        except RejectedEvent as error:
            return [error.detail]
        if not candidates:
            return ["no event that was applied has its id and time"]
        # Where events share an id and a time, or have no id and share a time, the verdict may be for any of them.
        first_faults: list[str] = []
        for index in candidates:
            faults = self._cover_faults(index, verdict) + self._audit(self._history.scenario_after(index), verdict)
            if not faults:
                self._mark_answered(index, verdict)
                return []
            first_faults = first_faults or faults
        self._mark_answered(candidates[0], verdict)
        return first_faults

    def unanswered(self) -> list[Applied]:
        return [event for index, event in enumerate(self._history.events) if index not in self._answered]

    def _candidates(self, verdict: Verdict) -> list[int]:
        """Events that have no verdict yet come first."""
        history = self._history
        name = verdict.event_id or ""
        moment = parse_time(verdict.time or "").timestamp()
        if name in self._positions:
            known = [self._positions[name]]
        else:
            known = history.by_id.get(name) or history.nameless_by_time.get(moment, [])
        matching = [index for index in known if history.events[index].time == moment]
        fresh = islice((index for index in matching if index not in self._answered), _CANDIDATES + len(verdict.covers))
        old = islice((index for index in reversed(matching) if index in self._answered), _CANDIDATES)
        return [*fresh, *old]

    def _cover_faults(self, index: int, verdict: Verdict) -> list[str]:
        """A verdict covers the events that were applied just before its own."""
        if len(verdict.covers) > index:
            return [f"it covers {len(verdict.covers)} events, but only {index} come before its own"]
        before = self._history.events[index - len(verdict.covers) : index]
        return [
            f"it covers '{printable(name)}', but the event at that place is '{printable(event.event_id)}'"
            for name, event in zip(verdict.covers, before, strict=True)
            if event.has_own_id and name != event.event_id
        ][:1]

    def _mark_answered(self, index: int, verdict: Verdict) -> None:
        self.repeats += index in self._answered
        self._answered.update(range(max(index - len(verdict.covers), 0), index + 1))
        if verdict.event_id and verdict.event_id not in self._history.by_id:
            self._positions[verdict.event_id] = index

    def _audit(self, scenario: Scenario, verdict: Verdict) -> list[str]:
        try:
            return self._auditor.faults(scenario, verdict)
        except Exception as error:  # a verdict that has been tampered with can hold anything
            return [f"it cannot be checked: {type(error).__name__}: {printable(str(error), 200)}"]
