"""A case as MATPOWER's tables, in the file's own units. Every format is brought to this form before it is checked."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from gridverdict.models.numerics.arrays import Floats

Bus = IntEnum("Bus", "NUMBER TYPE PD QD GS BS AREA VM VA BASE_KV ZONE VMAX VMIN", start=0)
Gen = IntEnum("Gen", "BUS PG QG QMAX QMIN VG MBASE STATUS PMAX PMIN PC1 PC2", start=0)
Branch = IntEnum("Branch", "FROM TO R X B RATE_A RATE_B RATE_C TAP SHIFT STATUS ANGMIN ANGMAX", start=0)
DcLine = IntEnum("DcLine", "FROM TO STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1", start=0)
Cost = IntEnum("Cost", "MODEL STARTUP SHUTDOWN COUNT FIRST", start=0)

PQ = 1
PV = 2
REFERENCE = 3
ISOLATED = 4
PIECEWISE = 1
POLYNOMIAL = 2

Names = dict[str, list[str]]  # for "bus", "gen", "branch" or "dcline": what the file calls each row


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
    # Per unit g_from, b_from, g_to, b_to of each branch, on top of its B: other formats have unequal ends.
    end_shunts: Floats | None = None
    dispatchable_loads: bool = True  # whether MATPOWER's way of writing them as generators applies
    names: Names = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def listed(noun: str, ids: Iterable[object], most: int = 5) -> str:
    """As in "bus 4", or "buses 1, 2, 3, 4, 5 and 7 more"."""
    names = [f"{name:.15g}" if isinstance(name, float) else str(name) for name in ids]
    if len(names) == 1:
        return f"{noun} {names[0]}"
    plural = noun + ("es" if noun.endswith(("s", "ch")) else "s")
    if len(names) > most:
        return f"{plural} {', '.join(names[:most])} and {len(names) - most} more"
    return f"{plural} {', '.join(names[:-1])} and {names[-1]}"
