"""One grid's place in the stream: the events that are under way, and the snapshot of all before them."""

from collections import deque

from msgspec.structs import replace

from gridverdict.stream.service.state.snapshot import Position, Snapshot
from gridverdict.stream.service.workers.handoff import Record, Reply

QUEUE_BYTES = 64 * 2**20


class Lane:
    def __init__(self, grid: str, job: int, snapshot: Snapshot) -> None:
        self.grid = grid
        self.job = job
        self.snapshot = snapshot
        self.under_way: deque[Record] = deque()
        self.partitions: set[int] = set()  # those that its events have come on
        self._bytes = 0

    def add(self, records: list[Record]) -> None:
        """They all come from one partition."""
        self.under_way.extend(records)
        self.partitions.add(records[0].partition)
        self._bytes += sum(len(record.payload or b"") for record in records)

    def advance(self, reply: Reply) -> None:
        """The producer has been given these answers. The snapshot is replaced, never changed."""
        positions = dict(self.snapshot.positions)
        for _ in range(reply.count):
            partition, offset, timestamp, _, payload = self.under_way.popleft()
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
        return max(len(self.under_way) / queue_events, self._bytes / QUEUE_BYTES)
