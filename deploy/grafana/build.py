"""The source of dashboards/gridverdict.json. After a change, run: python -m deploy.grafana.build"""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model

from deploy.grafana.operation import contingency_panels, operated_panels, readings_panels
from deploy.grafana.panels import DOUBTED, SOURCE, VERDICTS, bars, chart, figure, verdict_band, verdict_now
from deploy.grafana.queries import GRID, MW, OLD_SECONDS, STATUS_PAGE, age, latest

FILE = Path(__file__).parent / "dashboards" / "gridverdict.json"
WINDOW = "15m"  # holds a few events even of a five-minute feed


def condition_code() -> str:
    """The place of the grid's condition in CONDITIONS, plus DOUBTED if the verdict is not to be relied on."""
    feasible, undecided, infeasible = (latest("current_verdict", f'verdict="{name}"') for name in VERDICTS)
    violated, unsolved = (latest("operated", f'status="{name}"') for name in ("violated", "unsolved"))
    zero = f"0 * {feasible}"
    old = [f"{age(name)} > {OLD_SECONDS}" for name in ("last_verdict_timestamp_seconds", "event_time_seconds")]
    doubted = f"(group by (grid) ({' or '.join(old)} or {latest('state_lost')}) or {zero})"
    operated = f"({feasible} * (3 * {violated} + 4 * {unsolved}) or {zero})"
    return f"{undecided} + 2 * {infeasible} + {operated} + {DOUBTED} * {doubted}"


def verdict_panels() -> Iterator[Any]:
    code = condition_code()
    yield verdict_now(
        "Verdict now",
        "Feasible: a certified operating point meets every limit. Infeasible: it is proved that none does. "
        "Undecided: neither was shown. It is grey once the verdict or its event is 20 minutes old, and while the "
        "grid's state is lost.",
        8,
        code,
    )
    yield figure(
        "Age of the verdict",
        "Time since the latest verdict was made. Orange from 10 minutes and red from 20.",
        "s",
        4,
        f"time() - max(gridverdict_last_verdict_timestamp_seconds{{{GRID}}})",
        "No verdict",
        "text",
        (OLD_SECONDS / 2, "orange"),
        (OLD_SECONDS, "red"),
    ).decimals(0)
    yield figure(
        "Actions suggested",
        "How many limits the latest suggestion moves. To read them: gridverdict watch --topic redispatch",
        "none",
        4,
        f"sum({latest('suggested_actions', by='limit')})",
        "No verdict",
        "text",
        (1, "red"),
    )
    up = latest("headroom_megawatts", 'direction="up"')
    yield figure(
        "Headroom now",
        "How much more the grid can serve, as a share of its load. Orange below 5%, where the alert fires. "
        "There is none unless the verdict is feasible.",
        "percentunit",
        4,
        f"{up} / ({latest('load_megawatts')} > 0)",
        "Not known",
        "text",
        (0, "orange"),
        (0.05, "text"),
    ).decimals(1)
    yield figure(
        "Replicas on Kafka",
        "Replicas that answer Prometheus and reach the broker. At 0, no grid is being assessed.",
        "none",
        4,
        "sum(gridverdict_broker_connected) or vector(0)",
        "0",
        "red",
        (1, "text"),
    )
    yield verdict_band(
        "Verdict over time",
        "The latest verdict at each step. A gap means that no replica had one. "
        "A verdict that came and went between two steps shows only in the panel below.",
        24,
        code,
    )
    yield chart(
        "Verdicts a minute",
        "Every verdict counts here, however briefly it stood.",
        "suffix: /min",
        24,
        {"{{verdict}}": f"60 * sum by (verdict) (rate(gridverdict_verdicts_total{{{GRID}}}[$__rate_interval]))"},
        VERDICTS,
        stacked=True,
    ).height(5)


def load_panels() -> Iterator[Any]:
    up, down = (latest("headroom_megawatts", f'direction="{way}"') for way in ("up", "down"))
    load = latest("load_megawatts")
    yield chart(
        "Load and headroom",
        "Total load, between the most and the least that the grid was shown to serve with all loads moving together. "
        "Each end has a certified point. The ends are absent unless the verdict is feasible.",
        MW,
        16,
        {"can serve up to": f"{load} + {up}", "load": load, "can serve down to": f"{load} - {down}"},
        {"can serve up to": "purple", "load": "blue", "can serve down to": "light-purple"},
    ).decimals(0)
    yield bars(
        "Limits that bind now",
        "Dearest first: the cost per hour saved by easing a limit one MW, MVAr, MVA, degree or per unit of voltage. "
        "The number is the generator's or branch's row, or the bus.",
        "suffix: /h",
        8,
        {"{{limit}} {{id}}": f"sort_desc({latest('shadow_price', by='limit, id')})"},
        "None",
    ).decimals(1)


