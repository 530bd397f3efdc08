"""MATPOWER's cost rows as polynomials and convex segments in per-unit output."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from gridverdict.models.contract.errors import InputError
from gridverdict.models.grid.network import Costs
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.readers.notes import Notes
from gridverdict.models.readers.tables import PIECEWISE, POLYNOMIAL, Cost

Point = tuple[float, float]

# A point this far above the hull, as a share of the curve's largest cost, is put down to rounding in the file.
ROUNDING = 1e-4
_SAME_SLOPE = 1e-9  # slopes that differ by less than this share differ only by rounding


def zero_costs(units: int) -> Costs:
    return Costs(np.zeros((units, 3)), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


def read_costs(rows: Floats, base_mva: float, noun: str, place: Callable[[int], str], notes: Notes) -> Costs:
    """`place` names a row in an error, and `noun` names the units in a warning."""
    polynomials: list[list[float]] = []
    segments: list[tuple[int, float, float]] = []
    not_convex = []
    for unit, row in enumerate(rows.tolist()):
        try:
            model, values = _cells(row)
            if model == POLYNOMIAL:
                polynomials.append([value * base_mva**power for power, value in enumerate(reversed(values))])
                continue
            points = [(mw / base_mva, cost) for mw, cost in zip(values[::2], values[1::2], strict=True)]
            lines = _hull_lines(points)
        except InputError as error:
            raise InputError(f"{place(unit)}: {error}") from None
        if _gap(points, lines) > ROUNDING * max((abs(cost) for _, cost in points), default=0):
            not_convex.append(unit + 1)
        if len(lines) == 1:
            polynomials.append([lines[0][1], lines[0][0]])
        else:
            polynomials.append([])
            segments += [(unit, slope, intercept) for slope, intercept in lines]
    notes.warn(
        "the piecewise-linear cost is not convex, so its convex hull is used; costs may read low, and feasibility is "
        "not affected",
        noun,
        *not_convex,
    )

    polynomial = np.zeros((len(rows), max([3, *map(len, polynomials)])))
    for unit, coefficients in enumerate(polynomials):
        polynomial[unit, : len(coefficients)] = coefficients
    degree = max(2, int(np.flatnonzero(polynomial.any(axis=0)).max(initial=0)))
    table = np.array(segments, dtype=float).reshape(-1, 3)
    return Costs(polynomial[:, : degree + 1].copy(), table[:, 0].astype(np.int64), *table[:, 1:].T.copy())


def _cells(row: list[float]) -> tuple[float, list[float]]:
    if len(row) < Cost.FIRST:
        raise InputError(f"the row has {len(row)} columns, and a cost needs at least {Cost.FIRST:d}")
    model = row[Cost.MODEL]
    count = row[Cost.COUNT]
    if model not in (PIECEWISE, POLYNOMIAL):
        raise InputError(f"the cost model is {model:g}, and must be 1 (piecewise linear) or 2 (polynomial)")
    if not (count >= 0 and float(count).is_integer()):
        raise InputError(f"the number of cost terms is {count:g}, and must be a whole number")
    wanted = int(count) * (2 if model == PIECEWISE else 1)
    values = row[Cost.FIRST : Cost.FIRST + wanted]
    found = int(np.isfinite(values).sum())
    if found < wanted:
        raise InputError(f"the row announces {wanted} cost values and holds {found} finite ones")
    return model, values


def _hull_lines(points: list[Point]) -> list[tuple[float, float]]:
    """Slope and intercept of each edge of the lower convex hull. Collinear and repeated points fall away."""
    outputs = [output for output, _ in points]
    if outputs != sorted(outputs):
        raise InputError("the outputs of a piecewise-linear cost must not decrease")
    hull: list[Point] = []
    for point in sorted(points):
        if hull and point[0] == hull[-1][0]:
            continue
        while len(hull) > 1 and not _bends_up(hull[-2], hull[-1], point):
            hull.pop()
        hull.append(point)
    if len(hull) < 2:
        return [(0.0, hull[0][1] if hull else 0.0)]
    return [(_slope(left, right), left[1] - _slope(left, right) * left[0]) for left, right in pairwise(hull)]


def _slope(left: Point, right: Point) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


def _bends_up(left: Point, middle: Point, right: Point) -> bool:
    before = _slope(left, middle)
    after = _slope(middle, right)
    return after - before > _SAME_SLOPE * max(abs(before), abs(after))


def _gap(points: list[Point], lines: list[tuple[float, float]]) -> float:
    return max((cost - max(a * output + b for a, b in lines) for output, cost in points), default=0.0)
