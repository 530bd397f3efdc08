"""The messages between the service and its workers. Each is a pickle, preceded by its length."""

import pickle
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from gridverdict.stream.config.cases import Case
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.kafka.tracing import Headers
from gridverdict.stream.service.state.loss import Loss
from gridverdict.stream.service.state.status import Status, Tally

HEADER_BYTES = 8
IDLE = -1  # in place of a job's number, while the worker is between jobs
QUEUE_BYTES = 64 * 2**20  # bounds a queue's memory where events are large, which a limit on their number does not

# A replacement worker is told how many workers have failed on its next event. One failure may be chance, so each
# treatment gets two attempts. Then the worker does less, so that one event cannot block its grid for ever.
GIVE_UP_AT = 2  # apply the event and answer `undecided`
REJECT_AT = 4  # do not even apply it


class Record(NamedTuple):
    """An event as Kafka gave it, with its payload as JSON. With a `command` it is no event, and gets no answer."""

    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    payload: bytes | None
    headers: Headers = ()  # those to pass on to its answers
    command: Literal["reset", "keep_values", "close_window"] | None = None
    is_suspect: bool = False  # the whole service has died on it several times

    def position(self, topic: str) -> str:
        return f"{topic}:{self.partition}:{self.offset}"


class Message(NamedTuple):
    """JSON for one kind of topic."""

    kind: str
    value: bytes
    headers: Headers = ()


class Start(NamedTuple):
    """The state from which a job goes on."""

    arrays: bytes | None = None
    is_of_other_case: bool = False
    loss: Loss | None = None


@dataclass
class Setup:
    """The first message to a new worker: all that it needs to build its grids' engines."""

    settings: Settings
    cases: dict[str, Case]


@dataclass
class Open:
    """Begin a job: one grid's events, from this state on. `source` names the topic in an event's position."""

    job: int
    grid: str
    source: str
    start: Start
    careful: bool = False  # answer the first events one at a time, as one of them may be deadly
    failures: int = 0
    cause: str = ""
    failed_at: int = 0  # how many events of an open scan window were applied before the last failure


@dataclass
class Feed:
    """Append these records to a job's queue."""

    job: int
    records: list[Record]


@dataclass
class Close:
    """End a job, and drop the events that it has not answered."""

    job: int


@dataclass
class Reply:
    """The answers to a job's next `count` records, and the state after them.

    With a `count` of 0 it only says how many records are `held` in an open scan window.
    """

    job: int
    count: int = 0
    messages: list[Message] = field(default_factory=list)
    verdicts: list[Tally] = field(default_factory=list)
    rejections: list[str] = field(default_factory=list)
    covered: int = 0  # events whose answer is a later event's verdict
    status: Status | None = None
    arrays: bytes | None = None
    loss: Loss | None = None
    alert_raised: bool = False
    discarded_state: Literal["different_case", "unreadable"] | None = None
    held: int = 0


def frame(message: Any) -> bytes:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return len(body).to_bytes(HEADER_BYTES) + body
