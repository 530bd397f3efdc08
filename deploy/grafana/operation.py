"""The rows on the grid as it is operated, on contingencies, and on what the verdicts rest on."""

from collections.abc import Iterator
from typing import Any

from deploy.grafana.panels import bars, chart, figure
from deploy.grafana.queries import GRID, MW, OLD_SECONDS, age, latest


def operated_panels() -> Iterator[Any]:
    yield chart(
        "Redispatch",
        "The sum of all moves, up and down, that bring the grid as it is operated within its limits. "
        "It is absent until the feed gives the units' outputs.",
        MW,
        8,
        {"to move": latest("redispatch_megawatts")},
        {"to move": "red"},
    ).min(0)
    yield bars(
        "Worst violation now",
        "How far the worst violation as operated is past its limit. The status page lists the others.",
        "none",
        8,
        {"{{element}} {{bound}}, {{unit}}": latest("worst_violation", by="element, bound, unit")},
        "None",
    )
    yield bars(
        "Largest moves now",
        "The unit to raise the most, and the one to lower the most. The status page lists every move.",
        MW,
        8,
        {"{{element}} {{direction}}": latest("largest_move_megawatts", by="element, direction")},
        "None",
    )


def contingency_panels() -> Iterator[Any]:
    colours = {"violated": "red", "unsolved": "orange", "islanding": "purple"}
    yield chart(
        "Outages that are not secure",
        "How the outages of the latest study ended. There are none unless the service has --contingencies.",
        "none",
        10,
        {status: latest("contingencies", f'status="{status}"') for status in colours},
        colours,
        stacked=True,
    ).decimals(0)
    yield chart(
        "Worst loading after an outage",
        "The highest flow on any branch after any outage, as a share of its emergency rating.",
        "percentunit",
        10,
        {"worst loading": latest("contingency_worst_loading_ratio")},
        {"worst loading": "red"},
    )
    yield (
        figure(
            "Age of the study",
            "Time since the latest contingency study was published. Orange from 10 minutes and red from 20.",
            "s",
            4,
            age("last_study_timestamp_seconds"),
            "No study",
            "text",
            (OLD_SECONDS / 2, "orange"),
            (OLD_SECONDS, "red"),
        )
        .height(8)
        .decimals(0)
    )


def readings_panels() -> Iterator[Any]:
    yield chart(
        "Age of the readings",
        "How far the latest verdict's event, and the oldest load reading behind it, are behind the clock.",
        "s",
        8,
        {"latest event": age("event_time_seconds"), "oldest reading": age("oldest_reading_timestamp_seconds")},
        {"latest event": "blue", "oldest reading": "purple"},
    )
    yield (
        chart(
            "Buses with no fresh reading",
            "Load buses whose last reading is stale, and those that still have the case file's value.",
            "none",
            8,
            {"stale": latest("stale_readings"), "never read": latest("never_read_loads")},
            {"stale": "orange", "never read": "purple"},
        )
        .min(0)
        .decimals(0)
        .axis_soft_max(1)
    )
    ignored = f"60 * sum(rate(gridverdict_ignored_values_total{{{GRID}}}[$__rate_interval]))"
    yield (
        chart(
            "Ignored values",
            "Values that lost to a reading with a later time. A steady rate points to a clock that is ahead.",
            "suffix: /min",
            8,
            {"ignored": ignored},
            {"ignored": "orange"},
        )
        .min(0)
        .axis_soft_max(1)
    )
