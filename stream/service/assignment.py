"""The service's work while it holds one set of partitions. `Assignment.checkpoint` is the delivery guarantee."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Collection

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import CommitFailedError

from gridverdict.stream.kafka.producer import Producer
from gridverdict.stream.messages import logs
from gridverdict.stream.messages.outgoing import Rejection, encode
from gridverdict.stream.service.replica import Replica
from gridverdict.stream.service.router import Router
from gridverdict.stream.service.state.changelog import Changelog

FETCH_EVENTS = 500  # bounds how long routing holds the event loop, and how far a queue overshoots its limit
POLL_MS = 1000  # a poll returns as soon as there are events, so this only paces an idle consumer
LAG_SECONDS = 1.0  # measuring the lag costs a request to the broker, and scrapes are rarer than this
RESUME_FULLNESS = 0.5  # well below full, so that a partition is not paused and resumed at every event


class Assignment:
    """Consumes the assigned partitions, publishes the answers and takes checkpoints, until the next rebalance."""

    def __init__(
        self,
        replica: Replica,
        partitions: Collection[TopicPartition],
        consumer: AIOKafkaConsumer,
        producer: Producer,
        changelog: Changelog,
    ) -> None:
        self.restored = False
        self._settings = replica.settings
        self._pool = replica.pool
        self._metrics = replica.metrics
        self._consumer = consumer
        self._producer = producer
        self._changelog = changelog
        self._partitions = {each.partition: each for each in partitions}
        everywhere = consumer.partitions_for_topic(self._settings.topic("loads"))
        self._router = Router(replica, changelog.snapshots, everywhere - self._partitions.keys())
        self._read: dict[int, int] = {}  # the offset after the last event that was routed
        self._committed: dict[int, int] = {}
        self._paused: set[int] = set()
        self._gaps: dict[int, range] = {}  # the longest run of offsets passed over since `_check_gaps`
        self._publishing = asyncio.Lock()
        self._ending = asyncio.Event()

    async def run(self) -> None:
        """Work until `end` is called, then take a last checkpoint."""
        try:
            await self._changelog.catch_up()
            await self._check_history()
            self._router.resume(self._partitions)
            self.restored = True
            async with asyncio.TaskGroup() as group:
                loops = [group.create_task(work) for work in (self._consume(), self._publish(), self._measure_lag())]
                while not await self._ends_within(self._settings.checkpoint_seconds):
                    await self.checkpoint()
                async with self._publishing:  # a reply that was half sent would be repeated by the next owner
                    for loop in loops:
                        loop.cancel()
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
        for task in self._router.tasks.values():
            for record in task.in_flight:
                offsets[record.partition] = min(offsets[record.partition], record.offset)

        # 2. Wait until the broker has the answer to every event before that point.
        await self._producer.flush()

        # 3. Save each grid's state. From now on, a restart skips the events that its snapshot holds.
        await self._changelog.save(snapshots)

        # 4. Commit the offsets. From now on, a restart does not even read them.
        if offsets != self._committed:
            with contextlib.suppress(CommitFailedError):  # a rebalance has begun, and will end this assignment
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
            fetched = await self._consumer.getmany(timeout_ms=POLL_MS, max_records=FETCH_EVENTS)
            for partition, records in fetched.items():
                await self._route(partition.partition, records)
            self._apply_back_pressure()
            await asyncio.sleep(0)  # `getmany` does not yield while it has records

    async def _route(self, partition: int, fetched: list[ConsumerRecord]) -> None:
        if gap := range(self._read.get(partition, fetched[0].offset), fetched[0].offset):
            self._gaps[partition] = max(gap, self._gaps.get(partition, gap), key=len)
        accepted, refused = self._router.sort(partition, fetched)
        for record, error in refused:
            rejection = Rejection.of(error, record.position(self._settings.topic("loads")), record.payload, record.key)
            await self._producer.send("rejected", rejection.grid, encode(rejection))
            self._metrics.rejected.labels(error.reason).inc()
        for grid, records in accepted.items():
            self._router.dispatch(grid, records)
        self._read[partition] = fetched[-1].offset + 1

    async def _publish(self) -> None:
        while True:
            reply = await self._pool.replies.get()
            task = next((task for task in self._router.tasks.values() if task.job == reply.job), None)
            if task is None:  # left over from an earlier assignment
                continue
            async with self._publishing:
                for kind, message in reply.messages:
                    await self._producer.send(kind, task.grid, message)
                task.advance(reply)
                self._metrics.count(task.grid, reply)
            if self._paused:
                self._apply_back_pressure()

    def _apply_back_pressure(self) -> None:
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

    async def _measure_lag(self) -> None:
        """Ask the broker, since a paused partition's fetches would not say how far it has grown."""
        while self._partitions:
            ends = await self._consumer.end_offsets(list(self._partitions.values()))
            unread = {each.partition: end - await self._consumer.position(each) for each, end in ends.items()}
            tasks = self._router.tasks.values()
            waiting = Counter(record.partition for task in tasks for record in task.in_flight)
            self._metrics.lag = {number: max(count, 0) + waiting[number] for number, count in unread.items()}
            self._metrics.queued = {task.grid: len(task.in_flight) for task in tasks}
            await self._check_gaps()
            await asyncio.sleep(LAG_SECONDS)

    async def _check_gaps(self) -> None:
        """Report events that expired unread, which the consumer skips without an error.

        Transaction markers also leave gaps in the offsets, so only a gap before the start of the log counts.
        """
        gaps = self._gaps
        self._gaps = {}
        starts = await self._consumer.beginning_offsets([self._partitions[number] for number in gaps]) if gaps else {}
        for partition, start in starts.items():
            gap = gaps[partition.partition]
            _report_expired(partition, min(start, gap.stop) - gap.start)

    async def _check_history(self) -> None:
        """Log it if Kafka has deleted unread events or the snapshots. Neither can be recovered, so work goes on."""
        starts = await self._consumer.beginning_offsets(list(self._partitions.values())) if self._partitions else {}
        for partition, start in starts.items():
            committed = await self._consumer.committed(partition)
            if committed is not None:
                _report_expired(partition, start - committed)
            if committed and not self._changelog.snapshots.latest:
                logs.warning("offsets are committed, but no served grid has a snapshot", partition=partition.partition)


def _report_expired(partition: TopicPartition, count: int) -> None:
    if count > 0:
        logs.error("events expired before they were read", partition=partition.partition, count=count)
