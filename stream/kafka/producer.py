"""Everything that is published, and the knowledge of what the broker has acknowledged."""

import asyncio
from collections.abc import Mapping

from aiokafka import AIOKafkaProducer, codec

from gridverdict.stream.config.settings import Connection
from gridverdict.stream.kafka.cluster import TopicLimits, key_hash, partitions_of
from gridverdict.stream.messages import logs
from gridverdict.stream.messages.overflow import divide

_FRAMING_BYTES = 4096  # the key, the headers of the record and its batch, and what compression may add


class Outbox:
    def __init__(self, settings: Connection, producer: AIOKafkaProducer, limits: Mapping[str, TopicLimits]) -> None:
        self._settings = settings
        self._producer = producer
        self._limits = limits
        self._places: dict[tuple[str, str], tuple[str, int]] = {}
        self._unconfirmed: list[asyncio.Future[object]] = []
        self._overflowed = False

    def room(self, kind: str) -> int:
        """The most bytes that are sure to fit in one message."""
        return self._limits[kind].message_bytes - _FRAMING_BYTES

    def fits(self, kind: str, value: bytes) -> bool:
        if len(value) <= self.room(kind):
            return True
        if self._settings.compression == "none" or not self._limits[kind].keeps_compression:
            return False
        return 1.01 * len(getattr(codec, f"{self._settings.compression}_encode")(value)) <= self.room(kind)

    async def send(self, kind: str, grid: str | None, message: bytes) -> None:
        """Queue a JSON message of any size. This waits only while the producer's buffer is full."""
        if len(message) > self.room(kind) and not await asyncio.to_thread(self.fits, kind, message):
            message = await self._overflow(kind, grid or "", message)
        await self.send_as_is(kind, grid or "", grid.encode() if grid else None, message)

    async def send_as_is(self, kind: str, grid: str, key: bytes | None, value: bytes) -> None:
        topic, partition = self._places.get((kind, grid)) or await self._place(kind, grid)
        self._unconfirmed.append(await self._producer.send(topic, value, key, partition))

    async def delivered(self) -> None:
        """Return when the broker has everything that was sent before the call, or raise."""
        sent = self._unconfirmed.copy()
        if waiting := [future for future in sent if not future.done()]:
            await asyncio.wait(waiting)
        for future in sent:
            future.result()
        del self._unconfirmed[: len(sent)]

    async def _place(self, kind: str, grid: str) -> tuple[str, int]:
        """The partition that Java's producer would pick for the grid's name."""
        topic = self._settings.topic(kind)
        partitions = await partitions_of(self._producer, topic)
        if len(self._places) > 10_000:  # rejected events can name any grid
            self._places.clear()
        self._places[kind, grid] = topic, partitions[key_hash(grid) % len(partitions)]
        return self._places[kind, grid]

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
            divide, message, lambda rest: self.fits(kind, rest), self.room("overflow")
        )
        for key, value in parts:
            await self.send_as_is("overflow", grid, key, value)
        return short
