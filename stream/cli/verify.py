"""`gridverdict verify`."""

from collections import Counter
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Annotated

import typer

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.stream.cli import flags
from gridverdict.stream.cli.terminal import Bar, harmless, say

if TYPE_CHECKING:
    from gridverdict.stream.cli.feed import Feed
    from gridverdict.stream.verify.checker import Checker
    from gridverdict.stream.verify.history import History
    from gridverdict.stream.verify.saved import SavedVerdicts

_FAULTS_SHOWN = 5  # of one verdict
_MISSING_SHOWN = 10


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
    timezone: flags.TimezoneFlag = "UTC",
    date_order: flags.DateOrderFlag = None,
    decimal: flags.DecimalFlag = None,
) -> None:
    """Re-check certificates and proofs, with no optimiser.

    Exits with 1 if a verdict fails, or an event is rejected or has no verdict.
    """
    from gridverdict.stream.cli.feed import open_feed
    from gridverdict.stream.loadfiles import FeedFormat, Source
    from gridverdict.stream.messages.wording import count, tally
    from gridverdict.stream.verify.checker import Checker, horizon
    from gridverdict.stream.verify.history import History
    from gridverdict.stream.verify.saved import SavedVerdicts

    if events == verdicts == "-":
        raise InputError("only one of EVENTS and VERDICTS can be standard input")
    grid = flags.load_case(case)
    with ExitStack() as stack:
        source = stack.enter_context(Source(verdicts, lambda message: say(f"warning: {message}")))
        saved = stack.enter_context(closing(SavedVerdicts(source)))
        history = stack.enter_context(closing(History(grid, grid_name, horizon(saved.newest))))
        with open_feed(events, FeedFormat(timezone, date_order, decimal), may_be_empty=True) as feed:
            rejected = _read_history(feed, history, chosen=grid_name)
        names = _choose_grid(saved, grid_name, history, grid.name)
        chosen = sum(saved.grids[name] for name in names)
        checker = Checker(grid, history)
        outcomes, failed = _check_all(saved, names, checker, Bar(stack, chosen))
    missing = [] if partial else checker.unanswered()
    for event in missing[:_MISSING_SHOWN]:
        print(harmless(f"FAILED {feed.name}, line {event.line}: no verdict for event {event.event_id}"))
    notes = [
        f"{failed:,} failed" if failed else "all hold",
        f"{count(len(missing), 'event')} with no verdict (--partial allows that)" if missing else "",
        f"{checker.repeats:,} repeated" if checker.repeats else "",
        f"{count(rejected, 'event')} rejected, which need none" if rejected else "",
        f"{others:,} for other grids not checked" if (others := saved.grids.total() - chosen) else "",
    ]
    print(f"Checked {tally(outcomes)}: {'; '.join(filter(None, notes))}.")
    if failed or missing or rejected:
        raise typer.Exit(1)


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


def _check_all(saved: "SavedVerdicts", names: set[str], checker: "Checker", bar: Bar) -> tuple[Counter[str], int]:
    outcomes: Counter[str] = Counter()
    failed = 0
    for line, verdict in saved:
        if isinstance(verdict, str):
            label = ""
            faults = [verdict]
        elif verdict.grid in names:
            outcomes[verdict.verdict] += 1
            label = f" ({verdict.verdict}{f', event {verdict.event_id}' if verdict.event_id else ''})"
            faults = checker.faults(verdict)
        else:
            continue
        if faults:
            failed += 1
            with bar.aside():
                print(harmless(f"FAILED {saved.name}, line {line}{label}: {'; '.join(faults[:_FAULTS_SHOWN])}"))
        if bar.due():
            bar.update(f"{outcomes.total():,} verdicts", outcomes.total())
    return outcomes, failed
