"""The arrays that events can change, and a reading of one of them."""

from operator import attrgetter
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.grid.network import Grid
from gridverdict.models.numerics.arrays import Bools, Ints

NEVER = -np.inf  # the time of a value that is still the case file's
LARGEST_MW = 1e7  # several times the world's load
LARGEST_LOAD_FACTOR = 100  # times the grid's own size; catches kW and W sent as MW


class Quantity(NamedTuple):
    """One array of a grid's state: whose rows it has, and where a `Grid` holds the file's values."""

    kind: str
    holder: str
    field: str
    is_power: bool = True  # per unit of the case's base power


# The names are those of stored snapshots, so none may change.
QUANTITIES = {
    "p_load": Quantity("bus", "scenario", "p_load"),
    "q_load": Quantity("bus", "scenario", "q_load"),
    "p_single": Quantity("load", "loads", "p"),
    "q_single": Quantity("load", "loads", "q"),
    "gen_on": Quantity("gen", "scenario.limits", "gen_on", is_power=False),
    "p_min": Quantity("gen", "scenario.limits", "p_min"),
    "p_max": Quantity("gen", "scenario.limits", "p_max"),
    "q_min": Quantity("gen", "scenario.limits", "q_min"),
    "q_max": Quantity("gen", "scenario.limits", "q_max"),
    "p_gen": Quantity("gen", "scenario.dispatch", "p"),
    "vm": Quantity("gen", "scenario.dispatch", "vm", is_power=False),
    "startable": Quantity("gen", "scenario.dispatch", "startable", is_power=False),
    "ramp": Quantity("gen", "scenario.dispatch", "ramp"),
    "branch_on": Quantity("branch", "scenario.limits", "branch_on", is_power=False),
    "rate": Quantity("branch", "scenario.limits", "rate"),
    "dcline_on": Quantity("dcline", "scenario.limits", "dcline_on", is_power=False),
    "dc_p": Quantity("dcline", "scenario.dispatch", "dc_p"),
}
RANGES = (("p_min", "p_max", "MW"), ("q_min", "q_max", "MVAr"))


class Reading(msgspec.Struct, gc=False):
    """New values for some rows of one quantity.

    The event `stated` each of them, or they are `scaled` from one total, or `derived` from another reading.
    """

    name: str
    rows: Ints
    values: np.ndarray
    origin: Literal["stated", "scaled", "derived"] = "stated"


def file_values(grid: Grid) -> dict[str, np.ndarray]:
    return {name: attrgetter(f"{each.holder}.{each.field}")(grid) for name, each in QUANTITIES.items()}


def buses_of(grid: Grid, kind: str) -> Ints:
    """The rows of the buses that each element stands at, as (ends, elements)."""
    match kind:
        case "bus":
            return np.arange(len(grid.buses.number))[None]
        case "load":
            return grid.loads.bus[None]
        case "gen":
            return grid.generators.bus[None]
    table = grid.branches if kind == "branch" else grid.dclines
    return np.stack([table.from_bus, table.to_bus])


def listed_count(grid: Grid, kind: str) -> int:
    """The file's own elements. The inner nodes and branches of equivalent circuits come after them."""
    buses = buses_of(grid, kind)
    return int(np.count_nonzero(~grid.buses.internal[buses[0]]))


def connected(grid: Grid, kind: str) -> Bools:
    """Whether each element can be in service: none of its buses is isolated in the case."""
    return np.logical_and.reduce(grid.buses.in_service[buses_of(grid, kind)])


def largest_power_mw(grid: Grid) -> float:
    """A load or an output beyond this is taken to be in the wrong unit."""
    own = grid.scenario
    capacity = own.limits.p_max[np.isfinite(own.limits.p_max)]
    size = max(np.hypot(own.p_load, own.q_load).sum(), np.abs(capacity).sum()) or 1.0
    return min(LARGEST_MW, LARGEST_LOAD_FACTOR * float(size) * grid.base_mva)


def check_size(label: str, value: float, largest: float) -> None:
    if not abs(value) <= largest:
        raise RejectedEvent("out_of_range", f"{label} is {value:g}, past the limit of ±{largest:,.0f}; check its unit")
