"""The service as a whole: workers, the metrics port, and one session after another until it is told to stop."""

import asyncio
import contextlib
import random
import time

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.config.cases import read_cases
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.kafka.cluster import client_options
from gridverdict.stream.kafka.failures import FAILURES, DeliveryError, Failure, diagnose
from gridverdict.stream.kafka.payloads import PayloadReader
from gridverdict.stream.messages import logs
from gridverdict.stream.runtime.preflight import check_fit
from gridverdict.stream.service.monitoring.endpoints import Endpoints
from gridverdict.stream.service.monitoring.metrics import Metrics
from gridverdict.stream.service.monitoring.status_page import StatusPage
from gridverdict.stream.service.replica import Replica
from gridverdict.stream.service.session import Session
from gridverdict.stream.service.workers.pool import Pool, share_out
from gridverdict.stream.service.workers.studies import Studies

FIRST_BACKOFF_SECONDS = 0.25  # short, as most failures are a broker that restarts or a change of leader
MAX_BACKOFF_SECONDS = 10.0  # bounds the delay once the broker is back
MAX_REFUSED_BACKOFF_SECONDS = 30.0  # a broker that answers and refuses needs a person, and each retry repeats answers
CONNECTING = ("no_connection", "authentication")  # failures that are over once a session has joined the group
BACKOFF_JITTER = (0.8, 1.0)  # keeps replicas from reconnecting in step
STALLED_SECONDS = 60.0  # far longer than any healthy step of the event loop, so that a busy machine is not restarted
HEARTBEAT_SECONDS = 1.0  # only needs to be well below STALLED_SECONDS


def _log_case_warning(grid: str, detail: str) -> None:
    logs.warning("the case was not taken as it stands", grid=grid, detail=detail)


class Service:
    """The running service: it owns the workers and the HTTP endpoints, and reconnects to Kafka after a failure.

    Building one checks the settings and opens the metrics port, and raises `InputError` if that fails.
    """

    def __init__(self, settings: Settings) -> None:
        client_options(settings)
        cases = read_cases(settings, _log_case_warning, check_fit)
        metrics = Metrics({grid: case.fingerprint for grid, case in cases.items()})
        studies = Studies(cases, share_out(settings, cases), metrics)
        metrics.studies_enabled = bool(studies)
        pool = Pool(settings, cases, metrics)
        self._replica = Replica(settings, cases, pool, metrics, PayloadReader(settings), studies)
        self._session: Session | None = None
        self._stop = asyncio.Event()
        self._failure: Failure | None = None
        self._heartbeat = time.monotonic()
        page = StatusPage(cases, metrics) if settings.status_page else None
        self.endpoints = Endpoints(settings, metrics.registry, self.why_unhealthy, self.why_unready, page)

    def why_unhealthy(self) -> str | None:
        """A broker that is down is no reason to restart the service, so it does not count here."""
        return "the event loop has stalled" if time.monotonic() - self._heartbeat > STALLED_SECONDS else None

    def why_unready(self) -> str | None:
        session = self._session
        if self._stop.is_set():
            return "stopping"
        metrics = self._replica.metrics
        if session and session.missing_topics:
            return f"a topic is missing: {', '.join(session.missing_topics)}"
        failure = self._failure
        if failure and failure.reason == metrics.failing:  # noqa: SIM102
            if failure.reason not in CONNECTING or not metrics.connected:
                return f"{failure.headline}: {failure.cause}"
        if not metrics.connected:
            return "no connection to the broker: no answer yet"
        if session is None or not session.ready:
            return "joining the consumer group and restoring state"
        return None if self._replica.pool.ready else "a worker is starting"

    async def run(self, stop: asyncio.Event) -> None:
        self._stop = stop
        settings = self._replica.settings
        logs.info("starting up", grids=settings.grids, brokers=settings.bootstrap_servers, metrics=self.endpoints.url)
        with self.endpoints, self._replica.studies:
            background = [asyncio.create_task(self._replica.pool.run()), asyncio.create_task(self._heartbeat_loop())]
            background[0].add_done_callback(lambda _: stop.set())
            try:
                await self._keep_connected()
            finally:
                for task in background:
                    task.cancel()
                await asyncio.wait(background)
            if not background[0].cancelled():
                background[0].result()
        logs.info("stopped")

    async def _keep_connected(self) -> None:
        backoff = FIRST_BACKOFF_SECONDS
        while not self._stop.is_set():
            self._session = session = Session(self._replica)
            try:
                await session.run(self._stop)
            except InputError:
                raise
            except Exception as error:
                failure = self._note_failure(error)
                trace = None if isinstance(error, FAILURES) else error
                if self._stop.is_set():
                    logs.error("the last answers will be repeated at the next start", trace, cause=failure.cause)
                    return
                longest = MAX_BACKOFF_SECONDS if failure.reason in CONNECTING else MAX_REFUSED_BACKOFF_SECONDS
                backoff = FIRST_BACKOFF_SECONDS if session.has_worked else min(2 * backoff, longest)
                logs.error(failure.headline, trace, cause=failure.cause, retry_seconds=backoff)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._stop.wait(), backoff * random.uniform(*BACKOFF_JITTER))

    def _note_failure(self, error: Exception) -> Failure:
        metrics = self._replica.metrics
        failure = self._failure = diagnose(error)
        metrics.failed(failure.reason)
        if failure.reason in CONNECTING:
            metrics.connected = False
        if isinstance(error, DeliveryError):
            metrics.undelivered_since = metrics.undelivered_since or time.time()
        self._replica.refusals.note(error)
        return failure

    async def _heartbeat_loop(self) -> None:
        while True:
            self._heartbeat = time.monotonic()
            await asyncio.sleep(HEARTBEAT_SECONDS)
