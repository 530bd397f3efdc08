"""The verdict, as it is published and stored. Units are in the names; fields may be added but never changed."""

from typing import Any, Literal

import msgspec

from gridverdict.models.contract.limits import LimitKind, Unit

SCHEMA = 1
CONTRADICTION = "Contradiction"  # starts the `reason` of a verdict whose proof and certificate disagree

Norm = Literal["l1", "l2", "linf"]
Path = Literal["fast", "warm", "cold"]
Outcome = Literal["feasible", "infeasible", "undecided"]
ObjectiveName = Literal["cost", "redispatch"]


class Slack(msgspec.Struct):
    """Bounds on the smallest relaxation in the policy's norm. `upper` is null where no suggestion was found."""

    norm: Norm
    lower: float
    upper: float | None
    policy: str | dict[str, Any] = "operator"  # a built-in policy's name, or a policy file's contents


class Action(msgspec.Struct, omit_defaults=True):
    """One limit to move, or the load that is still served."""

    limit: LimitKind
    id: int
    from_: float = msgspec.field(name="from")
    to: float
    unit: Unit
    name: str | None = None  # of the element, where the case has names


class DcFlow(msgspec.Struct):
    """What one DC line carries, and the reactive power that it feeds in at each end."""

    dcline: int
    p_from_mw: float
    p_to_mw: float
    q_from_mvar: float
    q_to_mvar: float


class InternalNode(msgspec.Struct):
    """A node that is no bus of the case: it lies inside the equivalent circuit of a branch with no impedance."""

    bus: int
    vm_pu: float
    va_deg: float


class OperatingPoint(msgspec.Struct, omit_defaults=True):
    """Energised buses and in-service generators."""

    bus: list[int]
    vm_pu: list[float]
    va_deg: list[float]
    price: list[float]
    gen: list[int]
    p_mw: list[float]
    q_mvar: list[float]
    dclines: list[DcFlow] = []
    internal_nodes: list[InternalNode] = []


class Certificate(msgspec.Struct):
    """The alpha test: an exact solution lies within `radius` of the operating point."""

    alpha: float
    beta: float
    gamma: float
    radius: float


class BindingLimit(msgspec.Struct):
    """A limit that the operating point rests on, and the cost per hour saved by easing it one `unit`."""

    limit: LimitKind
    id: int
    value: float
    unit: Unit
    shadow_price: float


class Headroom(msgspec.Struct):
    """How far all loads can move together from `load_mw`, the total at `time`. Certified points lead to each end."""

    time: str | None
    load_mw: float
    up_mw: float
    down_mw: float


class Stage(msgspec.Struct):
    """One step of a full solve. `value` is null where it failed."""

    name: str
    value: float | None
    seconds: float
    iterations: int | None = None


class Violation(msgspec.Struct, omit_defaults=True):
    """A limit that a power flow exceeds. `limit` is a kind of limit, or `dc_p_min` or `dc_p_max` for a DC line."""

    limit: str
    id: int
    value: float
    bound: float
    unit: Unit
    name: str | None = None


class Operated(msgspec.Struct):
    """The AC power flow at the units' own outputs and set-points. `pickup_mw` is what they added to balance it."""

    status: Literal["within_limits", "violated", "unsolved"]
    pickup_mw: float | None = None
    violations: list[Violation] = []  # worst first
    operating_point: OperatingPoint | None = None
    certificate: Certificate | None = None


class Move(msgspec.Struct, kw_only=True, omit_defaults=True):
    """A change in the output of one unit, or in what one DC line sends."""

    gen: int | None = None
    dcline: int | None = None
    from_mw: float
    to_mw: float
    name: str | None = None


class Setpoint(msgspec.Struct, omit_defaults=True):
    """A change in the voltage that the units of one bus hold."""

    bus: int
    from_pu: float
    to_pu: float
    name: str | None = None


class Redispatch(msgspec.Struct):
    """The way from the point as operated to the verdict's point. `total_mw` sums the sizes of the moves."""

    total_mw: float
    cost_change: float | None
    moves: list[Move]
    setpoints: list[Setpoint]


class StartUp(msgspec.Struct):
    """A second suggestion. Its point holds with these startable units on and its own actions taken."""

    gens: list[int]
    actions: list[Action]
    operating_point: OperatingPoint
    certificate: Certificate


class Cure(msgspec.Struct, kw_only=True):
    """The verdict on the grid with one outage, within the emergency limits."""

    verdict: Outcome
    summary: str
    moves: list[Move] = []
    setpoints: list[Setpoint] = []
    actions: list[Action] = []
    slack: Slack
    operating_point: OperatingPoint | None = None
    certificate: Certificate | None = None
    proof: dict[str, Any] | None = None


class OutageOutcome(msgspec.Struct, kw_only=True):
    """The power flow after one contingency."""

    name: str
    branches: list[int] = []
    generators: list[int] = []
    status: Literal["secure", "violated", "islanding", "unsolved"]
    violations: list[Violation] = []
    lost_load_mw: float = 0.0
    lost_generation_mw: float = 0.0
    cure: Cure | None = None
    operating_point: OperatingPoint | None = None
    certificate: Certificate | None = None


class Security(msgspec.Struct, kw_only=True):
    """A contingency study of the state after one event: how many outages ended in each way, and the worst."""

    schema: int = SCHEMA
    grid: str = ""
    event_id: str | None = None
    time: str | None = None
    secure: int
    violated: int
    islanding: int
    unsolved: int
    worst_loading: float | None = None  # of any branch after any outage, as a share of its emergency rating
    emergency_band: float
    elapsed_ms: float = 0.0
    outcomes: list[OutageOutcome] = []
    caveats: list[str] = []


class Readings(msgspec.Struct):
    """How fresh the state is. `stale` and `never_read` count load buses; `ignored` counts this event's values."""

    oldest: str | None
    stale: int
    never_read: int
    ignored: int


class Verdict(msgspec.Struct, kw_only=True):
    """The answer to one event."""

    schema: int = SCHEMA
    grid: str = ""
    event_id: str | None = None
    time: str | None = None
    verdict: Outcome
    path: Path
    summary: str
    reason: str | None = None
    load_mw: float
    cost: float | None = None
    cost_lower_bound: float | None = None
    elapsed_ms: float = 0.0
    slack: Slack
    actions: list[Action] = []
    binding: list[BindingLimit] = []
    headroom: Headroom | None = None
    operating_point: OperatingPoint | None = None
    certificate: Certificate | None = None
    proof: dict[str, Any] | None = None
    stages: list[Stage] = []
    covers: list[str] = []  # earlier events that were applied but not judged by themselves
    skipped: int | None = None  # how many of `covers` were passed over in a backlog, and not merged into a scan
    meta: dict[str, Any] | None = None
    objective: ObjectiveName = "cost"
    ramp_minutes: float | None = None
    operated: Operated | None = None
    redispatch: Redispatch | None = None
    start_up: StartUp | None = None
    security: Security | None = None
    readings: Readings | None = None
    caveats: list[str] = []  # each way in which the model or the state may differ from the real grid
