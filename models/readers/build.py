"""From a case's tables to a `Grid`: MATPOWER's conventions made explicit, in per unit and radians."""

from collections import Counter

import numpy as np

from gridverdict.models.contract.errors import InputError
from gridverdict.models.grid.labels import Labels
from gridverdict.models.grid.network import Branches, Buses, Costs, DcLines, Generators, Grid, Loads
from gridverdict.models.grid.scenario import Dispatch, Limits, Scenario
from gridverdict.models.numerics.arrays import Bools, Floats, Ints
from gridverdict.models.readers.costs import read_costs, zero_costs
from gridverdict.models.readers.tables import ISOLATED, PQ, PV, REFERENCE, Branch, Bus, DcLine, Gen, Tables, listed
from gridverdict.models.readers.validate import validate

# Below this impedance, in per unit, the two ends' equations are too nearly the same for any point to be certified.
LEAST_IMPEDANCE = 1e-6
_POWER_FACTOR_TOLERANCE = 0.01  # a share of the Q limit, which leaves room for rounding in a solved case
_TIE_REACTANCE = 1e-4  # per unit; PSS/E's threshold for zero impedance
_SHORT_BRANCH = 0.02  # per unit; below this median, a tie must be shorter still to stay negligible
_SHORT_TIE_REACTANCE = 1e-5


