"""The engine on a file's events, with no broker."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.stream.messages.outgoing import Rejection
from gridverdict.stream.messages.records import Record
from gridverdict.stream.runtime.background import BackgroundProcess
from gridverdict.stream.runtime.engine import Engine


@contextmanager
def replay_engine(
    grid: Grid, options: Options, progress: Callable[[str], None] | None = None, whole_proofs: bool = False
) -> Iterator[Engine]:
    """An engine that takes any one grid name and any time, waits for proofs, and finds headroom in the background."""
    with BackgroundProcess() as background:
        yield Engine(
            None,
            grid,
            options,
            background=background,
            wait_for_proofs=True,
            progress=progress,
            whole_proofs=whole_proofs,
        )


def answer_all(engine: Engine, records: Iterable[Record]) -> Iterator[Verdict | Rejection]:
    """A verdict for each event or scan window. While a verdict is being taken, the engine's state is the one judged."""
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
            yield engine.judge()
        engine.take(checked)
        if not engine.options.scan_seconds:
            yield engine.judge()
    yield from close_scan(engine)


def close_scan(engine: Engine) -> Iterator[Verdict]:
    """The verdict on the open scan window, if there is one, as the feed ends or falls silent."""
    if engine.waiting:
        yield engine.judge()
