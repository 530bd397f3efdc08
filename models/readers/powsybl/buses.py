"""The buses of an imported network, and the bus of each terminal."""

from collections import defaultdict
from math import isnan, nan

from gridverdict.models.readers.assembly import DEFAULT_VOLTAGE, FREE_VOLTAGE, UNKNOWN, Assembly, Range
from gridverdict.models.readers.powsybl.network import Network, Row, called, known, label
from gridverdict.models.readers.tables import PQ, REFERENCE, Bus, Label


class BusReader:
    """CGMES's topological nodes and UCTE's nodes are buses. Elsewhere, a bus is all that closed switches join."""

    def __init__(self, network: Network, out: Assembly) -> None:
        self._network = network
        self._out = out
        self._levels = network.by_id("voltage_levels")
        self._places = {
            row["id"]: (row["longitude"], row["latitude"]) for row in network.extension("substationPosition")
        }
        self._areas = _areas(network)
        self.keeps_switches = network.is_ucte or "TopologicalNode" in network.profiles.classes
        self._numbers: dict[str, int] = {}  # by the id of a bus in pypowsybl's bus-breaker view, or of a boundary node
        self._first_in_level: dict[str, int] = {}

        busbars = defaultdict(list)
        for busbar in network["busbar_sections"]:
            busbars[busbar["bus_breaker_bus_id"]].append(busbar)
        for members in self._groups():
            own = [busbar for member in members for busbar in busbars[member["id"]]]
            computed = self._levels[members[0]["voltage_level_id"]]["topology_kind"] == "NODE_BREAKER"
            if computed and not (own or members[0]["bus_id"]):
                continue  # a stub behind an open switch
            number = self._add(min(own if computed and own else members, key=lambda row: row["id"]), members[0])
            self._numbers |= {member["id"]: number for member in members}
        for switch in network["switches"]:
            ends = switch["bus_breaker_bus1_id"], switch["bus_breaker_bus2_id"]
            for stub, bus in (ends, ends[::-1]):
                if stub and bus in self._numbers:
                    self._numbers.setdefault(stub, self._numbers[bus])

    def of(self, row: Row, side: str = "") -> int:
        """A terminal that is open gets the bus that it would connect to."""
        level = row[f"voltage_level{side}_id"]
        number = self._numbers.get(row[f"bus_breaker_bus{side}_id"]) or self._first_in_level.get(level)
        return number or self._add(self._levels[level], {"voltage_level_id": level, "v_mag": nan, "v_angle": nan})

    def named(self, node: str) -> int | None:
        return self._numbers.get(node)

    def kv(self, number: int) -> float:
        return self._out.bus(number, "")[Bus.BASE_KV]

    def boundary(self, node: Label, like: int) -> int:
        """The far end of a boundary line. It lies outside the network, which sets it no voltage limits."""
        key = f"boundary {node.key}"
        if key not in self._numbers:
            number = self._numbers[key] = self._out.next_bus()
            area = int(self._out.bus(like, node)[Bus.AREA])
            self._out.add_bus(node, number, PQ, area=area, kv=self.kv(like), v=FREE_VOLTAGE)
        return self._numbers[key]

    def mark_references(self) -> None:
        network = self._network
        nodes = network["bus_breaker_view_buses"]
        slacks = {row["bus_id"] for row in network.extension("slackTerminal")}
        ranked = sorted(
            (row["priority"], row["id"]) for row in network.extension("referencePriorities") if row["priority"]
        )
        if not slacks and ranked and (unit := network.by_id("generators").get(ranked[0][1])):
            slacks = {unit["bus_id"]}
        for node in {node["bus_id"]: node for node in reversed(nodes) if node["bus_id"] in slacks - {""}}.values():
            self._out.bus(self._numbers[node["id"]], "")[Bus.TYPE] = REFERENCE

    def _groups(self) -> list[list[Row]]:
        nodes = self._network["bus_breaker_view_buses"]
        groups: dict[tuple[str, str], list[Row]] = defaultdict(list)
        for node in nodes:
            merged = node["bus_id"] and not self.keeps_switches
            groups[("merged", node["bus_id"]) if merged else ("single", node["id"])].append(node)
        return list(groups.values())

    def _add(self, named: Row, node: Row) -> int:
        level = self._levels[node["voltage_level_id"]]
        kv = level["nominal_v"]
        number = self._out.next_bus()
        self._first_in_level.setdefault(level["id"], number)
        self._out.add_bus(
            label(named),
            number,
            PQ,
            area=self._areas.get(level["id"], 1),
            kv=kv,
            v=self._voltage_limits(level, named),
            angle=known(node["v_angle"], 0),
            solved=(node["v_mag"] / kv, node["v_angle"]),
            position=self._places.get(level["substation_id"], UNKNOWN),
        )
        return number

    def _voltage_limits(self, level: Row, bus: Row) -> Range:
        low, high = (level[f"{end}_voltage_limit"] / level["nominal_v"] for end in ("low", "high"))
        if isnan(low) or isnan(high):
            remark = "a missing voltage limit is taken as {} or {}".format(*DEFAULT_VOLTAGE)
            self._out.notes.caveat(remark, "bus", called(bus))
        # A default gives way to the limit that is stated.
        lowest = FREE_VOLTAGE[0] if high <= DEFAULT_VOLTAGE[0] else DEFAULT_VOLTAGE[0]
        highest = FREE_VOLTAGE[1] if low >= DEFAULT_VOLTAGE[1] else DEFAULT_VOLTAGE[1]
        return known(low, lowest), known(high, highest)


def _areas(network: Network) -> dict[str, int]:
    """Areas are counted from 1, and a voltage level in several belongs to the first."""
    numbers = {area["id"]: at for at, area in enumerate(network["areas"], 1)}
    return {row["voltage_level_id"]: numbers[row["id"]] for row in reversed(network["areas_voltage_levels"])}
