"""What a case calls its elements."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True, eq=False)
class Labels:
    """The elements of one kind, by row. Keys are unique, and do not depend on the order of the file."""

    keys: tuple[str, ...]
    names: tuple[str | None, ...]

    def row(self, text: str) -> int | None:
        """The element with this key, or else the only one with this name."""
        return self._rows.get(text)

    def is_ambiguous(self, text: str) -> bool:
        return text not in self._rows and text in self.names

    @cached_property
    def _rows(self) -> dict[str, int]:
        uses = Counter(self.names)
        named = {name: row for row, name in enumerate(self.names) if name and uses[name] == 1}
        return named | {key: row for row, key in enumerate(self.keys)}
