"""One grid's state and assessor: events in, verdicts out. `serve`, `replay` and the Python API all run this."""

import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import numpy as np

from gridverdict.models.contract.background import Background
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Slack, Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.state import GridState
from gridverdict.stream.messages.admission import admit
from gridverdict.stream.messages.events import Event, decode_event
from gridverdict.stream.messages.times import format_time, is_canonical

if TYPE_CHECKING:
    from gridverdict.models.assess.assessor import Assessor


class Engine:
    """Applies one grid's events to its state, and gives verdicts on that state.

    `apply` one event or several, then `judge` or `give_up` once: the verdict is the last one's and covers the rest.

    With `name` None, the first event that is applied and names a grid sets it. With `max_ahead_seconds`, an event
    further ahead of the clock than that is rejected.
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
    ) -> None:
        self.name = name
        self.grid = grid
        self.options = options
        self.state = GridState(grid)
        self._background = background
        self._wait_for_proofs = wait_for_proofs
        self._progress = progress
        self._max_ahead_seconds = max_ahead_seconds
        self._assessor: Assessor | None = None
        self._warm_start: dict[str, np.ndarray] = {}  # restored, and kept until there is an assessor to take it
        self._waiting: list[str] = []
        self._last: tuple[Event, str] | None = None
        self._state_time: str | None = None
        self._apply_seconds = 0.0

    def prepare(self) -> "Assessor":
        """Build the assessor now, not at the first verdict. Applying events and giving up need none."""
        if self._assessor is None:
            from gridverdict.models.assess.assessor import Assessor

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
        started = time.perf_counter()
        if not isinstance(event, Event):
            event = decode_event(event)
        admitted = admit(event, position, self.name, self._max_ahead_seconds)
        self.state.apply(event, admitted.seconds)
        self.name = admitted.grid
        self._waiting.append(admitted.event_id)
        event_time = event.time if is_canonical(event.time) else format_time(admitted.moment)
        self._last = event, event_time
        self._state_time = event_time if admitted.seconds == self.state.time else None
        self._apply_seconds = time.perf_counter() - started
        return admitted.event_id

    def judge(self) -> Verdict:
        """The verdict on the state as it now stands."""
        assessor = self.prepare()
        started = time.perf_counter()
        # After a late event the state is newer than the event, and headroom is dated by the state.
        state_time = self._state_time or format_time(datetime.fromtimestamp(self.state.time, UTC))
        return self._label(assessor.assess(self.state.scenario, state_time), started)

    def give_up(self, reason: str) -> Verdict:
        """`undecided`, without running anything that could fail again. The events stay applied."""
        load = self.state.scenario.p_load[self.grid.buses.in_service].sum() * self.grid.base_mva
        verdict = Verdict(
            verdict="undecided",
            path="cold",
            summary=f"No answer for {load:,.0f} MW of load: {reason.rstrip('.')}.",
            reason=reason,
            load_mw=float(load),
            slack=Slack(self.options.norm, 0.0, None, self.options.policy.description),
        )
        return self._label(verdict, time.perf_counter())

    def snapshot(self) -> dict[str, np.ndarray]:
        """The values, their times and the warm start. Take it when no event is waiting for its verdict."""
        warm = self._warm_start or (self._assessor.warm_start() if self._assessor else {})
        return _prefixed("state.", self.state.export()) | _prefixed("warm.", warm)

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Go on from a snapshot of the same case. Raises `InputError` if it does not fit; other keys are ignored."""
        self.state.restore(_unprefixed("state.", arrays))
        self._warm_start = _unprefixed("warm.", arrays)
        self._waiting = []
        self._last = None
        self._state_time = None

    def _label(self, verdict: Verdict, started: float) -> Verdict:
        assert self._last is not None and self._waiting, "no event is waiting for a verdict"
        event, verdict.time = self._last
        verdict.grid = self.name or self.grid.name
        verdict.event_id = self._waiting.pop()
        verdict.covers = self._waiting
        self._waiting = []
        verdict.meta = event.meta
        verdict.elapsed_ms = round(1e3 * (self._apply_seconds + time.perf_counter() - started), 3)
        return verdict


def _prefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {prefix + name: array for name, array in arrays.items()}


def _unprefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
