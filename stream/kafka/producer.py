"""The producer through which every message is published."""

import asyncio
import time
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from aiokafka import codec
from aiokafka.errors import KafkaError, KafkaTimeoutError

from gridverdict.stream.config.connection import Connection
from gridverdict.stream.kafka.cluster import ObservedProducer, TopicLimits
from gridverdict.stream.kafka.failures import DeliveryError
from gridverdict.stream.kafka.payloads import PayloadWriter
from gridverdict.stream.kafka.topics import key_hash, partitions_of
from gridverdict.stream.kafka.tracing import Headers
from gridverdict.stream.messages import logs
from gridverdict.stream.messages.overflow import divide

_FRAMING_BYTES = 4096  # the key, the headers of the record and its batch, and what compression may add
_FRAMING_SHARE = 0.25  # at most, so that a topic with a tiny limit still takes something
_COMPRESSION_MARGIN = 1.01  # a message may compress a little worse in its batch than alone
_CACHED_DESTINATIONS = 10_000  # rejected events can name any grid, so the cache needs a bound

Destination = tuple[str, int]  # a topic and a partition


class _Sent(NamedTuple):
    acknowledgement: asyncio.Future[object]
    destination: Destination
    deadline: float


class Producer:
    """Sends each message to its grid's partition, splits oversized ones, and tracks what the broker acknowledged.

    A message that is refused, or not acknowledged within `delivery_seconds`, is a `DeliveryError`.
    aiokafka by itself would go on sending it for ever.
    """

    def __init__(self, settings: Connection, client: ObservedProducer, limits: Mapping[str, TopicLimits]) -> None:
        self._settings = settings
        self._client = client
        self._limits = limits
        self._writer = PayloadWriter(settings)
        self._destinations: dict[tuple[str, str], Destination] = {}
        self._sent: deque[_Sent] = deque()
        self._overflowed = False

    @property
    def unconfirmed(self) -> int:
        return sum(not each.acknowledgement.done() for each in self._sent)

    def max_bytes(self, kind: str) -> int:
        """The most bytes that are sure to fit in one message."""
        limit = self._limits[kind].message_bytes
        return limit - min(_FRAMING_BYTES, int(_FRAMING_SHARE * limit))

    def fits(self, kind: str, value: bytes) -> bool:
        if len(value) <= self.max_bytes(kind):
            return True
        if self._settings.compression == "none" or not self._limits[kind].keeps_compression:
            return False
        compress = getattr(codec, f"{self._settings.compression}_encode")
        return _COMPRESSION_MARGIN * len(compress(value)) <= self.max_bytes(kind)

    async def send(self, kind: str, grid: str | None, message: bytes, headers: Headers = ()) -> None:
        """Queue a JSON message of any size, in the topic's format. This waits while the producer's buffer is full."""
        encode = await self._writer.encoder(kind)
        value = encode(message)
        if len(value) > self.max_bytes(kind) and not await asyncio.to_thread(self.fits, kind, value):
            short, parts = await asyncio.to_thread(
                divide, message, lambda rest: self.fits(kind, encode(rest)), self.max_bytes("overflow")
            )
            self._report_overflow(kind, len(value))
            for key, part in parts:
                await self.send_raw("overflow", grid or "", key, part)
            value = encode(short)
        await self.send_raw(kind, grid or "", grid.encode() if grid else None, value, headers)

    async def send_raw(
        self, kind: str, grid: str, key: bytes | None, value: bytes | None, headers: Headers = ()
    ) -> None:
        self._settle()
        destination = self._destinations.get((kind, grid)) or await self._choose_destination(kind, grid)
        topic, partition = destination
        try:
            async with asyncio.timeout(self._settings.delivery_seconds):
                acknowledgement = await self._client.send(topic, value, key, partition, headers=list(headers))
        except (TimeoutError, KafkaTimeoutError):
            raise self._undelivered(destination, None) from None
        except KafkaError as error:
            raise self._undelivered(destination, error) from None
        self._sent.append(_Sent(acknowledgement, destination, time.monotonic() + self._settings.delivery_seconds))

    async def flush(self) -> None:
        """Return when the broker has everything that was sent before the call, or raise."""
        sent = list(self._sent)
        while waiting := [each for each in sent if not self._is_delivered(each)]:
            seconds = waiting[0].deadline - time.monotonic()
            futures = [each.acknowledgement for each in waiting]
            await asyncio.wait(futures, timeout=max(seconds, 0), return_when=asyncio.FIRST_EXCEPTION)
            if seconds <= 0 and not futures[0].done():
                raise self._undelivered(waiting[0].destination, None)
            sent = waiting
        self._settle()

    def _settle(self) -> None:
        """Forget the oldest messages as far as they are delivered, and raise if the next was refused."""
        while self._sent and self._is_delivered(self._sent[0]):
            self._sent.popleft()

    def _is_delivered(self, sent: _Sent) -> bool:
        if sent.acknowledgement.done() and (error := sent.acknowledgement.exception()):
            raise self._undelivered(sent.destination, error) if isinstance(error, KafkaError) else error
        return sent.acknowledgement.done()

    def _undelivered(self, destination: Destination, error: BaseException | None) -> DeliveryError:
        if objection := self._client.objections.get(destination):
            return DeliveryError(destination[0], error or objection.error, objection.batch_bytes)
        return DeliveryError(destination[0], error)

    async def _choose_destination(self, kind: str, grid: str) -> Destination:
        """The partition that Java's producer would pick for the grid's name."""
        topic = self._settings.topic(kind)
        partitions = await partitions_of(self._client, topic)
        if len(self._destinations) > _CACHED_DESTINATIONS:
            self._destinations.clear()
        self._destinations[kind, grid] = topic, partitions[key_hash(grid) % len(partitions)]
        return self._destinations[kind, grid]

    def _report_overflow(self, kind: str, size: int) -> None:
        if not self._overflowed:
            self._overflowed = True
            logs.warning(
                "messages are too large for their topic, so they go whole to the overflow topic",
                topic=self._settings.topic(kind),
                bytes=size,
                remedy="raise the topic's max.message.bytes",
            )
