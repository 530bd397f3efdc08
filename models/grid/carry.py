"""Saved readings put back on a case, which may have been edited since they were saved."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from gridverdict.models.contract.errors import InputError
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.quantities import NEVER, QUANTITIES, RANGES, buses_of, connected, file_values, listed_count
from gridverdict.models.numerics.arrays import Bools, Floats, Ints

_GONE = -1  # in a match: the element was removed, so its readings no longer matter
_UNKNOWN = -2  # the element may still be there, but it cannot be told which it is
_NOUNS = {
    "bus": ("bus", "buses"),
    "load": ("load", "loads"),
    "gen": ("generator", "generators"),
    "branch": ("branch", "branches"),
    "dcline": ("DC line", "DC lines"),
}


class Restored(NamedTuple):
    """Every quantity with its times, and a phrase for each kind of reading that is lost or in doubt."""

    values: dict[str, np.ndarray]
    times: dict[str, Floats]
    lost: list[str]


class Identities:
    """What a snapshot keeps of each element in order to know it again, as digests, which are smaller than keys.

    Row 0 is the key. Some formats tell parallel elements apart only by their order in the file, so for those kinds
    row 1 is the element's own data, and row 2 the number of elements at the same buses (0 at an isolated bus).
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._known: dict[str, Ints] = {}

    def __getitem__(self, kind: str) -> Ints:
        if kind not in self._known:
            self._known[kind] = np.array(self._describe(kind), dtype=np.int64)
        return self._known[kind]

    def _describe(self, kind: str) -> list[list[int]]:
        grid = self._grid
        keys = _digests(grid.labels[kind].keys)
        if kind in ("bus", "load"):
            return [keys]
        bus_keys = grid.labels["bus"].keys
        places = [tuple(bus_keys[row] for row in ends) for ends in buses_of(grid, kind).T.tolist()]
        limits = grid.scenario.limits
        data = {
            "gen": (limits.p_min, limits.p_max, limits.q_min, limits.q_max),
            "branch": (grid.branches.r, grid.branches.x, limits.rate),
            "dcline": (grid.dclines.p_min, grid.dclines.p_max),
        }[kind]
        usable = connected(grid, kind)
        rows = zip(places, grid.labels[kind].names, np.column_stack([*data, usable]).tolist(), strict=True)
        parallel = Counter(places)
        return [keys, _digests(map(repr, rows)), (usable * [parallel[place] for place in places]).tolist()]


def restore(grid: Grid, identities: Identities, arrays: Mapping[str, np.ndarray], edited: bool) -> Restored:
    """Values that were never read are the file's. Raises `InputError` for arrays that do not fit."""
    own = file_values(grid)
    values = {name: each.copy() for name, each in own.items()}
    times = {name: np.full(len(each), NEVER) for name, each in own.items()}
    scale = float(arrays["base_mva"][0]) / grid.base_mva if "base_mva" in arrays else 1.0
    lost = []
    for kind in _NOUNS:
        saved = {name: _saved(arrays, name) for name in own if QUANTITIES[name].kind == kind and name in arrays}
        if not saved:
            continue
        was_read = np.logical_or.reduce([time > NEVER for _, time in _same_size(saved).values()])
        known = arrays.get(f"{kind}_identity")
        if known is not None and (edited or kind == "load"):  # a fingerprint does not cover single loads
            match = _match_by_key(known, identities[kind], len(was_read))
        elif edited:
            match, in_doubt = _match_by_row(grid, kind, saved, own)
            if in_doubt:
                lost.append(f"readings of {_counted(was_read, kind)} were matched by row, and rows may have moved")
        else:
            match = _match_unchanged(saved, own)
        for name, (value, time) in saved.items():
            taken = (match >= 0) & (time > NEVER)
            values[name][match[taken]] = value[taken] * scale if QUANTITIES[name].is_power else value[taken]
            times[name][match[taken]] = time[taken]
        if (unmatched := was_read & (match == _UNKNOWN)).any():
            lost.append(f"readings of {_counted(unmatched, kind)} could not be matched to the edited case")
    restored = Restored(values, times, lost)
    if edited:
        _drop_what_cannot_hold(grid, own, restored)
    return restored


_Saved = dict[str, tuple[np.ndarray, Floats]]


