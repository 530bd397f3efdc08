"""Events onto the loads topic, for `publish` and the demo's feed."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.kafka.cluster import REQUEST_SECONDS, new_producer
from gridverdict.stream.kafka.failures import FAILURES, explain
from gridverdict.stream.kafka.producer import Producer
from gridverdict.stream.kafka.shutdown import client_scope
from gridverdict.stream.kafka.topics import prepare_topics

_UNCONFIRMED_EVENTS = 2000  # enough to fill batches, yet a failure leaves few events in doubt


class Publisher:
    """Sends events to the loads topic, and counts how many were sent and how many the broker has confirmed."""

    def __init__(self, producer: Producer) -> None:
        self.sent = self.confirmed = 0
        self._producer = producer

    async def send(self, grid: str, payload: bytes) -> None:
        if not self._producer.fits("loads", payload):
            raise RejectedEvent("too_large", f"the event has {len(payload):,} bytes, which the topic does not take")
        await self._producer.send_raw("loads", grid, grid.encode(), payload)
        self.sent += 1
        if self.sent - self.confirmed >= _UNCONFIRMED_EVENTS:
            await self.confirm()

    async def confirm(self) -> None:
        await self._producer.flush()
        self.confirmed = self.sent


@contextlib.asynccontextmanager
async def publishing(settings: Settings) -> AsyncIterator[Publisher]:
    """Every event is confirmed on leaving. Trouble with the broker is an `InputError` that says how many were."""
    publisher = None
    async with client_scope() as clients:
        try:
            limits = await prepare_topics(settings, ["loads"])
            clients.producers.append(client := new_producer(settings, limits))
            async with asyncio.timeout(REQUEST_SECONDS):
                await client.start()
            publisher = Publisher(Producer(settings, client, limits))
            try:
                yield publisher
            except InputError:  # the events before a fault in the file still count
                await publisher.confirm()
                raise
            await publisher.confirm()
        except FAILURES as error:
            done = f" The first {publisher.confirmed:,} events were delivered." if publisher and publisher.sent else ""
            raise InputError(f"cannot publish to {settings.bootstrap_servers}: {explain(error)}.{done}") from None
