"""`gridverdict verify`."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.stream.cli import flags
from gridverdict.stream.cli.terminal import Bar, harmless, say

if TYPE_CHECKING:
    from gridverdict.models.readers.case import Source as CaseSource
    from gridverdict.stream.cli.feed import Feed
    from gridverdict.stream.verify.checker import Checker
    from gridverdict.stream.verify.history import History
    from gridverdict.stream.verify.independent.checker import SecondChecker
    from gridverdict.stream.verify.saved import SavedVerdicts

_FAULTS_SHOWN = 5  # of one verdict
_MISSING_SHOWN = 10
_STUDY = "study"


class _Checked(NamedTuple):
    line: int
    outcome: str | None  # None for a line that cannot be read
    event_id: str | None
    faults: list[str]


def verify(
    case: flags.CaseArgument,
    events: flags.EventsArgument,
    verdicts: Annotated[
        str, typer.Argument(metavar="VERDICTS", help="JSON verdicts from replay or from the topic, or - for a pipe.")
    ],
    grid_name: Annotated[
        str | None, typer.Option("--grid", metavar="NAME", help="The grid to check, where the files hold several.")
    ] = None,
    partial: Annotated[bool, typer.Option("--partial", help="Allow events that have no verdict in the file.")] = False,
    independent: Annotated[
        bool, typer.Option("--independent", help="Also check with a second checker, in ball arithmetic. It is slower.")
    ] = False,
    scan_seconds: Annotated[
        float | None, typer.Option("--scan-seconds", min=0, metavar="S", help="The same as the run was given.")
    ] = None,
    stale_after: Annotated[
        float | None, typer.Option("--stale-after", min=0, metavar="SECONDS", help="The same as the run was given.")
    ] = None,
    every_event: Annotated[
        bool, typer.Option("--every-event", help="Fail a verdict that skipped events to catch up with a backlog.")
    ] = False,
    timezone: flags.TimezoneFlag = "UTC",
    date_order: flags.DateOrderFlag = None,
    decimal: flags.DecimalFlag = None,
    time_column: flags.TimeColumnFlag = None,
    column: flags.ColumnFlag = None,
) -> None:
    """Re-check certificates and proofs, with no optimiser.

    Exits with 1 if a verdict fails, or an event is rejected or has no verdict.
    """
    from gridverdict.models.contract.options import Options
    from gridverdict.stream.cli.feed import open_feed
    from gridverdict.stream.config.options import check_options
    from gridverdict.stream.loadfiles import Source
    from gridverdict.stream.messages.wording import count, tally
    from gridverdict.stream.verify.checker import Checker, horizon
    from gridverdict.stream.verify.coverage import RunSettings
    from gridverdict.stream.verify.history import History
    from gridverdict.stream.verify.saved import SavedVerdicts

    if events == verdicts == "-":
        raise InputError("only one of EVENTS and VERDICTS can be standard input")
    check_options(Options(scan_seconds=scan_seconds, stale_after=stale_after or 0.0))
    feed_format = flags.feed_format(timezone, date_order, decimal, time_column, column)
    grid = flags.load_case(case)
    second = second_checker(case) if independent else None
    with ExitStack() as stack:
        source = stack.enter_context(Source(verdicts, lambda message: say(f"warning: {message}")))
        saved = stack.enter_context(closing(SavedVerdicts(source)))
        history = stack.enter_context(closing(History(grid, grid_name, horizon(saved.newest))))
        with open_feed(events, feed_format, may_be_empty=True) as feed:
            rejected = _read_history(feed, history, chosen=grid_name)
        names = _choose_grid(saved, grid_name, history, grid.name)
        chosen = sum(saved.grids[name] for name in names)
        checker = Checker(grid, history, RunSettings(scan_seconds, stale_after, every_event), second)
        outcomes, failed = _check_all(_messages(saved, names, checker), saved.name, Bar(stack, chosen))
    missing = [] if partial else checker.unanswered()
    for event in missing[:_MISSING_SHOWN]:
        print(harmless(f"FAILED {feed.name}, line {event.line}: no verdict for event {event.event_id}"))
    if checker.unchecked:
        print(f"Not checked, as they come with no evidence: {', '.join(checker.unchecked)}.")
    if second and second.unchecked:
        print(f"Checked by the first checker alone: {', '.join(second.unchecked)}.")
    studies = outcomes.pop(_STUDY, 0)
    notes = [
        f"{failed:,} failed" if failed else "all hold, by both checkers" if second else "all hold",
        _covered(*checker.covered()),
        f"{count(len(missing), 'event')} with no verdict (--partial allows that)" if missing else "",
        f"{checker.repeats:,} repeated" if checker.repeats else "",
        f"{count(rejected, 'event')} rejected, which need none" if rejected else "",
        f"{others:,} for other grids not checked" if (others := saved.grids.total() - chosen) else "",
    ]
    also = f" and {studies:,} contingency {'study' if studies == 1 else 'studies'}" if studies else ""
    print(f"Checked {tally(outcomes)}{also}: {'; '.join(filter(None, notes))}.")
    if failed or missing or rejected:
        raise typer.Exit(1)


def second_checker(case: "CaseSource") -> "SecondChecker":
    """It gets the case as plain numbers, before any of them is converted."""
    from gridverdict.models.readers.case import read_tables
    from gridverdict.models.readers.labels import build_labels
    from gridverdict.stream.verify.independent.checker import SecondChecker
    from gridverdict.stream.verify.independent.tables import RawCase

    _, tables = read_tables(case)
    arrays = {
        name: getattr(tables, name) for name in ("bus", "gen", "branch", "dcline", "branch_extra", "load", "q_per_p")
    }
    arrays["solved_vm"] = tables.solved and tables.solved.vm
    lists: dict[str, Any] = {name: None if array is None else array.tolist() for name, array in arrays.items()}
    labels = {kind: (each.keys, each.names) for kind, each in build_labels(tables).items()}
    return SecondChecker(RawCase(float(tables.base_mva), labels=labels, **lists))


def _covered(in_scans: int, skipped: int) -> str:
    from gridverdict.stream.messages.wording import count

    total = in_scans + skipped
    causes = [f"{in_scans:,} in a scan" if in_scans else "", f"{skipped:,} skipped in a backlog" if skipped else ""]
    own = "its own" if total == 1 else "their own"
    return f"{count(total, 'event')} had no verdict of {own} ({', '.join(filter(None, causes))})" if total else ""


def _read_history(feed: "Feed", history: "History", chosen: str | None) -> int:
    rejected = 0
    for record in feed:
        if chosen and record.event and record.event.grid and record.event.grid != chosen:
            continue
        try:
            history.add(record)
        except RejectedEvent as error:
            rejected += 1
            say(f"{feed.name}, line {record.line}: rejected ({error.reason}): {error.detail}")
    return rejected


def _choose_grid(saved: "SavedVerdicts", chosen: str | None, history: "History", case_name: str) -> set[str]:
    """The names under which the grid's verdicts stand."""
    names = ", ".join(f"'{name}'" for name in saved.grids)
    if chosen is not None:
        if chosen not in saved.grids:
            raise InputError(f"{saved.name} has no verdict for the grid '{chosen}', only for {names}")
        return {chosen}
    # Until an event names the grid, `replay` uses the case's name.
    if len(saved.grids) == 1 or (history.began_unnamed and saved.grids.keys() == {case_name, history.name}):
        return set(saved.grids)
    # Choosing a grid for the user would pass the file with the other grids' verdicts unchecked.
    hint = f", such as --grid {history.name}" if history.name in saved.grids else " with --grid NAME"
    raise InputError(f"{saved.name} has verdicts for the grids {names}; say which to check{hint}")


