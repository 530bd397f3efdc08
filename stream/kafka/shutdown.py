"""Ending aiokafka's clients for certain.

With the broker down they hang on `stop`, and their tasks would go on to deliver stale messages once it is back.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Coroutine
from contextvars import ContextVar
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from gridverdict.stream.messages import logs

_family: ContextVar[set[asyncio.Task[Any]]] = ContextVar("family")


class Clients:
    """Clients that end together, with every task that they started."""

    def __init__(self) -> None:
        self.consumers: list[AIOKafkaConsumer] = []
        self.producers: list[AIOKafkaProducer] = []


@contextlib.asynccontextmanager
async def contained() -> AsyncIterator[Clients]:
    """On leaving, cancel every task that was started inside and drop the clients' connections. Nothing is flushed."""
    loop = asyncio.get_running_loop()
    loop.set_task_factory(_adopt)
    loop.set_exception_handler(_report)
    clients = Clients()
    family = set[asyncio.Task[Any]]()
    token = _family.set(family)
    try:
        yield clients
    finally:
        await _cancel(family)
        for client in clients.producers + clients.consumers:
            client._closed = True
        networks = [each.client for each in clients.producers] + [each._client for each in clients.consumers]
        if closing := [loop.create_task(network.close()) for network in networks]:
            await asyncio.wait(closing, timeout=1)
        await _cancel(family)
        _family.reset(token)


def _adopt(loop: asyncio.AbstractEventLoop, work: Coroutine[Any, Any, Any] | Any, **options: Any) -> asyncio.Task[Any]:
    task = asyncio.Task(work, loop=loop, **options)
    if (family := _family.get(None)) is not None:
        family.add(task)
        task.add_done_callback(family.discard)
    return task


async def _cancel(family: set[asyncio.Task[Any]]) -> None:
    """Some of aiokafka's tasks catch the first cancellation."""
    for _ in range(100):
        if not family:
            return
        for task in family:
            task.cancel()
        await asyncio.wait(family, timeout=0.01)


def _report(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Abandoned clients leave failed futures behind, whose cause has been reported already."""
    if "never retrieved" in context["message"]:
        logs.debug("abandoned work failed", cause=repr(context.get("exception")))
    else:
        loop.default_exception_handler(context)
