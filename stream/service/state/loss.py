"""Why a grid's state may lack readings that were sent."""

from typing import Literal

import msgspec

Cause = Literal["snapshot_missing", "unreadable", "events_expired", "events_skipped", "topic_recreated", "case_changed"]

_IN_WORDS: dict[str, str] = {
    "snapshot_missing": "its latest snapshot is missing from the state topic",
    "unreadable": "its latest snapshot cannot be read",
    "events_expired": "events expired before they were read",
    "events_skipped": "the group's offsets moved past events that were not applied",
    "topic_recreated": "the loads topic was replaced, and may have held unread events",
    "case_changed": "some readings could not be carried over to the edited case",
}


class Loss(msgspec.Struct, frozen=True):
    """Only readings with a time after `since` can be trusted. It is None until a worker has restored the state."""

    cause: str  # a `Cause`, or one that a later release knows
    since: float | None = None

    def __str__(self) -> str:
        return _IN_WORDS.get(self.cause, self.cause)
