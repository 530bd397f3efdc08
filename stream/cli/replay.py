"""`gridverdict replay`."""

import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.cli import flags
from gridverdict.stream.cli.progress import Steps
from gridverdict.stream.cli.terminal import say
from gridverdict.stream.messages import wording

if TYPE_CHECKING:
    from gridverdict.models.contract.verdict import Verdict
    from gridverdict.stream.messages.outgoing import Rejection
    from gridverdict.stream.runtime.engine import Engine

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
    from gridverdict.stream.runtime.replay import Replay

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
    started = time.monotonic()
    with ExitStack() as stack:
        feed = stack.enter_context(open_feed(events, form, silence_seconds=scan_seconds))
        steps = Steps(stack, feed.bar, logged=False)
        run = stack.enter_context(Replay(grid, options, steps.show))
        sinks = _file_sinks(stack, output, report, run.engine)
        if sys.stdout.isatty():
            from gridverdict.stream.cli.views import ReplayView

            sinks.append(ReplayView(feed.bar, every=events == "-" and sys.stdin.isatty()).add)
        else:
            sinks.append(_json_sink(sys.stdout.buffer.write, sys.stdout.buffer.flush))
        tally = _Tally(feed.name, sinks)
        feed.on_silence = lambda: tally.add_all(run.close_scan())
        tally.add_all(run.answers(feed))
    say(tally.summary(time.monotonic() - started))
    if tally.rejected:
        raise typer.Exit(1)


class _Tally:
    """Passes each verdict on, names each rejection, and counts both."""

    def __init__(self, feed_name: str, sinks: list[Sink]) -> None:
        self.rejected = 0
        self._feed_name = feed_name
        self._sinks = sinks
        self._outcomes: Counter[str] = Counter()
        self._fast = 0

    def add_all(self, answers: "Iterable[Verdict | Rejection]") -> None:
        from gridverdict.stream.messages.outgoing import Rejection

        for answer in answers:
            if isinstance(answer, Rejection):
                self.rejected += 1
                say(f"{self._feed_name}, {answer.source}: rejected ({answer.reason}): {answer.detail}")
                continue
            self._outcomes[answer.verdict] += 1
            self._fast += answer.path == "fast"
            for sink in self._sinks:
                sink(answer)

    def summary(self, seconds: float) -> str:
        outcomes = self._outcomes
        share = f", {100 * self._fast // outcomes.total()}% on the fast path" if outcomes else ""
        losses = f"; {wording.count(self.rejected, 'event')} rejected" if self.rejected else ""
        return f"{wording.tally(outcomes)} in {seconds:.1f} s{share}{losses}"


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


def _file_sinks(stack: ExitStack, output: Path | None, report: Path | None, engine: "Engine") -> list[Sink]:
    sinks: list[Sink] = []
    if report:
        from gridverdict.stream.output.report import Report
        from gridverdict.stream.runtime.sketches import Sketcher

        page = Report(engine.grid.name)
        sketcher = Sketcher(engine.grid)
        file = stack.enter_context(report.open("w", encoding="utf-8"))
        stack.callback(lambda: file.write(page.html()))  # after Ctrl-C too, with what there is
        sinks.append(lambda verdict: page.add(verdict, partial(sketcher.sketch, engine.state.scenario)))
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
