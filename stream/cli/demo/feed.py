"""A simulated hot day on the IEEE 24-bus test system, whose evening peak is more than the grid can serve."""

import asyncio
import itertools
import math
import random
import secrets
import time
from collections.abc import Callable, Iterator

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.kafka.publisher import publishing
from gridverdict.stream.messages.events import Event, encode_event

GRID = "demo"
CASE = "case24_ieee_rts"
EVENTS_A_DAY = 288  # one every five minutes
RETRY_SECONDS = 5.0  # each retry prints a line, so they should not come faster

_NIGHT_MW = 2050.0
_PEAKS = ((10.0, 2.6, 700.0), (17.5, 3.0, 1480.0))  # hour, width in hours, MW


def load_mw(hour: float) -> float:
    def bell(centre: float, width: float) -> float:
        return math.exp(-0.5 * (((hour - centre + 12) % 24 - 12) / width) ** 2)

    return _NIGHT_MW + sum(height * bell(centre, width) for centre, width, height in _PEAKS)


def simulated_events(run: str) -> Iterator[Event]:
    """Endless. Each is five simulated minutes on, and carries the real time so that a later run supersedes it."""
    noise = random.Random(0)
    for number in itertools.count():
        minute = 5 * (number % EVENTS_A_DAY)
        yield Event(
            grid=GRID,
            id=f"{run}-{number}",
            time=round(time.time(), 3),
            total_p_mw=round(load_mw(minute / 60) * noise.gauss(1, 0.001), 1),
            meta={"simulated_clock": f"{minute // 60:02}:{minute % 60:02}"},
        )


def new_run() -> str:
    return f"sim-{secrets.token_hex(3)}"


async def send_feed(settings: Settings, events: Iterator[Event], interval: float) -> None:
    async with publishing(settings) as publisher:
        due = time.monotonic()
        for event in events:
            await publisher.send(GRID, encode_event(event))
            await publisher.confirm()
            due = max(due + interval, time.monotonic())
            await asyncio.sleep(due - time.monotonic())


async def keep_feeding(
    settings: Settings, events: Iterator[Event], interval: float, say: Callable[[str], None]
) -> None:
    """Wait for a broker that is not up yet, and outlast one that restarts."""
    while True:
        try:
            return await send_feed(settings, events, interval)
        except InputError as error:
            say(f"{error} Trying again in {RETRY_SECONDS:g} s.")
            await asyncio.sleep(RETRY_SECONDS)
