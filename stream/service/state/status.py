"""What the gauges show of a grid's latest verdict. It is kept in snapshots, so that alerts outlast a restart."""

import time
from collections import Counter, defaultdict
from typing import Self

import msgspec

from gridverdict.models.contract.verdict import BindingLimit, Headroom, Verdict

MAX_BINDING = 10  # each binding limit is a Prometheus series, and a large grid has hundreds


class Status(msgspec.Struct, kw_only=True):
    """The figures of one verdict that the gauges need, small enough to go into every snapshot."""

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

    @classmethod
    def of(cls, verdict: Verdict) -> Self:
        suggested: dict[str, float] = defaultdict(float)
        for action in verdict.actions:
            if action.unit == "MW":
                suggested[action.limit] += abs(action.to - action.from_)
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
        )

    @property
    def needs_redispatch(self) -> bool:
        return self.verdict == "infeasible" or bool(self.actions)
