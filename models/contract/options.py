"""How a grid is to be assessed."""

from dataclasses import dataclass
from typing import Literal

from gridverdict.models.contract.policy import OPERATOR, Policy
from gridverdict.models.contract.verdict import Norm, ObjectiveName

# Stage 2 may use this much more slack, relatively, than stage 1 found. With none it would have no interior.
BUDGET_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Contingency:
    """Elements that go out together, each by its number, key or unique name."""

    name: str
    branches: tuple[int | str, ...] = ()
    generators: tuple[int | str, ...] = ()


Contingencies = Literal["branches", "generators", "all"] | tuple[Contingency, ...]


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
    objective: ObjectiveName | None = None  # None is cost until a unit's output has been received, then redispatch
    ramp_minutes: float | None = None
    contingencies: Contingencies | None = None
    emergency_band: float = 0.05  # per unit, by which voltage limits widen after an outage
    min_violation: float = 0.0  # per unit; outcomes whose violations are all smaller are counted but not listed
    all_outcomes: bool = False
    cures: int = 3
    stale_after: float = 900.0  # seconds
    scan_seconds: float | None = None
