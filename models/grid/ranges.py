"""No event may leave a unit's minimum above its maximum."""

import numpy as np

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.quantities import RANGES, Reading
from gridverdict.models.numerics.arrays import Floats, Ints


def check_stated_ranges(grid: Grid, readings: list[Reading]) -> None:
    """An event that contradicts itself is rejected even where newer readings would hide that."""
    stated = {reading.name: reading for reading in readings}
    for names in RANGES:
        if (low := stated.get(names[0])) and (high := stated.get(names[1])):
            rows, of_low, of_high = np.intersect1d(low.rows, high.rows, assume_unique=True, return_indices=True)
            _check(grid, rows, low.values[of_low], high.values[of_high], names)


def check_ranges(grid: Grid, values: dict[str, np.ndarray], readings: list[Reading]) -> None:
    """`values` has the readings written in."""
    for names in RANGES:
        low, high, _ = names
        for reading in readings:
            if reading.name in (low, high):
                rows = reading.rows
            elif reading.name in ("gen_on", "startable"):  # a case may hold nonsense for a unit that is off
                rows = reading.rows[reading.values]
            else:
                continue
            _check(grid, rows, values[low][rows], values[high][rows], names)


def _check(grid: Grid, rows: Ints, lowest: Floats, highest: Floats, names: tuple[str, str, str]) -> None:
    crossed = lowest > highest
    if np.count_nonzero(crossed):
        low, high, unit = names
        place = crossed.argmax()
        row = rows[place]
        raise RejectedEvent(
            "min_above_max",
            f"generators: gen {row + 1} at bus {grid.buses.number[grid.generators.bus[row]]}: {low} "
            f"{lowest[place] * grid.base_mva:g} {unit} is above {high} {highest[place] * grid.base_mva:g} {unit}",
        )
