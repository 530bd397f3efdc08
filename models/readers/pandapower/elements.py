"""A pandapower net, with the meaning that its own optimal power flow gives to `controllable` and to limits.

powerio's reader is not used: it renumbers buses, ignores switches, impedances and three-winding transformers, and
frees the output of units that are not controllable.
"""

import json
from math import inf, isnan, nan
from typing import Any

from gridverdict.models.contract.errors import InputError
from gridverdict.models.readers.assembly import (
    DEFAULT_VOLTAGE,
    NO_CURVE,
    NO_ENERGY,
    UNKNOWN,
    Assembly,
    CostRow,
    Pair,
    Range,
    Running,
)
from gridverdict.models.readers.pandapower.branches import BranchReader
from gridverdict.models.readers.pandapower.net import Element, Net
from gridverdict.models.readers.pandapower.passive import (
    PASSIVE,
    add_compensator,
    add_inner_source,
    add_passive,
    scaled,
)
from gridverdict.models.readers.tables import ISOLATED, PIECEWISE, POLYNOMIAL, PQ, REFERENCE, Bus, Tables

_READ = {"bus", "sgen", "gen", "ext_grid", "storage", "svc", "ssc", "dcline", "shunt_characteristic_table", *PASSIVE}
_READ |= {"line", "trafo", "trafo3w", "impedance", "switch", "poly_cost", "pwl_cost", "trafo_characteristic_table"}
_HARMLESS = {"measurement", "group", "bus_geodata", "line_geodata", "substation", "loadcases", "output_writer"}
_CONSUMERS = ("load", "storage")


def tables_from_pandapower(document: dict[str, Any]) -> Tables:
    try:
        return _Reader(Net(document)).tables()
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"the pandapower data are damaged ({type(error).__name__}: {error})") from None


