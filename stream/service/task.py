"""One grid's progress through the stream."""

import time
from collections import deque

from msgspec.structs import replace

from gridverdict.stream.service.state.snapshot import NO_HOME, Position, Snapshot
from gridverdict.stream.service.workers.handoff import QUEUE_BYTES, Record, Reply


class Task:
    """One grid's events that await their answers, and the snapshot of its state after all earlier events.

    This is a task as stream processors use the word, not an asyncio task. `job` names its counterpart in a worker.
    """

    def __init__(self, grid: str, job: int, case: str, snapshot: Snapshot) -> None:
        self.grid = grid
        self.job = job
        self.snapshot = snapshot
        self.in_flight: deque[Record] = deque()
        self.held = 0  # the first so many of them are applied, and wait for their scan window to close
        self.partition = snapshot.home  # the one that its latest event came on
        self.partitions: set[int] = set()  # all that its records have come on
        self.fed_at = time.monotonic()
        self._case = case
        self._bytes = 0

    def add(self, records: list[Record]) -> None:
        """Queue records, which must all come from one partition."""
        self.in_flight.extend(records)
        self.partitions.add(records[0].partition)
        self.fed_at = time.monotonic()
        self._bytes += sum(len(record.payload or b"") for record in records)

    def advance(self, reply: Reply) -> list[Record]:
        """Move past the records of a reply, once the producer has its messages, and return them.

        The snapshot is replaced and never changed, since a checkpoint may be saving the old one.
        """
        records = [self.in_flight.popleft() for _ in range(reply.count)]
        positions = dict(self.snapshot.positions)
        home = self.snapshot.home
        for record in records:
            self._bytes -= len(record.payload or b"")
            before = positions.get(record.partition)
            timestamp = max(record.timestamp, before.timestamp) if before else record.timestamp
            positions[record.partition] = Position(record.offset, timestamp)
            home = home if record.command else record.partition
        self.held = 0
        self.snapshot = replace(
            self.snapshot,
            case=self._case,
            events=self.snapshot.events + reply.count,
            home=home,
            positions=positions,
            status=reply.status or self.snapshot.status,
            arrays=reply.arrays,
            loss=reply.loss,
            alert_raised=reply.alert_raised,
            finished=False,
        )
        return records

    @property
    def is_homeless(self) -> bool:
        return self.partition == NO_HOME

    @property
    def awaits_window(self) -> bool:
        """Whether the worker can do no more until an event, or silence, closes the scan window."""
        return 0 < self.held == len(self.in_flight)

    def fullness(self, queue_events: int) -> float:
        """The share of the queue that is used, by number or by size. At 1, back-pressure begins.

        Held events do not count by number, or a large scan would wait for ever for its own last events.
        """
        return max((len(self.in_flight) - self.held) / queue_events, self._bytes / QUEUE_BYTES)
