"""Collects the elements of a format that lists them one by one, and lays them out as tables."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gridverdict.models.contract.errors import InputError
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.readers.tables import POLYNOMIAL, PQ, Branch, Bus, DcLine, Gen, Tables, listed

Range = tuple[float, float]
CostRow = Sequence[float] | None  # a row of MATPOWER's gencost

_NO_COST = (POLYNOMIAL, 0, 0, 0)


class Assembly:
    """Collects the elements that a reader finds, and turns them into MATPOWER's tables.

    Powers are in MW and MVAr, angles in degrees, and impedances and branch admittances in per unit.
    """

    def __init__(self, base_mva: float, prefix: str = "") -> None:
        """`prefix` goes before the noun of a note, where the file's own numbers are not those of events."""
        self._prefix = prefix
        self.base_mva = base_mva
        self.warnings: list[str] = []
        self._rows: dict[str, list[list[float]]] = {kind: [] for kind in ("bus", "gen", "branch", "dcline")}
        self._names: dict[str, list[str]] = {kind: [] for kind in self._rows}
        self._buses: dict[int, list[float]] = {}
        self._end_shunts: list[list[float]] = []
        self._costs: dict[str, list[CostRow]] = {"p": [], "q": [], "dcline": []}
        self._notes: dict[tuple[str, str], list[object]] = defaultdict(list)

    def note(self, noun: str, identifier: object, remark: str) -> None:
        """Elements with the same remark share one warning."""
        self._notes[self._prefix + noun, remark].append(identifier)

    def bus(self, number: int, user: str) -> list[float]:
        """The row of a bus, to be changed in place. `user` is the element that asks for it."""
        if number not in self._buses:
            raise InputError(f"{user}: there is no bus {number}")
        return self._buses[number]

    def add_bus(self, name: str, number: int, kind: int, *, area: int, kv: float, v: Range, angle: float = 0) -> None:
        self._buses[number] = [number, kind, 0, 0, 0, 0, area, 1, angle, kv, 1, v[1], v[0]]
        self._add("bus", name, self._buses[number])

    def add_star_point(self, name: str, like: int) -> int:
        """The inner node of a three-winding transformer. It is no real bus, so its voltage is left free."""
        number = max(self._buses) + 1
        model = self.bus(like, name)
        self.add_bus(f"{name} star point", number, PQ, area=int(model[Bus.AREA]), kv=model[Bus.BASE_KV], v=(0, 2))
        return number

    def add_load(self, name: str, bus: int, p: float, q: float) -> None:
        self.bus(bus, name)[Bus.PD] += p
        self.bus(bus, name)[Bus.QD] += q

    def add_shunt(self, name: str, bus: int, g: float, b: float) -> None:
        self.bus(bus, name)[Bus.GS] += g
        self.bus(bus, name)[Bus.BS] += b

    def add_gen(
        self, name: str, bus: int, on: bool, *, p: Range, q: Range, p_cost: CostRow, q_cost: CostRow = None
    ) -> None:
        self._add("gen", name, [bus, 0, 0, q[1], q[0], 1, self.base_mva, on, p[1], p[0], 0, 0])
        self._costs["p"].append(p_cost)
        self._costs["q"].append(q_cost)

    def add_branch(
        self,
        name: str,
        ends: tuple[int, int],
        on: bool,
        *,
        z: complex,
        shunts: tuple[complex, complex] = (0, 0),
        rate: float = 0,
        tap: float = 1,
        shift: float = 0,
        angles: Range = (-360, 360),
    ) -> None:
        self._add("branch", name, [*ends, z.real, z.imag, 0, rate, 0, 0, tap, shift, on, *angles])
        self._end_shunts.append([part for shunt in shunts for part in (shunt.real, shunt.imag)])

    def add_dcline(
        self,
        name: str,
        ends: tuple[int, int],
        on: bool,
        *,
        p: Range,
        q_from: Range,
        q_to: Range,
        loss: tuple[float, float],
        cost: CostRow,
    ) -> None:
        self._add("dcline", name, [*ends, on, 0, 0, 0, 0, 1, 1, *p, *q_from, *q_to, *loss])
        self._costs["dcline"].append(cost)

    def tables(self) -> Tables:
        units = zip(self._rows["gen"], self._costs["p"], strict=True)
        free = [row for row, (gen, cost) in enumerate(units, 1) if cost is None and gen[Gen.PMIN] != gen[Gen.PMAX]]
        if free and any(self._costs["p"]):
            self.warnings.append(f"{listed('gen', free)}: no cost is given, so the output counts as free")
        notes = [f"{listed(noun, ids)}: {remark}" for (noun, remark), ids in self._notes.items()]
        return Tables(
            base_mva=self.base_mva,
            bus=self._table("bus", len(Bus)),
            gen=self._table("gen", len(Gen)),
            branch=self._table("branch", len(Branch)),
            gencost=_cost_table(self._costs["p"] + self._costs["q"]),
            dcline=self._table("dcline", len(DcLine)),
            dclinecost=_cost_table(self._costs["dcline"]),
            end_shunts=np.array(self._end_shunts, dtype=float).reshape(-1, 4),
            dispatchable_loads=False,
            names=self._names,
            warnings=self.warnings + notes,
        )

    def _add(self, kind: str, name: str, row: list[float]) -> None:
        self._rows[kind].append(row)
        self._names[kind].append(name)

    def _table(self, kind: str, columns: int) -> Floats:
        return np.array(self._rows[kind], dtype=float).reshape(-1, columns)


def star_impedances(z12: complex, z23: complex, z31: complex) -> tuple[complex, complex, complex]:
    """Each winding's own impedance, from those measured between pairs."""
    return (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2


def _cost_table(costs: list[CostRow]) -> Floats:
    rows = [_NO_COST if cost is None else cost for cost in costs]
    table = np.full((len(rows), max(map(len, rows), default=0)), np.nan)
    for at, row in enumerate(rows):
        table[at, : len(row)] = row
    return table
