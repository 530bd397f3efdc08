"""Which task an event belongs to.

A grid's home partition is the one that its last answered event came on. The replica that is assigned that partition
owns the grid, and starts its task from the grid's latest snapshot.
"""

import time
from collections import defaultdict
from collections.abc import Collection, Iterable

from aiokafka import ConsumerRecord
from msgspec.structs import replace

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.stream.messages import logs
from gridverdict.stream.messages.events import decode_event, peek
from gridverdict.stream.messages.faults import printable
from gridverdict.stream.runtime.alerts import ALERT_RAISED
from gridverdict.stream.service.replica import Replica
from gridverdict.stream.service.state.changelog import Snapshots
from gridverdict.stream.service.state.snapshot import Snapshot, only
from gridverdict.stream.service.task import Task
from gridverdict.stream.service.workers.handoff import Record

Refusal = tuple[Record, RejectedEvent]


class Router:
    """Sorts fetched events into one task for each grid, and passes them to the workers or rejects them."""

    def __init__(self, replica: Replica, saved: Snapshots, elsewhere: Collection[int]) -> None:
        """`elsewhere` are the partitions of other replicas."""
        self.tasks: dict[str, Task] = {}
        self._cases = replica.cases
        self._pool = replica.pool
        self._metrics = replica.metrics
        self._saved = saved
        self._elsewhere = elsewhere
        self._split: set[str] = set()

    def resume(self, partitions: Collection[int]) -> None:
        """Open the tasks of the grids whose home partition is among these, so that their gauges carry on."""
        self._metrics.forget_grids()
        for grid, snapshot in self._saved.latest.items():
            if snapshot.home in partitions:
                self._open(grid, snapshot.home)

    def close(self) -> None:
        for task in self.tasks.values():
            self._pool.close(task.grid, task.job)
        self.tasks = {}

    def sort(self, partition: int, fetched: Iterable[ConsumerRecord]) -> tuple[dict[str, list[Record]], list[Refusal]]:
        """One partition's events by grid, and those to reject. Events that a snapshot holds are left out."""
        by_grid: dict[str | None, list[Record]] = defaultdict(list)
        for each in fetched:
            record = Record(partition, each.offset, each.timestamp or 0, each.key, each.value)
            by_grid[peek(each.value, each.key)[0]].append(record)
        accepted = {}
        refused = []
        for grid, records in by_grid.items():
            if grid is None or grid not in self._cases:
                refused += [(record, self._why_unroutable(grid, record)) for record in records]
                continue
            saved = self._saved.latest.get(grid)
            if saved is None or saved.home not in self._elsewhere:
                task = self.tasks.get(grid) or self._open(grid, partition)
                if records := _unanswered(grid, task.snapshot, records):
                    accepted[grid] = records
            elif records := _unanswered(grid, saved, records):
                self._report_split(grid, {partition, saved.home})
                detail = (
                    f"grid: '{grid}' came on partition {partition}, but its state is with partition {saved.home}, "
                    "on another replica; give all its events one key and one partitioner"
                )
                refused += [(record, RejectedEvent("split_grid", detail)) for record in records]
        return accepted, sorted(refused, key=lambda refusal: refusal[0].offset)

    def dispatch(self, grid: str, records: list[Record]) -> None:
        task = self.tasks[grid]
        previous = task.in_flight[-1].partition if task.in_flight else task.snapshot.home
        if records[0].partition != previous:
            self._report_split(grid, {previous, records[0].partition})
        task.add(records)
        self._pool.feed(grid, task.job, records)
        self._metrics.last_event[grid] = time.time()

    def unsaved(self) -> dict[str, Snapshot]:
        """The snapshots that the state topic lacks."""
        for grid, task in self.tasks.items():
            saved = self._saved.latest.get(grid)
            ours = task.snapshot
            if saved and saved.home not in self._elsewhere and saved.case == ours.case and saved.born < ours.born:
                # A former owner's first snapshot landed after we had begun without one. Ours must follow on from it.
                task.snapshot = replace(ours, born=saved.born, events=saved.events + ours.events)
        return {grid: task.snapshot for grid, task in self.tasks.items() if self._saved.lacks(grid, task.snapshot)}

    def _open(self, grid: str, home: int) -> Task:
        fresh = Snapshot(case=self._cases[grid].fingerprint, born=time.time_ns(), home=home)
        snapshot = self._saved.latest.get(grid)
        if snapshot is None:
            logs.info("no snapshot: starting from the case's own values", grid=grid)
            snapshot = fresh
        elif snapshot.case != fresh.case:
            logs.warning(
                "the snapshot is for a different case: starting from the case's own values",
                grid=grid,
                snapshot_case=snapshot.case,
                served_case=fresh.case,
            )
            self._metrics.snapshots_discarded.labels(grid, "different_case").inc()
            # Keep the positions, as those events were answered, and a raised alert, which must still be cleared.
            snapshot = replace(fresh, positions=snapshot.positions, arrays=only(snapshot.arrays, ALERT_RAISED))
        else:
            offsets = {partition: position.offset for partition, position in snapshot.positions.items()}
            logs.info("restored a grid", grid=grid, offsets=offsets)
            if snapshot.status:
                self._metrics.status[grid] = snapshot.status
                self._metrics.last_event[grid] = snapshot.status.judged_at
        self.tasks[grid] = Task(grid, self._pool.open(grid, snapshot.arrays), snapshot)
        return self.tasks[grid]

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