def build_grid(name: str, tables: Tables) -> Grid:
    validate(tables)
    warnings = list(tables.warnings)
    base = float(tables.base_mva)
    buses = _buses(tables, warnings)
    generators = _generators(tables, warnings)
    branches = _branches(tables, warnings)
    dclines = _dclines(tables, buses.in_service, warnings)
    limits = _limits(tables, buses.in_service, generators, branches, dclines)
    scenario = Scenario(tables.bus[:, Bus.PD] / base, tables.bus[:, Bus.QD] / base, limits, _dispatch(tables))
    has_costs = any(
        costs.polynomial.any() or len(costs.segment_unit)
        for costs in (generators.p_cost, generators.q_cost, dclines.cost)
    )
    if not has_costs:
        warnings.append("the case has no costs: only feasibility is judged, and the dispatch is not an economic one")
    loads = Loads(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
    parts = (buses, generators, branches, dclines, scenario)
    return Grid(name, base, *parts, has_costs, tuple(warnings), (), loads, _labels(tables))


def _labels(tables: Tables) -> dict[str, Labels]:
    places = {
        "bus": tables.bus[:, [Bus.NUMBER]],
        "gen": tables.gen[:, [Gen.BUS]],
        "branch": tables.branch[:, [Branch.FROM, Branch.TO]],
        "dcline": tables.dcline[:, [DcLine.FROM, DcLine.TO]],
        "load": np.zeros((0, 1)),
    }
    labels = {}
    for kind, buses in places.items():
        seen: Counter[str] = Counter()
        keys = []
        for place in (":".join(map(str, row)) for row in buses.astype(np.int64).tolist()):
            seen[place] += 1
            keys.append(place if kind == "bus" else f"{place}:{seen[place]}")
        labels[kind] = Labels(tuple(keys), tuple(tables.names.get(kind) or [None] * len(keys)))
    return labels


def _dispatch(tables: Tables) -> Dispatch:
    units = len(tables.gen)
    return Dispatch(
        p=tables.gen[:, Gen.PG] / tables.base_mva,
        vm=tables.gen[:, Gen.VG].copy(),
        dc_p=tables.dcline[:, DcLine.PF] / tables.base_mva,
        startable=np.zeros(units, bool),
        ramp=np.full(units, np.inf),
    )


def _bus_rows(tables: Tables, numbers: Floats) -> Ints:
    order = np.argsort(tables.bus[:, Bus.NUMBER])
    return order[np.searchsorted(tables.bus[order, Bus.NUMBER], numbers)].astype(np.int64)


def _ids(mask: Bools) -> list[int]:
    return (np.flatnonzero(mask) + 1).tolist()


def _buses(tables: Tables, warnings: list[str]) -> Buses:
    bus = tables.bus
    gen = tables.gen
    number = bus[:, Bus.NUMBER].astype(np.int64)
    isolated = bus[:, Bus.TYPE] == ISOLATED
    reference = bus[:, Bus.TYPE] == REFERENCE
    if (odd := ~np.isin(bus[:, Bus.TYPE], (PQ, PV, REFERENCE, ISOLATED))).any():
        warnings.append(f"{listed('bus', number[odd])}: the type is not 1, 2, 3 or 4, so it is taken as 1 (in service)")
    if (loaded := isolated & bus[:, [Bus.PD, Bus.QD]].any(axis=1)).any():
        warnings.append(
            f"{listed('bus', number[loaded])}: marked isolated (type 4), so the load there "
            f"({bus[loaded, Bus.PD].sum():g} MW) is not served and takes no part in the verdict"
        )
    if (stranded := (gen[:, Gen.STATUS] > 0) & isolated[_bus_rows(tables, gen[:, Gen.BUS])]).any():
        warnings.append(f"{listed('gen', _ids(stranded))}: on a bus marked isolated (type 4), so out of service")
    if not reference.any():
        warnings.append("the case has no reference bus (type 3): one is chosen in each island")
    return Buses(
        number=number,
        area=bus[:, Bus.AREA].astype(np.int64),
        in_service=~isolated,
        is_reference=reference,
        angle=np.radians(bus[:, Bus.VA]),
        g_shunt=bus[:, Bus.GS] / tables.base_mva,
        b_shunt=bus[:, Bus.BS] / tables.base_mva,
        position=np.full((len(bus), 2), np.nan),
        internal=np.zeros(len(bus), bool),
    )


def _generators(tables: Tables, warnings: list[str]) -> Generators:
    gen = tables.gen
    if gen.shape[1] > Gen.PC2 and (curved := gen[:, Gen.PC1] != gen[:, Gen.PC2]).any():
        warnings.append(f"{listed('gen', _ids(curved))}: capability curves are not modelled, only the P and Q limits")
    bus = _bus_rows(tables, gen[:, Gen.BUS])
    return Generators(bus, _q_per_p(tables, warnings), *_generator_costs(tables, warnings))


def _q_per_p(tables: Tables, warnings: list[str]) -> Floats:
    """MATPOWER's dispatchable load only consumes, has one Q limit (its Q at full load), and starts at that ratio."""
    gen = tables.gen
    p_min = gen[:, Gen.PMIN]
    q_min = gen[:, Gen.QMIN]
    q_max = gen[:, Gen.QMAX]
    consumes = tables.dispatchable_loads & (p_min < 0) & (gen[:, Gen.PMAX] == 0)
    q_full = np.where(q_min == 0, q_max, q_min)
    shaped = consumes & ((q_min == 0) != (q_max == 0)) & np.isfinite(p_min) & np.isfinite(q_full)
    ratio = np.divide(q_full, p_min, out=np.full(len(gen), np.nan), where=shaped)
    is_load = abs(gen[:, Gen.QG] - ratio * gen[:, Gen.PG]) <= _POWER_FACTOR_TOLERANCE * abs(q_full)
    if (others := shaped & ~is_load & (gen[:, Gen.STATUS] > 0)).any():
        warnings.append(
            f"{listed('gen', _ids(others))}: taken as having a negative minimum and free Q; a dispatchable load "
            "would have PG and QG at the power factor of its limits"
        )
    return np.where(is_load, ratio, np.nan)


def _generator_costs(tables: Tables, warnings: list[str]) -> tuple[Costs, Costs]:
    rows = tables.gencost
    units = len(tables.gen)
    if not rows.size:
        return zero_costs(units), zero_costs(units)
    if len(rows) < units:
        raise InputError(f"gencost needs a row for each of the {units} generators, and has {len(rows)}")
    if len(rows) not in (units, 2 * units):
        warnings.append(f"gencost has {len(rows)} rows for {units} generators: those after row {units} are not used")

    def part(first: int) -> Costs:
        def place(unit: int) -> str:
            return f"gencost row {first + unit + 1} (gen {unit + 1})"

        return read_costs(rows[first : first + units], tables.base_mva, "gen", place, warnings)

    return part(0), part(units) if len(rows) == 2 * units else zero_costs(units)


def _branches(tables: Tables, warnings: list[str]) -> Branches:
    branch = tables.branch
    r = branch[:, Branch.R]
    x = branch[:, Branch.X]
    tap = branch[:, Branch.TAP]
    size = np.hypot(r, x)
    if (tie := size < LEAST_IMPEDANCE).any():
        x = np.where(tie, reactance := _tie_reactance(size[~tie]), x)
        warnings.append(
            f"{listed('branch', _ids(tie))}: zero impedance (under {LEAST_IMPEDANCE:g} per unit) is modelled as "
            f"x = {reactance:g}"
        )
    ends = np.zeros((len(branch), 4)) if tables.end_shunts is None else tables.end_shunts
    return Branches(
        from_bus=_bus_rows(tables, branch[:, Branch.FROM]),
        to_bus=_bus_rows(tables, branch[:, Branch.TO]),
        r=r.copy(),
        x=x.copy(),
        g_from=ends[:, 0].copy(),
        b_from=ends[:, 1] + branch[:, Branch.B] / 2,
        g_to=ends[:, 2].copy(),
        b_to=ends[:, 3] + branch[:, Branch.B] / 2,
        tap=np.where(tap == 0, 1.0, tap),
        shift=np.radians(branch[:, Branch.SHIFT]),
        emergency_rate=branch[:, Branch.RATE_C] / tables.base_mva,
        rate_share=np.ones((2, len(branch))),
        rate_is_current=np.zeros(len(branch), bool),
    )


def _tie_reactance(others: Floats) -> float:
    """PSS/E's threshold for zero impedance, or a tenth of it where the other branches are short too."""
    return _SHORT_TIE_REACTANCE if len(others) and np.median(others) < _SHORT_BRANCH else _TIE_REACTANCE


def _dclines(tables: Tables, present: Bools, warnings: list[str]) -> DcLines:
    line = tables.dcline
    rows = tables.dclinecost
    base = tables.base_mva
    start = _bus_rows(tables, line[:, DcLine.FROM])
    end = _bus_rows(tables, line[:, DcLine.TO])
    on = (line[:, DcLine.STATUS] > 0) & present[start] & present[end]
    if (gains := on & (line[:, DcLine.PMIN] < 0) & (line[:, DcLine.LOSS1] != 0)).any():
        warnings.append(
            f"{listed('dcline', _ids(gains))}: losses are linear in the flow, as in MATPOWER, so they turn negative "
            "when it reverses; use one line for each direction to avoid that"
        )
    if not (rows.size and len(line)):
        cost = zero_costs(len(line))
    elif len(rows) == len(line):
        cost = read_costs(rows, base, "dcline", lambda row: f"dclinecost row {row + 1}", warnings)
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
        q_from=line[:, DcLine.QF] / base,
        q_to=line[:, DcLine.QT] / base,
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