def suggestion_panels() -> Iterator[Any]:
    yield chart(
        "Bounds on slack",
        "How far the limits must give, weighted and summed as the policy and norm say. The least that would do lies "
        "between the two lines. A lower bound above 0 proves infeasibility.",
        "suffix: pu",
        8,
        {"upper (suggested)": latest("slack", 'bound="upper"'), "lower (proved)": latest("slack", 'bound="lower"')},
        {"upper (suggested)": "orange", "lower (proved)": "red"},
    ).min(0)
    kinds = {"p_min": "run below minimum", "p_max": "run above maximum", "p_load": "shed load"}
    yield chart(
        "MW suggested, by kind",
        "The active power in the latest suggestion, stacked. Changes to voltage, reactive and branch limits are not "
        "in MW: they count under Actions suggested.",
        MW,
        8,
        {words: latest("suggested_megawatts", f'limit="{kind}"') for kind, words in kinds.items()},
        dict(zip(kinds.values(), ("blue", "purple", "dark-red"), strict=True)),
        stacked=True,
    )
    yield chart(
        "Cost",
        "Of generation at the latest operating point, in the case's currency. Unless the verdict is feasible, "
        "that is the point after the suggested actions.",
        "suffix: /h",
        8,
        {"cost": latest("cost_per_hour")},
        {"cost": "blue"},
    ).decimals(0)


def service_panels() -> Iterator[Any]:
    def verdicts(match: str) -> str:
        return f"sum(rate(gridverdict_verdicts_total{{{match}}}[{WINDOW}]))"

    def latency(quantile: float) -> str:
        buckets = f"sum by (le) (rate(gridverdict_assessment_seconds_bucket{{{GRID}}}[{WINDOW}]))"
        return f"histogram_quantile({quantile}, {buckets}) >= 0"  # drops the NaN of a window with no events

    fast = verdicts(GRID + ', path="fast"')
    yield (
        chart(
            "Share on the fast path",
            "Verdicts of the last 15 minutes that needed no optimiser. When it falls, latency and then lag rise.",
            "percentunit",
            12,
            {"fast path": f"{fast} / ({verdicts(GRID)} > 0)"},
            {"fast path": "blue"},
        )
        .min(0)
        .max(1)
    )
    yield chart(
        "Latency",
        "From an event's bytes to its verdict over the last 15 minutes, without time spent waiting. "
        "Estimated from histogram buckets.",
        "s",
        12,
        {"99th percentile": latency(0.99), "median": latency(0.5)},
        {"99th percentile": "purple", "median": "blue"},
    ).min(0)
    yield (
        chart(
            "Lag, all grids",
            "Events with no delivered answer, for each partition of the loads topic. It should keep returning to 0.",
            "suffix: events",
            8,
            {"partition {{partition}}": "max by (partition) (gridverdict_consumer_lag)"},
        )
        .min(0)
        .decimals(0)
        .axis_soft_max(10)
    )
    yield (
        chart(
            "Undelivered output, all grids",
            "How long each replica's oldest output has waited for the broker. The alert fires above 30 s.",
            "s",
            8,
            {"{{instance}}": "max by (instance) (gridverdict_undelivered_seconds)"},
        )
        .min(0)
        .axis_soft_max(10)
    )
    rejected = "rate(gridverdict_rejected_events_total[$__rate_interval])"
    yield (
        chart(
            "Rejections, all grids",
            "Events that were not applied, by reason. To read them: gridverdict watch --topic rejected",
            "suffix: /min",
            8,
            {"all": f"60 * sum({rejected})", "{{reason}}": f"60 * sum by (reason) ({rejected}) > 0"},
            {"all": "gray"},
        )
        .min(0)
        .axis_soft_max(1)
    )


def build() -> str:
    board = (
        dashboard.Dashboard("gridverdict")
        .uid("gridverdict")
        .description("Can the grid serve its load within its limits? What to do about each alert is in docs/alerts.md.")
        .tags(["gridverdict"])
        .annotations([])
        .timezone("browser")
        .time("now-30m", "now")
        .refresh("10s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .with_variable(dashboard.DatasourceVariable("datasource").label("Prometheus").type("prometheus"))
        .with_variable(
            dashboard.QueryVariable("grid")
            .label("Grid")
            .datasource(SOURCE)
            .query("label_values(gridverdict_grid_info, grid)")
            .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
            .sort(model.VariableSort.ALPHABETICAL_ASC)
        )
        .with_variable(
            dashboard.QueryVariable("status_page")
            .hide(model.VariableHide.HIDE_VARIABLE)
            .datasource(SOURCE)
            .query(f"query_result({STATUS_PAGE})")
            .regex('/[{ ,]url="([^"]+)"/')
            .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        )
        .link(
            dashboard.DashboardLink("Status page")
            .type(model.DashboardLinkType.LINK)
            .icon("external link")
            .tooltip("What to do, and a picture of the network. The service needs --status-page.")
            .url("${status_page:raw}/grids/${grid:percentencode}")
            .target_blank(True)
        )
    )
    rows = {
        "Verdict": verdict_panels(),
        "As operated": operated_panels(),
        "Load and headroom": load_panels(),
        "What has to give": suggestion_panels(),
        "Contingencies": contingency_panels(),
        "What the verdict rests on": readings_panels(),
        "The service": service_panels(),
    }
    numbers = itertools.count(1)
    for title, panels in rows.items():
        board.with_row(dashboard.Row(title).id(next(numbers)))
        for panel in panels:
            board.with_panel(panel.id(next(numbers)))
    return json.dumps(board.build(), cls=JSONEncoder, indent=2) + "\n"


if __name__ == "__main__":
    FILE.write_text(build())
