"""The service's work while it holds one set of partitions. `Assignment.checkpoint` is the delivery guarantee."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Collection

from aiokafka import TopicPartition
from aiokafka.errors import CommitFailedError
from msgspec.structs import replace

from gridverdict.stream.kafka.failures import FAILURES, ClusterError
from gridverdict.stream.kafka.metadata import high_watermarks
from gridverdict.stream.kafka.tracing import Headers
from gridverdict.stream.service.intake import Intake
from gridverdict.stream.service.link import Link
from gridverdict.stream.service.replica import Replica
from gridverdict.stream.service.router import Router
from gridverdict.stream.service.state.bookmark import Bookmark
from gridverdict.stream.service.task import Task
from gridverdict.stream.service.workers.handoff import Reply

LAG_SECONDS = 1.0  # measuring the lag costs a request to the broker, and scrapes are rarer than this
DRAIN_POLL_SECONDS = 0.02  # short, as no event is read meanwhile
COMMIT_PATIENCE_SECONDS = 1.0  # a commit that takes longer may be for a topic that was deleted
# After a process has died, checkpoints follow each answer closely, so that they reach an event that kills the next.
CAREFUL_CHECKPOINT_SECONDS = 0.05
CAREFUL_CHECKPOINTS = 50  # counting those that had answers. Together they cover the usual gap between two.

Commits = dict[int, tuple[int, Bookmark]]  # for each partition, the offset and its bookmark


class Assignment:
    """Consumes the assigned partitions, publishes the answers and takes checkpoints, until the next rebalance."""

    def __init__(self, replica: Replica, partitions: Collection[TopicPartition], link: Link) -> None:
        self.restored = False
        self.has_delivered = False  # the broker has taken some answers, or there were none to give
        self.is_interrupted = False  # the log does not go on from where it was, so a new session must look at it
        self._replica = replica
        self._settings = replica.settings
        self._metrics = replica.metrics
        self._link = link
        self._partitions = {each.partition: each for each in partitions}
        every = {*link.partitions, *(link.consumer.partitions_for_topic(self._settings.topic("loads")) or ())}
        self._router = Router(replica, link.changelog.snapshots, link.topics.loads_id, self._partitions, every)
        self._intake = Intake(replica, partitions, link, self._router)
        self._committed: Commits = {}
        self._ends: dict[int, int] = {}
        self._unconfirmed: Counter[int] = Counter()  # by partition, events whose answers no checkpoint has covered
        self._careful_checkpoints = 0
        self._publishing = asyncio.Lock()
        self._ending = asyncio.Event()

    async def run(self) -> None:
        """Work until `end` is called or the log is interrupted, then take a last checkpoint."""
        if await self._link.topics.changed():
            self.is_interrupted = True
            return
        try:
            await self._resume()
            async with asyncio.TaskGroup() as group:
                work = (self._consume(), self._publish(), self._measure_lag(), self._replica.studies.run(self._report))
                loops = [group.create_task(each) for each in work]
                while not await self._ends_within(self._checkpoint_seconds()):
                    await self.checkpoint()
                async with self._publishing:  # a reply that was half sent would be repeated by the next owner
                    for loop in loops:
                        loop.cancel()
            await self._note_topics()
            await self.checkpoint(is_last=True)
        except* ClusterError:
            await self._let_go()
            raise
        finally:
            self._router.close()

    def end(self) -> None:
        self._ending.set()

    async def checkpoint(self, is_last: bool = False) -> None:
        """Answers first, then state, then offsets. A crash between any two steps can repeat answers, but loses none."""
        # 1. Note where things stand. There is no await here, so the snapshots and the offsets agree.
        snapshots = self._router.unsaved()
        offsets = dict(self._intake.read)
        waiting = [record for task in self._router.tasks.values() for record in task.in_flight]
        for record in waiting:
            offsets[record.partition] = min(offsets[record.partition], record.offset)
        answered = self._unconfirmed.copy()
        is_idle = not waiting and self._intake.has_caught_up
        if answered or snapshots:
            self._metrics.undelivered_since = self._metrics.undelivered_since or time.time()

        # 2. Wait until the broker has the answer to every event before that point.
        await self._link.producer.flush()
        self._unconfirmed -= answered

        # 3. Save each grid's state. From now on, a restart skips the events that its snapshot holds.
        await self._link.changelog.save(snapshots)

        # 4. Commit the offsets. From now on, a restart does not even read them.
        await self._commit({number: (at, self._bookmark(number, at, is_last)) for number, at in offsets.items()})

        if answered or is_idle:
            self.has_delivered = True
            self._metrics.failing = None
        if answered or snapshots or is_idle:
            self._metrics.undelivered_since = None
        self._careful_checkpoints = 0 if is_idle else max(self._careful_checkpoints - bool(answered), 0)

    async def _resume(self) -> None:
        await self._link.changelog.catch_up()
        await self._intake.start()
        reviews = self._intake.reviews.values()
        careful = any(review.deaths for review in reviews)
        self._router.resume({grid: cause for review in reviews for grid, cause in review.losses.items()}, careful)
        await self.checkpoint()  # so that a loss, and a death on the first event, are on record
        self._careful_checkpoints = CAREFUL_CHECKPOINTS if careful else 0
        self.restored = True

    def _checkpoint_seconds(self) -> float:
        usual = self._settings.checkpoint_seconds
        return min(usual, CAREFUL_CHECKPOINT_SECONDS) if self._careful_checkpoints else usual

    def _bookmark(self, partition: int, offset: int, is_last: bool) -> Bookmark:
        review = self._intake.reviews[partition]
        holder = None if is_last else self._replica.name
        deaths = review.deaths if offset == review.offset else 0
        return Bookmark.of(self._link.topics.loads_id, self._router.saved_offsets(partition), holder, deaths)

    async def _commit(self, commits: Commits) -> None:
        if commits == self._committed or self._link.topics.loads_changed:
            return
        wanted = {self._partitions[number]: (offset, mark.encode()) for number, (offset, mark) in commits.items()}
        request = asyncio.ensure_future(self._link.consumer.commit(wanted))
        try:
            while not (await asyncio.wait([request], timeout=COMMIT_PATIENCE_SECONDS))[0]:
                if await self._link.topics.changed():  # the consumer would try for ever
                    return
            with contextlib.suppress(CommitFailedError):  # a rebalance has begun, and will end this assignment
                request.result()
                self._committed = commits
        finally:
            request.cancel()

    async def _let_go(self) -> None:
        """A topic that refuses answers is no death, and the next replica must not blame the waiting event for one."""
        released = {at: (offset, replace(mark, holder=None)) for at, (offset, mark) in self._committed.items()}
        with contextlib.suppress(*FAILURES):
            await asyncio.wait_for(self._commit(released), COMMIT_PATIENCE_SECONDS)

    async def _ends_within(self, seconds: float) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._ending.wait()
        return self._ending.is_set()

    async def _consume(self) -> None:
        """After an interruption, the events in hand are answered, as Kafka may no longer have them."""
        await self._intake.run()
        self.is_interrupted = True
        tasks = self._router.tasks.values()
        for task in tasks:
            if task.in_flight:
                self._router.close_window(task)
        while any(task.in_flight for task in tasks):  # noqa: ASYNC110 (this is rare, and replies are frequent)
            await asyncio.sleep(DRAIN_POLL_SECONDS)
        self.end()

    async def _note_topics(self) -> None:
        """The deletion of the loads topic also starts a rebalance, which may have ended the assignment first."""
        if await self._link.topics.changed():
            self.is_interrupted = True
        read = self._intake.read
        is_all_read = self._ends.keys() == read.keys() and all(read[at] >= end for at, end in self._ends.items())
        if self._link.topics.loads_changed and is_all_read and not self._intake.dropped_events:
            self._router.finish_topic()

    async def _publish(self) -> None:
        while True:
            reply = await self._replica.pool.replies.get()
            task = next((task for task in self._router.tasks.values() if task.job == reply.job), None)
            if task is None:  # left over from an earlier assignment
                continue
            if reply.count:
                async with self._publishing:
                    await self._answer(task, reply)
            else:
                task.held = reply.held
            if self._intake.is_paused:
                self._intake.apply_back_pressure()

    async def _answer(self, task: Task, reply: Reply) -> None:
        for message in reply.messages:
            await self._link.producer.send(message.kind, task.grid, message.value, message.headers)
        self._unconfirmed.update(record.partition for record in task.advance(reply))
        self._metrics.count(task.grid, reply)
        self._router.show(task)
        self._replica.studies.offer(task.grid, reply)

    async def _report(self, grid: str, study: bytes, headers: Headers) -> None:
        await self._link.producer.send("security", grid, study, headers)
        self._metrics.studied(grid, study)

    async def _measure_lag(self) -> None:
        """Ask the broker, since a paused partition's fetches would not say how far it has grown."""
        while not self.is_interrupted:
            ends = await high_watermarks(self._link.consumer, list(self._partitions.values()))
            if await self._link.topics.changed():  # these may be the ends of another topic
                return
            self._ends = {each.partition: end for each, end in ends.items()}
            tasks = self._router.tasks.values()
            unanswered = self._unconfirmed + Counter(record.partition for task in tasks for record in task.in_flight)
            read = self._intake.read
            self._metrics.lag = {at: max(end - read[at], 0) + unanswered[at] for at, end in self._ends.items()}
            self._metrics.queued = {task.grid: len(task.in_flight) for task in tasks}
            self._metrics.elsewhere = self._router.grids_elsewhere()
            await asyncio.sleep(LAG_SECONDS)
