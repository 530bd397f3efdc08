"""The note that goes with each committed offset.

Kafka keeps it apart from the state topic, so it can tell which snapshots should be there. Fields may be added; any
other change needs a new VERSION.
"""

import hashlib
from collections.abc import Mapping
from typing import Self

import msgspec

VERSION = 1
MAX_BYTES = 4096  # the default of a broker's offset.metadata.max.bytes
_DIGEST_BYTES = 4  # of a grid's name. About 200 grids then fit on one partition.


class Bookmark(msgspec.Struct, kw_only=True, omit_defaults=True):
    """What was true of one partition of the loads topic when its offset was committed."""

    version: int = msgspec.field(name="gridverdict")
    topic: str | None = None  # its id
    saved: dict[str, int] | None = None  # for each grid's digest, the last offset in its snapshot. None if too many.
    holder: str | None = None  # the process at work on it. One that stops or hands over in good order writes None.
    deaths: int = 0  # how many holders in a row have died without getting past this offset

    @classmethod
    def of(cls, topic: str | None, saved: Mapping[str, int], holder: str | None, deaths: int) -> Self:
        digests = {_digest(grid): offset for grid, offset in saved.items()}
        return cls(version=VERSION, topic=topic, saved=digests, holder=holder, deaths=deaths)

    @classmethod
    def decode(cls, text: str | None) -> Self | None:
        """None for a commit by release 0.1.0, or by a tool that resets offsets."""
        try:
            bookmark = msgspec.json.decode(text or "", type=cls)
        except msgspec.DecodeError:
            return None
        return bookmark if bookmark.version == VERSION else None

    def encode(self) -> str:
        text = msgspec.json.encode(self)
        if len(text) > MAX_BYTES:
            text = msgspec.json.encode(msgspec.structs.replace(self, saved=None))
        return text.decode()

    def offset_of(self, grid: str) -> int | None:
        """None if the grid had no snapshot on this partition, or was not served."""
        return (self.saved or {}).get(_digest(grid))


def _digest(grid: str) -> str:
    return hashlib.blake2s(grid.encode(), digest_size=_DIGEST_BYTES).hexdigest()
