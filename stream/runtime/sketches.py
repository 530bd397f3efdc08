"""A grid and a verdict as the plain data that a picture is drawn from."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gridverdict.models.contract.limits import LIMITS
from gridverdict.models.contract.verdict import OperatingPoint, Verdict
from gridverdict.models.grid.admittance import admittances, rated_flows
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Limits, Scenario
from gridverdict.models.numerics.arrays import Complexes, Floats, Ints
from gridverdict.stream.messages.wording import count, megawatts, name_element
from gridverdict.stream.output.picture.layout import WHOLE_UP_TO, graph_of, neighbourhood
from gridverdict.stream.output.picture.sketch import Edge, Mark, Node, Sketch

_TROUBLES_FOLLOWED = 3  # on a large grid. More would leave no room for what surrounds them.
_MARKS_REACHED = 2


class Sketcher:
    """Makes the sketches of one grid. A node inside an equivalent circuit is not shown, and its halves are one."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._admittances = admittances(grid.branches)
        self._row_of = {number: row for row, number in enumerate(grid.buses.number.tolist())}
        self._real = np.flatnonzero(~grid.buses.internal)
        self._ends = np.column_stack([grid.branches.from_bus, grid.branches.to_bus])
        self._whole_of = np.arange(len(self._ends))  # for each branch, the one that it is drawn as
        for node in np.flatnonzero(grid.buses.internal):
            (first, second), (side, other_side) = np.nonzero(self._ends == node)
            self._ends[first, side] = self._ends[second, 1 - other_side]
            self._whole_of[second] = first
        self._drawn = np.unique(self._whole_of)
        self._dc_ends = np.column_stack([grid.dclines.from_bus, grid.dclines.to_bus])
        self._graph = graph_of(len(self._row_of), np.vstack([self._ends[self._drawn], self._dc_ends]))

    def sketch(self, scenario: Scenario, verdict: Verdict) -> Sketch:
        """`scenario` is the state that the verdict is for."""
        point, caption = _point_to_show(verdict)
        voltage = self._voltage(point)
        loading = self._loading(scenario.limits, voltage)
        marks = [*self._load_marks(verdict), *self._unit_marks(verdict)]
        rows = self._real
        if len(rows) > WHOLE_UP_TO:
            trouble = [*self._trouble(verdict)]
            centre = "the trouble" if trouble else "the most loaded branch"
            busiest = self._ends[np.argmax(np.nan_to_num(loading))].tolist() if len(loading) else [0]
            rows = neighbourhood(self._graph, trouble or busiest, [mark.node for mark in marks[:_MARKS_REACHED]])
            caption += f" The {len(rows)} of its {len(self._real):,} buses that are nearest to {centre}."
        place_of = {row: place for place, row in enumerate(rows.tolist())}
        return Sketch(
            list(self._nodes(rows, scenario.limits, voltage)),
            list(self._edges(place_of, scenario.limits, loading)),
            [mark._replace(node=place_of[mark.node]) for mark in marks if mark.node in place_of],
            caption,
        )

    def _voltage(self, point: OperatingPoint | None) -> Complexes:
        voltage = np.full(len(self._row_of), np.nan, dtype=complex)
        if point:
            inner = [(node.bus, node.vm_pu, node.va_deg) for node in point.internal_nodes]
            numbers, sizes, angles = zip(*zip(point.bus, point.vm_pu, point.va_deg, strict=True), *inner, strict=True)
            voltage[[self._row_of[number] for number in numbers]] = sizes * np.exp(1j * np.radians(angles))
        return voltage

    def _loading(self, limits: Limits, voltage: Complexes) -> Floats:
        """NaN for a branch that is out, dead or unrated."""
        rated = limits.branch_on & np.isfinite(limits.rate) & (limits.rate > 0)
        flows = rated_flows(self._grid.branches, self._admittances, voltage)
        loading = np.full(len(flows), np.nan)
        np.fmax.at(loading, self._whole_of[rated], flows[rated] / limits.rate[rated])
        return loading

    def _nodes(self, rows: Ints, limits: Limits, voltage: Complexes) -> Iterator[Node]:
        buses = self._grid.buses
        with_units = set(self._grid.generators.bus[limits.gen_on].tolist())
        for row in rows.tolist():
            east, north = buses.position[row].tolist()
            yield Node(
                int(buses.number[row]),
                self._grid.labels["bus"].names[row],
                (east, north) if np.isfinite(east + north) else None,
                None if np.isnan(voltage[row]) else float(abs(voltage[row])),
                float(limits.v_min[row]),
                float(limits.v_max[row]),
                row in with_units,
            )

    def _edges(self, place_of: dict[int, int], limits: Limits, loading: Floats) -> Iterator[Edge]:
        labels = self._grid.labels
        for row, (start, end) in zip(self._drawn.tolist(), self._ends[self._drawn].tolist(), strict=True):
            if start in place_of and end in place_of:
                label = name_element("branch", row + 1, labels["branch"].names[row])
                share = None if np.isnan(loading[row]) else float(loading[row])
                yield Edge(place_of[start], place_of[end], label, bool(limits.branch_on[row]), share)
        for row, (start, end) in enumerate(self._dc_ends.tolist()):
            if start in place_of and end in place_of:
                label = name_element("DC line", row + 1, labels["dcline"].names[row])
                yield Edge(place_of[start], place_of[end], label, bool(limits.dcline_on[row]), is_dc=True)

    def _trouble(self, verdict: Verdict) -> Iterator[int]:
        violations = verdict.operated.violations if verdict.operated else []
        for limit, number in [(each.limit, each.id) for each in violations or verdict.actions][:_TROUBLES_FOLLOWED]:
            yield from self._buses_of(LIMITS[limit].element if limit in LIMITS else "dcline", number)

    def _buses_of(self, element: str, number: int) -> list[int]:
        if element == "bus":
            return [self._row_of[number]]
        if element == "gen":
            return [int(self._grid.generators.bus[number - 1])]
        ends = self._dc_ends[number - 1] if element == "dcline" else self._ends[self._whole_of[number - 1]]
        return ends.tolist()

    def _load_marks(self, verdict: Verdict) -> Iterator[Mark]:
        for action in verdict.actions:
            if action.limit == "p_load":
                text = f"{'curtail' if action.from_ < 0 else 'shed'} {megawatts(abs(action.to - action.from_))} MW"
                yield Mark(self._row_of[action.id], "shed", text)

    def _unit_marks(self, verdict: Verdict) -> Iterator[Mark]:
        """Units that move the same way at one bus share a mark. The largest rise and fall come first."""
        changes = [
            ("DC line", move.dcline or 0, move.to_mw - move.from_mw)
            if move.gen is None
            else ("gen", move.gen, move.to_mw - move.from_mw)
            for move in (verdict.redispatch.moves if verdict.redispatch else [])
        ] or [("gen", each.id, each.to - each.from_) for each in verdict.actions if each.limit in ("p_min", "p_max")]
        groups = defaultdict(list)
        for kind, number, change in changes:
            bus = self._buses_of("gen" if kind == "gen" else "dcline", number)[0]
            groups[bus, change > 0, kind].append((number, abs(change)))
        sizes = {key: sum(size for _, size in members) for key, members in groups.items()}
        ordered = sorted(sizes, key=lambda key: -sizes[key])
        leaders = {next((key for key in ordered if key[1] == way), None) for way in (True, False)}
        for key in sorted(ordered, key=lambda key: key not in leaders):
            bus, rises, kind = key
            several = count(len(groups[key]), "unit" if kind == "gen" else kind)
            who = f"{kind} {groups[key][0][0]}" if len(groups[key]) == 1 else several
            text = f"{'raise' if rises else 'lower'} {who} by {megawatts(sizes[key])} MW"
            yield Mark(bus, "up" if rises else "down", text)
        for number in verdict.start_up.gens if verdict.start_up else []:
            yield Mark(self._buses_of("gen", number)[0], "start", f"or start gen {number}")


def _point_to_show(verdict: Verdict) -> tuple[OperatingPoint | None, str]:
    if verdict.operated and verdict.operated.operating_point:
        return verdict.operated.operating_point, "The grid as it is operated."
    if verdict.operating_point is None:
        return None, "No power flow is known."
    if verdict.actions:
        return verdict.operating_point, "The grid with the suggested actions taken, against its present limits."
    return verdict.operating_point, "The grid at the verdict's dispatch, which may not be the one that is run."
