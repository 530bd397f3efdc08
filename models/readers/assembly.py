"""Collects the elements of a format that lists them one by one, and lays them out as tables."""

from collections.abc import Sequence
from math import nan
from typing import NamedTuple

import numpy as np

from gridverdict.models.contract.errors import InputError
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.readers.notes import Notes
from gridverdict.models.readers.tables import (
    KINDS,
    POLYNOMIAL,
    PQ,
    Branch,
    BranchExtra,
    Bus,
    DcLine,
    Gen,
    Label,
    Load,
    SolvedState,
    Tables,
)

Pair = tuple[float, float]
Range = Pair
CostRow = Sequence[float] | None  # a row of MATPOWER's gencost

UNKNOWN = (nan, nan)
DEFAULT_VOLTAGE = (0.9, 1.1)  # per unit, for a bus that has no limit; the readers warn when it is used
FREE_VOLTAGE = (0.0, 2.0)  # for a node that is no real bus
FIXED_TAP = "taps and phase shifts are held where the file has them"
FIXED_SHUNT = "switched shunts are held where the file has them"
NO_CURVE = "capability curves are not modelled, only the P and Q limits"
NO_ENERGY = "stored energy is not modelled, only power"
NO_RATING = "no rating is given, so the flow is not limited"
REMOTE_CONTROL = "it regulates another bus; the power flow as operated holds its own, at the solved voltage or 1 pu"
HELD_DC = "the flow is held at its set-point, at which the losses and the reactive power are worked out"
TWO_KINDS_OF_LIMIT = "of the limits on current and on power, the one that is tighter at nominal voltage counts"
COMPENSATOR = "a static VAr compensator's range is taken at nominal voltage"

_NO_COST = (POLYNOMIAL, 0, 0, 0)


class Rating(NamedTuple):
    """A branch's limits in MVA, or 0 for none. A limit on current is given as MVA at nominal voltage."""

    normal: float = 0
    emergency: float = 0
    is_current: bool = False
    share: Pair = (1, 1)  # each end's limit as a multiple of these; inf for an end with none


class Running(NamedTuple):
    """How a unit is set to run, and its P and Q in the file's solved state."""

    p: float = 0
    vm: float = nan
    solved: Pair = UNKNOWN
    ramps: Sequence[float] = (0, 0, 0)  # MW in one minute, in 10 and in 30


