"""What a reader filled in, changed or left out, ranked by how much it matters."""

from collections import defaultdict
from collections.abc import Iterable
from enum import IntEnum


class Rank(IntEnum):
    """A caveat could change a verdict, so each verdict repeats it. A detail is shown only on request."""

    CAVEAT = 0
    WARNING = 1
    DETAIL = 2


class Notes:
    """Collects remarks on a case. Elements with the same remark share one line."""

    def __init__(self) -> None:
        self._elements: dict[tuple[Rank, str, str], list[object]] = defaultdict(list)

    def caveat(self, remark: str, noun: str = "", *elements: object) -> None:
        self.add(Rank.CAVEAT, remark, noun, *elements)

    def warn(self, remark: str, noun: str = "", *elements: object) -> None:
        self.add(Rank.WARNING, remark, noun, *elements)

    def detail(self, remark: str, noun: str = "", *elements: object) -> None:
        self.add(Rank.DETAIL, remark, noun, *elements)

    def add(self, rank: Rank, remark: str, noun: str = "", *elements: object) -> None:
        """A remark on no element of a named kind is dropped, so callers need not test for that."""
        if elements or not noun:
            self._elements[rank, noun, remark] += elements

    def lines(self, rank: Rank) -> tuple[str, ...]:
        return tuple(
            f"{listed(noun, dict.fromkeys(elements))}: {remark}" if noun else remark
            for (its_rank, noun, remark), elements in self._elements.items()
            if its_rank == rank
        )


def listed(noun: str, ids: Iterable[object], most: int = 5) -> str:
    """As in "bus 4", or "buses 1, 2, 3, 4, 5 and 7 more"."""
    names = [f"{name:.15g}" if isinstance(name, float) else str(name) for name in ids]
    if len(names) == 1:
        return f"{noun} {names[0]}"
    plural = noun + ("es" if noun.endswith(("s", "ch")) else "s")
    if len(names) > most:
        return f"{plural} {', '.join(names[:most])} and {len(names) - most} more"
    return f"{plural} {', '.join(names[:-1])} and {names[-1]}"
