"""All that passes from one assessment to the next, and the part of it that snapshots keep."""

import math
from typing import NamedTuple

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Iterate
from gridverdict.models.acopf.objective import LEAST_REDISPATCH, Objective
from gridverdict.models.assess.history import History
from gridverdict.models.certify.feasibility.solution import Solution
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.proving.prover import Prover
from gridverdict.models.solvers.tracking.hard import HardState
from gridverdict.models.solvers.tracking.soft import SoftState

REDISPATCH_KEY = "redispatch"  # among the stored arrays, it says that they are of that objective and not of cost


class StageStarts(NamedTuple):
    """Where the optimiser's stages 1 and 2 last ended."""

    least_slack: Iterate | Floats | None = None
    hard: Iterate | None = None  # stage 2, if it needed no slack
    soft: Iterate | None = None  # stage 2, if it did


class WarmStart(NamedTuple):
    """A value: assessing from it never changes it, so it can serve any number of what-if scenarios.

    The empty one is a cold start. It affects how soon an answer comes and which local optimum it is, never its truth.
    """

    point: Iterate | None = None  # the last solution
    needs_slack: bool = False
    tracked: bool = False  # whether the tracker's state below is at `point`
    anchor: Solution | None = None  # the last certified point of the tracker, for the alpha test at new loads
    hard: HardState = HardState()
    soft: SoftState = SoftState()
    stages: StageStarts | None = None  # if the optimiser found `point`
    l2_scale: float = 1.0  # of the optimiser's stage 1
    sigma_guess: float = math.inf  # the certifier confirms it anew each time
    prover: Prover | None = None  # stored proofs and back-off; forked before each use
    objective: Objective | None = None  # the one that `point` belongs to
    history: History = History()

    def afresh(self) -> "WarmStart":
        """With no point, but with what has been proved and when to doubt."""
        return WarmStart(
            sigma_guess=self.sigma_guess, prover=self.prover, objective=self.objective, history=self.history
        )

    def at(self, point: Iterate, *, needs_slack: bool, stages: StageStarts | None = None) -> "WarmStart":
        """Go on from a point that the tracker did not find."""
        return self._replace(point=point, needs_slack=needs_slack, tracked=False, anchor=None, stages=stages)


def pack(start: WarmStart) -> dict[str, Floats]:
    if (point := start.point) is None:
        return {}
    scalars = np.array([start.needs_slack, point.barrier, point.cost_weight])
    arrays = {"z": point.z, "multipliers": point.multipliers, "bounds": point.bound_multipliers, "scalars": scalars}
    return arrays | ({REDISPATCH_KEY: np.ones(1)} if start.objective == LEAST_REDISPATCH else {})


def unpack(formulation: Formulation, objective: Objective, arrays: dict[str, Floats], start: WarmStart) -> WarmStart:
    """Arrays that do not fit, as after a change of policy, leave `start` as it is: that costs only time."""
    controls = formulation.control.size
    sizes = {
        "z": 2 * formulation.buses + controls,
        "multipliers": formulation.row.size,
        "bounds": controls,
        "scalars": 3,
    }
    if any(np.shape(arrays.get(name, ())) != (size,) for name, size in sizes.items()):
        return start
    z, multipliers, bounds, scalars = parts = [np.array(arrays[name], float) for name in sizes]
    if not all(np.isfinite(part).all() for part in parts):
        return start
    needs_slack, barrier, cost_weight = scalars.tolist()
    point = Iterate(z, multipliers, bounds, 0.0, barrier, cost_weight)
    return WarmStart(point, bool(needs_slack), prover=start.prover, objective=objective)
