"""What goes into the reading of a load file, and what comes out."""

from dataclasses import dataclass
from typing import Literal

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.stream.messages.events import Event


@dataclass(frozen=True)
class FeedFormat:
    """The user's choices where a load file is ambiguous: its zone, date order, decimal mark and columns."""

    timezone: str = "UTC"
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    time_column: str | None = None
    columns: tuple[tuple[str, str], ...] = ()  # a column's title in the file, and the title to read it as


# A record before it is counted: its line, the event or the error, and its text.
Entry = tuple[int, Event | RejectedEvent, str]
