"""An event as a file gave it, or the reason why it could not be read."""

from typing import NamedTuple

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.stream.messages.events import Event, encode_event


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
