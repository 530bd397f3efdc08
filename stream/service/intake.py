"""Reading the assigned partitions: where to begin, back-pressure, and silence that closes a scan window."""

import asyncio
import time
from collections.abc import Collection

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.stream.kafka.payloads import size_of
from gridverdict.stream.kafka.tracing import trace_headers
from gridverdict.stream.messages import logs
from gridverdict.stream.messages.outgoing import Rejection, encode
from gridverdict.stream.service.commands import command_of
from gridverdict.stream.service.link import Link
from gridverdict.stream.service.replica import Replica
from gridverdict.stream.service.router import Refusal, Router
from gridverdict.stream.service.state.bookmark import Bookmark
from gridverdict.stream.service.state.history import Log, Review, review
from gridverdict.stream.service.task import Task
from gridverdict.stream.service.workers.handoff import Record

FETCH_EVENTS = 500  # bounds how long routing holds the event loop, and how far a queue overshoots its limit
POLL_SECONDS = 1.0  # a poll returns as soon as there are events, so this only paces an idle consumer
POLLS_A_WINDOW = 4  # silence closes a scan window at most a quarter of its length late
SHORTEST_POLL_SECONDS = 0.01
IDENTITY_SECONDS = 0.1  # less than it takes to delete a topic, make it again and fill it past our offset
RESUME_FULLNESS = 0.5  # well below full, so that a partition is not paused and resumed at every event
# One death may be chance, and two a rough rollout. After this many, the waiting event is taken to be the cause.
SUSPECT_AT_DEATHS = 3


