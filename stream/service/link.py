"""What all the assignments of one session share."""

import asyncio
import time
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

from aiokafka import AIOKafkaClient, AIOKafkaConsumer

from gridverdict.stream.config.settings import Settings
from gridverdict.stream.kafka.metadata import topic_ids
from gridverdict.stream.kafka.producer import Producer
from gridverdict.stream.service.state.changelog import Changelog

RETURN_POLL_SECONDS = 0.2  # how soon a topic that was deleted is seen to be back


class TopicWatch:
    """Notices when the loads topic or the state topic is no longer the one that the session began with."""

    def __init__(self, client: AIOKafkaClient, settings: Settings) -> None:
        self._client = client
        self._loads = settings.topic("loads")
        self._names = (self._loads, settings.topic("state"))
        self._first: dict[str, str | None] = {}
        self._changed: set[str] = set()
        self._asked_at = 0.0

    async def start(self) -> Self:
        self._first = await topic_ids(self._client, self._names)
        return self

    @property
    def loads_id(self) -> str | None:
        """None on a broker that gives topics no id."""
        return self._first.get(self._loads)

    @property
    def loads_changed(self) -> bool:
        return self._loads in self._changed

    async def changed(self, max_age: float = 0.0) -> set[str]:
        """The names of those that were deleted or made again, as of at most `max_age` seconds ago."""
        if time.monotonic() - self._asked_at >= max_age:
            asked_at = time.monotonic()
            ids = await topic_ids(self._client, self._names)
            self._changed |= {name for name in self._names if name not in ids or ids[name] != self._first.get(name)}
            self._asked_at = asked_at
        return self._changed

    async def missing(self) -> list[str]:
        ids = await topic_ids(self._client, self._names)
        return [name for name in self._names if name not in ids]

    async def until_present(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while await self.missing() and time.monotonic() < deadline:  # noqa: ASYNC110 (the broker has to be asked)
            await asyncio.sleep(RETURN_POLL_SECONDS)


@dataclass(frozen=True)
class Link:
    """A session's clients, and what it knows of the topics."""

    consumer: AIOKafkaConsumer
    producer: Producer
    changelog: Changelog
    topics: TopicWatch
    partitions: Collection[int]  # of the loads topic, when the session began
