"""Events onto the loads topic, for `publish` and the demo's feed."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.kafka.cluster import (
    FAILURES,
    REQUEST_SECONDS,
    explain,
    new_producer,
    prepare_topics,
)
from gridverdict.stream.kafka.producer import Outbox
from gridverdict.stream.kafka.shutdown import contained

_UNCONFIRMED_EVENTS = 2000


class Publisher:
    def __init__(self, outbox: Outbox) -> None:
        self.sent = self.confirmed = 0
        self._outbox = outbox

    async def send(self, grid: str, payload: bytes) -> None:
        if not self._outbox.fits("loads", payload):
            raise RejectedEvent("too_large", f"the event has {len(payload):,} bytes, which the topic does not take")
        await self._outbox.send_as_is("loads", grid, grid.encode(), payload)
        self.sent += 1
        if self.sent - self.confirmed >= _UNCONFIRMED_EVENTS:
            await self.confirm()

    async def confirm(self) -> None:
        async with asyncio.timeout(REQUEST_SECONDS):
            await self._outbox.delivered()
        self.confirmed = self.sent


@contextlib.asynccontextmanager
async def publishing(settings: Settings) -> AsyncIterator[Publisher]:
    """Every event is confirmed on leaving. Trouble with the broker is an `InputError` that says how many were."""
    publisher = None
    async with contained() as clients:
        try:
            limits = await prepare_topics(settings, ["loads"])
            clients.producers.append(producer := new_producer(settings, limits))
            async with asyncio.timeout(REQUEST_SECONDS):
                await producer.start()
            publisher = Publisher(Outbox(settings, producer, limits))
            try:
                yield publisher
            except InputError:  # the events before a fault in the file still count
                await publisher.confirm()
                raise
            await publisher.confirm()
        except FAILURES as error:
            done = f" The first {publisher.confirmed:,} events were delivered." if publisher and publisher.sent else ""
            raise InputError(f"cannot publish to {settings.bootstrap_servers}: {explain(error)}.{done}") from None