def _saved(arrays: Mapping[str, np.ndarray], name: str) -> tuple[np.ndarray, Floats]:
    if f"{name}_time" not in arrays:
        raise InputError(f"the saved state has no times for {name}")
    return np.asarray(arrays[name]), np.asarray(arrays[f"{name}_time"], dtype=np.float64)


def _same_size(saved: _Saved) -> _Saved:
    shapes = {array.shape for pair in saved.values() for array in pair}
    if len(shapes) > 1 or len(shapes.pop()) != 1:
        raise InputError(f"the saved state's arrays of {', '.join(saved)} differ in size")
    return saved


def _match_unchanged(saved: _Saved, own: dict[str, np.ndarray]) -> Ints:
    name, (value, _) = next(iter(saved.items()))
    if len(value) != len(own[name]):
        raise InputError(f"the saved state has {len(value)} values of {name}; the case has {len(own[name])}")
    return np.arange(len(value))


def _match_by_key(old: Ints, new: Ints, count: int) -> Ints:
    """For each saved element, its row in the case as it is now."""
    if old.shape != (len(new), count):
        raise InputError("the saved state's keys do not fit its values")
    row_of = {key: row for row, key in enumerate(new[0].tolist())}
    match = np.array([row_of.get(key, _GONE) for key in old[0].tolist()], dtype=np.int64)
    found = np.flatnonzero(match >= 0)
    if len(old) > 1:
        altered = found[old[1, found] != new[1, match[found]]]
        renumbered = old[2, altered] != new[2, match[altered]]
        swapped = np.isin(old[1, altered], new[1, match[altered]])
        match[altered[renumbered | swapped]] = _UNKNOWN
    if np.count_nonzero(match >= 0) < new.shape[1]:  # what seems gone may be one of these under another key
        match[match == _GONE] = _UNKNOWN
    return match


def _match_by_row(grid: Grid, kind: str, saved: _Saved, own: dict[str, np.ndarray]) -> tuple[Ints, bool]:
    """For a snapshot with no keys: the match, and whether it is in doubt.

    Its unread values are the earlier file's. An edit gives a row a value of its own, and a move one that another had.
    """
    count = len(next(iter(saved.values()))[0])
    listed = listed_count(grid, kind)
    unknown = np.full(count, _UNKNOWN), False
    if count > listed:
        return unknown
    in_doubt = count < listed
    for name, (value, time) in saved.items():
        now = own[name][:count]
        differs = (time == NEVER) & (value != now)
        # In a longer table, a value that now stands in another row shows an insertion. Any other was corrected.
        if count < listed and np.isin(value[differs & ((value != 0) | (value.dtype == bool))], own[name]).any():
            return unknown
        if value.dtype == bool:
            continue
        # A total reads every bus, which leaves only the buses with no load to go by.
        loads_moved = kind == "bus" and value[now == 0].any() and now[value == 0].any()
        if loads_moved or np.isin(value[differs], now[differs]).any():
            return unknown
        in_doubt |= bool(np.isin(value[differs], now[time > NEVER]).any())
    return np.arange(count), in_doubt


def _drop_what_cannot_hold(grid: Grid, own: dict[str, np.ndarray], restored: Restored) -> None:
    """Readings that an event for the edited case could not have set."""
    values, times, lost = restored

    def forget(names: Iterable[str], rows: Bools) -> None:
        for name in names:
            values[name][rows] = own[name][rows]
            times[name][rows] = NEVER

    for name in ("gen_on", "startable", "branch_on", "dcline_on"):
        values[name] &= connected(grid, QUANTITIES[name].kind) | (times[name] == NEVER)
    forget(("p_load", "q_load"), ~connected(grid, "bus"))
    forget(("p_single", "q_single"), ~connected(grid, "load"))
    for low, high, _ in RANGES:
        crossed = (values[low] > values[high]) & (np.maximum(times[low], times[high]) > NEVER)
        if crossed.any():
            forget((low, high), crossed)
            lost.append(f"readings of {low} or {high} of {_counted(crossed, 'gen')} contradict the edited case")


def _counted(chosen: Bools, kind: str) -> str:
    count = np.count_nonzero(chosen)
    return f"{count:,} {_NOUNS[kind][int(count != 1)]}"


def _digests(texts: Iterable[str]) -> list[int]:
    digests = (hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest() for text in texts)
    return [int.from_bytes(digest, signed=True) for digest in digests]
