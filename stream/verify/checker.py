"""Find each message's event, and check the message against the state after it."""

import time
from collections.abc import Callable
from itertools import islice
from typing import TYPE_CHECKING

from gridverdict.models.certify.audit import Auditor
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.verdict import Security, Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.state import GridState
from gridverdict.stream.messages.faults import printable
from gridverdict.stream.messages.times import parse_time
from gridverdict.stream.verify import coverage
from gridverdict.stream.verify.coverage import RunSettings
from gridverdict.stream.verify.history import Applied, History, Playback
from gridverdict.stream.verify.unchecked import unchecked_in_study, unchecked_in_verdict

if TYPE_CHECKING:
    from gridverdict.stream.verify.independent.checker import SecondChecker

_CANDIDATES = 4  # events tried for one verdict where several share its id and time; each costs an audit
_CLOCK_SKEW_SECONDS = 60.0  # allows for a difference between this machine's clock and the service's
_FORECAST_SECONDS = 86400.0  # verdicts further ahead of the clock than this are taken for a forecast
_NO_EVENT = -1  # the place of a verdict from `solve`


def horizon(newest_verdict: float) -> float | None:
    """How far ahead of the clock an event must be to count as one that `serve` rejected for its time.

    It is later than every verdict. None where the verdicts themselves lie ahead, as those of a forecast do.
    """
    ahead = newest_verdict - time.time()
    return None if ahead > _FORECAST_SECONDS else max(ahead, 0.0) + _CLOCK_SKEW_SECONDS


class Checker:
    """Checks saved messages one at a time, and keeps track of the events that have no verdict."""

    def __init__(
        self, grid: Grid, history: History, settings: RunSettings, second: "SecondChecker | None" = None
    ) -> None:
        self.repeats = 0
        self.unchecked: dict[str, None] = {}  # the fields that were taken on trust, in order
        self._history = history
        self._settings = settings
        self._auditor = Auditor(grid)
        self._states = Playback(history, GridState(grid))
        self._second = second and (second, Playback(history, second.new_state()))
        self._answered: set[int] = set()  # by a verdict of their own, or by one that covers them
        self._judged: set[int] = set()
        self._skipped: set[int] = set()
        self._positions: dict[str, int] = {}  # a topic's positions, for events with no id

    def faults(self, verdict: Verdict) -> list[str]:
        self.unchecked |= dict.fromkeys(unchecked_in_verdict(verdict))
        return _guarded(lambda: self._verdict_faults(verdict))

    def study_faults(self, study: Security, verdicts: list[Verdict]) -> list[str]:
        """A study from the security topic. It starts from the point of its event's verdict, so one must be given."""
        self.unchecked |= dict.fromkeys(unchecked_in_study(study))
        return _guarded(lambda: self._study_faults(study, verdicts))

    def unanswered(self) -> list[Applied]:
        return [event for index, event in enumerate(self._history.events) if index not in self._answered]

    def covered(self) -> tuple[int, int]:
        """How many events have no verdict of their own: in a scan, and skipped in a backlog."""
        skipped = len(self._skipped - self._judged)
        return len(self._answered - self._judged) - skipped, skipped

    def _verdict_faults(self, verdict: Verdict) -> list[str]:
        if verdict.event_id is None and verdict.time is None:
            return self._audit(_NO_EVENT, verdict)
        if not (candidates := self._candidates(verdict)):
            return ["no event that was applied has its id and time"]
        # Where events share an id and a time, or have no id and share a time, the verdict may be for any of them.
        first_faults: list[str] = []
        for index in candidates:
            faults = self._event_faults(index, verdict) + self._audit(index, verdict)
            if not faults:
                self._mark_answered(index, verdict)
                return []
            first_faults = first_faults or faults
        self._mark_answered(candidates[0], verdict)
        return first_faults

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
        fresh = [index for index in matching if index not in self._answered]
        # The events of one scan often share a time, and the verdict is then that of the last one that it covers.
        fresh.sort(key=lambda index: not self._follows_on(index - len(verdict.covers)))
        old = islice((index for index in reversed(matching) if index in self._answered), _CANDIDATES)
        return [*fresh[: _CANDIDATES + len(verdict.covers)], *old]

    def _follows_on(self, first: int) -> bool:
        return first == 0 or (first - 1 in self._answered and first not in self._answered)

    def _event_faults(self, index: int, verdict: Verdict) -> list[str]:
        events = self._history.events[max(index - len(verdict.covers), 0) : index + 1]
        faults = coverage.cover_faults(verdict, events, self._settings)
        if (verdict.meta or None) != (self._history.event(index).meta or None):
            faults.append("its meta is not its event's")
        if verdict.readings:
            state = self._states.after(index)
            faults += coverage.reading_faults(verdict.readings, state, events, self._settings)
            if not (faults or coverage.is_stale_confirmed(verdict.readings, state, self._settings)):
                self.unchecked["readings.stale (give the run's --stale-after)"] = None
        return faults

    def _mark_answered(self, index: int, verdict: Verdict) -> None:
        self.repeats += index in self._judged
        covered = range(max(index - len(verdict.covers), 0), index)
        self._answered.update(covered, [index])
        self._judged.add(index)
        self._skipped.update(covered[: coverage.skipped_events(verdict, self._settings)])
        if verdict.event_id and verdict.event_id not in self._history.by_id:
            self._positions[verdict.event_id] = index

    def _audit(self, index: int, verdict: Verdict) -> list[str]:
        faults = _guarded(lambda: self._auditor.faults(self._states.after(index).scenario, verdict))
        if self._second:
            second, states = self._second
            faults += _of_second(_guarded(lambda: second.faults(states.after(index), verdict)))
        return faults

    def _study_faults(self, study: Security, verdicts: list[Verdict]) -> list[str]:
        faults = ["the verdict for its event is not among these; save the verdicts in the same file"]
        for verdict in verdicts:
            for index in self._candidates(verdict):
                faults = self._auditor.study_faults(self._states.after(index).scenario, verdict, study)
                if self._second:
                    second, states = self._second
                    faults += _of_second(second.study_faults(states.after(index), verdict, study))
                if not faults:
                    return []
        return faults


def _of_second(faults: list[str]) -> list[str]:
    return [f"second checker: {fault}" for fault in faults]


def _guarded(check: Callable[[], list[str]]) -> list[str]:
    try:
        return check()
    except InputError as error:
        return [str(error)]
    except Exception as error:  # a message that has been tampered with can hold anything
        return [f"it cannot be checked: {type(error).__name__}: {printable(str(error), 200)}"]
