"""Runs the service, the feed and the view together, until every event has its verdict."""

import asyncio
import contextlib
import itertools
import sys
from collections.abc import AsyncIterator, Iterator

import msgspec
from rich.console import Console
from rich.live import Live

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.verdict import Verdict
from gridverdict.stream.cli.demo.feed import CASE, GRID, new_run, send_feed, simulated_events
from gridverdict.stream.cli.demo.view import View
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.kafka.watcher import Watcher, watching
from gridverdict.stream.messages.events import Event
from gridverdict.stream.service.app import Service
from gridverdict.stream.service.signals import until_stop_signal

START_SECONDS = 300.0  # generous, as the very first run compiles its inner loops
READY_POLL_SECONDS = 0.05  # too short a delay to see


class Show:
    """One run of the demo: it starts the service, feeds it simulated events and shows their verdicts."""

    def __init__(self, settings: Settings, service: Service, events: int | None, interval: float) -> None:
        self._settings = settings
        self._service = service
        self._events = events
        self._interval = interval
        self._console = Console(highlight=False, markup=False, soft_wrap=not sys.stdout.isatty())
        self._view = View(self._console)
        self._run = new_run()

    async def run(self, broker: str) -> None:
        self._console.print(
            f"A simulated day of load on {CASE}, through {broker} at {self._settings.bootstrap_servers}."
        )
        endpoints = self._service.endpoints
        self._console.print(f"Status page: {endpoints.origin}/grids/{GRID} (--interval 1 gives time to look)")
        self._console.print(f"Metrics: {endpoints.url}\n")
        await until_stop_signal(self._perform())
        self._console.print(f"\n{self._view.summary()}")

    async def _perform(self) -> None:
        async with watching(self._settings, "verdicts", from_now=True) as watcher:
            stop = asyncio.Event()
            serving = asyncio.create_task(self._service.run(stop))
            playing = asyncio.create_task(self._play(watcher))
            try:
                await asyncio.wait([serving, playing], return_when=asyncio.FIRST_COMPLETED)
            finally:
                playing.cancel()
                stop.set()
                await serving
                with contextlib.suppress(asyncio.CancelledError):
                    await playing

    async def _play(self, watcher: Watcher) -> None:
        events: Iterator[Event] = itertools.islice(simulated_events(self._run), self._events)
        verdicts = self._verdicts(watcher)
        with self._console.status("Starting the service. The very first run also compiles its inner loops."):
            await self._until_ready()
            # The clock starts after the first verdict, which takes a full solve.
            await send_feed(self._settings, itertools.islice(events, 1), 0)
            self._view.add(await anext(verdicts))
        live = Live(self._view, console=self._console, refresh_per_second=8)
        with live if self._console.is_terminal else contextlib.nullcontext():
            await asyncio.gather(send_feed(self._settings, events, self._interval), self._show(verdicts))

    async def _show(self, verdicts: AsyncIterator[Verdict]) -> None:
        while self._view.count != self._events:
            self._view.add(await anext(verdicts))

    async def _verdicts(self, watcher: Watcher) -> AsyncIterator[Verdict]:
        """The verdicts of this run in order, without those of other runs or any that are delivered twice."""
        async for message in watcher.messages():
            verdict = msgspec.json.decode(message, type=Verdict)
            if verdict.event_id == f"{self._run}-{self._view.count}":
                yield verdict

    async def _until_ready(self) -> None:
        for _ in range(int(START_SECONDS / READY_POLL_SECONDS)):
            if not (fault := self._service.why_unready()):
                return
            await asyncio.sleep(READY_POLL_SECONDS)
        raise InputError(f"the service did not start: {fault}")
