"""A chart over time as inline SVG. Its size does not grow with the number of points.

No plotting library is used, because the report must be one small page without scripts, and a few lines and bands do
not justify so large a dependency.
"""

import math
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

# The width of the drawing and the margins round its plot, in SVG units.
WIDTH = 1120
LEFT = 70
RIGHT = 28
TOP = 8
BOTTOM = 24
_DAY = 86400
_TIME_STEPS = (1, 5, 15, 60, 300, 900, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600, _DAY, 2 * _DAY, 7 * _DAY, 14 * _DAY)
_LOG_FLOOR = 1e-3  # a logarithmic axis cannot show zero, so smaller values are drawn here
_FLAT_RANGE = 1e-6  # a series that varies by less than this share is drawn as constant


class Chart:
    """One SVG chart with its axes, on which series are drawn.

    `times` are epoch seconds in order. `scale` holds every value that will be drawn, with NaN for none.
    """

    def __init__(
        self, times: Floats, scale: Floats, height: int, *, from_zero: bool = False, log: bool = False
    ) -> None:
        self._height = height
        self._log = log
        self._first, self._last = (times[0], times[-1]) if times[-1] > times[0] else (times[0] - 30, times[0] + 30)
        self._x = self._across(times)
        known = self._scaled(scale[np.isfinite(scale)])
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
        self._ticks = _decades(low, high) if log else _round_ticks(0.0 if from_zero else low, high)
        self._behind: list[str] = []
        self._marks: list[str] = []

    def shade(self, where: Bools, style: str) -> None:
        """A band behind each run of marked points."""
        edges = np.concatenate([self._x[:1], (self._x[1:] + self._x[:-1]) / 2, self._x[-1:]]).round().astype(int)
        columns = np.zeros(WIDTH + 1, dtype=bool)
        for start, end in _runs(where):
            columns[edges[start] : max(edges[end], edges[start] + 1)] = True
        path = "".join(f"M{start} {TOP}H{end}V{self._height - BOTTOM}H{start}z" for start, end in _runs(columns))
        self._behind.append(f'<path class="band {style}" d="{path}"/>')

    def line(self, values: Floats, style: str, where: Bools | None = None) -> None:
        """The stretch that leads to each marked point. A point alone shows as a dot."""
        known = np.isfinite(values)
        y = self._down(values)
        strokes: dict[str, None] = {}  # in order, and each once
        for start, end in _runs(known if where is None else known & where):
            start -= start > 0 and known[start - 1]
            strokes["M" + "L".join(_outline(self._x[start:end], y[start:end])) + "h0"] = None
        self._marks.append(f'<path class="line {style}" d="{"".join(strokes)}"/>')

    def dots(self, values: Floats, style: str, where: Bools) -> None:
        shown = where & np.isfinite(values)
        places = np.unique(np.column_stack([self._x, self._down(values)])[shown] // 2 * 2, axis=0)
        self._marks.append(f'<path class="dots {style}" d="{"".join(f"M{x:.0f} {y:.0f}h0" for x, y in places)}"/>')

    def svg(self, label: str) -> str:
        parts = [*self._behind, *self._value_axis(), *self._time_axis(), *self._marks]
        return f'<svg viewBox="0 0 {WIDTH} {self._height}" role="img" aria-label="{label}">{"".join(parts)}</svg>'

    def _scaled(self, values: Floats) -> Floats:
        return np.log10(np.maximum(values, _LOG_FLOOR)) if self._log else values

    def _across(self, times: Floats) -> Floats:
        return LEFT + (times - self._first) / (self._last - self._first) * (WIDTH - LEFT - RIGHT)

    def _down(self, values: Floats) -> Floats:
        share = (self._scaled(values) - self._ticks[0]) / (self._ticks[-1] - self._ticks[0])
        return self._height - BOTTOM - share * (self._height - TOP - BOTTOM)

    def _value_axis(self) -> Iterator[str]:
        values = 10.0**self._ticks if self._log else self._ticks
        for value, y in zip(values, self._down(values), strict=True):
            yield f'<path class="grid" d="M{LEFT} {y:.1f}H{WIDTH - RIGHT}"/>'
            yield f'<text x="{LEFT - 8}" y="{y + 4:.1f}" text-anchor="end">{value + 0.0:,.10g}</text>'

    def _time_axis(self) -> Iterator[str]:
        span = self._last - self._first
        step = next((step for step in _TIME_STEPS if span / step <= 10), _DAY * math.ceil(span / 10 / _DAY))
        ticks = np.arange(math.ceil(self._first / step), math.floor(self._last / step) + 1) * float(step)
        for tick, x in zip(ticks, self._across(ticks), strict=True):
            day = "%d %b %Y" if span > 180 * _DAY else "%a %d %b"
            spelling = day if tick % _DAY == 0 else "%H:%M" if step >= 60 else "%H:%M:%S"
            yield f'<path class="grid" d="M{x:.1f} {TOP}V{self._height - BOTTOM + 4}"/>'
            text = datetime.fromtimestamp(tick, UTC).strftime(spelling)
            yield f'<text x="{x:.1f}" y="{self._height - 6}" text-anchor="middle">{text}</text>'


def _runs(marked: Bools) -> list[list[int]]:
    """The start and end of each run of true values."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).tolist()


def _outline(x: Floats, y: Floats) -> Iterator[str]:
    """The first, highest, lowest and last point in each column of pixels, which draw the same line as all of them."""
    starts = np.flatnonzero(np.diff(x.astype(int), prepend=-1)).tolist()
    for start, end in zip(starts, [*starts[1:], len(x)], strict=True):
        column = y[start:end]
        for offset in sorted({0, int(column.argmin()), int(column.argmax()), len(column) - 1}):
            yield f"{x[start + offset]:.1f} {column[offset]:.1f}"


def _round_ticks(low: float, high: float) -> Floats:
    if high - low <= _FLAT_RANGE * abs(high):
        margin = 0.05 * abs(high) or 1.0
        low = low - (margin if low else 0.0)
        high = high + margin
    unit = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(unit * factor for factor in (1, 2, 5, 10, 20) if (high - low) / (unit * factor) <= 5)
    return np.arange(math.floor(low / step), math.ceil(high / step) + 1, dtype=np.float64) * step


def _decades(low: float, high: float) -> Floats:
    return np.arange(math.floor(low), math.floor(high) + 2, dtype=np.float64)
