"""Which nodes of an imported network its closed switches join."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from scipy.cluster.hierarchy import DisjointSet

from gridverdict.models.readers.powsybl.network import Network, Row

Node = tuple[str, str | int]  # a voltage level, and in it a bus's id or a node's number

_TERMINALS = {
    **dict.fromkeys(("loads", "generators", "batteries", "shunt_compensators", "static_var_compensators"), ("",)),
    **dict.fromkeys(("boundary_lines", "vsc_converter_stations", "lcc_converter_stations"), ("",)),
    **dict.fromkeys(("lines", "2_windings_transformers"), ("1", "2")),
    "3_windings_transformers": ("1", "2", "3"),
}


@dataclass
class Group:
    """Nodes that are one bus."""

    nodes: list[Node] = field(default_factory=list)
    busbars: list[Row] = field(default_factory=list)
    views: list[Row] = field(default_factory=list)  # the buses of pypowsybl's bus-breaker view, which hold voltages
    is_stub: bool = False  # an open switch cuts it off, with one element at most


class Topology:
    """CGMES's topological nodes and UCTE's nodes are buses. Elsewhere, a bus is all that closed switches join."""

    def __init__(self, network: Network) -> None:
        self._computed = {
            level["id"] for level in network["voltage_levels"] if level["topology_kind"] == "NODE_BREAKER"
        }
        views = network.by_id("bus_breaker_view_buses")
        terminals = [(row, side) for table, sides in _TERMINALS.items() for row in network[table] for side in sides]
        busbars = [(row, "") for row in network["busbar_sections"]]
        view_of: dict[Node, Row | None] = {
            (view["voltage_level_id"], key): view
            for key, view in views.items()
            if view["voltage_level_id"] not in self._computed
        }
        view_of |= {
            self.node(row, side): views.get(row[f"bus_breaker_bus{side}_id"]) for row, side in busbars + terminals
        }
        closed = [self.ends(switch) for switch in network["switches"] if not switch["open"]]
        opened = [node for switch in network["switches"] if switch["open"] for node in self.ends(switch)]
        wired: list[tuple[Node, Node]] = [
            ((level, one), (level, other))
            for level in sorted(self._computed)
            for one, other in network.internal_connections(level)
        ]
        nodes = list(dict.fromkeys([*view_of, *opened, *(node for pair in closed + wired for node in pair)]))

        joined = _joined(nodes, closed + wired)
        keeps_switches = network.is_ucte or "TopologicalNode" in network.profiles.classes
        same_bus = _joined(nodes, wired) if keeps_switches else joined
        connected = Counter(joined[self.node(row, side)] for row, side in terminals)
        connected.update({joined[self.node(row)]: 2 for row, _ in busbars})  # a busbar is never a stub
        stubs = {joined[node] for node in opened if connected[joined[node]] < 2}

        groups: dict[Node, Group] = defaultdict(Group)
        for node in nodes:
            group = groups[same_bus[node]]
            group.nodes.append(node)
            group.is_stub = joined[node] in stubs
            if view := view_of.get(node):
                group.views.append(view)
        for row, _ in busbars:
            groups[same_bus[self.node(row)]].busbars.append(row)
        self.groups = list(groups.values())

    def node(self, row: Row, side: str = "") -> Node:
        return self._node(row[f"voltage_level{side}_id"], row, side)

    def ends(self, switch: Row) -> tuple[Node, Node]:
        return self._node(switch["voltage_level_id"], switch, "1"), self._node(switch["voltage_level_id"], switch, "2")

    def is_computed(self, level: str) -> bool:
        """In such a voltage level, a terminal is connected or not by its switches alone."""
        return level in self._computed

    def _node(self, level: str, row: Row, side: str) -> Node:
        return level, row[f"node{side}" if level in self._computed else f"bus_breaker_bus{side}_id"]


def _joined(nodes: list[Node], links: list[tuple[Node, Node]]) -> DisjointSet:
    sets = DisjointSet(nodes)
    for one, other in links:
        sets.merge(one, other)
    return sets
