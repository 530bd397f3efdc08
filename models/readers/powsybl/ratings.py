"""PowSyBl's loading limits, which belong to one end each, as the rating of a branch."""

from collections import defaultdict
from math import inf, sqrt
from typing import NamedTuple

from gridverdict.models.readers.assembly import NO_RATING, TWO_KINDS_OF_LIMIT, Rating
from gridverdict.models.readers.notes import Notes
from gridverdict.models.readers.powsybl.network import Network, limits

_PERMANENT = -1  # as an acceptable duration


class End(NamedTuple):
    """Where to find the limits of a branch's end."""

    element: str
    side: str
    kv: float


class RatingReader:
    """A branch has one kind of limit, so of several kinds the tightest at nominal voltage counts."""

    def __init__(self, network: Network, notes: Notes) -> None:
        self._notes = notes
        self._permanent: dict[tuple[str, str, str], float] = defaultdict(lambda: inf)
        self._temporary: dict[tuple[str, str, str], list[float]] = defaultdict(list)
        for limit in network["loading_limits"]:
            place = limit["element_id"], limit["side"], limit["type"]
            value = limits(0, limit["value"])[1]
            if limit["acceptable_duration"] != _PERMANENT:
                self._temporary[place].append(value)
            elif value > 0:
                self._permanent[place] = min(self._permanent[place], value)

    def rating(self, name: str, start: End | None, end: End | None) -> Rating:
        """None stands for an inner end, which has no limit."""
        kinds = {
            kind: [self._at(each, kind) for each in (start, end)]
            for kind in ("CURRENT", "APPARENT_POWER", "ACTIVE_POWER")
        }
        given = {kind: ends for kind, ends in kinds.items() if min(ends)[0] < inf}
        if not given:
            self._notes.warn(NO_RATING, "branch", name)
            return Rating()
        tightest = min(given, key=lambda kind: min(given[kind])[0])
        first, second = (min(ends[at] for ends in given.values()) for at in (0, 1))
        if "ACTIVE_POWER" in given:
            self._notes.caveat("a limit on active power is taken as one on MVA, which is stricter", "branch", name)
        if "CURRENT" in given and len(given) > 1:
            self._notes.caveat(TWO_KINDS_OF_LIMIT, "branch", name)
        normal = min(first[0], second[0])
        overload = min(emergency / permanent for permanent, emergency in (first, second) if permanent < inf)
        emergency = normal * overload if overload > 1 else 0
        return Rating(normal, emergency, tightest == "CURRENT", (first[0] / normal, second[0] / normal))

    def _at(self, end: End | None, kind: str) -> tuple[float, float]:
        """The permanent limit in MVA, and the next above it, which is the one that may be held for longest."""
        if end is None:
            return inf, inf
        place = end.element, end.side, kind
        permanent = self._permanent[place]
        emergency = min((value for value in self._temporary[place] if permanent < value < inf), default=permanent)
        scale = mva_per_ampere(end.kv) if kind == "CURRENT" else 1
        return permanent * scale, emergency * scale


def mva_per_ampere(kv: float) -> float:
    return sqrt(3) * kv / 1000
