"""Ball arithmetic. A comparison of balls is true only if it holds for all their members, so write checks as `not`."""

import heapq
import math
from collections import defaultdict
from fractions import Fraction

from flint import acb, arb, fmpq

PRECISION = 128  # bits; rounding is then far below that of the figures which are checked

Number = float | Fraction


class Refuted(Exception):
    """A claim that the second checker cannot confirm, as a phrase."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise Refuted(otherwise)


def ball(value: Number) -> arb:
    require(math.isfinite(value), "it rests on a figure that is not finite")
    return arb(fmpq(value.numerator, value.denominator)) if isinstance(value, Fraction) else arb(value)


def radians(degrees: Number) -> arb:
    return ball(degrees) * arb.pi() / 180


def phasor(angle: arb) -> acb:
    return acb(angle.cos(), angle.sin())


def positive_part(value: arb) -> arb:
    return arb(0) if value <= 0 else value.max(0)


def length(values: list[arb]) -> arb:
    """An upper bound on the Euclidean norm."""
    return sum((value * value for value in values), arb(0)).abs_upper().sqrt().upper()


class Form:
    """A sparse quadratic form in real variables, held as its symmetric matrix."""

    def __init__(self) -> None:
        self.rows: dict[int, dict[int, arb]] = defaultdict(lambda: defaultdict(arb))
        self._eliminated: list[tuple[int, arb, list[tuple[int, arb]]]] = []

    def add(self, i: int, k: int, value: arb) -> None:
        """Add value·x_i·x_k."""
        self.rows[i][k] += value / 2
        self.rows[k][i] += value / 2

    def add_square(self, terms: list[tuple[int, arb]]) -> None:
        """Add (Σ value·x_i)², where each i occurs once."""
        rows = self.rows
        for place, (i, value) in enumerate(terms):
            row = rows[i]
            for k, other in terms[place:]:
                row[k] = rows[k][i] = row[k] + value * other

    def least(self, fixed: int | None = None) -> arb | None:
        """A lower bound on the form where the variable `fixed` is 1, or None if none is found. It uses the form up.

        This is Gaussian elimination, on the shortest row first, with every pivot shown to be positive.
        """
        rows = self.rows
        queue = sorted((len(row), i) for i, row in rows.items() if i != fixed)
        while queue:
            size, i = heapq.heappop(queue)
            if i not in rows or size != len(rows[i]):
                continue
            row = rows.pop(i)
            pivot = row.pop(i, arb(0))
            others = []
            for k, value in row.items():
                # 2·δ·x·y ≥ −|δ|·(x² + y²), so the diagonal can take each entry's radius, and radii never compound.
                del rows[k][i]
                rows[k][k] -= value.rad()
                pivot -= value.rad()
                if not value.mid().is_zero():
                    others.append((k, value.mid()))
            if not (pivot > 0 if others else pivot >= 0):
                return None
            self._eliminated.append((i, pivot, others))
            for place, (k, value) in enumerate(others):
                factor = value / pivot.lower()
                target = rows[k]
                for m, other in others[place:]:
                    target[m] = rows[m][k] = target[m] - factor * other
            for k in row.keys() - {fixed}:
                heapq.heappush(queue, (len(rows[k]), k))
        return arb(0) if fixed is None else rows[fixed][fixed].lower()

    def minimiser(self, fixed: int) -> dict[int, arb]:
        """Roughly where `least` found its bound."""
        x = {fixed: arb(1)}
        for i, pivot, others in reversed(self._eliminated):
            x[i] = sum((-value * x[k] / pivot for k, value in others), arb(0)).mid()
        return x
