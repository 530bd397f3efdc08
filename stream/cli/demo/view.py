"""The demo on screen: a live table on a terminal, plain lines elsewhere, and a summary."""

import statistics
from collections import Counter, deque
from typing import NamedTuple

from rich.console import Console, Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from gridverdict.models.contract.verdict import Verdict
from gridverdict.stream.cli.demo.feed import EVENTS_A_DAY
from gridverdict.stream.messages import wording

_OUTCOMES = {"feasible": "green", "infeasible": "red", "undecided": "yellow"}
_COLOURS = _OUTCOMES | {"in limits": "green", "violated": "magenta", "unsolved": "yellow", "": "none"}
_BARS = "▁▂▃▄▅▆▇█"
_BAR_RANGE_MW = (2000.0, 3600.0)  # just beyond the simulated day's lowest and highest load
_ROWS = 10  # with the chart and the summary, this fits a terminal of 24 lines
_EVENTS_AN_HOUR = EVENTS_A_DAY // 24


class Row(NamedTuple):
    """What the table shows of one verdict."""

    clock: str
    load_mw: float
    verdict: str
    operated: str
    elapsed_ms: float
    suggestion: str


class View:
    """Collects the demo's verdicts, and renders them as a load chart, a table and a closing summary."""

    def __init__(self, console: Console) -> None:
        self.count = 0
        self._console = console
        self._rows: deque[Row] = deque(maxlen=EVENTS_A_DAY)
        self._outcomes: Counter[str] = Counter()
        self._fast = 0
        self._latest = ""
        self._violated = 0
        self._peak: tuple[Row, str] | None = None
        self._overload: tuple[float, str] | None = None  # the largest redispatch, and what was said then

    def add(self, verdict: Verdict) -> None:
        clock = str((verdict.meta or {}).get("simulated_clock"))
        operated = verdict.operated.status.replace("within_", "in ") if verdict.operated else ""
        row = Row(clock, verdict.load_mw, verdict.verdict, operated, verdict.elapsed_ms, _suggestion(verdict))
        changed = not self._rows or (self._rows[-1].verdict, self._rows[-1].operated) != (row.verdict, row.operated)
        if not self._console.is_terminal and (changed or self.count % _EVENTS_AN_HOUR == 0):
            self._console.print("{:5}  {:>8}  {:10}  {:9}  {:>8}  {}".format(*_cells(row)).rstrip())
        self.count += 1
        self._rows.append(row)
        self._outcomes[row.verdict] += 1
        self._fast += verdict.path == "fast"
        self._violated += operated == "violated"
        self._latest = verdict.summary
        if self._peak is None or row.load_mw > self._peak[0].load_mw:
            self._peak = row, verdict.summary
        if wording.condition(verdict) == "violated" and verdict.redispatch:
            overload = verdict.redispatch.total_mw, f"At the worst overload, {clock}: {verdict.summary}\n"
            self._overload = max(overload, self._overload or overload)

    def __rich__(self) -> RenderableType:
        rows = list(self._rows)
        table = Table(
            Column("time", min_width=5),
            Column("load", justify="right", min_width=8),
            Column("verdict", min_width=10),
            Column("as operated", min_width=11),
            Column("latency", justify="right", min_width=8),
            Column("what to do", no_wrap=True, ratio=1),
            box=None,
            expand=True,
            pad_edge=False,
        )
        for row in rows[-_ROWS:]:
            cells = [Text(cell) for cell in _cells(row)]
            cells[2].stylize(_COLOURS[row.verdict])
            cells[3].stylize(_COLOURS[row.operated])
            table.add_row(*cells)
        chart = Text("load  ")
        for row in rows[:: -(-EVENTS_A_DAY // max(self._console.width - 8, 24))]:
            height = (row.load_mw - _BAR_RANGE_MW[0]) / (_BAR_RANGE_MW[1] - _BAR_RANGE_MW[0])
            colour = _COLOURS[row.operated if row.verdict == "feasible" else row.verdict]
            chart.append(_BARS[min(max(int(len(_BARS) * height), 0), len(_BARS) - 1)], colour)
        return Group(chart, "", table, "", Text(self._latest))

    def summary(self) -> str:
        if not self._peak:
            return "No verdict came."
        outcomes = ", ".join(f"{self._outcomes[outcome]} {outcome}" for outcome in _OUTCOMES)
        median = statistics.median(row.elapsed_ms for row in self._rows)
        peak, words = self._peak
        return (
            f"{self.count} verdicts: {outcomes}. As operated, {self._violated} were past a limit.\n"
            f"{self._fast} took the fast path, with no optimiser. The median verdict took {median:.1f} ms.\n"
            f"{self._overload[1] if self._overload else ''}"
            f"At the peak, {peak.clock}: {words}"
        )


def _cells(row: Row) -> tuple[str, ...]:
    return row.clock, f"{row.load_mw:,.0f} MW", row.verdict, row.operated, f"{row.elapsed_ms:.1f} ms", row.suggestion


def _suggestion(verdict: Verdict) -> str:
    if verdict.actions:
        return wording.describe_action(verdict.actions[0]) + wording.and_more(len(verdict.actions) - 1)
    if not (verdict.redispatch and verdict.redispatch.moves):
        return ""
    steps = (
        f"{'raise' if move.to_mw > move.from_mw else 'lower'} {wording.name_mover(move)}"
        for move in wording.largest_moves(verdict.redispatch.moves)
    )
    return f"{', '.join(steps)}: {wording.megawatts(verdict.redispatch.total_mw, 0)} MW in all"
