"""What goes into the reading of a load file, and what comes out."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.stream.messages.events import Event, encode_event


@dataclass(frozen=True)
class FeedFormat:
    """What a file may leave open."""

    timezone: str = "UTC"
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None


class Record(NamedTuple):
    """One event of a file, or why it cannot be read."""

    line: int
    position: str  # counts events, not lines, so that a title or an empty row changes no event_id
    event: Event | None
    error: RejectedEvent | None
    text: str  # as it stands in the file

    @property
    def payload(self) -> bytes:
        """The event as it goes on a topic, or the text that is no event."""
        return encode_event(self.event) if self.event else self.text.encode(errors="replace")


# A record before it is counted: its line, the event or the error, and its text.
Entry = tuple[int, Event | RejectedEvent, str]
