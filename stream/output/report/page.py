"""Collect a run's verdicts, and lay them out. All text from outside goes through `escape`."""

import math
from array import array
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from html import escape
from importlib.resources import files
from string import Template
from typing import NamedTuple, get_args

import numpy as np

from gridverdict.models.contract.verdict import Outcome, Path, Verdict
from gridverdict.stream.messages.times import parse_time
from gridverdict.stream.messages.wording import count, describe_action
from gridverdict.stream.output.report.chart import Chart, Floats
from gridverdict.stream.output.report.episodes import Episode

_OUTCOMES = get_args(Outcome)
_PATHS = get_args(Path)
_EPISODES_SHOWN = 200  # keeps the page of a long run small
_ACTIONS_OPEN = 3  # an episode's further actions are folded away


class _Series(NamedTuple):
    time: Floats
    outcome: Floats  # a place in _OUTCOMES
    path: Floats  # a place in _PATHS
    load_mw: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    elapsed_ms: Floats


class Report:
    """Collects the verdicts of a run, and writes them as one HTML page."""

    def __init__(self, case_name: str) -> None:
        self._case_name = self._grid_name = case_name
        self._norm = self._policy = ""
        self._figures = array("d")  # a few numbers for each verdict, so that a long run stays small
        self._episodes: list[Episode] = []

    def add(self, verdict: Verdict) -> None:
        time = parse_time(verdict.time or 0).timestamp()
        slack = verdict.slack
        self._grid_name = verdict.grid
        self._norm = slack.norm
        self._policy = f"policy {slack.policy}" if isinstance(slack.policy, str) else "policy from a file"
        places = _OUTCOMES.index(verdict.verdict), _PATHS.index(verdict.path)
        figures = (time, *places, verdict.load_mw, verdict.cost, slack.lower, slack.upper, verdict.elapsed_ms)
        self._figures.extend([math.nan if figure is None else figure for figure in figures])
        ongoing = bool(self._episodes) and not self._episodes[-1].cleared
        if verdict.verdict != "feasible" and not ongoing:
            self._episodes.append(Episode(time, time))
        if verdict.verdict != "feasible" or ongoing:
            self._episodes[-1].add(verdict, time)

    def html(self) -> str:
        table = np.array(self._figures).reshape(-1, len(_Series._fields))
        series = _Series(*table[np.argsort(table[:, 0], kind="stable")].T)
        facts = [f"Case {self._case_name}"]
        body = "<p>No event was applied, so there is nothing to show.</p>"
        if len(table):
            facts += [f"{_when(series.time[0])} to {_when(series.time[-1])} UTC", self._policy, f"{self._norm} norm"]
            body = "\n".join([_tiles(series, self._episodes), *self._charts(series), *_episode_table(self._episodes)])
        template = Template(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
        return template.substitute(grid=escape(self._grid_name), facts=escape(" · ".join(facts)), body=body)

    def _charts(self, series: _Series) -> Iterator[str]:
        def chart(scale: Floats, height: int, **axis: bool) -> Chart:
            made = Chart(series.time, scale, height, **axis)
            for place, outcome in list(enumerate(_OUTCOMES))[1:]:
                made.shade(series.outcome == place, outcome)
            return made

        load = chart(series.load_mw, 230)
        for place, outcome in enumerate(_OUTCOMES):
            load.line(series.load_mw, outcome, series.outcome == place)
        yield _section("Load", "MW", load, {outcome: outcome for outcome in _OUTCOMES})

        slack = chart(np.concatenate([series.lower, series.upper]), 140, from_zero=True)
        slack.line(series.upper, "upper", series.upper > 0)
        slack.line(series.lower, "lower", series.lower > 0)
        keys = {"upper": "upper bound: the suggestion", "lower": "lower bound: proved"}
        yield _section("Slack", f"how far limits must give, per unit in the {self._norm} norm", slack, keys)

        cost = chart(series.cost, 130)
        cost.line(series.cost, "cost")
        yield _section("Cost", "per hour, with the actions taken", cost, {})

        latency = chart(series.elapsed_ms, 140, log=True)
        keys = {}
        for place, path in enumerate(_PATHS):
            if len(times := series.elapsed_ms[series.path == place]):
                latency.dots(series.elapsed_ms, path, series.path == place)
                keys[path] = f"{path}: {count(len(times), 'event')}, median {np.median(times):,.1f} ms"
        yield _section("Latency", "ms, by path", latency, keys)


def _tiles(series: _Series, episodes: list[Episode]) -> str:
    tiles = [("", f"{len(series.time):,}", "verdicts")]
    tiles += [(name, f"{np.sum(series.outcome == place):,}", name) for place, name in enumerate(_OUTCOMES)]
    tiles += [
        ("", f"{len(episodes):,}", "episode" if len(episodes) == 1 else "episodes"),
        ("", f"{series.load_mw.max():,.0f}", "MW at the peak"),
        ("", f"{math.floor(1000 * np.mean(series.path == _PATHS.index('fast'))) / 10:g}%", "on the fast path"),
    ]
    cells = (f'<div><strong class="{style}">{figure}</strong>{label}</div>' for style, figure, label in tiles)
    return f'<div class="tiles">{"".join(cells)}</div>'


def _section(title: str, unit: str, chart: Chart, keys: dict[str, str]) -> str:
    legend = "".join(f'<span><i class="{style}"></i>{text}</span>' for style, text in keys.items())
    heading = f'<header><h2>{title} <small>{unit}</small></h2><div class="legend">{legend}</div></header>'
    return f"<section>{heading}{chart.svg(f'{title} over time')}</section>"


def _episode_table(episodes: list[Episode]) -> Iterator[str]:
    yield "<section><header><h2>Episodes <small>runs of verdicts that are not feasible</small></h2></header>"
    if not episodes:
        yield "<p>None: every event was feasible.</p></section>"
        return
    shown = sorted(sorted(episodes, key=lambda each: -each.severity)[:_EPISODES_SHOWN], key=lambda each: each.start)
    if len(shown) < len(episodes):
        yield f"<p>The {len(shown)} worst of {len(episodes):,}.</p>"
    titles = ("From (UTC)", "Lasted", "Events", "Worst at", "Load, MW", "Slack", "What to do at the worst moment")
    yield f"<table><thead>{_row('th', titles)}</thead><tbody>"
    for episode in shown:
        kinds = {"infeasible": episode.proved, "undecided": episode.events - episode.proved}
        upper = "unknown" if episode.upper is None else f"{episode.upper:.3g}"
        same_day = _when(episode.worst_time)[:10] == _when(episode.start)[:10]
        cells = (
            _when(episode.start),
            _duration(episode.end - episode.start) + ("" if episode.cleared else ", not over"),
            "<br>".join(f'<span class="{kind}">{number:,} {kind}</span>' for kind, number in kinds.items() if number),
            _when(episode.worst_time)[11 if same_day else 0 :],
            f"{episode.load_mw:,.1f}",
            f"{episode.lower:.3g} to {upper}",
            escape(episode.summary) + _action_list(episode),
        )
        yield _row("td", cells)
    yield "</tbody></table></section>"


def _action_list(episode: Episode) -> str:
    items = [f"<li>{escape(describe_action(action))}</li>" for action in episode.actions]
    if episode.action_count > len(items):
        items.append(f"<li>and {episode.action_count - len(items):,} more</li>")
    listed = f"<ul>{''.join(items[:_ACTIONS_OPEN])}</ul>" if items else ""
    if len(items) > _ACTIONS_OPEN:
        summary = f"<summary>{episode.action_count - _ACTIONS_OPEN:,} more</summary>"
        listed += f"<details>{summary}<ul>{''.join(items[_ACTIONS_OPEN:])}</ul></details>"
    return listed


def _row(tag: str, cells: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{cell}</{tag}>' for cell in cells)}</tr>"


def _when(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(" ", "seconds")[:19].removesuffix(":00")


def _duration(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{seconds:.0f} s" if seconds < 120 else f"{hours} h {minutes:02} min" if hours else f"{minutes} min"
