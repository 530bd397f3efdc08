"""Verdicts as the flat rows of a CSV file.

The standard `csv` module writes each row as it comes. A data-frame library would hold the whole run in memory, and
would not keep a user's text from being read as a formula.
"""

import csv
from typing import IO

from gridverdict.models.contract.verdict import Verdict
from gridverdict.stream.messages.wording import describe_action, shed_mw

COLUMNS = (
    "time",
    "grid",
    "event_id",
    "verdict",
    "path",
    "load_mw",
    "cost",
    "norm",
    "slack_lower",
    "slack_upper",
    "shed_mw",
    "headroom_up_mw",
    "headroom_down_mw",
    "elapsed_ms",
    "action_count",
    "actions",
    "summary",
    "reason",
)
_ACTIONS_LISTED = 100  # a spreadsheet's cell holds 32,767 characters
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


class VerdictTable:
    """Writes a CSV header, and then one row for each verdict."""

    def __init__(self, file: IO[str]) -> None:
        self._writer = csv.writer(file)
        self._writer.writerow(COLUMNS)

    def add(self, verdict: Verdict) -> None:
        headroom = verdict.headroom
        cells = (
            verdict.time,
            verdict.grid,
            verdict.event_id,
            verdict.verdict,
            verdict.path,
            verdict.load_mw,
            verdict.cost,
            verdict.slack.norm,
            verdict.slack.lower,
            verdict.slack.upper,
            shed_mw(verdict.actions),
            headroom and headroom.up_mw,
            headroom and headroom.down_mw,
            verdict.elapsed_ms,
            len(verdict.actions),
            "; ".join(map(describe_action, verdict.actions[:_ACTIONS_LISTED])),
            verdict.summary,
            verdict.reason,
        )
        self._writer.writerow(_as_text(cell) if isinstance(cell, str) else cell for cell in cells)


def _as_text(cell: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r")) else cell
