"""Keeps the element numbers of CGMES and XIIDM cases, which powerio's reading defines. Feeds rely on them."""

import numpy as np

from gridverdict.models.numerics.arrays import Bools, Floats, Ints
from gridverdict.models.readers.tables import (
    ISOLATED,
    PQ,
    REFERENCE,
    Branch,
    BranchExtra,
    Bus,
    DcLine,
    Gen,
    Label,
    Load,
    SolvedState,
    Tables,
)

_BUS_COLUMNS: dict[str, list[int]] = {
    "branch": [Branch.FROM, Branch.TO],
    "dcline": [DcLine.FROM, DcLine.TO],
    "gen": [Gen.BUS],
    "load": [Load.BUS],
}
_STATUS = {"gen": Gen.STATUS, "branch": Branch.STATUS, "dcline": DcLine.STATUS}
_ROUNDING = 1e-12  # two readings this close are the same, and the case then keeps its fingerprint


def renumbered(tables: Tables, former: Tables, *, by_key: bool) -> Tables:
    """Each element of `former` keeps its row and number. The others follow, in their own order or `by_key`.

    An element that only `former` has stays as a row that takes no part.
    """
    orders = {kind: _order(tables, former, kind, _same_keys(tables, former, kind), by_key) for kind in _STATUS}
    orders["bus"] = _order(tables, former, "bus", _same_buses(tables, former), by_key)
    kept = len(former.bus)
    added = former.bus[:, Bus.NUMBER].max(initial=0) + 1 + np.arange(len(orders["bus"]) - kept)
    numbers = np.concatenate([former.bus[:, Bus.NUMBER], added])
    number_of = np.zeros(len(tables.bus))
    number_of[orders["bus"][orders["bus"] >= 0]] = numbers[orders["bus"] >= 0]

    parts = {"bus": tables.bus.copy()} | {kind: getattr(tables, kind).copy() for kind in _BUS_COLUMNS}
    parts["bus"][:, Bus.NUMBER] = number_of
    for kind, columns in _BUS_COLUMNS.items():
        parts[kind][:, columns] = number_of[tables.bus_rows(parts[kind][:, columns])]
    labels = dict(tables.labels)
    for kind, order in orders.items():
        parts[kind] = _merged(parts[kind], getattr(former, kind), order)
        labels[kind] = [
            tables.labels[kind][row] if row >= 0 else former.labels[kind][at] for at, row in enumerate(order)
        ]
        _set_aside(kind, parts[kind], order < 0, labels[kind], tables)
    _keep_areas_and_references(parts["bus"], parts["branch"], former)

    assert tables.branch_extra is not None and former.branch_extra is not None
    assert tables.q_per_p is not None and tables.position is not None
    extra = _merged(tables.branch_extra, former.branch_extra, orders["branch"])
    extra[orders["branch"] < 0, BranchExtra.CHARGED_FROM] = 0
    solved = tables.solved and SolvedState(
        vm=_taken(tables.solved.vm, orders["bus"]),
        va=_taken(tables.solved.va, orders["bus"]),
        gen_p=_taken(tables.solved.gen_p, orders["gen"]),
        gen_q=_taken(tables.solved.gen_q, orders["gen"]),
    )
    return Tables(
        base_mva=tables.base_mva,
        bus=parts["bus"],
        gen=parts["gen"],
        branch=parts["branch"],
        dcline=parts["dcline"],
        load=parts["load"],
        branch_extra=extra,
        q_per_p=_taken(tables.q_per_p, orders["gen"]),
        position=_taken(tables.position, orders["bus"]),
        solved=solved,
        labels=labels,
        notes=tables.notes,
    )


def _same_keys(tables: Tables, former: Tables, kind: str) -> dict[int, int]:
    """For each row of `former` that has one, its row in `tables`."""
    rows = {label.key: row for row, label in enumerate(tables.labels[kind])}
    return {at: rows.pop(label.key) for at, label in enumerate(former.labels[kind]) if label.key in rows}


def _same_buses(tables: Tables, former: Tables) -> dict[int, int]:
    """The readers call a bus that switches make up by different names, so it is known by what is connected to it."""
    same = _same_keys(tables, former, "bus")
    taken = set(same.values())
    for kind, columns in _BUS_COLUMNS.items():
        old = former.bus_rows(getattr(former, kind)[:, columns])
        new = tables.bus_rows(getattr(tables, kind)[:, columns])
        for at, row in _same_keys(tables, former, kind).items():
            if kind in _STATUS and not getattr(tables, kind)[row, _STATUS[kind]]:
                continue
            for was, now in zip(old[at].tolist(), new[row].tolist(), strict=True):
                if was not in same and now not in taken:
                    same[was] = now
                    taken.add(now)
    return same


def _order(tables: Tables, former: Tables, kind: str, same: dict[int, int], by_key: bool) -> Ints:
    """For each row of the result, its row in `tables`, or −1."""
    labels = tables.labels[kind]
    others = sorted(
        set(range(len(labels))) - set(same.values()), key=lambda row: (labels[row].key if by_key else "", row)
    )
    return np.array([*(same.get(at, -1) for at in range(len(former.labels[kind]))), *others], np.int64)


def _taken(values: Floats, order: Ints) -> Floats:
    return np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)])[order]


def _merged(new: Floats, old: Floats, order: Ints) -> Floats:
    table = _taken(new, order)
    shared = table[: len(old)]
    same = (order[: len(old), None] < 0) | np.isclose(shared, old, rtol=_ROUNDING, atol=0)
    shared[same] = old[same]
    return table


def _set_aside(kind: str, table: Floats, gone: Bools, labels: list[Label], tables: Tables) -> None:
    if kind == "bus":
        power = slice(Bus.PD, Bus.BS + 1)
        table[gone, Bus.TYPE] = np.where(table[gone, power].any(axis=1), ISOLATED, PQ)
        table[gone, power] = 0
        return
    dropped = [labels[row].quoted for row in np.flatnonzero(gone & (table[:, _STATUS[kind]] > 0))]
    tables.notes.caveat("not in the network as pypowsybl imports it, so out of service", kind, *dropped)
    table[gone, _STATUS[kind]] = 0


def _keep_areas_and_references(bus: Floats, branch: Floats, former: Tables) -> None:
    kept = len(former.bus)
    if not kept:
        return
    bus[:kept, Bus.AREA] = former.bus[:, Bus.AREA]
    area = dict(former.bus[:, [Bus.NUMBER, Bus.AREA]].tolist())
    ends = branch[:, [Branch.FROM, Branch.TO]].tolist()
    beside = {far: area[near] for pair in ends for near, far in (pair, pair[::-1]) if near in area}
    bus[kept:, Bus.AREA] = [beside.get(number, former.bus[0, Bus.AREA]) for number in bus[kept:, Bus.NUMBER]]
    references = np.flatnonzero((former.bus[:, Bus.TYPE] == REFERENCE) & (bus[:kept, Bus.TYPE] != ISOLATED))
    if len(references):
        bus[bus[:, Bus.TYPE] == REFERENCE, Bus.TYPE] = PQ
        bus[references, Bus.TYPE] = REFERENCE
