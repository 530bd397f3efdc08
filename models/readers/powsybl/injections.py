"""PowSyBl's loads, units, shunts, compensators and DC lines."""

from collections import defaultdict
from math import inf, nan, sqrt

import numpy as np

from gridverdict.models.readers.assembly import (
    COMPENSATOR,
    FIXED_SHUNT,
    HELD_DC,
    NO_ENERGY,
    REMOTE_CONTROL,
    Assembly,
    Pair,
    Range,
    Running,
)
from gridverdict.models.readers.powsybl.buses import BusReader
from gridverdict.models.readers.powsybl.network import Network, Row, called, known, label, limits
from gridverdict.models.readers.tables import Label

_UCTE_NO_LIMIT = 9999.0  # what pypowsybl puts where a node states none


class InjectionReader:
    """Adds each element with one terminal. PowSyBl counts a terminal's p and q as consumed."""

    def __init__(self, network: Network, out: Assembly, buses: BusReader) -> None:
        self._network = network
        self._out = out
        self._buses = buses
        self._curves: dict[str, list[Row]] = defaultdict(list)
        for point in network["reactive_capability_curve_points"]:
            self._curves[point["id"]].append(point)

    def add_all(self, boundaries: list[tuple[Row, int]]) -> None:
        network = self._network
        for load in network["loads"]:
            self._out.add_load(label(load), self._buses.of(load), load["p0"], load["q0"], self._buses.is_running(load))
        for node in network["bus_breaker_view_buses"]:
            if (node["fictitious_p0"] or node["fictitious_q0"]) and (bus := self._buses.named(node["id"])):
                self._out.add_load(Label(f"{node['id']}:fictitious"), bus, node["fictitious_p0"], node["fictitious_q0"])
        for unit in network["generators"]:
            self._generator(unit)
        for battery in network["batteries"]:
            self._out.notes.caveat(NO_ENERGY, "battery unit", called(battery))
            self._unit(battery)
        for compensator in network["static_var_compensators"]:
            self._compensator(compensator)
        for shunt in network["shunt_compensators"]:
            self._shunt(shunt)
        generation = network.by_id("boundary_lines_generation")
        for line, bus in boundaries:
            self._boundary(line, bus, generation.get(line["id"]))
        stations = network.by_id("vsc_converter_stations") | network.by_id("lcc_converter_stations")
        for line in network["hvdc_lines"]:
            self._dcline(line, stations[line["converter_station1_id"]], stations[line["converter_station2_id"]])

    def _generator(self, unit: Row) -> None:
        if self._network.is_cgmes and unit.get("CGMES.originalClass") == "EquivalentInjection":
            q = self._reactive_range(unit, (unit["target_p"],) * 2, unit["target_p"])
            self._equivalent(label(unit), self._buses.of(unit), self._buses.is_running(unit), unit, q)
        else:
            self._unit(unit)

    def _unit(self, unit: Row) -> None:
        p = limits(unit["min_p"], unit["max_p"])
        q = self._reactive_range(unit, p, unit["target_p"])
        regulates = unit.get("voltage_regulator_on", False)
        solved = known(-unit["p"], unit["target_p"]), known(-unit["q"], nan if regulates else unit["target_q"])
        running = Running(unit["target_p"], self._set_point(unit) if regulates else nan, solved)
        self._out.add_gen(label(unit), self._buses.of(unit), self._buses.is_running(unit), p=p, q=q, running=running)
        if self._network.is_ucte and _UCTE_NO_LIMIT in map(abs, (*p, *q)):
            self._out.notes.caveat(f"a limit is not given, so it is ±{_UCTE_NO_LIMIT:g}", "gen", called(unit))
        elif inf in map(abs, (*p, *q)):
            self._out.notes.warn("a P or Q limit is not given, so there is none", "gen", called(unit))

    def _equivalent(self, name: Label, bus: int, on: bool, source: Row, q: Range) -> None:
        """What the rest of the grid gives or takes is a load, with a unit for the Q of one that holds its voltage."""
        regulates = source["voltage_regulator_on"]
        self._out.add_load(name, bus, -source["target_p"], 0 if regulates else -known(source["target_q"], 0), on)
        if regulates:
            running = Running(0, source["target_v"] / self._buses.kv(bus), (0, -source.get("q", nan)))
            self._out.add_gen(name, bus, on, p=(0, 0), q=q, running=running)

    def _boundary(self, line: Row, bus: int, generation: Row | None) -> None:
        on = self._buses.is_running(line)
        own = self._network.is_cgmes and line.get("CGMES.EquivalentInjection")
        name = Label(own or line["id"], line["name"])
        if not generation or line["p0"] or line["q0"]:
            self._out.add_load(name, bus, line["p0"], line["q0"], on)
            name = name.part("generation", "generation")
        if generation:
            self._equivalent(name, bus, on, generation, (-inf, inf))
            if generation["voltage_regulator_on"]:
                self._out.notes.caveat(
                    "it holds its far end's voltage with no limit on Q", "boundary line", called(line)
                )

    def _set_point(self, unit: Row) -> float:
        bus = self._buses.of(unit)
        if self._buses.named(unit["regulated_bus_breaker_bus_id"]) in (bus, None):
            return unit["target_v"] / self._buses.kv(bus)
        self._out.notes.warn(REMOTE_CONTROL, "gen", called(unit))
        return unit.get("equivalent_local_target_v", nan) / self._buses.kv(bus)

    def _reactive_range(self, unit: Row, p: Range, now: float) -> Range:
        """Of a capability curve, the range that holds at every output, unless the unit now runs outside that."""
        points = sorted((point["p"], point["min_q"], point["max_q"]) for point in self._curves[unit["id"]])
        if not points:
            return limits(unit["min_q"], unit["max_q"])
        outputs, lows, highs = np.array(points).T
        corners = np.clip(outputs, *p)
        low = np.interp(corners, outputs, lows)
        high = np.interp(corners, outputs, highs)
        if np.ptp(low) == np.ptp(high) == 0:
            return limits(low[0], high[0])
        if low.max() <= known(-unit["q"], unit["target_q"], (low.max() + high.min()) / 2) <= high.min():
            remark = "the capability curve is narrowed to the Q range that holds at every output"
            self._out.notes.caveat(remark, "unit", called(unit))
            return limits(low.max(), high.min())
        self._out.notes.caveat("the capability curve is taken at the present output", "unit", called(unit))
        return limits(float(np.interp(now, outputs, lows)), float(np.interp(now, outputs, highs)))

    def _compensator(self, row: Row) -> None:
        bus = self._buses.of(row)
        on = self._buses.is_running(row)
        square = self._buses.kv(bus) ** 2
        holds_voltage = row["regulating"] and row["regulation_mode"] == "VOLTAGE"
        running = Running(0, self._set_point(row) if holds_voltage else nan, (0, -row["q"]))
        q = limits(row["b_min"] * square, row["b_max"] * square) if row["regulating"] else (known(-row["q"], 0),) * 2
        self._out.add_gen(label(row), bus, on, p=(0, 0), q=q, running=running)
        if on and row["regulating"]:
            self._out.notes.caveat(COMPENSATOR, "gen", called(row))

    def _shunt(self, row: Row) -> None:
        if self._buses.is_wired(row):
            bus = self._buses.of(row)
            square = self._buses.kv(bus) ** 2
            self._out.add_shunt(called(row), bus, known(row["g"], 0) * square, row["b"] * square)
            if row["voltage_regulation_on"]:
                self._out.notes.caveat(FIXED_SHUNT, "shunt", called(row))

    def _dcline(self, line: Row, *stations: Row) -> None:
        """From the rectifier to the inverter. The losses are in proportion to the flow, and exact at its set-point."""
        rectifier, inverter = stations if line["converters_mode"].startswith("SIDE_1_RECTIFIER") else stations[::-1]
        sent = known(rectifier["p"], line["target_p"])
        first, second = (1 - station["loss_factor"] / 100 for station in (rectifier, inverter))
        efficiency = first * (1 - line["r"] * first * sent / line["nominal_v"] ** 2) * second
        p = (0.0, limits(0, line["max_p"])[1])
        if "power_factor" in rectifier:
            p = (sent, sent)
            self._out.notes.caveat(HELD_DC, "DC line", called(line))
        else:
            self._out.notes.caveat(
                "the flow keeps its direction, and the losses are taken as linear", "DC line", called(line)
            )
        q_from, now_from = self._converter(rectifier, (-p[1], -p[0]), -sent)
        q_to, now_to = self._converter(inverter, p, sent * efficiency)
        self._out.add_dcline(
            label(line),
            (self._buses.of(rectifier), self._buses.of(inverter)),
            all(map(self._buses.is_running, stations)),
            p=p,
            q_from=q_from,
            q_to=q_to,
            loss=(0, 1 - efficiency),
            flow=(sent, now_from, now_to),
        )

    def _converter(self, station: Row, p: Range, now: float) -> tuple[Pair, float]:
        """The range of the Q that it injects, and its present value."""
        if "power_factor" not in station:
            return self._reactive_range(station, p, now), known(
                -station["q"], nan if station["voltage_regulator_on"] else station["target_q"]
            )
        q = -abs(now) * sqrt(max(station["power_factor"] ** -2 - 1, 0))
        return (q, q), q
