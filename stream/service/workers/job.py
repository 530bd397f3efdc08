"""One grid's events in a worker: from records to answers."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.contract.verdict import Verdict
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.kafka.tracing import Headers
from gridverdict.stream.messages import logs
from gridverdict.stream.messages.outgoing import Rejection, encode
from gridverdict.stream.runtime.alerts import Alerter
from gridverdict.stream.runtime.engine import Checked, Engine
from gridverdict.stream.service.state.loss import Loss
from gridverdict.stream.service.state.snapshot import pack, unpack
from gridverdict.stream.service.state.status import Status, Tally
from gridverdict.stream.service.workers.handoff import (
    GIVE_UP_AT,
    QUEUE_BYTES,
    REJECT_AT,
    Message,
    Open,
    Record,
    Reply,
)
from gridverdict.stream.service.workers.recovery import unconfirmed

# A turn is one grid's time slice, whose answers and state go back in one reply. Longer turns pack the state less
# often, and shorter ones delay the first answer and the other grids less.
TURN_SECONDS = 0.015
TURN_STEPS = 64
CAREFUL_SECONDS = 3.0  # of work in turns of one step. It covers what a dead process did after its last checkpoint.
# A scan window that holds this much is closed early, so that it cannot keep its own partition paused.
WINDOW_BYTES = QUEUE_BYTES // 2
LEAST_RECORD_BYTES = 200  # what even an empty record takes in memory


class Job:
    """One grid's waiting records, and what answers them. `engine(afresh)` gives the grid's engine."""

    def __init__(self, command: Open, settings: Settings, engine: Callable[[bool], Engine]) -> None:
        self.queue: deque[Record] = deque()
        self._command = command
        self._settings = settings
        self._new_engine = engine
        self._engine: Engine | None = None
        self._alerter = Alerter(settings.clear_after, settings.alert_above)
        self._loss = command.start.loss
        self._failures = command.failures
        # A failure may have come from any event of a turn. Turns of one step find out which.
        self._careful_seconds = CAREFUL_SECONDS if command.failures or command.careful else 0.0
        self._reply = Reply(command.job)  # it grows over several turns while a scan window is open
        self._held_bytes = 0
        self._backlog = 0  # records still to be applied without a verdict of their own
        self._headers: Headers = ()  # of the last event that was applied
        self._has_suspect = False
        self._verdict: Verdict | None = None

    def take_turn(self) -> Reply:
        engine = self._engine = self._engine or self._restore()
        started = time.monotonic()
        for _ in range(1 if self._careful_seconds > 0 else TURN_STEPS):
            if not (self._step(engine) and self.queue) or time.monotonic() > started + TURN_SECONDS:
                break
        self._careful_seconds -= min(time.monotonic() - started, TURN_SECONDS)
        if self._engine.waiting:
            return Reply(self._command.job, held=self._reply.count)
        reply = self._reply
        reply.status = Status.of(self._verdict) if self._verdict else None
        reply.arrays = pack(self._engine.snapshot() | self._alerter.snapshot())
        reply.loss = self._loss
        reply.alert_raised = self._alerter.raised
        self._reply = Reply(self._command.job)
        self._verdict = None
        self._failures = self._held_bytes = 0
        return reply

    def _restore(self) -> Engine:
        engine = self._new_engine(False)
        start = self._command.start
        try:
            arrays = unpack(start.arrays) if start.arrays else {}
            self._alerter.restore(arrays)
            arrays = _without_warm_start(arrays) if self._failures >= GIVE_UP_AT else arrays
            if lost := engine.restore(arrays, edited=start.is_of_other_case):
                logs.error("readings were not carried over to the edited case", grid=self._command.grid, detail=lost)
                self._reply.discarded_state = "different_case"
                self._loss = Loss("case_changed")
        except (ValueError, TypeError, LookupError) as error:
            logs.error("a snapshot cannot be read, so values may be missing", grid=self._command.grid, cause=str(error))
            self._reply.discarded_state = "unreadable"
            self._loss = Loss("unreadable")
            engine.restore({})
        if start.is_of_other_case:
            self._alerter.forget_dispatch()
        if self._loss and self._loss.since is None:
            if self._loss.cause in ("snapshot_missing", "unreadable"):
                self._alerter.doubt()
            self._loss = Loss(self._loss.cause, engine.state.time)
        return engine

    def _step(self, engine: Engine) -> bool:
        """Deal with the next record, or all of a backlog that is to be skipped. False if the turn must end."""
        if not engine.waiting and self._is_overdue(self.queue[0]):
            self._backlog = len(self.queue) - 1
        while (goes_on := self._next_record(engine)) and self._backlog:
            self._backlog -= 1
        self._backlog = 0
        is_due = not engine.options.scan_seconds or self._held_bytes >= WINDOW_BYTES
        if goes_on and engine.waiting and is_due:
            self._judge(engine)
        return goes_on and engine is self._engine and not (engine.options.scan_seconds and self._verdict)

    def _is_overdue(self, record: Record) -> bool:
        max_wait = self._settings.skip_backlog_after
        is_late = max_wait is not None and time.time() - record.timestamp / 1000 > max_wait
        return is_late and self._failures < REJECT_AT - 1

    def _next_record(self, engine: Engine) -> bool:
        """False if the turn must end. A reply's state has to be that of its last verdict, which studies rely on."""
        record = self.queue[0]
        if record.command:
            if engine.waiting:
                self._judge(engine)
            elif not self._verdict:
                self._obey(engine, self._pop())
            return False
        try:
            checked = self._check(engine, record)
        except RejectedEvent as error:
            self._reject(self._pop(), error)
            return True
        if engine.options.scan_seconds and not self._backlog and engine.window.closes_at(checked.seconds):
            self._judge(engine)
            return False
        self._pop()
        engine.take(checked)
        self._headers = record.headers
        self._has_suspect |= record.is_suspect
        return True

    def _pop(self) -> Record:
        record = self.queue.popleft()
        self._reply.count += 1
        self._held_bytes += max(len(record.payload or b""), LEAST_RECORD_BYTES)
        return record

    def _check(self, engine: Engine, record: Record) -> Checked:
        if self._failures >= REJECT_AT and self._reply.count == self._command.failed_at:
            raise RejectedEvent("internal_error", f"the worker {self._command.cause} while applying this event")
        return engine.check(record.payload, record.position(self._command.source))

    def _reject(self, record: Record, error: RejectedEvent) -> None:
        rejection = Rejection.of(error, record.position(self._command.source), record.payload, record.key)
        self._reply.rejections.append(error.reason)
        self._reply.messages.append(Message("rejected", encode(rejection), record.headers))

    def _obey(self, engine: Engine, record: Record) -> None:
        if record.command == "close_window":
            return
        if record.command == "reset":
            engine.restore({})
        self._loss = None
        logs.info("a grid was reset", grid=self._command.grid, values_kept=record.command != "reset")

    def _judge(self, engine: Engine) -> None:
        engine.caveats = self._caveats(engine)
        verdict = self._verdict = self._assess(engine)
        self._has_suspect = False
        self._reply.verdicts.append(Tally.of(verdict))
        self._reply.covered += len(verdict.covers)
        self._reply.messages.append(Message("verdicts", encode(verdict), self._headers))
        if alert := self._alerter.message(verdict, may_clear=self._loss is None):
            self._reply.messages.append(Message("redispatch", encode(alert), self._headers))

    def _caveats(self, engine: Engine) -> list[str]:
        if self._loss is None:
            return []
        assert self._loss.since is not None
        if missing := unconfirmed(engine.state, self._loss.since):
            return [f"the state may not be the real grid's, because {self._loss} (not sent again since: {missing})"]
        logs.info("the grid's state is whole again", grid=self._command.grid)
        self._loss = None
        return []

    def _assess(self, engine: Engine) -> Verdict:
        if self._failures >= GIVE_UP_AT:
            return engine.give_up(f"the worker {self._command.cause} on this event, in {self._failures} attempts")
        if self._has_suspect:
            return engine.give_up("the whole service died several times while this event was waiting")
        try:
            return engine.judge()
        except Exception as error:
            logs.error("an assessment failed", error, grid=self._command.grid)
            verdict = engine.give_up(f"the assessment failed with {type(error).__name__}")
            # The solvers' own state may have caused the failure, so only the grid's values are kept.
            self._engine = self._new_engine(True)
            self._engine.state.restore(engine.state.export())
            return verdict


def _without_warm_start(arrays: dict[str, Any]) -> dict[str, Any]:
    return {name: values for name, values in arrays.items() if not name.startswith("warm.")}
