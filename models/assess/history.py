"""What a stream remembers in order to tell when a second opinion is due."""

import math
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from gridverdict.models.acopf.instance import Iterate
from gridverdict.models.grid.scenario import Scenario

# Changes are shares of the total load. Tracking follows small ones faithfully, and can change valley in large ones.
LARGE_STEP = 0.05
LONG_WAY = 0.2  # since the last opinion, in steps of any size
ROUTINE_EVENTS = 2000  # an opinion takes as long as some tens of events
# A point that needs slack and has no proof may be a false alarm, so far less is enough.
NEW_CASE_FOR_NEWTON = 0.005
NEW_CASE_FOR_OPTIMISER = 0.02


class History(NamedTuple):
    """The scenarios that the next one is compared with, and the last point that met the hard limits."""

    previous: Scenario | None = None
    reviewed: Scenario | None = None  # the last that was solved from another start
    age: int = 0  # events since then
    unproved: int = 0  # events in a row with neither a feasible point nor a proof
    last_feasible: Iterate | None = None
    pending: Future[Iterate | None] | None = None  # an opinion that is being worked out in the background
    optimised: Scenario | None = None  # the last that the optimiser solved from another start

    def cost_is_doubtful(self, scenario: Scenario) -> bool:
        if self.age >= ROUTINE_EVENTS or change(self.previous, scenario) > LARGE_STEP:
            return True
        return self.age % 16 == 15 and change(self.reviewed, scenario) > LONG_WAY  # it comes on slowly

    def wants_newton(self, scenario: Scenario) -> bool:
        return self.back_off_ended or change(self.reviewed, scenario) > NEW_CASE_FOR_NEWTON

    def wants_optimiser(self, scenario: Scenario, *, searching: bool) -> bool:
        """It takes a hundred times as long, so a new case must also have lasted for two events.

        With the search for proofs switched off, every overload is unproved, and only one that stands still counts.
        """
        lasts = change(self.previous, scenario) <= NEW_CASE_FOR_OPTIMISER * searching
        is_new = change(self.optimised, scenario) > NEW_CASE_FOR_OPTIMISER
        return (lasts and is_new) or (self.back_off_ended and (searching or lasts))

    @property
    def back_off_ended(self) -> bool:
        """At the first, second, fourth, eighth… event of a run without an answer."""
        return self.unproved & (self.unproved + 1) == 0


def change(before: Scenario | None, after: Scenario) -> float:
    """The sum of the changes in loads and limits, as a share of the load. Any switching counts as infinite."""
    if before is None:
        return math.inf
    moved = float(abs(after.p_load - before.p_load).sum())
    if after.limits is not before.limits:
        for name in ("gen_on", "branch_on", "dcline_on", "p_min", "p_max", "q_min", "q_max", "rate"):
            old = getattr(before.limits, name)
            new = getattr(after.limits, name)
            if new is not old and (differs := new != old).any():
                moved += math.inf if name.endswith("_on") else float(abs(new[differs] - old[differs]).sum())
    return moved and moved / max(float(np.abs(before.p_load).sum()), 1e-9)
