"""From a case's tables to a `Grid`: MATPOWER's conventions made explicit, in per unit and radians."""

import numpy as np

from gridverdict.models.contract.errors import InputError
from gridverdict.models.grid.islands import find_islands
from gridverdict.models.grid.network import Branches, Buses, Costs, DcLines, Generators, Grid, Loads
from gridverdict.models.grid.scenario import Limits, Scenario
from gridverdict.models.numerics.arrays import Bools, Floats
from gridverdict.models.readers.assembly import NO_CURVE
from gridverdict.models.readers.costs import read_costs, zero_costs
from gridverdict.models.readers.dispatch import build_dispatch, finite
from gridverdict.models.readers.labels import build_labels
from gridverdict.models.readers.tables import (
    ISOLATED,
    PQ,
    PV,
    REFERENCE,
    Branch,
    BranchExtra,
    Bus,
    DcLine,
    Gen,
    Load,
    Tables,
    numbers_of,
)
from gridverdict.models.readers.validate import validate

_POWER_FACTOR_TOLERANCE = 0.01  # a share of the Q limit, which leaves room for rounding in a solved case
_PLAIN_BRANCH = (0, 0, 0, 0, 1, 1, 0, 0)  # a row of `BranchExtra`


def build_grid(name: str, tables: Tables) -> Grid:
    """The grid element for element, so an impedance may still be zero. What is worth a note goes to the tables'."""
    validate(tables)
    base = float(tables.base_mva)
    buses = _buses(tables)
    generators = _generators(tables)
    branches = _branches(tables)
    dclines = _dclines(tables, buses.in_service)
    limits = _limits(tables, buses.in_service, generators, branches, dclines)
    scenario = Scenario(tables.bus[:, Bus.PD] / base, tables.bus[:, Bus.QD] / base, limits, build_dispatch(tables))
    has_costs = any(
        costs.polynomial.any() or len(costs.segment_unit)
        for costs in (generators.p_cost, generators.q_cost, dclines.cost)
    )
    if not has_costs:
        tables.notes.warn("the case has no costs: only feasibility is judged, and the dispatch is not an economic one")
    load = tables.load
    loads = Loads(tables.bus_rows(load[:, Load.BUS]), load[:, Load.P] / base, load[:, Load.Q] / base)
    parts = (buses, generators, branches, dclines, scenario)
    grid = Grid(name, base, *parts, has_costs, (), (), loads, build_labels(tables))
    _note_references(grid, tables)
    return grid


def _note_references(grid: Grid, tables: Tables) -> None:
    islands = find_islands(grid, grid.scenario.limits)
    freed = grid.buses.is_reference & islands.energised
    freed[islands.reference] = False
    remark = "a further reference bus in its island, so its angle is left free"
    tables.notes.caveat(remark, "bus", *grid.buses.number[freed])
    if not grid.buses.is_reference.any():
        tables.notes.warn("the case has no reference bus (type 3): one is chosen in each island")


def _buses(tables: Tables) -> Buses:
    bus = tables.bus
    gen = tables.gen
    number = bus[:, Bus.NUMBER].astype(np.int64)
    isolated = bus[:, Bus.TYPE] == ISOLATED
    reference = bus[:, Bus.TYPE] == REFERENCE
    odd = ~np.isin(bus[:, Bus.TYPE], (PQ, PV, REFERENCE, ISOLATED))
    tables.notes.warn("the type is not 1, 2, 3 or 4, so it is taken as 1 (in service)", "bus", *number[odd])
    loaded = isolated & bus[:, [Bus.PD, Bus.QD]].any(axis=1)
    unserved = f"the load there ({bus[loaded, Bus.PD].sum():g} MW) is not served and takes no part in the verdict"
    tables.notes.caveat(f"marked isolated (type 4), so {unserved}", "bus", *number[loaded])
    stranded = (gen[:, Gen.STATUS] > 0) & isolated[tables.bus_rows(gen[:, Gen.BUS])]
    tables.notes.warn("on a bus marked isolated (type 4), so out of service", "gen", *numbers_of(stranded))
    return Buses(
        number=number,
        area=bus[:, Bus.AREA].astype(np.int64),
        in_service=~isolated,
        is_reference=reference,
        angle=np.radians(bus[:, Bus.VA]),
        g_shunt=bus[:, Bus.GS] / tables.base_mva,
        b_shunt=bus[:, Bus.BS] / tables.base_mva,
        position=np.full((len(bus), 2), np.nan) if tables.position is None else tables.position,
        internal=np.zeros(len(bus), bool),
    )


