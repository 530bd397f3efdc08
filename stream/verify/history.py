"""The grid's scenario after each event of a file, in any order, without holding them all in memory."""

import tempfile
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.grid.state import GridState
from gridverdict.stream.loadfiles import Record
from gridverdict.stream.messages.admission import admit
from gridverdict.stream.messages.events import decode_event, encode_event

_EVENTS_PER_CHECKPOINT = 256  # bounds the events that are applied again to reach any one scenario
_BYTES_IN_MEMORY = 2**26  # beyond this, the events are spooled to a temporary file


class Applied(NamedTuple):
    """An event that was applied: where it stood in its file, its labels, and where its bytes are kept."""

    line: int
    event_id: str
    has_own_id: bool
    time: float
    start: int  # in the spool
    size: int


class History:
    """The applied events of a file. They pass the same checks as in a run, so the same ones are rejected."""

    def __init__(self, grid: Grid, name: str | None, max_ahead_seconds: float | None) -> None:
        self.name = name
        self.events: list[Applied] = []
        self.began_unnamed = False
        self.by_id: defaultdict[str, list[int]] = defaultdict(list)
        self.nameless_by_time: defaultdict[float, list[int]] = defaultdict(list)
        self._max_ahead_seconds = max_ahead_seconds
        self._latest = GridState(grid)  # after every event added so far
        self._spool = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        self._checkpoints: list[dict[str, np.ndarray]] = [{}]
        self._state = GridState(grid)
        self._done = 0  # events that `_state` has taken

    def close(self) -> None:
        self._spool.close()

    def add(self, record: Record) -> None:
        """Raises `RejectedEvent` for an event that a run would have rejected. Add all before asking for any."""
        if record.event is None:
            assert record.error
            raise record.error
        admitted = admit(record.event, record.position, self.name, self._max_ahead_seconds)
        self._latest.apply(record.event, admitted.seconds)
        self.name = admitted.grid
        self.began_unnamed |= self.name is None
        self.by_id[admitted.event_id].append(len(self.events))
        if not admitted.has_own_id:
            self.nameless_by_time[admitted.seconds].append(len(self.events))
        start = self._spool.tell()
        size = self._spool.write(encode_event(record.event))
        self.events.append(Applied(record.line, admitted.event_id, admitted.has_own_id, admitted.seconds, start, size))
        if len(self.events) % _EVENTS_PER_CHECKPOINT == 0:
            self._checkpoints.append(self._latest.export())

    def scenario_after(self, index: int) -> Scenario:
        if not index - _EVENTS_PER_CHECKPOINT < self._done <= index + 1:
            checkpoint = index // _EVENTS_PER_CHECKPOINT
            self._state.restore(self._checkpoints[checkpoint])
            self._done = checkpoint * _EVENTS_PER_CHECKPOINT
        for event in self.events[self._done : index + 1]:
            self._spool.seek(event.start)
            self._state.apply(decode_event(self._spool.read(event.size)), event.time)
        self._done = index + 1
        return self._state.scenario
