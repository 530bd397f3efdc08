"""/grids and /grids/NAME. All the work is done when someone asks, on the HTTP server's threads."""

import pickle
import threading
import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from urllib.parse import parse_qs

import msgspec

from gridverdict.models.contract.verdict import Operated, Redispatch, Verdict
from gridverdict.stream.config.cases import Case
from gridverdict.stream.messages import logs
from gridverdict.stream.messages.times import parse_time
from gridverdict.stream.messages.wording import count, duration
from gridverdict.stream.output.status import pages
from gridverdict.stream.output.status.view import GridView, Overview, StartUpView, operated_in_brief, study_in_brief
from gridverdict.stream.runtime.engine import Engine
from gridverdict.stream.runtime.sketches import Sketcher
from gridverdict.stream.service.monitoring.metrics import Latest, Metrics
from gridverdict.stream.service.state.snapshot import unpack
from gridverdict.stream.service.state.status import Status

OLD_SECONDS = 20 * 60  # as in the alert rules and the dashboard
BACKLOG_EVENTS = 100  # as in the alert on lag. Fewer come and go in a burst.
REDRAW_SECONDS = 1.0  # bounds the cost of the page, however many people watch a busy grid


class Answer(NamedTuple):
    """An HTTP response."""

    status: str
    kind: str
    body: bytes


class _Shown(Verdict, kw_only=True):
    """A verdict whose proof, which may be megabytes long, is passed over."""

    proof: msgspec.Raw = msgspec.Raw()  # type: ignore[assignment]


class _Moment:
    """One verdict of a grid, decoded once and drawn at most once."""

    def __init__(self, latest: Latest) -> None:
        self.latest = latest
        self.taken_at = time.monotonic()
        self.verdict = msgspec.json.decode(latest.verdict, type=_Shown)
        self.picture: pages.Picture | None = None


