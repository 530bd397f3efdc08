"""The key and the name of each element."""

from collections import Counter

import numpy as np

from gridverdict.models.grid.labels import Labels
from gridverdict.models.readers.tables import Branch, Bus, DcLine, Gen, Label, Load, Tables


def build_labels(tables: Tables) -> dict[str, Labels]:
    places = {
        "bus": tables.bus[:, [Bus.NUMBER]],
        "gen": tables.gen[:, [Gen.BUS]],
        "branch": tables.branch[:, [Branch.FROM, Branch.TO]],
        "dcline": tables.dcline[:, [DcLine.FROM, DcLine.TO]],
        "load": tables.load[:, [Load.BUS]],
    }
    return {
        kind: _labels(tables.labels.get(kind, []), buses.astype(np.int64).tolist(), counted=kind != "bus")
        for kind, buses in places.items()
    }


def _labels(given: list[Label], places: list[list[int]], *, counted: bool) -> Labels:
    """An element with no key gets its buses and, if `counted`, its rank among those at the same buses."""
    if len(given) != len(places):
        given = [Label()] * len(places)
    seen: Counter[str] = Counter()
    keys = []
    for label, buses in zip(given, places, strict=True):
        place = ":".join(map(str, buses))
        seen[place] += 1
        keys.append(label.key or (f"{place}:{seen[place]}" if counted else place))
    return Labels(unique(keys), tuple((label.name or "").strip() or None for label in given))


def unique(keys: list[str]) -> tuple[str, ...]:
    """A key that is repeated gets #2, #3 and so on."""
    taken: dict[str, None] = {}
    for key in keys:
        candidate = key
        rank = 1
        while candidate in taken:
            rank += 1
            candidate = f"{key}#{rank}"
        taken[candidate] = None
    return tuple(taken)
