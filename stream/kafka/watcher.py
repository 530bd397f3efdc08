"""The messages on an output topic, for `watch` and the demo's view. No consumer group is joined."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.kafka.cluster import new_consumer
from gridverdict.stream.kafka.failures import FAILURES, ClusterError, explain
from gridverdict.stream.kafka.metadata import describe_topics
from gridverdict.stream.kafka.payloads import PayloadReader
from gridverdict.stream.kafka.shutdown import Clients, client_scope
from gridverdict.stream.kafka.topics import prepare_topics
from gridverdict.stream.messages.overflow import overflow_of, rejoin

POLL_MS = 200  # how soon a read that does not follow notices that it has reached the end
VALUE_BYTES = 2**28  # a verdict with its proof can be far larger than any event


class Watcher:
    """Reads one output topic, and rejoins the messages whose full text went to the overflow topic."""

    def __init__(self, settings: Settings, clients: Clients, consumer: AIOKafkaConsumer) -> None:
        self._settings = settings
        self._clients = clients
        self._consumer = consumer
        self._reader = PayloadReader(settings)
        self._overflow: AIOKafkaConsumer | None = None
        self._overflow_offsets: dict[bytes, tuple[TopicPartition, int]] = {}

    async def messages(self, follow: bool = True, grid: str | None = None) -> AsyncIterator[bytes]:
        """Without `follow`, stop at what is the end now."""
        async for record in _records(self._consumer, follow):
            if record.value and (grid is None or record.key == grid.encode()):
                yield await self._whole(await self._json(record))

    async def _json(self, record: ConsumerRecord) -> bytes:
        try:
            return await self._reader.read_output(record) or b""
        except RejectedEvent as error:
            raise InputError(f"cannot read {record.topic}:{record.partition}:{record.offset}: {error}") from None

    async def _whole(self, message: bytes) -> bytes:
        """A message that was shortened is put together again, if its parts are still there."""
        if not (overflow := overflow_of(message)):
            return message
        consumer = self._overflow = self._overflow or await _open(self._settings, self._clients, "overflow", 0)
        async for record in _records(consumer, follow=False):
            self._overflow_offsets[record.key] = TopicPartition(record.topic, record.partition), record.offset
        parts = []
        for key in overflow.keys():  # noqa: SIM118 (it is no dict)
            if key not in self._overflow_offsets:
                return message
            partition, offset = self._overflow_offsets[key]
            end = await consumer.position(partition)
            consumer.seek(partition, offset)
            parts.append((await consumer.getone(partition)).value)
            consumer.seek(partition, end)
        return rejoin(overflow, parts) or message


@contextlib.asynccontextmanager
async def watching(
    settings: Settings, kind: str, from_now: bool = False, wait_seconds: float | None = None
) -> AsyncIterator[Watcher]:
    """A missing topic is created. With `wait_seconds` it is waited for instead, and is then an `InputError`."""
    async with client_scope() as clients:
        try:
            if wait_seconds is None:
                await prepare_topics(settings, [kind])
            consumer = await _open(settings, clients, kind, wait_seconds)
            if from_now:
                await consumer.seek_to_end()
            yield Watcher(settings, clients, consumer)
        except BrokenPipeError:
            raise
        except FAILURES as error:
            raise InputError(
                f"cannot read {settings.topic(kind)} at {settings.bootstrap_servers}: {explain(error)}"
            ) from None


async def _open(settings: Settings, clients: Clients, kind: str, wait_seconds: float | None) -> AIOKafkaConsumer:
    topic = settings.topic(kind)
    if wait_seconds is not None:
        await _await_topic(settings, clients, topic, wait_seconds)
    clients.consumers.append(consumer := new_consumer(settings, topic, value_bytes=VALUE_BYTES))
    await consumer.start()
    return consumer


async def _await_topic(settings: Settings, clients: Clients, topic: str, seconds: float) -> None:
    """A consumer of the topic must not ask, since many brokers create any topic that a consumer names."""
    clients.consumers.append(asker := new_consumer(settings))
    await asker.start()
    deadline = time.monotonic() + seconds
    while not await describe_topics(asker._client, [topic]):
        if time.monotonic() >= deadline:
            raise ClusterError("unknown_topic", "there is no such topic; check its name, or start the service first")
        await asyncio.sleep(POLL_MS / 1000)


async def _records(consumer: AIOKafkaConsumer, follow: bool) -> AsyncIterator[ConsumerRecord]:
    ends = {} if follow else await consumer.end_offsets(list(consumer.assignment()))
    while follow or any([await consumer.position(partition) < end for partition, end in ends.items()]):
        for records in (await consumer.getmany(timeout_ms=POLL_MS)).values():
            for record in records:
                yield record
