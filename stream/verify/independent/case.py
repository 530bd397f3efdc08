"""A grid's elements by number, with their figures in the file's own units. Impedances and shunts are per unit."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

from flint import acb

from gridverdict.stream.verify.independent.balls import Number, Refuted


class Bus(NamedTuple):
    """Loads are fractions, so that scaling them rounds nothing."""

    on: bool
    area: int
    p_load: Fraction
    q_load: Fraction
    shunt: acb
    v_min: float
    v_max: float
    internal: bool = False


class Load(NamedTuple):
    """One of the loads that make up a bus's."""

    bus: int
    p_load: Fraction
    q_load: Fraction


class Unit(NamedTuple):
    """A generator, or a dispatchable load if it has a fixed `q_per_p`."""

    bus: int
    on: bool
    p: float
    vm: float
    p_min: float
    p_max: float
    q_min: float
    q_max: float
    q_per_p: Number | None
    ramp: Number
    startable: bool = False
    ramp_down: Number = -math.inf
    ramp_up: Number = math.inf


class Branch(NamedTuple):
    """A line or a transformer. Pairs are for the from end and the to end."""

    start: int
    end: int
    on: bool
    z: acb
    shunts: tuple[acb, acb]
    tap: float = 1.0
    shift: float = 0.0
    rate: float = math.inf
    rate_in_file: float = math.inf
    rate_c: float = 0.0
    shares: tuple[float, float] = (1.0, 1.0)
    on_current: bool = False
    angle_min: float = -math.inf
    angle_max: float = math.inf
    second_half: int | None = None  # of a tie: the branch from its internal node onwards


class DcLine(NamedTuple):
    """It takes in p, delivers p less its losses, and feeds in reactive power at both ends."""

    start: int
    end: int
    on: bool
    p: float
    q_from: float
    q_to: float
    dc_p_min: float
    dc_p_max: float
    dc_q_from_min: float
    dc_q_from_max: float
    dc_q_to_min: float
    dc_q_to_max: float
    loss_fixed: float
    loss_rate: float


@dataclass
class Case:
    """One state of a grid."""

    base: float
    buses: dict[int, Bus]
    units: dict[int, Unit]
    branches: dict[int, Branch]
    dclines: dict[int, DcLine]
    loads: dict[int, Load]
    loads_at: dict[int, list[int]]
    addresses: dict[tuple[str, str], int]  # by kind, and key or name

    def table(self, kind: str) -> dict[int, Any]:
        return getattr(self, {"bus": "buses", "gen": "units", "branch": "branches"}.get(kind, f"{kind}s"))

    def number(self, kind: str, address: int | str) -> int:
        number = self.addresses.get((kind, address)) if isinstance(address, str) else address
        if number is None or number not in self.table(kind):
            raise Refuted(f"the case has no {kind} {address!r}")
        return number

    def copy(self) -> "Case":
        tables: dict[str, Any] = {name: dict(getattr(self, name)) for name in ("buses", "units", "branches", "dclines")}
        return replace(self, **tables)

    def change(self, kind: str, number: int, **fields: Any) -> None:
        table = self.table(kind)
        table[number] = table[self.number(kind, number)]._replace(**fields)

    def learn_labels(self, kind: str, keys: Iterable[str], names: Iterable[str | None]) -> None:
        """A text means the element with that key, or else the only one with that name."""
        uses = Counter(names)
        for labels in ([name if uses[name] == 1 else None for name in names], keys):
            self.addresses |= {(kind, text): k for k, text in zip(self.table(kind), labels, strict=True) if text}


def components(nodes: Iterable[int], edges: Iterable[tuple[int, int]]) -> list[set[int]]:
    neighbours = defaultdict(set)
    for start, end in edges:
        neighbours[start].add(end)
        neighbours[end].add(start)
    found = []
    left = set(nodes)
    while left:
        component: set[int] = set()
        front = {left.pop()}
        while front:
            component |= front
            front = {other for node in front for other in neighbours[node]} - component
        found.append(component)
        left -= component
    return found
