"""What an event can say about a grid, in the case file's numbers and units. Null is the same as left out."""

import msgspec

Address = int | str  # an element's number, or else its key or a name that no other of its kind has


class AreaLoad(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """The total load of one area. The case file's loads there are scaled to it."""

    area: int
    p_mw: float


class BusLoad(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """The load at one bus, or one single `load` there. Without `q_mvar` it keeps the case file's ratio of Q to P."""

    bus: Address | None = None
    p_mw: float | None = None
    q_mvar: float | None = None
    load: str | None = None


class GeneratorUpdate(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """New limits, status, output or voltage set-point for one unit. Its number is its row, counted from 1."""

    gen: Address
    p_min_mw: float | None = None
    p_max_mw: float | None = None
    q_min_mvar: float | None = None
    q_max_mvar: float | None = None
    in_service: bool | None = None
    p_mw: float | None = None
    vm_pu: float | None = None
    startable: bool | None = None
    ramp_mw_per_min: float | None = None


class BranchUpdate(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """A new rating (0 is unlimited) or status for one branch. Its number is its row, counted from 1."""

    branch: Address
    rate_mva: float | None = None
    in_service: bool | None = None


class DcLineUpdate(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """What one DC line's from end sends, or its status. Its number is its row, counted from 1."""

    dcline: Address
    p_mw: float | None = None
    in_service: bool | None = None


class Update(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """Absolute values, applied in the order of the fields."""

    total_p_mw: float | None = None
    areas: list[AreaLoad] | None = None
    loads: list[BusLoad] | None = None
    generators: list[GeneratorUpdate] | None = None
    branches: list[BranchUpdate] | None = None
    dclines: list[DcLineUpdate] | None = None


# Each list of an update, and what it holds. The first field of each type says which element is meant.
ELEMENTS: dict[str, type[msgspec.Struct]] = {
    "areas": AreaLoad,
    "loads": BusLoad,
    "generators": GeneratorUpdate,
    "branches": BranchUpdate,
    "dclines": DcLineUpdate,
}
