"""Turn an update into per-unit readings for rows of a grid's tables, or say what is wrong with it."""

import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.contract.update import BranchUpdate, BusLoad, GeneratorUpdate, Update
from gridverdict.models.grid.network import Grid
from gridverdict.models.numerics.arrays import Floats, Ints

LARGEST_MW = 1e7  # several times the world's load
LARGEST_LOAD_FACTOR = 100  # times the grid's own size; catches kW and W sent as MW
GENERATOR_LIMITS = {"p_min_mw": "p_min", "p_max_mw": "p_max", "q_min_mvar": "q_min", "q_max_mvar": "q_max"}


class Reading(NamedTuple):
    """New values for some rows of one array of `Scenario` or `Limits`."""

    name: str
    rows: Ints
    values: np.ndarray


class _Group(NamedTuple):
    """Buses whose loads are scaled together, with the case file's loads."""

    rows: Ints
    p: Floats
    q: Floats
    p_total: float


class _Listed(NamedTuple):
    """The buses that an event lists. Without a reading of its own, Q is `q_per_p`·P + `q_fixed`."""

    numbers: list[int]
    rows: Ints
    q_per_p: Floats
    q_fixed: Floats
    isolated: list[int]  # places in the list


class Translator:
    """Turns updates into readings, with all checks that need the case but not the grid's present state."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._row_of = {number: row for row, number in enumerate(grid.buses.number.tolist())}
        self._whole = self._group(np.arange(len(grid.buses.number)))
        self._areas = {
            area: self._group(np.flatnonzero(grid.buses.area == area)) for area in np.unique(grid.buses.area).tolist()
        }
        self._listed = self._look_up([])
        own = grid.scenario
        capacity = own.limits.p_max[np.isfinite(own.limits.p_max)]
        size = max(np.hypot(own.p_load, own.q_load).sum(), np.abs(capacity).sum()) or 1.0
        self._largest_load_mw = min(LARGEST_MW, LARGEST_LOAD_FACTOR * float(size) * grid.base_mva)

    def readings(self, update: Update) -> list[Reading]:
        """In the order that they apply. Raises `RejectedEvent`."""
        found: list[Reading] = []
        if update.total_p_mw is not None:
            found += self._scaled(self._whole, update.total_p_mw, "total_p_mw")
        if update.areas:
            _refuse_repeats("areas", "area", [area.area for area in update.areas])
            for area in update.areas:
                if area.area not in self._areas:
                    known = ", ".join(map(str, list(self._areas)[:12])) + (", …" if len(self._areas) > 12 else "")
                    raise RejectedEvent("unknown_area", f"areas: the case has no area {area.area}; it has {known}")
                found += self._scaled(self._areas[area.area], area.p_mw, f"areas: p_mw of area {area.area}")
        if update.loads:
            found += self._loads(update.loads)
        if update.generators:
            found += self._generators(update.generators)
        if update.branches:
            found += self._branches(update.branches)
        return found

    def _group(self, rows: Ints) -> _Group:
        p = self._grid.scenario.p_load[rows]
        q = self._grid.scenario.q_load[rows]
        total = float(p.sum())
        # Loads that cancel leave a sum of rounding errors, which is no basis for scaling.
        return _Group(rows, p, q, total if abs(total) > 1e-9 * np.abs(p).sum() else 0.0)

    def _scaled(self, group: _Group, p_mw: float, label: str) -> tuple[Reading, Reading]:
        _check_size(label, p_mw, self._largest_load_mw)
        if p_mw and not group.p_total:
            raise RejectedEvent("out_of_range", f"{label} is {p_mw:g}, but the case has no load there to scale")
        factor = p_mw / self._grid.base_mva / group.p_total if group.p_total else 1.0
        return Reading("p_load", group.rows, group.p * factor), Reading("q_load", group.rows, group.q * factor)

    def _look_up(self, numbers: list[int]) -> _Listed:
        _refuse_repeats("loads", "bus", numbers)
        try:
            rows = np.array([self._row_of[number] for number in numbers], dtype=np.int64)
        except KeyError as error:
            raise RejectedEvent("unknown_bus", f"loads: the case has no bus {error.args[0]}") from None
        p = self._grid.scenario.p_load[rows]
        q = self._grid.scenario.q_load[rows]
        ratio = np.divide(q, p, out=np.zeros(len(rows)), where=p != 0)
        isolated = np.flatnonzero(~self._grid.buses.in_service[rows]).tolist()
        return _Listed(numbers, rows, ratio, np.where(p == 0, q, 0.0), isolated)

    def _loads(self, loads: list[BusLoad]) -> tuple[Reading, Reading]:
        numbers = [load.bus for load in loads]
        if numbers != self._listed.numbers:  # a feed lists the same buses time after time
            self._listed = self._look_up(numbers)
        listed = self._listed
        for place in listed.isolated:
            if loads[place].p_mw or loads[place].q_mvar:
                raise RejectedEvent(
                    "out_of_range", f"loads: bus {numbers[place]} is out of service in the case, so it can have no load"
                )
        p_mw = [load.p_mw for load in loads]
        q_mvar = [load.q_mvar for load in loads]
        with_q = q_mvar[0] is not None or q_mvar.count(None) < len(loads)
        try:
            values = np.frombuffer(struct.pack(f"{len(loads) * (1 + with_q)}d", *(p_mw + q_mvar if with_q else p_mw)))
        except struct.error:  # a None
            return self._ragged_loads(loads, listed)
        if not abs(values).max() <= self._largest_load_mw:
            self._check_loads(loads)
        values = values / self._grid.base_mva
        p = values[: len(loads)]
        q = values[len(loads) :] if with_q else listed.q_per_p * p + listed.q_fixed
        return Reading("p_load", listed.rows, p), Reading("q_load", listed.rows, q)

    def _check_loads(self, loads: list[BusLoad]) -> None:
        for load in loads:
            _check_size(f"loads: p_mw of bus {load.bus}", load.p_mw or 0.0, self._largest_load_mw)
            _check_size(f"loads: q_mvar of bus {load.bus}", load.q_mvar or 0.0, self._largest_load_mw)

    def _ragged_loads(self, loads: list[BusLoad], listed: _Listed) -> tuple[Reading, Reading]:
        """The slower way, for loads that do not all give the same fields. NumPy turns None into NaN."""
        values = np.array([[load.p_mw for load in loads], [load.q_mvar for load in loads]], dtype=np.float64)
        if (abs(values) > self._largest_load_mw).any():
            self._check_loads(loads)
        p, q = values / self._grid.base_mva
        q = np.where(np.isnan(q), listed.q_per_p * p + listed.q_fixed, q)
        if (empty := np.isnan(q)).any():
            raise RejectedEvent("missing_field", f"loads: bus {loads[empty.argmax()].bus} has neither p_mw nor q_mvar")
        given = ~np.isnan(p)
        return Reading("p_load", listed.rows[given], p[given]), Reading("q_load", listed.rows, q)

    def _generators(self, units: list[GeneratorUpdate]) -> Iterator[Reading]:
        buses = self._grid.generators.bus
        _check_rows("generators", "gen", units, len(buses))
        for field, name in GENERATOR_LIMITS.items():
            if given := _column("generators", "gen", units, field):
                yield Reading(name, given[0], given[1] / self._grid.base_mva)
        if given := _column("generators", "gen", units, "in_service"):
            rows, status = given
            yield Reading("gen_on", rows, (status > 0) & self._grid.buses.in_service[buses[rows]])

    def _branches(self, lines: list[BranchUpdate]) -> Iterator[Reading]:
        table = self._grid.branches
        present = self._grid.buses.in_service
        _check_rows("branches", "branch", lines, len(table.r))
        if given := _column("branches", "branch", lines, "rate_mva"):
            rows, rate = given
            if rate.min() < 0:
                raise RejectedEvent(
                    "out_of_range",
                    f"branches: rate_mva of branch {rows[rate.argmin()] + 1} is negative: {rate.min():g}",
                )
            yield Reading("rate", rows, np.where(rate > 0, rate / self._grid.base_mva, np.inf))
        if given := _column("branches", "branch", lines, "in_service"):
            rows, status = given
            yield Reading("branch_on", rows, (status > 0) & present[table.from_bus[rows]] & present[table.to_bus[rows]])


def _check_size(label: str, value: float, largest: float) -> None:
    if not abs(value) <= largest:
        raise RejectedEvent("out_of_range", f"{label} is {value:g}, past the limit of ±{largest:,.0f}; check its unit")


def _refuse_repeats(table: str, key: str, numbers: list[int]) -> None:
    if len(set(numbers)) < len(numbers):
        raise RejectedEvent("duplicate", f"{table}: {key} {Counter(numbers).most_common(1)[0][0]} is given twice")


def _check_rows(table: str, key: str, items: Sequence[Any], count: int) -> None:
    numbers = [getattr(item, key) for item in items]
    _refuse_repeats(table, key, numbers)
    for number, item in zip(numbers, items, strict=True):
        if not 1 <= number <= count:
            raise RejectedEvent("unknown_row", f"{table}: the case has no {key} {number}; its rows are 1 to {count}")
        if item == type(item)(number):
            fields = ", ".join(item.__struct_fields__[1:])
            raise RejectedEvent("missing_field", f"{table}: {key} {number} has none of {fields}")


def _column(table: str, key: str, items: Sequence[Any], field: str) -> tuple[Ints, Floats] | None:
    """The rows that give a field, and their values."""
    given = {getattr(item, key): value for item in items if (value := getattr(item, field)) is not None}
    if not given:
        return None
    rows = np.array(list(given), dtype=np.int64) - 1
    values = np.array(list(given.values()), dtype=np.float64)
    worst = np.abs(values).argmax()
    _check_size(f"{table}: {field} of {key} {rows[worst] + 1}", values[worst], LARGEST_MW)
    return rows, values
