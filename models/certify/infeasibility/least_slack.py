"""The least slack that can make up a violation: min size(s) subject to relief·s ≥ violation and 0 ≤ s ≤ caps.

Everything here is in weighted slacks. Split each relief into a share and a rest. Then, whatever the shares,

    relief·s ≤ rate·size(s) + rest·caps,    where rate is the dual norm of the shares.

`Reliefs.envelope` evaluates that with margins, and is all that a bound rests on. The others only choose the shares.
"""

import numpy as np

from gridverdict.models.acopf.slacks import Slacks
from gridverdict.models.contract.verdict import Norm
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.definite import ROUNDOFF
from gridverdict.models.numerics.norms import DUAL, vector_norm


class Reliefs:
    """What a unit of each slack makes up, for the slacks that can help."""

    def __init__(self, slacks: Slacks, norm: Norm, relief: Floats, caps: Floats) -> None:
        helps = ((relief > 0) & (caps > 0)).nonzero()[0]
        weight = slacks.weight[helps]
        self._spare = 1 + (len(helps) + 16) * 2 * ROUNDOFF
        self._relief = relief[helps] / weight * self._spare
        self._caps = caps[helps] * weight
        self._norm = norm
        # Those before this one are inside the norm. The others are summed, as all are in l1.
        self._inside = 0 if norm == "l1" else int(helps.searchsorted(slacks.shed.start))
        if self._inside:
            self._normed = (_Euclidean if norm == "l2" else _Largest)(
                self._relief[: self._inside], self._caps[: self._inside]
            )

    def least_size(self, violation: float) -> float:
        """A true lower bound. It is positive, and finite even where the caps cannot make up the violation."""
        rate, rest = self.envelope(self.marginal_rate(violation))
        if rate == 0 and rest < violation:  # any figure is true, so give the size of all that there is to give
            everything = vector_norm(self._caps[: self._inside], self._norm) + self._caps[self._inside :].sum()
            return float(everything) or violation
        if rest >= violation:
            rate, rest = self.envelope(np.inf)
        return (violation - rest) / rate / self._spare

    def envelope(self, rate: float) -> tuple[float, float]:
        """(a, b) such that relief·s ≤ a·size(s) + b within the caps, with a near the rate asked for."""
        relief = self._relief
        inside = self._inside
        shares = np.minimum(relief, rate)
        if inside:
            shares[:inside] = self._normed.shares(rate) if 0 < rate < np.inf else shares[:inside]
        # The choice of shares can underflow to NaN, which every comparison below would pass over.
        shares = np.where((self._caps == np.inf) | np.isnan(shares), relief, shares)
        short = shares < relief
        rest = float((relief - shares)[short] @ self._caps[short])
        rate = float(shares[inside:].max(initial=0))
        if inside:
            rate = max(rate, vector_norm(shares[:inside], DUAL[self._norm]))
        return rate * self._spare, rest * self._spare

    def marginal_rate(self, violation: float) -> float:
        """The relief that the last unit of size buys, taking the best slacks first; 0 if they run out."""
        relief = self._relief[self._inside :]
        caps = self._caps[self._inside :]
        order = relief.argsort()[::-1]
        rates = relief[order]
        given = (relief * caps)[order].cumsum()
        if not self._inside:
            last = given.searchsorted(violation)
            return float(rates[last]) if last < len(rates) else 0.0
        left = violation - np.concatenate(([0.0], given))
        normed = np.full(len(left), np.inf)
        normed[left > 0] = self._normed.marginal_rates(left[left > 0])
        return float(np.minimum(np.concatenate(([np.inf], rates)), normed).max())


class _Largest:
    """In linf all slacks rise together, and each stops at its cap."""

    def __init__(self, relief: Floats, caps: Floats) -> None:
        self._order = caps.argsort()
        self._relief = relief[self._order]
        caps = caps[self._order]
        self._rising = _sums_from(self._relief)
        self._given = _sums_before(self._relief * caps) + caps * self._rising

    def marginal_rates(self, violations: Floats) -> Floats:
        return np.append(self._rising, 0.0)[self._given.searchsorted(violations)]

    def shares(self, rate: float) -> Floats:
        shares = np.empty(len(self._order))
        shares[self._order] = np.clip(rate - np.append(self._rising[1:], 0.0), 0, self._relief)
        return shares


class _Euclidean:
    """In l2 each slack is `level` times its relief, until it stops at its cap."""

    def __init__(self, relief: Floats, caps: Floats) -> None:
        self._relief = relief
        self._caps = caps
        order = (caps / relief).argsort()
        relief = relief[order]
        caps = caps[order]
        self._levels = caps / relief
        self._rising = _sums_from(relief**2)
        self._stopped = _sums_before(relief * caps)
        self._squares = np.append(0.0, (caps**2).cumsum())
        self._capped = int(np.isfinite(caps).sum())

    @np.errstate(all="ignore")
    def marginal_rates(self, violations: Floats) -> Floats:
        piece = (self._stopped + self._levels * self._rising).searchsorted(violations)
        enough = piece < len(self._levels)
        rates = np.zeros(len(violations))
        piece = piece[enough]
        level = (violations[enough] - self._stopped[piece]) / self._rising[piece]
        level = np.maximum(level, np.append(0.0, self._levels)[piece])
        rates[enough] = np.sqrt(self._squares[piece] / level**2 + self._rising[piece])
        return rates

    @np.errstate(all="ignore")
    def shares(self, rate: float) -> Floats:
        capped = slice(self._capped)
        at_levels = self._squares[capped] / self._levels[capped] ** 2 + self._rising[capped]
        piece = int((at_levels > rate**2).sum())
        if piece == 0:
            return self._relief
        rising = self._rising[piece] if piece < len(self._rising) else 0.0
        scale = np.sqrt(max(rate**2 - rising, 0) / self._squares[piece])
        return np.minimum(self._relief, scale * np.minimum(self._caps, 1e100))


def _sums_before(values: Floats) -> Floats:
    return np.concatenate(([0.0], values[:-1].cumsum()))


def _sums_from(values: Floats) -> Floats:
    return values[::-1].cumsum()[::-1]
