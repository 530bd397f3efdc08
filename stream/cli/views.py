"""Verdicts for a person to read, on standard output."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from gridverdict.models.contract.verdict import Security, Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.stream.cli.terminal import Bar, harmless
from gridverdict.stream.messages import wording
from gridverdict.stream.messages.wording import count, figure, megawatts

_STYLES = {
    "feasible": "bold green",
    "infeasible": "bold red",
    "undecided": "bold yellow",
    "violated": "bold magenta",
    "unsolved": "bold yellow",
}
_LINES_SHOWN = 15  # of each list
_BINDING_SHOWN = 5
_OUTAGES_SHOWN = 10
_SHOWN_IN_FULL = 20  # after so many verdicts, only a change is shown

T = TypeVar("T")


def show_solution(grid: Grid, verdict: Verdict) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    limits = grid.scenario.limits
    buses = np.count_nonzero(grid.buses.in_service & ~grid.buses.internal)
    branches = np.count_nonzero(limits.branch_on[: len(limits.branch_on) - np.count_nonzero(grid.buses.internal)])
    console.print(
        f"{harmless(grid.name)}: {count(int(buses), 'bus')}, {count(int(limits.gen_on.sum()), 'generator')}, "
        f"{count(int(branches), 'branch')}, {megawatts(verdict.load_mw)} MW of load\n"
    )
    if verdict.stages:
        rows = [
            (
                stage.name,
                "failed" if stage.value is None else f"{stage.value:,.7g}",
                "" if stage.iterations is None else str(stage.iterations),
                f"{stage.seconds:.2f}",
            )
            for stage in verdict.stages
        ]
        console.print(_table(("stage", "value", "iterations", "seconds"), rows), "")
    headline = [(verdict.verdict.upper(), _STYLES[verdict.verdict])]
    if (condition := wording.condition(verdict)) != verdict.verdict:
        headline.append((f", but {condition.upper()} as operated", _STYLES[condition]))
    console.print(Text.assemble(*headline, "  ", harmless(verdict.summary)), "\n")
    console.print(_table((), _facts(grid, verdict)))
    _show_advice(console, verdict)
    if verdict.binding:
        limits_reached = [
            (
                wording.name_limit(each.limit, each.id),
                f"{figure(each.value, each.unit)} {each.unit}",
                f"{each.shadow_price:,.2f} per {each.unit}",
            )
            for each in verdict.binding[:_BINDING_SHOWN]
        ]
        console.print("", _table(("binding limit", "at", "cost per hour saved by easing it"), limits_reached))
    if verdict.security:
        _show_study(console, verdict.security)
    _show_list(console, "Caveats", verdict.caveats, str)


def _show_advice(console: Console, verdict: Verdict) -> None:
    if verdict.operated:
        _show_list(console, "Violations as operated", verdict.operated.violations, wording.describe_violation)
    _show_list(console, "Actions", verdict.actions, wording.describe_action)
    if verdict.redispatch:
        _show_list(console, "Moves", wording.by_size(verdict.redispatch.moves), wording.describe_move)
        _show_list(console, "Set-points", verdict.redispatch.setpoints, wording.describe_setpoint)
    if start_up := verdict.start_up:
        console.print(f"\nOr instead {wording.describe_start_up(start_up.gens, start_up.actions)}", style="bold")
        _show_list(console, None, start_up.actions, wording.describe_action)


def _show_list(console: Console, title: str | None, items: Sequence[T], describe: Callable[[T], str]) -> None:
    if items and title:
        console.print(f"\n{title}", style="bold")
    for item in items[:_LINES_SHOWN]:
        console.print(_indented(describe(item)))
    if len(items) > _LINES_SHOWN:
        console.print(f"  and {len(items) - _LINES_SHOWN:,} more, which --json lists")


def _show_study(console: Console, study: Security) -> None:
    console.print(f"\n{wording.describe_study(study)}", style="bold")
    table = Table("outage", "result", "what happens", box=None, pad_edge=False)
    for outcome in [each for each in study.outcomes if each.status != "secure"][:_OUTAGES_SHOWN]:
        cure = f"\ncure: {wording.describe_cure(outcome.cure)}" if outcome.cure else ""
        cells = outcome.name, outcome.status, wording.describe_outcome(outcome) + cure
        table.add_row(*(Text(harmless(cell)) for cell in cells))
    if table.row_count:
        console.print(table)


def _facts(grid: Grid, verdict: Verdict) -> Iterable[tuple[str, str]]:
    if verdict.reason:
        yield "reason", verdict.reason
    if operated := verdict.operated:
        pickup = "" if operated.pickup_mw is None else f"; the units pick up {megawatts(operated.pickup_mw)} MW"
        yield "as operated", operated.status.replace("_", " ") + pickup
    if (redispatch := verdict.redispatch) and redispatch.moves:
        priced = redispatch.cost_change is not None and grid.has_costs
        change = f"; the cost changes by {redispatch.cost_change:+,.2f} per hour" if priced else ""
        yield "redispatch", f"{megawatts(redispatch.total_mw)} MW in {count(len(redispatch.moves), 'move')}{change}"
    if verdict.cost is not None and grid.has_costs:
        bound = "" if verdict.cost_lower_bound is None else f"; lower bound {verdict.cost_lower_bound:,.2f}"
        yield "cost", f"{verdict.cost:,.2f} per hour{bound}"
    if verdict.verdict != "feasible":
        slack = verdict.slack
        upper = "" if slack.upper is None else f", at most {slack.upper:.6g}"
        yield "slack", f"at least {slack.lower:.6g}{upper} ({slack.norm} norm, per unit)"
    if room := verdict.headroom:
        yield "headroom", f"{megawatts(room.up_mw)} MW more, {megawatts(room.down_mw)} MW fewer"
    if test := verdict.certificate:
        yield "certificate", f"alpha {test.alpha:.1e}: an exact solution lies within {test.radius:.1e} per unit"
    yield "time", f"{verdict.elapsed_ms / 1e3:.2f} s"


def _indented(text: str) -> Padding:
    return Padding(Text(harmless(text)), (0, 0, 0, 2), expand=False)


def _table(titles: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> Table:
    table = Table(box=None, show_header=bool(titles), pad_edge=False)
    for place, title in enumerate(titles):
        table.add_column(title, justify="right" if place else "left")
    for row in rows:
        table.add_row(*(Text(harmless(cell)) for cell in row))
    return table


class ReplayView:
    """A line for each of the first verdicts, and after them one for each change of verdict or of its doubts."""

    def __init__(self, bar: Bar, every: bool) -> None:
        self._console = Console(markup=False, highlight=False, emoji=False)
        self._bar = bar
        self._every = every
        self._seen = 0
        self._previous: tuple[object, ...] = ()
        self._caveats: set[str] = set()

    def add(self, verdict: Verdict) -> None:
        self._seen += 1
        insecure = verdict.security and verdict.security.violated + verdict.security.unsolved > 0
        doubts = verdict.readings and (verdict.readings.stale > 0, verdict.readings.ignored > 0)
        now = wording.condition(verdict), insecure, doubts, verdict.caveats
        wanted = self._every or self._seen <= _SHOWN_IN_FULL or now != self._previous
        self._previous = now
        if self._seen == _SHOWN_IN_FULL + 1 and not self._every:
            with self._bar.aside():
                self._console.print("From here on, only changes of verdict. --output saves them all.", style="dim")
        if wanted:
            with self._bar.aside():
                self._show(verdict)

    def _show(self, verdict: Verdict) -> None:
        if self._seen == 1:
            titles = f"{'time':<20} {'load MW':>10}  {'verdict':<10}  {'path':<4} {'ms':>8} {'cost per hour':>14}"
            self._console.print(titles, style="bold")
        condition = wording.condition(verdict)
        cost = "" if verdict.cost is None else f"{verdict.cost:,.0f}"
        self._console.print(
            Text.assemble(
                f"{verdict.time:<20} {megawatts(verdict.load_mw):>10}  ",
                (f"{verdict.verdict:<10}", _STYLES[verdict.verdict]),
                f"  {verdict.path:<4} {verdict.elapsed_ms:>8,.1f} {cost:>14}",
                ("" if condition == verdict.verdict else f"  {condition}", _STYLES[condition]),
            )
        )
        doubtful = verdict.readings and (verdict.readings.stale or verdict.readings.ignored)
        if condition != "feasible" or doubtful:
            self._console.print(_indented(verdict.summary))
        if study := verdict.security:
            worst = wording.worst_outage(study)
            example = f". Without {worst.name}: {wording.describe_outcome(worst)}" if worst else ""
            self._console.print(_indented(f"{wording.describe_study(study)}{example}."))
        for caveat in verdict.caveats:
            if caveat not in self._caveats:
                self._caveats.add(caveat)
                self._console.print(_indented(f"Caveat: {caveat}"))
