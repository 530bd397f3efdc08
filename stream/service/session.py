"""One connection to the cluster, from joining the group until a stop or the first failure.

Nothing is mended in place. The next session starts from the last checkpoint, just as a new process would.
"""

import asyncio
import time
from collections.abc import Collection, Coroutine
from typing import Any

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import KafkaConnectionError, KafkaError

from gridverdict.stream.kafka.cluster import (
    REQUEST_SECONDS,
    TOPICS,
    new_consumer,
    new_producer,
    partitions_of,
    prepare_topics,
)
from gridverdict.stream.kafka.producer import Outbox
from gridverdict.stream.kafka.shutdown import contained
from gridverdict.stream.messages import logs
from gridverdict.stream.service.assignment import Tenure
from gridverdict.stream.service.replica import Replica
from gridverdict.stream.service.state.changelog import Snapshots, Store

PROBE_SECONDS = 1.0
SILENCE_SECONDS = 10.0  # a broker that takes longer to answer counts as unreachable


class Session(ConsumerRebalanceListener):
    def __init__(self, replica: Replica) -> None:
        self.has_worked = False
        self._replica = replica
        self._settings = replica.settings
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._tenure: tuple[Tenure, asyncio.Task[None]] | None = None
        self._joined = False
        self._leaving = False

    @property
    def ready(self) -> bool:
        return self._tenure is not None and self._tenure[0].restored

    async def run(self, stop: asyncio.Event) -> None:
        """Return once `stop` is set, within the time allowed for that. Raise whatever ends the session sooner."""
        async with contained() as self._clients:
            self._spawn(self._connect())
            waits: list[asyncio.Future[Any]] = [self._failure, asyncio.create_task(stop.wait())]
            await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
            if not self._failure.done() and self._joined:
                waits[1] = self._spawn(self._leave())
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
            tenure = Tenure(self._replica, assigned, self._consumer, self._outbox, self._store)
            self._tenure = tenure, self._spawn(tenure.run())
        except Exception as error:  # aiokafka would only log it, and go on
            self._fail(error)

    async def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        if not await self._end_tenure(0.8 * self._settings.session_seconds):
            self._fail(TimeoutError("the broker did not confirm the last checkpoint before a rebalance"))

    async def _connect(self) -> None:
        settings = self._settings
        metrics = self._replica.metrics
        limits = await prepare_topics(settings, TOPICS)
        self._producer = new_producer(settings, limits)
        self._clients.producers.append(self._producer)
        async with asyncio.timeout(REQUEST_SECONDS):
            await self._producer.start()
        self._spawn(self._probe())
        needed = TOPICS.keys() - {"overflow"}
        partitions = {kind: await partitions_of(self._producer, settings.topic(kind)) for kind in needed}
        self._outbox = Outbox(settings, self._producer, limits)

        follower = new_consumer(settings, isolation_level="read_uncommitted", max_partition_fetch_bytes=8 * 2**20)
        self._clients.consumers.append(follower)
        await follower.start()
        follower.assign([TopicPartition(settings.topic("state"), number) for number in partitions["state"]])
        self._store = Store(Snapshots(settings.group, self._replica.cases, metrics), follower, self._outbox)
        self._spawn(self._store.follow())
        await self._store.catch_up()  # the long read comes before the group has to wait for it

        self._consumer = new_consumer(
            settings,
            group_id=settings.group,
            session_timeout_ms=int(1000 * settings.session_seconds),
            heartbeat_interval_ms=int(1000 * min(settings.session_seconds / 6, 1.0)),
            request_timeout_ms=int(1000 * max(REQUEST_SECONDS, 2 * settings.session_seconds)),
            metadata_max_age_ms=30_000,  # how soon a new partition is noticed
        )
        self._clients.consumers.append(self._consumer)
        self._consumer.subscribe([settings.topic("loads")], listener=self)
        self._spawn(self._expect_assignments())
        await self._consumer.start()

    async def _probe(self) -> None:
        """The clients retry in silence for ever, so this is how a lost broker is noticed."""
        while True:
            answer = asyncio.ensure_future(self._producer.client.force_metadata_update())
            if not (await asyncio.wait([answer], timeout=SILENCE_SECONDS))[0]:
                self._replica.metrics.connected = False
            if not await answer:
                raise KafkaConnectionError("no broker answers")
            self._replica.metrics.connected = True
            self.has_worked |= self.ready
            await asyncio.sleep(PROBE_SECONDS)

    async def _expect_assignments(self) -> None:
        """An error while rejoining is raised only to a consumer that polls, and between tenures none does."""
        patience = 4 * max(self._settings.session_seconds, REQUEST_SECONDS)
        assigned_at = time.monotonic()
        while time.monotonic() - assigned_at < patience:
            await asyncio.sleep(PROBE_SECONDS)
            if self._tenure:
                assigned_at = time.monotonic()
        raise KafkaError(f"the group made no assignment in {patience:g} s")

    async def _end_tenure(self, seconds: float | None) -> bool:
        if self._tenure:
            tenure, task = self._tenure
            tenure.end()
            if not tenure.restored:
                task.cancel()
            if not (await asyncio.wait([task], timeout=seconds))[0]:
                return False
            self._tenure = None
        return True

    async def _leave(self) -> None:
        self._leaving = True
        await self._end_tenure(None)
        await self._consumer.stop()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        task.add_done_callback(lambda task: self._fail(None if task.cancelled() else task.exception()))
        return task

    def _fail(self, error: BaseException | None) -> None:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        if error and not self._failure.done():
            self._failure.set_exception(error)
