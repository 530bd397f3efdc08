"""Which task an event belongs to.

A grid's home partition is the one that its last answered event came on. The replica that is assigned that partition
owns the grid, and starts its task from the grid's latest snapshot. A grid with no home goes to the replica that gets
its next event. Until then, the one with the partition of the grid's name looks after it.
"""

import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

from msgspec.structs import replace

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.stream.kafka.topics import key_hash
from gridverdict.stream.messages import logs
from gridverdict.stream.messages.events import decode_event, peek
from gridverdict.stream.messages.faults import printable
from gridverdict.stream.service.replica import Replica
from gridverdict.stream.service.state.changelog import Snapshots
from gridverdict.stream.service.state.loss import Cause, Loss
from gridverdict.stream.service.state.snapshot import NO_HOME, Snapshot
from gridverdict.stream.service.task import Task
from gridverdict.stream.service.workers.handoff import Record, Start

Refusal = tuple[Record, RejectedEvent]


class Router:
    """Sorts fetched events into one task for each grid, and passes them to the workers or rejects them."""

    def __init__(
        self, replica: Replica, saved: Snapshots, topic: str | None, ours: Collection[int], every: Collection[int]
    ) -> None:
        """`topic` is the id of the loads topic, `every` its partitions, and `ours` those of this replica."""
        self.tasks: dict[str, Task] = {}
        self.source = replica.settings.topic("loads")  # as the position of an event names it
        self._replica = replica
        self._cases = replica.cases
        self._metrics = replica.metrics
        self._saved = saved
        self._topic = topic
        self._ours = ours
        self._elsewhere = set(every) - set(ours)
        self._count = len(every)
        self._renewed = False
        self._careful = False
        self._split: set[str] = set()

    def snapshots(self) -> dict[str, Snapshot]:
        """The latest saved ones, with offsets that count in today's loads topic."""
        return {grid: snapshot.for_topic(self._topic) for grid, snapshot in self._saved.latest.items()}

    def resume(self, losses: Mapping[str, Cause], careful: bool = False) -> None:
        """Open the tasks of our grids, so that their gauges carry on, and of those that have lost readings."""
        self._metrics.forget_grids()
        self._careful = careful
        snapshots = self.snapshots()
        self._renewed = any(snapshot.renewed for snapshot in snapshots.values())
        if self._renewed and self._topic:
            self.source += f"@{self._topic}"
        for grid in self._cases:
            snapshot = snapshots.get(grid)
            cause = "unreadable" if grid in self._saved.unreadable else losses.get(grid)
            if grid in losses or ((snapshot or cause) and self._keeper_of(grid, snapshot) in self._ours):
                self._open(grid, cause)

    def close(self) -> None:
        for grid in list(self.tasks):
            self._close(grid)

    def sort(self, partition: int, fetched: Iterable[Record]) -> tuple[dict[str, list[Record]], list[Refusal]]:
        """One partition's events by grid, and those to reject. Events that a snapshot holds are left out."""
        by_grid: dict[str | None, list[Record]] = defaultdict(list)
        for record in fetched:
            by_grid[peek(record.payload, record.key)[0]].append(record)
        accepted = {}
        refused = []
        for grid, records in by_grid.items():
            if grid is None or grid not in self._cases:
                refused += [(record, self._why_unroutable(grid, record)) for record in records]
                continue
            saved = self._latest(grid)
            if saved is None or saved.home not in self._elsewhere:
                if records := self._without_copies_of_commands(grid, saved, records):
                    self._drop_if_overtaken(grid)
                    task = self.tasks.get(grid) or self._open(grid, self._unreadable(grid))
                    if records := _unanswered(grid, task.snapshot, records):
                        accepted[grid] = records
            elif records := [record for record in _unanswered(grid, saved, records) if not record.command]:
                self._report_split(grid, {partition, saved.home})
                detail = (
                    f"grid: '{grid}' came on partition {partition}, but its state is with partition {saved.home}, "
                    "on another replica; give all its events one key and one partitioner"
                )
                refused += [(record, RejectedEvent("split_grid", detail)) for record in records]
        return accepted, refused

    def dispatch(self, grid: str, records: list[Record]) -> None:
        task = self.tasks[grid]
        if not all(record.command for record in records):
            if task.partition not in (records[0].partition, NO_HOME):
                self._report_split(grid, {task.partition, records[0].partition})
            task.partition = records[0].partition
            self._metrics.last_event[grid] = time.time()
        task.add(records)
        self._replica.pool.feed(grid, task.job, records)

    def close_window(self, task: Task) -> None:
        """Have the worker judge the events that it holds, or will hold, without waiting for a later one."""
        last = task.in_flight[-1]
        self.dispatch(task.grid, [Record(last.partition, last.offset, 0, None, None, command="close_window")])

    def finish_topic(self) -> None:
        """Note that the loads topic was read to its end before it was deleted."""
        for task in self.tasks.values():
            if not task.in_flight:
                task.snapshot = replace(task.snapshot, finished=True, events=task.snapshot.events + 1)

    def unsaved(self) -> dict[str, Snapshot]:
        """The snapshots that the state topic lacks."""
        for grid in list(self.tasks):
            self._drop_if_overtaken(grid)
        for grid, task in self.tasks.items():
            saved = self._latest(grid)
            ours = task.snapshot
            if saved and saved.home not in self._elsewhere and saved.born < ours.born:
                # A former owner's first snapshot landed after we had begun without one. Ours must follow on from it.
                task.snapshot = replace(ours, born=saved.born, events=saved.events + ours.events)
        return {grid: task.snapshot for grid, task in self.tasks.items() if self._saved.lacks(grid, task.snapshot)}

    def saved_offsets(self, partition: int) -> dict[str, int]:
        """The grids whose snapshots may rest on this partition, and how far."""
        snapshots = self.snapshots().items()
        return {grid: each.offset_on(partition) for grid, each in snapshots if each.home in (partition, NO_HOME)}

    def grids_elsewhere(self) -> set[str]:
        return {grid for grid, snapshot in self.snapshots().items() if snapshot.home in self._elsewhere}

    def show(self, task: Task) -> None:
        """Set the gauges that say how the grid's state and alert stand."""
        self._metrics.alert_raised[task.grid] = task.snapshot.alert_raised
        if loss := task.snapshot.loss:
            self._metrics.state_lost[task.grid] = loss.cause
        else:
            self._metrics.state_lost.pop(task.grid, None)

    def _latest(self, grid: str) -> Snapshot | None:
        snapshot = self._saved.latest.get(grid)
        return snapshot and snapshot.for_topic(self._topic)

    def _unreadable(self, grid: str) -> Cause | None:
        return "unreadable" if grid in self._saved.unreadable else None

    def _keeper_of(self, grid: str, snapshot: Snapshot | None) -> int:
        return snapshot.home if snapshot and snapshot.home != NO_HOME else key_hash(grid) % self._count

    def _without_copies_of_commands(self, grid: str, saved: Snapshot | None, records: list[Record]) -> list[Record]:
        """A command is sent to every partition, and counts only on the one where it is in order with the events."""
        task = self.tasks.get(grid)
        keeper = task.partition if task and not task.is_homeless else self._keeper_of(grid, saved)
        if records[0].partition == keeper:
            return records
        first_event = next((at for at, record in enumerate(records) if not record.command), len(records))
        return records[first_event:]

    def _drop_if_overtaken(self, grid: str) -> None:
        """Two replicas may look after a grid with no home. The one that has not heard from it gives way."""
        task = self.tasks.get(grid)
        if task and task.is_homeless and not task.in_flight and (saved := self._latest(grid)):  # noqa: SIM102
            if saved.home != NO_HOME or task.snapshot.is_behind(saved):
                self._close(grid)
                self._metrics.forget_grid(grid)

    def _open(self, grid: str, cause: Cause | None) -> Task:
        case = self._cases[grid].fingerprint
        snapshot = self._latest(grid)
        if snapshot is None:
            logs.info("no snapshot: starting from the case's own values", grid=grid)
            snapshot = Snapshot(case=case, born=time.time_ns(), home=NO_HOME)
        else:
            offsets = {partition: position.offset for partition, position in snapshot.positions.items()}
            logs.info("restored a grid", grid=grid, offsets=offsets)
        if snapshot.case != case:
            logs.info("the snapshot is for a different case: carrying its readings over", grid=grid)
        if cause:
            snapshot = replace(snapshot, loss=Loss(cause), events=snapshot.events + 1)
        if snapshot.loss:
            logs.error("the grid's state is not whole", grid=grid, cause=str(snapshot.loss))
        if snapshot.status:
            self._metrics.status[grid] = snapshot.status
            self._metrics.last_event[grid] = snapshot.status.judged_at
        snapshot = replace(snapshot, topic=self._topic, renewed=self._renewed)
        start = Start(snapshot.arrays, snapshot.case != case, snapshot.loss)
        job = self._replica.pool.open(grid, self.source, start, self._careful)
        task = self.tasks[grid] = Task(grid, job, case, snapshot)
        self.show(task)
        return task

    def _close(self, grid: str) -> None:
        self._replica.pool.close(grid, self.tasks.pop(grid).job)

    def _why_unroutable(self, grid: str | None, record: Record) -> RejectedEvent:
        served = printable(", ".join(self._cases), 200)
        if grid is not None:
            return RejectedEvent("unknown_grid", f"grid: '{printable(grid)}' is not served; the grids are {served}")
        try:
            decode_event(record.payload)
        except RejectedEvent as error:
            return error
        except Exception as error:  # raised here, it would end every session at this event and stop all grids
            logs.error("an event could not be read", error, partition=record.partition, offset=record.offset)
            return RejectedEvent("internal_error", f"reading the event failed with {type(error).__name__}")
        return RejectedEvent("unknown_grid", f"grid: neither the event nor its key names one; the grids are {served}")

    def _report_split(self, grid: str, partitions: set[int]) -> None:
        self._metrics.last_split[grid] = time.time()
        if grid not in self._split:
            self._split.add(grid)
            logs.warning(
                "one grid's events arrive on several partitions, so their order is lost",
                grid=grid,
                partitions=sorted(partitions),
                remedy="key each event by its grid, and give librdkafka producers partitioner=murmur2_random",
            )


def _unanswered(grid: str, snapshot: Snapshot, records: list[Record]) -> list[Record]:
    if not snapshot.holds(*records[0][:3]):
        return records
    rest = [record for record in records if not snapshot.holds(*record[:3])]
    logs.info("passing over events that were answered before", grid=grid, count=len(records) - len(rest))
    return rest
