"""How a grid is to be assessed."""

from dataclasses import dataclass
from typing import Literal

from gridverdict.models.contract.policy import OPERATOR, Policy
from gridverdict.models.contract.verdict import Norm

# Stage 2 may use this much more slack, relatively, than stage 1 found. With none it would have no interior.
BUDGET_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Options:
    """The choices that `solve`, `replay` and `serve` share."""

    norm: Norm = "l1"
    policy: Policy = OPERATOR
    fast_path: bool = True
    proof_seconds: float = 60.0  # for one search for a proof; 0 runs no relaxation
    headroom: bool = True
    method: Literal["nlp", "sdp"] = "nlp"
    order: int = 1
    solver: str | None = None  # an NLP solver that Pyomo finds, in place of the bundled Ipopt
