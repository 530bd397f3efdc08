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

CLOSE_SECONDS = 1  # a connection to a lost broker may never close cleanly
CANCEL_ATTEMPTS = 100  # with the next, about a second for tasks that catch their cancellation
CANCEL_RETRY_SECONDS = 0.01

_scope: ContextVar[set[asyncio.Task[Any]]] = ContextVar("scope")


class Clients:
    """Clients that end together, with every task that they started."""

    def __init__(self) -> None:
        self.consumers: list[AIOKafkaConsumer] = []
        self.producers: list[AIOKafkaProducer] = []


@contextlib.asynccontextmanager
async def client_scope() -> AsyncIterator[Clients]:
    """On leaving, cancel every task that was started inside and drop the clients' connections. Nothing is flushed."""
    loop = asyncio.get_running_loop()
    loop.set_task_factory(_create_scoped_task)
    loop.set_exception_handler(_report)
    clients = Clients()
    scope = set[asyncio.Task[Any]]()
    token = _scope.set(scope)
    try:
        yield clients
    finally:
        await _cancel(scope)
        for client in clients.producers + clients.consumers:
            client._closed = True
        networks = [each.client for each in clients.producers] + [each._client for each in clients.consumers]
        if closing := [loop.create_task(network.close()) for network in networks]:
            await asyncio.wait(closing, timeout=CLOSE_SECONDS)
        await _cancel(scope)
        _scope.reset(token)


def _create_scoped_task(
    loop: asyncio.AbstractEventLoop, work: Coroutine[Any, Any, Any] | Any, **options: Any
) -> asyncio.Task[Any]:
    task = asyncio.Task(work, loop=loop, **options)
    if (scope := _scope.get(None)) is not None:
        scope.add(task)
        task.add_done_callback(scope.discard)
    return task


async def _cancel(scope: set[asyncio.Task[Any]]) -> None:
    """Some of aiokafka's tasks catch the first cancellation."""
    for _ in range(CANCEL_ATTEMPTS):
        if not scope:
            return
        for task in scope:
            task.cancel()
        await asyncio.wait(scope, timeout=CANCEL_RETRY_SECONDS)


def _report(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Abandoned clients leave failed futures behind, whose cause has been reported already."""
    if "never retrieved" in context["message"]:
        logs.debug("abandoned work failed", cause=repr(context.get("exception")))
    else:
        loop.default_exception_handler(context)
