"""The messages between the service and its workers. Each is a pickle, preceded by its length."""

import pickle
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gridverdict.stream.config.cases import Case
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.service.state.status import Status

HEADER_BYTES = 8
IDLE = -1  # in place of a job's number, while the worker is between jobs

# A replacement worker is told how many workers have failed on its next event. One failure may be chance, so each
# treatment gets two attempts. Then the worker does less, so that one event cannot block its grid for ever.
GIVE_UP_AT = 2  # apply the event and answer `undecided`
REJECT_AT = 4  # do not even apply it


class Record(NamedTuple):
    """An event as Kafka gave it."""

    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    payload: bytes | None

    def position(self, topic: str) -> str:
        return f"{topic}:{self.partition}:{self.offset}"


@dataclass
class Setup:
    """The first message to a new worker: all that it needs to build its grids' engines."""

    settings: Settings
    cases: dict[str, Case]


@dataclass
class Open:
    """Begin a job: one grid's events, from this state on."""

    job: int
    grid: str
    arrays: bytes | None
    failures: int = 0
    cause: str = ""


@dataclass
class Feed:
    """Append these events to a job's queue."""

    job: int
    records: list[Record]


@dataclass
class Close:
    """End a job, and drop the events that it has not answered."""

    job: int


@dataclass
class Reply:
    """The answers to a job's next `count` events, and the state after them."""

    job: int
    count: int = 0
    messages: list[tuple[str, bytes]] = field(default_factory=list)  # with the kind of topic
    verdicts: list[tuple[str, str, float]] = field(default_factory=list)  # outcome, path and seconds
    rejections: list[str] = field(default_factory=list)
    status: Status | None = None
    arrays: bytes | None = None
    discarded_state: bool = False


def frame(message: Any) -> bytes:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return len(body).to_bytes(HEADER_BYTES) + body
