"""The state of a grid at one moment, split by how often each part changes.

An update makes a new `Scenario` that shares what it left alone, so `is` tells what changed.
"""

from dataclasses import dataclass, replace

import numpy as np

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
    dcline_on: Bools
    ramp_down: Floats  # the lowest and highest outputs within reach; see `with_ramp_limits`
    ramp_up: Floats


@dataclass(frozen=True, eq=False)
class Dispatch(Frozen):
    """How the units and DC lines are being run. The case file's values stand until others are received."""

    p: Floats
    vm: Floats  # each unit's voltage set-point
    dc_p: Floats  # what each DC line's from end sends
    startable: Bools
    ramp: Floats  # a minute; inf where it is not known
    received: bool = False  # whether any unit's output has come from an event


@dataclass(frozen=True, eq=False)
class Scenario(Frozen):
    """All that an event or an action can change. The loads change with nearly every event."""

    p_load: Floats
    q_load: Floats
    limits: Limits
    dispatch: Dispatch

    def scaled(self, factor: float | Floats) -> "Scenario":
        return Scenario(self.p_load * factor, self.q_load * factor, self.limits, self.dispatch)

    def with_ramp_limits(self, minutes: float | None) -> "Scenario":
        """Each unit may move from its present output only as far as it can ramp in this time."""
        if minutes is None:
            return self
        ramp = self.dispatch.ramp
        reach = np.multiply(ramp, minutes, out=ramp.copy(), where=np.isfinite(ramp))
        limits = replace(self.limits, ramp_down=self.dispatch.p - reach, ramp_up=self.dispatch.p + reach)
        return replace(self, limits=limits)
