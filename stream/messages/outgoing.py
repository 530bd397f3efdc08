"""What goes out beside the verdict: rejections, and redispatch messages for alerting."""

import base64
import codecs
from typing import Any, Literal

import msgspec

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.contract.verdict import SCHEMA, Action, Outcome, Path, Readings, Slack, Violation
from gridverdict.models.contract.verdict import Redispatch as LeastRedispatch
from gridverdict.stream.messages.events import peek

MAX_PAYLOAD_BYTES = 4096  # enough of a rejected event to recognise it

Alert = Literal["raised", "updated", "cleared"]


def _plain(value: Any) -> Any:
    """A NumPy number that slips into a verdict must not cost an event its answer."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise NotImplementedError(f"cannot encode a {type(value).__name__}")


encode = msgspec.json.Encoder(enc_hook=_plain).encode


class Rejection(msgspec.Struct, kw_only=True):
    """An event that was not applied."""

    schema: int = SCHEMA
    grid: str | None
    event_id: str
    reason: str
    detail: str
    source: str
    payload: str | None
    payload_bytes: int
    payload_base64: str | None = None  # the same bytes exactly, where they are not text

    @classmethod
    def of(cls, error: RejectedEvent, source: str, payload: bytes | None, key: bytes | None = None) -> "Rejection":
        """`source` is the event's position in its topic or file, and `key` its Kafka key."""
        grid, event_id = peek(payload, key)
        return cls(
            grid=grid,
            event_id=event_id or source,
            reason=error.reason,
            detail=error.detail,
            source=source,
            payload=None if payload is None else payload[:MAX_PAYLOAD_BYTES].decode(errors="replace"),
            payload_bytes=len(payload or b""),
            payload_base64=_base64_unless_text(payload or b""),
        )


def _base64_unless_text(payload: bytes) -> str | None:
    head = payload[:MAX_PAYLOAD_BYTES]
    try:
        # A character that the cut divides does not make a payload binary.
        is_text = "\0" not in codecs.getincrementaldecoder("utf-8")().decode(head, final=head == payload)
    except UnicodeDecodeError:
        is_text = False
    return None if is_text else base64.b64encode(head).decode()


class Move(msgspec.Struct):
    """A change in one generator's output since the last verdict that had an operating point."""

    gen: int
    from_mw: float
    to_mw: float


class OperatedSummary(msgspec.Struct):
    """The power flow as operated, without its point, and with only the worst of its `violation_count` violations."""

    status: Literal["within_limits", "violated", "unsolved"]
    pickup_mw: float | None
    violations: list[Violation]
    violation_count: int


class StartUpSummary(msgspec.Struct):
    """The suggestion with these units started, without its point."""

    gens: list[int]
    actions: list[Action]


class Redispatch(msgspec.Struct, kw_only=True):
    """A verdict for the person on call, without its bulky arrays. One whose `alert` is `cleared` is the all-clear."""

    schema: int = SCHEMA
    grid: str
    event_id: str | None
    time: str | None
    verdict: Outcome
    path: Path
    summary: str
    reason: str | None
    load_mw: float
    cost: float | None
    cost_lower_bound: float | None
    elapsed_ms: float
    slack: Slack
    actions: list[Action]
    moves: list[Move]
    meta: dict[str, Any] | None
    alert: Alert = "updated"
    operated: OperatedSummary | None = None
    redispatch: LeastRedispatch | None = None
    start_up: StartUpSummary | None = None
    readings: Readings | None = None
    caveats: list[str] = []
