"""The changelog, which is the state topic: the latest snapshot of every grid, whichever replica wrote it.

Keys are GROUP/GRID/SLOT/PART. Writes take two slots in turn, so that compaction cannot replace parts of the last whole
snapshot with those of a write that was cut short.
"""

import asyncio
from collections import defaultdict
from collections.abc import Collection

import msgspec
from aiokafka import AIOKafkaConsumer, TopicPartition

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.kafka.producer import Producer
from gridverdict.stream.messages import logs
from gridverdict.stream.service.monitoring.metrics import Metrics
from gridverdict.stream.service.state.snapshot import PART_BYTES, NewerFormat, Part, Snapshot, join, read_part, split

POLL_MS = 1000  # a poll returns as soon as there are records, so this only paces an idle consumer
CATCH_UP_SECONDS = 0.02  # between looks at the position: short, as events wait for the restore


class Snapshots:
    """The latest whole snapshot of each served grid, built from the changelog's records so far."""

    def __init__(self, group: str, grids: Collection[str], metrics: Metrics) -> None:
        self.latest: dict[str, Snapshot] = {}
        self.unreadable: set[str] = set()  # grids whose last write cannot be read
        self._group = group
        self._grids = grids
        self._metrics = metrics
        self._slot: dict[str, int] = {}
        self._parts: dict[tuple[str, int], dict[int, Part]] = defaultdict(dict)
        # Grids for which an older snapshot was written after the latest. Compaction may keep only the older one.
        self._overwritten: set[str] = set()
        self._too_new: dict[str, str] = {}

    def read(self, key: bytes | None, value: bytes | None) -> None:
        owner, *place = (key or b"").decode(errors="replace").rsplit("/", 3)
        if owner != self._group or len(place) != 3 or place[0] not in self._grids or value is None:
            return
        grid = place[0]
        try:
            slot = int(place[1])
            index = int(place[2])
            self._parts[grid, slot][index] = read_part(value)
            snapshot = join(self._parts[grid, slot])
        except NewerFormat as error:
            self._too_new[grid] = str(error)
        except (msgspec.DecodeError, ValueError) as error:
            logs.error("a snapshot cannot be read, so values may be missing", grid=grid, cause=str(error))
            self._metrics.snapshots_discarded.labels(grid, "unreadable").inc()
            self.unreadable.add(grid)
        else:
            if snapshot:
                del self._parts[grid, slot]
                self.note(grid, slot, snapshot)

    def note(self, grid: str, slot: int, snapshot: Snapshot) -> None:
        if grid in self.latest and snapshot.is_behind(self.latest[grid]):
            self._overwritten.add(grid)
        else:
            self.latest[grid] = snapshot
            self._slot[grid] = slot
            self._overwritten.discard(grid)
            self.unreadable.discard(grid)

    def lacks(self, grid: str, snapshot: Snapshot) -> bool:
        """Whether this snapshot needs to be written."""
        latest = self.latest.get(grid)
        if latest is None or not latest.is_comparable(snapshot):
            return snapshot.events > 0
        return latest.is_behind(snapshot) or (grid in self._overwritten and not snapshot.is_behind(latest))

    def records(self, grid: str, snapshot: Snapshot, part_bytes: int) -> tuple[int, list[tuple[bytes, bytes]]]:
        """The slot to write next, and the keys and values to write."""
        slot = 1 - self._slot.get(grid, 1)
        parts = split(snapshot, part_bytes)
        return slot, [(f"{self._group}/{grid}/{slot}/{index}".encode(), part) for index, part in enumerate(parts)]

    def refuse_newer_formats(self) -> None:
        for grid, cause in self._too_new.items():
            raise InputError(f"the snapshot of '{grid}' has {cause}: upgrade, or start afresh with a new --group-id")


class Changelog:
    """Reads the state topic into `snapshots` without pause, and writes new snapshots to it."""

    def __init__(self, snapshots: Snapshots, consumer: AIOKafkaConsumer, producer: Producer) -> None:
        self.snapshots = snapshots
        self._consumer = consumer
        self._producer = producer

    async def follow(self) -> None:
        while True:
            for records in (await self._consumer.getmany(timeout_ms=POLL_MS)).values():
                for record in records:
                    self.snapshots.read(record.key, record.value)

    async def catch_up(self) -> None:
        """Return when all that was written before the call has been read."""
        ends: dict[TopicPartition, int] = await self._consumer.end_offsets(list(self._consumer.assignment()))
        for partition, end in ends.items():
            while await self._consumer.position(partition) < end:  # noqa: ASYNC110 (positions have no event)
                await asyncio.sleep(CATCH_UP_SECONDS)
        self.snapshots.refuse_newer_formats()

    async def save(self, snapshots: dict[str, Snapshot]) -> None:
        """Return when the broker has each of them."""
        slots = {}
        for grid, snapshot in snapshots.items():
            slots[grid], records = self.snapshots.records(
                grid, snapshot, min(PART_BYTES, self._producer.max_bytes("state"))
            )
            for key, value in records:
                await self._producer.send_raw("state", grid, key, value)
        await self._producer.flush()
        for grid, slot in slots.items():
            self.snapshots.note(grid, slot, snapshots[grid])
