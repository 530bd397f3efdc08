"""A simulated hot day on the IEEE 24-bus test system.

The units run in merit order, with no regard for the network. In the morning a line is derated and overloads, which a
redispatch mends. The evening peak is more than the grid can serve at all.
"""

import asyncio
import itertools
import math
import random
import secrets
import time
from collections.abc import Callable, Iterator

import numpy as np

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.update import BranchUpdate, GeneratorUpdate
from gridverdict.models.grid.network import Grid
from gridverdict.models.readers.case import read_case
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.kafka.publisher import publishing
from gridverdict.stream.messages.events import Event, encode_event

GRID = "demo"
CASE = "case24_ieee_rts"
EVENTS_A_DAY = 288  # one every five minutes
RETRY_SECONDS = 5.0  # each retry prints a line, so they should not come faster

_NIGHT_MW = 2050.0
_PEAKS = ((10.0, 2.6, 700.0), (17.5, 3.0, 1480.0))  # hour, width in hours, MW
_LOSSES = 0.017  # the share of the load that the schedule allows for them
_LINE = 23  # from bus 14 to bus 16, on the way from the cheap units to the load
_DERATED_HOURS = (7, 11)
_DERATED_MVA = 340.0


def load_mw(hour: float) -> float:
    def bell(centre: float, width: float) -> float:
        return math.exp(-0.5 * (((hour - centre + 12) % 24 - 12) / width) ** 2)

    return _NIGHT_MW + sum(height * bell(centre, width) for centre, width, height in _PEAKS)


def merit_order(grid: Grid, total_mw: float) -> list[GeneratorUpdate]:
    """Each unit at its minimum, and the rest from the cheapest. Units of one price share alike."""
    limits = grid.scenario.limits
    output = limits.p_min * grid.base_mva
    room = limits.p_max * grid.base_mva - output
    prices = grid.generators.p_cost.polynomial[:, 1]
    for price in np.unique(prices[room > 0]):
        alike = prices == price
        output[alike] += room[alike] * np.clip((total_mw - output.sum()) / room[alike].sum(), 0, 1)
    return [GeneratorUpdate(gen, p_mw=round(mw, 1)) for gen, mw in enumerate(output.tolist(), 1)]


def simulated_events(run: str) -> Iterator[Event]:
    """Endless. Each is five simulated minutes on, and carries the real time so that a later run supersedes it."""
    noise = random.Random(0)
    grid = read_case(CASE)
    rating = float(grid.scenario.limits.rate[_LINE - 1] * grid.base_mva)
    for number in itertools.count():
        minute = 5 * (number % EVENTS_A_DAY)
        load = round(load_mw(minute / 60) * noise.gauss(1, 0.001), 1)
        derated = _DERATED_HOURS[0] <= minute / 60 < _DERATED_HOURS[1]
        yield Event(
            grid=GRID,
            id=f"{run}-{number}",
            time=round(time.time(), 3),
            total_p_mw=load,
            generators=merit_order(grid, (1 + _LOSSES) * load),
            branches=[BranchUpdate(_LINE, rate_mva=_DERATED_MVA if derated else rating)],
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