class _Reader:
    def __init__(self, net: Net) -> None:
        self._net = net
        self._out = Assembly(_base_mva(net))
        self._places = {place.index: place for place in net["bus_geodata"]}
        self._costs = {
            (cost.get("et"), cost.bus("element"), power): cost
            for cost in net["poly_cost"] + net["pwl_cost"]
            for power in cost.get("power_type", "pq")
        }

    def tables(self) -> Tables:
        net = self._net
        out = self._out
        for bus in net["bus"]:
            self._bus(bus)
        for unit in net["ext_grid"] + net["gen"]:
            self._voltage_source(unit)
        controllable_loads = [load for load in net["load"] if load.get("controllable")]
        for unit in net["sgen"] + controllable_loads + net["storage"]:
            self._power_source(unit)
        for element in (element for table in PASSIVE for element in net[table]):
            if not (element.table == "load" and element.get("controllable")):
                add_passive(net, out, element)
        BranchReader(net, out).add_all()
        for ward in net["xward"]:
            add_inner_source(net, out, ward)
        for device in net["svc"] + net["ssc"]:
            add_compensator(net, out, device)
        for line in net["dcline"]:
            self._dcline(line)
        for name in net.names():
            if name not in _READ | _HARMLESS and (count := sum(element.on for element in net[name])):
                out.notes.caveat(f"not modelled: the {name} table ({count} in use)")
        return out.tables()

    def _note(self, element: Element, remark: str) -> None:
        self._out.notes.caveat(remark, element.noun, element.index)

    def _bus(self, bus: Element) -> None:
        if bus.get("min_vm_pu") is None or bus.get("max_vm_pu") is None:
            self._note(bus, "a missing voltage limit is taken as {} or {}".format(*DEFAULT_VOLTAGE))
        area = bus.get("area", bus.get("zone"))
        vm, va = self._net.result(bus, "vm_pu", "va_degree")
        self._out.add_bus(
            bus.label,
            bus.index,
            PQ if bus.on else ISOLATED,
            area=int(area) if str(area).removesuffix(".0").isdigit() else 1,
            kv=bus.positive("vn_kv"),
            v=(bus.number("min_vm_pu", DEFAULT_VOLTAGE[0]), bus.number("max_vm_pu", DEFAULT_VOLTAGE[1])),
            solved=(vm, va),
            position=self._position(bus),
        )

    def _position(self, bus: Element) -> Pair:
        """A GeoJSON point since pandapower 3, and a table of its own before. No verdict depends on it."""
        try:
            if place := self._places.get(bus.index):
                return place.number("x"), place.number("y")
            point = bus.get("geo")
            x, y, *_ = (json.loads(point) if isinstance(point, str) else point)["coordinates"]
            return float(x), float(y)
        except (InputError, LookupError, TypeError, ValueError):
            return UNKNOWN

    def _limits(self, unit: Element, quantity: str, default: Range = (-inf, inf)) -> Range:
        if missing := [f"{end}_{quantity}" for end in ("min", "max") if unit.get(f"{end}_{quantity}") is None]:
            absent = f"no {' or '.join(missing)} is given"
            if default == (-inf, inf):
                self._out.notes.warn(f"{absent}, so there is no limit", unit.noun, unit.index)
            else:
                self._note(unit, f"{absent}, so the range from 0 to p_mw stands in")
        return unit.number(f"min_{quantity}", default[0]), unit.number(f"max_{quantity}", default[1])

    def _output_limits(self, unit: Element) -> Range:
        """Without stated limits a machine is trusted with what it gives now, and an external grid with anything."""
        now = unit.number("p_mw", 0)
        return self._limits(unit, "p_mw", (-inf, inf) if _is_slack(unit) else (min(now, 0), max(now, 0)))

    def _voltage_source(self, unit: Element) -> None:
        bus = self._out.bus(unit.bus(), str(unit))
        controllable = unit.get("controllable", unit.table == "gen")
        if unit.on and bus[Bus.TYPE] != ISOLATED:
            if _is_slack(unit):
                bus[Bus.TYPE] = REFERENCE
                bus[Bus.VA] = unit.number("va_degree", 0)
            bus[Bus.VMIN] = max(bus[Bus.VMIN], unit.number("min_vm_pu", 0))
            bus[Bus.VMAX] = min(bus[Bus.VMAX], unit.number("max_vm_pu", inf))
            if not controllable:
                bus[Bus.VMIN] = bus[Bus.VMAX] = unit.positive("vm_pu")
                self._out.notes.warn("not controllable, so its bus is held at vm_pu", unit.noun, unit.index)
        fixed = unit.table == "gen" and not controllable
        p = (scaled(unit, "p_mw"),) * 2 if fixed else self._output_limits(unit)
        self._add_unit(unit, p, self._limits(unit, "q_mvar"))

    def _power_source(self, unit: Element) -> None:
        if unit.table == "storage":
            self._note(unit, NO_ENERGY)
        if unit.get("controllable"):
            self._add_unit(unit, self._output_limits(unit), self._limits(unit, "q_mvar"))
        else:
            self._add_unit(unit, (scaled(unit, "p_mw"),) * 2, (scaled(unit, "q_mvar"),) * 2)

    def _add_unit(self, unit: Element, p: Range, q: Range) -> None:
        if unit.get("reactive_capability_curve"):
            self._note(unit, NO_CURVE)
        if unit.table in _CONSUMERS:
            p = (-p[1], -p[0])
            q = (-q[1], -q[0])
        sign = -1 if unit.table in _CONSUMERS else 1
        solved_p, solved_q = self._net.result(unit, "p_mw", "q_mvar")
        output = (
            solved_p if _is_slack(unit) and not isnan(solved_p) else unit.number("p_mw", 0) * unit.number("scaling", 1)
        )
        running = Running(sign * output, unit.number("vm_pu", nan), (sign * solved_p, sign * solved_q))
        p_cost = self._cost(unit, "p")
        q_cost = self._cost(unit, "q")
        self._out.add_gen(unit.label, unit.bus(), unit.on, p=p, q=q, running=running, p_cost=p_cost, q_cost=q_cost)

    def _cost(self, unit: Element, power: str) -> CostRow:
        """A consumer's cost is stated for what it takes, which is minus its output."""
        if not (cost := self._costs.get((unit.table, unit.index, power))):
            return None
        sign = -1 if unit.table in _CONSUMERS else 1
        if cost.table == "poly_cost":
            per = "mw" if power == "p" else "mvar"
            square = cost.number(f"c{power}2_eur_per_{per}2", 0)
            linear = cost.number(f"c{power}1_eur_per_{per}", 0)
            return [POLYNOMIAL, 0, 0, 3, square, sign * linear, cost.number(f"c{power}0_eur", 0)]
        points: list[tuple[float, float]] = []
        for low, high, slope in cost.get("points", []):
            points = points or [(low, low * slope)]
            points.append((high, points[-1][1] + (high - low) * slope))
        return [PIECEWISE, 0, 0, len(points), *(cell for x, y in points[::sign] for cell in (sign * x, y))]

    def _dcline(self, line: Element) -> None:
        start, end = ("from", "to") if line.number("p_mw", 0) >= 0 else ("to", "from")
        if line.get("max_p_mw") is None:
            self._note(line, "no max_p_mw is given, so p_mw is used")
        sent, q_start, q_end = self._net.result(line, f"p_{start}_mw", f"q_{start}_mvar", f"q_{end}_mvar")
        self._out.add_dcline(
            line.label,
            (line.bus(f"{start}_bus"), line.bus(f"{end}_bus")),
            line.on,
            p=(0, line.number("max_p_mw", abs(line.number("p_mw", 0)))),
            q_from=self._limits(line, f"q_{start}_mvar"),
            q_to=self._limits(line, f"q_{end}_mvar"),
            loss=(line.number("loss_mw", 0), line.number("loss_percent", 0) / 100),
            flow=(abs(line.number("p_mw", 0)) if isnan(sent) else sent, -q_start, -q_end),
            cost=self._cost(line, "p"),
        )


def _base_mva(net: Net) -> float:
    """Choose the base power.

    No value in a network depends on sn_mva, so it is often left at 1, which scales a large grid badly.
    """
    load = sum(abs(load.number("p_mw")) for load in net["load"] if load.on)
    return max([net.settings.positive("sn_mva", 1), *(base for base in (10.0, 100.0) if base <= load)])


def _is_slack(unit: Element) -> bool:
    return unit.table == "ext_grid" or bool(unit.get("slack"))
