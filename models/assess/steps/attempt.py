"""What a step of the ladder returns."""

from collections.abc import Callable
from typing import Any, NamedTuple

from gridverdict.models.acopf.instance import Iterate
from gridverdict.models.assess.warm_start import WarmStart
from gridverdict.models.certify.feasibility.certifier import Refusal
from gridverdict.models.certify.feasibility.solution import Solution
from gridverdict.models.contract.verdict import Path, Stage


class Attempt(NamedTuple):
    """A certified solution or the reason for none, and the start for whatever comes next."""

    start: WarmStart
    solution: Solution | None = None
    path: Path = "cold"
    refusal: Refusal | None = None  # why the last point that was found got no certificate
    least_slack: Iterate | None = None  # stage 1's solution, whose multipliers often make a proof
    cost_lower_bound: float | None = None
    stages: tuple[Stage, ...] = ()

    @property
    def feasible(self) -> bool:
        return self.solution is not None and not self.solution.actions

    def remembering(self, **changes: Any) -> "Attempt":
        return self._replace(start=self.start._replace(history=self.start.history._replace(**changes)))

    def or_else(self, step: Callable[[WarmStart], "Attempt"]) -> "Attempt":
        """This attempt if it has a solution, and else that of the next step."""
        if self.solution:
            return self
        later = step(self.start)
        return later._replace(refusal=later.refusal or self.refusal, stages=self.stages + later.stages)
