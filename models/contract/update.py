"""What an event can say about a grid, in the case file's numbers and units. Null is the same as left out."""

import msgspec


class AreaLoad(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """The total load of one area. The case file's loads there are scaled to it."""

    area: int
    p_mw: float


class BusLoad(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """The load at one bus. Without `q_mvar` it keeps the case file's ratio of Q to P."""

    bus: int
    p_mw: float | None = None
    q_mvar: float | None = None


class GeneratorUpdate(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """New limits or status for one row of the generator table, counted from 1."""

    gen: int
    p_min_mw: float | None = None
    p_max_mw: float | None = None
    q_min_mvar: float | None = None
    q_max_mvar: float | None = None
    in_service: bool | None = None


class BranchUpdate(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """A new rating (0 is unlimited) or status for one row of the branch table, counted from 1."""

    branch: int
    rate_mva: float | None = None
    in_service: bool | None = None


class Update(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """Absolute values, applied in the order of the fields."""

    total_p_mw: float | None = None
    areas: list[AreaLoad] | None = None
    loads: list[BusLoad] | None = None
    generators: list[GeneratorUpdate] | None = None
    branches: list[BranchUpdate] | None = None
