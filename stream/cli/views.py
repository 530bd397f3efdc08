"""Verdicts for a person to read, on standard output."""

from collections.abc import Iterable

import numpy as np
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from gridverdict.models.contract.verdict import Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.stream.cli.terminal import Bar, harmless
from gridverdict.stream.messages.wording import count, describe_action, figure, name_limit

_STYLES = {"feasible": "bold green", "infeasible": "bold red", "undecided": "bold yellow"}
_ACTIONS_SHOWN = 15
_BINDING_SHOWN = 5
_SHOWN_IN_FULL = 20  # after so many verdicts, only a change of verdict is shown


def show_solution(grid: Grid, verdict: Verdict) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    limits = grid.scenario.limits
    console.print(
        f"{harmless(grid.name)}: {np.count_nonzero(grid.buses.in_service):,} buses, "
        f"{count(int(limits.gen_on.sum()), 'generator')}, {np.count_nonzero(limits.branch_on):,} branches, "
        f"{verdict.load_mw:,.1f} MW of load\n"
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
    console.print(Text.assemble((verdict.verdict.upper(), _STYLES[verdict.verdict]), "  ", verdict.summary), "\n")
    console.print(_table((), _facts(grid, verdict)))
    if verdict.actions:
        console.print("\nActions", style="bold")
        for action in verdict.actions[:_ACTIONS_SHOWN]:
            console.print(f"  {describe_action(action)}")
        if len(verdict.actions) > _ACTIONS_SHOWN:
            console.print(f"  and {len(verdict.actions) - _ACTIONS_SHOWN:,} more, which --json lists")
    if verdict.binding:
        limits_reached = [
            (
                name_limit(each.limit, each.id),
                f"{figure(each.value, each.unit)} {each.unit}",
                f"{each.shadow_price:,.2f} per {each.unit}",
            )
            for each in verdict.binding[:_BINDING_SHOWN]
        ]
        console.print("", _table(("binding limit", "at", "cost per hour saved by easing it"), limits_reached))


def _facts(grid: Grid, verdict: Verdict) -> Iterable[tuple[str, str]]:
    if verdict.reason:
        yield "reason", verdict.reason
    if verdict.cost is not None and grid.has_costs:
        bound = "" if verdict.cost_lower_bound is None else f"; lower bound {verdict.cost_lower_bound:,.2f}"
        yield "cost", f"{verdict.cost:,.2f} per hour{bound}"
    if verdict.verdict != "feasible":
        slack = verdict.slack
        upper = "" if slack.upper is None else f", at most {slack.upper:.6g}"
        yield "slack", f"at least {slack.lower:.6g}{upper} ({slack.norm} norm, per unit)"
    if room := verdict.headroom:
        yield "headroom", f"{room.up_mw:,.1f} MW more, {room.down_mw:,.1f} MW fewer"
    if test := verdict.certificate:
        yield "certificate", f"alpha {test.alpha:.1e}: an exact solution lies within {test.radius:.1e} per unit"
    yield "time", f"{verdict.elapsed_ms / 1e3:.2f} s"


def _table(titles: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> Table:
    table = Table(box=None, show_header=bool(titles), pad_edge=False)
    for place, title in enumerate(titles):
        table.add_column(title, justify="right" if place else "left")
    for row in rows:
        table.add_row(*map(Text, row))
    return table


class ReplayView:
    """A line for each of the first verdicts, and after them one for each change of verdict."""

    def __init__(self, bar: Bar, every: bool) -> None:
        self._console = Console(markup=False, highlight=False, emoji=False)
        self._bar = bar
        self._every = every
        self._seen = 0
        self._previous = ""

    def add(self, verdict: Verdict) -> None:
        self._seen += 1
        wanted = self._every or self._seen <= _SHOWN_IN_FULL or verdict.verdict != self._previous
        self._previous = verdict.verdict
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
        cost = "" if verdict.cost is None else f"{verdict.cost:,.0f}"
        self._console.print(
            Text.assemble(
                f"{verdict.time:<20} {verdict.load_mw:>10,.1f}  ",
                (f"{verdict.verdict:<10}", _STYLES[verdict.verdict]),
                f"  {verdict.path:<4} {verdict.elapsed_ms:>8,.1f} {cost:>14}",
            )
        )
        if verdict.verdict != "feasible":
            self._console.print(Padding(Text(verdict.summary), (0, 0, 0, 2), expand=False))
