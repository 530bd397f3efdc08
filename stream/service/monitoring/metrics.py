"""Prometheus metrics. Gauges are worked out at each scrape, so an event costs only a counter and a histogram."""

import functools
import itertools
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

import msgspec
from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from gridverdict.models.contract.verdict import Outcome, Path, Security
from gridverdict.stream.messages.faults import REASONS
from gridverdict.stream.service.monitoring.gauges import GAUGES, Sample, as_label, study_samples, verdict_samples
from gridverdict.stream.service.state.status import Status, Tally
from gridverdict.stream.service.workers import handoff

# The histogram's buckets reach from the fast path on a small grid to the default time limit of an event.
_SECONDS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


class Latest(NamedTuple):
    """A grid's latest verdict and its state, as the worker encoded them. Only the status page decodes them."""

    verdict: bytes
    arrays: bytes | None
    judged_at: float


@dataclass
class PublishedStudy:
    """A contingency study, which is decoded only if someone looks before the next one comes."""

    message: bytes
    published_at: float

    @functools.cached_property
    def study(self) -> Security:
        return msgspec.json.decode(self.message, type=Security)


class Metrics(Collector):
    """All of a replica's metrics, in their own registry.

    The event loop writes the plain attributes, and the scraping thread reads copies of them.
    """

    def __init__(self, cases: Mapping[str, str]) -> None:
        self._cases = cases
        self.connected = False
        self.failing: str | None = None  # the cause, in a word, while sessions keep failing
        self.undelivered_since: float | None = None  # when the oldest unacknowledged output was sent
        self.status_page = False
        self.studies_enabled = False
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
        self._ignored = self._counter("ignored_values", "Values that lost to a reading with a later time.", grid=grids)
        self._contradictions = self._counter(
            "contradictions", "Verdicts in which a proved bound and a certified point disagreed.", grid=grids
        )
        self._studies = self._counter("studies", "Contingency studies published.", grid=grids)
        self.study_failures = self._counter("study_failures", "Contingency studies that failed.", grid=grids)
        self._failures = self._counter("session_failures", "Sessions with the broker that failed.", cause=())
        self.worker_restarts = self._counter(
            "worker_restarts", "Workers replaced.", cause=("died", "overran", "memory")
        )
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
        self.latest: dict[str, Latest] = {}
        self.studies: dict[str, PublishedStudy] = {}
        self.state_lost: dict[str, str] = {}  # the cause, in a word
        self.alert_raised: dict[str, bool] = {}
        self.elsewhere: set[str] = set()  # the grids that another replica is known to have
        self.last_event: dict[str, float] = {}
        self.last_split: dict[str, float] = {}
        self.queued: dict[str, int] = {}
        self.lag: dict[int, int] = {}

    def forget_grid(self, grid: str) -> None:
        for gauges in (self.status, self.latest, self.studies, self.state_lost, self.alert_raised, self.last_event):
            gauges.pop(grid, None)

    def count(self, grid: str, reply: handoff.Reply) -> None:
        for tally in itertools.starmap(Tally, reply.verdicts):
            self._verdicts_of(grid, tally.outcome, tally.path).inc()
            self._seconds[grid, tally.path].observe(tally.seconds)
            if tally.ignored:
                self._ignored.labels(grid).inc(tally.ignored)
            if tally.contradiction:
                self._contradictions.labels(grid).inc()
        for reason in reply.rejections:
            self.rejected.labels(reason).inc()
        if reply.covered:
            self._skipped.labels(grid).inc(reply.covered)
        if reply.discarded_state:
            self.snapshots_discarded.labels(grid, reply.discarded_state).inc()
        if reply.status:
            self.status[grid] = reply.status
        if reply.status and self.status_page:
            verdict = next(message[1] for message in reversed(reply.messages) if message[0] == "verdicts")
            self.latest[grid] = Latest(verdict, reply.arrays, reply.status.judged_at)

    def studied(self, grid: str, message: bytes) -> None:
        """Note a contingency study, given as the JSON that was published."""
        self.studies[grid] = PublishedStudy(message, time.time())
        self._studies.labels(grid).inc()

    def failed(self, cause: str) -> None:
        self.failing = cause
        self._failures.labels(cause).inc()

    def collect(self) -> Iterable[GaugeMetricFamily]:
        families = {
            name: GaugeMetricFamily(f"gridverdict_{name}", text, labels=labels.split())
            for name, (labels, text) in GAUGES.items()
        }
        for name, labels, value in self._samples():
            if value is not None:
                families[name].add_metric([str(label) for label in labels], float(value))
        return families.values()

    def _samples(self) -> Iterator[Sample]:
        since = self.undelivered_since
        yield "broker_connected", (), self.connected
        yield "undelivered_seconds", (), 0.0 if since is None else max(time.time() - since, 0.0)
        yield "status_page_enabled", (), self.status_page
        yield "studies_enabled", (), self.studies_enabled
        if cause := self.failing:
            yield "failing", (cause,), 1
        yield from (("grid_info", labels, 1) for labels in self._cases.items())
        yield from (("state_lost", labels, 1) for labels in self.state_lost.copy().items())
        plain: dict[str, dict[Any, Any]] = {
            "last_event_timestamp_seconds": self.last_event,
            "last_split_timestamp_seconds": self.last_split,
            "alert_raised": self.alert_raised,
            "queued_events": self.queued,
            "consumer_lag": self.lag,
        }
        for name, values in plain.items():
            yield from ((name, (label,), value) for label, value in values.copy().items())
        for grid, status in self.status.copy().items():
            yield from _of_grid(grid, verdict_samples(status))
        for grid, published in self.studies.copy().items():
            yield from _of_grid(grid, study_samples(published.study, published.published_at))

    def _counter(self, name: str, text: str, **labels: Iterable[str]) -> Counter:
        """Each series starts at 0, or `increase` would miss its first event."""
        counter = Counter(f"gridverdict_{name}", text, list(labels), registry=self.registry)
        for values in itertools.product(*labels.values()) if labels else ():
            counter.labels(*values)
        return counter


def _of_grid(grid: str, samples: Iterable[Sample]) -> Iterator[Sample]:
    return ((name, (grid, *map(as_label, labels)), value) for name, labels, value in samples)
