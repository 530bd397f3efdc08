"""Turn an update into per-unit readings for rows of a grid's tables, or say what is wrong with it."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import astuple

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.contract.update import ELEMENTS, Address, Update
from gridverdict.models.grid.addresses import Directory
from gridverdict.models.grid.load_readings import ListedLoads, Totals
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.quantities import (
    LARGEST_MW,
    QUANTITIES,
    Reading,
    check_size,
    connected,
    largest_power_mw,
)
from gridverdict.models.numerics.arrays import Floats, Ints

SETPOINT_RANGE = (0.5, 1.5)  # per unit; catches kV, per cent, and the 0 of a dead meter


class _Field(NamedTuple):
    """The quantity that a field of an event sets, and the values that it may have."""

    name: str
    lowest: float = -LARGEST_MW
    highest: float = LARGEST_MW


class Translator:
    """Turns updates into readings, with all checks that need the case but not the grid's present state."""

    def __init__(self, grid: Grid) -> None:
        self._totals = Totals(grid)
        self._loads = ListedLoads(grid)
        largest = largest_power_mw(grid)
        self._generators = _Table(
            grid,
            "generators",
            p_min_mw=_Field("p_min"),
            p_max_mw=_Field("p_max"),
            q_min_mvar=_Field("q_min"),
            q_max_mvar=_Field("q_max"),
            in_service=_Field("gen_on"),
            p_mw=_Field("p_gen", -largest, largest),
            vm_pu=_Field("vm", *SETPOINT_RANGE),
            startable=_Field("startable"),
            ramp_mw_per_min=_Field("ramp", 0.0),
        )
        self._branches = _Table(grid, "branches", rate_mva=_Field("rate", 0.0), in_service=_Field("branch_on"))
        self._dclines = _Table(grid, "dclines", p_mw=_Field("dc_p", -largest, largest), in_service=_Field("dcline_on"))

    def readings(self, update: Update) -> list[Reading]:
        """In the order that they apply. Raises `RejectedEvent`."""
        found: list[Reading] = []
        if update.total_p_mw is not None:
            found += self._totals.whole(update.total_p_mw)
        if update.areas:
            found += self._totals.areas(update.areas)
        if update.loads:
            found += self._loads.readings(update.loads)
        if update.generators:
            found += self._generators.readings(update.generators)
        if update.branches:
            found += self._branches.readings(update.branches)
        if update.dclines:
            found += self._dclines.readings(update.dclines)
        return found


class _Table:
    """Readings for an event's list of generators, branches or DC lines, taken a field at a time."""

    def __init__(self, grid: Grid, table: str, **fields: _Field) -> None:
        kind, *names = ELEMENTS[table].__struct_fields__
        self._directory = Directory(grid, kind, table)
        self._fields = {name: fields[name] for name in names}
        self._connected = connected(grid, kind)
        self._base_mva = grid.base_mva
        self._addresses: tuple[Address, ...] = ()
        self._rows: Ints = np.zeros(0, np.int64)

    def readings(self, items: Sequence[Any]) -> list[Reading]:
        addresses, *columns = zip(*map(astuple, items), strict=True)
        if addresses != self._addresses:  # a feed lists the same elements time after time
            self._rows = self._directory.rows(addresses)
            self._addresses = addresses
        absent = (None,) * len(items)
        found = [
            self._reading(field, column)
            for field, column in zip(self._fields, columns, strict=True)
            if column != absent
        ]
        if not any(len(reading.rows) == len(items) for reading in found):
            self._refuse_empty(items)
        return found

    def _reading(self, field: str, column: tuple[float | None, ...]) -> Reading:
        name, lowest, highest = self._fields[field]
        rows = self._rows
        try:
            values = np.frombuffer(struct.pack(f"{len(column)}d", *column))
        except struct.error:  # a None
            places = [place for place, value in enumerate(column) if value is not None]
            rows = rows[places]
            values = np.array([column[place] for place in places], dtype=np.float64)
        if field in ("in_service", "startable"):
            return Reading(name, rows, (values > 0) & self._connected[rows])
        if not (values[values.argmin()] >= lowest and values[values.argmax()] <= highest):
            self._refuse_size(field, column)
        return Reading(name, rows, self._per_unit(name, values))

    def _per_unit(self, name: str, values: Floats) -> Floats:
        if name == "rate":
            return np.where(values > 0, values / self._base_mva, np.inf)
        return values / self._base_mva if QUANTITIES[name].is_power else values

    def _refuse_size(self, field: str, column: tuple[float | None, ...]) -> None:
        _, lowest, highest = self._fields[field]
        for address, value in zip(self._addresses, column, strict=True):
            if value is None or lowest <= value <= highest:
                continue
            label = f"{self._directory.table}: {field} of {self._directory.label(address)}"
            if lowest > 0:
                raise RejectedEvent("out_of_range", f"{label} is {value:g}, outside {lowest:g} to {highest:g} per unit")
            check_size(label, value, highest)
            raise RejectedEvent("out_of_range", f"{label} is negative: {value:g}")

    def _refuse_empty(self, items: Sequence[Any]) -> None:
        for address, *values in map(astuple, items):
            if values.count(None) == len(values):
                element = f"{self._directory.table}: {self._directory.label(address)}"
                raise RejectedEvent("missing_field", f"{element} has none of {', '.join(self._fields)}")
