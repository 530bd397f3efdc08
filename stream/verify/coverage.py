"""What a verdict says about its events: which it covers, and how fresh their readings are."""

from dataclasses import dataclass

from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Readings, Verdict
from gridverdict.models.grid.state import GridState
from gridverdict.stream.messages.faults import printable
from gridverdict.stream.messages.scans import ScanWindow
from gridverdict.stream.messages.times import parse_time
from gridverdict.stream.verify.history import Applied


@dataclass(frozen=True)
class RunSettings:
    """What the user says about the run that gave the verdicts."""

    scan_seconds: float | None = None
    stale_after: float | None = None  # None if it is not known
    every_event: bool = False  # that it skipped no backlog


def skipped_events(verdict: Verdict, settings: RunSettings) -> int:
    """Release 0.1.0 had no scans and no count, so all that its verdicts cover was skipped."""
    if verdict.skipped is None and verdict.readings is None and not settings.scan_seconds:
        return len(verdict.covers)
    return verdict.skipped or 0


def cover_faults(verdict: Verdict, events: list[Applied], settings: RunSettings) -> list[str]:
    """`events` are those that it would cover, and then its own. Each must be of its scan, or declared as skipped."""
    if len(events) <= len(verdict.covers):
        return [f"it covers {len(verdict.covers)} events, but only {len(events) - 1} come before its own"]
    for name, event in zip(verdict.covers, events, strict=False):
        if event.has_own_id and name != event.event_id:
            return [f"it covers '{printable(name)}', but the event at that place is '{printable(event.event_id)}'"]
    skipped = skipped_events(verdict, settings)
    if not 0 <= skipped <= len(verdict.covers):
        return [f"skipped is {skipped}, but it covers {len(verdict.covers)} events"]
    if skipped and settings.every_event:
        return [f"it skips event '{printable(events[0].event_id)}', which --every-event does not allow"]
    window = ScanWindow(settings.scan_seconds)
    for place in range(skipped, len(events)):
        if window.closes_at(events[place].time):
            hint = "" if settings.scan_seconds else " (if the run had --scan-seconds, give verify the same)"
            name = printable(events[place - 1].event_id)
            return [f"it covers event '{name}', which should have had a verdict of its own{hint}"]
        window.add(events[place].time)
    return []


def reading_faults(claimed: Readings, state: GridState, events: list[Applied], settings: RunSettings) -> list[str]:
    oldest, stale, never_read = _freshness(state, settings)
    true = {"never_read": never_read, "ignored": sum(event.ignored for event in events)}
    if settings.stale_after is not None:
        true["stale"] = stale
    faults = [
        f"readings.{name} is {getattr(claimed, name)}, but the events give {value}"
        for name, value in true.items()
        if getattr(claimed, name) != value
    ]
    if (None if claimed.oldest is None else parse_time(claimed.oldest).timestamp()) != oldest:
        faults.append("readings.oldest is not the time of the oldest reading")
    return faults


def is_stale_confirmed(claimed: Readings, state: GridState, settings: RunSettings) -> bool:
    """A count that the default limit does not give may be right for another."""
    return claimed.stale == _freshness(state, settings)[1]


def _freshness(state: GridState, settings: RunSettings) -> tuple[float | None, int, int]:
    return state.freshness(Options.stale_after if settings.stale_after is None else settings.stale_after)
