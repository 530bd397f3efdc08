"""SIGTERM and Ctrl-C."""

import asyncio
import contextlib
import signal
from collections.abc import Coroutine
from typing import Any


def on_stop_signal() -> asyncio.Event:
    """An event that the first signal sets. A second one ends the process at once."""
    loop = asyncio.get_running_loop()
    stop = asyncio.Event()

    def ask(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        if not loop.is_closed():
            loop.call_soon_threadsafe(stop.set)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, ask)
    return stop


async def until_stop_signal(work: Coroutine[Any, Any, None]) -> None:
    """A signal cancels the work, and that counts as success."""
    task = asyncio.create_task(work)
    waits: list[asyncio.Task[Any]] = [task, asyncio.create_task(on_stop_signal().wait())]
    await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
    task.cancel()
    with contextlib.suppress(asyncio.CancelledError):
        await task
