"""The state of a grid at one moment, split by how often each part changes.

An update makes a new `Scenario` that shares what it left alone, so `is` tells what changed.
"""

from dataclasses import dataclass

from gridverdict.models.grid.frozen import Frozen
from gridverdict.models.numerics.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Limits(Frozen):
    """The topology and the bounds, which seldom change. No limit is ±inf, for ratings and angles too."""

    gen_on: Bools
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    v_min: Floats
    v_max: Floats
    branch_on: Bools
    rate: Floats
    angle_min: Floats
    angle_max: Floats


@dataclass(frozen=True, eq=False)
class Scenario(Frozen):
    """All that an event or an action can change. The loads change with nearly every event."""

    p_load: Floats
    q_load: Floats
    limits: Limits
