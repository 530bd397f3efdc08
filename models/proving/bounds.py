"""What the prover answers: a lower bound with its proof, or the reason why there is none."""

from dataclasses import dataclass, field
from typing import Literal

from gridverdict.models.certify.infeasibility.proofs import WireProof
from gridverdict.models.contract.verdict import Stage

Cause = Literal["surplus", "over-voltage", "overload"]

CAUSES: dict[Cause | None, str] = {
    "surplus": "There is too much generation: units cannot run as low as this load needs. ",
    "over-voltage": "Voltages are too high, as when solar or other infeed exceeds what the lines can carry away. ",
    "overload": "The load or the flows seem to be just past what the grid can carry. ",
    None: "",
}
REASONS = {
    "finished": "No point within the limits was found, but the relaxations cannot rule one out.",
    "out of time": "The search for a proof of infeasibility ran out of its {seconds:g} s.",
    "too large": "The grid is too large for the relaxation that might prove infeasibility to fit in memory and "
    "finish in {seconds:g} s.",
    "failed": "The search for a proof of infeasibility broke down.",
    "searching": "A search for a proof of infeasibility is under way; later events will use what it finds.",
    "cut off": "Some load is on an island with no unit that moves active power, but the island holds something else "
    "that might supply it.",
    "small base": "The load is too large for the case's MVA base to model its closed switches. Give the case on a base "
    "of 100 MVA.",
    "off": "No proof of infeasibility was at hand, and the search for one is switched off.",
}


def explain(cause: Cause | None, key: str, seconds: float) -> str:
    """What the trouble seems to be, and why it is not proved."""
    known = None if cause == "overload" and key != "finished" else cause  # only a full search shows that it is close
    return CAUSES[known] + REASONS[key].format(seconds=seconds)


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
