"""The grid's scenario after each event of a file, in any order, without holding them all in memory."""

import tempfile
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gridverdict.models.contract.options import Options
from gridverdict.models.grid.network import Grid, Scenario
from gridverdict.models.grid.state import GridState
from gridverdict.stream.loadfiles import Record
from gridverdict.stream.messages.events import decode_event, encode_event
from gridverdict.stream.messages.times import parse_time
from gridverdict.stream.runtime.engine import Engine

_EVENTS_PER_CHECKPOINT = 256
_BYTES_IN_MEMORY = 2**26


class Applied(NamedTuple):
    line: int
    event_id: str
    has_own_id: bool
    time: float
    start: int  # in the spool
    size: int


class History:
    """Events pass through the same engine as in a run, so the same ones are rejected."""

    def __init__(self, grid: Grid, name: str | None, max_ahead_seconds: float | None) -> None:
        self.events: list[Applied] = []
        self.began_unnamed = False
        self.by_id: defaultdict[str, list[int]] = defaultdict(list)
        self.nameless_by_time: defaultdict[float, list[int]] = defaultdict(list)
        self._engine = Engine(name, grid, Options(), max_ahead_seconds=max_ahead_seconds)
        self._spool = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        self._checkpoints: list[dict[str, np.ndarray]] = [{}]
        self._state = GridState(grid)
        self._done = 0  # events that `_state` has taken

    @property
    def name(self) -> str | None:
        return self._engine.name

    def close(self) -> None:
        self._spool.close()

    def add(self, record: Record) -> None:
        """Raises `RejectedEvent` for an event that a run would have rejected. Add all before asking for any."""
        if record.event is None:
            assert record.error
            raise record.error
        event_id = self._engine.apply(record.event, record.position)
        self.began_unnamed |= self.name is None
        has_own_id = record.event.id not in (None, "")
        time = parse_time(record.event.time).timestamp()
        self.by_id[event_id].append(len(self.events))
        if not has_own_id:
            self.nameless_by_time[time].append(len(self.events))
        start = self._spool.tell()
        size = self._spool.write(encode_event(record.event))
        self.events.append(Applied(record.line, event_id, has_own_id, time, start, size))
        if len(self.events) % _EVENTS_PER_CHECKPOINT == 0:
            self._checkpoints.append(self._engine.state.export())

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