def _messages(saved: "SavedVerdicts", names: set[str], checker: "Checker") -> Iterator[_Checked]:
    for line, verdict in saved:
        if isinstance(verdict, str):
            yield _Checked(line, None, None, [verdict])
        elif verdict.grid in names:
            yield _Checked(line, verdict.verdict, verdict.event_id, checker.faults(verdict))
    for line, study, verdicts in saved.studies():
        if isinstance(study, str):
            yield _Checked(line, None, None, [study])
        elif study.grid in names:
            yield _Checked(line, _STUDY, study.event_id, checker.study_faults(study, verdicts))


def _check_all(messages: Iterator[_Checked], name: str, bar: Bar) -> tuple[Counter[str], int]:
    outcomes: Counter[str] = Counter()
    failed = 0
    for line, outcome, event_id, faults in messages:
        label = ""
        if outcome:
            outcomes[outcome] += 1
            label = f" ({outcome}{f', event {event_id}' if event_id else ''})"
        if faults:
            failed += 1
            with bar.aside():
                print(harmless(f"FAILED {name}, line {line}{label}: {'; '.join(_shown(faults))}"))
        if bar.due():
            bar.update(f"{outcomes.total():,} verdicts", outcomes.total())
    return outcomes, failed


def _shown(faults: list[str]) -> list[str]:
    """The last is among them, since the second checker's come last."""
    return faults if len(faults) <= _FAULTS_SHOWN else [*faults[: _FAULTS_SHOWN - 1], faults[-1]]
