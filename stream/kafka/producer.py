"""The producer through which every message is published."""

import asyncio
from collections.abc import Mapping

from aiokafka import AIOKafkaProducer, codec

from gridverdict.stream.config.connection import Connection
from gridverdict.stream.kafka.cluster import TopicLimits, key_hash, partitions_of
from gridverdict.stream.messages import logs
from gridverdict.stream.messages.overflow import divide

_FRAMING_BYTES = 4096  # the key, the headers of the record and its batch, and what compression may add
_COMPRESSION_MARGIN = 1.01  # a message may compress a little worse in its batch than alone
_CACHED_DESTINATIONS = 10_000  # rejected events can name any grid, so the cache needs a bound


class Producer:
    """Sends each message to its grid's partition, splits oversized ones, and tracks what the broker acknowledged."""

    def __init__(self, settings: Connection, client: AIOKafkaProducer, limits: Mapping[str, TopicLimits]) -> None:
        self._settings = settings
        self._client = client
        self._limits = limits
        self._destinations: dict[tuple[str, str], tuple[str, int]] = {}
        self._unconfirmed: list[asyncio.Future[object]] = []
        self._overflowed = False

    def max_bytes(self, kind: str) -> int:
        """The most bytes that are sure to fit in one message."""
        return self._limits[kind].message_bytes - _FRAMING_BYTES

    def fits(self, kind: str, value: bytes) -> bool:
        if len(value) <= self.max_bytes(kind):
            return True
        if self._settings.compression == "none" or not self._limits[kind].keeps_compression:
            return False
        compress = getattr(codec, f"{self._settings.compression}_encode")
        return _COMPRESSION_MARGIN * len(compress(value)) <= self.max_bytes(kind)

    async def send(self, kind: str, grid: str | None, message: bytes) -> None:
        """Queue a JSON message of any size. This waits only while the producer's buffer is full."""
        if len(message) > self.max_bytes(kind) and not await asyncio.to_thread(self.fits, kind, message):
            message = await self._overflow(kind, grid or "", message)
        await self.send_raw(kind, grid or "", grid.encode() if grid else None, message)

    async def send_raw(self, kind: str, grid: str, key: bytes | None, value: bytes) -> None:
        topic, partition = self._destinations.get((kind, grid)) or await self._choose_destination(kind, grid)
        self._unconfirmed.append(await self._client.send(topic, value, key, partition))

    async def flush(self) -> None:
        """Return when the broker has everything that was sent before the call, or raise."""
        sent = self._unconfirmed.copy()
        if waiting := [future for future in sent if not future.done()]:
            await asyncio.wait(waiting)
        for future in sent:
            future.result()
        del self._unconfirmed[: len(sent)]

    async def _choose_destination(self, kind: str, grid: str) -> tuple[str, int]:
        """The partition that Java's producer would pick for the grid's name."""
        topic = self._settings.topic(kind)
        partitions = await partitions_of(self._client, topic)
        if len(self._destinations) > _CACHED_DESTINATIONS:
            self._destinations.clear()
        self._destinations[kind, grid] = topic, partitions[key_hash(grid) % len(partitions)]
        return self._destinations[kind, grid]

    async def _overflow(self, kind: str, grid: str, message: bytes) -> bytes:
        if not self._overflowed:
            self._overflowed = True
            logs.warning(
                "messages are too large for their topic, so they go whole to the overflow topic",
                topic=self._settings.topic(kind),
                bytes=len(message),
                remedy="raise the topic's max.message.bytes",
            )
        short, parts = await asyncio.to_thread(
            divide, message, lambda rest: self.fits(kind, rest), self.max_bytes("overflow")
        )
        for key, value in parts:
            await self.send_raw("overflow", grid, key, value)
        return short
