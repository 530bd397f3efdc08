"""Branch admittances, and the flows that follow from them."""

from typing import NamedTuple

import numpy as np

from gridverdict.models.grid.network import Branches
from gridverdict.models.numerics.arrays import Complexes, Floats


class Admittances(NamedTuple):
    """The current into the from end is ff·V_from + ft·V_to, and into the to end tf·V_from + tt·V_to."""

    ff: Complexes
    ft: Complexes
    tf: Complexes
    tt: Complexes


def admittances(branches: Branches) -> Admittances:
    series = 1 / (branches.r + 1j * branches.x)
    ratio = branches.tap * np.exp(1j * branches.shift)
    return Admittances(
        ff=(series + branches.g_from + 1j * branches.b_from) / (branches.tap**2).astype(complex),
        ft=-series / ratio.conj(),
        tf=-series / ratio,
        tt=series + branches.g_to + 1j * branches.b_to,
    )


def rated_flows(branches: Branches, y: Admittances, voltage: Complexes) -> Floats:
    """What each branch's rating is compared with: |S| or |I| over that end's share, at the end where that is larger."""
    near = voltage[branches.from_bus]
    far = voltage[branches.to_bus]
    current = abs(np.array([y.ff * near + y.ft * far, y.tf * near + y.tt * far]))
    flow = np.where(branches.rate_is_current, current, current * abs(np.array([near, far])))
    return np.asarray((flow / branches.rate_share).max(axis=0))
