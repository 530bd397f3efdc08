"""What the gauges show of a grid's latest verdict. It is kept in snapshots, so that alerts outlast a restart."""

import time
from collections import Counter, defaultdict
from typing import Literal, NamedTuple, Self

import msgspec

from gridverdict.models.contract.verdict import (
    CONTRADICTION,
    Action,
    BindingLimit,
    Headroom,
    Move,
    Readings,
    Verdict,
    Violation,
)
from gridverdict.stream.messages.wording import largest_moves

MAX_BINDING = 10  # each binding limit is a Prometheus series, and a large grid has hundreds


class Tally(NamedTuple):
    """What the counters take from each verdict."""

    outcome: str
    path: str
    seconds: float
    ignored: int = 0
    contradiction: bool = False

    @classmethod
    def of(cls, verdict: Verdict) -> "Tally":
        ignored = verdict.readings.ignored if verdict.readings else 0
        contradiction = (verdict.reason or "").startswith(CONTRADICTION)
        return cls(verdict.verdict, verdict.path, verdict.elapsed_ms / 1000, ignored, contradiction)


class Status(msgspec.Struct, kw_only=True):
    """The figures of one verdict that the gauges need, small enough to go into every snapshot.

    A new field needs a default, which is what an older snapshot gives it.
    """

    verdict: str
    judged_at: float
    load_mw: float
    cost: float | None = None
    slack_lower: float = 0.0
    slack_upper: float | None = None
    headroom: Headroom | None = None
    binding: list[BindingLimit] = []
    actions: dict[str, int] = {}  # how many, by kind of limit
    suggested_mw: dict[str, float] = {}
    event_time: str | None = None
    summary: str = ""
    first_action: Action | None = None
    start_up_units: int = 0
    operated: Literal["within_limits", "violated", "unsolved"] | None = None
    violations: int = 0
    worst_violation: Violation | None = None
    redispatch_mw: float | None = None
    moves: list[Move] = []  # the largest up and the largest down
    setpoints: int = 0
    readings: Readings | None = None
    caveats: list[str] = []

    @classmethod
    def of(cls, verdict: Verdict) -> Self:
        suggested: dict[str, float] = defaultdict(float)
        for action in verdict.actions:
            if action.unit == "MW":
                suggested[action.limit] += abs(action.to - action.from_)
        violations = verdict.operated.violations if verdict.operated else []
        redispatch = verdict.redispatch
        return cls(
            verdict=verdict.verdict,
            judged_at=time.time(),
            load_mw=verdict.load_mw,
            cost=verdict.cost,
            slack_lower=verdict.slack.lower,
            slack_upper=verdict.slack.upper,
            headroom=verdict.headroom,
            binding=verdict.binding[:MAX_BINDING],
            actions=dict(Counter(action.limit for action in verdict.actions)),
            suggested_mw=dict(suggested),
            event_time=verdict.time,
            summary=verdict.summary,
            first_action=verdict.actions[0] if verdict.actions else None,
            start_up_units=len(verdict.start_up.gens) if verdict.start_up else 0,
            operated=verdict.operated.status if verdict.operated else None,
            violations=len(violations),
            worst_violation=violations[0] if violations else None,
            redispatch_mw=redispatch.total_mw if redispatch else None,
            moves=largest_moves(redispatch.moves) if redispatch else [],
            setpoints=len(redispatch.setpoints) if redispatch else 0,
            readings=verdict.readings,
            caveats=verdict.caveats,
        )

    @property
    def needs_redispatch(self) -> bool:
        return self.verdict == "infeasible" or bool(self.actions)
