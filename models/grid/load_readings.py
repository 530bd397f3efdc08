"""An update's totals and loads as per-unit readings."""

import struct
from collections import Counter
from typing import NamedTuple

import numpy as np

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.contract.update import AreaLoad, BusLoad
from gridverdict.models.grid.addresses import Directory
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.quantities import Reading, check_size, connected, file_values, largest_power_mw
from gridverdict.models.numerics.arrays import Floats, Ints

_AREAS_SHOWN = 12


class _Group(NamedTuple):
    """Buses whose loads are scaled together, with the case file's loads."""

    rows: Ints
    p: Floats
    q: Floats
    p_total: float


class Totals:
    """Spreads the load of the whole grid, or of an area, as the case file spreads it."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._largest_mw = largest_power_mw(grid)
        self._whole = self._group(np.arange(len(grid.buses.number)))
        self._areas = {
            area: self._group(np.flatnonzero(grid.buses.area == area)) for area in np.unique(grid.buses.area).tolist()
        }

    def whole(self, p_mw: float) -> list[Reading]:
        return self._scaled(self._whole, p_mw, "total_p_mw")

    def areas(self, areas: list[AreaLoad]) -> list[Reading]:
        numbers = [area.area for area in areas]
        if len(set(numbers)) < len(numbers):
            raise RejectedEvent("duplicate", f"areas: area {Counter(numbers).most_common(1)[0][0]} is given twice")
        found = []
        for area in areas:
            if area.area not in self._areas:
                known = ", ".join(map(str, list(self._areas)[:_AREAS_SHOWN]))
                more = ", …" if len(self._areas) > _AREAS_SHOWN else ""
                raise RejectedEvent("unknown_area", f"areas: the case has no area {area.area}; it has {known}{more}")
            found += self._scaled(self._areas[area.area], area.p_mw, f"areas: p_mw of area {area.area}")
        return found

    def _group(self, rows: Ints) -> _Group:
        p = self._grid.scenario.p_load[rows]
        q = self._grid.scenario.q_load[rows]
        total = float(p.sum())
        # Loads that cancel leave a sum of rounding errors, which is no basis for scaling.
        return _Group(rows, p, q, total if abs(total) > 1e-9 * np.abs(p).sum() else 0.0)

    def _scaled(self, group: _Group, p_mw: float, label: str) -> list[Reading]:
        check_size(label, p_mw, self._largest_mw)
        if p_mw and not group.p_total:
            raise RejectedEvent("out_of_range", f"{label} is {p_mw:g}, but the case has no load there to scale")
        factor = p_mw / self._grid.base_mva / group.p_total if group.p_total else 1.0
        return [
            Reading("p_load", group.rows, group.p * factor, "scaled"),
            Reading("q_load", group.rows, group.q * factor, "derived"),
        ]


class _Listed(NamedTuple):
    """The loads that an event lists. Without a reading of its own, Q is `q_per_p`·P + `q_fixed`."""

    addresses: list
    rows: Ints
    q_per_p: Floats
    q_fixed: Floats
    isolated: list[int]  # places in the list


class _LoadTable:
    """Readings for the loads of whole buses, or for single loads."""

    def __init__(self, grid: Grid, kind: str, p_name: str, q_name: str) -> None:
        self.directory = Directory(grid, kind, "loads")
        self._p_name = p_name
        self._q_name = q_name
        own = file_values(grid)
        self._p = own[p_name]
        self._q = own[q_name]
        self._connected = connected(grid, kind)
        self._base_mva = grid.base_mva
        self._largest_mw = largest_power_mw(grid)
        self.listed = self._look_up([])

    def readings(self, loads: list[BusLoad], addresses: list) -> list[Reading]:
        if addresses != self.listed.addresses:
            self.listed = self._look_up(addresses)
        return self.as_listed(loads)

    def as_listed(self, loads: list[BusLoad]) -> list[Reading]:
        """For the same elements as last time, in the same order."""
        listed = self.listed
        for place in listed.isolated:
            if loads[place].p_mw or loads[place].q_mvar:
                raise RejectedEvent(
                    "out_of_range", f"loads: {self._label(place)} is out of service in the case, so it can have no load"
                )
        p_mw = [load.p_mw for load in loads]
        q_mvar = [load.q_mvar for load in loads]
        with_q = q_mvar[0] is not None or q_mvar.count(None) < len(loads)
        try:
            values = np.frombuffer(struct.pack(f"{len(loads) * (1 + with_q)}d", *(p_mw + q_mvar if with_q else p_mw)))
        except struct.error:  # a None
            return self._ragged(loads)
        sizes = abs(values)
        if not sizes[sizes.argmax()] <= self._largest_mw:
            self._check_sizes(loads)
        values = values / self._base_mva
        p = Reading(self._p_name, listed.rows, values[: len(loads)])
        if with_q:
            return [p, Reading(self._q_name, listed.rows, values[len(loads) :])]
        return [p, Reading(self._q_name, listed.rows, listed.q_per_p * values + listed.q_fixed, "derived")]

    def _look_up(self, addresses: list) -> _Listed:
        rows = self.directory.rows(addresses)
        p = self._p[rows]
        q = self._q[rows]
        ratio = np.divide(q, p, out=np.zeros(len(rows)), where=p != 0)
        return _Listed(
            addresses, rows, ratio, np.where(p == 0, q, 0.0), np.flatnonzero(~self._connected[rows]).tolist()
        )

    def _label(self, place: int) -> str:
        return self.directory.label(self.listed.addresses[place])

    def _check_sizes(self, loads: list[BusLoad]) -> None:
        for place, load in enumerate(loads):
            check_size(f"loads: p_mw of {self._label(place)}", load.p_mw or 0.0, self._largest_mw)
            check_size(f"loads: q_mvar of {self._label(place)}", load.q_mvar or 0.0, self._largest_mw)

    def _ragged(self, loads: list[BusLoad]) -> list[Reading]:
        """The slower way, for loads that do not all give the same fields. NumPy turns None into NaN."""
        listed = self.listed
        values = np.array([[load.p_mw for load in loads], [load.q_mvar for load in loads]], dtype=np.float64)
        if (abs(values) > self._largest_mw).any():
            self._check_sizes(loads)
        p, q = values / self._base_mva
        has_p, has_q = ~np.isnan(values)
        if not (has_either := has_p | has_q).all():
            empty = self._label(int(has_either.argmin()))
            raise RejectedEvent("missing_field", f"loads: {empty} has neither p_mw nor q_mvar")
        return [
            Reading(self._p_name, listed.rows[has_p], p[has_p]),
            Reading(self._q_name, listed.rows[has_q], q[has_q]),
            Reading(self._q_name, listed.rows[~has_q], (listed.q_per_p * p + listed.q_fixed)[~has_q], "derived"),
        ]


class ListedLoads:
    """Readings for an event's `loads`: first those of whole buses, then those of single loads."""

    def __init__(self, grid: Grid) -> None:
        self._bus_of = grid.loads.bus
        self._buses = _LoadTable(grid, "bus", "p_load", "q_load")
        self._singles = _LoadTable(grid, "load", "p_single", "q_single")

    def readings(self, loads: list[BusLoad]) -> list[Reading]:
        buses = [each.bus if each.load is None else None for each in loads]
        if buses == self._buses.listed.addresses:  # a feed lists the same buses time after time
            return self._buses.as_listed(loads)
        if None not in buses:
            return self._buses.readings(loads, buses)
        for place, each in enumerate(loads):
            self._check_address(place, each)
        found = []
        if whole := [each for each in loads if each.load is None]:
            found += self._buses.readings(whole, [each.bus for each in whole])
        singles = [each for each in loads if each.load is not None]
        return found + self._singles.readings(singles, [each.load for each in singles])

    def _check_address(self, place: int, each: BusLoad) -> None:
        if each.bus is None and each.load is None:
            raise RejectedEvent("missing_field", f"loads[{place}] lacks bus or load")
        if each.bus is None or each.load is None:
            return
        buses = self._buses.directory
        singles = self._singles.directory
        if self._bus_of[singles.row(each.load)] != buses.row(each.bus):
            raise RejectedEvent("unknown_row", f"loads: {singles.label(each.load)} is not at {buses.label(each.bus)}")
