"""Collect a run's verdicts, and work out what the report's template lays out."""

import math
from array import array
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple, get_args

import numpy as np
from markupsafe import Markup

from gridverdict.models.contract.verdict import Outcome, Path, Security, Verdict
from gridverdict.stream.messages.times import parse_time
from gridverdict.stream.messages.wording import condition, count, megawatts
from gridverdict.stream.output.picture.drawing import draw
from gridverdict.stream.output.report.chart import Chart, Floats
from gridverdict.stream.output.report.episodes import Episode, Sketching
from gridverdict.stream.output.status.view import study_in_brief
from gridverdict.stream.output.templates import render

_OUTCOMES = get_args(Outcome)
_CONDITIONS = (*_OUTCOMES, "violated", "unsolved")  # the last two are feasible, but not as operated
_PATHS = get_args(Path)
_EPISODES_SHOWN = 200  # keeps the page of a long run small
_LINES_OPEN = 3  # the further lines of an episode's lists are folded away


class _Series(NamedTuple):
    time: Floats
    condition: Floats  # a place in _CONDITIONS
    path: Floats  # a place in _PATHS
    load_mw: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    elapsed_ms: Floats
    violated: Floats  # 1 or 0 as operated, whatever the verdict
    redispatch_mw: Floats
    worst_loading: Floats
    stale: Floats
    never_read: Floats
    ignored: Floats


class _Section(NamedTuple):
    title: str
    unit: str
    svg: Markup
    legend: dict[str, str]


class Report:
    """Collects the verdicts of a run, and writes them as one HTML page."""

    def __init__(self, case_name: str) -> None:
        self._case_name = self._grid_name = case_name
        self._norm = self._policy = ""
        self._figures = array("d")  # a few numbers for each verdict, so that a long run stays small
        self._episodes: list[Episode] = []  # the worst so far, and the latest
        self._episode_count = 0
        self._study: Security | None = None
        self._caveats: dict[str, None] = {}  # in order, and each once

    def add(self, verdict: Verdict, sketching: Sketching | None = None) -> None:
        """`sketching` is called later, and only if this verdict turns out to be the worst of its episode."""
        time = parse_time(verdict.time or 0).timestamp()
        slack = verdict.slack
        self._grid_name = verdict.grid
        self._norm = slack.norm
        self._policy = f"policy {slack.policy}" if isinstance(slack.policy, str) else "policy from a file"
        self._figures.extend([math.nan if figure is None else figure for figure in (time, *_figures_of(verdict))])
        self._caveats |= dict.fromkeys(verdict.caveats)
        if verdict.security and (self._study is None or _severity(verdict.security) > _severity(self._study)):
            self._study = study_in_brief(verdict.security)
            self._study.time = verdict.time
        ongoing = bool(self._episodes) and not self._episodes[-1].cleared
        troubled = condition(verdict) != "feasible"
        if troubled and not ongoing:
            kept = self._worst_episodes() if len(self._episodes) >= 2 * _EPISODES_SHOWN else self._episodes
            self._episodes = [*kept, Episode(time, time)]
            self._episode_count += 1
        if troubled or ongoing:
            self._episodes[-1].add(verdict, time, sketching)

    def html(self) -> str:
        table = np.array(self._figures).reshape(-1, len(_Series._fields))
        series = _Series(*table[np.argsort(table[:, 0], kind="stable")].T)
        facts = [f"Case {self._case_name}"]
        if not len(table):
            return str(render("report.html", grid=self._grid_name, facts=facts, charts=[]))
        facts += [f"{_when(series.time[0])} to {_when(series.time[-1])} UTC", self._policy, f"{self._norm} norm"]
        episodes = self._worst_episodes()
        for episode in episodes:
            episode.settle()
        page = render(
            "report.html",
            grid=self._grid_name,
            facts=facts,
            tiles=list(_tiles(series, self._episode_count)),
            doubts=[*self._caveats, *_about_readings(series)],
            charts=list(self._charts(series)),
            study=self._study,
            episodes=sorted(episodes, key=lambda each: each.start),
            worst_episode=episodes[0] if episodes else None,
            episode_count=self._episode_count,
            lines_open=_LINES_OPEN,
            when=_when,
            draw=draw,
        )
        return str(page)

    def _worst_episodes(self) -> list[Episode]:
        return sorted(self._episodes, key=lambda each: each.severity, reverse=True)[:_EPISODES_SHOWN]

    def _charts(self, series: _Series) -> Iterator[_Section]:
        present = {name: series.condition == place for place, name in enumerate(_CONDITIONS)}
        present = {name: where for name, where in present.items() if name in _OUTCOMES or where.any()}

        def chart(scale: Floats, height: int, **axis: bool) -> Chart:
            made = Chart(series.time, scale, height, **axis)
            for name, where in list(present.items())[1:]:
                made.shade(where, name)
            return made

        def single(values: Floats, **axis: bool) -> Chart:
            made = chart(values, 130, **axis)
            made.line(values, "cost")
            return made

        load = chart(series.load_mw, 230)
        for name, where in present.items():
            load.line(series.load_mw, name, where)
        keys = {name: name if name in _OUTCOMES else f"feasible, but {name} as operated" for name in present}
        yield _section("Load", "MW", load, keys)

        if np.isfinite(series.redispatch_mw).any():
            yield _section("Redispatch", "MW, up and down together", single(series.redispatch_mw, from_zero=True))

        slack = chart(np.concatenate([series.lower, series.upper]), 140, from_zero=True)
        slack.line(series.upper, "upper", series.upper > 0)
        slack.line(series.lower, "lower", series.lower > 0)
        keys = {"upper": "upper bound: the suggestion", "lower": "lower bound: proved"}
        yield _section("Slack", f"how far limits must give, per unit in the {self._norm} norm", slack, keys)

        if np.isfinite(series.worst_loading).any():
            yield _section("Worst loading after an outage", "% of emergency rating", single(100 * series.worst_loading))
        yield _section("Cost", "per hour, with the actions taken", single(series.cost))

        latency = chart(series.elapsed_ms, 140, log=True)
        keys = {}
        for place, path in enumerate(_PATHS):
            if len(times := series.elapsed_ms[series.path == place]):
                latency.dots(series.elapsed_ms, path, series.path == place)
                keys[path] = f"{path}: {count(len(times), 'event')}, median {np.median(times):,.1f} ms"
        yield _section("Latency", "ms, by path", latency, keys)