def _generators(tables: Tables) -> Generators:
    gen = tables.gen
    if gen.shape[1] > Gen.PC2:
        tables.notes.caveat(NO_CURVE, "gen", *numbers_of(gen[:, Gen.PC1] != gen[:, Gen.PC2]))
    q_per_p = _q_per_p(tables) if tables.q_per_p is None else tables.q_per_p
    return Generators(tables.bus_rows(gen[:, Gen.BUS]), q_per_p, *_generator_costs(tables))


def _q_per_p(tables: Tables) -> Floats:
    """MATPOWER's dispatchable load only consumes, has one Q limit (its Q at full load), and starts at that ratio."""
    gen = tables.gen
    p_min = gen[:, Gen.PMIN]
    q_min = gen[:, Gen.QMIN]
    q_max = gen[:, Gen.QMAX]
    consumes = (p_min < 0) & (gen[:, Gen.PMAX] == 0)
    q_full = np.where(q_min == 0, q_max, q_min)
    shaped = consumes & ((q_min == 0) != (q_max == 0)) & np.isfinite(p_min) & np.isfinite(q_full)
    ratio = np.divide(q_full, p_min, out=np.full(len(gen), np.nan), where=shaped)
    is_load = abs(gen[:, Gen.QG] - ratio * gen[:, Gen.PG]) <= _POWER_FACTOR_TOLERANCE * abs(q_full)
    tables.notes.caveat(
        "taken as having a negative minimum and free Q; a dispatchable load would have PG and QG at the power factor "
        "of its limits",
        "gen",
        *numbers_of(shaped & ~is_load & (gen[:, Gen.STATUS] > 0)),
    )
    return np.where(is_load, ratio, np.nan)


def _generator_costs(tables: Tables) -> tuple[Costs, Costs]:
    rows = tables.gencost
    units = len(tables.gen)
    if not rows.size:
        return zero_costs(units), zero_costs(units)
    if len(rows) < units:
        raise InputError(f"gencost needs a row for each of the {units} generators, and has {len(rows)}")
    if len(rows) not in (units, 2 * units):
        tables.notes.warn(f"gencost has {len(rows)} rows for {units} generators: those after row {units} are not used")

    def part(first: int) -> Costs:
        def place(unit: int) -> str:
            return f"gencost row {first + unit + 1} (gen {unit + 1})"

        return read_costs(rows[first : first + units], tables.base_mva, "gen", place, tables.notes)

    return part(0), part(units) if len(rows) == 2 * units else zero_costs(units)


def _branches(tables: Tables) -> Branches:
    branch = tables.branch
    tap = branch[:, Branch.TAP]
    extra = (
        np.tile(np.array(_PLAIN_BRANCH, float), (len(branch), 1))
        if tables.branch_extra is None
        else tables.branch_extra
    )
    return Branches(
        from_bus=tables.bus_rows(branch[:, Branch.FROM]),
        to_bus=tables.bus_rows(branch[:, Branch.TO]),
        r=branch[:, Branch.R].copy(),
        x=branch[:, Branch.X].copy(),
        g_from=extra[:, BranchExtra.G_FROM].copy(),
        b_from=extra[:, BranchExtra.B_FROM] + branch[:, Branch.B] / 2,
        g_to=extra[:, BranchExtra.G_TO].copy(),
        b_to=extra[:, BranchExtra.B_TO] + branch[:, Branch.B] / 2,
        tap=np.where(tap == 0, 1.0, tap),
        shift=np.radians(branch[:, Branch.SHIFT]),
        emergency_rate=np.where(branch[:, Branch.RATE_C] > 0, branch[:, Branch.RATE_C], 0) / tables.base_mva,
        rate_share=extra[:, [BranchExtra.SHARE_FROM, BranchExtra.SHARE_TO]].T.copy(),
        rate_is_current=extra[:, BranchExtra.IS_CURRENT] > 0,
    )