class Assembly:
    """Collects the elements that a reader finds, and turns them into MATPOWER's tables.

    Powers are in MW and MVAr, angles in degrees, and impedances and branch admittances in per unit.
    """

    def __init__(self, base_mva: float) -> None:
        self.base_mva = base_mva
        self.notes = Notes()
        self._rows: dict[str, list[list[float]]] = {kind: [] for kind in KINDS}
        self._labels: dict[str, list[Label]] = {kind: [] for kind in KINDS}
        self._buses: dict[int, list[float]] = {}
        self._highest_bus = 0
        self._extras: dict[str, list[Sequence[float]]] = {"bus": [], "gen": [], "branch": []}
        self._costs: dict[str, list[CostRow]] = {"p": [], "q": [], "dcline": []}

    def count(self, kind: str) -> int:
        """Also the number of the element that was added last, unless that is a bus."""
        return len(self._rows[kind])

    def next_bus(self) -> int:
        return self._highest_bus + 1

    def bus(self, number: int, user: object) -> list[float]:
        """The row of a bus, to be changed in place. `user` is the element that asks for it."""
        if number not in self._buses:
            raise InputError(f"{user}: there is no bus {number}")
        return self._buses[number]

    def add_bus(
        self,
        label: Label,
        number: int,
        kind: int,
        *,
        area: int,
        kv: float,
        v: Range,
        angle: float = 0,
        solved: Pair = UNKNOWN,
        position: Pair = UNKNOWN,
    ) -> None:
        self._buses[number] = [number, kind, 0, 0, 0, 0, area, 1, angle, kv, 1, v[1], v[0]]
        self._highest_bus = max(self._highest_bus, number)
        self._add("bus", label, self._buses[number])
        self._extras["bus"].append((*solved, *position))

    def add_star_point(self, transformer: Label, like: int) -> int:
        """The inner node of a three-winding transformer. It is no real bus, so its voltage is left free."""
        number = self.next_bus()
        model = self.bus(like, transformer)
        label = transformer.part("star", "star point")
        self.add_bus(label, number, PQ, area=int(model[Bus.AREA]), kv=model[Bus.BASE_KV], v=FREE_VOLTAGE)
        return number

    def add_load(self, label: Label, bus: int, p: float, q: float, on: bool = True) -> None:
        """A load that is off is listed with no power, so that events can still name it."""
        if not on and bus not in self._buses:
            return
        p, q = (p, q) if on else (0, 0)
        self.bus(bus, label)[Bus.PD] += p
        self.bus(bus, label)[Bus.QD] += q
        self._add("load", label, [bus, p, q])

    def add_shunt(self, user: object, bus: int, g: float, b: float) -> None:
        self.bus(bus, user)[Bus.GS] += g
        self.bus(bus, user)[Bus.BS] += b

    def add_gen(
        self,
        label: Label,
        bus: int,
        on: bool,
        *,
        p: Range,
        q: Range,
        running: Running,
        q_per_p: float = nan,
        p_cost: CostRow = None,
        q_cost: CostRow = None,
    ) -> None:
        no_curve = [0] * (Gen.RAMP_AGC - Gen.PC1)
        row = [bus, running.p, 0, q[1], q[0], running.vm, self.base_mva, on, p[1], p[0], *no_curve, *running.ramps]
        self._add("gen", label, row)
        self._extras["gen"].append((*running.solved, q_per_p))
        self._costs["p"].append(p_cost)
        self._costs["q"].append(q_cost)

    def add_branch(
        self,
        label: Label,
        ends: tuple[int, int],
        closed: tuple[bool, bool],
        *,
        z: complex,
        rating: Rating,
        shunts: tuple[complex, complex] = (0, 0),
        tap: float = 1,
        shift: float = 0,
        angles: Range = (-360, 360),
    ) -> None:
        """`closed` tells for each end whether it is connected."""
        row = [*ends, z.real, z.imag, 0, rating.normal, 0, rating.emergency, tap, shift, all(closed), *angles]
        self._add("branch", label, row)
        parts = [part for shunt in shunts for part in (shunt.real, shunt.imag)]
        charged_from = closed.index(True) + 1 if closed[0] != closed[1] and any(parts) else 0
        self._extras["branch"].append((*parts, *rating.share, rating.is_current, charged_from))

    def add_dcline(
        self,
        label: Label,
        ends: tuple[int, int],
        on: bool,
        *,
        p: Range,
        q_from: Range,
        q_to: Range,
        loss: Pair,
        flow: tuple[float, float, float],
        cost: CostRow = None,
    ) -> None:
        """`flow` is the P that the from end sends, and the Q that each end injects."""
        self._add("dcline", label, [*ends, on, flow[0], 0, *flow[1:], 1, 1, *p, *q_from, *q_to, *loss])
        self._costs["dcline"].append(cost)

    def tables(self) -> Tables:
        units = zip(self._rows["gen"], self._costs["p"], strict=True)
        free = [row for row, (gen, cost) in enumerate(units, 1) if cost is None and gen[Gen.PMIN] != gen[Gen.PMAX]]
        if any(self._costs["p"]):
            self.notes.warn("no cost is given, so the output counts as free", "gen", *free)
        vm, va, *position = _table(self._extras["bus"], 4).T
        gen_p, gen_q, q_per_p = _table(self._extras["gen"], 3).T
        return Tables(
            base_mva=self.base_mva,
            bus=_table(self._rows["bus"], len(Bus)),
            gen=_table(self._rows["gen"], len(Gen)),
            branch=_table(self._rows["branch"], len(Branch)),
            gencost=_cost_table(self._costs["p"] + self._costs["q"]),
            dcline=_table(self._rows["dcline"], len(DcLine)),
            dclinecost=_cost_table(self._costs["dcline"]),
            branch_extra=_table(self._extras["branch"], len(BranchExtra)),
            load=_table(self._rows["load"], len(Load)),
            q_per_p=q_per_p.copy(),
            position=np.column_stack(position),
            solved=SolvedState(vm, va, gen_p, gen_q) if is_solved(vm, va) else None,
            labels=self._labels,
            notes=self.notes,
        )

    def _add(self, kind: str, label: Label, row: list[float]) -> None:
        self._rows[kind].append(row)
        self._labels[kind].append(label)


def is_solved(vm: Floats, va: Floats) -> bool:
    """Equal angles everywhere are a flat start."""
    known = (vm > 0) & np.isfinite(va)
    return bool(known.any() and np.ptp(va[known]) > 0)


def star_impedances(z12: complex, z23: complex, z31: complex) -> tuple[complex, complex, complex]:
    """Each winding's own impedance, from those measured between pairs."""
    return (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2


def _table(rows: Sequence[Sequence[float]], columns: int) -> Floats:
    return np.array(rows, dtype=float).reshape(-1, columns)


def _cost_table(costs: list[CostRow]) -> Floats:
    rows = [_NO_COST if cost is None else cost for cost in costs]
    table = np.full((len(rows), max(map(len, rows), default=0)), np.nan)
    for at, row in enumerate(rows):
        table[at, : len(row)] = row
    return table
