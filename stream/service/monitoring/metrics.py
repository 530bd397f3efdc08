"""Prometheus metrics. Gauges are worked out at each scrape, so an event costs only a counter and a histogram."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from gridverdict.models.contract.limits import LimitKind
from gridverdict.models.contract.verdict import Outcome, Path
from gridverdict.stream.messages.faults import REASONS
from gridverdict.stream.service.state.status import Status
from gridverdict.stream.service.workers import handoff

# The histogram's buckets reach from the fast path on a small grid to the default time limit of an event.
_SECONDS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)
_IN_MEGAWATTS = ("p_min", "p_max", "p_load")

_GAUGES = {
    "feasible": ("grid", "1 if the latest verdict is feasible, else 0."),
    "current_verdict": ("grid verdict", "1 for the latest verdict, 0 for the other two."),
    "redispatch_needed": ("grid", "1 if the latest verdict is infeasible, or undecided with actions."),
    "slack": ("grid bound", "Bounds on the smallest relaxation, in the policy's norm."),
    "load_megawatts": ("grid", "Total load at the latest verdict."),
    "cost_per_hour": ("grid", "Cost of the latest operating point, in the case's currency."),
    "headroom_megawatts": ("grid direction", "How far all loads can move together from the latest load."),
    "shadow_price": ("grid limit id", "Cost per hour saved by easing a binding limit one unit. The ten highest."),
    "suggested_megawatts": ("grid limit", "Total size of the suggested changes in MW, by kind."),
    "suggested_actions": ("grid limit", "Number of suggested actions, by kind."),
    "last_verdict_timestamp_seconds": ("grid", "When the latest verdict was made."),
    "last_event_timestamp_seconds": ("grid", "When the latest event for the grid was read from Kafka."),
    "last_split_timestamp_seconds": ("grid", "When the grid's events last arrived on more than one partition."),
    "queued_events": ("grid", "Events that were read and wait for their answer."),
    "consumer_lag": ("partition", "Events that have no answer yet, whether read or not."),
    "broker_connected": ("", "1 while the broker answers, else 0."),
    "grid_info": ("grid case", "Always 1. Each configured grid, with the fingerprint of its case."),
}

Sample = tuple[str, tuple[object, ...], float | None]


class Metrics(Collector):
    """All of a replica's metrics, in their own registry.

    The event loop writes the plain attributes, and the scraping thread reads copies of them.
    """

    def __init__(self, cases: Mapping[str, str]) -> None:
        self._cases = cases
        self.connected = False
        self.forget_grids()
        disable_created_metrics()
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)

        grids = list(cases)
        paths = get_args(Path)
        self._verdicts = self._counter("verdicts", "Verdicts made.", grid=grids, verdict=get_args(Outcome), path=paths)
        self.rejected = self._counter("rejected_events", "Events that were not applied.", reason=list(REASONS))
        self._skipped = self._counter("skipped_events", "Events that a later event's verdict covers.", grid=grids)
        self.worker_restarts = self._counter("worker_restarts", "Workers replaced.", cause=("died", "overran"))
        self.assignments = self._counter("assignments", "Times the group has assigned partitions to this replica.")
        self.snapshots_discarded = self._counter(
            "snapshots_discarded", "Snapshots that were not used.", grid=grids, reason=("different_case", "unreadable")
        )
        seconds = Histogram(
            "gridverdict_assessment_seconds",
            "Time from an event's bytes to its verdict, without waiting.",
            ("grid", "path"),
            buckets=_SECONDS,
            registry=self.registry,
        )
        self._seconds = {labels: seconds.labels(*labels) for labels in itertools.product(grids, paths)}
        self._verdicts_of = functools.cache(self._verdicts.labels)

    def forget_grids(self) -> None:
        """A grid that has moved to another replica must not go on alerting from here."""
        self.status: dict[str, Status] = {}
        self.last_event: dict[str, float] = {}
        self.last_split: dict[str, float] = {}
        self.queued: dict[str, int] = {}
        self.lag: dict[int, int] = {}

    def count(self, grid: str, reply: handoff.Reply) -> None:
        for outcome, path, seconds in reply.verdicts:
            self._verdicts_of(grid, outcome, path).inc()
            self._seconds[grid, path].observe(seconds)
        for reason in reply.rejections:
            self.rejected.labels(reason).inc()
        if skipped := reply.count - len(reply.verdicts) - len(reply.rejections):
            self._skipped.labels(grid).inc(skipped)
        if reply.discarded_state:
            self.snapshots_discarded.labels(grid, "unreadable").inc()
        if reply.status:
            self.status[grid] = reply.status

    def collect(self) -> Iterable[GaugeMetricFamily]:
        families = {
            name: GaugeMetricFamily(f"gridverdict_{name}", text, labels=labels.split())
            for name, (labels, text) in _GAUGES.items()
        }
        for name, labels, value in self._samples():
            if value is not None:
                families[name].add_metric([str(label) for label in labels], float(value))
        return families.values()

    def _samples(self) -> Iterator[Sample]:
        yield "broker_connected", (), self.connected
        for labels in self._cases.items():
            yield "grid_info", labels, 1
        plain: dict[str, dict[Any, Any]] = {
            "last_event_timestamp_seconds": self.last_event,
            "last_split_timestamp_seconds": self.last_split,
            "queued_events": self.queued,
            "consumer_lag": self.lag,
        }
        for name, values in plain.items():
            yield from ((name, (label,), value) for label, value in values.copy().items())
        for grid, status in self.status.copy().items():
            yield from ((name, (grid, *labels), value) for name, labels, value in _samples_of(status))

    def _counter(self, name: str, text: str, **labels: Iterable[str]) -> Counter:
        """Each series starts at 0, or `increase` would miss its first event."""
        counter = Counter(f"gridverdict_{name}", text, list(labels), registry=self.registry)
        for values in itertools.product(*labels.values()) if labels else ():
            counter.labels(*values)
        return counter


def _samples_of(status: Status) -> Iterator[Sample]:
    yield "feasible", (), status.verdict == "feasible"
    yield "redispatch_needed", (), status.needs_redispatch
    yield "slack", ("lower",), status.slack_lower
    yield "slack", ("upper",), status.slack_upper
    yield "load_megawatts", (), status.load_mw
    yield "cost_per_hour", (), status.cost
    yield "last_verdict_timestamp_seconds", (), status.judged_at
    for outcome in get_args(Outcome):
        yield "current_verdict", (outcome,), status.verdict == outcome
    if headroom := status.headroom:
        # The certified ends are fixed totals, and the load has moved since they were found.
        drift = status.load_mw - headroom.load_mw
        yield "headroom_megawatts", ("up",), max(headroom.up_mw - drift, 0.0)
        yield "headroom_megawatts", ("down",), max(headroom.down_mw + drift, 0.0)
    for limit in status.binding:
        yield "shadow_price", (limit.limit, limit.id), limit.shadow_price
    for kind in _IN_MEGAWATTS:
        yield "suggested_megawatts", (kind,), status.suggested_mw.get(kind, 0.0)
    for kind in get_args(LimitKind):
        yield "suggested_actions", (kind,), status.actions.get(kind, 0)
