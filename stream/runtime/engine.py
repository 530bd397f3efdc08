"""One grid's state and assessor: events in, verdicts out. `serve`, `replay` and the Python API all run this."""

import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import TYPE_CHECKING

import msgspec
import numpy as np
from msgspec.structs import astuple

from gridverdict.models.contract.background import Background
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Readings, Slack, Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.state import Change, GridState
from gridverdict.stream.messages.admission import Admitted, admit
from gridverdict.stream.messages.events import Event, decode_event
from gridverdict.stream.messages.proof_references import ProofSender
from gridverdict.stream.messages.scans import ScanWindow
from gridverdict.stream.messages.times import format_time, is_canonical
from gridverdict.stream.messages.wording import count, megawatts

if TYPE_CHECKING:
    from gridverdict.models.assess.assessor import Assessor

_EPOCH = datetime.fromtimestamp(0, UTC)


class Checked(msgspec.Struct, gc=False):
    """An event that the engine can take, as long as it takes no other first."""

    event: Event
    admitted: Admitted
    change: Change
    elapsed: float  # seconds spent on it so far

    @property
    def seconds(self) -> float:
        """The event's time, since the epoch."""
        return self.admitted.seconds


class Engine:
    """Applies one grid's events to its state, and gives verdicts on that state.

    `apply` one event or several, then `judge` or `give_up` once: the verdict is the last one's and covers the rest.
    To judge a scan before the next one begins, `check` each event, ask the `window`, and only then `take` the event.

    With `name` None, the first event that is applied and names a grid sets it. With `max_ahead_seconds`, an event
    further ahead of the clock than that is rejected. With `whole_proofs`, no verdict refers to an earlier one's proof.
    """

    def __init__(
        self,
        name: str | None,
        grid: Grid,
        options: Options,
        *,
        background: Background | None = None,
        wait_for_proofs: bool = True,
        progress: Callable[[str], None] | None = None,
        max_ahead_seconds: float | None = None,
        whole_proofs: bool = False,
    ) -> None:
        self.name = name
        self.grid = grid
        self.options = options
        self.state = GridState(grid)
        self.window = ScanWindow(options.scan_seconds)
        self.caveats: list[str] = []  # what the caller knows to be doubtful about the state; every verdict says it
        self._background = background
        self._wait_for_proofs = wait_for_proofs
        self._progress = progress
        self._max_ahead_seconds = max_ahead_seconds
        self._whole_proofs = whole_proofs
        self._proof_sender = ProofSender()
        self._clock: Callable[[], float] = time.perf_counter
        self._assessor: Assessor | None = None
        self._warm_start: dict[str, np.ndarray] = {}  # restored, and kept until there is an assessor to take it
        self._waiting: list[str] = []
        self._skipped = 0  # of the waiting events, those whose scan window has closed
        self._ignored = 0
        self._last: tuple[Event, str] | None = None
        self._state_time: str | None = None
        self._apply_seconds = 0.0

    @property
    def waiting(self) -> int:
        """How many events have been applied since the last verdict."""
        return len(self._waiting)

    def prepare(self) -> "Assessor":
        """Build the assessor now, not at the first verdict. Applying events and giving up need none."""
        if self._assessor is None:
            from gridverdict.models.assess.assessor import Assessor
            from gridverdict.stream.runtime.compiling import own_clock

            self._clock = own_clock()
            self._assessor = Assessor(
                self.grid,
                self.options,
                background=self._background,
                wait_for_proofs=self._wait_for_proofs,
                progress=self._progress,
            )
        if self._warm_start:
            arrays = self._warm_start
            self._warm_start = {}
            self._assessor.resume(arrays)
        return self._assessor

    def apply(self, event: Event | bytes | None, position: str) -> str:
        """Apply an event or a payload and return its `event_id`, or raise `RejectedEvent` and change nothing."""
        return self.take(self.check(event, position))

    def check(self, event: Event | bytes | None, position: str) -> Checked:
        """Raises `RejectedEvent` for an event that cannot be applied. Changes nothing."""
        started = time.perf_counter()
        if not isinstance(event, Event):
            event = decode_event(event)
        admitted = admit(event, position, self.name, self._max_ahead_seconds)
        change = self.state.check(event, admitted.seconds)
        return Checked(event, admitted, change, time.perf_counter() - started)

    def take(self, checked: Checked) -> str:
        """Apply the event that was last checked, and return its `event_id`."""
        started = time.perf_counter()
        event, admitted, change, elapsed = astuple(checked)
        self.state.take(change)
        if self.window.closes_at(admitted.seconds):
            self.window.close()
            self._skipped = len(self._waiting)
        self.window.add(admitted.seconds)
        self._ignored += change.ignored
        self.name = admitted.grid
        self._waiting.append(admitted.event_id)
        event_time = event.time if is_canonical(event.time) else format_time(admitted.moment)
        self._last = event, event_time
        self._state_time = event_time if admitted.seconds == self.state.time else None
        self._apply_seconds = elapsed + time.perf_counter() - started
        return admitted.event_id

    def judge(self) -> Verdict:
        """The verdict on the state as it now stands."""
        assessor = self.prepare()
        started = self._clock()
        # After a late event the state is newer than the event, and headroom is dated by the state.
        state_time = self._state_time or _spelt(self.state.time)
        return self._label(assessor.assess(self.state.scenario, state_time), started)

    def give_up(self, reason: str) -> Verdict:
        """`undecided`, without running anything that could fail again. The events stay applied."""
        load = self.state.scenario.p_load[self.grid.buses.in_service].sum() * self.grid.base_mva
        verdict = Verdict(
            verdict="undecided",
            path="cold",
            summary=f"No answer for {megawatts(load, 0)} MW of load: {reason.rstrip('.')}.",
            reason=reason,
            load_mw=float(load),
            slack=Slack(self.options.norm, 0.0, None, self.options.policy.description),
        )
        return self._label(verdict, self._clock())

    def snapshot(self) -> dict[str, np.ndarray]:
        """The values, their times and the warm start. Take it when no event is waiting for its verdict."""
        warm = self._warm_start or (self._assessor.warm_start() if self._assessor else {})
        return _prefixed("state.", self.state.export()) | _prefixed("warm.", warm)

    def restore(self, arrays: Mapping[str, np.ndarray], *, edited: bool = False) -> list[str]:
        """Go on from a snapshot. Raises `InputError` if it does not fit; other keys are ignored.

        With `edited`, it is of an earlier version of the case. The result says which readings could not be carried.
        """
        lost = self.state.restore(_unprefixed("state.", arrays), edited=edited)
        self._warm_start = {} if edited else _unprefixed("warm.", arrays)
        self._proof_sender = ProofSender()  # the verdict that had a whole proof may never have been delivered
        self._clear_waiting()
        self._last = None
        self._state_time = None
        return lost

    def _clear_waiting(self) -> None:
        self._waiting = []
        self._skipped = 0
        self._ignored = 0
        self.window.close()

    def _readings(self) -> Readings:
        oldest, stale, never_read = self.state.freshness(self.options.stale_after)
        if oldest is None:
            return Readings(None, stale, never_read, self._ignored)
        spelt = (oldest == self.state.time and self._state_time) or _spelt(oldest)
        return Readings(spelt, stale, never_read, self._ignored)

    def _label(self, verdict: Verdict, started: float) -> Verdict:
        assert self._last is not None and self._waiting, "no event is waiting for a verdict"
        event, verdict.time = self._last
        verdict.grid = self.name or self.grid.name
        verdict.event_id = self._waiting.pop()
        verdict.covers = self._waiting
        verdict.skipped = self._skipped
        verdict.meta = event.meta
        if verdict.proof and not self._whole_proofs:
            verdict.proof = self._proof_sender.send(verdict.proof)
        verdict.readings = readings = self._readings()
        if readings.ignored or readings.stale or self.caveats:
            verdict.summary = " ".join([verdict.summary, *_doubts(readings, self.caveats)])
            verdict.caveats = [*verdict.caveats, *self.caveats]
        self._clear_waiting()
        verdict.elapsed_ms = round(1e3 * (self._apply_seconds + self._clock() - started), 3)
        return verdict


@lru_cache(maxsize=64)  # the oldest reading stays the same for many events
def _spelt(seconds: float) -> str:
    return format_time(_EPOCH + timedelta(seconds=seconds))


def _doubts(readings: Readings, caveats: list[str]) -> list[str]:
    """A sentence for each reason to doubt that the state is the real grid's."""
    sentences = []
    if readings.ignored:
        sentences.append(f"Ignored {count(readings.ignored, 'value')}, as a reading with a later time stands.")
    if readings.stale:
        sentences.append(f"Readings are stale at {count(readings.stale, 'load bus')}, back to {readings.oldest}.")
    return sentences + [f"{caveat[:1].upper()}{caveat[1:].rstrip('.')}." for caveat in caveats]


def _prefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {prefix + name: array for name, array in arrays.items()}


def _unprefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
