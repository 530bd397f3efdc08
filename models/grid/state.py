"""The latest values of a grid, and the time of the reading behind each."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.models.contract.update import Update
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.readings import Reading, Translator
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Ints

_LOADS = ("p_load", "q_load")
_LIMITS = ("gen_on", "p_min", "p_max", "q_min", "q_max", "branch_on", "rate")
_RANGES = (("p_min", "p_max", "MW"), ("q_min", "q_max", "MVAr"))


class GridState:
    """Applies updates in turn. Each new `scenario` keeps every array and `Limits` whose values stay the same."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.scenario = grid.scenario
        self.time = -np.inf  # of the newest reading, in epoch seconds
        self._translator = Translator(grid)
        self._values = _arrays_of(grid.scenario)
        self._times = {name: np.full(len(values), -np.inf) for name, values in self._values.items()}

    def apply(self, update: Update, time: float) -> None:
        """Take each value that has no newer reading, or raise `RejectedEvent` and change nothing."""
        readings = given = self._translator.readings(update)
        if time < self.time:
            readings = [self._not_superseded(reading, time) for reading in readings]
        changed = self._overlay(readings)
        if update.generators:
            self._check_stated_ranges(given)
            self._check_ranges(self._values | changed, readings)
        for name, rows, _ in readings:
            self._times[name][rows] = time
        self.time = max(self.time, time)
        self._adopt(changed)

    def export(self) -> dict[str, np.ndarray]:
        """Each array that an event has touched, and its times. Later events do not alter the result."""
        arrays = {}
        for name, times in self._times.items():
            if times.max(initial=-np.inf) > -np.inf:
                arrays[name] = self._values[name]
                arrays[f"{name}_time"] = times.copy()
        return arrays

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Return to what `export` gave, or raise `InputError` and change nothing."""
        values = _arrays_of(self.grid.scenario)
        times = {}
        for name, own in values.items():
            times[name] = np.array(arrays.get(f"{name}_time", np.full(len(own), -np.inf)), dtype=np.float64)
            values[name] = np.array(arrays.get(name, own), dtype=own.dtype)
            if not values[name].shape == times[name].shape == own.shape:
                raise InputError(f"the saved state has {values[name].size} values of {name}; the case has {own.size}")
        self._times = times
        self.time = max(float(each.max(initial=-np.inf)) for each in times.values())
        self._adopt(values)

    def _not_superseded(self, reading: Reading, time: float) -> Reading:
        fresh = self._times[reading.name][reading.rows] <= time
        return Reading(reading.name, reading.rows[fresh], reading.values[fresh])

    def _overlay(self, readings: list[Reading]) -> dict[str, np.ndarray]:
        """Copies of the arrays that the readings touch, with the readings written in."""
        changed: dict[str, np.ndarray] = {}
        for name, rows, values in readings:
            if name not in changed:
                changed[name] = self._values[name].copy()
            changed[name][rows] = values
        return changed

    def _adopt(self, arrays: dict[str, np.ndarray]) -> None:
        changed = {name: new for name, new in arrays.items() if new.tobytes() != self._values[name].tobytes()}
        if not changed:
            return
        self._values.update(changed)
        limits = self.scenario.limits
        if moved := {name: new for name, new in changed.items() if name not in _LOADS}:
            limits = replace(limits, **moved)
        self.scenario = Scenario(self._values["p_load"], self._values["q_load"], limits, self.scenario.dispatch)

    def _check_stated_ranges(self, readings: list[Reading]) -> None:
        """An event that contradicts itself is rejected even where newer readings would hide that."""
        stated = {reading.name: reading for reading in readings}
        for low, high, unit in _RANGES:
            if low in stated and high in stated:
                both = np.intersect1d(stated[low].rows, stated[high].rows)
                self._check_range(self._overlay([stated[low], stated[high]]), both, low, high, unit)

    def _check_ranges(self, values: dict[str, np.ndarray], readings: list[Reading]) -> None:
        for low, high, unit in _RANGES:
            for name, rows, new in readings:
                if name in (low, high):
                    self._check_range(values, rows, low, high, unit)
                elif name == "gen_on":  # a case may hold nonsense for a unit that is off
                    self._check_range(values, rows[new], low, high, unit)

    def _check_range(self, values: dict[str, np.ndarray], rows: Ints, low: str, high: str, unit: str) -> None:
        crossed = rows[values[low][rows] > values[high][rows]]
        if len(crossed):
            row = crossed[0]
            base = self.grid.base_mva
            raise RejectedEvent(
                "min_above_max",
                f"generators: gen {row + 1} at bus {self.grid.buses.number[self.grid.generators.bus[row]]}: "
                f"{low} {values[low][row] * base:g} {unit} is above {high} {values[high][row] * base:g} {unit}",
            )


def _arrays_of(scenario: Scenario) -> dict[str, np.ndarray]:
    return {name: getattr(scenario if name in _LOADS else scenario.limits, name) for name in _LOADS + _LIMITS}
