"""The verdict, as it is published and stored. Units are in the names; fields may be added but never changed."""

from typing import Any, Literal

import msgspec

from gridverdict.models.contract.limits import LimitKind, Unit

SCHEMA = 1

Norm = Literal["l1", "l2", "linf"]
Path = Literal["fast", "warm", "cold"]
Outcome = Literal["feasible", "infeasible", "undecided"]


class Slack(msgspec.Struct):
    """Bounds on the smallest relaxation in the policy's norm. `upper` is null where no suggestion was found."""

    norm: Norm
    lower: float
    upper: float | None
    policy: str | dict[str, Any] = "operator"  # a built-in policy's name, or a policy file's contents


class Action(msgspec.Struct):
    """One limit to move, or the load that is still served."""

    limit: LimitKind
    id: int
    from_: float = msgspec.field(name="from")
    to: float
    unit: Unit


class DcFlow(msgspec.Struct):
    """What one DC line carries, and the reactive power that it feeds in at each end."""

    dcline: int
    p_from_mw: float
    p_to_mw: float
    q_from_mvar: float
    q_to_mvar: float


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
    """How far all loads can move together from `load_mw`, the total at `time`. Each end is a certified point."""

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
    meta: dict[str, Any] | None = None
