"""Verdicts as the flat rows of a CSV file.

The standard `csv` module writes each row as it comes. A data-frame library would hold the whole run in memory, and
would not keep a user's text from being read as a formula.
"""

import csv
from collections.abc import Callable, Sequence
from typing import IO, TypeVar

from gridverdict.models.contract.verdict import Verdict
from gridverdict.stream.messages import wording

_ITEMS_LISTED = 100
_CELL_LETTERS = 32_000  # a spreadsheet's cell holds 32,767
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")

T = TypeVar("T")


def _listed(items: Sequence[T], describe: Callable[[T], str]) -> str:
    return "; ".join(map(describe, items[:_ITEMS_LISTED]))


# Users' sheets refer to columns by their place, so a new one goes at the end.
_CELLS: dict[str, Callable[[Verdict], object]] = {
    "time": lambda v: v.time,
    "grid": lambda v: v.grid,
    "event_id": lambda v: v.event_id,
    "verdict": lambda v: v.verdict,
    "path": lambda v: v.path,
    "load_mw": lambda v: v.load_mw,
    "cost": lambda v: v.cost,
    "norm": lambda v: v.slack.norm,
    "slack_lower": lambda v: v.slack.lower,
    "slack_upper": lambda v: v.slack.upper,
    "shed_mw": lambda v: wording.shed_mw(v.actions),
    "headroom_up_mw": lambda v: v.headroom and v.headroom.up_mw,
    "headroom_down_mw": lambda v: v.headroom and v.headroom.down_mw,
    "elapsed_ms": lambda v: v.elapsed_ms,
    "action_count": lambda v: len(v.actions),
    "actions": lambda v: _listed(v.actions, wording.describe_action),
    "summary": lambda v: v.summary,
    "reason": lambda v: v.reason,
    "headroom_load_mw": lambda v: v.headroom and v.headroom.load_mw,
    "headroom_time": lambda v: v.headroom and v.headroom.time,
    "curtailed_mw": lambda v: wording.curtailed_mw(v.actions),
    "objective": lambda v: v.objective,
    "operated": lambda v: v.operated and v.operated.status,
    "pickup_mw": lambda v: v.operated and v.operated.pickup_mw,
    "violation_count": lambda v: len(v.operated.violations) if v.operated and v.operated.status != "unsolved" else None,
    "violations": lambda v: v.operated and _listed(v.operated.violations, wording.describe_violation),
    "redispatch_mw": lambda v: v.redispatch and v.redispatch.total_mw,
    "cost_change": lambda v: v.redispatch and v.redispatch.cost_change,
    "moves": lambda v: v.redispatch and _listed(wording.by_size(v.redispatch.moves), wording.describe_move),
    "setpoints": lambda v: v.redispatch and _listed(v.redispatch.setpoints, wording.describe_setpoint),
    "start_up": lambda v: v.start_up and wording.describe_start_up(v.start_up.gens, v.start_up.actions),
    "outages_secure": lambda v: v.security and v.security.secure,
    "outages_violated": lambda v: v.security and v.security.violated,
    "outages_islanding": lambda v: v.security and v.security.islanding,
    "outages_unsolved": lambda v: v.security and v.security.unsolved,
    "worst_loading": lambda v: v.security and v.security.worst_loading,
    "worst_outage": lambda v: v.security and (worst := wording.worst_outage(v.security)) and worst.name,
    "oldest_reading": lambda v: v.readings and v.readings.oldest,
    "stale": lambda v: v.readings and v.readings.stale,
    "never_read": lambda v: v.readings and v.readings.never_read,
    "ignored": lambda v: v.readings and v.readings.ignored,
    "caveats": lambda v: _listed(v.caveats, str),
}
COLUMNS = tuple(_CELLS)


class VerdictTable:
    """Writes a CSV header, and then one row for each verdict."""

    def __init__(self, file: IO[str]) -> None:
        self._writer = csv.writer(file)
        self._writer.writerow(COLUMNS)

    def add(self, verdict: Verdict) -> None:
        cells = (cell(verdict) for cell in _CELLS.values())
        self._writer.writerow(_as_text(cell[:_CELL_LETTERS]) if isinstance(cell, str) else cell for cell in cells)


def _as_text(cell: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r")) else cell
