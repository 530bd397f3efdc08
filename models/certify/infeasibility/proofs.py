"""A proof of infeasibility as a verdict carries it, and as arrays."""

from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from gridverdict.models.contract.errors import InputError
from gridverdict.models.grid.network import Grid
from gridverdict.models.numerics.arrays import Complexes, Floats, Ints

VERSION = 1
MULTIPLIERS = "multipliers"
CUT_OFF = "cut-off"

# Rounding margins are relative, so nothing may come near underflow or overflow.
SMALLEST = 1e-60
LARGEST = 1e60


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Weights on the network's quantities. Those of generator limits follow from them."""

    balance: Floats  # active, then reactive power at each bus
    voltage: Floats  # |V|² at each bus: positive rests on v_max, negative on v_min
    flow: Complexes  # P + jQ at each from end, then at each to end
    angle: Floats  # each angle_min, then each angle_max; not negative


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


class _Written(msgspec.Struct):
    buses: _Buses
    from_ends: _Ends = msgspec.field(default_factory=_Ends)
    to_ends: _Ends = msgspec.field(default_factory=_Ends)
    angles: _Angles = msgspec.field(default_factory=_Angles)


def kind_of(proof: Any) -> str:
    """Raises `InputError` unless the proof names a kind and has a version that this release can read."""
    if not isinstance(proof, dict) or not isinstance(proof.get("kind"), str):
        raise InputError("proof: expected an object with a version and a kind")
    version = proof.get("version")
    if type(version) is not int or version != VERSION:
        raise InputError(f"proof: its version is {version!r}, and this release reads version {VERSION}")
    return proof["kind"]


def write_multipliers(grid: Grid, multipliers: Multipliers) -> dict[str, Any]:
    """Elements whose multipliers are all zero are left out."""
    branches = np.arange(1, len(grid.branches.r) + 1)
    (p, q) = np.split(multipliers.balance, 2)
    (start, end) = np.split(multipliers.flow, 2)
    low, high = np.split(multipliers.angle, 2)
    tables = {
        "from_ends": _table(branches, p=start.real, q=start.imag),
        "to_ends": _table(branches, p=end.real, q=end.imag),
        "angles": _table(branches, min=low, max=high),
    }
    buses = _table(grid.buses.number, p=p, q=q, v=multipliers.voltage)
    used = {name: table for name, table in tables.items() if table["id"]}
    return {"version": VERSION, "kind": MULTIPLIERS, "buses": buses, **used}


def read_multipliers(grid: Grid, proof: dict[str, Any]) -> Multipliers:
    try:
        written = msgspec.convert(proof, _Written)
    except (msgspec.ValidationError, OverflowError) as error:
        raise InputError(f"proof: {str(error).replace('$.', '')}") from None
    branches = np.arange(1, len(grid.branches.r) + 1)
    p, q, v = _columns("buses", written.buses, grid.buses.number)
    ends = np.hstack([_columns(name, getattr(written, name), branches) for name in ("from_ends", "to_ends")])
    angle = _columns("angles", written.angles, branches).ravel()
    if (angle < 0).any():
        raise InputError("proof: angles has a negative multiplier")
    return Multipliers(np.r_[p, q], v, ends[0] + 1j * ends[1], angle)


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
