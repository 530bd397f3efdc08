"""What the prover answers: a lower bound with its proof, or the reason why there is none."""

from dataclasses import dataclass, field

from gridverdict.models.certify.infeasibility.proofs import WireProof
from gridverdict.models.contract.verdict import Stage

REASONS = {
    "finished": "No point within the limits was found, but the convex relaxation cannot rule one out; this is usual "
    "just past the edge of what the grid can serve.",
    "surplus": "There is too much generation: units cannot run as low as this load needs. That cannot be proved, "
    "because the convex relaxation can burn a surplus as losses that no real grid has.",
    "out of time": "The search for a proof of infeasibility ran out of its {seconds:g} s.",
    "too large": "The grid is too large for the relaxation that might prove infeasibility to fit in memory and "
    "finish in {seconds:g} s.",
    "failed": "The search for a proof of infeasibility broke down.",
    "searching": "A search for a proof of infeasibility is under way; later events will use what it finds.",
    "cut off": "Some load is on an island with no unit that moves active power, but the island holds something else "
    "that might supply it.",
    "off": "No proof of infeasibility was at hand, and the search for one is switched off.",
}


@dataclass(frozen=True)
class LowerBound:
    """A lower bound on the slack that a scenario needs.

    `lower` is above 0 exactly when there is a `proof`. Otherwise `reason` says why there is none.
    """

    lower: float = 0.0
    proof: WireProof | None = None
    reason: str | None = None
    stages: list[Stage] = field(default_factory=list)

    def merged(self, later: "LowerBound") -> "LowerBound":
        """The higher of two bounds, with the stages of both. If neither has a proof, the later reason stands."""
        best = later if later.lower > self.lower else self
        reason = None if best.proof else later.reason or self.reason
        return LowerBound(best.lower, best.proof, reason, self.stages + later.stages)
