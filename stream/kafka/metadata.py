"""What the brokers know about a topic, where aiokafka has no way to ask: its identity, our rights, its true end."""

import base64
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from io import BytesIO
from typing import Any

from aiokafka import AIOKafkaClient, AIOKafkaConsumer, TopicPartition, errors
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.protocol.types import Boolean, CompactArray, CompactString, Int16, Int32, Schema, TaggedFields

_METADATA_API = 3
_ID_BYTES = 16
_NO_ID = bytes(_ID_BYTES)
_DESCRIBE = 1 << 8  # Kafka's AclOperation codes, as bits of the authorised operations
_WRITE = 1 << 4
_CONSUMER = -1  # in place of a replica's number
_READ_UNCOMMITTED = 0
_LATEST = -1  # in place of a timestamp
_TEXT = CompactString("utf-8")


@dataclass(frozen=True)
class Topic:
    """A topic as a broker describes it. A broker before Kafka 2.8 gives no id and says nothing of rights."""

    id: str | None
    replicas: int
    write_denied: bool


class _Uuid:
    @staticmethod
    def encode(value: bytes) -> bytes:
        return value

    @staticmethod
    def decode(data: BytesIO) -> bytes:
        return data.read(_ID_BYTES)

    repr = staticmethod(bytes.hex)


def _records(*fields: tuple[str, Any]) -> CompactArray:
    return CompactArray(Schema(*fields, ("tags", TaggedFields)))


class _MetadataResponse10(Response):
    API_KEY = _METADATA_API
    API_VERSION = 10
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", _records(("node_id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT))),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        (
            "topics",
            _records(
                ("error_code", Int16),
                ("name", _TEXT),
                ("topic_id", _Uuid),
                ("is_internal", Boolean),
                (
                    "partitions",
                    _records(
                        ("error_code", Int16),
                        ("partition", Int32),
                        ("leader", Int32),
                        ("leader_epoch", Int32),
                        ("replicas", CompactArray(Int32)),
                        ("isr", CompactArray(Int32)),
                        ("offline_replicas", CompactArray(Int32)),
                    ),
                ),
                ("authorized_operations", Int32),
            ),
        ),
        ("cluster_authorized_operations", Int32),
        ("tags", TaggedFields),
    )


class _MetadataRequest10(RequestStruct):
    API_KEY = _METADATA_API
    API_VERSION = 10
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _MetadataResponse10
    SCHEMA = Schema(
        ("topics", _records(("topic_id", _Uuid), ("name", _TEXT))),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_authorized_operations", Boolean),
        ("include_topic_authorized_operations", Boolean),
        ("tags", TaggedFields),
    )


class _Describe(Request[_MetadataRequest10]):
    """Metadata in the first version with topic ids, or else in the best one that aiokafka has."""

    API_KEY = _METADATA_API

    def __init__(self, names: list[str], rights: bool) -> None:
        self._names = names
        self._rights = rights

    def build(self, request_struct_class: type[_MetadataRequest10]) -> _MetadataRequest10:
        return request_struct_class([(_NO_ID, name, {}) for name in self._names], False, False, self._rights, {})

    def prepare(self, versions: dict[int, tuple[int, int]]) -> Any:
        try:
            return super().prepare(versions)
        except NotImplementedError:
            return MetadataRequest(self._names, allow_auto_topic_creation=False).prepare(versions)


async def describe_topics(client: AIOKafkaClient, names: Iterable[str], rights: bool = False) -> dict[str, Topic]:
    """Those of the topics that exist. None is created by asking."""
    response = await _ask_any_broker(client, _Describe(list(names), rights))
    topics = {}
    for topic in response.to_object()["topics"]:
        name = topic.get("name") or topic["topic"]
        error = errors.for_code(topic["error_code"])
        if error is errors.UnknownTopicOrPartitionError:
            continue
        if error not in (errors.NoError, errors.LeaderNotAvailableError):
            raise error(name)
        identity = topic.get("topic_id", _NO_ID)
        topics[name] = Topic(
            id=None if identity == _NO_ID else base64.urlsafe_b64encode(identity).decode().rstrip("="),
            replicas=min((len(partition["replicas"]) for partition in topic["partitions"]), default=0),
            # A broker that reports rights at all must report the one by which we see the topic.
            write_denied=topic.get("authorized_operations", 0) & (_DESCRIBE | _WRITE) == _DESCRIBE,
        )
    return topics


async def topic_ids(client: AIOKafkaClient, names: Iterable[str]) -> dict[str, str | None]:
    """Each existing topic's id, as Kafka's tools print it. A topic that is deleted and made again gets a new one."""
    return {name: topic.id for name, topic in (await describe_topics(client, names)).items()}


async def high_watermarks(
    consumer: AIOKafkaConsumer, partitions: Collection[TopicPartition]
) -> dict[TopicPartition, int]:
    """Where each partition ends. `end_offsets` stops at the oldest open transaction, whatever has come since."""
    client = consumer._client
    ends: dict[TopicPartition, int] = {}
    for leader in {client.cluster.leader_for_partition(each) for each in partitions} - {None, -1}:
        led: dict[str, list[tuple[int, int]]] = {}
        for each in partitions:
            if client.cluster.leader_for_partition(each) == leader:
                led.setdefault(each.topic, []).append((each.partition, _LATEST))
        try:
            response = await client.send(leader, OffsetRequest(_CONSUMER, _READ_UNCOMMITTED, list(led.items())))
        except errors.KafkaError:
            continue
        for topic, answers in response.topics:
            ends |= {TopicPartition(topic, number): end for number, code, _, end, *_ in answers if not code}
    # While a leader changes, the consumer's own request waits for the new one, or says what is wrong.
    if unanswered := [each for each in partitions if each not in ends]:
        ends |= await consumer.end_offsets(unanswered)
    return ends


async def _ask_any_broker(client: AIOKafkaClient, request: Request[Any]) -> Any:
    failure: errors.KafkaError = errors.KafkaConnectionError("no broker answers")
    for node in sorted(broker.nodeId for broker in client.cluster.brokers()):
        try:
            return await client.send(node, request)
        except (errors.NodeNotReadyError, errors.KafkaConnectionError, errors.RequestTimedOutError) as error:
            failure = error
    raise failure
