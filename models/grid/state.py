"""The latest values of a grid, and the time of the reading behind each."""

from collections.abc import Mapping
from dataclasses import replace

import msgspec
import numpy as np

from gridverdict.models.contract.update import Update
from gridverdict.models.grid import carry
from gridverdict.models.grid.freshness import Freshness, LoadBuses
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.quantities import NEVER, QUANTITIES, Reading, file_values
from gridverdict.models.grid.ranges import check_ranges, check_stated_ranges
from gridverdict.models.grid.readings import Translator
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.grid.single_loads import BUS_OF, SINGLE_OF, Shares
from gridverdict.models.numerics.arrays import Floats, Ints

_LIMITS = {name: each.field for name, each in QUANTITIES.items() if each.holder == "scenario.limits"}
_DISPATCH = {name: each.field for name, each in QUANTITIES.items() if each.holder == "scenario.dispatch"}


class Change(msgspec.Struct, gc=False):
    """An update that passed every check against the state as it stood."""

    time: float
    readings: list[Reading]  # without the values that have a newer reading
    arrays: dict[str, np.ndarray]  # those that the readings touch, with the readings written in
    ignored: int  # how many of the update's values have a newer reading


class GridState:
    """Applies updates in turn. Each new `scenario` keeps every array and part whose values stay the same."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.scenario = grid.scenario
        self.time = NEVER  # of the newest reading, in epoch seconds
        self._translator = Translator(grid)
        self._load_buses = LoadBuses(grid)
        self._identities = carry.Identities(grid)
        self._own = file_values(grid)
        self._values = dict(self._own)
        self._times = {name: np.full(len(values), NEVER) for name, values in self._own.items()}
        self._touched: set[str] = set()  # the quantities that have had a reading
        # Most feeds send the same buses' loads and nothing else. These are their rows, and whether they are all.
        self._usual_rows: Ints | None = None
        self._usual_are_all = False
        self._shares = {
            whole: Shares(grid.loads.bus, self._own[single], self._own[whole]) for whole, single in SINGLE_OF.items()
        }

    def apply(self, update: Update, time: float) -> int:
        """Take each value that has no newer reading and count the others, or raise `RejectedEvent`."""
        change = self.check(update, time)
        self.take(change)
        return change.ignored

    def check(self, update: Update, time: float) -> Change:
        """What an update would change. Raises `RejectedEvent`."""
        readings = given = self._translator.readings(update)
        ignored = 0
        if time < self.time:
            readings = [self._not_superseded(reading, time) for reading in given]
            ignored = sum(self._count_ignored(reading, time) for reading in given)
        arrays = self._overlay(readings)
        if update.generators and not _LIMITS.keys().isdisjoint(arrays):
            check_stated_ranges(self.grid, given)
            check_ranges(self.grid, self._values | arrays, readings)
        return Change(time, readings, arrays, ignored)

    def take(self, change: Change) -> None:
        """Make a change that was checked since the last one was taken."""
        time = change.time
        if time >= self.time and (rows := self._bus_rows_alone(change.readings)) is not None:
            self._take_bus_loads(rows, change.arrays, time)
            return
        self._usual_rows = None
        for reading in change.readings:
            if len(reading.rows):
                self._times[reading.name][reading.rows] = time
                self._touched.add(reading.name)
            if SINGLE_OF.get(reading.name) in self._touched:
                self._supersede_singles(SINGLE_OF[reading.name], reading.rows, time)
        self.time = max(self.time, time)
        self._adopt(change.arrays)

    def freshness(self, stale_after: float) -> Freshness:
        """A load bus is stale if it was last read more than `stale_after` seconds before the newest reading."""
        if self._usual_rows is not None and self._usual_are_all:
            return Freshness(self.time, 0, 0)
        p_time = self._times["p_load"]
        q_time = self._times["q_load"]
        if not self._touched.isdisjoint(BUS_OF):
            p_time = self._shares["p_load"].times(p_time, self._times["p_single"])
            q_time = self._shares["q_load"].times(q_time, self._times["q_single"])
        scenario = self.scenario
        return self._load_buses.freshness(scenario.p_load, scenario.q_load, p_time, q_time, self.time - stale_after)

    def export(self) -> dict[str, np.ndarray]:
        """Each array that holds a reading, its times, and whose its rows are. Later events do not alter the result."""
        arrays = {}
        for name, quantity in QUANTITIES.items():
            if name in self._touched and (name not in BUS_OF or self._times[name].max() > NEVER):
                is_read = self._times[name] > NEVER
                arrays[name] = np.where(is_read, self._values[name], self._own[name])
                arrays[f"{name}_time"] = self._times[name].copy()
                arrays[f"{quantity.kind}_identity"] = self._identities[quantity.kind]
        if arrays:
            arrays["base_mva"] = np.array([self.grid.base_mva])
        return arrays

    def restore(self, arrays: Mapping[str, np.ndarray], *, edited: bool = False) -> list[str]:
        """Return to what `export` gave, or raise `InputError` and change nothing.

        With `edited`, it was given for an earlier version of the case. The result has a phrase for each kind of
        reading that could not be carried over, and is empty if the state is whole.
        """
        values, self._times, lost = carry.restore(self.grid, self._identities, arrays, edited)
        self._usual_rows = None
        newest = {name: float(times.max(initial=NEVER)) for name, times in self._times.items()}
        self._touched = {name for name, time in newest.items() if time > NEVER}
        self.time = max(newest.values())
        self._adopt(values)
        return lost

    def _bus_rows_alone(self, readings: list[Reading]) -> Ints | None:
        """The buses whose P and Q these readings set, if they set nothing else and no single load has been read."""
        if len(readings) != 2 or not self._touched.isdisjoint(BUS_OF):
            return None
        p, q = readings
        return p.rows if p.name == "p_load" and p.rows is q.rows else None

    def _take_bus_loads(self, rows: Ints, arrays: dict[str, np.ndarray], time: float) -> None:
        """The short way for the commonest event."""
        self._times["p_load"][rows] = time
        self._times["q_load"][rows] = time
        self.time = time
        old = self.scenario
        p = self._values["p_load"] = _keeping(old.p_load, arrays["p_load"])
        q = self._values["q_load"] = _keeping(old.q_load, arrays["q_load"])
        if p is not old.p_load or q is not old.q_load:
            self.scenario = Scenario(p, q, old.limits, old.dispatch)
        if rows is not self._usual_rows:
            self._touched.update(arrays)
            self._usual_rows = rows
            self._usual_are_all = self._load_buses.are_among(rows, p, q)

    def _newest(self, name: str, rows: Ints) -> Floats:
        """The time of the reading that stands for each row. A single load is also covered by its bus's."""
        times = self._times[name][rows]
        if name in BUS_OF:
            return np.maximum(times, self._times[BUS_OF[name]][self.grid.loads.bus[rows]])
        return times

    def _not_superseded(self, reading: Reading, time: float) -> Reading:
        fresh = self._newest(reading.name, reading.rows) <= time
        return Reading(reading.name, reading.rows[fresh], reading.values[fresh], reading.origin)

    def _count_ignored(self, reading: Reading, time: float) -> int:
        """A value counts if any part of it lost. A total is one value."""
        if reading.origin == "derived":
            return 0
        lost = self._newest(reading.name, reading.rows) > time
        if (single := SINGLE_OF.get(reading.name)) in self._touched:
            lost |= np.isin(reading.rows, self.grid.loads.bus[self._times[single] > time])
        return int(lost.any() if reading.origin == "scaled" else lost.sum())

    def _supersede_singles(self, name: str, buses: Ints, time: float) -> None:
        """A bus's reading replaces those of its single loads that are no newer."""
        is_read = np.zeros(len(self.grid.buses.number), bool)
        is_read[buses] = True
        times = self._times[name]
        times[is_read[self.grid.loads.bus] & (times <= time)] = NEVER

    def _overlay(self, readings: list[Reading]) -> dict[str, np.ndarray]:
        """Copies of the arrays that the readings touch, with the readings written in."""
        changed: dict[str, np.ndarray] = {}
        for reading in readings:
            if reading.name not in changed:
                changed[reading.name] = self._values[reading.name].copy()
            changed[reading.name][reading.rows] = reading.values
        return changed

    def _adopt(self, arrays: dict[str, np.ndarray]) -> None:
        changed = {name: new for name, new in arrays.items() if new.tobytes() != self._values[name].tobytes()}
        self._values.update(changed)
        old = self.scenario
        limits = old.limits
        dispatch = old.dispatch
        if not _LIMITS.keys().isdisjoint(changed):
            limits = replace(limits, **_fields(_LIMITS, changed))
        received = "p_gen" in self._touched
        if received != dispatch.received or not _DISPATCH.keys().isdisjoint(changed):
            dispatch = replace(dispatch, received=received, **_fields(_DISPATCH, changed))
        p = self._bus_loads("p_load", old.p_load, changed)
        q = self._bus_loads("q_load", old.q_load, changed)
        if p is not old.p_load or q is not old.q_load or limits is not old.limits or dispatch is not old.dispatch:
            self.scenario = Scenario(p, q, limits, dispatch)

    def _bus_loads(self, name: str, old: Floats, changed: dict[str, np.ndarray]) -> Floats:
        new = self._values[name]
        single = SINGLE_OF[name]
        if single in self._touched:
            new = self._shares[name].combined(new, self._values[single], self._times[single] > NEVER)
        elif new is old or name in changed:
            return new
        return _keeping(old, new)


def _keeping(old: Floats, new: Floats) -> Floats:
    return old if new.tobytes() == old.tobytes() else new


def _fields(field_of: dict[str, str], arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {field_of[name]: array for name, array in arrays.items() if name in field_of}
