"""Checks on a case's tables. Each fault names the component, its row and the cause."""

from collections.abc import Callable, Iterator
from enum import IntEnum

import numpy as np

from gridverdict.models.contract.errors import InputError
from gridverdict.models.numerics.arrays import Bools, Floats
from gridverdict.models.readers.tables import ISOLATED, Branch, BranchExtra, Bus, DcLine, Gen, Tables

Namer = Callable[[int], str]

MOST_SHOWN = 10  # keeps the message about a badly broken file readable
LARGEST_NUMBER = 2**53  # whole numbers above this are not exact in a table of floats


def validate(tables: Tables) -> None:
    """Raises one InputError for all faults, so that a file can be repaired in one go."""
    if not 0 < tables.base_mva < np.inf:
        raise InputError(f"baseMVA is {tables.base_mva:g}, and must be a positive number")
    if not len(tables.bus):
        raise InputError("the bus table is empty")
    faults = [*_bus_faults(tables), *_gen_faults(tables), *_branch_faults(tables), *_dcline_faults(tables)]
    if len(faults) == 1:
        raise InputError(faults[0])
    if faults:
        more = [f"and {len(faults) - MOST_SHOWN} more"] if len(faults) > MOST_SHOWN else []
        raise InputError("\n  ".join([f"{len(faults)} faults:", *faults[:MOST_SHOWN], *more]))


def _bus_faults(tables: Tables) -> Iterator[str]:
    bus = tables.bus
    number = bus[:, Bus.NUMBER]
    kind = bus[:, Bus.TYPE]
    area = bus[:, Bus.AREA]

    def name(row: int) -> str:
        return f"bus {number[row]:.15g} (row {row + 1})"

    for row in _rows(~_whole(number) | (number < 0)):
        yield f"{name(row)}: a bus number must be a whole number, and not negative"
    first: dict[float, int] = {}
    for row, value in enumerate(number.tolist()):
        if first.setdefault(value, row) != row:
            yield f"{name(row)}: the number is already used in row {first[value] + 1}"
    for row in _rows(~_whole(area)):
        yield f"{name(row)}: the area is {area[row]:g}, and must be a whole number"
    yield from _finite(bus, name, Bus.PD, Bus.QD, Bus.GS, Bus.BS, Bus.VA)
    present = kind != ISOLATED
    yield from _ordered(bus, name, present, Bus.VMIN, Bus.VMAX, "v", "per unit")
    for row in _rows(present & (bus[:, Bus.VMAX] <= 0)):
        yield f"{name(row)}: v_max is {bus[row, Bus.VMAX]:g} per unit, and must be above 0"
    if not present.any():
        yield "every bus is of type 4 (isolated)"


def _gen_faults(tables: Tables) -> Iterator[str]:
    gen = tables.gen

    def name(row: int) -> str:
        return f"gen {row + 1} at bus {gen[row, Gen.BUS]:.15g}"

    yield from _known(tables, gen, name, Gen.BUS)
    yield from _finite(gen, name, Gen.STATUS)
    on = gen[:, Gen.STATUS] > 0
    yield from _ordered(gen, name, on, Gen.PMIN, Gen.PMAX, "p", "MW")
    yield from _ordered(gen, name, on, Gen.QMIN, Gen.QMAX, "q", "MVAr")


def _branch_faults(tables: Tables) -> Iterator[str]:
    branch = tables.branch

    def name(row: int) -> str:
        return f"branch {row + 1} from bus {branch[row, Branch.FROM]:.15g} to {branch[row, Branch.TO]:.15g}"

    yield from _known(tables, branch, name, Branch.FROM, Branch.TO)
    yield from _finite(branch, name, Branch.R, Branch.X, Branch.B, Branch.TAP, Branch.SHIFT, Branch.STATUS)
    for row in _rows(branch[:, Branch.FROM] == branch[:, Branch.TO]):
        yield f"{name(row)}: both ends are on the same bus"
    for column, label in ((Branch.RATE_A, "rating"), (Branch.TAP, "tap ratio")):
        for row in _rows(~(branch[:, column] >= 0)):
            yield f"{name(row)}: the {label} is {branch[row, column]:g}, and must be positive, or 0 for none"
    on = branch[:, Branch.STATUS] > 0
    yield from _ordered(branch, name, on, Branch.ANGMIN, Branch.ANGMAX, "angle", "degrees")
    if tables.branch_extra is not None:
        for row in _rows(~np.isfinite(tables.branch_extra[:, : BranchExtra.B_TO + 1].sum(axis=1))):
            yield f"{name(row)}: its shunt admittance is not a finite number"


def _dcline_faults(tables: Tables) -> Iterator[str]:
    line = tables.dcline

    def name(row: int) -> str:
        return f"dcline {row + 1} from bus {line[row, DcLine.FROM]:.15g} to {line[row, DcLine.TO]:.15g}"

    yield from _known(tables, line, name, DcLine.FROM, DcLine.TO)
    yield from _finite(line, name, DcLine.STATUS, DcLine.LOSS0, DcLine.LOSS1)
    on = line[:, DcLine.STATUS] > 0
    yield from _ordered(line, name, on, DcLine.PMIN, DcLine.PMAX, "p", "MW")
    yield from _ordered(line, name, on, DcLine.QMINF, DcLine.QMAXF, "q_from", "MVAr")
    yield from _ordered(line, name, on, DcLine.QMINT, DcLine.QMAXT, "q_to", "MVAr")


def _rows(mask: Bools) -> list[int]:
    return np.flatnonzero(mask).tolist()


def _whole(values: Floats) -> Bools:
    return (abs(values) < LARGEST_NUMBER) & (values == np.round(values))


def _known(tables: Tables, table: Floats, name: Namer, *columns: IntEnum) -> Iterator[str]:
    for column in columns:
        for row in _rows(~np.isin(table[:, column], tables.bus[:, Bus.NUMBER])):
            yield f"{name(row)}: there is no bus {table[row, column]:.15g}"


def _finite(table: Floats, name: Namer, *columns: IntEnum) -> Iterator[str]:
    for column in columns:
        for row in _rows(~np.isfinite(table[:, column])):
            yield f"{name(row)}: {column.name} (column {column + 1}) is {table[row, column]:g}, and must be finite"


def _ordered(table: Floats, name: Namer, on: Bools, low: int, high: int, limit: str, unit: str) -> Iterator[str]:
    """Rows out of service may have crossed limits: they take no part until an event sets them right."""
    lows = table[:, low]
    highs = table[:, high]
    for row in _rows(~(lows < np.inf)):
        yield f"{name(row)}: {limit}_min is {lows[row]:g}; write -Inf for no limit"
    for row in _rows(~(highs > -np.inf)):
        yield f"{name(row)}: {limit}_max is {highs[row]:g}; write Inf for no limit"
    for row in _rows(on & (lows > highs) & np.isfinite(lows) & np.isfinite(highs)):
        yield f"{name(row)}: {limit}_min {lows[row]:g} {unit} is above {limit}_max {highs[row]:g} {unit}"
