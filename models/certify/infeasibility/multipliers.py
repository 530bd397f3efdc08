"""The multipliers of a Farkas certificate, as arrays and as a proof."""

from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType

from gridverdict.models.certify.infeasibility.proofs import LARGEST, SMALLEST, VERSION, Proof
from gridverdict.models.contract.errors import InputError
from gridverdict.models.grid.network import Grid
from gridverdict.models.numerics.arrays import Complexes, Floats, Ints


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Weights on the network's quantities. Those of generator limits follow from them."""

    balance: Floats  # active, then reactive power at each bus
    voltage: Floats  # |V|² at each bus: positive rests on v_max, negative on v_min
    flow: Complexes  # P + jQ at each from end, then at each to end
    angle: Floats  # each angle_min, then each angle_max; not negative
    current: Floats  # (|I| / share)² at each from end, then at each to end; not negative
    ramp: Floats  # each unit's ramp_down, then each one's ramp_up; not negative
    tie: Floats  # for each branch: the row that gives the halves of a tie one current; not negative


class _Buses(msgspec.Struct, forbid_unknown_fields=True):
    id: list[int] = []
    p: list[float] = []
    q: list[float] = []
    v: list[float] = []


class _Ends(msgspec.Struct, forbid_unknown_fields=True):
    id: list[int] = []
    p: list[float] = []
    q: list[float] = []


class _Angles(msgspec.Struct, forbid_unknown_fields=True):
    id: list[int] = []
    min: list[float] = []
    max: list[float] = []


class _Currents(msgspec.Struct, forbid_unknown_fields=True):
    id: list[int] = []
    from_end: list[float] = []
    to_end: list[float] = []


class _Ramps(msgspec.Struct, forbid_unknown_fields=True):
    id: list[int] = []
    down: list[float] = []
    up: list[float] = []


class _Ties(msgspec.Struct, forbid_unknown_fields=True):
    id: list[int] = []
    weight: list[float] = []


class MultipliersProof(Proof, tag="multipliers"):
    """A weighted sum of the constraints that no voltages can satisfy, with the weights listed by element."""

    buses: _Buses
    from_ends: _Ends | UnsetType = UNSET
    to_ends: _Ends | UnsetType = UNSET
    angles: _Angles | UnsetType = UNSET
    currents: _Currents | UnsetType = UNSET
    ramps: _Ramps | UnsetType = UNSET
    ties: _Ties | UnsetType = UNSET


def write_multipliers(grid: Grid, multipliers: Multipliers) -> MultipliersProof:
    """Elements whose multipliers are all zero are left out, and so are optional tables that are then empty."""
    branches = np.arange(1, len(grid.branches.r) + 1)
    p, q = np.split(multipliers.balance, 2)
    start, end = np.split(multipliers.flow, 2)
    low, high = np.split(multipliers.angle, 2)
    from_ends = _Ends(**_table(branches, p=start.real, q=start.imag))
    to_ends = _Ends(**_table(branches, p=end.real, q=end.imag))
    angles = _Angles(**_table(branches, min=low, max=high))
    near, far = np.split(multipliers.current, 2)
    currents = _Currents(**_table(branches, from_end=near, to_end=far))
    down, up = np.split(multipliers.ramp, 2)
    ramps = _Ramps(**_table(np.arange(1, len(down) + 1), down=down, up=up))
    ties = _Ties(**_table(branches, weight=multipliers.tie))
    return MultipliersProof(
        VERSION,
        _Buses(**_table(grid.buses.number, p=p, q=q, v=multipliers.voltage)),
        from_ends if from_ends.id else UNSET,
        to_ends if to_ends.id else UNSET,
        angles if angles.id else UNSET,
        currents if currents.id else UNSET,
        ramps if ramps.id else UNSET,
        ties if ties.id else UNSET,
    )


def read_multipliers(grid: Grid, proof: MultipliersProof) -> Multipliers:
    """Raises `InputError` if the proof's tables do not fit the grid, or hold a value that is not allowed."""
    branches = np.arange(1, len(grid.branches.r) + 1)
    p, q, v = _columns("buses", proof.buses, grid.buses.number)
    from_ends = _columns("from_ends", proof.from_ends or _Ends(), branches)
    to_ends = _columns("to_ends", proof.to_ends or _Ends(), branches)
    on_p, on_q = np.hstack([from_ends, to_ends])
    angle = _not_negative("angles", proof.angles or _Angles(), branches)
    current = _not_negative("currents", proof.currents or _Currents(), branches)
    ramp = _not_negative("ramps", proof.ramps or _Ramps(), np.arange(1, len(grid.generators.bus) + 1))
    tie = _not_negative("ties", proof.ties or _Ties(), branches)
    return Multipliers(np.r_[p, q], v, on_p + 1j * on_q, angle, current, ramp, tie)


def _not_negative(name: str, table: msgspec.Struct, known: Ints) -> Floats:
    values = _columns(name, table, known).ravel()
    if (values < 0).any():
        raise InputError(f"proof: {name} has a negative multiplier")
    return values


def _table(ids: Ints, **columns: Floats) -> dict[str, list[Any]]:
    used = np.any([column != 0 for column in columns.values()], axis=0)
    return {"id": ids[used].tolist(), **{name: column[used].tolist() for name, column in columns.items()}}


def _columns(name: str, table: msgspec.Struct, known: Ints) -> Floats:
    ids, *columns = msgspec.structs.astuple(table)
    if any(len(column) != len(ids) for column in columns):
        raise InputError(f"proof: the lists in {name} differ in length")
    if len(set(ids)) < len(ids):
        raise InputError(f"proof: {name} lists an id twice")
    rows = {number: row for row, number in enumerate(known.tolist())}
    if unknown := set(ids) - rows.keys():
        raise InputError(f"proof: {name} has id {min(unknown)}, which the case does not have")
    values = np.zeros((len(columns), len(known)))
    values[:, [rows[number] for number in ids]] = columns
    if not (abs(values) <= LARGEST).all():
        raise InputError(f"proof: {name} has a multiplier that is not a number, or is beyond ±{LARGEST:g}")
    return np.where(abs(values) < SMALLEST, 0.0, values)
