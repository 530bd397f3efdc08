"""`gridverdict replay`."""

import os
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.cli import flags
from gridverdict.stream.cli.terminal import say

if TYPE_CHECKING:
    from gridverdict.models.contract.verdict import Verdict

_JSON_ENDINGS = (".jsonl", ".ndjson", ".json")

Sink = Callable[["Verdict"], None]


def replay(
    case: flags.CaseArgument,
    events: flags.EventsArgument,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also save the verdicts: a flat row each in FILE.csv, whole in FILE.jsonl."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page of charts and episodes.")
    ] = None,
    norm: flags.NormFlag = "l1",
    policy: flags.PolicyFlag = "operator",
    no_fast_path: flags.NoFastPathFlag = False,
    proof_seconds: flags.ProofSecondsFlag = flags.PROOF_SECONDS,
    no_headroom: flags.NoHeadroomFlag = False,
    objective: flags.ObjectiveFlag = None,
    ramp_minutes: flags.RampMinutesFlag = None,
    contingencies: flags.ContingenciesFlag = None,
    emergency_band: flags.EmergencyBandFlag = flags.EMERGENCY_BAND,
    min_violation: flags.MinViolationFlag = 0.0,
    all_outcomes: flags.AllOutcomesFlag = False,
    cures: flags.CuresFlag = flags.CURES,
    stale_after: flags.StaleAfterFlag = flags.STALE_AFTER,
    scan_seconds: flags.ScanSecondsFlag = None,
    timezone: flags.TimezoneFlag = "UTC",
    date_order: flags.DateOrderFlag = None,
    decimal: flags.DecimalFlag = None,
    time_column: flags.TimeColumnFlag = None,
    column: flags.ColumnFlag = None,
) -> None:
    """Give a verdict for each event of a file, with no broker.

    Where standard output is not a terminal, it gets one JSON verdict a line and nothing else.
    """
    from gridverdict.stream.cli.feed import open_feed
    from gridverdict.stream.messages.outgoing import Rejection
    from gridverdict.stream.messages.wording import count, tally
    from gridverdict.stream.runtime.replay import answer_all, replay_engine

    _check_targets(output, report, inputs=(case, events, policy, contingencies or ""))
    options = flags.build_options(
        norm,
        policy,
        no_fast_path,
        proof_seconds,
        no_headroom,
        objective=objective,
        ramp_minutes=ramp_minutes,
        contingencies=contingencies,
        emergency_band=emergency_band,
        min_violation=min_violation,
        all_outcomes=all_outcomes,
        cures=cures,
        stale_after=stale_after,
        scan_seconds=scan_seconds,
    )
    form = flags.feed_format(timezone, date_order, decimal, time_column, column)
    grid = flags.load_case(case)
    outcomes: Counter[str] = Counter()
    fast = rejected = 0
    started = time.monotonic()
    with ExitStack() as stack:
        feed = stack.enter_context(open_feed(events, form))
        sinks = _file_sinks(stack, output, report, grid.name)
        if sys.stdout.isatty():
            from gridverdict.stream.cli.views import ReplayView

            sinks.append(ReplayView(feed.bar, every=events == "-" and sys.stdin.isatty()).add)
        else:
            sinks.append(_json_sink(sys.stdout.buffer.write, sys.stdout.buffer.flush))
        engine = stack.enter_context(replay_engine(grid, options, feed.bar.update))
        for answer in answer_all(engine, feed):
            if isinstance(answer, Rejection):
                rejected += 1
                say(f"{feed.name}, {answer.source}: rejected ({answer.reason}): {answer.detail}")
                continue
            outcomes[answer.verdict] += 1
            fast += answer.path == "fast"
            for sink in sinks:
                sink(answer)
    share = f", {100 * fast // outcomes.total()}% on the fast path" if outcomes else ""
    losses = f"; {count(rejected, 'event')} rejected" if rejected else ""
    say(f"{tally(outcomes)} in {time.monotonic() - started:.1f} s{share}{losses}")
    if rejected:
        raise typer.Exit(1)


def _check_targets(output: Path | None, report: Path | None, inputs: tuple[str, ...]) -> None:
    if output and output.suffix.lower() not in (".csv", *_JSON_ENDINGS):
        raise InputError(f"--output {output}: the name must end in .csv or .jsonl, which sets the format")
    if output and report and output.resolve() == report.resolve():
        raise InputError(f"--output and --report both name {output}")
    for flag, target in (("--output", output), ("--report", report)):
        if target is None:
            continue
        if not target.parent.is_dir():
            raise InputError(f"{flag} {target}: there is no folder {target.parent}")
        if target.exists() and any(_is_same_file(target, source) for source in inputs):
            raise InputError(f"{flag} {target} would overwrite one of the inputs")


def _is_same_file(target: Path, source: str) -> bool:
    try:
        status = os.fstat(sys.stdin.fileno()) if source == "-" else Path(source).expanduser().stat()
    except (OSError, ValueError):
        return False
    return os.path.samestat(target.stat(), status)


def _file_sinks(stack: ExitStack, output: Path | None, report: Path | None, case_name: str) -> list[Sink]:
    sinks: list[Sink] = []
    if report:
        from gridverdict.stream.output.report import Report

        page = Report(case_name)
        file = stack.enter_context(report.open("w", encoding="utf-8"))
        stack.callback(lambda: file.write(page.html()))  # after Ctrl-C too, with what there is
        sinks.append(page.add)
    if output and output.suffix.lower() in _JSON_ENDINGS:
        lines = stack.enter_context(output.open("wb"))
        sinks.append(_json_sink(lines.write, lines.flush))
    elif output:
        from gridverdict.stream.output.spreadsheet import VerdictTable

        sinks.append(VerdictTable(stack.enter_context(output.open("w", encoding="utf-8", newline=""))).add)
    return sinks


def _json_sink(write: Callable[[bytes], object], flush: Callable[[], None]) -> Sink:
    from gridverdict.stream.messages.outgoing import encode

    def add(verdict: "Verdict") -> None:
        write(encode(verdict) + b"\n")
        flush()

    return add
