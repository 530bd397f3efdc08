"""The engine on a file's events, with no broker."""

from collections.abc import Callable, Iterable, Iterator
from typing import Self

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.stream.messages.outgoing import Rejection
from gridverdict.stream.messages.records import Record
from gridverdict.stream.runtime.background import BackgroundProcess
from gridverdict.stream.runtime.engine import Engine
from gridverdict.stream.runtime.preflight import check_fit
from gridverdict.stream.runtime.studies import InlineStudy


class Replay:
    """An engine that takes any one grid name and any time, and waits for proofs and studies.

    It raises `InputError` at once for options that do not fit the grid. Leaving it ends its background process.
    """

    def __init__(
        self, grid: Grid, options: Options, progress: Callable[[str], None] | None = None, whole_proofs: bool = False
    ) -> None:
        check_fit(grid, options)
        self._study = InlineStudy(grid, options, progress) if options.contingencies else None
        self._background = BackgroundProcess()
        self.engine = Engine(
            None, grid, options, background=self._background, progress=progress, whole_proofs=whole_proofs
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._background.close()

    def answers(self, records: Iterable[Record]) -> Iterator[Verdict | Rejection]:
        """A verdict for each event or scan window. While one is being taken, the engine's state is the one judged."""
        engine = self.engine
        for record in records:
            try:
                if record.error:
                    raise record.error
                checked = engine.check(record.event, record.position)
            except RejectedEvent as error:
                rejection = Rejection.of(error, record.position, record.payload)
                rejection.source = f"line {record.line}"
                yield rejection
                continue
            if engine.window.closes_at(checked.seconds):
                yield self._judge()
            engine.take(checked)
            if not engine.options.scan_seconds:
                yield self._judge()
        yield from self.close_scan()

    def close_scan(self) -> Iterator[Verdict]:
        """The verdict on the open scan window, if there is one, as the feed ends or falls silent."""
        if self.engine.waiting:
            yield self._judge()

    def _judge(self) -> Verdict:
        verdict = self.engine.judge()
        if self._study:
            self._study.add(verdict, self.engine.state.scenario)
        return verdict
