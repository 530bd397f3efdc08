"""Commands for one grid. They travel on the loads topic, so that each has its place among the grid's events."""

import asyncio
from collections.abc import Iterable
from typing import Literal

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.kafka.cluster import REQUEST_SECONDS, TopicLimits, new_producer
from gridverdict.stream.kafka.failures import FAILURES, explain
from gridverdict.stream.kafka.metadata import topic_ids
from gridverdict.stream.kafka.shutdown import client_scope
from gridverdict.stream.kafka.topics import partitions_of
from gridverdict.stream.messages.outgoing import encode

HEADER = "gridverdict-command"

Command = Literal["reset", "keep_values"]
_COMMANDS: dict[bytes | None, Command] = {b"reset": "reset", b"keep_values": "keep_values"}


def command_of(headers: Iterable[tuple[str, bytes | None]]) -> Command | None:
    return _COMMANDS.get(dict(headers).get(HEADER))


async def send_command(settings: Settings, grid: str, command: Command) -> None:
    """To every partition, since producers differ in which they pick for a grid. Raises `InputError`."""
    topic = settings.topic("loads")
    payload = encode({"grid": grid, "command": command})  # for whoever else reads the topic
    headers = [(HEADER, command.encode())]
    async with client_scope() as clients:
        try:
            async with asyncio.timeout(REQUEST_SECONDS):
                clients.producers.append(producer := new_producer(settings, {"loads": TopicLimits()}))
                await producer.start()
                if not await topic_ids(producer.client, [topic]):
                    raise InputError(f"there is no topic {topic} at {settings.bootstrap_servers}")
                for partition in await partitions_of(producer, topic):
                    await producer.send_and_wait(topic, payload, grid.encode(), partition, headers=headers)
        except FAILURES as error:
            raise InputError(f"cannot publish to {settings.bootstrap_servers}: {explain(error)}") from None
