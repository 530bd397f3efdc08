"""The kinds of panel that the dashboard uses, in one style."""

import re
from collections.abc import Mapping
from typing import Any

from grafana_foundation_sdk.builders import bargauge, common, dashboard, prometheus, stat, statetimeline, timeseries
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model

SOURCE = style.DataSourceRef(type_val="prometheus", uid="${datasource}")
VERDICTS = {"feasible": "green", "undecided": "orange", "infeasible": "red"}
# What the verdict panels can show, by code. The last two are feasible verdicts.
CONDITIONS = {
    **{name.capitalize(): colour for name, colour in VERDICTS.items()},
    "Violated as operated": "dark-red",
    "No power flow as operated": "orange",
}
DOUBTED = len(CONDITIONS)  # added to the code of a verdict that is old, or for a lost state

Queries = Mapping[str, str]  # PromQL by legend


def _panel(builder: Any, title: str, about: str, unit: str, width: int, queries: Queries, now: bool = False) -> Any:
    builder.title(title).description(about).unit(unit).span(width).datasource(SOURCE)
    for letter, (legend, text) in zip("ABCDEF", queries.items(), strict=False):
        query = prometheus.Dataquery().ref_id(letter).datasource(SOURCE).expr(text).legend_format(legend)
        builder.with_target(query.instant() if now else query.range())
    return builder


def _steps(first: str, *later: tuple[float, str]) -> dashboard.ThresholdsConfig:
    steps = [model.Threshold(None, first), *(model.Threshold(*step) for step in later)]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)


def _in_words(builder: Any) -> Any:
    """Shows a code as its condition's name and colour, or in grey where it is doubted."""
    doubted = {f"Not current: was {name.lower()}": "gray" for name in CONDITIONS}
    words = {
        str(code): model.ValueMappingResult(text=name, color=colour, index=code)
        for code, (name, colour) in enumerate((CONDITIONS | doubted).items())
    }
    return builder.mappings([model.ValueMap(words)])


def _fixed(colour: str) -> dashboard.FieldColor:
    return dashboard.FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color(colour)


def _latest() -> common.ReduceDataOptions:
    return common.ReduceDataOptions().calcs(["lastNotNull"])


def figure(title: str, about: str, unit: str, width: int, query: str, absent: str, *steps: Any) -> stat.Panel:
    """One number, as of now. An instant query, so that an old value is never shown as the present one."""
    return (
        _panel(stat.Panel(), title, about, unit, width, {title: query}, now=True)
        .height(4)
        .no_value(absent)
        .thresholds(_steps(*steps or ["text"]))
        .reduce_options(_latest())
        .graph_mode(style.BigValueGraphMode.NONE)
    )


def verdict_now(title: str, about: str, width: int, query: str) -> stat.Panel:
    panel = figure(title, about, "none", width, query, "No verdict", "gray")
    return _in_words(panel).color_mode(style.BigValueColorMode.BACKGROUND)


def verdict_band(title: str, about: str, width: int, query: str) -> statetimeline.Panel:
    return (
        _in_words(_panel(statetimeline.Panel(), title, about, "none", width, {"verdict": query}))
        .height(5)
        .color_scheme(_fixed("gray"))  # with thresholds as the scheme, Grafana would ignore the words
        .merge_values(True)
        .fill_opacity(90)
        .legend(common.VizLegendOptions().show_legend(False))
        .tooltip(common.VizTooltipOptions().mode(style.TooltipDisplayMode.SINGLE))
    )


def chart(
    title: str,
    about: str,
    unit: str,
    width: int,
    queries: Queries,
    colours: Mapping[str, str] | None = None,
    stacked: bool = False,
) -> timeseries.Panel:
    legend = common.VizLegendOptions().show_legend(True).display_mode(style.LegendDisplayMode.LIST)
    panel = (
        _panel(timeseries.Panel(), title, about, unit, width, queries)
        .height(8)
        .line_width(2)
        .line_interpolation(style.LineInterpolation.STEP_AFTER)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.PALETTE_CLASSIC))
        .legend(legend.placement(style.LegendPlacement.BOTTOM))
        .tooltip(common.VizTooltipOptions().mode(style.TooltipDisplayMode.MULTI).sort(style.SortOrder.DESCENDING))
    )
    if stacked:
        panel.stacking(common.StackingConfig().mode(style.StackingMode.NORMAL).group("A")).fill_opacity(50)
        panel.line_width(0).min(0)
    for name, colour in (colours or {}).items():
        panel.override_by_name(name, [model.DynamicConfigValue("color", _fixed(colour).build())])
    return panel


def bars(title: str, about: str, unit: str, width: int, queries: Queries, absent: str) -> bargauge.Panel:
    (legend,) = queries
    return (
        _panel(bargauge.Panel(), title, about, unit, width, queries, now=True)
        .height(8)
        .min(0)
        .no_value(absent)
        .display_name(re.sub(r"{{(\w+)}}", r"${__field.labels.\1}", legend))  # or a lone bar would have no name
        .color_scheme(_fixed("blue"))
        .reduce_options(_latest())
        .orientation(style.VizOrientation.HORIZONTAL)
        .display_mode(style.BarGaugeDisplayMode.BASIC)
    )