def _figures_of(verdict: Verdict) -> tuple[float | None, ...]:
    """The fields of `_Series` after the time."""
    readings = verdict.readings
    return (
        _CONDITIONS.index(condition(verdict)),
        _PATHS.index(verdict.path),
        verdict.load_mw,
        verdict.cost,
        verdict.slack.lower,
        verdict.slack.upper,
        verdict.elapsed_ms,
        verdict.operated.status == "violated" if verdict.operated else None,
        verdict.redispatch.total_mw if verdict.redispatch else None,
        verdict.security.worst_loading if verdict.security else None,
        *((readings.stale, readings.never_read, readings.ignored) if readings else (0, 0, 0)),
    )


def _severity(study: Security) -> tuple[float, float]:
    return study.violated + study.unsolved, study.worst_loading or 0.0


def _tiles(series: _Series, episodes: int) -> Iterator[tuple[str, str, str]]:
    outcome = np.where(series.condition < len(_OUTCOMES), series.condition, _OUTCOMES.index("feasible"))
    yield "", f"{len(series.time):,}", "verdict" if len(series.time) == 1 else "verdicts"
    for place, name in enumerate(_OUTCOMES):
        yield name, f"{np.sum(outcome == place):,}", name
    if np.isfinite(series.violated).any():
        yield "violated", f"{np.sum(series.violated == 1):,}", "violated as operated"
    yield "", f"{episodes:,}", "episode" if episodes == 1 else "episodes"
    peak = series.load_mw.max()
    yield "", megawatts(peak, 0 if peak >= 100 else 1), "MW at the peak"
    yield "", f"{math.floor(1000 * np.mean(series.path == _PATHS.index('fast'))) / 10:g}%", "on the fast path"


def _about_readings(series: _Series) -> Iterator[str]:
    if stale := int(np.count_nonzero(series.stale)):
        yield f"{count(stale, 'verdict')} rested on stale readings, at up to {count(int(series.stale.max()), 'bus')}"
    if never_read := int(series.never_read.min()):
        yield f"{count(never_read, 'load bus')} had no reading, and kept the case file's value"
    if ignored := int(series.ignored.sum()):
        yield f"{count(ignored, 'value')} lost to a reading with a later time"


def _section(title: str, unit: str, chart: Chart, legend: dict[str, str] | None = None) -> _Section:
    """A chart holds only figures and our own words, so it needs no escaping."""
    return _Section(title, unit, Markup(chart.svg(f"{title} over time")), legend or {})


def _when(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(" ", "seconds")[:19].removesuffix(":00")