def _dclines(tables: Tables, present: Bools) -> DcLines:
    line = tables.dcline
    rows = tables.dclinecost
    base = tables.base_mva
    start = tables.bus_rows(line[:, DcLine.FROM])
    end = tables.bus_rows(line[:, DcLine.TO])
    on = (line[:, DcLine.STATUS] > 0) & present[start] & present[end]
    tables.notes.warn(
        "losses are linear in the flow, as in MATPOWER, so they turn negative when it reverses; use one line for each "
        "direction to avoid that",
        "dcline",
        *numbers_of(on & (line[:, DcLine.PMIN] < 0) & (line[:, DcLine.LOSS1] > 0)),
    )
    if not (rows.size and len(line)):
        cost = zero_costs(len(line))
    elif len(rows) == len(line):
        cost = read_costs(rows, base, "dcline", lambda row: f"dclinecost row {row + 1}", tables.notes)
    else:
        raise InputError(f"dclinecost needs one row for each row of dcline ({len(line)}), and has {len(rows)}")
    return DcLines(
        from_bus=start,
        to_bus=end,
        p_min=line[:, DcLine.PMIN] / base,
        p_max=line[:, DcLine.PMAX] / base,
        q_from_min=line[:, DcLine.QMINF] / base,
        q_from_max=line[:, DcLine.QMAXF] / base,
        q_to_min=line[:, DcLine.QMINT] / base,
        q_to_max=line[:, DcLine.QMAXT] / base,
        loss_fixed=line[:, DcLine.LOSS0] / base,
        loss_rate=line[:, DcLine.LOSS1].copy(),
        cost=cost,
        q_from=finite(line[:, DcLine.QF]) / base,
        q_to=finite(line[:, DcLine.QT]) / base,
    )


def _limits(tables: Tables, present: Bools, generators: Generators, branches: Branches, dclines: DcLines) -> Limits:
    bus = tables.bus
    gen = tables.gen
    branch = tables.branch
    base = tables.base_mva
    rate = branch[:, Branch.RATE_A]
    low = branch[:, Branch.ANGMIN]
    high = branch[:, Branch.ANGMAX]
    unset = (low == 0) & (high == 0)  # a single zero is a real limit
    return Limits(
        gen_on=(gen[:, Gen.STATUS] > 0) & present[generators.bus],
        p_min=gen[:, Gen.PMIN] / base,
        p_max=gen[:, Gen.PMAX] / base,
        q_min=gen[:, Gen.QMIN] / base,
        q_max=gen[:, Gen.QMAX] / base,
        v_min=np.maximum(bus[:, Bus.VMIN], 0.0),
        v_max=bus[:, Bus.VMAX].copy(),
        branch_on=(branch[:, Branch.STATUS] > 0) & present[branches.from_bus] & present[branches.to_bus],
        rate=np.where(rate == 0, np.inf, rate / base),
        angle_min=np.where(unset | (low <= -360), -np.inf, np.radians(low)),
        angle_max=np.where(unset | (high >= 360), np.inf, np.radians(high)),
        dcline_on=(tables.dcline[:, DcLine.STATUS] > 0) & present[dclines.from_bus] & present[dclines.to_bus],
        ramp_down=np.full(len(gen), -np.inf),
        ramp_up=np.full(len(gen), np.inf),
    )
