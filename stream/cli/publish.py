"""`gridverdict publish`: a load file to the loads topic."""

import contextlib
import select
import signal
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.stream.cli.flags import (
    ColumnFlag,
    DateOrderFlag,
    DecimalFlag,
    EventsArgument,
    TimeColumnFlag,
    TimezoneFlag,
    feed_format,
)
from gridverdict.stream.cli.serve import CONNECTION, given_settings, with_settings
from gridverdict.stream.cli.terminal import count, say
from gridverdict.stream.config.settings import Settings

if TYPE_CHECKING:
    from gridverdict.stream.cli.feed import Feed
    from gridverdict.stream.loadfiles import Record


@with_settings(CONNECTION)
def publish(
    events: EventsArgument,
    grid: Annotated[
        str | None, typer.Option(metavar="NAME", help="The grid that the events are for, whatever they say.")
    ] = None,
    interval: Annotated[
        float, typer.Option(min=0, max=1e6, metavar="SECONDS", help="Wait this long after each event.")
    ] = 0,
    timezone: TimezoneFlag = "UTC",
    date_order: DateOrderFlag = None,
    decimal: DecimalFlag = None,
    time_column: TimeColumnFlag = None,
    column: ColumnFlag = None,
    **flags: Any,
) -> None:
    """Send the events of a load file to Kafka, keyed by their grid."""
    import asyncio

    from gridverdict.stream.cli.feed import open_feed
    from gridverdict.stream.config.sources import build_settings

    settings = build_settings(given_settings(flags))
    # Reading standard input blocks the event loop, where asyncio's own handler would only ask it to stop.
    signal.signal(signal.SIGINT, lambda number, frame: signal.default_int_handler(number, frame))
    with open_feed(events, feed_format(timezone, date_order, decimal, time_column, column)) as feed:
        sent, rejected = asyncio.run(_send_all(feed, settings, grid, interval, live=events == "-"))
    say(
        f"Published {count(sent, 'event')} to {settings.topic('loads')}"
        + (f"; {rejected:,} rejected." if rejected else ".")
    )
    if rejected:
        raise typer.Exit(1)


async def _send_all(feed: "Feed", settings: Settings, grid: str | None, interval: float, live: bool) -> tuple[int, int]:
    import asyncio

    from gridverdict.stream.kafka.publisher import publishing

    rejected = 0
    async with publishing(settings) as publisher:
        for record in feed:
            try:
                await publisher.send(*_keyed(record, settings, grid, is_first=not publisher.sent))
            except RejectedEvent as error:
                say(f"{feed.name}, line {record.line}: rejected ({error.reason}): {error}")
                rejected += 1
            if interval or (live and _would_wait()):
                await publisher.confirm()
                await asyncio.sleep(interval)
    return publisher.sent, rejected


def _keyed(record: "Record", settings: Settings, grid: str | None, is_first: bool) -> tuple[str, bytes]:
    if record.error:
        raise record.error
    assert record.event
    only_grid = next(iter(settings.grids)) if len(settings.grids) == 1 else None
    record.event.grid = grid or record.event.grid or only_grid
    if not record.event.grid:
        if is_first:
            raise InputError("the events do not name their grid: give --grid NAME, as in serve's --grid NAME=CASE")
        raise RejectedEvent("unknown_grid", "the event does not name its grid")
    return record.event.grid, record.payload


def _would_wait() -> bool:
    with contextlib.suppress(OSError):
        return not select.select([sys.stdin], [], [], 0)[0]
    return True
