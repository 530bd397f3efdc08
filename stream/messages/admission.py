"""The checks of an event that need no grid state: that it is for this grid, and not from the future.

The engine and `verify` both call `admit` and then `GridState.apply`, so they reject the same events.
"""

import time
from datetime import datetime

import msgspec

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.stream.messages.events import Event
from gridverdict.stream.messages.faults import printable
from gridverdict.stream.messages.times import format_time, parse_time


class Admitted(msgspec.Struct, frozen=True, gc=False):
    """The labels of an event that may be applied."""

    event_id: str  # its own id, or else its position
    has_own_id: bool
    grid: str | None  # the stream's grid name once this event is applied
    moment: datetime
    seconds: float  # the same moment, since the epoch


def admit(event: Event, position: str, grid: str | None, max_ahead_seconds: float | None) -> Admitted:
    """Label an event, or raise `RejectedEvent`. With `grid` None, an event for any grid is admitted."""
    if event.grid and grid is not None and event.grid != grid:
        raise RejectedEvent(
            "unknown_grid", f"grid: '{printable(event.grid)}' is not '{printable(grid)}', the grid assessed here"
        )
    moment = parse_time(event.time)
    seconds = moment.timestamp()
    if max_ahead_seconds is not None and seconds > time.time() + max_ahead_seconds:
        raise RejectedEvent(
            "future_time",
            f"time: {format_time(moment)} is more than {max_ahead_seconds:g} s ahead of the clock, "
            "and would block later readings",
        )
    has_own_id = event.id not in (None, "")
    event_id = str(event.id) if has_own_id else position
    return Admitted(event_id, has_own_id, grid or event.grid or None, moment, seconds)
