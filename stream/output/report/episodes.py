"""Episodes: runs of verdicts that call for action."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from gridverdict.models.contract.verdict import Verdict
from gridverdict.stream.messages import wording
from gridverdict.stream.output.picture.sketch import Sketch

LINES_KEPT = 200  # of each list; this bounds an episode's size on a large grid

T = TypeVar("T")
Sketching = Callable[[Verdict], Sketch]


class Lines(NamedTuple):
    """The first lines of a list, and how many it has."""

    kept: list[str]
    total: int

    @classmethod
    def of(cls, items: Sequence[T], describe: Callable[[T], str]) -> "Lines":
        return cls([describe(item) for item in items[:LINES_KEPT]], len(items))


class Moment(NamedTuple):
    """What the report says of an episode's worst verdict."""

    time: float
    load_mw: float
    lower: float
    upper: float | None
    summary: str
    lists: list[Lines]

    @classmethod
    def of(cls, verdict: Verdict, time: float) -> "Moment":
        moves = wording.by_size(verdict.redispatch.moves) if verdict.redispatch else []
        start_ups = [verdict.start_up] if verdict.start_up else []
        lists = [
            Lines.of(verdict.operated.violations if verdict.operated else [], wording.describe_violation),
            Lines.of(verdict.actions, wording.describe_action),
            Lines.of(moves, wording.describe_move),
            Lines.of(verdict.redispatch.setpoints if verdict.redispatch else [], wording.describe_setpoint),
            Lines.of(start_ups, lambda each: f"or instead {wording.describe_start_up(each.gens, each.actions)}"),
        ]
        return cls(time, verdict.load_mw, verdict.slack.lower, verdict.slack.upper, verdict.summary, lists)


@dataclass
class Episode:
    """A run of verdicts that are not feasible, or not within limits as operated.

    Its worst verdict needs the most slack, and among equals the most redispatch. That verdict is held whole only
    until `settle`, which keeps its words and its sketch.
    """

    start: float
    end: float  # the time of the all-clear, or of the last event while there is none
    cleared: bool = False
    events: Counter[str] = field(default_factory=Counter)  # by condition
    severity: tuple[float, ...] = ()
    worst: Moment | None = None
    sketch: Sketch | None = None
    _held: tuple[Verdict, float, Sketching | None] | None = None

    def add(self, verdict: Verdict, time: float, sketching: Sketching | None) -> None:
        self.end = max(self.end, time)
        condition = wording.condition(verdict)
        if condition == "feasible":
            self.cleared = True
            self.settle()
            return
        self.events[condition] += 1
        severity = (
            verdict.slack.upper or verdict.slack.lower,
            verdict.redispatch.total_mw if verdict.redispatch else 0.0,
            len(verdict.operated.violations) if verdict.operated else 0,
        )
        if severity > self.severity:
            self.severity = severity
            self._held = verdict, time, sketching

    def settle(self) -> None:
        if self._held:
            verdict, time, sketching = self._held
            self.worst = Moment.of(verdict, time)
            self.sketch = sketching(verdict) if sketching else None
            self._held = None