class StatusPage:
    """Answers requests for the status page, from what `Metrics` holds."""

    def __init__(self, cases: Mapping[str, Case], metrics: Metrics) -> None:
        metrics.status_page = True
        self._cases = cases
        self._metrics = metrics
        self._moments: dict[str, _Moment] = {}
        self._grids: dict[str, tuple[Engine, Sketcher]] = {}  # these engines only read states, and never judge
        self._lock = threading.Lock()
        self.headers = [
            ("Content-Security-Policy", pages.security_policy()),
            ("X-Content-Type-Options", "nosniff"),
            ("Cache-Control", "no-store"),
        ]

    def answer(self, path: str, query: str, accept: str, fault: str | None) -> Answer:
        """`fault` is why the service is not ready, if it is not."""
        root = "../" * (path.count("/") - 1)
        path = path.rstrip("/")
        as_json = parse_qs(query).get("format") == ["json"] or ("application/json" in accept and "html" not in accept)
        # Prometheus's templates write a space as a plus, which no grid's name holds.
        name = path.removeprefix("/grids/").replace("+", " ")
        if name.endswith(".json") and name not in self._cases:
            name = name.removesuffix(".json")
            as_json = True
        with self._lock:
            if name == "/grids":
                overview = Overview(grids=[self._view(grid, self._moment(grid), fault) for grid in self._cases])
                return _json(overview) if as_json else _html(pages.overview_page(overview, root))
            if name not in self._cases:
                text = f"there is no such grid; the grids are {', '.join(self._cases)}\n"
                return Answer("404 Not Found", "text/plain; charset=utf-8", text.encode())
            moment = self._moment(name)
            view = self._view(name, moment, fault)
            return _json(view) if as_json else _html(pages.grid_page(view, self._picture(name, moment), root))

    def _moment(self, grid: str) -> _Moment | None:
        latest = self._metrics.latest.get(grid)
        if latest is None:
            return None
        moment = self._moments.get(grid)
        if moment is None or (moment.latest is not latest and time.monotonic() - moment.taken_at > REDRAW_SECONDS):
            moment = self._moments[grid] = _Moment(latest)
        return moment

    def _picture(self, name: str, moment: _Moment | None) -> pages.Picture | None:
        if moment is None or moment.picture:
            return moment.picture if moment else None
        if name not in self._grids:
            grid = pickle.loads(self._cases[name].pickled)
            self._grids[name] = Engine(name, grid, self._cases[name].options), Sketcher(grid)
        engine, sketcher = self._grids[name]
        try:
            engine.restore(unpack(moment.latest.arrays) if moment.latest.arrays else {})
            moment.picture = pages.Picture.of(sketcher.sketch(engine.state.scenario, moment.verdict))
        except Exception as error:  # the words matter more than the picture
            logs.error("a grid could not be drawn", error, grid=name)
        return moment.picture

    def _view(self, grid: str, moment: _Moment | None, fault: str | None) -> GridView:
        now = time.time()
        if moment:
            view = _from_verdict(grid, moment.verdict, now - moment.latest.judged_at)
        elif status := self._metrics.status.get(grid):
            view = _from_status(grid, status, now - status.judged_at)
        else:
            view = GridView(grid=grid, standing="elsewhere" if grid in self._metrics.elsewhere else "waiting")
        if published := self._metrics.studies.get(grid):
            view.security = study_in_brief(published.study)
            view.study_age_seconds = now - published.published_at
        view.warnings = list(self._warnings(view, fault, now))
        if view.verdict and view.warnings:
            view.standing = "doubtful"
        return view

    def _warnings(self, view: GridView, fault: str | None, now: float) -> Iterator[str]:
        if fault:
            yield f"The service is not ready: {fault}."
        if view.grid in self._metrics.state_lost:
            yield "Some of this grid's readings were lost, so the verdict may be for a state that is not the real one."
        if (view.age_seconds or 0) > OLD_SECONDS:
            yield f"This verdict is {duration(view.age_seconds or 0)} old, and may no longer be true."
        elif view.time and (behind := now - parse_time(view.time).timestamp()) > OLD_SECONDS:
            yield f"The latest event's time is {duration(behind)} behind the clock, so this is not the present state."
        if (waiting := self._metrics.queued.get(view.grid, 0)) > BACKLOG_EVENTS:
            yield f"At least {count(waiting, 'later event')} wait for a verdict."


def _from_verdict(grid: str, verdict: Verdict, age: float) -> GridView:
    return GridView(
        grid=grid,
        standing="current",
        age_seconds=max(age, 0.0),
        verdict=verdict.verdict,
        summary=verdict.summary,
        reason=verdict.reason,
        event_id=verdict.event_id,
        time=verdict.time,
        load_mw=verdict.load_mw,
        headroom=verdict.headroom,
        actions=verdict.actions,
        operated=operated_in_brief(verdict.operated) if verdict.operated else None,
        redispatch=verdict.redispatch,
        start_up=StartUpView(verdict.start_up.gens, verdict.start_up.actions) if verdict.start_up else None,
        readings=verdict.readings,
        caveats=verdict.caveats,
    )


def _from_status(grid: str, status: Status, age: float) -> GridView:
    violations = [status.worst_violation] if status.worst_violation else []
    return GridView(
        grid=grid,
        standing="current",
        age_seconds=max(age, 0.0),
        complete=False,
        verdict=status.verdict,
        summary=status.summary,
        time=status.event_time,
        load_mw=status.load_mw,
        headroom=status.headroom,
        actions=[status.first_action] if status.first_action else [],
        operated=Operated(status.operated, violations=violations) if status.operated else None,
        redispatch=None if status.redispatch_mw is None else Redispatch(status.redispatch_mw, None, status.moves, []),
        readings=status.readings,
        caveats=status.caveats,
    )


def _json(value: msgspec.Struct) -> Answer:
    return Answer("200 OK", "application/json", msgspec.json.encode(value))


def _html(page: str) -> Answer:
    return Answer("200 OK", "text/html; charset=utf-8", page.encode())
