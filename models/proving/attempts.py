"""Which searches are worth making, given how earlier ones on the same topology went."""

import time
from copy import copy
from dataclasses import dataclass

import numpy as np

from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.proving.bounds import Cause
from gridverdict.models.proving.search import Ending, Search
from gridverdict.models.solvers.relaxation.cliques import Relaxation

SAME_LOADS = 0.02  # the sum of all changes in loads and limits, as a share of the load
SAME_SLACK = 1.5  # a suggestion this many times larger is a new case, even at much the same loads
SLACK_NOISE = 1e-4  # per unit; a suggestion that grew by less than this is no new case
NEGLIGIBLE_SLACK = 1e-7  # per unit; less than this is the solver's tolerance, and says nothing of the cause
REMEMBERED = 64  # failed searches for each topology; every event without a proof is compared with them all
REST = 10  # after running out of time, the SDP rests for this many times as long, and twice that the next time
_BINDING = 1e-3  # of the highest price: a limit with a lower multiplier is not what holds the grid back


@dataclass(frozen=True, eq=False)
class Attempt:
    """What a search was made for, in enough detail to tell whether another would be much the same."""

    loads: Floats
    limits: Floats
    upper: float | None
    cause: Cause | None
    excess: float = 0.0  # of generation, where that is the cause

    @property
    def surplus(self) -> bool:
        return self.cause == "surplus"

    def covers(self, other: "Attempt", growth: float) -> bool:
        if self.upper and other.upper and other.upper > growth * self.upper + SLACK_NOISE:
            return False
        if self.surplus and other.surplus:  # only a far larger surplus is more than a relaxation can burn as losses
            return True
        moved = abs(self.loads - other.loads).sum() + abs(self.limits - other.limits).sum()
        return bool(moved <= SAME_LOADS * abs(self.loads).sum())


class Attempts:
    """The searches on one topology that found nothing, and the back-off that follows from them."""

    def __init__(self) -> None:
        self._made: tuple[tuple[Attempt, Ending], ...] = ()
        self._rest_until = 0.0
        self._overruns = 0
        self.seconds = 0.0  # of the last search

    def fork(self) -> "Attempts":
        """A copy that changes independently. It can be shallow, because attributes are replaced and never changed."""
        return copy(self)

    def earlier(self, attempt: Attempt, growth: float = SAME_SLACK) -> Ending | None:
        """How a search that found nothing for much the same loads ended."""
        return next((ending for made, ending in reversed(self._made) if made.covers(attempt, growth)), None)

    def any_failed(self) -> bool:
        return bool(self._made)

    def relaxations(self) -> tuple[Relaxation, ...]:
        return ("SOC",) if time.monotonic() < self._rest_until else ("SOC", "SDP")

    def note(self, attempt: Attempt, ending: Ending) -> None:
        self._made = (*self._made[1 - REMEMBERED :], (attempt, ending))

    def record(self, attempt: Attempt, search: Search, limit: float) -> None:
        self.seconds = sum(stage.seconds for stage in search.stages)
        if search.multipliers is None:
            self.note(attempt, search.ending)
            if search.ending == "out of time" and time.monotonic() >= self._rest_until:
                self._rest_until = time.monotonic() + REST * limit * 2**self._overruns
                self._overruns += 1


def diagnose(instance: Instance, hint: Iterate | None) -> tuple[Cause | None, float]:
    """What most of the suggestion is for, and how much generation is too much.

    With no suggestion, only a minimum output above the load tells anything.
    """
    formulation = instance.formulation
    scenario = instance.scenario
    used = np.maximum(formulation.slack_in(hint.z), 0) if hint else np.zeros(0)
    if hint is None or used.sum() <= NEGLIGIBLE_SLACK:
        lowest = np.maximum(scenario.limits.p_min, scenario.limits.ramp_down)[instance.islands.gen_live]
        excess = float(lowest.sum() - instance.load[: formulation.buses].sum())
        return ("surplus", excess) if excess > 0 else (None, 0.0)
    excess = float(sum(used[formulation.slacks.span[kind]].sum() for kind in ("p_min", "ramp_down")))
    if excess > used.sum() / 2:
        return "surplus", excess
    # v_max binds in an overload too. The prices tell the two apart: more demand eases an over-voltage.
    prices = hint.multipliers[formulation.balance]
    if prices @ (instance.load * np.tile(scenario.p_load > 0, 2)) > 0:
        return "overload", 0.0
    binds = hint.multipliers[formulation.row["v_max"]].max() > _BINDING * abs(prices).max()
    return "over-voltage" if binds else None, 0.0
