"""The format of the state topic. Fields may be added; any other change needs a new VERSION.

A snapshot is MessagePack, cut into parts that fit a broker's default size limit.
"""

import secrets
from collections.abc import Mapping
from typing import TYPE_CHECKING

import msgspec

from gridverdict.stream.service.state.loss import Loss
from gridverdict.stream.service.state.status import Status

if TYPE_CHECKING:
    import numpy as np

VERSION = 1
NO_HOME = -1  # in place of a partition, until an event has come
PART_BYTES = 900_000  # leaves room for the key and headers within a broker's default limit of about 1 MB


class Position(msgspec.Struct):
    """How far a grid's events on one partition have been answered."""

    offset: int
    timestamp: int  # the highest so far. Where topics have no id, it tells a re-created one's events from the old.


class Snapshot(msgspec.Struct, kw_only=True):
    """One grid, after exactly the events up to `positions`."""

    case: str  # the fingerprint of the case that `arrays` are for
    born: int  # when the grid last started from its case's own values, in epoch nanoseconds
    events: int = 0  # how many were answered since then, and other changes to the snapshot
    home: int  # the input partition of the last event. The replica that is assigned it owns the grid.
    positions: dict[int, Position] = {}
    status: Status | None = None
    arrays: bytes | None = None  # see `pack`
    topic: str | None = None  # the id of the loads topic that `positions` count in
    renewed: bool = False  # that topic replaced another, so its offsets alone make no unique event_id
    finished: bool = False  # it was deleted, and had been read to its end
    loss: Loss | None = None
    alert_raised: bool = False

    def offset_on(self, partition: int) -> int:
        """That of the last event answered there, or -1."""
        return self.positions[partition].offset if partition in self.positions else -1

    def for_topic(self, topic: str | None) -> "Snapshot":
        """The same state, ready for the events of the loads topic with this id."""
        if topic is None or self.topic in (None, topic):
            return self
        return msgspec.structs.replace(
            self,
            events=self.events + 1,
            home=NO_HOME,
            positions={},
            topic=topic,
            renewed=True,
            finished=False,
            loss=self.loss if self.finished else Loss("topic_recreated"),
        )

    def holds(self, partition: int, offset: int, timestamp: int) -> bool:
        """Whether this event was answered before the snapshot was taken."""
        position = self.positions.get(partition)
        return position is not None and offset <= position.offset and timestamp <= position.timestamp

    def is_behind(self, other: "Snapshot") -> bool:
        """Whether `other` supersedes this one: it started earlier, or at the same time and has more events.

        The order on the topic cannot decide. A replica may write after it has lost the grid, and two may start the
        same grid at once if its events arrive on several partitions.
        """
        return self.is_comparable(other) and (-self.born, self.events) < (-other.born, other.events)

    def is_comparable(self, other: "Snapshot") -> bool:
        """Release 0.1.0 started afresh on a new case. Between such snapshots, the later write stands."""
        return self.case == other.case or self.born == other.born


class Part(msgspec.Struct):
    """One record of the state topic: a piece of an encoded snapshot."""

    version: int
    snapshot: str  # the same in all parts of one write
    count: int
    data: bytes


class NewerFormat(Exception):
    """A later release wrote this snapshot. Ignoring it would lose state, so the service must stop."""


class _Versioned(msgspec.Struct):
    version: int


def split(snapshot: Snapshot, part_bytes: int = PART_BYTES) -> list[bytes]:
    whole = msgspec.msgpack.encode(snapshot)
    name = secrets.token_hex(8)
    starts = range(0, len(whole), part_bytes)
    return [msgspec.msgpack.encode(Part(VERSION, name, len(starts), whole[at : at + part_bytes])) for at in starts]


def read_part(value: bytes) -> Part:
    """Raises `NewerFormat`, or `msgspec.DecodeError` for what is no part at all."""
    version = msgspec.msgpack.decode(value, type=_Versioned).version
    if version > VERSION:
        raise NewerFormat(f"format {version}, and this gridverdict reads up to {VERSION}")
    return msgspec.msgpack.decode(value, type=Part)


def join(parts: Mapping[int, Part]) -> Snapshot | None:
    """The snapshot, once every part of one write is there."""
    if 0 not in parts:
        return None
    ordered = [parts[index] for index in sorted(parts) if parts[index].snapshot == parts[0].snapshot]
    if len(ordered) != parts[0].count:
        return None
    return msgspec.msgpack.decode(b"".join(part.data for part in ordered), type=Snapshot)


def pack(arrays: "Mapping[str, np.ndarray]") -> bytes:
    """Each array as its type, shape and bytes."""
    return msgspec.msgpack.encode({name: (each.dtype.str, each.shape, each.tobytes()) for name, each in arrays.items()})


def unpack(packed: bytes) -> "dict[str, np.ndarray]":
    import numpy as np

    arrays = msgspec.msgpack.decode(packed, type=dict[str, tuple[str, list[int], bytes]])
    return {name: np.frombuffer(data, kind).reshape(shape).copy() for name, (kind, shape, data) in arrays.items()}
