"""One connection to the cluster, from joining the group until a stop, the first failure, or a gap in the log.

A failed session is never repaired. The next session starts from the last checkpoint, just as a new process would.
"""

import asyncio
import time
from collections.abc import Collection, Coroutine
from typing import Any

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import KafkaConnectionError, KafkaError

from gridverdict.stream.kafka.cluster import REQUEST_SECONDS, new_consumer, new_producer
from gridverdict.stream.kafka.producer import Producer
from gridverdict.stream.kafka.shutdown import client_scope
from gridverdict.stream.kafka.topics import TOPICS, partitions_of, prepare_topics
from gridverdict.stream.messages import logs
from gridverdict.stream.service.assignment import Assignment
from gridverdict.stream.service.link import Link, TopicWatch
from gridverdict.stream.service.replica import Replica
from gridverdict.stream.service.state.changelog import Changelog, Snapshots
from gridverdict.stream.service.workers.memory import trim_heap

PROBE_SECONDS = 1.0  # a metadata request is cheap, and /readyz should notice a lost broker soon
SILENCE_SECONDS = 10.0  # a broker that takes longer to answer counts as unreachable
REVOKE_SHARE = 0.8  # of the session timeout, for the last checkpoint. The rest is left for rejoining the group.
HEARTBEATS_A_SESSION = 6  # several may be lost or late before the group evicts the replica
MAX_HEARTBEAT_SECONDS = 1.0  # a consumer learns of a rebalance from a heartbeat, and the group waits for it
METADATA_AGE_MS = 30_000  # how soon a new partition is noticed
MISSING_TOPIC_SECONDS = 30.0  # for whoever deleted a topic to make it again. Then the next session creates it.
JOIN_TIMEOUTS = 4  # joining takes several requests, each of which may last a whole timeout


