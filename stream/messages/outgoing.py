"""What goes out beside the verdict: rejections, and redispatch messages for alerting."""

import heapq
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import msgspec

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.contract.verdict import SCHEMA, Action, Outcome, Path, Slack, Verdict
from gridverdict.stream.messages.events import peek

if TYPE_CHECKING:
    import numpy as np

MAX_PAYLOAD_BYTES = 4096  # enough of a rejected event to recognise it
MAX_MOVES = 5  # an alert is read by a person, so it lists only the largest moves
SMALLEST_MOVE_MW = 0.05  # a smaller move rounds to zero at one decimal
ALERT_RAISED = "alert.raised"  # the one array of a snapshot that holds for any case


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
        )


class Move(msgspec.Struct):
    """A change in one generator's output since the last verdict that had an operating point."""

    gen: int
    from_mw: float
    to_mw: float


class Redispatch(msgspec.Struct, kw_only=True):
    """A verdict for the person on call, without its bulky arrays. A `feasible` one is the all-clear."""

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


class Alerter:
    """Picks, from one grid's verdicts in order, those that go to the redispatch topic."""

    def __init__(self) -> None:
        self._raised = False
        self._units: list[int] = []
        self._output_mw: list[float] = []

    def message(self, verdict: Verdict) -> Redispatch | None:
        """A message for each verdict that is not `feasible`, and for the first `feasible` one after them."""
        message = None
        if self._raised or verdict.verdict != "feasible":
            shared = {name: getattr(verdict, name) for name in Redispatch.__struct_fields__ if name != "moves"}
            message = Redispatch(**shared, moves=self._moves(verdict))
        self._raised = verdict.verdict != "feasible"
        if point := verdict.operating_point:
            self._units = point.gen
            self._output_mw = point.p_mw
        return message

    def snapshot(self) -> "dict[str, np.ndarray]":
        """What a restart needs in order to send the all-clear. Its keys differ from those of `Engine.snapshot`."""
        import numpy as np

        return {
            ALERT_RAISED: np.array([self._raised]),
            "alert.gen": np.array(self._units, dtype=np.int64),
            "alert.p_mw": np.array(self._output_mw, dtype=np.float64),
        }

    def restore(self, arrays: "Mapping[str, np.ndarray]") -> None:
        if ALERT_RAISED in arrays:
            self._raised = bool(arrays[ALERT_RAISED][0])
        if "alert.gen" in arrays:
            self._units = arrays["alert.gen"].tolist()
            self._output_mw = arrays["alert.p_mw"].tolist()

    def _moves(self, verdict: Verdict) -> list[Move]:
        point = verdict.operating_point
        if point is None or not self._units:
            return []
        before = dict(zip(self._units, self._output_mw, strict=True))
        after = dict(zip(point.gen, point.p_mw, strict=True))
        # A unit that is out of service is in neither list, and gives 0 MW.
        change = {gen: abs(after.get(gen, 0.0) - before.get(gen, 0.0)) for gen in before | after}
        return [
            Move(gen, round(before.get(gen, 0.0), 3), round(after.get(gen, 0.0), 3))
            for gen in heapq.nlargest(MAX_MOVES, change, key=change.__getitem__)
            if change[gen] >= SMALLEST_MOVE_MW
        ]
