"""A validated case, in per unit and radians.

Every table keeps all rows of the file in order, out-of-service ones too, and refers to buses by row.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from gridverdict.models.grid.frozen import Frozen
from gridverdict.models.grid.labels import Labels
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Costs(Frozen):
    """Cost per hour of each unit's output: a polynomial, plus the highest of its segments if it has any."""

    polynomial: Floats  # (units, degree + 1), constant term first
    segment_unit: Ints
    segment_slope: Floats
    segment_intercept: Floats


@dataclass(frozen=True, eq=False)
class Buses(Frozen):
    """What no event changes about each bus."""

    number: Ints
    area: Ints
    in_service: Bools
    is_reference: Bools
    angle: Floats  # as in the file; a reference bus keeps it
    g_shunt: Floats
    b_shunt: Floats
    position: Floats  # (buses, 2): x to the east and y to the north, NaN where the file has none
    internal: Bools  # a node inside an equivalent circuit, which verdicts list apart


@dataclass(frozen=True, eq=False)
class Generators(Frozen):
    """Where each unit is, and what its output costs."""

    bus: Ints
    q_per_p: Floats  # the fixed Q/P of a dispatchable load, NaN for any other unit
    p_cost: Costs
    q_cost: Costs


@dataclass(frozen=True, eq=False)
class Branches(Frozen):
    """Pi sections with an ideal transformer at the from end. No impedance is zero."""

    from_bus: Ints
    to_bus: Ints
    r: Floats
    x: Floats
    g_from: Floats  # shunt admittance at each end, on the line's side of the transformer
    b_from: Floats
    g_to: Floats
    b_to: Floats
    tap: Floats  # 1 for a line
    shift: Floats
    emergency_rate: Floats  # rate C, or 0 where there is none
    rate_share: Floats  # (2, branches): the limit at each end as a multiple of the rating; inf for an end with none
    rate_is_current: Bools  # the rating is MVA at nominal voltage, so it limits |I| and not |S|


@dataclass(frozen=True, eq=False)
class DcLines(Frozen):
    """As in MATPOWER: p leaves the from bus, p − loss_fixed − loss_rate·p arrives, and each end injects Q."""

    from_bus: Ints
    to_bus: Ints
    p_min: Floats
    p_max: Floats
    q_from_min: Floats
    q_from_max: Floats
    q_to_min: Floats
    q_to_max: Floats
    loss_fixed: Floats
    loss_rate: Floats
    cost: Costs
    q_from: Floats  # as in the file, which the power flow as operated keeps to
    q_to: Floats


@dataclass(frozen=True, eq=False)
class Loads(Frozen):
    """The single loads of a format that lists them. A bus's load may hold more than these, such as fixed infeed."""

    bus: Ints
    p: Floats
    q: Floats


@dataclass(frozen=True, eq=False)
class Grid:
    """A whole case: its network, and the scenario that its file describes."""

    name: str
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    dclines: DcLines
    scenario: Scenario  # the file's own
    has_costs: bool
    warnings: tuple[str, ...]  # what was filled in, changed or left out while reading
    caveats: tuple[str, ...]  # in brief, those of the above that could change a verdict
    loads: Loads
    labels: Mapping[str, Labels]  # for "bus", "gen", "branch", "dcline" and "load"