class Session(ConsumerRebalanceListener):
    """Owns the Kafka clients of one connection, and starts and ends an `Assignment` at each rebalance."""

    def __init__(self, replica: Replica) -> None:
        self.missing_topics: list[str] = []
        self._replica = replica
        self._settings = replica.settings
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._assignment: tuple[Assignment, asyncio.Task[None]] | None = None
        self._has_delivered = False
        self._is_interrupted = False
        self._over = asyncio.Event()
        self._joined = False
        self._leaving = False

    @property
    def ready(self) -> bool:
        return self._assignment is not None and self._assignment[0].restored and not self._is_interrupted

    @property
    def has_worked(self) -> bool:
        return self._has_delivered or (self._assignment is not None and self._assignment[0].has_delivered)

    async def run(self, stop: asyncio.Event) -> None:
        """Return once `stop` is set, or a new session is needed, in the time allowed for a stop. Raise a failure."""
        async with client_scope() as self._clients:
            self._spawn(self._connect())
            waits: list[asyncio.Future[Any]] = [self._failure]
            waits += [asyncio.create_task(event.wait()) for event in (stop, self._over)]
            await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
            if not self._failure.done() and self._joined:
                waits[1:] = [self._spawn(self._leave())]
                seconds = self._settings.stop_seconds
                if not (await asyncio.wait(waits, timeout=seconds, return_when=asyncio.FIRST_COMPLETED))[0]:
                    raise TimeoutError(f"the broker did not confirm the last checkpoint within {seconds:g} s")
            if self._failure.done():
                self._failure.result()

    async def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self._joined = True
        if self._leaving:
            return
        logs.info("partitions assigned", partitions=sorted(each.partition for each in assigned))
        self._replica.metrics.assignments.inc()
        try:
            assignment = Assignment(self._replica, assigned, self._link)
            self._assignment = assignment, self._spawn(self._work(assignment))
        except Exception as error:  # aiokafka would only log it, and go on
            self._fail(error)

    async def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        if not await self._end_assignment(REVOKE_SHARE * self._settings.session_seconds):
            self._fail(TimeoutError("the broker did not confirm the last checkpoint before a rebalance"))

    async def _connect(self) -> None:
        settings = self._settings
        metrics = self._replica.metrics
        kinds = TOPICS.keys() - (set() if self._replica.studies else {"security"})
        limits = await prepare_topics(settings, kinds, self._replica.refusals)
        self._kafka_producer = new_producer(settings, limits)
        self._clients.producers.append(self._kafka_producer)
        async with asyncio.timeout(REQUEST_SECONDS):
            await self._kafka_producer.start()
        self._spawn(self._probe())
        needed = kinds - {"overflow"}
        partitions = {kind: await partitions_of(self._kafka_producer, settings.topic(kind)) for kind in needed}
        producer = Producer(settings, self._kafka_producer, limits)
        topics = await TopicWatch(self._kafka_producer.client, settings).start()

        restore_consumer = new_consumer(settings, isolation_level="read_uncommitted")
        self._clients.consumers.append(restore_consumer)
        await restore_consumer.start()
        restore_consumer.assign([TopicPartition(settings.topic("state"), number) for number in partitions["state"]])
        changelog = Changelog(Snapshots(settings.group, self._replica.cases, metrics), restore_consumer, producer)
        self._spawn(changelog.follow())
        await changelog.catch_up()  # before joining, so that no rebalance waits for this long read
        trim_heap()  # that read's buffers would count against the budget until the next session

        heartbeat_seconds = min(settings.session_seconds / HEARTBEATS_A_SESSION, MAX_HEARTBEAT_SECONDS)
        consumer = new_consumer(
            settings,
            group_id=settings.group,
            auto_offset_reset="none",  # any other choice would pass over a gap in silence
            session_timeout_ms=int(1000 * settings.session_seconds),
            heartbeat_interval_ms=int(1000 * heartbeat_seconds),
            request_timeout_ms=int(1000 * max(REQUEST_SECONDS, 2 * settings.session_seconds)),
            metadata_max_age_ms=METADATA_AGE_MS,
        )
        self._clients.consumers.append(consumer)
        self._link = Link(consumer, producer, changelog, topics, partitions["loads"])
        consumer.subscribe([settings.topic("loads")], listener=self)
        self._spawn(self._expect_assignments())
        await consumer.start()

    async def _work(self, assignment: Assignment) -> None:
        await assignment.run()
        self._has_delivered |= assignment.has_delivered
        if assignment.is_interrupted and not self._is_interrupted:
            self._is_interrupted = True
            self._spawn(self._make_way())

    async def _make_way(self) -> None:
        """End the session once the topics are there. The next one finds out what is lost."""
        topics = self._link.topics
        if changed := await topics.changed():
            logs.warning("a topic was deleted or replaced", topics=sorted(changed))
        self.missing_topics = await topics.missing()
        if self.missing_topics:
            self._replica.metrics.failed("unknown_topic")
            await topics.until_present(MISSING_TOPIC_SECONDS)
        self._over.set()

    async def _probe(self) -> None:
        """Notice a lost broker. The clients would retry for ever and never raise an error."""
        while True:
            answer = asyncio.ensure_future(self._kafka_producer.client.force_metadata_update())
            if not (await asyncio.wait([answer], timeout=SILENCE_SECONDS))[0]:
                self._replica.metrics.connected = False
            if not await answer:
                raise KafkaConnectionError("no broker answers")
            self._replica.metrics.connected = True
            await asyncio.sleep(PROBE_SECONDS)

    async def _expect_assignments(self) -> None:
        """Fail if rejoining takes too long. Only a poll would raise its error, and nothing polls in a rebalance."""
        time_limit = JOIN_TIMEOUTS * max(self._settings.session_seconds, REQUEST_SECONDS)
        assigned_at = time.monotonic()
        while time.monotonic() - assigned_at < time_limit:
            await asyncio.sleep(PROBE_SECONDS)
            if self._assignment:
                assigned_at = time.monotonic()
        raise KafkaError(f"the group made no assignment in {time_limit:g} s")

    async def _end_assignment(self, seconds: float | None) -> bool:
        if self._assignment:
            assignment, running = self._assignment
            assignment.end()
            if not assignment.restored:
                running.cancel()
            if not (await asyncio.wait([running], timeout=seconds))[0]:
                return False
            self._assignment = None
        return True

    async def _leave(self) -> None:
        self._leaving = True
        await self._end_assignment(None)
        await self._link.consumer.stop()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        task.add_done_callback(lambda task: self._fail(None if task.cancelled() else task.exception()))
        return task

    def _fail(self, error: BaseException | None) -> None:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        if error and not self._failure.done():
            self._failure.set_exception(error)
