"""One grid's progress through the stream."""

from collections import deque

from msgspec.structs import replace

from gridverdict.stream.service.state.snapshot import Position, Snapshot
from gridverdict.stream.service.workers.handoff import Record, Reply

QUEUE_BYTES = 64 * 2**20  # bounds a queue's memory where events are large, which a limit on their number does not


class Task:
    """One grid's events that await their answers, and the snapshot of its state after all earlier events.

    This is a task as stream processors use the word, not an asyncio task. `job` names its counterpart in a worker.
    """

    def __init__(self, grid: str, job: int, snapshot: Snapshot) -> None:
        self.grid = grid
        self.job = job
        self.snapshot = snapshot
        self.in_flight: deque[Record] = deque()
        self.partitions: set[int] = set()  # those that its events have come on
        self._bytes = 0

    def add(self, records: list[Record]) -> None:
        """Queue events, which must all come from one partition."""
        self.in_flight.extend(records)
        self.partitions.add(records[0].partition)
        self._bytes += sum(len(record.payload or b"") for record in records)

    def advance(self, reply: Reply) -> None:
        """Move past the events of a reply, once the producer has its messages.

        The snapshot is replaced and never changed, since a checkpoint may be saving the old one.
        """
        positions = dict(self.snapshot.positions)
        for _ in range(reply.count):
            partition, offset, timestamp, _, payload = self.in_flight.popleft()
            self._bytes -= len(payload or b"")
            before = positions.get(partition)
            positions[partition] = Position(offset, max(timestamp, before.timestamp) if before else timestamp)
        self.snapshot = replace(
            self.snapshot,
            events=self.snapshot.events + reply.count,
            home=partition,
            positions=positions,
            status=reply.status or self.snapshot.status,
            arrays=reply.arrays,
        )

    def fullness(self, queue_events: int) -> float:
        """The share of the queue that is used, by number or by size. At 1, back-pressure begins."""
        return max(len(self.in_flight) / queue_events, self._bytes / QUEUE_BYTES)
