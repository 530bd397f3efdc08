"""From the number, key or name that an event gives to an element's row."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.contract.update import Address
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.quantities import listed_count
from gridverdict.models.numerics.arrays import Ints

_KEYS_SHOWN = 3  # of the elements that share a name


class Directory:
    """The elements of one kind, as the list `table` of an event addresses them."""

    def __init__(self, grid: Grid, kind: str, table: str) -> None:
        self.kind = kind
        self.table = table
        self._labels = grid.labels[kind]
        self._count = listed_count(grid, kind)
        self._row_of_bus: dict[int, int] = {}
        if kind == "bus":
            self._row_of_bus = {number: row for row, number in enumerate(grid.buses.number.tolist())}

    def rows(self, addresses: Sequence[Address]) -> Ints:
        """Raises `RejectedEvent` for an element that is unknown, or is given twice in any spelling."""
        rows = [self.row(address) for address in addresses]
        if len(set(rows)) < len(rows):
            repeated = addresses[rows.index(Counter(rows).most_common(1)[0][0])]
            raise RejectedEvent("duplicate", f"{self.table}: {self.label(repeated)} is given twice")
        return np.array(rows, dtype=np.int64)

    def row(self, address: Address) -> int:
        if isinstance(address, str):
            row = self._labels.row(address)
        elif self.kind == "bus":
            row = self._row_of_bus.get(address)
        else:
            row = address - 1 if address >= 1 else None
        if row is None or row >= self._count:
            raise self._unknown(address)
        return row

    def label(self, address: Address) -> str:
        return f"{self.kind} {address!r:.80}"

    def _unknown(self, address: Address) -> RejectedEvent:
        labels = self._labels
        if isinstance(address, str) and labels.is_ambiguous(address):
            keys = [key for key, name in zip(labels.keys, labels.names, strict=True) if name == address]
            shown = ", ".join(map(repr, keys[:_KEYS_SHOWN])) + (", …" if len(keys) > _KEYS_SHOWN else "")
            detail = f"{self.label(address)} is the name of {len(keys)} elements; give one of their keys: {shown}"
            return RejectedEvent("ambiguous_name", f"{self.table}: {detail}")
        reason = "unknown_bus" if self.kind == "bus" else "unknown_row"
        return RejectedEvent(reason, f"{self.table}: the case has no {self.label(address)}{self._hint(address)}")

    def _hint(self, address: Address) -> str:
        if not self._count:
            return "; it lists no single loads, so give a bus" if self.kind == "load" else "; it has none"
        if isinstance(address, int):
            return "" if self.kind == "bus" else f"; its rows are 1 to {self._count}"
        if address.isdecimal() and self.kind != "load":
            return "; a number is written without quotes"
        plain = _plain(address)
        for text in (*self._labels.keys, *self._labels.names):
            if text and _plain(text) == plain:
                return f"; did you mean {text!r:.80}?"
        return "; `gridverdict inspect --json` lists the keys and names"


def _plain(text: str) -> str:
    """Without what differs between tools that show the same label: case, spaces, and an mRID's leading underscore."""
    return "".join(text.casefold().split()).lstrip("_")
