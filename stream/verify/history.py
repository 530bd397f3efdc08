"""The grid's state after each event of a file, in any order, without holding them all in memory."""

import tempfile
from collections import defaultdict
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from gridverdict.models.contract.update import Update
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.state import GridState
from gridverdict.stream.loadfiles import Record
from gridverdict.stream.messages.admission import admit
from gridverdict.stream.messages.events import Event, decode_event, encode_event

_EVENTS_PER_CHECKPOINT = 256  # bounds the events that are applied again to reach any one state
_BYTES_IN_MEMORY = 2**26  # beyond this, the events are spooled to a temporary file


class Applied(NamedTuple):
    """An event that was applied: where it stood in its file, its labels, and where its bytes are kept."""

    line: int
    event_id: str
    has_own_id: bool
    time: float
    ignored: int  # its values that lost to newer ones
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

    def close(self) -> None:
        self._spool.close()

    def add(self, record: Record) -> None:
        """Raises `RejectedEvent` for an event that a run would have rejected. Add all before asking for any."""
        if record.event is None:
            assert record.error
            raise record.error
        admitted = admit(record.event, record.position, self.name, self._max_ahead_seconds)
        ignored = self._latest.apply(record.event, admitted.seconds)
        self.name = admitted.grid
        self.began_unnamed |= self.name is None
        self.by_id[admitted.event_id].append(len(self.events))
        if not admitted.has_own_id:
            self.nameless_by_time[admitted.seconds].append(len(self.events))
        start = self._spool.tell()
        size = self._spool.write(encode_event(record.event))
        labels = (record.line, admitted.event_id, admitted.has_own_id, admitted.seconds)
        self.events.append(Applied(*labels, ignored, start, size))

    def event(self, index: int) -> Event:
        self._spool.seek(self.events[index].start)
        return decode_event(self._spool.read(self.events[index].size))


class _State(Protocol):
    def apply(self, update: Update, time: float) -> object: ...
    def export(self) -> Any: ...
    def restore(self, saved: Any, /) -> object: ...


State = TypeVar("State", bound=_State)


class Playback(Generic[State]):
    """Brings a state to any point of a history, forwards or back. Each checker has a state of its own."""

    def __init__(self, history: History, state: State) -> None:
        self._history = history
        self._state = state
        self._done = 0  # events that the state has taken
        self._checkpoints = [state.export()]

    def after(self, index: int) -> State:
        """It holds until the next call. Index −1 gives the case file's own state."""
        checkpoint = min((index + 1) // _EVENTS_PER_CHECKPOINT, len(self._checkpoints) - 1)
        if not checkpoint * _EVENTS_PER_CHECKPOINT <= self._done <= index + 1:
            self._state.restore(self._checkpoints[checkpoint])
            self._done = checkpoint * _EVENTS_PER_CHECKPOINT
        while self._done <= index:
            self._state.apply(self._history.event(self._done), self._history.events[self._done].time)
            self._done += 1
            if self._done == len(self._checkpoints) * _EVENTS_PER_CHECKPOINT:
                self._checkpoints.append(self._state.export())
        return self._state
