"""The buses of an imported network, and the bus of each terminal."""

from math import isnan, nan

from gridverdict.models.readers.assembly import DEFAULT_VOLTAGE, FREE_VOLTAGE, UNKNOWN, Assembly, Range
from gridverdict.models.readers.powsybl.network import Network, Row, called, known, label
from gridverdict.models.readers.powsybl.topology import Group, Node, Topology
from gridverdict.models.readers.tables import PQ, REFERENCE, Bus, Label


class BusReader:
    """Adds the buses, and tells where and whether each terminal is connected."""

    def __init__(self, network: Network, out: Assembly) -> None:
        self._network = network
        self._out = out
        self._levels = network.by_id("voltage_levels")
        self._places = {
            row["id"]: (row["longitude"], row["latitude"]) for row in network.extension("substationPosition")
        }
        self._areas = _areas(network)
        self._topology = Topology(network)
        self._at: dict[Node, int] = {}
        self._numbers: dict[str, int] = {}  # by the id of a bus in pypowsybl's bus-breaker view, or of a boundary node
        self._stubs: set[int] = set()
        for group in self._topology.groups:
            self._add(group)

    def of(self, row: Row, side: str = "") -> int:
        """A terminal that is open gets the bus that it would connect to."""
        return self._at[self._topology.node(row, side)]

    def ends(self, switch: Row) -> tuple[int, int]:
        start, end = self._topology.ends(switch)
        return self._at[start], self._at[end]

    def is_wired(self, row: Row, side: str = "") -> bool:
        """For a passive element, which stays in service behind an open switch, so that closing it is enough."""
        connected = row[f"connected{side}"] or self._topology.is_computed(row[f"voltage_level{side}_id"])
        return bool(connected) and row["id"] not in self._network.profiles.out_of_service

    def is_running(self, row: Row) -> bool:
        """For a load or a unit, which is off behind an open switch."""
        return self.is_wired(row) and self.of(row) not in self._stubs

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
        for node in {
            node["bus_id"]: node
            for node in reversed(nodes)
            if node["bus_id"] in slacks - {""} and node["id"] in self._numbers
        }.values():
            self._out.bus(self._numbers[node["id"]], "")[Bus.TYPE] = REFERENCE

    def _add(self, group: Group) -> None:
        level = self._levels[group.nodes[0][0]]
        kv = level["nominal_v"]
        named = {"id": f"{level['id']}/{min(node for _, node in group.nodes)}"}
        if choices := group.busbars if self._topology.is_computed(level["id"]) else group.views:
            named = min(choices, key=lambda row: row["id"])
        vm, va = (known(*(view[column] for view in group.views), nan) for column in ("v_mag", "v_angle"))
        number = self._out.next_bus()
        self._out.add_bus(
            label(named),
            number,
            PQ,
            area=self._areas.get(level["id"], 1),
            kv=kv,
            v=FREE_VOLTAGE if group.is_stub else self._voltage_limits(level, named),
            angle=known(va, 0),
            solved=(vm / kv, va),
            position=self._places.get(level["substation_id"], UNKNOWN),
        )
        self._at |= dict.fromkeys(group.nodes, number)
        self._numbers |= {view["id"]: number for view in group.views}
        if group.is_stub:
            self._stubs.add(number)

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
