"""Which of a grid's verdicts go to the redispatch topic, and whether each raises, updates or clears its alert."""

import heapq
import math
from collections.abc import Mapping

import numpy as np

from gridverdict.models.contract.verdict import Verdict
from gridverdict.stream.messages.outgoing import Alert, Move, OperatedSummary, Redispatch, StartUpSummary
from gridverdict.stream.messages.times import parse_time

MAX_MOVES = 5  # an alert is read by a person, so it lists only the largest moves
MAX_VIOLATIONS = 10  # likewise
SMALLEST_MOVE_MW = 0.05  # a smaller move rounds to zero at one decimal
ALERT_RAISED = "alert.raised"

_POWER_UNITS = ("MW", "MVA", "MVAr")
_OWN_FIELDS = ("moves", "alert", "operated", "start_up")


def is_trouble(verdict: Verdict) -> bool:
    return verdict.verdict != "feasible" or (
        verdict.operated is not None and verdict.operated.status != "within_limits"
    )


def trouble_mw(verdict: Verdict) -> float:
    """The size of what has to be done. It is infinite where that is unknown, or cannot be put in MW."""
    if verdict.operated and verdict.operated.status == "unsolved":
        return math.inf
    if verdict.verdict == "feasible":
        return verdict.redispatch.total_mw if verdict.redispatch else math.inf
    if not verdict.actions or any(action.unit not in _POWER_UNITS for action in verdict.actions):
        return math.inf
    actions_mw = sum(abs(action.to - action.from_) for action in verdict.actions)
    return max(actions_mw, verdict.redispatch.total_mw if verdict.redispatch else 0.0)


class Alerter:
    """Picks, from one grid's verdicts in order, those that go to the redispatch topic.

    Trouble larger than `alert_above` MW raises the alert, and any trouble then updates it. It is cleared once the grid
    has been well for `clear_after` seconds of event time.
    """

    def __init__(self, clear_after: float = 0.0, alert_above: float = 0.0) -> None:
        self.raised = False
        self._clear_after = clear_after
        self._alert_above = alert_above
        self._may_be_raised = False  # by a message that was sent before the state was lost
        self._last_trouble = -math.inf
        self._well_since = math.nan
        self._units: list[int] = []
        self._output_mw: list[float] = []

    def message(self, verdict: Verdict, may_clear: bool = True) -> Redispatch | None:
        """The verdict's message, if one is due. `may_clear` is false for a state that nobody can vouch for."""
        alert = self._on_trouble(verdict) if is_trouble(verdict) else self._on_calm(verdict, may_clear)
        message = self._compose(verdict, alert) if alert else None
        if point := verdict.operating_point:
            self._units = point.gen
            self._output_mw = point.p_mw
        return message

    def doubt(self) -> None:
        """Note that an alert may have been raised and forgotten, so that it still gets its all-clear."""
        self._may_be_raised = True

    def forget_dispatch(self) -> None:
        """For another case, in which the units may have other numbers."""
        self._units = []
        self._output_mw = []

    def snapshot(self) -> dict[str, np.ndarray]:
        """What a restart needs in order to send the all-clear. Its keys differ from those of `Engine.snapshot`."""
        return {
            ALERT_RAISED: np.array([self.raised, self._may_be_raised]),
            "alert.times": np.array([self._last_trouble, self._well_since]),
            "alert.gen": np.array(self._units, dtype=np.int64),
            "alert.p_mw": np.array(self._output_mw, dtype=np.float64),
        }

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        if ALERT_RAISED in arrays:
            self.raised = bool(arrays[ALERT_RAISED][0])
            self._may_be_raised = bool(arrays[ALERT_RAISED][1:].any())
        if "alert.times" in arrays:
            self._last_trouble, self._well_since = arrays["alert.times"].tolist()
        if "alert.gen" in arrays:
            self._units = arrays["alert.gen"].tolist()
            self._output_mw = arrays["alert.p_mw"].tolist()

    def _on_trouble(self, verdict: Verdict) -> Alert | None:
        self._last_trouble = max(self._last_trouble, self._seconds(verdict))
        self._well_since = math.nan
        if self.raised:
            return "updated"
        if self._alert_above and trouble_mw(verdict) <= self._alert_above:
            return None
        self.raised = True
        return "raised"

    def _on_calm(self, verdict: Verdict, may_clear: bool) -> Alert | None:
        if not (may_clear and (self.raised or self._may_be_raised)):
            self._well_since = math.nan
            return None
        now = max(self._seconds(verdict), self._last_trouble)  # a late event must not start the clock in the past
        if math.isnan(self._well_since):
            self._well_since = now
        if self._clear_after and now - self._well_since < self._clear_after:
            return None
        self.raised = self._may_be_raised = False
        return "cleared"

    def _seconds(self, verdict: Verdict) -> float:
        return parse_time(verdict.time).timestamp() if self._clear_after and verdict.time else 0.0

    def _compose(self, verdict: Verdict, alert: Alert) -> Redispatch:
        shared = {name: getattr(verdict, name) for name in Redispatch.__struct_fields__ if name not in _OWN_FIELDS}
        message = Redispatch(**shared, moves=self._moves(verdict), alert=alert)
        if operated := verdict.operated:
            worst = operated.violations[:MAX_VIOLATIONS]
            message.operated = OperatedSummary(operated.status, operated.pickup_mw, worst, len(operated.violations))
        if start_up := verdict.start_up:
            message.start_up = StartUpSummary(start_up.gens, start_up.actions)
        return message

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
