"""How readings of single loads combine with readings of their bus.

A bus's reading covers all of its loads. The part of the bus that is no listed load keeps the case file's value, and
the loads share the rest of the change by their sizes in the file. A single load's reading then takes the place of that
load's share, until the bus is read again.
"""

import numpy as np

from gridverdict.models.numerics.arrays import Bools, Floats, Ints

SINGLE_OF = {"p_load": "p_single", "q_load": "q_single"}
BUS_OF = {single: whole for whole, single in SINGLE_OF.items()}
_ROUNDING = 1e-12  # relative; a bus's load and the sum of its parts were rounded differently


class Shares:
    """The make-up of each bus's P, or of its Q, in the case file."""

    def __init__(self, bus: Ints, single: Floats, whole: Floats) -> None:
        self._bus = bus
        self._single = single
        self._whole = whole
        size = self._summed(np.abs(single))
        equal = 1 / self._summed(np.ones(len(bus)))[bus]
        self._weight = np.divide(np.abs(single), size[bus], out=equal, where=size[bus] > 0)
        rest = whole - self._summed(single)
        self._unlisted = np.where(np.abs(rest) > _ROUNDING * size, rest, 0.0)

    def combined(self, whole: Floats, single: Floats, is_read: Bools) -> Floats:
        """Each bus's load, from its own last value and the single loads that were read since."""
        if not is_read.any():
            return whole
        shares = self._single + self._weight * (whole - self._whole)[self._bus]
        summed = self._unlisted + self._summed(np.where(is_read, single, shares))
        rows = self._bus[is_read]
        combined = whole.copy()
        combined[rows] = summed[rows]
        return combined

    def times(self, whole: Floats, single: Floats) -> Floats:
        """When each bus was last read in full: the time of the oldest of its loads that count."""
        counts = (self._weight > 0) | (single > -np.inf)
        rows = self._bus[counts]
        times = whole.copy()
        times[rows] = np.inf
        np.minimum.at(times, rows, np.maximum(single[counts], whole[rows]))
        return times

    def _summed(self, values: Floats) -> Floats:
        return np.bincount(self._bus, values, len(self._whole)).astype(np.float64)
