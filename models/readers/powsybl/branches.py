"""PowSyBl's lines, transformers, boundary lines and switches as pi sections."""

from typing import NamedTuple

from gridverdict.models.readers.assembly import FIXED_TAP, Assembly, Rating
from gridverdict.models.readers.powsybl.buses import BusReader
from gridverdict.models.readers.powsybl.network import Network, Row, called, label
from gridverdict.models.readers.powsybl.ratings import End, RatingReader, mva_per_ampere
from gridverdict.models.readers.tables import Bus, Label

_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE"}


class _Section(NamedTuple):
    """In ohms and siemens. The from end's voltage is first multiplied by `ratio` and advanced by `angle`."""

    z: complex
    y_from: complex
    y_to: complex = 0
    ratio: float = 1
    angle: float = 0


class BranchReader:
    """Adds each series element. Impedances are physical, so a line may join two nominal voltages."""

    def __init__(self, network: Network, out: Assembly, buses: BusReader, *, split_shunts: bool) -> None:
        """A transformer's magnetising admittance is at its first end, or with `split_shunts` half at each."""
        self._split_shunts = split_shunts
        self._network = network
        self._out = out
        self._buses = buses
        self._ratings = RatingReader(network, out.notes)

    def add_all(self) -> list[tuple[Row, int]]:
        """Returns the boundary lines that lead out of the network, each with its far bus."""
        network = self._network
        for line in network["lines"]:
            shunts = complex(line["g1"], line["b1"]), complex(line["g2"], line["b2"])
            self._two_ends(line, _Section(complex(line["r"], line["x"]), *shunts))
        for transformer in network["2_windings_transformers"]:
            self._two_ends(transformer, self._winding(transformer, ""))
        for transformer in network["3_windings_transformers"]:
            self._three_windings(transformer)
        halves = network.by_id("boundary_lines")
        if not network.is_cgmes:  # which lists the halves as lines of their own
            for tie in network["tie_lines"]:
                self._tie_line(tie, halves.pop(tie["boundary_line1_id"]), halves.pop(tie["boundary_line2_id"]))
        far_ends = [(half, self._boundary_line(half)) for half in halves.values()]
        for switch in network["switches"]:
            self._switch(switch)
        self._note_tap_changers()
        return [(half, bus) for half, bus in far_ends if not half["paired"]]

    def _two_ends(self, row: Row, section: _Section) -> None:
        ends = self._buses.of(row, "1"), self._buses.of(row, "2")
        closed = self._buses.is_wired(row, "1"), self._buses.is_wired(row, "2")
        rating = self._ratings.rating(called(row), self._end(row, "1"), self._end(row, "2"))
        self._add(label(row), ends, closed, section, rating)

    def _three_windings(self, row: Row) -> None:
        star = self._out.add_star_point(label(row), like=self._buses.of(row, "1"))
        self._out.bus(star, "")[Bus.BASE_KV] = row["rated_u0"]
        live = any(self._buses.is_wired(row, side) for side in _SIDES)
        for side in _SIDES:
            winding = label(row).part(side, f"winding {side}")
            rating = self._ratings.rating(f"{called(row)} winding {side}", self._end(row, side), None)
            closed = self._buses.is_wired(row, side), live
            self._add(winding, (self._buses.of(row, side), star), closed, self._winding(row, side), rating)

    def _tie_line(self, tie: Row, first: Row, second: Row) -> None:
        """Each half has its shunt at its own network's end, so nothing is connected between them."""
        z = complex(first["r"] + second["r"], first["x"] + second["x"])
        section = _Section(z, complex(first["g"], first["b"]), complex(second["g"], second["b"]))
        rating = self._ratings.rating(called(tie), self._end(first), self._end(second))
        closed = self._buses.is_wired(first), self._buses.is_wired(second)
        self._add(label(tie), (self._buses.of(first), self._buses.of(second)), closed, section, rating)

    def _boundary_line(self, row: Row) -> int:
        bus = self._buses.of(row)
        node = row.get("CGMES.TopologicalNode_Boundary") or row.get("CGMES.ConnectivityNode_Boundary")
        key = node if self._network.is_cgmes and node else row.get("tie_line_id") or f"{row['id']}:boundary"
        far = self._buses.boundary(Label(key, row["pairing_key"]), like=bus)
        section = _Section(complex(row["r"], row["x"]), complex(row["g"], row["b"]))
        closed = self._buses.is_wired(row)
        rating = self._ratings.rating(called(row), self._end(row), None)
        self._add(label(row), (bus, far), (closed, closed or row["paired"]), section, rating)
        return far

    def _switch(self, row: Row) -> None:
        start, end = self._buses.ends(row)
        if start != end:
            amperes = float(row.get("currentLimit") or 0)  # of a UCTE busbar coupler
            rating = Rating(amperes * mva_per_ampere(self._buses.kv(start)), is_current=amperes > 0)
            closed = not row["open"] and row["id"] not in self._network.profiles.out_of_service
            self._add(label(row), (start, end), (closed, closed), _Section(0, 0), rating)

    def _end(self, row: Row, side: str = "") -> End:
        return End(row["id"], _SIDES.get(side, "NONE"), self._buses.kv(self._buses.of(row, side)))

    def _add(
        self, name: Label, ends: tuple[int, int], closed: tuple[bool, bool], section: _Section, rating: Rating
    ) -> None:
        if ends[0] == ends[1]:
            self._looped(name, ends[0], closed, section)
            return
        kv_from, kv_to = map(self._buses.kv, ends)
        z_base = kv_to**2 / self._out.base_mva
        self._out.add_branch(
            name,
            ends,
            closed,
            z=section.z / z_base,
            shunts=(section.y_from * z_base, section.y_to * z_base),
            rating=rating,
            tap=kv_to / (kv_from * section.ratio),
            shift=-section.angle,
        )

    def _looped(self, name: Label, bus: int, closed: tuple[bool, bool], section: _Section) -> None:
        """Both ends are on one bus, so all that is left is a shunt."""
        if any(closed):
            shunt = (section.y_from + section.y_to) * self._buses.kv(bus) ** 2
            self._out.add_shunt(name, bus, shunt.real, shunt.imag)
            remark = "both ends are on one bus, so only the charging is modelled"
            self._out.notes.caveat(remark, "branch", name.quoted)

    def _note_tap_changers(self) -> None:
        network = self._network
        transformers = network.by_id("2_windings_transformers") | network.by_id("3_windings_transformers")
        changers = network["ratio_tap_changers"] + network["phase_tap_changers"]
        regulating = [called(transformers[changer["id"]]) for changer in changers if changer["regulating"]]
        self._out.notes.caveat(FIXED_TAP, "transformer", *regulating)

    def _winding(self, row: Row, side: str) -> _Section:
        r, x, g, b = (row[f"{quantity}{side}_at_current_tap"] for quantity in "rxgb")
        far = complex(g, b) / 2 if self._split_shunts else 0
        return _Section(complex(r, x), complex(g, b) - far, far, row[f"rho{side}"], row[f"alpha{side}"])
