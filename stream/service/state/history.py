"""Where to go on reading a partition, and which grids have lost readings since it was last read."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from gridverdict.stream.service.state.bookmark import Bookmark
from gridverdict.stream.service.state.loss import Cause
from gridverdict.stream.service.state.snapshot import NO_HOME, Snapshot


@dataclass(frozen=True)
class Log:
    """One partition of the loads topic as the broker describes it."""

    partition: int
    topic: str | None  # its id
    start: int
    end: int
    committed: int | None = None
    bookmark: Bookmark | None = None


@dataclass(frozen=True)
class Review:
    """What an assignment has to know before it reads a partition."""

    offset: int  # of the first event to read
    losses: dict[str, Cause] = field(default_factory=dict)
    expired: int = 0  # how many offsets were deleted unread
    deaths: int = 0  # how many processes in a row have died with an event waiting at `offset`


def review(
    log: Log, snapshots: Mapping[str, Snapshot], grids: Collection[str], replica: str, from_latest: bool = False
) -> Review:
    """`snapshots` must count offsets in this topic. `replica` is this process's name in bookmarks."""
    if log.bookmark and log.bookmark.topic and log.topic and log.bookmark.topic != log.topic:
        log = Log(log.partition, log.topic, log.start, log.end)  # that commit was meant for the topic before
    if log.committed is None and from_latest and not snapshots:
        return Review(log.end)

    # Any of these may have had events here. A grid with no snapshot has not shown yet which partition is its own.
    last = {
        grid: snapshots[grid].offset_on(log.partition) if grid in snapshots else -1
        for grid in grids
        if grid not in snapshots or snapshots[grid].home in (log.partition, NO_HOME)
    }
    committed = log.committed or 0
    if committed > log.end:
        return Review(log.start, dict.fromkeys(last, "topic_recreated"))
    losses: dict[str, Cause] = {}
    if log.start > committed:
        losses = {grid: "events_expired" for grid, offset in last.items() if offset + 1 < log.start}
    losses |= _against_bookmark(log, snapshots, last) if log.bookmark else _without_bookmark(log, snapshots, last)
    offset = max(log.start, committed)
    return Review(offset, losses, offset - committed, _deaths(log, replica))


def _against_bookmark(log: Log, snapshots: Mapping[str, Snapshot], last: Mapping[str, int]) -> dict[str, Cause]:
    assert log.bookmark and log.committed is not None
    if log.bookmark.saved is None:
        return {} if snapshots else dict.fromkeys(last, "snapshot_missing")
    losses: dict[str, Cause] = {}
    for grid, offset in last.items():
        saved = log.bookmark.offset_of(grid)
        if saved is not None and (grid not in snapshots or offset < saved):
            losses[grid] = "snapshot_missing"
        elif saved is None and grid in snapshots and 0 <= offset < log.committed - 1:
            losses[grid] = "events_skipped"  # by a replica that did not serve this grid
    return losses


def _without_bookmark(log: Log, snapshots: Mapping[str, Snapshot], last: Mapping[str, int]) -> dict[str, Cause]:
    if not log.committed:
        return {}
    if not snapshots:
        return dict.fromkeys(last, "snapshot_missing")
    # A snapshot that knows its topic was followed by a bookmark, so someone else has set this offset.
    tracked = [grid for grid in last if grid in snapshots and snapshots[grid].topic]
    is_ahead = log.committed - 1 > max(last.values(), default=-1)
    return dict.fromkeys(tracked, "events_skipped") if is_ahead else {}


def _deaths(log: Log, replica: str) -> int:
    bookmark = log.bookmark
    if bookmark is None or bookmark.holder is None or log.committed is None or not log.start <= log.committed < log.end:
        return 0
    return bookmark.deaths + (bookmark.holder != replica)
