"""The service's work for as long as it holds one set of partitions. `Tenure.checkpoint` is the delivery guarantee."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Collection

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import CommitFailedError

from gridverdict.stream.kafka.producer import Outbox
from gridverdict.stream.messages import logs
from gridverdict.stream.messages.outgoing import Rejection, encode
from gridverdict.stream.service.replica import Replica
from gridverdict.stream.service.router import Router
from gridverdict.stream.service.state.changelog import Store

FETCH_EVENTS = 500
LAG_SECONDS = 1.0


class Tenure:
    def __init__(
        self,
        replica: Replica,
        partitions: Collection[TopicPartition],
        consumer: AIOKafkaConsumer,
        outbox: Outbox,
        store: Store,
    ) -> None:
        self.restored = False
        self._settings = replica.settings
        self._pool = replica.pool
        self._metrics = replica.metrics
        self._consumer = consumer
        self._outbox = outbox
        self._store = store
        self._partitions = {each.partition: each for each in partitions}
        everywhere = consumer.partitions_for_topic(self._settings.topic("loads"))
        self._router = Router(replica, store.snapshots, everywhere - self._partitions.keys())
        self._read: dict[int, int] = {}  # the offset after the last event that was handed on
        self._committed: dict[int, int] = {}
        self._paused: set[int] = set()
        self._gaps: dict[int, range] = {}  # the longest run of offsets passed over since `_check_gaps`
        self._publishing = asyncio.Lock()
        self._ending = asyncio.Event()

    async def run(self) -> None:
        """Work until `end` is called, then take a last checkpoint."""
        try:
            await self._store.catch_up()
            await self._check_history()
            self._router.resume(self._partitions)
            self.restored = True
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(work) for work in (self._consume(), self._publish(), self._measure_lag())]
                while not await self._ends_within(self._settings.checkpoint_seconds):
                    await self.checkpoint()
                async with self._publishing:  # a reply that was half sent would be repeated by the next owner
                    for task in tasks:
                        task.cancel()
            await self.checkpoint()
        finally:
            self._router.close()

    def end(self) -> None:
        self._ending.set()

    async def checkpoint(self) -> None:
        """Answers first, then state, then offsets. A crash between any two steps can repeat answers, but loses none."""
        # 1. Note where things stand. There is no await here, so the snapshots and the offsets agree.
        snapshots = self._router.unsaved()
        offsets = dict(self._read)
        for lane in self._router.lanes.values():
            for record in lane.under_way:
                offsets[record.partition] = min(offsets[record.partition], record.offset)

        # 2. Wait until the broker has the answer to every event before that point.
        await self._outbox.delivered()

        # 3. Save each grid's state. From now on, a restart skips the events that its snapshot holds.
        await self._store.save(snapshots)

        # 4. Commit the offsets. From now on, a restart does not even read them.
        if offsets != self._committed:
            with contextlib.suppress(CommitFailedError):  # the group has moved on, and will soon tell us
                await self._consumer.commit({self._partitions[number]: offset for number, offset in offsets.items()})
                self._committed = offsets

    async def _ends_within(self, seconds: float) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._ending.wait()
        return self._ending.is_set()

    async def _consume(self) -> None:
        """Polling goes on while partitions are paused, so a long solve does not look like a dead consumer."""
        while True:
            fetched = await self._consumer.getmany(timeout_ms=1000, max_records=FETCH_EVENTS)
            for partition, records in fetched.items():
                await self._hand_on(partition.partition, records)
            self._regulate()
            await asyncio.sleep(0)  # `getmany` does not yield while it has records

    async def _hand_on(self, partition: int, fetched: list[ConsumerRecord]) -> None:
        if gap := range(self._read.get(partition, fetched[0].offset), fetched[0].offset):
            self._gaps[partition] = max(gap, self._gaps.get(partition, gap), key=len)
        accepted, refused = self._router.sort(partition, fetched)
        for record, error in refused:
            rejection = Rejection.of(error, record.position(self._settings.topic("loads")), record.payload, record.key)
            await self._outbox.send("rejected", rejection.grid, encode(rejection))
            self._metrics.rejected.labels(error.reason).inc()
        for grid, records in accepted.items():
            self._router.hand_over(grid, records)
        self._read[partition] = fetched[-1].offset + 1

    async def _publish(self) -> None:
        while True:
            reply = await self._pool.replies.get()
            lane = next((lane for lane in self._router.lanes.values() if lane.job == reply.job), None)
            if lane is None:  # left over from an earlier tenure
                continue
            async with self._publishing:
                for kind, message in reply.messages:
                    await self._outbox.send(kind, lane.grid, message)
                lane.advance(reply)
                self._metrics.count(lane.grid, reply)
            if self._paused:
                self._regulate()

    def _regulate(self) -> None:
        """Pause the partitions of a lane that is full, until it is half empty."""
        wanted = set()
        for lane in self._router.lanes.values():
            fullness = lane.fullness(self._settings.queue_events)
            wanted |= lane.partitions if fullness >= 1 else lane.partitions & self._paused if fullness > 0.5 else set()
        if wanted != self._paused:
            self._consumer.pause(*(self._partitions[number] for number in wanted - self._paused))
            self._consumer.resume(*(self._partitions[number] for number in self._paused - wanted))
            self._paused = wanted

    async def _measure_lag(self) -> None:
        """Ask the broker, since a paused partition's fetches would not say how far it has grown."""
        while self._partitions:
            ends = await self._consumer.end_offsets(list(self._partitions.values()))
            unread = {each.partition: end - await self._consumer.position(each) for each, end in ends.items()}
            lanes = self._router.lanes.values()
            waiting = Counter(record.partition for lane in lanes for record in lane.under_way)
            self._metrics.lag = {number: max(count, 0) + waiting[number] for number, count in unread.items()}
            self._metrics.queued = {lane.grid: len(lane.under_way) for lane in lanes}
            await self._check_gaps()
            await asyncio.sleep(LAG_SECONDS)

    async def _check_gaps(self) -> None:
        """The consumer steps over expired events in silence. Transactions leave gaps too, but those are in the log."""
        gaps = self._gaps
        self._gaps = {}
        starts = await self._consumer.beginning_offsets([self._partitions[number] for number in gaps]) if gaps else {}
        for partition, start in starts.items():
            gap = gaps[partition.partition]
            _report_expired(partition, min(start, gap.stop) - gap.start)

    async def _check_history(self) -> None:
        """Say so if Kafka has deleted what we need. There is nothing to do but go on."""
        starts = await self._consumer.beginning_offsets(list(self._partitions.values())) if self._partitions else {}
        for partition, start in starts.items():
            committed = await self._consumer.committed(partition)
            if committed is not None:
                _report_expired(partition, start - committed)
            if committed and not self._store.snapshots.latest:
                logs.warning("offsets are committed, but no served grid has a snapshot", partition=partition.partition)


def _report_expired(partition: TopicPartition, count: int) -> None:
    if count > 0:
        logs.error("events expired before they were read", partition=partition.partition, count=count)