class Intake:
    """Fetches events and gives them to the router, for as long as the log goes on from where it was."""

    def __init__(self, replica: Replica, partitions: Collection[TopicPartition], link: Link, router: Router) -> None:
        self.read: dict[int, int] = {}  # the offset after the last record that was routed
        self.reviews: dict[int, Review] = {}
        self.dropped_events = False  # fetched from a topic that may no longer be the same
        self._replica = replica
        self._settings = replica.settings
        self._link = link
        self._consumer = link.consumer
        self._router = router
        self._partitions = {each.partition: each for each in partitions}
        self._first_ends: dict[int, int] = {}
        self._timestamps: dict[int, int] = {}  # of the latest record that was routed
        self._suspect: set[int] = set()
        self._paused: set[int] = set()

    @property
    def has_caught_up(self) -> bool:
        """With where the partitions ended when the assignment began."""
        return all(self.read[number] >= end for number, end in self._first_ends.items())

    async def start(self) -> None:
        """Compare each partition with the snapshots, and go to its first unread event."""
        logs_of_partitions = await self._describe()
        snapshots = self._router.snapshots()
        from_latest = self._settings.start_from == "latest"
        for log in logs_of_partitions:
            number = log.partition
            found = self.reviews[number] = review(log, snapshots, self._replica.cases, self._replica.name, from_latest)
            if found.expired and found.losses:
                logs.error("events expired before they were read", partition=number, count=found.expired)
            if found.deaths >= SUSPECT_AT_DEATHS:
                logs.error("the service keeps dying on one event", partition=number, offset=found.offset)
                self._suspect.add(number)
            self._consumer.seek(self._partitions[number], found.offset)
            self.read[number] = found.offset
            self._first_ends[number] = log.end

    async def run(self) -> None:
        """Return if a topic is replaced, or if the next event is no longer in its partition.

        Polling goes on while partitions are paused, so a long solve does not look like a dead consumer.
        """
        window = self._settings.scan_seconds
        seconds = min(POLL_SECONDS, max(window / POLLS_A_WINDOW, SHORTEST_POLL_SECONDS)) if window else POLL_SECONDS
        while True:
            try:
                fetched = await self._consumer.getmany(timeout_ms=int(1000 * seconds), max_records=FETCH_EVENTS)
            except OffsetOutOfRangeError:
                return
            self.dropped_events = bool(fetched)
            if await self._link.topics.changed(IDENTITY_SECONDS if fetched else POLL_SECONDS):
                return
            for partition, records in fetched.items():
                await self._route(partition.partition, records)
            self.dropped_events = False
            for number, partition in self._partitions.items():
                self.read[number] = await self._consumer.position(partition)  # past the markers of transactions
            self.apply_back_pressure()
            for task in self._router.tasks.values() if window else ():
                if task.awaits_window and self._has_fallen_silent(task, window or 0.0):
                    self._router.close_window(task)
            await asyncio.sleep(0)  # `getmany` does not yield while it has records

    @property
    def is_paused(self) -> bool:
        return bool(self._paused)

    def apply_back_pressure(self) -> None:
        """Pause the partitions of a task whose queue is full, and resume them once it is half empty."""
        wanted = set()
        for task in self._router.tasks.values():
            fullness = task.fullness(self._settings.queue_events)
            if fullness >= 1:
                wanted |= task.partitions
            elif fullness > RESUME_FULLNESS:
                wanted |= task.partitions & self._paused
        if wanted != self._paused:
            self._consumer.pause(*(self._partitions[number] for number in wanted - self._paused))
            self._consumer.resume(*(self._partitions[number] for number in self._paused - wanted))
            self._paused = wanted

    async def _describe(self) -> list[Log]:
        partitions = list(self._partitions.values())
        if not partitions:
            return []
        # The consumer's own `committed` leaves out the metadata.
        commits = await self._consumer._coordinator.fetch_committed_offsets(partitions)
        starts = await self._consumer.beginning_offsets(partitions)
        ends = await self._consumer.end_offsets(partitions)
        found = []
        for each in partitions:
            offset, text = commits.get(each, (None, None))
            topic = self._link.topics.loads_id
            found.append(Log(each.partition, topic, starts[each], ends[each], offset, Bookmark.decode(text)))
        return found

    async def _route(self, partition: int, fetched: list[ConsumerRecord]) -> None:
        records, unreadable = await self._decode(partition, fetched)
        accepted, refused = self._router.sort(partition, records)
        # No await may come between sorting and dispatching, as a checkpoint can drop a task that is idle.
        for grid, records in accepted.items():
            self._router.dispatch(grid, records)
        sizes = {each.offset: size_of(each) for each in fetched} if unreadable else {}
        for record, error in sorted(unreadable + refused, key=lambda refusal: refusal[0].offset):
            rejection = Rejection.of(error, record.position(self._router.source), record.payload, record.key)
            rejection.payload_bytes = sizes.get(record.offset, rejection.payload_bytes)
            await self._link.producer.send("rejected", rejection.grid, encode(rejection), record.headers)
            self._replica.metrics.rejected.labels(error.reason).inc()
        self.read[partition] = fetched[-1].offset + 1
        self._timestamps[partition] = fetched[-1].timestamp or 0

    async def _decode(self, partition: int, fetched: list[ConsumerRecord]) -> tuple[list[Record], list[Refusal]]:
        records = []
        unreadable = []
        for each in fetched:
            record = Record(partition, each.offset, each.timestamp or 0, each.key, each.value)
            if each.headers:
                record = record._replace(headers=trace_headers(each.headers), command=command_of(each.headers))
            try:
                payload = await self._replica.payloads.read(each)
            except RejectedEvent as error:
                unreadable.append((record, error))
            else:
                records.append(record if payload is each.value else record._replace(payload=payload))
        if records and partition in self._suspect:
            self._suspect.remove(partition)
            records[0] = records[0]._replace(is_suspect=True)
        return records, unreadable

    def _has_fallen_silent(self, task: Task, seconds: float) -> bool:
        """Events that are in Kafka but not yet read are no silence."""
        last = task.in_flight[-1]
        if time.monotonic() - task.fed_at < seconds:
            return False
        end = self._consumer.last_stable_offset(self._partitions[last.partition])
        is_at_end = last.partition not in self._paused and self.read[last.partition] >= (end or 0)
        return is_at_end or self._timestamps[last.partition] >= last.timestamp + 1000 * seconds
