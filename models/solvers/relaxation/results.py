"""What goes into a relaxation and what comes out. These need no CVXPY."""

from dataclasses import dataclass

from gridverdict.models.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class CostGoal:
    """Stage 2: minimise Σ slope·u + curvature·u² over the controls, with the slack's size within `budget`."""

    slope: Floats
    curvature: Floats
    budget: float


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The solver's last iterate. None of it is proved."""

    status: str
    iterations: int
    value: float
    weights: Floats  # of each row
    rate: float  # the budget's multiplier
    products: Floats  # the formulation's [w, c, s]
    controls: Floats

    @property
    def solved(self) -> bool:
        return self.status in ("Solved", "AlmostSolved")
