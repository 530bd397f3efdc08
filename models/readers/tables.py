"""A case as MATPOWER's tables, in the file's own units. Every format is brought to this form before it is checked."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gridverdict.models.numerics.arrays import Bools, Floats, Ints
from gridverdict.models.readers.notes import Notes

Bus = IntEnum("Bus", "NUMBER TYPE PD QD GS BS AREA VM VA BASE_KV ZONE VMAX VMIN", start=0)
Gen = IntEnum(
    "Gen",
    "BUS PG QG QMAX QMIN VG MBASE STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30",
    start=0,
)
Branch = IntEnum("Branch", "FROM TO R X B RATE_A RATE_B RATE_C TAP SHIFT STATUS ANGMIN ANGMAX", start=0)
DcLine = IntEnum("DcLine", "FROM TO STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1", start=0)
Cost = IntEnum("Cost", "MODEL STARTUP SHUTDOWN COUNT FIRST", start=0)

# What other formats have and MATPOWER's tables lack. G_FROM to B_TO are per unit, on top of the branch's B.
# CHARGED_FROM is 1 or 2 for a branch that is out of service but still connected at that end.
BranchExtra = IntEnum("BranchExtra", "G_FROM B_FROM G_TO B_TO SHARE_FROM SHARE_TO IS_CURRENT CHARGED_FROM", start=0)
Load = IntEnum("Load", "BUS P Q", start=0)

PQ = 1
PV = 2
REFERENCE = 3
ISOLATED = 4
PIECEWISE = 1
POLYNOMIAL = 2

_HIGHEST_VOLTAGE = 2.0  # per unit; some exporters write kV for the nodes that they add

KINDS = ("bus", "gen", "branch", "dcline", "load")


class Label(NamedTuple):
    """What a file calls one element. Without a key of the file's, one is made from its buses."""

    key: str | None = None
    name: str | None = None

    def __str__(self) -> str:
        return self.key or self.name or "an element"

    @property
    def quoted(self) -> str:
        """For notes. The quotes keep a name such as 7 from being taken for an element's number."""
        return f"'{self.name or self.key}'"

    def part(self, key: str, name: str) -> "Label":
        """The label of one part of this element, such as a transformer's winding."""
        return Label(self.key and f"{self.key}:{key}", self.name and f"{self.name} {name}")


class SolvedState(NamedTuple):
    """The result of a power flow that a file holds, by row. NaN stands for what it leaves out."""

    vm: Floats
    va: Floats
    gen_p: Floats
    gen_q: Floats
    stated: bool = True  # False where the same columns may as well hold a starting point

    @property
    def has_voltage(self) -> Bools:
        return (self.vm > 0) & (self.vm < _HIGHEST_VOLTAGE)


@dataclass
class Tables:
    """A case in MATPOWER's tables and units. Every reader produces this, and the grid is built from it."""

    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    dcline: Floats = field(default_factory=lambda: np.zeros((0, len(DcLine))))
    dclinecost: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    branch_extra: Floats | None = None
    load: Floats = field(default_factory=lambda: np.zeros((0, len(Load))))  # already counted in the bus table
    q_per_p: Floats | None = None  # None where MATPOWER's way of writing dispatchable loads as generators applies
    position: Floats | None = None
    solved: SolvedState | None = None
    labels: dict[str, list[Label]] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)

    def bus_rows(self, numbers: Floats) -> Ints:
        order = np.argsort(self.bus[:, Bus.NUMBER])
        return order[np.searchsorted(self.bus[order, Bus.NUMBER], numbers)].astype(np.int64)


def numbers_of(mask: Bools) -> list[int]:
    """The rows as events count them, from 1."""
    return (np.flatnonzero(mask) + 1).tolist()
